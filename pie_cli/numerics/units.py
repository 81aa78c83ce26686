"""Units for the lumped states, in which they are about as large as the fields. Only rounding depends on them."""

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array

#: The weight of a coupling to a disturbance or a reading, beside that of one between states.
_OUTER = 0.1
#: An entry below this share of the largest in its column is rounding error.
_ROUNDING = 1e-9


def lumped_units(A: Array, B: Array, C: Array, count: int, shift: float) -> Array:
    """The units of the last `count` states of `ẋ = A x + B w`, which are lumped. `C x` are the readings.

    Each lumped state, and each disturbance and reading that is coupled to one, gets the scale that brings their
    couplings nearest to 1, at the rate `shift`. That rate must lie above the fields' growth rate.
    """
    n = len(A) - count
    B, C = _meeting(B.T, n).T, _meeting(C, n)
    system = linalg.block_diag(A, np.zeros((B.shape[1] + len(C),) * 2))
    first_reading = len(A) + B.shape[1]
    system[: len(A), len(A) : first_reading] = B
    system[first_reading:, : len(A)] = C

    # The sizes of the couplings, as `[to, from]`, with all the fields together at index 0.
    resolvent = linalg.lu_factor(shift * np.eye(n) - A[:n, :n])
    sizes = np.abs(system[n - 1 :, n - 1 :])
    sizes[0, 1:] = linalg.norm(linalg.lu_solve(resolvent, system[:n, n:]), axis=0)
    sizes[1:, 0] = shift * linalg.norm(linalg.lu_solve(resolvent, system[n:, :n].T, trans=1), axis=0)
    sizes[1 : count + 1] /= shift + np.abs(np.diag(A)[n:, None])

    # The logarithms of the scales follow by least squares, with the fields' scale fixed at 1.
    (to, source), each = sizes.nonzero(), np.eye(len(sizes))[:, 1:]
    weights = np.where(np.maximum(to, source) <= count, 1, _OUTER)
    logarithms = np.linalg.lstsq(weights[:, None] * (each[to] - each[source]), weights * np.log(sizes[to, source]))[0]
    return np.exp(logarithms[:count])


def _meeting(rows: Array, first: int) -> Array:
    """The rows that involve a lumped state, with the rounding errors in those entries set to zero.

    The lumped states are the columns from `first` on.
    """
    own = rows[:, first:]
    own = np.where(np.abs(own) > _ROUNDING * np.abs(own).max(0, initial=0), own, 0)
    return np.asarray(np.hstack([rows[:, :first], own])[own.any(axis=1)])
