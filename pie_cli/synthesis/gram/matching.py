"""`expression + Z₂* M[Q] Z₂ = 0`, as independent equalities between kernels' coefficients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, sparse

from pie_cli.algebra.legendre import Array
from pie_cli.synthesis.gram.basis import WEIGHTINGS, Products, Role, basis, products
from pie_cli.synthesis.gram.expression import ONE, Expression, Table, total


@dataclass(frozen=True)
class Equalities:
    """`Σ ⟨gram[g][i], Q_g⟩ + small[i] · variables = 0`, and `beyond · variables = 0` for what no Q can match."""

    gram: list[sparse.csr_array]
    small: Array
    beyond: Array


@dataclass(frozen=True)
class Matching:
    #: For each signal, its role along x and along y.
    roles: Sequence[tuple[Role, Role]]
    degree: int

    @property
    def weightings(self) -> Sequence[tuple[int, int]]:
        return WEIGHTINGS if self.degree else WEIGHTINGS[:1]

    def starts(self, weighting: tuple[int, int]) -> list[int]:
        """Where each signal's rows start in a Gram matrix; last, its order."""
        sizes = [
            np.prod([len(basis(r, self.degree, w)) for r, w in zip(pair, weighting, strict=True)])
            for pair in self.roles
        ]
        return np.cumsum([0, *sizes]).tolist()

    def _pairs(self) -> Iterator[tuple[int, int, list[Products]]]:
        for r, s in combinations_with_replacement(range(len(self.roles)), 2):
            yield r, s, [products(*pair, self.degree) for pair in zip(self.roles[r], self.roles[s], strict=True)]

    def count(self) -> int:
        """Of the equalities, from their ranks in one dimension."""
        return sum(len(x) * len(y) for r, s, axes in self._pairs() for x, y in _functionals(axes, r == s))

    def equalities(self, expression: Expression, variables: int) -> Equalities:
        gram: list[list[sparse.csr_array]] = [[] for _ in self.weightings]
        small, beyond = [], [np.zeros((0, variables))]
        for r, s, axes in self._pairs():
            table = _padded(expression.entries.get((r, s)), axes)
            x, y = (
                np.eye(len(factors))[[factors.index(f) for f in axis.factors]]
                for axis, factors in zip(axes, table.factors, strict=True)
            )
            spread = np.eye(variables)[list(table.variables)]
            reached = (x.T @ axes[0].projector @ x) @ table.values @ (y.T @ axes[1].projector @ y)
            beyond.append(
                linalg.qr((table.values - reached).reshape(len(spread), -1).T, mode="r")[0][: len(spread)] @ spread
            )
            for along_x, along_y in _functionals(axes, r == s):
                small.append(((along_x @ x) @ table.values @ (along_y @ y).T).reshape(len(spread), -1).T @ spread)
                for blocks, weighting in zip(gram, self.weightings, strict=True):
                    X, Y = (
                        np.tensordot(rows, axis.maps[w], 1)
                        for rows, axis, w in zip((along_x, along_y), axes, weighting, strict=True)
                    )
                    blocks.append(_slopes(X, Y, self.starts(weighting), r, s))
        return Equalities([sparse.vstack(blocks, format="csr") for blocks in gram], np.vstack(small), np.vstack(beyond))

    def residual(self, expression: Expression, values: Array, Q: Sequence[Array]) -> float:
        """The largest coefficient of `expression + Z₂* M[Q] Z₂`, over the largest of the expression."""
        worst = largest = 0.0
        for r, s, axes in self._pairs():
            table = _padded(expression.entries.get((r, s)), axes)
            own = Table([ONE], table.factors, np.tensordot(values[list(table.variables)], table.values, 1)[None])
            parts = [own]
            for matrix, weighting in zip(Q, self.weightings, strict=True):
                at, (X, Y) = self.starts(weighting), (axis.maps[w] for axis, w in zip(axes, weighting, strict=True))
                block = matrix[at[r] : at[r + 1], at[s] : at[s + 1]].reshape(X.shape[1], Y.shape[1], X.shape[2], -1)
                kernel = np.tensordot(np.tensordot(X, block, ((1, 2), (0, 2))), Y, ((1, 2), (1, 2)))
                parts.append(Table([ONE], (axes[0].factors, axes[1].factors), kernel[None]))
            worst, largest = max(worst, np.abs(total(parts).values).max()), max(largest, np.abs(own.values).max())
        return float(worst / largest)


def _functionals(axes: Sequence[Products], is_diagonal: bool) -> list[tuple[Array, Array]]:
    """On the diagonal the kernel is self-adjoint: symmetric along both axes, or skew along both."""
    both = [(axes[0].independent(sign), axes[1].independent(sign)) for sign in ((1, -1) if is_diagonal else (0,))]
    return [(x, y) for x, y in both if len(x) and len(y)]


def _padded(table: Table | None, axes: Sequence[Products]) -> Table:
    empty = Table([ONE], (axes[0].factors, axes[1].factors), np.zeros((1, len(axes[0].factors), len(axes[1].factors))))
    return empty if table is None else total([table, empty])


def _slopes(X: Array, Y: Array, starts: Sequence[int], r: int, s: int) -> sparse.csr_array:
    """Row (a, b) is `X[a] ⊗ Y[b]` in block (r, s) of a Gram matrix, made symmetric and flattened."""
    (a, i, j), (b, k, l) = (np.nonzero(np.abs(each) > 1e-11) for each in (X, Y))
    rows, values = np.add.outer(a * len(Y), b).ravel(), np.outer(X[a, i, j], Y[b, k, l]).ravel() / 2
    first, second = (
        starts[r] + np.add.outer(i * Y.shape[1], k).ravel(),
        starts[s] + np.add.outer(j * Y.shape[2], l).ravel(),
    )
    n = starts[-1]
    columns = np.concatenate([first * n + second, second * n + first])
    return sparse.csr_array((np.tile(values, 2), (np.tile(rows, 2), columns)), shape=(len(X) * len(Y), n * n))
