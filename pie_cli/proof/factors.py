"""`J + SᵀS ⪰ RRᵀ` for a few dense rows S, with J dense or sparse. Either proves that the sum is positive definite.

At a unit diagonal, the entries and the factor are right to a few units of the last place. So that much of the
matrix's norm comes off the diagonal first.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from pie_cli.algebra.legendre import Array
from pie_cli.proof.rounding import DIAGONAL_SHARE


@dataclass(frozen=True)
class Factor:
    #: Rows on y, as rows on Rᵀy.
    whitened: Callable[[Array], Array]
    #: What magnifies the rounding in that: the condition of R.
    condition: float


def dense_factor(J: Array, S: Array) -> Factor | None:
    lifted = S.T @ S
    lifted += J
    if not (np.diag(lifted) > 0).all():
        return None
    scale = np.diag(lifted) ** -0.5
    lifted *= scale
    lifted *= scale[:, None]
    norm = linalg.norm(lifted.T, 1, check_finite=False)
    lifted.flat[:: len(lifted) + 1] -= DIAGONAL_SHARE * norm
    R, failed = linalg.lapack.dpotrf(lifted.T, lower=True, overwrite_a=True)
    if failed:
        return None
    reciprocal = float(linalg.lapack.dpocon(R, norm, uplo="L")[0])
    return Factor(
        lambda rows: linalg.solve_triangular(R, (rows * scale).T, lower=True, check_finite=False).T,
        reciprocal**-0.5 if reciprocal else np.inf,
    )


def sparse_factor(J: Any, S: Array, choices: Iterable[Any]) -> Factor | None:
    """S would fill J in. So a few sparse rows are pinned in its place, and the two are exchanged at low rank after."""
    diagonal = np.abs(J.diagonal()) + (S**2).sum(0)
    for pins in choices if diagonal.all() else ():
        pins = sparse.csr_array(pins * (4 / np.sqrt(pins.power(2) @ (1 / diagonal)))[:, None])
        if (pinned := _sparse_cholesky(J + pins.T @ pins)) is None:
            continue
        rows = pins.toarray()
        Q, both = linalg.qr(pinned.whitened(np.vstack([S, rows])).T, mode="economic")
        added, removed = np.split(both, [len(S)], axis=1)
        values, vectors = linalg.eigh(np.eye(len(both)) + added @ added.T - removed @ removed.T)
        if not values[0] > 0:
            return None
        change = vectors / np.sqrt(values) @ vectors.T - np.eye(len(values))

        def whitened(rows: Array, first: Factor = pinned, Q: Array = Q, change: Array = change) -> Array:
            rows = first.whitened(rows)
            return rows + rows @ Q @ change @ Q.T

        return Factor(whitened, (pinned.condition + len(values)) * max(values[-1], 1) / min(values[0], 1))
    return None


def _sparse_cholesky(matrix: Any) -> Factor | None:
    """As `L D Lᵀ`, which Gaussian elimination gives when it takes its pivots from the diagonal."""
    from scipy.sparse.linalg import LinearOperator, onenormest, splu, spsolve_triangular

    if not (matrix.diagonal() > 0).all():
        return None
    scale = matrix.diagonal() ** -0.5
    scaled = sparse.csc_array(matrix * scale * scale[:, None])
    norm = float(abs(scaled).sum(0).max())
    scaled = sparse.csc_array(scaled - DIAGONAL_SHARE * norm * sparse.eye_array(len(scale)))
    try:
        lu = splu(scaled, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots, order, L = lu.U.diagonal(), np.argsort(lu.perm_r), lu.L
    if not ((lu.perm_r == lu.perm_c).all() and (pivots > 0).all()):
        return None

    def whitened(rows: Array) -> Array:
        return spsolve_triangular(L, (rows * scale).T[order], lower=True, unit_diagonal=True).T / np.sqrt(pivots)

    inverse = LinearOperator(scaled.shape, matvec=lu.solve, rmatvec=lu.solve)
    return Factor(whitened, float(norm * onenormest(inverse, t=1)) ** 0.5)
