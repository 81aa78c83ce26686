"""The linear algebra of one CVXOPT iteration, which its own solvers do densely and one column at a time."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array

#: Numbers in the buffer of products `S Fᵢ S`.
_BUFFER = 500_000


class Cone:
    """The slopes Fᵢ of one LMI, as the rows of a dense or a sparse matrix."""

    def __init__(self, slopes: Any) -> None:
        self.slopes, self.order = slopes, round(slopes.shape[1] ** 0.5)
        self.is_dense = isinstance(slopes, np.ndarray)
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
            i, j = np.triu_indices(self.order)
            self.upper = i * self.order + j
            self.folded = self.active[:, self.upper].multiply(np.where(i == j, 1.0, 2.0)).tocsr()

    def schur(self, root: Array) -> Array:
        """`tr(Fᵢ S Fⱼ S)` for the slopes that are not zero, where `S = root rootᵀ`."""
        n, m = self.order, len(self.used)
        if self.is_dense:
            scaled = (root.T @ self.active.reshape(m, n, n) @ root).reshape(m, -1)
            return scaled @ scaled.T
        S, result, step = root @ root.T, np.zeros((m, m)), max(8, _BUFFER // len(self.upper))
        for start in range(0, m, step):
            products = [(S[at].T @ (core @ S[at])).take(self.upper) for at, core in self.cores[start : start + step]]
            result[start:, start : start + step] = self.folded[start:] @ np.array(products).T
        return np.tril(result) + np.tril(result, -1).T


def kkt_solver(cones: Sequence[Cone], A: Array, each_iteration: Callable[[], None]) -> Callable:
    """For `Σ xᵢ Fᵢ + constant ⪰ 0` in each cone and `A x = b`, in the form that `cvxopt.solvers.conelp` takes."""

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
    """Near the optimum the matrix is singular to rounding. A small shift lets the solver go on a little."""
    if not len(matrix):
        return lambda right: right
    scale = np.maximum(np.diag(matrix), np.finfo(float).tiny)[:, None] ** -0.5
    for shift in (0, 1e-15, 1e-13):
        scaled = matrix * scale * scale.T
        scaled.flat[:: len(matrix) + 1] += shift
        factor, failed = linalg.lapack.dpotrf(scaled.T, overwrite_a=True)
        if not failed:
            return lambda right: scale * linalg.cho_solve((factor, False), scale * right, check_finite=False)
    raise ArithmeticError("the Newton system is singular")
