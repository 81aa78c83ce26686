"""Weights on the high moments of ξ, passed from each derivative to the one below it by a Poincaré inequality."""

from collections.abc import Mapping
from functools import reduce
from typing import TypeAlias

import numpy as np

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees, per_axis
from pie_cli.proof.coordinates import Component, differentiated

#: τ: for each entry of ξ, a positive weight on each tile, in an array with one index for each axis. `‖h‖²_τ` is the sum
#: over the tiles of τ times the squared norm of h there.
TailWeights: TypeAlias = Mapping[Component, Array]


def moment_weights(shifts: Array, xi: list[Component], axes: Axes, M: Degrees, K: Degrees) -> Array:
    """Weights with `Σ δ_k ‖high part of ξ_k‖² ≥ Σ weights[k, i, j] · (moment i, j of ξ_k)²` (method.md, Lemma 10).

    `shifts` is δ, and the high part is what lies beyond the degrees M. The weights go up to degree K + 1, which stands
    for every degree beyond K. `axes`, M and K are those of one tile.
    """
    top = per_axis(K, axes, 1)
    degrees = np.ix_(*(axis.degrees(n) for axis, n in zip(axes, top, strict=True)))
    # On each piece, Σ_{i>M} hᵢ² ≤ κ Σ_{i≥M} (h′)ᵢ².
    by_axis = zip(axes, M, top, strict=True)
    kappa = np.ix_(*(np.tile([piece.tail_constant(low) for piece in axis.pieces], n + 1) for axis, low, n in by_axis))
    # Each high moment starts with its entry's δ.
    is_high = is_beyond(axes, top, M)
    weights = np.multiply.outer(shifts, is_high)
    for k in sorted(range(len(xi)), key=lambda k: -sum(xi[k][1:])):  # The highest derivatives go first.
        derivative_axes = [axis for axis, order in enumerate(xi[k][1:]) if order]
        # Half of the least weight is passed down, in equal parts along these axes.
        passed = max(weights[k][is_high].min(), 0) / (2 * max(len(derivative_axes), 1))
        for axis in derivative_axes:
            below = xi.index(differentiated(xi[k], axis, -1))
            weights[k] -= passed * (degrees[axis] >= M[axis])
            weights[below] += passed / kappa[axis] * (degrees[axis] > M[axis])
    return weights


def tail_weights(weights: Array, axes: Axes, K: Degrees) -> Array:
    """τ: for each entry of ξ, the least of its `moment_weights` beyond the degrees K."""
    return weights[:, is_beyond(axes, per_axis(K, axes, 1), K)].min(1)


def is_beyond(axes: Axes, degrees: Degrees, limit: Degrees) -> Array:
    """For each moment up to `degrees`, whether its degree passes the limit along any axis."""
    return reduce(np.logical_or.outer, [axis.degrees(n) > m for axis, n, m in zip(axes, degrees, limit, strict=True)])
