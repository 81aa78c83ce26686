"""PI operators on the square [−1, 1]² that are affine in scalar variables, in floating point.

Every rule of the algebra is a product of two rules in one dimension. So a kernel is held as a table over the factors
along x and along y, and a rule is one small matrix on each side of it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import product

import numpy as np

from pie_cli.algebra import kernels
from pie_cli.algebra.kernels import Factor, Kernel, Sum
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.operator import PIOperator, Spaces
from pie_cli.algebra.spaces import Rectangle

INTERVAL = (Fraction(-1), Fraction(1))
SQUARE = Rectangle(INTERVAL, INTERVAL)
#: The variable whose value is always 1.
ONE = 0


@dataclass(frozen=True)
class Table:
    """A kernel: `Σ values[k, i, j] · variables[k] · factors[0][i] ⊗ factors[1][j]`."""

    variables: Sequence[int]
    factors: tuple[Sequence[Factor], Sequence[Factor]]
    values: Array

    @classmethod
    def of(cls, parts: Mapping[int, Kernel]) -> "Table":
        x, y = (sorted({pair[axis] for kernel in parts.values() for pair in kernel}) for axis in (0, 1))
        values = np.zeros((len(parts), len(x), len(y)))
        for k, kernel in enumerate(parts.values()):
            for (f, g), value in kernel.items():
                values[k, x.index(f), y.index(g)] = value
        return cls(list(parts), (x, y), values)

    def mapped(self, rules: Sequence[Callable[[Factor], Sum]]) -> "Table":
        (xs, x), (ys, y) = (tabulated(map(rule, factors)) for rule, factors in zip(rules, self.factors, strict=True))
        return Table(self.variables, (xs, ys), x @ self.values @ y.T)

    def after(self, left: "Table") -> "Table":
        """`left ∘ self`, where `left` is constant. It is a short sum of products of two 1D operators."""
        (xs, x), (ys, y) = (_compositions(*pair) for pair in zip(left.factors, self.factors, strict=True))
        U, sizes, Vt = np.linalg.svd(left.values[0], full_matrices=False)
        values = np.zeros((len(self.variables), len(xs), len(ys)))
        for rank in np.flatnonzero(sizes > 1e-14 * sizes.max(initial=0)):
            values += sizes[rank] * (U[:, rank] @ x) @ self.values @ (Vt[rank] @ y).T
        return Table(self.variables, (xs, ys), values)


def tabulated(sums: Iterable[Sum]) -> tuple[list[Factor], Array]:
    """The factors that occur, and `[factor, k]`: their weights in each sum."""
    sums = list(sums)
    factors = sorted({factor for each in sums for factor, _ in each})
    position, matrix = {factor: i for i, factor in enumerate(factors)}, np.zeros((len(factors), len(sums)))
    for k, each in enumerate(sums):
        for factor, weight in each:
            matrix[position[factor], k] += weight
    return factors, matrix


def _compositions(lefts: Sequence[Factor], rights: Sequence[Factor]) -> tuple[list[Factor], Array]:
    factors, matrix = tabulated(kernels.composition_on(INTERVAL)(*pair) for pair in product(lefts, rights))
    return factors, matrix.reshape(len(factors), len(lefts), len(rights))


def total(tables: Sequence[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    labels = [(table.variables, *table.factors) for table in tables]
    variables, xs, ys = (sorted({label for own in axis for label in own}) for axis in zip(*labels, strict=True))
    positions = [{label: i for i, label in enumerate(axis)} for axis in (variables, xs, ys)]
    values = np.zeros((len(variables), len(xs), len(ys)))
    for table, own in zip(tables, labels, strict=True):
        values[np.ix_(*([at[label] for label in axis] for at, axis in zip(positions, own, strict=True)))] += (
            table.values
        )
    return Table(variables, (xs, ys), values)


@dataclass(frozen=True)
class Expression:
    """Like a `PIOperator`, with `+`, `@` and an adjoint. Of two that are composed, one must be constant."""

    range: Spaces
    source: Spaces
    entries: Mapping[tuple[int, int], Table]

    @classmethod
    def of(cls, parts: Mapping[int, PIOperator]) -> "Expression":
        """`Σ variable · operator`."""
        entries: dict[tuple[int, int], dict[int, Kernel]] = defaultdict(dict)
        for variable, operator in parts.items():
            for at, kernel in operator.entries.items():
                entries[at][variable] = kernel
        first = next(iter(parts.values()))
        return cls(first.range, first.source, {at: Table.of(own) for at, own in entries.items()})

    def __add__(self, other: "Expression") -> "Expression":
        assert (self.range, self.source) == (other.range, other.source)
        return _collected(self.range, self.source, [*self.entries.items(), *other.entries.items()])

    def __rmul__(self, scalar: float) -> "Expression":
        entries = {at: Table(t.variables, t.factors, scalar * t.values) for at, t in self.entries.items()}
        return Expression(self.range, self.source, entries)

    def __neg__(self) -> "Expression":
        return -1.0 * self

    def __matmul__(self, other: "Expression") -> "Expression":
        assert self.source == other.range
        if not self._is_constant:
            assert other._is_constant
            return (other.adjoint() @ self.adjoint()).adjoint()
        on_constants = partial(kernels.on_constants, interval=INTERVAL)
        parts = [
            ((row, column), right.after(left).mapped([_same if has else on_constants for has in other.source[column]]))
            for ((row, inner), left), ((middle, column), right) in product(self.entries.items(), other.entries.items())
            if inner == middle
        ]
        return _collected(self.range, other.source, parts)

    def adjoint(self) -> "Expression":
        entries = {}
        for (row, column), table in self.entries.items():
            flags = zip(self.source[column], self.range[row], strict=True)
            entries[column, row] = table.mapped([partial(kernels.adjoint, in_source=s, in_range=r) for s, r in flags])
        return Expression(self.source, self.range, entries)

    def at(self, values: Array) -> PIOperator:
        """The operator for these values of the variables."""
        entries = {}
        for place, table in self.entries.items():
            weights = np.tensordot(values[list(table.variables)], table.values, 1)
            pairs = zip(product(*table.factors), weights.ravel().tolist(), strict=True)
            entries[place] = {pair: Fraction(f"{weight:.15g}") for pair, weight in pairs if weight}
        return PIOperator(SQUARE, self.range, self.source, entries)

    @property
    def _is_constant(self) -> bool:
        return all(list(table.variables) == [ONE] for table in self.entries.values())


def self_adjoint(upper: Sequence[Sequence[Expression]]) -> Expression:
    """A block operator from its blocks on and above the diagonal, which are all that it keeps."""
    diagonal = [row[0].range for row in upper]
    starts = np.cumsum([0, *map(len, diagonal)]).tolist()
    entries = {
        (starts[i] + row, starts[j] + column): table
        for i, blocks in enumerate(upper)
        for j, block in enumerate(blocks, i)
        for (row, column), table in block.entries.items()
        if starts[i] + row <= starts[j] + column
    }
    return Expression(sum(diagonal, ()), sum(diagonal, ()), entries)


def _same(factor: Factor) -> Sum:
    return ((factor, 1),)


def _collected(range: Spaces, source: Spaces, parts: Iterable[tuple[tuple[int, int], Table]]) -> Expression:
    tables = defaultdict(list)
    for at, table in parts:
        tables[at].append(table)
    return Expression(range, source, {at: total(each) for at, each in tables.items()})
