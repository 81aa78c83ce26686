"""The fields' equations `M ẋ = A x` at high degrees. In banded bases the matrices are sparse, and quick to factor."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial, reduce
from math import prod
from typing import Any

import numpy as np
from scipy import linalg, sparse

from pie_cli.algebra.integrals import Integral, Operator
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees, along
from pie_cli.model.pde import PDE
from pie_cli.numerics.bases import STIFFEST, axis_bases
from pie_cli.numerics.operators import dynamics_operator
from pie_cli.proof.readings import capacity_operator

#: An entry below this share of the sizes of its terms is taken to be rounding error.
_ZERO = 1e-10
#: An entry is also taken to be rounding error below this share of the diagonal entries in its row and its column.
_ROUNDING = 2e-14
#: If more than this share of the entries are nonzero, a dense factorisation is quicker than a sparse one.
_DENSE = 0.12
#: The sparse factorisation keeps to the diagonal unless the entry there is below this share of its column's largest.
_PIVOT_THRESHOLD = 0.001
#: One axis's factor is cut off more finely than the whole matrix, since several such factors add up.
_ZERO_IN_FACTOR = 1e-2 * _ZERO
#: This is added to a divisor that may be zero.
_TINY = 1e-300


class Pencil:
    """The sparse matrices M and A of the fields' equations `M ẋ = A x`, where x holds coordinates in banded bases."""

    def __init__(self, pde: PDE, degrees: Degrees, stiffest: float = STIFFEST) -> None:
        self._bases = axis_bases(pde, degrees, is_banded=True, stiffest=stiffest)
        self.M = self._sparse(capacity_operator(pde, degrees))
        self.A = self._sparse(dynamics_operator(pde, "states", degrees))

    @property
    def fastest_rate(self) -> float:
        """An estimate of the rate at which the fastest mode decays."""
        return float(np.abs(self.A.diagonal() / self.M.diagonal()).max())

    def loads(self, columns: Array) -> Array:
        """Linear functionals on the fields' coefficients, one in each column, rewritten as functionals on x."""
        parts = np.split(columns, len(self._bases))
        return np.vstack([_changed(part, [b.T for b in own]) for part, own in zip(parts, self._bases, strict=True)])

    def series(self, x: Array) -> list[Array]:
        """For each state, a column of coefficients for each column of x."""
        stops = np.cumsum([prod(basis.shape[1] for basis in own) for own in self._bases])
        return [*map(_changed, np.split(x, stops[:-1]), self._bases)]

    def resolvent(self, shift: float) -> Callable[[Array, bool], Array]:
        """A function `solve(loads, is_adjoint)` that applies `(shift M − A)⁻¹`, or its transpose if `is_adjoint`."""
        matrix = sparse.csc_array(shift * self.M - self.A)
        scale = (abs(shift) * self.M.diagonal() + np.abs(self.A.diagonal()))[:, None] ** -0.5
        matrix = sparse.csc_array(matrix * scale * scale.T)
        if matrix.nnz > _DENSE * prod(matrix.shape):
            solve = partial(linalg.lu_solve, linalg.lu_factor(matrix.toarray(), overwrite_a=True), check_finite=False)
            return lambda loads, is_adjoint: scale * solve(scale * loads, int(is_adjoint))
        from scipy.sparse.linalg import splu

        try:
            lu = splu(
                matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=_PIVOT_THRESHOLD, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise linalg.LinAlgError(str(error)) from None
        return lambda loads, is_adjoint: scale * lu.solve(scale * loads, "T" if is_adjoint else "N")

    def _sparse(self, operator: Operator) -> Any:
        """The operator's sparse matrix in the banded bases, without the entries that are only rounding error."""
        sizes = [prod(basis.shape[1] for basis in own) for own in self._bases]
        starts, parts = np.cumsum([0, *sizes]), []
        for i, j, integral in operator.integrals:
            if i < len(sizes):  # The lumped states' rows are left out.
                tests = tuple(map(np.matmul, integral.tests, self._bases[i]))
                trials = tuple(map(np.matmul, integral.trials, self._bases[j]))
                block = sparse.coo_array(_kronecker(replace(integral, tests=tests, trials=trials)))
                parts.append((block.data, block.row + starts[i], block.col + starts[j]))
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        total, size = (sparse.csr_array((each, (rows, columns)), (starts[-1],) * 2) for each in (values, abs(values)))
        total.data[np.abs(total.data) <= _ZERO * size.data] = 0  # An edge's flux cancels whole rows.
        return _without_rounding(total, np.repeat(np.arange(len(sizes)), sizes))


@lru_cache(maxsize=1)
def sparse_dynamics(pde: PDE, degrees: Degrees) -> Any:
    """The matrix of `dynamics_operator` on the fields."""
    return sparse_matrix(dynamics_operator(pde, "states", degrees))


def sparse_matrix(operator: Operator) -> Any:
    """The operator's own matrix. On many small pieces, it is far quicker to apply than the integrals are."""
    total = sparse.csr_array(operator.shape)
    for i, j, integral in operator.integrals:
        block = sparse.coo_array(_kronecker(integral))
        places = block.row + operator.rows[i].start, block.col + operator.columns[j].start
        total += sparse.csr_array((block.data, places), operator.shape)
    return total


def _without_rounding(matrix: Any, states: Array) -> Any:
    """The matrix without off-diagonal rounding errors, such as the value on a cut of a polynomial that is 0 there.

    Such entries would fill in the factors. `states` gives each row's state, as two states need not share a unit.
    """
    entries, roots = sparse.coo_array(matrix), np.sqrt(np.abs(matrix.diagonal()))
    rows, columns = entries.row, entries.col
    least = np.where(states[rows] == states[columns], _ROUNDING * roots[rows] * roots[columns], 0)
    kept = np.abs(entries.data) > least
    return sparse.csr_array((entries.data[kept], (rows[kept], columns[kept])), matrix.shape)


def _changed(columns: Array, matrices: Sequence[Array]) -> Array:
    """The columns, each a flattened series, with one matrix applied along each axis."""
    count = columns.shape[1]
    series = along(columns.T.reshape(count, *(matrix.shape[1] for matrix in matrices)), matrices)
    return series.reshape(count, prod(map(len, matrices))).T


def _kronecker(integral: Integral) -> Any:
    """The integral's matrix, as a sum of Kronecker products of one factor for each axis.

    A polynomial weight makes the factors banded. If the sum would not be sparse, the dense matrix is returned.
    """
    weights = integral.weights
    if weights.ndim == 1:
        return _factor(weights, integral.tests[0], integral.trials[0], 1)
    # Weights on tiles may differ by many orders, and the small ones must keep their digits.
    of_rows = np.abs(weights).max(1, keepdims=True) + _TINY
    of_columns = np.abs(weights / of_rows).max(0) + _TINY
    left, sizes, right = linalg.svd(weights / of_rows / of_columns, full_matrices=False)
    total, count = 0, 0
    for k in np.flatnonzero(sizes > _ZERO * sizes[0]):
        lines = sizes[k] * left[:, k] * of_rows[:, 0], right[k] * of_columns
        factors = [*map(partial(_factor, share=sizes[k] / sizes[0]), lines, integral.tests, integral.trials)]
        if (count := count + prod(each.nnz for each in factors)) > prod(prod(each.shape) for each in factors):
            return integral.matrix()
        total = total + reduce(partial(sparse.kron, format="csr"), factors)
    return total if count else sparse.coo_array((1, 1))


def _factor(weights: Array, tests: Array, trials: Array, share: float) -> sparse.csr_array:
    """One axis's factor of a Kronecker product, without its negligible entries.

    `share` is the size of that product relative to the largest in the sum.
    """
    matrix = tests.T * weights @ trials
    size = np.sqrt(np.outer(*(np.abs(weights) @ each**2 for each in (tests, trials))))
    return sparse.csr_array(np.where(share * np.abs(matrix) > _ZERO_IN_FACTOR * size, matrix, 0))
