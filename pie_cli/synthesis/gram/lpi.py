"""Variables for linear PI inequalities, and the semidefinite program that an inequality becomes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, sparse

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.operator import PIOperator
from pie_cli.synthesis.gram.expression import ONE, Expression
from pie_cli.synthesis.gram.matching import Equalities
from pie_cli.synthesis.solver import LMI, Program

#: The kernels' coefficients are near 1, and a norm or a singular value below this counts as zero.
_ZERO = 1e-9
#: An entry of a constraint below this is rounding error, and is dropped to keep the constraint sparse.
_ROUNDING = 1e-13
#: This cost on the traces of the Gram matrices keeps them bounded.
_TRACE_COST = 1e-8


class OutOfReach(Exception):
    """The inequality has kernels of a higher degree than any Gram matrix gives."""


class Variables:
    """The scalar variables of an inequality, each known by its number.

    Those of a positive operator variable form a matrix that must be positive semidefinite.
    """

    def __init__(self) -> None:
        self.count = ONE + 1
        #: For each positive variable, the number of the scalar at each place of its matrix.
        self.matrices: list[Array] = []

    def scalar(self) -> int:
        """The number of a new scalar variable."""
        self.count += 1
        return self.count - 1

    def free(self, Z: Sequence[PIOperator]) -> Expression:
        """A new operator variable `M[W] Z`, with one free scalar for each operator in Z."""
        return Expression.of({self.scalar(): operator for operator in Z})

    def positive(self, Z: Sequence[PIOperator]) -> Expression:
        """A new operator variable `Z* M[P] Z` with `P ⪰ 0`, where Z has these rows."""
        numbers, parts = np.zeros((len(Z), len(Z)), int), {}
        for i, j in combinations_with_replacement(range(len(Z)), 2):
            numbers[i, j] = numbers[j, i] = number = self.scalar()
            term = Z[i].adjoint() @ Z[j]
            parts[number] = term if i == j else term + term.adjoint()
        self.matrices.append(numbers)
        return Expression.of(parts)


@dataclass(frozen=True)
class Assignment:
    """The value of each scalar variable, and the Gram matrices."""

    values: Array
    Q: Sequence[Array]


class SemidefiniteProgram:
    """The problem of minimising `sign · objective` subject to the equalities, with some variables fixed.

    The solver gets its dual, `program`, which has one unknown for each equality. The Gram matrices are the multipliers
    of that dual.
    """

    def __init__(
        self, variables: Variables, equalities: Equalities, objective: int, sign: int, fixed: Mapping[int, float]
    ) -> None:
        self._known = np.zeros(variables.count)
        self._known[[ONE, *fixed]] = 1, *fixed.values()
        in_matrices = {number for numbers in variables.matrices for number in numbers.flat}
        self._free = [k for k in range(ONE + 1, variables.count) if k not in fixed and k not in in_matrices]

        # A row of Z whose own square no Gram matrix can match could only get a weight of zero. It is left out, since
        # the problem would have no interior point with it.
        unmatched = equalities.unmatched
        must_be_zero = linalg.norm(_outside_span(unmatched, unmatched[:, self._free]), axis=0) > _ZERO
        self._matrices = []
        for numbers in variables.matrices:
            if len(kept := np.flatnonzero(~must_be_zero[np.diag(numbers)])):
                self._matrices.append(numbers[np.ix_(kept, kept)])

        # What no Gram matrix can match must cancel among the variables. That gives some further equalities.
        used = sorted({*self._free, *(number for numbers in self._matrices for number in numbers.flat)})
        if linalg.norm(_outside_span(unmatched[:, self._known != 0], unmatched[:, used])) > _ZERO:
            raise OutOfReach
        left, sizes, _ = linalg.svd(unmatched[:, used], full_matrices=False)
        extra = (left[:, sizes > _ZERO] / sizes[sizes > _ZERO]).T @ unmatched
        self._on_scalars = np.vstack([equalities.on_scalars, extra])

        self._slopes = [
            sparse.vstack([gram, sparse.csr_array((len(extra), gram.shape[1]))], format="csr")
            for gram in equalities.on_gram
        ]
        for numbers in self._matrices:
            # The matrix gets one more row and column, since a solver would take one of order 1 for a scalar.
            slopes = np.pad(self._on_scalars[:, numbers] * (1 + np.eye(len(numbers))) / 2, ((0, 0), (0, 1), (0, 1)))
            self._slopes.append(np.where(np.abs(slopes) > _ROUNDING, slopes, 0).reshape(len(slopes), -1))

        # Each free variable gives the dual an equality. An SVD keeps only the independent ones.
        left, sizes, right = linalg.svd(self._on_scalars[:, self._free], full_matrices=False)
        rank = sizes > _ZERO * sizes[0]
        cost = sign * (right[rank, self._free.index(objective)] / sizes[rank])
        lmis = [LMI(_TRACE_COST * np.eye(round(slopes.shape[1] ** 0.5)), slopes) for slopes in self._slopes]
        self.program = Program(-self._on_scalars @ self._known, lmis, left[:, rank].T, -cost)

    def assignment(self, multipliers: Sequence[Array]) -> Assignment:
        """The variables' values, from the solver's multipliers. The free ones follow by least squares."""
        values = self._known.copy()
        count = len(multipliers) - len(self._matrices)  # The Gram matrices come first.
        Q = [(matrix + matrix.T) / 2 for matrix in multipliers]
        for numbers, matrix in zip(self._matrices, Q[count:], strict=True):
            values[numbers] = matrix[:-1, :-1]
        rest = self._on_scalars @ values + sum(
            slopes @ matrix.ravel() for slopes, matrix in zip(self._slopes[:count], Q, strict=False)
        )
        values[self._free] = -linalg.lstsq(self._on_scalars[:, self._free], rest, cond=_ZERO)[0]
        return Assignment(values, Q[:count])


def _outside_span(columns: Array, span: Array) -> Array:
    """The part of each column that is orthogonal to the columns of `span`."""
    left, sizes, _ = linalg.svd(span, full_matrices=False)
    return columns - left[:, sizes > _ZERO] @ (left[:, sizes > _ZERO].T @ columns)
