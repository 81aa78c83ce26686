"""Squares of the state that outweigh what sources and outputs that are functions can do."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import numpy as np

from pie_cli.algebra.polynomial import constant
from pie_cli.algebra.series import measure_of
from pie_cli.errors import NotApplicable
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Place
from pie_cli.model.weak_form import Pairing
from pie_cli.proof.coordinates import Component
from pie_cli.proof.leftover import Product
from pie_cli.proof.pieces import weight_bound
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.storage import Storage


@dataclass(frozen=True)
class Square:
    """`‖Σ factor · ξ_k‖²`, over the domain or along an edge."""

    factors: Mapping[Component, float]
    places: tuple[Place, ...]


def source_squares(pde: PDE, storage: Storage, forcing: Sequence[Pairing]) -> Iterator[Square]:
    """Their sum is at least `‖B*𝒦u‖²`, by Cauchy–Schwarz from a proved bound on each weight."""
    reaches: dict[tuple[int, tuple[Place, ...]], float] = defaultdict(float)
    for pairing in forcing:
        term, space = pairing.term, pde.disturbances[pairing.term.operand].space
        if any(space):
            count = sum(other.term.operand == term.operand for other in forcing)
            spread = tuple(place is None and not varies for place, varies in zip(term.places, space, strict=True))
            size = weight_bound(term.weight, pde.axes) ** 2 * measure_of(pde.axes, spread)
            reaches[pairing.equation, term.places] += count * size
    for (equation, places), reach in reaches.items():
        factors = {
            (state, *order): np.sqrt(reach) * omega * weight
            for state, omega in enumerate(storage.omega[equation].tolist())
            for order, weight in storage.terms
            if omega
        }
        yield Square(factors, places)


def fold_products(pde: PDE, storage: Storage) -> Iterator[Product]:
    """The storage's fold times those squares."""
    for square in source_squares(pde, storage, storage.form(pde).disturbances) if storage.fold else ():
        for (k, first), (l, second) in product(square.factors.items(), repeat=2):
            if k <= l:
                weight = constant(storage.fold) * constant(float(first)) * constant(float(second))
                yield Product(k, l, weight if k == l else 2 * weight, square.places)


def output_squares(pde: PDE, reserve: Reserve) -> Iterator[Square]:
    """The same for `‖Cu‖²`, over the outputs that are functions."""
    for output in (output for output in pde.outputs if any(output.space)):
        for term in output.states:
            reach = len(output.states) * weight_bound(term.weight, pde.axes) ** 2
            for axis, varies, place in zip(pde.axes, output.space, term.places, strict=True):
                reach *= float(axis.measure(place)) if isinstance(place, tuple) else 1
                reach *= float(axis.measure()) if varies and place is not None else 1  # It is constant along this axis.
            component, places = (
                (term.operand, *term.order),
                tuple(at if isinstance(at, Fraction) else None for at in term.places),
            )
            if sum(at is not None for at in places) > 1:
                raise NotApplicable(f"{output.name} is a function that holds a value at a point")
            if all(at is None or at in axis.interval for at, axis in zip(places, pde.axes, strict=True)):
                yield Square({component: np.sqrt(reach)}, places)
            else:
                for k, share in reserve.shares(component, places).items():
                    yield Square({k: np.sqrt(reach * share)}, (None,) * len(places))
