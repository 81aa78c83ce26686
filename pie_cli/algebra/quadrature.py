"""Gauss rules on cells with exact ends. Positions are moved and scaled before they are rounded."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre as leg

from pie_cli.algebra.axis import Axis
from pie_cli.algebra.legendre import Array, gauss
from pie_cli.algebra.panels import Panels, analysis, nodes_within, restriction
from pie_cli.algebra.series import outer
from pie_cli.algebra.spaces import Interval
from pie_cli.rounding import NEGLIGIBLE_SHARE


@dataclass(frozen=True)
class Rule:
    """A Gauss rule along one axis, with `count` points on each cell.

    No cell spans a joint of the axis. A cell of no length stands for the value at a point.
    """

    axis: Axis
    cells: tuple[Interval, ...]
    count: int

    @classmethod
    def over(cls, axis: Axis, count: int, span: Interval | None = None, cuts: Iterable[Fraction] = ()) -> "Rule":
        """The rule for a span, by default the whole axis, with cells that end at the joints and at `cuts`."""
        lo, hi = span or axis.interval
        return cls(
            axis, tuple(pairwise(sorted({lo, hi, *(at for at in (*cuts, *axis.joints) if lo < at < hi)}))), count
        )

    @classmethod
    def at(cls, axis: Axis, position: Fraction) -> "Rule":
        """The rule that takes the value at one position."""
        return cls(axis, ((position, position),), 1)

    @property
    def is_point(self) -> bool:
        return self.cells[0][0] == self.cells[0][1]

    def within(self, interval: Interval) -> Array:
        """The rule's points, on the scale on which `interval` is [−1, 1]."""
        return np.concatenate([nodes_within(cell, interval, self.count) for cell in self.cells])

    def inside(self, span: Interval) -> Array:
        """An indicator for each point: 1 if its cell lies in the span, and otherwise 0."""
        return np.repeat([float(span[0] <= lo and hi <= span[1]) for lo, hi in self.cells], self.count)

    @property
    def pieces(self) -> Array:
        """For each point, the number of the piece that holds it. A point on a cut belongs to the piece below."""
        return np.repeat([max(bisect_left(self.axis.joints, hi) - 1, 0) for _, hi in self.cells], self.count)

    @cached_property
    def radii(self) -> Array:
        """The positions of the rule's points along the axis, whether or not that is a radius."""
        return np.concatenate([float(lo) + float(hi - lo) * (gauss(self.count)[0] + 1) / 2 for lo, hi in self.cells])

    @property
    def density(self) -> Array:
        return np.ones(1) if self.is_point else self.axis.pieces[0].density(self.radii)

    @cached_property
    def weights(self) -> Array:
        """The weights under the axis's measure. They are exact for polynomials up to degree `2 count − 1 − power`."""
        halves = [0.5 if self.is_point else float(hi - lo) / 2 for lo, hi in self.cells]
        return np.outer(halves, gauss(self.count)[1]).ravel() * self.density

    def values(self, degree: int, order: int = 0) -> Array:
        """A derivative of the axis's orthonormal polynomials at the rule's points, as `[point, coefficient]`."""
        return _values(self, degree) @ self.axis.derivative(degree, order) if order else _values(self, degree)

    def legendre(self, degree: int) -> Array:
        """The values `[point, i]` of the whole axis's orthonormal Legendre polynomials, which ignore its measure."""
        return _legendre(self, degree)


@lru_cache(maxsize=256)
def _legendre(rule: Rule, degree: int) -> Array:
    return leg.legvander(rule.within(rule.axis.interval), degree) * rule.axis.legendre.norms(degree)


@lru_cache(maxsize=256)
def _values(rule: Rule, degree: int) -> Array:
    pieces = rule.axis.pieces
    values = np.zeros((len(rule.cells), rule.count, degree + 1, len(pieces)))
    for own, cell, k in zip(values, rule.cells, rule.pieces[:: rule.count], strict=True):
        own[:, :, k] = pieces[k].values(nodes_within(cell, pieces[k].interval, rule.count), degree)
    return values.reshape(len(rule.cells) * rule.count, -1)


