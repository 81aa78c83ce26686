"""What sources and outputs that are functions do beyond their finitely many coordinates: squares of ρ, to be folded."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import prod

import numpy as np
from scipy import linalg

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import RING
from pie_cli.algebra.series import at_degree, derivative, measure_of
from pie_cli.errors import NotApplicable
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Place, Term, replaced
from pie_cli.model.weak_form import Pairing
from pie_cli.proof.coordinates import Component
from pie_cli.proof.factored import Factored
from pie_cli.proof.functionals import traced
from pie_cli.proof.inequality import Spill
from pie_cli.proof.pieces import weight_bound
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.rounding import GRAM_SHARE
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


def spill(
    sources: Sequence[Square],
    outputs: Sequence[Square],
    bound: Factored,
    Phi: Array,
    c: Array,
    seen: Array,
    reaches_modes: bool,
) -> Spill | None:
    """On ζ. On `(Rᵀy, e)`, c has the rows `c`, and ζ is the part along the orthonormal columns `seen`.

    What is left of an output is orthogonal to the modes' own part of it, so that part can go. So is what is left of
    w, unless it `reaches_modes`.
    """
    of_sources, of_outputs = (_tail(squares, bound) for squares in (sources, outputs))
    if not (of_sources or of_outputs):
        return None
    balance = of_sources / of_outputs if of_sources and of_outputs else 1.0
    tail, e = of_sources + balance * of_outputs, np.eye(len(seen) - bound.y.size, len(seen), bound.y.size)
    parts = [
        weight * _moments(squares, bound, Phi, c, is_free)
        for squares, weight, is_free in ((sources, 1.0, not reaches_modes), (outputs, np.sqrt(balance), True))
        if squares
    ]
    N = np.vstack([*parts, np.sqrt(tail) * e])
    inside = N @ seen
    N -= inside @ seen.T
    values, vectors = linalg.eigh(N @ N.T, driver="evd")
    values = (values + GRAM_SHARE * len(N) * values[-1]) / (1 - bound.rounding)
    largest = max(values[-1], tail / (1 - bound.rounding))
    return Spill(vectors.T @ inside, values, largest, float(bool(of_sources)), bool(of_outputs) / balance)


def _moments(squares: Sequence[Square], bound: Factored, Phi: Array, c: Array, is_free: bool) -> Array:
    """Of the squared functions of ρ, up to degree K, as rows on `(Rᵀy, e)`."""
    y, of_u, of_modes = bound.y, [], []
    if (
        sum(prod(a.size(y.K) for a, at in zip(y.axes, s.places, strict=True) if at is None) for s in squares)
        > limits.FOLDED
    ):
        raise NotApplicable(
            f"its sources and outputs that are functions take more than the limit of {limits.FOLDED:,} moments"
        )
    for square in squares:
        where = tuple(
            None if at is None else axis.joints.index(at) for at, axis in zip(square.places, y.axes, strict=True)
        )
        modes = sum(factor * derivative(Phi[:, k[0]], y.axes, k[1:]) for k, factor in square.factors.items())
        site = Term(0, RING.one, (), square.places)
        of_modes.append(traced(at_degree(np.asarray(modes), y.axes, y.K), site, y.axes).reshape(len(c), -1).T)
        of_u.append(np.zeros((len(of_modes[-1]), y.size)))
        for k, factor in square.factors.items():
            of_u[-1][:, y.slices[k[0]]] += factor * y.rows(k, where).toarray()
    modes = np.vstack(of_modes)
    of_rho = np.pad(bound.whitened(np.vstack(of_u)), ((0, 0), (0, c.shape[1] - y.size))) - modes @ c
    if is_free:
        left, sizes, _ = linalg.svd(modes, full_matrices=False)
        left = left[:, sizes > 1e-4 * sizes[0]]
        of_rho -= left @ (left.T @ of_rho)
    return of_rho


def _tail(squares: Sequence[Square], bound: Factored) -> float:
    """The squares' tails, for each unit of the tails' energy. Each state's tails are its own."""
    form = np.zeros((len(bound.y.xi),) * 2)
    for square in squares:
        if all(at is None for at in square.places):
            row = np.array([square.factors.get(k, 0) / np.sqrt(bound.tails[k]) for k in bound.y.xi])
            form += np.outer(row, row)
        else:
            size = sum(factor**2 * _on_edge(bound, k, square.places) for k, factor in square.factors.items())
            form += np.diag([size * any(k[0] == own[0] for own in square.factors) for k in bound.y.xi])
    return float(linalg.eigvalsh(form)[-1]) * (1 + 1e-12)


def _on_edge(bound: Factored, component: Component, places: Sequence[Place]) -> float:
    """With a ramp λ on the last piece, `f(end)² = ∫ (λ f²)′ ≤ (1/length + p/r) ‖f‖² + 2 ‖f‖ ‖f′‖`."""
    k, at = next((k, at) for k, at in enumerate(places) if isinstance(at, Fraction))
    axis, of_f = bound.y.axes[k], bound.tails[component]
    of_slope = bound.tails[replaced(component, 1 + k, component[1 + k] + 1)]
    steepest = 1 / axis.pieces[-axis.interval.index(at)].legendre.length + (axis.power / axis.hi if axis.power else 0)
    return (steepest / of_f + (of_f * of_slope) ** -0.5) / float(axis.density(at))
