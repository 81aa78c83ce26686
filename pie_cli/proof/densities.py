"""Functionals `∫∫ g·f` whose density g is not a polynomial of low degree: their moments, and what is left."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import linalg

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import along, outer

#: Samples that are in memory at one time.
_CHUNK = 2_000_000


@dataclass(frozen=True)
class Density:
    """A batch of functions on the domain, each added to the density of one row."""

    rows: Array
    #: `[row, x, y]`: the values on a grid.
    sample: Callable[[Sequence[Array]], Array]
    #: Between these cuts, they are polynomials of this degree.
    cuts: tuple[tuple[float, ...], ...]
    degree: int


def split(densities: Sequence[Density], axes: Axes, degree: int) -> tuple[Array, Array, Array]:
    """The rows that occur, their series up to `degree`, and the Gram matrix of their remainders."""
    rows = np.unique(np.concatenate([density.rows for density in densities]))
    exactness = 2 * max(degree, *(density.degree for density in densities))
    rules = [
        axis.quadrature(exactness, [cut for each in densities for cut in each.cuts[k]]) for k, axis in enumerate(axes)
    ]
    grid = [(at, np.sqrt(weights), axis.values(at, degree)) for axis, (at, weights) in zip(axes, rules, strict=True)]
    sizes = [len(at) for at, _ in rules]

    def chunks() -> Iterator[tuple[Array, list[Array]]]:
        """The densities and the polynomials on a part of the grid, each times the roots of the weights."""
        for chunk in np.array_split(np.arange(sizes[0]), min(sizes[0], 1 + len(rows) * prod(sizes) // _CHUNK)):
            points, roots, polynomials = zip([each[chunk] for each in grid[0]], *grid[1:], strict=True)
            total = np.zeros((len(rows), *map(len, points)))
            for density in densities:
                total[np.searchsorted(rows, density.rows)] += density.sample(points)
            yield total * outer(roots), [each * root[:, None] for each, root in zip(polynomials, roots, strict=True)]

    series = np.sum([along(values, [each.T for each in polynomials]) for values, polynomials in chunks()], axis=0)
    gram = np.zeros((len(rows), len(rows)))
    for values, polynomials in chunks():
        rest = (values - along(series, polynomials)).reshape(len(rows), -1)
        gram += rest @ rest.T
    return rows, series, gram


def root(gram: Array) -> Array:
    """R with `R Rᵀ ⪰ gram`, with one column for each row that is not zero."""
    used = np.flatnonzero(np.diag(gram) > 0)
    scale = np.sqrt(np.diag(gram)[used])
    result = np.zeros((len(gram), len(used)))
    unit = gram[np.ix_(used, used)] / np.outer(scale, scale)
    result[used] = scale[:, None] * np.linalg.cholesky(unit + 1e-10 * np.eye(len(used)))
    return result


def row_basis(rows: Array, apart_from: Array | None = None) -> Array:
    """Orthonormal columns that span the rows up to rounding. Rounding itself adds none, so a recheck finds the same."""
    norms = np.linalg.norm(rows, axis=1)
    rows = rows[norms > 0] / norms[norms > 0, None]
    if apart_from is not None:
        rows = rows - rows @ apart_from @ apart_from.T
    left, sizes, _ = linalg.svd(rows.T, full_matrices=False, lapack_driver="gesvd")
    return left[:, sizes > 1e-11]
