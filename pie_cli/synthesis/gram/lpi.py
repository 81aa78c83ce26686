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

#: Of a kernel's coefficients, which are near 1.
_ZERO = 1e-9
#: A cost on the Gram matrices' traces, which keeps them bounded.
_TRACE_COST = 1e-8


class OutOfReach(Exception):
    """The inequality has kernels of a higher degree than any Gram matrix gives."""


class Variables:
    """Numbered scalars. Those of a positive operator variable form a matrix that must be positive semidefinite."""

    def __init__(self) -> None:
        self.count = ONE + 1
        #: For each positive variable, the number of the scalar at each place of its matrix.
        self.matrices: list[Array] = []

    def scalar(self) -> int:
        self.count += 1
        return self.count - 1

    def free(self, Z: Sequence[PIOperator]) -> Expression:
        """`M[W] Z`."""
        return Expression.of({self.scalar(): operator for operator in Z})

    def positive(self, Z: Sequence[PIOperator]) -> Expression:
        """`Z* M[P] Z` with `P ⪰ 0`, where Z has these rows."""
        numbers, parts = np.zeros((len(Z), len(Z)), int), {}
        for i, j in combinations_with_replacement(range(len(Z)), 2):
            numbers[i, j] = numbers[j, i] = number = self.scalar()
            term = Z[i].adjoint() @ Z[j]
            parts[number] = term if i == j else term + term.adjoint()
        self.matrices.append(numbers)
        return Expression.of(parts)


@dataclass(frozen=True)
class Assignment:
    values: Array
    Q: Sequence[Array]


class SemidefiniteProgram:
    """Minimise `sign · objective` subject to the equalities, with some variables fixed.

    The solver gets its dual, which has one unknown for each equality; the Gram matrices are that dual's multipliers.
    """

    def __init__(
        self, variables: Variables, equalities: Equalities, objective: int, sign: int, fixed: Mapping[int, float]
    ) -> None:
        self._known = np.zeros(variables.count)
        self._known[[ONE, *fixed]] = 1, *fixed.values()
        in_matrices = {number for numbers in variables.matrices for number in numbers.flat}
        self._free = [k for k in range(ONE + 1, variables.count) if k not in fixed and k not in in_matrices]

        # A row of Z whose own square is out of reach could only get a weight of zero, and leave no interior.
        beyond = equalities.beyond
        stranded = linalg.norm(_apart(beyond, beyond[:, self._free]), axis=0) > _ZERO
        kept = [np.flatnonzero(~stranded[np.diag(numbers)]) for numbers in variables.matrices]
        self._matrices = [
            numbers[np.ix_(own, own)] for numbers, own in zip(variables.matrices, kept, strict=True) if len(own)
        ]
        used = sorted({*self._free, *(number for numbers in self._matrices for number in numbers.flat)})
        if linalg.norm(_apart(beyond[:, self._known != 0], beyond[:, used])) > _ZERO:
            raise OutOfReach
        left, sizes, _ = linalg.svd(beyond[:, used], full_matrices=False)
        extra = (left[:, sizes > _ZERO] / sizes[sizes > _ZERO]).T @ beyond
        self._small = np.vstack([equalities.small, extra])

        self._slopes = [
            sparse.vstack([gram, sparse.csr_array((len(extra), gram.shape[1]))], format="csr")
            for gram in equalities.gram
        ]
        for numbers in self._matrices:  # Padded, since a matrix of order 1 would be taken for a scalar.
            slopes = np.pad(self._small[:, numbers] * (1 + np.eye(len(numbers))) / 2, ((0, 0), (0, 1), (0, 1)))
            self._slopes.append(np.where(np.abs(slopes) > 1e-13, slopes, 0).reshape(len(slopes), -1))
        # Free variables that do the same to every kernel count once.
        left, sizes, right = linalg.svd(self._small[:, self._free], full_matrices=False)
        rank = sizes > _ZERO * sizes[0]
        cost = sign * (right[rank, self._free.index(objective)] / sizes[rank])
        lmis = [LMI(_TRACE_COST * np.eye(round(slopes.shape[1] ** 0.5)), slopes) for slopes in self._slopes]
        self.program = Program(-self._small @ self._known, lmis, left[:, rank].T, -cost)

    def assignment(self, multipliers: Sequence[Array]) -> Assignment:
        values, count = self._known.copy(), len(multipliers) - len(self._matrices)
        Q = [(matrix + matrix.T) / 2 for matrix in multipliers]
        for numbers, matrix in zip(self._matrices, Q[count:], strict=True):
            values[numbers] = matrix[:-1, :-1]
        rest = self._small @ values + sum(
            slopes @ matrix.ravel() for slopes, matrix in zip(self._slopes[:count], Q, strict=False)
        )
        values[self._free] = -linalg.lstsq(self._small[:, self._free], rest, cond=_ZERO)[0]
        return Assignment(values, Q[:count])


def _apart(columns: Array, span: Array) -> Array:
    """What is left of the columns outside a span."""
    left, sizes, _ = linalg.svd(span, full_matrices=False)
    return columns - left[:, sizes > _ZERO] @ (left[:, sizes > _ZERO].T @ columns)
