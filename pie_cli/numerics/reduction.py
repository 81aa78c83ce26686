"""Balanced truncation of a system that may be unstable."""

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array


def balancing(A: Array, B: Array, C: Array, shift: float, slowest: float) -> tuple[Array, Array, Array]:
    """`left`, the Hankel singular values and `right` of the stable `A − shift`, with `leftᵀ right = I`.

    The first k columns of each give the best model of order k. `slowest` is the least decay rate of `A − shift`.
    """
    fastest = max(linalg.norm(A, 1), 10 * slowest)
    poles = np.geomspace(slowest, fastest, int(2.5 * np.log10(fastest / slowest)) + 2)
    factors = [linalg.lu_factor((shift + pole) * np.eye(len(A)) - A, check_finite=False) for pole in poles]
    reach, sight = (_gramian_root(columns, poles, factors, trans) for trans, columns in enumerate((B, C.T)))
    U, hankel, Vt = linalg.svd(sight.T @ reach, full_matrices=False, lapack_driver="gesvd")
    kept = hankel > 1e-13 * hankel.max(initial=0)
    return sight @ U[:, kept] / np.sqrt(hankel[kept]), hankel[kept], reach @ Vt[kept].T / np.sqrt(hankel[kept])


def _gramian_root(columns: Array, poles: Array, factors: list, trans: int) -> Array:
    """By the ADI iteration, which takes only one solve for each pole."""
    residual = compressed(columns)
    parts, start = [], linalg.norm(residual)
    for _ in range(6):
        for pole, factor in zip(poles, factors, strict=True):
            parts.append(np.sqrt(2 * pole) * linalg.lu_solve(factor, residual, trans, check_finite=False))
            residual = residual - np.sqrt(2 * pole) * parts[-1]
        parts, residual = [compressed(np.hstack(parts))], compressed(residual, 1e-7 * start)
        if linalg.norm(residual) <= 1e-4 * start:
            break
    return parts[0]


def compressed(columns: Array, smallest: float = 0.0) -> Array:
    """Fewer columns with about the same `columns @ columns.T`."""
    columns = columns[:, columns.any(axis=0)]
    if columns.shape[1] > len(columns):
        columns = linalg.qr(columns.T, mode="r", check_finite=False)[0][: len(columns)].T
    if not columns.size:
        return columns
    Q, R, _ = linalg.qr(columns, mode="economic", pivoting=True, check_finite=False)
    kept = np.abs(np.diag(R)) > max(smallest, 1e-11 * abs(R[0, 0]))
    return Q[:, kept] @ linalg.qr(R[kept].T, mode="r")[0][: kept.sum()].T
