"""Balanced truncation."""

from itertools import islice

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.numerics.responses import Resolvents, dense_resolvents, principal, shifts_between, sweeps

#: Of a Gramian's factor, before it is compressed.
_NUMBERS = 1_000_000


def balancing(
    A: Array, B: Array, C: Array, slowest: float, rest: float = 1e-3, seen_through: Array | None = None
) -> tuple[Array, Array, Array]:
    """`left`, `right` and the Hankel singular values of a stable system, with `leftᵀ right = I`.

    The first k columns of each give the best model of order k. `slowest` is about its least decay rate, and `rest`
    the share of B and of C that the Gramians may leave out. C may be `seen_through` other dynamics than A.
    """
    resolvents = dense_resolvents(A, shifts_between(slowest, linalg.norm(A, 1), 2))
    F = seen_through
    seeing = resolvents if F is None else dense_resolvents(F, shifts_between(slowest, linalg.norm(F, 1), 2))
    sight = _gramian_root(C.T, seeing, True, rest)
    if B.shape[1] > 60:  # Only the combinations of the sources that the readings can see take part.
        left, sizes = principal(B.T @ sight, len(A))
        B = B @ left[:, sizes > 1e-10 * sizes.max(initial=0)]
    reach = _gramian_root(B, resolvents, False, rest)
    if reach.shape[1] < sight.shape[1]:
        reach = compressed(reach)
    else:
        sight = compressed(sight)
    U, hankel, Vt = linalg.svd(sight.T @ reach, full_matrices=False)
    kept = hankel > 1e-13 * hankel.max(initial=0)
    return sight @ U[:, kept] / np.sqrt(hankel[kept]), reach @ Vt[kept].T / np.sqrt(hankel[kept]), hankel[kept]


def _gramian_root(columns: Array, resolvents: Resolvents, is_adjoint: bool, rest: float) -> Array:
    root, loads = columns[:, :0], compressed(columns)
    for part, residual in islice(sweeps(resolvents, loads, is_adjoint), 16):
        root = np.hstack([root, part.reshape(len(part), -1)])
        root = compressed(root) if root.size > _NUMBERS else root
        if linalg.norm(residual) <= rest * linalg.norm(loads):
            break
    return root


def compressed(columns: Array) -> Array:
    """The same `columns @ columns.T`, in no more columns than rows."""
    columns = columns[:, columns.any(axis=0)]
    return columns if columns.shape[1] <= len(columns) else linalg.qr(columns.T, mode="r")[0][: len(columns)].T
