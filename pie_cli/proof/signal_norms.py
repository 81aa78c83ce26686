"""Sums of squares of ξ that bound the sources and the outputs that are functions."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from pie_cli.algebra.polynomial import constant
from pie_cli.algebra.series import measure_of
from pie_cli.errors import NotApplicable
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Place, Signal, Term
from pie_cli.model.weak_form import Pairing
from pie_cli.proof.coordinates import Component
from pie_cli.proof.perturbation import Product
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.shapes import weight_bound

if TYPE_CHECKING:
    from pie_cli.proof.storage import Storage


@dataclass(frozen=True)
class Square:
    """`‖Σ factors[k] ξ_k‖²`, over the domain or along a joint."""

    factors: Mapping[Component, float]
    places: tuple[Place, ...]

    def products(self, multiple: float) -> Iterator[Product]:
        """The terms of a multiple of this square, multiplied out in exact arithmetic."""
        for (first, first_factor), (second, second_factor) in product(self.factors.items(), repeat=2):
            if first <= second:
                weight = constant(multiple) * constant(float(first_factor)) * constant(float(second_factor))
                yield Product(first, second, weight if first == second else 2 * weight, self.places)


def source_squares(pde: PDE, storage: "Storage", forcing: Sequence[Pairing]) -> Iterator[Square]:
    """Squares whose sum `N_w(u)` is at least `‖B*𝒦u‖²`, over the sources that are functions (method.md, Lemma 19).

    `forcing` lists the disturbances' terms in the storage's form of the plant.
    """
    multiples: dict[tuple[int, tuple[Place, ...]], float] = defaultdict(float)
    for pairing in forcing:
        term, space = pairing.term, pde.disturbances[pairing.term.operand].space
        if any(space):
            # The square of a sum of n terms is at most n times the sum of their squares.
            count = sum(other.term.operand == term.operand for other in forcing)
            # The adjoint integrates along each axis that the term runs along and the disturbance lacks.
            integrated = tuple(place is None and not varies for place, varies in zip(term.places, space, strict=True))
            size = weight_bound(term.weight, pde.axes) ** 2 * measure_of(pde.axes, integrated)
            multiples[pairing.equation, term.places] += count * size
    for (equation, places), multiple in multiples.items():
        factors = {
            (state, *order): np.sqrt(multiple) * omega * weight
            for state, omega in enumerate(storage.omega[equation].tolist())
            for order, weight in storage.terms
            if omega
        }
        yield Square(factors, places)


def output_squares(pde: PDE, reserve: Reserve, on_cuts: bool = True) -> Iterator[Square]:
    """Squares whose sum `N_z(u)` is at least `‖Cu‖²`, over the outputs that are functions (method.md, Lemma 19).

    A value along an edge is a square of its own, and with `on_cuts` so is one along a cut. One along any other line is
    bounded by the `reserve`'s trace inequality.
    """
    for output in pde.outputs:
        if not any(output.space):
            continue
        for term in output.states:
            multiple, component = _output_multiple(pde, output, term), (term.operand, *term.order)
            places = tuple(at if isinstance(at, Fraction) else None for at in term.places)
            if sum(at is not None for at in places) > 1:
                raise NotApplicable(f"{output.name} is a function that holds a value at a point")
            lines = [axis.joints if on_cuts else axis.interval for axis in pde.axes]
            if all(at is None or at in own for at, own in zip(places, lines, strict=True)):
                yield Square({component: np.sqrt(multiple)}, places)
            else:
                for k, factor in reserve.trace_bound(component, places).items():
                    yield Square({k: np.sqrt(multiple * factor)}, (None,) * len(places))


def _output_multiple(pde: PDE, output: Signal, term: Term) -> float:
    """The multiple of its operand's squared norm that one term adds to the bound on `‖output‖²`, by Cauchy–Schwarz."""
    multiple = len(output.states) * weight_bound(term.weight, pde.axes) ** 2
    for axis, varies, place in zip(pde.axes, output.space, term.places, strict=True):
        if isinstance(place, tuple):  # The term integrates over this interval.
            multiple *= float(axis.measure(place))
        if varies and place is not None:  # The term is constant along this axis of the output.
            multiple *= float(axis.measure())
    return multiple
