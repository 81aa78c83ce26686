"""Linear maps between series, kept as integrals on a grid. At high degrees their matrices would not fit in memory."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import along

#: The number of samples that are held in memory at one time.
_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Integral:
    """A matrix whose entries are the sums `Σ weight · test · trial` over the points of a grid.

    It has a row for each test function and a column for each trial function.
    """

    weights: Array
    #: The functions' values `[point, coefficient]`, one array for each axis.
    tests: tuple[Array, ...]
    trials: tuple[Array, ...]

    @property
    def T(self) -> "Integral":
        return Integral(self.weights, self.trials, self.tests)

    def matrix(self) -> Array:
        block = self.weights
        for tests, trials in zip(self.tests, self.trials, strict=True):
            block = np.tensordot(block, tests[:, :, None] * trials[:, None, :], (0, 0))
        block = block.transpose(*np.arange(block.ndim).reshape(-1, 2).T.ravel())  # The tests' indices, then the trials'
        return block.reshape(prod(block.shape[: len(self.tests)]), -1)

    def applied(self, rows: Array) -> Array:
        """The map applied to each row of `rows`, which holds one flattened series. The matrix is never formed."""
        shape = [each.shape[1] for each in self.trials]
        tests = [each.T for each in self.tests]
        result = np.zeros((len(rows), prod(map(len, tests))))
        used = np.flatnonzero(rows.any(axis=1))
        step = max(1, _AT_ONCE // self.weights.size)
        for at in np.split(used, range(step, len(used), step)) if len(used) else ():
            result[at] = along(along(rows[at].reshape(-1, *shape), self.trials) * self.weights, tests).reshape(
                len(at), -1
            )
        return result


@dataclass(frozen=True)
class Operator:
    """A block matrix of `Integral`s, between vectors that hold several series. `@` works from either side."""

    rows: Sequence[slice]
    columns: Sequence[slice]
    #: Each integral, after the indices of its block row and its block column.
    integrals: Sequence[tuple[int, int, Integral]]

    __array_ufunc__ = None  # This makes NumPy leave `array @ operator` to `__rmatmul__`.

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows[-1].stop if self.rows else 0, self.columns[-1].stop if self.columns else 0

    @property
    def T(self) -> "Operator":
        return Operator(self.columns, self.rows, [(j, i, each.T) for i, j, each in self.integrals])

    def matrix(self) -> Array:
        result = np.zeros(self.shape)
        for rows, columns, integral in self._placed():
            result[rows, columns] += integral.matrix()
        return result

    def __matmul__(self, matrix: Array) -> Array:
        result = np.zeros((matrix.shape[1], self.shape[0]))
        for rows, columns, integral in self._placed():
            if min(rows.stop - rows.start, columns.stop - columns.start) == 1:
                result[:, rows] += matrix[columns].T @ integral.matrix().T
            else:
                result[:, rows] += integral.applied(matrix[columns].T)
        return result.T

    def __rmatmul__(self, matrix: Array) -> Array:
        return (self.T @ matrix.T).T

    def _placed(self) -> Iterator[tuple[slice, slice, Integral]]:
        return ((self.rows[i], self.columns[j], integral) for i, j, integral in self.integrals)
