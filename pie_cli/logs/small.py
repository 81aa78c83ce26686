"""Model reduction of the estimator, by balanced truncation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.numerics.galerkin import System
from pie_cli.numerics.reduction import balancing

#: By default, a truncation is accepted only if each signal's scaled response stays this close to the exact one.
_ACCURATE = 1e-7
#: Hankel singular values are cut off below this share of that accuracy, relative to the largest.
_NEGLIGIBLE = 0.01
#: The responses are compared at these multiples of the slowest decay rate.
_FREQUENCIES = (0, 1, 3, 10, 50, 1000)
#: This many random mixtures of all states stand for the field.
_FIELD_MIXTURES = 30
#: A field that is only drawn may be this many times less accurate than the outputs.
_DRAWN_FIELD = 1e3
#: A row's response counts as at least this share of the row's norm, or one that is only rounding would be scaled up.
_LEAST_RESPONSE = 1e-4
#: The Gramians may leave out this share of B and of C.
_GRAMIAN_REST = 1e-7


@dataclass(frozen=True)
class Reduced:
    system: System
    #: The projections between the full and the reduced state: `x ≈ right @ small` and `small = left.T @ x`.
    left: Array
    right: Array


def responses(A: Array, B: Array, slowest: float) -> list[Array]:
    """The responses `(iω − A)⁻¹ B` at ω = 0, and at some frequencies from the slowest decay rate upwards."""
    frequencies = slowest * np.array(_FREQUENCIES)
    return [np.linalg.solve(1j * omega * np.eye(len(A)) - A if omega else -A, B) for omega in frequencies]


def reduced(
    system: System,
    groups: Sequence[slice],
    start: Array | None,
    slowest: float,
    for_field: bool = False,
    accuracy: float = _ACCURATE,
) -> Reduced:
    """A balanced truncation of a stable system, or the whole system if no truncation is accurate.

    The inputs within each of the `groups` share a unit, and are scaled together. The response from the initial state
    `start` is kept too, if that is given. `slowest` is the slowest decay rate. With `for_field`, the whole state is
    kept as accurately as the outputs.
    """
    A, size = system.A, len(system.A)
    B = system.B.copy() if start is None else np.column_stack([system.B, start])
    exact = responses(A, B, slowest)
    if start is not None:
        groups = [*groups, slice(-1, None)]
    for group in groups:
        scale = max(linalg.norm(X[:, group]) for X in exact) or 1.0
        for matrix in (B, *exact):
            matrix[:, group] /= scale
    field = np.random.default_rng(0).standard_normal((min(size, _FIELD_MIXTURES), size))
    C = np.vstack([system.C, field])
    sizes = np.max([linalg.norm(C @ X, axis=1) for X in exact], axis=0)
    sizes = np.maximum(sizes, _LEAST_RESPONSE * linalg.norm(C, axis=1)) + 1e-300
    if not for_field:
        sizes[-len(field) :] *= _DRAWN_FIELD
    C /= sizes[:, None]

    left, right, hankel = balancing(A, B, C, slowest, _GRAMIAN_REST)
    notable = int((hankel > _NEGLIGIBLE * accuracy * hankel.max(initial=0)).sum())
    for order in sorted({notable, len(hankel)} - {0, size}):
        V, W = right[:, :order], left[:, :order]
        W = np.linalg.solve(W.T @ V, W.T).T
        small = W.T @ A @ V
        pairs = zip(exact, responses(small, W.T @ B, slowest), strict=True)
        error = max(np.abs(C @ (V @ near - X)).max() for X, near in pairs)
        if error < accuracy and linalg.eigvals(small).real.max() < -slowest / 2:
            return Reduced(System(small, W.T @ system.B, system.C @ V, system.D), W, V)
    return Reduced(system, np.eye(size), np.eye(size))
