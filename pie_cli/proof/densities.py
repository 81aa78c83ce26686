"""Functionals `∫∫ g·f` whose density g is not a polynomial of low degree: their moments, and what is left."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations_with_replacement
from math import prod

import numpy as np
from scipy import linalg

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.panels import Panels, product
from pie_cli.algebra.quadrature import Rule
from pie_cli.algebra.series import Degrees, along, highest, shape_of
from pie_cli.proof.readings import measure
from pie_cli.proof.rounding import GRAM_SHARE

#: Samples that are in memory at one time.
_CHUNK = 2_000_000


@dataclass(frozen=True)
class Density:
    """A batch of functions on the domain, each added to the density of one row: a shape's pieces times polynomials."""

    rows: Array
    panels: Panels | None
    #: `[row, x, y]`: the values of the polynomials on a grid.
    sample: Callable[[Sequence[Rule]], Array]
    #: Between these cuts, they are polynomials of these degrees.
    cuts: tuple[tuple[Fraction, ...], ...]
    degrees: Degrees


def split(densities: Sequence[Density], axes: Axes, degree: Degrees) -> tuple[Array, Array, Array]:
    """The rows that occur, their series up to `degree`, and a bound on the Gram matrix of their remainders."""
    rows, groups = np.unique(np.concatenate([each.rows for each in densities])), defaultdict(list)
    for density in densities:
        groups[density.panels].append(density)
    own = {panels: np.unique(np.concatenate([each.rows for each in group])) for panels, group in groups.items()}
    series, gram, sizes = (
        np.zeros((len(rows), *shape_of(axes, degree))),
        np.zeros((len(rows),) * 2),
        np.zeros(len(rows)),
    )
    for rules in _grids(densities, axes, degree, len(rows)):
        values = {panels: np.zeros((len(at), *(len(rule.weights) for rule in rules))) for panels, at in own.items()}
        for density in densities:
            values[density.panels][np.searchsorted(own[density.panels], density.rows)] += density.sample(rules)
        for panels, each in values.items():
            moments = along(
                each * measure(panels, rules), [rule.values(n).T for rule, n in zip(rules, degree, strict=True)]
            )
            series[np.searchsorted(rows, own[panels])] += moments
        for first, second in combinations_with_replacement(values, 2):
            weights = measure(product(first, second) if first and second else first or second, rules).ravel()
            (i, f), (j, g) = (
                (np.searchsorted(rows, own[k]), values[k].reshape(len(own[k]), -1)) for k in (first, second)
            )
            block = f * weights @ g.T
            gram[np.ix_(i, j)] += block
            if first is second:
                sizes[i] += f**2 @ np.abs(weights)
            else:
                gram[np.ix_(j, i)] += block.T
    flat = series.reshape(len(rows), -1)
    return rows, series, gram - flat @ flat.T + np.diag(GRAM_SHARE * len(rows) * len(groups) * sizes)


def _grids(densities: Sequence[Density], axes: Axes, degree: Degrees, rows: int) -> Iterator[tuple[Rule, ...]]:
    """Parts of one grid, which is exact for a density times another, or times a polynomial of `degree`."""
    own = highest(*(density.degrees for density in densities))
    exact, has_shape = np.add(own, highest(own, degree)).tolist(), any(density.panels for density in densities)
    first, *others = (
        Rule.over(
            axis,
            (exact[k] + axis.power) // (1 if has_shape else 2) + 1,
            None,
            [at for d in densities for at in d.cuts[k]],
        )
        for k, axis in enumerate(axes)
    )
    step = max(1, _CHUNK // (rows * first.count * prod(len(rule.weights) for rule in others)))
    for start in range(0, len(first.cells), step):
        yield replace(first, cells=first.cells[start : start + step]), *others


def root(gram: Array) -> Array:
    """R with `R Rᵀ ⪰ gram`, with one column for each row that is not zero."""
    used = np.flatnonzero(np.diag(gram) > 0)
    scale = np.sqrt(np.diag(gram)[used])
    values, vectors = linalg.eigh(gram[np.ix_(used, used)] / np.outer(scale, scale))
    result = np.zeros((len(gram), len(used)))
    result[used] = scale[:, None] * (vectors * np.sqrt(values.clip(0) + GRAM_SHARE * len(used))) @ vectors.T
    return result


def row_basis(rows: Array) -> Array:
    """Orthonormal columns whose span holds the rows. None is left out for being nearly dependent."""
    return linalg.qr(rows[rows.any(axis=1)].T, mode="economic")[0] if rows.any() else np.zeros((rows.shape[1], 0))
