"""What sources and outputs that are functions do beyond their finitely many coordinates: squares of ρ, to be folded."""

from collections.abc import Sequence
from fractions import Fraction
from math import prod

import numpy as np
from scipy import linalg

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import RING
from pie_cli.algebra.series import at_degree, derivative, shape_of
from pie_cli.errors import NotApplicable
from pie_cli.model.signals import Place, Term, replaced
from pie_cli.proof.coordinates import Component
from pie_cli.proof.factored import Factored
from pie_cli.proof.functionals import traced
from pie_cli.proof.inequality import Spill
from pie_cli.proof.rounding import GRAM_SHARE
from pie_cli.proof.squares import Square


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
    if sum(prod(shape_of(y.axes, y.K, tuple(at is None for at in s.places))) for s in squares) > limits.FOLDED:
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
