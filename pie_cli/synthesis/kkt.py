"""Solves the Newton (KKT) system of each CVXOPT iteration.

CVXOPT's own routines build that system densely and one column at a time, which is much slower.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array

#: The products `S Fᵢ S` are formed in batches of about this many numbers, but of at least `_LEAST_BATCH` products.
_BATCH_NUMBERS, _LEAST_BATCH = 500_000, 8
#: These shifts of a unit diagonal are tried in turn, until a Cholesky factorisation succeeds.
_SHIFTS = (0, 1e-15, 1e-13)


class Cone:
    """The matrices Fᵢ of one LMI, its *slopes*. Each is flattened into a row of a dense or a sparse matrix."""

    def __init__(self, slopes: Any) -> None:
        self.slopes, self.order = slopes, round(slopes.shape[1] ** 0.5)
        self.is_dense = isinstance(slopes, np.ndarray)
        #: The unknowns whose slopes are not zero, and those slopes.
        self.used = np.flatnonzero(abs(slopes).sum(axis=1))
        self.active = slopes[self.used]
        if not self.is_dense:
            # Each slope is cut down to the rows and columns that it touches.
            self.cores = []
            for start, stop in pairwise(self.active.indptr):
                rows, columns = np.divmod(self.active.indices[start:stop], self.order)
                touched = np.unique(rows)
                core = np.zeros((len(touched), len(touched)))
                core[np.searchsorted(touched, rows), np.searchsorted(touched, columns)] = self.active.data[start:stop]
                self.cores.append((touched, core))
            # A trace of symmetric matrices needs only their upper triangles, with the off-diagonal entries doubled.
            i, j = np.triu_indices(self.order)
            self.upper = i * self.order + j
            self.folded = self.active[:, self.upper].multiply(np.where(i == j, 1.0, 2.0)).tocsr()

    def schur(self, root: Array) -> Array:
        """The Schur complement `tr(Fᵢ S Fⱼ S)` on the unknowns in `used`, where `S = root rootᵀ`."""
        n, m = self.order, len(self.used)
        if self.is_dense:
            scaled = (root.T @ self.active.reshape(m, n, n) @ root).reshape(m, -1)
            return scaled @ scaled.T
        S, result = root @ root.T, np.zeros((m, m))
        step = max(_LEAST_BATCH, _BATCH_NUMBERS // len(self.upper))
        for start in range(0, m, step):
            products = [(S[at].T @ (core @ S[at])).take(self.upper) for at, core in self.cores[start : start + step]]
            result[start:, start : start + step] = self.folded[start:] @ np.array(products).T
        return np.tril(result) + np.tril(result, -1).T


def kkt_solver(cones: Sequence[Cone], A: Array, each_iteration: Callable[[], None]) -> Callable:
    """The `kktsolver` argument of `cvxopt.solvers.conelp`, for `Σ xᵢ Fᵢ + constant ⪰ 0` in each cone and `A x = b`.

    CVXOPT calls it once in each iteration, with that iteration's scaling, and it then calls `each_iteration`. It
    returns a function that overwrites a right side (x, y, z) with the solution.
    """

    def factor(scaling: dict) -> Callable:
        each_iteration()
        roots = [np.array(root) for root in scaling["rti"]]
        H = np.zeros((A.shape[1],) * 2)
        for cone, root in zip(cones, roots, strict=True):
            H[np.ix_(cone.used, cone.used)] += cone.schur(root)
        # Adding a multiple of Aᵀ(A x − b) changes no solution, and makes H definite.
        weight = np.median(np.diag(H))
        H += weight * A.T @ A
        solve_H = _cholesky(H)
        across = solve_H(A.T)
        solve_A = _cholesky(A @ across)

        def solve(x: Any, y: Any, z: Any) -> None:
            x, y, z = (np.asarray(each)[:, 0] for each in (x, y, z))
            blocks = np.split(z, np.cumsum([cone.order**2 for cone in cones])[:-1])
            # CVXOPT keeps only one triangle of each block up to date.
            given = [np.triu(block.reshape(cone.order, -1)) for block, cone in zip(blocks, cones, strict=True)]
            given = [root.T @ (half + np.triu(half, 1).T) @ root for half, root in zip(given, roots, strict=True)]
            right = x + weight * A.T @ y
            for cone, root, block in zip(cones, roots, given, strict=True):
                right -= cone.slopes @ (root @ block @ root.T).ravel()
            free = solve_H(right[:, None])[:, 0]
            y[:] = solve_A((A @ free - y)[:, None])[:, 0]
            x[:] = free - across @ y
            for cone, root, block, out in zip(cones, roots, given, blocks, strict=True):
                out[:] = -(root.T @ (x @ cone.slopes).reshape(cone.order, -1) @ root + block).ravel()

        return solve

    return factor


def _cholesky(matrix: Array) -> Callable[[Array], Array]:
    """A function that solves linear systems with this positive definite matrix.

    Near the optimum the matrix is singular to rounding. A small shift then lets the solver take a few more steps.
    """
    if not len(matrix):
        return lambda right: right
    scale = np.maximum(np.diag(matrix), np.finfo(float).tiny)[:, None] ** -0.5
    for shift in _SHIFTS:
        scaled = matrix * scale * scale.T
        scaled.flat[:: len(matrix) + 1] += shift
        factor, failed = linalg.lapack.dpotrf(scaled.T, overwrite_a=True)
        if not failed:
            return lambda right: scale * linalg.cho_solve((factor, False), scale * right, check_finite=False)
    raise ArithmeticError("the Newton system is singular")
