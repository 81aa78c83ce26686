"""Piecewise polynomials on boxes with exact corners."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np
from numpy.polynomial import legendre as leg

from pie_cli.algebra.legendre import Array, gauss, resized
from pie_cli.algebra.series import along
from pie_cli.algebra.spaces import Interval
from pie_cli.rounding import UP_AFTER_SUM

#: One interval for each axis.
Box: TypeAlias = tuple[Interval, ...]


@dataclass(frozen=True, eq=False)
class Panels:
    """A function that is a polynomial on each box, up to an error. The boxes fill the domain and do not overlap."""

    boxes: Sequence[Box]
    #: For each box, the coefficients `[a, b]` on Legendre polynomials that are 1 at its high ends. Degrees may differ.
    series: Sequence[Array]
    #: For each box, a proved bound on the distance from the function to the polynomial, at almost every point.
    errors: Array

    @cached_property
    def bound(self) -> float:
        """An upper bound on the magnitude of the polynomials, over all boxes."""
        return max(float(np.abs(series).sum()) for series in self.series) * UP_AFTER_SUM

    @cached_property
    def envelope(self) -> "Panels":
        """The errors, as a function that is constant on each box."""
        series = self.errors.reshape(-1, *[1] * len(self.boxes[0]))
        return Panels(self.boxes, list(series), np.zeros(len(series)))

    def minus(self, series: Array, domain: Box) -> "Panels":
        """This function less a polynomial. `series` gives that polynomial like a panel's, with `domain` as its box.

        The errors stay those of this function. The subtraction's own rounding is covered by `rounding.TERM_SHARE`.
        """
        differences = []
        for box, own in zip(self.boxes, self.series, strict=True):
            other = along(series, list(map(restriction, box, domain, series.shape)))
            degrees = np.maximum(own.shape, other.shape) - 1
            differences.append(resized(own, *degrees) - resized(other, *degrees))
        return Panels(self.boxes, differences, self.errors)


@lru_cache(maxsize=64)
def product(first: Panels, second: Panels) -> Panels:
    """The product of two piecewise polynomials, on the intersections of their boxes. Their errors are left out."""
    # Each exact end is replaced by its rank along its axis, so that overlaps are found by comparing integers.
    ranks = []
    for k in range(len(first.boxes[0])):
        ends = [end for box in (*first.boxes, *second.boxes) for end in box[k]]
        rank = {end: position for position, end in enumerate(sorted(set(ends)))}
        ranks.append(np.array([rank[end] for end in ends]).reshape(-1, 2))
    own, others = np.split(np.stack(ranks, axis=1), [len(first.boxes)])
    boxes, series = [], []
    for i, ends in enumerate(own):
        overlaps = ((others[..., 0] < ends[:, 1]) & (ends[:, 0] < others[..., 1])).all(axis=1)
        for j in np.flatnonzero(overlaps).tolist():
            sides = zip(first.boxes[i], second.boxes[j], strict=True)
            box = tuple((max(a[0], b[0]), min(a[1], b[1])) for a, b in sides)
            counts = np.add(first.series[i].shape, second.series[j].shape) - 1
            f = _values(first.series[i], first.boxes[i], box, counts)
            g = _values(second.series[j], second.boxes[j], box, counts)
            boxes.append(box)
            series.append(along(f * g, [analysis(count) for count in counts]))
    return Panels(boxes, series, np.zeros(len(boxes)))


def nodes_within(inner: Interval, outer: Interval, count: int) -> Array:
    """The Gauss points of `inner`, on the scale on which `outer` is [−1, 1]. Positions are scaled before rounding."""
    length = outer[1] - outer[0]
    middle = (inner[0] + inner[1] - outer[0] - outer[1]) / length
    half = (inner[1] - inner[0]) / length
    return float(middle) + float(half) * gauss(count)[0]


@lru_cache(maxsize=256)
def analysis(count: int) -> Array:
    """The matrix from a polynomial's values at `count` Gauss points to its standard Legendre coefficients."""
    nodes, weights = gauss(count)
    return (np.arange(count) + 0.5)[:, None] * leg.legvander(nodes, count - 1).T * weights


@lru_cache(maxsize=16384)
def _sampling(inner: Interval, outer: Interval, count: int, size: int) -> Array:
    return leg.legvander(nodes_within(inner, outer, count), size - 1)


def _values(series: Array, outer: Box, inner: Box, counts: Sequence[int] | Array) -> Array:
    if series.size == 1:
        return np.full(counts, series.item())
    return along(series, list(map(_sampling, inner, outer, counts, series.shape)))


def restriction(inner: Interval, outer: Interval, size: int) -> Array:
    """The matrix from a series on `outer` to the series of the same polynomial on its part `inner`."""
    return analysis(size) @ _sampling(inner, outer, size, size) if size > 1 else np.ones((1, 1))
