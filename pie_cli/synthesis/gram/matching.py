"""Turns the operator equation `expression + Z₂* M[Q] Z₂ = 0` into independent equalities between coefficients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, sparse

from pie_cli.algebra.legendre import Array
from pie_cli.synthesis.gram.basis import WEIGHTINGS, Products, Role, basis, products
from pie_cli.synthesis.gram.expression import ONE, Expression, Table, total

#: An entry of a functional below this is rounding error, and is dropped to keep the equalities sparse.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Equalities:
    """The equalities `Σ_g on_gram[g] vec(Q_g) + on_scalars · variables = 0`, one in each row.

    The variables must also meet `unmatched · variables = 0`, for the parts of the kernels that no Q can give.
    """

    on_gram: list[sparse.csr_array]
    on_scalars: Array
    unmatched: Array


@dataclass(frozen=True)
class Matching:
    """The basis Z₂ for all the signals that an inequality acts on, and the equalities that it leads to."""

    #: For each signal, its role along x and along y.
    roles: Sequence[tuple[Role, Role]]
    #: The paper's d2.
    degree: int

    @property
    def weightings(self) -> Sequence[tuple[int, int]]:
        """The weighting of each Gram matrix. At degree 0 there is only the unweighted one."""
        return WEIGHTINGS if self.degree else WEIGHTINGS[:1]

    def starts(self, weighting: tuple[int, int]) -> list[int]:
        """The index at which each signal's rows start in a Gram matrix, followed by the order of that matrix."""
        sizes = [
            np.prod([len(basis(r, self.degree, w)) for r, w in zip(pair, weighting, strict=True)])
            for pair in self.roles
        ]
        return np.cumsum([0, *sizes]).tolist()

    def _pairs(self) -> Iterator[tuple[int, int, list[Products]]]:
        """Each block (r, s) on or above the diagonal, with its products along x and along y."""
        for r, s in combinations_with_replacement(range(len(self.roles)), 2):
            yield r, s, [products(*pair, self.degree) for pair in zip(self.roles[r], self.roles[s], strict=True)]

    def count(self) -> int:
        """The number of equalities. It follows from ranks along each axis, so nothing large is built."""
        return sum(len(x) * len(y) for r, s, axes in self._pairs() for x, y in _functionals(axes, r == s))

    def equalities(self, expression: Expression, variables: int) -> Equalities:
        """The equalities for an expression that holds this number of scalar variables."""
        on_gram: list[list[sparse.csr_array]] = [[] for _ in self.weightings]
        on_scalars, unmatched = [], [np.zeros((0, variables))]
        for r, s, axes in self._pairs():
            table = _padded(expression.entries.get((r, s)), axes)
            # These pick, from the table's factors along each axis, those that occur in the products.
            x, y = (
                np.eye(len(factors))[[factors.index(f) for f in axis.factors]]
                for axis, factors in zip(axes, table.factors, strict=True)
            )
            to_all_variables = np.eye(variables)[list(table.variables)]
            count = len(table.variables)

            matched = (x.T @ axes[0].projector @ x) @ table.values @ (y.T @ axes[1].projector @ y)
            rest = (table.values - matched).reshape(count, -1).T
            unmatched.append(linalg.qr(rest, mode="r")[0][:count] @ to_all_variables)
            for along_x, along_y in _functionals(axes, r == s):
                coefficients = (along_x @ x) @ table.values @ (along_y @ y).T
                on_scalars.append(coefficients.reshape(count, -1).T @ to_all_variables)
                for blocks, weighting in zip(on_gram, self.weightings, strict=True):
                    X = np.tensordot(along_x, axes[0].maps[weighting[0]], 1)
                    Y = np.tensordot(along_y, axes[1].maps[weighting[1]], 1)
                    blocks.append(_slopes(X, Y, self.starts(weighting), r, s))
        stacked = [sparse.vstack(blocks, format="csr") for blocks in on_gram]
        return Equalities(stacked, np.vstack(on_scalars), np.vstack(unmatched))

    def residual(self, expression: Expression, values: Array, Q: Sequence[Array]) -> float:
        """The largest coefficient of `expression + Z₂* M[Q] Z₂`, divided by the largest of the expression alone."""
        worst = largest = 0.0
        for r, s, axes in self._pairs():
            table = _padded(expression.entries.get((r, s)), axes)
            own = Table([ONE], table.factors, np.tensordot(values[list(table.variables)], table.values, 1)[None])
            parts = [own]
            for matrix, weighting in zip(Q, self.weightings, strict=True):
                at = self.starts(weighting)
                X, Y = axes[0].maps[weighting[0]], axes[1].maps[weighting[1]]
                block = matrix[at[r] : at[r + 1], at[s] : at[s + 1]].reshape(X.shape[1], Y.shape[1], X.shape[2], -1)
                kernel = np.tensordot(np.tensordot(X, block, ((1, 2), (0, 2))), Y, ((1, 2), (1, 2)))
                parts.append(Table([ONE], (axes[0].factors, axes[1].factors), kernel[None]))
            worst = max(worst, np.abs(total(parts).values).max())
            largest = max(largest, np.abs(own.values).max())
        return float(worst / largest)


def _functionals(axes: Sequence[Products], is_diagonal: bool) -> list[tuple[Array, Array]]:
    """Pairs of functionals along x and along y, whose products are independent functionals of a block's kernel.

    A block on the diagonal is self-adjoint, so each part of it is symmetric along both axes, or skew along both.
    """
    both = [(axes[0].independent(sign), axes[1].independent(sign)) for sign in ((1, -1) if is_diagonal else (0,))]
    return [(x, y) for x, y in both if len(x) and len(y)]


def _padded(table: Table | None, axes: Sequence[Products]) -> Table:
    """The table with a zero for each factor of the products that it lacks."""
    empty = Table([ONE], (axes[0].factors, axes[1].factors), np.zeros((1, len(axes[0].factors), len(axes[1].factors))))
    return empty if table is None else total([table, empty])


def _slopes(X: Array, Y: Array, starts: Sequence[int], r: int, s: int) -> sparse.csr_array:
    """The equalities' rows on a flattened Gram matrix.

    Row (a, b) holds `X[a] ⊗ Y[b]` in block (r, s), made symmetric. `starts` is as in `Matching.starts`.
    """
    a, i, j = np.nonzero(np.abs(X) > _ROUNDING)
    b, k, l = np.nonzero(np.abs(Y) > _ROUNDING)
    rows = np.add.outer(a * len(Y), b).ravel()
    values = np.outer(X[a, i, j], Y[b, k, l]).ravel() / 2
    first = starts[r] + np.add.outer(i * Y.shape[1], k).ravel()
    second = starts[s] + np.add.outer(j * Y.shape[2], l).ravel()
    n = starts[-1]
    columns = np.concatenate([first * n + second, second * n + first])
    return sparse.csr_array((np.tile(values, 2), (np.tile(rows, 2), columns)), shape=(len(X) * len(Y), n * n))
