"""Functionals `⟨density, h⟩` whose density is no polynomial of low degree: its moments, and what is left of it.

Lemmas 14 and 18 of method.md use this.
"""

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
from pie_cli.algebra.series import Degrees, along, highest, is_held, shape_of
from pie_cli.proof.readings import measure
from pie_cli.rounding import GRAM_SHARE

#: At most about this many samples are in memory at one time.
_SAMPLES_IN_MEMORY = 2_000_000


@dataclass(frozen=True)
class Density:
    """A batch of functions on the domain, each of which is added to the density of one functional."""

    #: The indices of the functionals that they belong to.
    rows: Array
    #: A factor that they share, if their term's weight is a shape or differs by tile.
    panels: Panels | None
    #: It gives `[row, x, y]`: the values of the other factors, which are polynomials, on a grid.
    sample: Callable[[Sequence[Rule]], Array]
    #: Between these cuts, they are polynomials of these degrees.
    cuts: tuple[tuple[Fraction, ...], ...]
    degrees: Degrees


def expand(
    densities: Sequence[Density], axes: Axes, degree: Degrees, tile_weights: Array | None = None
) -> tuple[Array, Array, Array]:
    """Add up each row's densities, and split the sum into its series up to `degree` and a remainder.

    Returns the indices of the rows that occur, their series, and an upper bound on the Gram matrix of their remainders.
    Each tile's series ends at its own degrees. In the Gram matrix, each tile counts by its positive weight.
    """
    tile_weights = np.ones(shape_of(axes, 0)) if tile_weights is None else tile_weights
    rows = _rows_of(densities)
    groups: dict[Panels | None, list[Density]] = defaultdict(list)
    for density in densities:
        groups[density.panels].append(density)
    group_rows = {panels: _rows_of(group) for panels, group in groups.items()}
    positions = {panels: np.searchsorted(rows, own) for panels, own in group_rows.items()}

    series = np.zeros((len(rows), *shape_of(axes, degree)))
    gram = np.zeros((len(rows), len(rows)))
    sizes = np.zeros(len(rows))  # The squared norms of each row's parts, before any cancel
    for rules in _grids(densities, axes, degree, len(rows)):
        polynomials = [rule.values(n).T for rule, n in zip(rules, degree, strict=True)]
        samples = {}
        on_grid = tile_weights[np.ix_(*(rule.pieces for rule in rules))]
        for panels, group in groups.items():
            values = np.zeros((len(group_rows[panels]), *(len(rule.weights) for rule in rules)))
            for density in group:
                values[np.searchsorted(group_rows[panels], density.rows)] += density.sample(rules)
            series[positions[panels]] += along(values * measure(panels, rules), polynomials)
            samples[panels] = values.reshape(len(values), -1)
        for first, second in combinations_with_replacement(groups, 2):
            weights = measure(product(first, second) if first and second else first or second, rules)
            weights = (weights * on_grid).ravel()
            block = samples[first] * weights @ samples[second].T
            gram[np.ix_(positions[first], positions[second])] += block
            if first is second:
                sizes[positions[first]] += samples[first] ** 2 @ np.abs(weights)
            else:
                gram[np.ix_(positions[second], positions[first])] += block.T
    # By Parseval's identity, the remainders' Gram matrix is that of the whole functions less that of their series.
    series *= is_held(axes, degree)
    flat = (series * np.sqrt(np.tile(tile_weights, [n + 1 for n in degree]))).reshape(len(rows), -1)
    return rows, series, gram - flat @ flat.T + np.diag(GRAM_SHARE * len(rows) * len(groups) * sizes)


def _rows_of(densities: Sequence[Density]) -> Array:
    return np.unique(np.concatenate([density.rows for density in densities]))


def _grids(densities: Sequence[Density], axes: Axes, degree: Degrees, rows: int) -> Iterator[tuple[Rule, ...]]:
    """The parts of one quadrature grid, which is exact for a density times another or times a series of `degree`."""
    of_densities = highest(*(density.degrees for density in densities))
    of_products = np.add(of_densities, highest(of_densities, degree)).tolist()
    # Gauss's rule needs one point for two degrees. Weights that are fitted to panels need one for each.
    degrees_per_point = 1 if any(density.panels for density in densities) else 2
    rules = []
    for k, axis in enumerate(axes):
        cuts = [at for density in densities for at in density.cuts[k]]
        rules.append(Rule.over(axis, (of_products[k] + axis.power) // degrees_per_point + 1, None, cuts))
    first, *others = rules
    step = max(1, _SAMPLES_IN_MEMORY // (rows * first.count * prod(len(rule.weights) for rule in others)))
    for start in range(0, len(first.cells), step):
        yield replace(first, cells=first.cells[start : start + step]), *others


def root(gram: Array) -> Array:
    """A matrix whose product with its transpose is at least `gram`. It has a column for each row that is not zero."""
    used = np.flatnonzero(np.diag(gram) > 0)
    scale = np.sqrt(np.diag(gram)[used])
    values, vectors = linalg.eigh(gram[np.ix_(used, used)] / np.outer(scale, scale))
    result = np.zeros((len(gram), len(used)))
    result[used] = scale[:, None] * (vectors * np.sqrt(values.clip(0) + GRAM_SHARE * len(used))) @ vectors.T
    return result


def row_basis(rows: Array) -> Array:
    """Orthonormal columns whose span holds the rows. None is left out for being nearly dependent."""
    return linalg.qr(rows[rows.any(axis=1)].T, mode="economic")[0] if rows.any() else np.zeros((rows.shape[1], 0))
