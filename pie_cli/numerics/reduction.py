"""Balanced truncation."""

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array


def balancing(A: Array, B: Array, C: Array, slowest: float, rest: float = 1e-2) -> tuple[Array, Array, Array]:
    """`left`, `right` and the Hankel singular values of a stable system, with `leftᵀ right = I`.

    The first k columns of each give the best model of order k. `slowest` is about its least decay rate, and `rest`
    the share of B and of C that the Gramians may leave out.
    """
    fastest = max(linalg.norm(A, 1), 10 * slowest)
    poles = np.geomspace(slowest, fastest, int(2.5 * np.log10(fastest / slowest)) + 2)
    factors = [linalg.lu_factor(pole * np.eye(len(A)) - A, check_finite=False) for pole in poles]
    reach, sight = (_gramian_root(columns, poles, factors, trans, rest) for trans, columns in enumerate((B, C.T)))
    U, hankel, Vt = linalg.svd(sight.T @ reach, full_matrices=False)
    kept = hankel > 1e-13 * hankel.max(initial=0)
    return sight @ U[:, kept] / np.sqrt(hankel[kept]), reach @ Vt[kept].T / np.sqrt(hankel[kept]), hankel[kept]


def _gramian_root(columns: Array, poles: Array, factors: list, trans: int, rest: float) -> Array:
    """By the ADI iteration, which takes only one solve for each pole."""
    residual = compressed(columns)
    parts, start = [], linalg.norm(residual)
    for _ in range(4):
        for pole, factor in zip(poles, factors, strict=True):
            parts.append(np.sqrt(2 * pole) * linalg.lu_solve(factor, residual, trans, check_finite=False))
            residual = residual - np.sqrt(2 * pole) * parts[-1]
        parts = [compressed(np.hstack(parts))]
        if linalg.norm(residual) <= rest * start:
            break
    return parts[0]


def compressed(columns: Array) -> Array:
    """The same `columns @ columns.T`, in no more columns than rows."""
    columns = columns[:, columns.any(axis=0)]
    return columns if columns.shape[1] <= len(columns) else linalg.qr(columns.T, mode="r")[0][: len(columns)].T
