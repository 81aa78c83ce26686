"""Balanced truncation."""

from itertools import islice

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.numerics.responses import Resolvents, dense_resolvents, principal, shifts_between, sweeps

#: A Gramian's factor is compressed once it has more entries than this.
_NUMBERS = 1_000_000
#: With more sources than this, only the combinations of them that the readings can see take part.
_MANY_SOURCES = 60
#: Such a combination is left out if it is seen less than this share of the most visible.
_UNSEEN = 1e-10
#: A Hankel singular value below this share of the largest is rounding error.
_ROUNDING = 1e-13
#: The ADI iteration makes at most this many sweeps over its shifts.
_MOST_SWEEPS = 16


def balancing(
    A: Array, B: Array, C: Array, slowest: float, rest: float = 1e-3, seen_through: Array | None = None
) -> tuple[Array, Array, Array]:
    """The balancing bases `left` and `right` of a stable system, and its Hankel singular values.

    The bases have `leftᵀ right = I`, and the first k columns of each give the balanced truncation of order k. `slowest`
    is about the least decay rate, and `rest` is the share of B and of C that the Gramians may leave out. If
    `seen_through` is given, the observability Gramian uses that matrix in place of A.
    """
    resolvents = dense_resolvents(A, shifts_between(slowest, linalg.norm(A, 1), 2))
    F = seen_through
    seeing = resolvents if F is None else dense_resolvents(F, shifts_between(slowest, linalg.norm(F, 1), 2))
    # `observed` and `reached` are factors of the observability and the controllability Gramian.
    observed = _gramian_root(C.T, seeing, True, rest)
    if B.shape[1] > _MANY_SOURCES:
        left, sizes = principal(B.T @ observed, len(A))
        B = B @ left[:, sizes > _UNSEEN * sizes.max(initial=0)]
    reached = _gramian_root(B, resolvents, False, rest)
    if reached.shape[1] < observed.shape[1]:
        reached = compressed(reached)
    else:
        observed = compressed(observed)
    U, hankel, Vt = linalg.svd(observed.T @ reached, full_matrices=False)
    kept = hankel > _ROUNDING * hankel.max(initial=0)
    return observed @ U[:, kept] / np.sqrt(hankel[kept]), reached @ Vt[kept].T / np.sqrt(hankel[kept]), hankel[kept]


def _gramian_root(columns: Array, resolvents: Resolvents, is_adjoint: bool, rest: float) -> Array:
    """A factor Z of the Gramian `Z Zᵀ` of these columns, by the ADI iteration."""
    root, loads = columns[:, :0], compressed(columns)
    for part, residual in islice(sweeps(resolvents, loads, is_adjoint), _MOST_SWEEPS):
        root = np.hstack([root, part.reshape(len(part), -1)])
        root = compressed(root) if root.size > _NUMBERS else root
        if linalg.norm(residual) <= rest * linalg.norm(loads):
            break
    return root


def compressed(columns: Array) -> Array:
    """A matrix with the same `columns @ columns.T`, and no more columns than rows."""
    columns = columns[:, columns.any(axis=0)]
    return columns if columns.shape[1] <= len(columns) else linalg.qr(columns.T, mode="r")[0][: len(columns)].T