@lru_cache(maxsize=64)
def weights_for(panels: Panels, rules: tuple[Rule, ...]) -> Array:
    """Weights on the rules' grid that give the integral of the panels' function times any polynomial on each cell.

    They are its integrals against the Lagrange polynomials, so they are exact up to degree `count − 1 − power`,
    however narrow a panel is. The function must be constant along an axis whose rule is a point.
    """
    lagrange, indices = [], []
    for k, rule in enumerate(rules):
        intervals: dict[Interval, int] = {}
        indices.append(np.array([intervals.setdefault(box[k], len(intervals)) for box in panels.boxes]))
        lagrange.append(_against_lagrange(list(intervals), max(series.shape[k] for series in panels.series), rule))
    groups = defaultdict(list)
    for position, series in enumerate(panels.series):
        groups[series.shape].append(position)
    total = np.zeros([len(rule.weights) for rule in rules])
    for shape, group in groups.items():
        first, *others = (own[at[group], :size] for own, at, size in zip(lagrange, indices, shape, strict=True))
        stacked = np.array([panels.series[position] for position in group])
        total += np.tensordot(first, stacked @ others[0] if others else stacked, ((0, 1), (0, 1)))
    return total * outer([rule.density for rule in rules])


@lru_cache(maxsize=32)
def integrated(panels: Panels, axis: int, rule: Rule) -> list[tuple[Panels, Array]]:
    """A function of two axes, prepared for integration along `axis` as a short sum of products.

    Each pair in the result is a function of the other axis, and weights on the rule's points along `axis`.
    """
    other, intervals = 1 - axis, dict[Interval, int]()
    at = [intervals.setdefault(box[axis], len(intervals)) for box in panels.boxes]
    lagrange = _against_lagrange(list(intervals), max(own.shape[axis] for own in panels.series), rule) * rule.density
    ends = sorted({end for box in panels.boxes for end in box[other]})
    strips = np.zeros((len(ends) - 1, max(own.shape[other] for own in panels.series), len(rule.weights)))
    for box, own, k in zip(panels.boxes, panels.series, at, strict=True):
        weights = np.tensordot(own, lagrange[k, : own.shape[axis]], (axis, 0))
        for strip in range(bisect_left(ends, box[other][0]), bisect_left(ends, box[other][1])):
            change = restriction((ends[strip], ends[strip + 1]), box[other], len(weights))
            strips[strip, : len(weights)] += change @ weights
    # The SVD finds the few products that matter: only one if the function is f(x) g(y). The rest is rounding error.
    left, sizes, right = np.linalg.svd(strips.reshape(-1, strips.shape[2]), full_matrices=False)
    boxes = [(strip,) for strip in pairwise(ends)]
    kept = np.flatnonzero(sizes > NEGLIGIBLE_SHARE * sizes[0])
    return [
        (Panels(boxes, list(sizes[k] * left[:, k].reshape(len(boxes), -1)), np.zeros(len(boxes))), right[k])
        for k in kept
    ]


def _against_lagrange(intervals: list[Interval], size: int, rule: Rule) -> Array:
    """The integrals `[interval, a, point]` of a panel's Legendre polynomial a times a point's Lagrange polynomial."""
    if rule.is_point:
        assert size == 1 and len(intervals) == 1
        return np.ones((1, 1, 1))
    result = np.zeros((len(intervals), size, len(rule.cells), rule.count))
    count = (size + rule.count) // 2
    for c, cell in enumerate(rule.cells):
        overlaps = {
            k: (max(own[0], cell[0]), min(own[1], cell[1]))
            for k, own in enumerate(intervals)
            if own[0] < cell[1] and cell[0] < own[1]
        }
        on_panel = leg.legvander([nodes_within(span, intervals[k], count) for k, span in overlaps.items()], size - 1)
        on_cell = leg.legvander([nodes_within(span, cell, count) for span in overlaps.values()], rule.count - 1)
        weights = np.outer([float(hi - lo) / 2 for lo, hi in overlaps.values()], gauss(count)[1])
        result[list(overlaps), :, c] = (on_panel * weights[:, :, None]).swapaxes(1, 2) @ on_cell @ analysis(rule.count)
    return result.reshape(len(intervals), size, -1)
