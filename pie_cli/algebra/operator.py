"""Exact, matrix-valued partial integral (PI) operators between products of ℝ, L2[x], L2[y] and L2[x, y]."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import product
from typing import TypeAlias

from pie_cli.algebra import kernels
from pie_cli.algebra.kernels import LOWER, MULTIPLIER, UPPER, Kernel
from pie_cli.algebra.polynomial import RING, Poly, constant, fraction, rational
from pie_cli.algebra.spaces import REAL, Rectangle, Space

Entry: TypeAlias = Poly | Fraction | int
#: A matrix as nested rows, or as `{(row, column): entry}`.
Matrix: TypeAlias = Sequence[Sequence[Entry]] | Mapping[tuple[int, int], Entry]
Spaces: TypeAlias = tuple[Space, ...]


@dataclass(frozen=True)
class PIOperator:
    """The paper's `Π[R]`. Each column has a source space and each row a range space; zero entries are left out."""

    domain: Rectangle
    range: Spaces
    source: Spaces
    entries: Mapping[tuple[int, int], Kernel]

    def __post_init__(self) -> None:
        object.__setattr__(self, "entries", {at: kernel for at, kernel in self.entries.items() if kernel})

    @classmethod
    def from_kernels(
        cls, domain: Rectangle, range: Spaces, source: Spaces, parameters: Mapping[tuple[int, int], Matrix]
    ) -> "PIOperator":
        """The operator with these kernels. `parameters[i, j]` is the paper's `R_ij`, polynomials in x, y, θ and η."""
        entries: dict[tuple[int, int], dict] = defaultdict(dict)
        for (i, j), matrix in parameters.items():
            if not isinstance(matrix, Mapping):
                matrix = {(r, c): entry for r, row in enumerate(matrix) for c, entry in enumerate(row) if entry}
            for at, entry in matrix.items():
                for (a, c, b, d), value in (constant(entry) if isinstance(entry, Fraction | int) else entry).items():
                    entries[at][(i, a, b), (j, c, d)] = fraction(value)
        operator = cls(domain, range, source, entries)
        operator._check_spaces()
        return operator

    def kernel(self, i: int, j: int) -> list[list[Poly]]:
        """The paper's kernel `R_ij`, as a matrix of polynomials."""
        matrix = [[RING.zero for _ in self.source] for _ in self.range]
        for (row, column), kernel in self.entries.items():
            matrix[row][column] = RING(
                {
                    (f[1], g[1], f[2], g[2]): rational(value)
                    for (f, g), value in kernel.items()
                    if (f[0], g[0]) == (i, j)
                }
            )
        return matrix

    def __add__(self, other: "PIOperator") -> "PIOperator":
        if (self.domain, self.range, self.source) != (other.domain, other.range, other.source):
            raise ValueError("only operators between the same spaces can be added")
        entries = dict(self.entries)
        for at, kernel in other.entries.items():
            entries[at] = kernels.collect([*entries[at].items(), *kernel.items()]) if at in entries else kernel
        return PIOperator(self.domain, self.range, self.source, entries)

    def __rmul__(self, scalar: Fraction | int) -> "PIOperator":
        factor = Fraction(scalar)
        return self._mapped(lambda kernel: kernels.collect((at, factor * value) for at, value in kernel.items()))

    def __neg__(self) -> "PIOperator":
        return -1 * self

    def __sub__(self, other: "PIOperator") -> "PIOperator":
        return self + -other

    def __matmul__(self, other: "PIOperator") -> "PIOperator":
        if (self.domain, self.source) != (other.domain, other.range):
            raise ValueError("the source of the left operator must be the range of the right one")
        rows = defaultdict(list)
        for (middle, column), right in other.entries.items():
            rows[middle].append((column, right))
        terms: dict[tuple[int, int], list] = defaultdict(list)
        for (row, middle), left in self.entries.items():
            for column, right in rows[middle]:
                terms[row, column].extend(kernels.compose(left, right, self.domain).items())
        entries = {at: kernels.collect(parts) for at, parts in terms.items()}
        for (row, column), axis in product(entries, (0, 1)):
            if not other.source[column][axis]:
                rule = partial(kernels.on_constants, interval=self.domain[axis])
                entries[row, column] = kernels.along(entries[row, column], axis, rule)
        return PIOperator(self.domain, self.range, other.source, entries)

    def adjoint(self) -> "PIOperator":
        entries = {}
        for (row, column), kernel in self.entries.items():
            for axis in (0, 1):
                rule = partial(kernels.adjoint, in_source=self.source[column][axis], in_range=self.range[row][axis])
                kernel = kernels.along(kernel, axis, rule)
            entries[column, row] = kernel
        return PIOperator(self.domain, self.source, self.range, entries)

    def apply(self, polynomials: Sequence[Entry]) -> list[Poly]:
        """The operator applied to a vector of polynomials, which has one entry for each column."""
        argument = multiplier(self.domain, self.source, (REAL,), [[poly] for poly in polynomials])
        return [row[0] for row in (self @ argument).kernel(0, 0)]

    def derivative(self, x_order: int, y_order: int) -> "PIOperator":
        """The operator `∂xⁱ ∂yʲ` composed with this one, by the paper's derivative lemma."""
        result = self
        for axis in [0] * x_order + [1] * y_order:
            result = result._pointwise(axis, kernels.derivative, "derivative")
        return result

    def trace(self, axis: int, end: int) -> "PIOperator":
        """This operator's value at the low (0) or high (1) end of x (0) or y (1), by the paper's Dirac proposition."""
        result = self._pointwise(axis, partial(kernels.trace, interval=self.domain[axis], end=end), "trace")
        return PIOperator(self.domain, tuple(without(space, axis) for space in self.range), self.source, result.entries)

    def on(self, domain: Rectangle) -> "PIOperator":
        """The same operator after the change of variables that stretches its rectangle onto `domain`."""
        result = self
        for axis, ((lo, hi), (new_lo, new_hi)) in enumerate(zip(self.domain, domain, strict=True)):
            scale = Fraction(hi - lo) / (new_hi - new_lo)
            rule = partial(kernels.substituted, offset=lo - scale * new_lo, scale=scale)
            result = result._mapped(partial(kernels.along, axis=axis, rule=rule))
        return PIOperator(domain, self.range, self.source, result.entries)

    def row(self, index: int) -> "PIOperator":
        entries = {(0, column): kernel for (row, column), kernel in self.entries.items() if row == index}
        return PIOperator(self.domain, (self.range[index],), self.source, entries)

    def _pointwise(self, axis: int, rule: Callable[[kernels.Factor], kernels.Sum], what: str) -> "PIOperator":
        """The operator after a derivative's or a trace's rule. A multiplier on a function allows neither."""
        for (_, column), kernel in self.entries.items():
            if self.source[column][axis] and any(factors[axis][0] == MULTIPLIER for factors in kernel):
                raise ValueError(f"a multiplier on L2[{'xy'[axis]}] has no {what} that is a PI operator")
        return self._mapped(lambda kernel: kernels.along(kernel, axis, rule))

    def _mapped(self, change: Callable[[Kernel], Kernel]) -> "PIOperator":
        return PIOperator(self.domain, self.range, self.source, {at: change(k) for at, k in self.entries.items()})

    def _check_spaces(self) -> None:
        """Raise `ValueError` if a kernel does not map its column's source space into its row's range space."""
        for ((row, column), kernel), axis in product(self.entries.items(), (0, 1)):
            in_range, in_source = self.range[row][axis], self.source[column][axis]
            for factors, value in kernel.items():
                kind, a, b = factors[axis]
                other_half = (*factors[:axis], (LOWER + UPPER - kind, a, b), *factors[axis + 1 :])
                if kind == MULTIPLIER:
                    fits = not b and (in_range or not (a or in_source))
                else:
                    fits = in_source and (in_range or (not a and kernel.get(other_half) == value))  # type: ignore[arg-type]
                if not fits:
                    raise ValueError(f"the kernel in row {row}, column {column} does not map between its spaces")


