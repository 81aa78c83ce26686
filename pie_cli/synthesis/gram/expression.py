"""PI operators on the square [−1, 1]² that are affine in scalar variables, in floating point.

Every rule of the algebra is a product of two rules in one dimension. So a kernel is held as a table over the factors
along x and along y, and a rule is one small matrix on each side of it.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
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
#: A singular value of a table below this share of the largest counts as zero.
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True)
class Table:
    """The kernel `Σ values[k, i, j] · variables[k] · factors[0][i] ⊗ factors[1][j]`."""

    variables: Sequence[int]
    factors: tuple[Sequence[Factor], Sequence[Factor]]
    values: Array

    @classmethod
    def of(cls, parts: Mapping[int, Kernel]) -> "Table":
        """The sum of each variable times its kernel."""
        pairs = [pair for kernel in parts.values() for pair in kernel]
        x = sorted({f for f, _ in pairs})
        y = sorted({g for _, g in pairs})
        values = np.zeros((len(parts), len(x), len(y)))
        for k, kernel in enumerate(parts.values()):
            for (f, g), value in kernel.items():
                values[k, x.index(f), y.index(g)] = value
        return cls(list(parts), (x, y), values)

    def mapped(self, rules: Sequence[Callable[[Factor], Sum]]) -> "Table":
        """The kernel with one linear rule applied to the factors along each axis."""
        (xs, x), (ys, y) = (tabulated(map(rule, factors)) for rule, factors in zip(rules, self.factors, strict=True))
        return Table(self.variables, (xs, ys), x @ self.values @ y.T)

    def after(self, left: "Table") -> "Table":
        """The kernel of the composition `left ∘ self`, where `left` holds no variable.

        An SVD writes `left` as a short sum of products of one operator along each axis, which act one at a time.
        """
        (xs, x), (ys, y) = (_compositions(*pair) for pair in zip(left.factors, self.factors, strict=True))
        U, sizes, Vt = np.linalg.svd(left.values[0], full_matrices=False)
        values = np.zeros((len(self.variables), len(xs), len(ys)))
        for rank in np.flatnonzero(sizes > _NEGLIGIBLE * sizes.max(initial=0)):
            values += sizes[rank] * (U[:, rank] @ x) @ self.values @ (Vt[rank] @ y).T
        return Table(self.variables, (xs, ys), values)


def tabulated(sums: Iterable[Sum]) -> tuple[list[Factor], Array]:
    """The factors that occur in the sums, and a matrix `[factor, sum]` of their weights."""
    sums = list(sums)
    factors = sorted({factor for each in sums for factor, _ in each})
    position = {factor: i for i, factor in enumerate(factors)}
    matrix = np.zeros((len(factors), len(sums)))
    for k, each in enumerate(sums):
        for factor, weight in each:
            matrix[position[factor], k] += weight
    return factors, matrix


def _compositions(lefts: Sequence[Factor], rights: Sequence[Factor]) -> tuple[list[Factor], Array]:
    """The factors that occur in the compositions `left ∘ right`, and an array `[factor, left, right]` of weights."""
    factors, matrix = tabulated(kernels.composition_on(INTERVAL)(*pair) for pair in product(lefts, rights))
    return factors, matrix.reshape(len(factors), len(lefts), len(rights))


def total(tables: Sequence[Table]) -> Table:
    """The sum of kernels, whose variables and factors may differ."""
    if len(tables) == 1:
        return tables[0]
    variables = sorted({variable for table in tables for variable in table.variables})
    xs = sorted({factor for table in tables for factor in table.factors[0]})
    ys = sorted({factor for table in tables for factor in table.factors[1]})
    values = np.zeros((len(variables), len(xs), len(ys)))
    for table in tables:
        own_xs, own_ys = table.factors
        places = np.ix_(_positions(table.variables, variables), _positions(own_xs, xs), _positions(own_ys, ys))
        values[places] += table.values
    return Table(variables, (xs, ys), values)


@dataclass(frozen=True)
class Expression:
    """A PI operator that is affine in the variables. Like a `PIOperator`, it has `+`, `@` and an adjoint.

    Of two expressions that are composed, one must hold no variable.
    """

    range: Spaces
    source: Spaces
    entries: Mapping[tuple[int, int], Table]

    @classmethod
    def of(cls, parts: Mapping[int, PIOperator]) -> "Expression":
        """The sum of each variable times its operator."""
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
        parts = []
        for ((row, inner), left), ((middle, column), right) in product(self.entries.items(), other.entries.items()):
            if inner == middle:
                rules = [_same if varies else on_constants for varies in other.source[column]]
                parts.append(((row, column), right.after(left).mapped(rules)))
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
    """The self-adjoint operator with these blocks on and above its diagonal. It keeps no entry below that."""
    diagonal = [row[0].range for row in upper]
    starts = np.cumsum([0, *map(len, diagonal)]).tolist()
    entries = {}
    for i, blocks in enumerate(upper):
        for j, block in enumerate(blocks, i):
            for (row, column), table in block.entries.items():
                if starts[i] + row <= starts[j] + column:
                    entries[starts[i] + row, starts[j] + column] = table
    return Expression(sum(diagonal, ()), sum(diagonal, ()), entries)


def _positions(labels: Iterable[Hashable], among: Iterable[Hashable]) -> list[int]:
    position = {label: i for i, label in enumerate(among)}
    return [position[label] for label in labels]


def _same(factor: Factor) -> Sum:
    return ((factor, 1),)


def _collected(range: Spaces, source: Spaces, parts: Iterable[tuple[tuple[int, int], Table]]) -> Expression:
    """The expression in which each entry is the sum of the parts at its place."""
    tables = defaultdict(list)
    for at, table in parts:
        tables[at].append(table)
    return Expression(range, source, {at: total(each) for at, each in tables.items()})
