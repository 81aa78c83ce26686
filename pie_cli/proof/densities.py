"""Functionals `∫∫ g·f` whose density g is not a polynomial of low degree: their moments, and what is left."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array, axes_of
from pie_cli.algebra.spaces import Rectangle

#: Samples that are in memory at one time.
_CHUNK = 2_000_000


@dataclass(frozen=True)
class Density:
    """A batch of functions on the rectangle, each added to the density of one row."""

    rows: Array
    #: `[row, x, y]`: the values on a grid.
    sample: Callable[[Array, Array], Array]
    #: Between these cuts, they are polynomials of this degree.
    cuts: tuple[tuple[float, ...], tuple[float, ...]]
    degree: int


def split(densities: Sequence[Density], domain: Rectangle, degree: int) -> tuple[Array, Array, Array]:
    """The rows that occur, their series up to `degree`, and the Gram matrix of their remainders."""
    rows, axes = np.unique(np.concatenate([density.rows for density in densities])), axes_of(domain)
    exactness = 2 * max(degree, *(density.degree for density in densities))
    (x, x_weights), (y, y_weights) = (
        axis.quadrature(exactness, [cut for density in densities for cut in density.cuts[k]])
        for k, axis in enumerate(axes)
    )
    px, py = axes[0].values(x, degree), axes[1].values(y, degree)
    chunks = np.array_split(np.arange(len(x)), min(len(x), 1 + len(rows) * len(x) * len(y) // _CHUNK))

    def values(chunk: Array) -> Array:
        total = np.zeros((len(rows), len(chunk), len(y)))
        for density in densities:
            total[np.searchsorted(rows, density.rows)] += density.sample(x[chunk], y)
        return total

    series = sum((px[chunk].T * x_weights[chunk]) @ values(chunk) @ (py * y_weights[:, None]) for chunk in chunks)
    gram = np.zeros((len(rows), len(rows)))
    for chunk in chunks:
        rest = (values(chunk) - px[chunk] @ series @ py.T) * np.sqrt(np.outer(x_weights[chunk], y_weights))
        gram += np.tensordot(rest, rest, ((1, 2), (1, 2)))
    return rows, np.asarray(series), gram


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