def without(space: Space, axis: int) -> Space:
    """The space of signals that do not depend on this axis, but are otherwise those of `space`."""
    return Space(space.x and axis != 0, space.y and axis != 1)


def multiplier(domain: Rectangle, range: Spaces, source: Spaces, matrix: Matrix) -> PIOperator:
    """The operator that multiplies by a matrix N of polynomials: the paper's `M[N]`."""
    return PIOperator.from_kernels(domain, range, source, {(0, 0): matrix})


def identity(domain: Rectangle, spaces: Spaces) -> PIOperator:
    return multiplier(domain, spaces, spaces, {(i, i): 1 for i in range(len(spaces))})


def stack(operators: Sequence[PIOperator]) -> PIOperator:
    """The block column of these operators, which must have the same source."""
    spaces: list[Space] = []
    entries: dict[tuple[int, int], Kernel] = {}
    for operator in operators:
        if (operator.domain, operator.source) != (operators[0].domain, operators[0].source):
            raise ValueError("stacked operators need the same source")
        entries |= {(len(spaces) + row, column): kernel for (row, column), kernel in operator.entries.items()}
        spaces += operator.range
    return PIOperator(operators[0].domain, tuple(spaces), operators[0].source, entries)


def beside(operators: Sequence[PIOperator]) -> PIOperator:
    """The block row of these operators, which must have the same range."""
    return stack([operator.adjoint() for operator in operators]).adjoint()
