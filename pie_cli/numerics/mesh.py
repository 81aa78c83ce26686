"""The pieces and the degrees on which a model holds its fields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from math import prod

import numpy as np

from pie_cli.algebra.axis import Axes, Axis
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees, Extent, along, shape_of, slices_of
from pie_cli.model.pde import PDE


@dataclass(frozen=True)
class Mesh:
    """Axes that have the spec's own cuts and perhaps more, with one degree for all the pieces of each axis."""

    axes: Axes
    degrees: Degrees

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one field's series."""
        return shape_of(self.axes, self.degrees)

    @property
    def size(self) -> int:
        """The number of coefficients of one field."""
        return prod(self.shape)

    def holding(self, pde: PDE) -> PDE:
        """The same plant on these axes. A cut at which no coefficient jumps does not change its solutions."""
        return replace(pde, axes=self.axes)

    def projected(self, columns: Array, target: "Mesh", extents: Sequence[Extent]) -> Array:
        """The L2 projection onto another mesh. Each column holds the coefficients of one function for each extent."""
        if target == self:
            return columns
        per_axis = [*map(projection, self.axes, self.degrees, target.axes, target.degrees)]
        count, blocks = columns.shape[1], [columns[:0]]
        for extent, rows in zip(extents, slices_of(self.axes, self.degrees, extents), strict=True):
            series = columns[rows].T.reshape(count, *shape_of(self.axes, self.degrees, extent))
            matrices = [matrix if varies else None for matrix, varies in zip(per_axis, extent, strict=True)]
            size = prod(shape_of(target.axes, target.degrees, extent))
            blocks.append(along(series, matrices).reshape(count, size).T)
        return np.vstack(blocks)


def with_cuts_of(meshed: Axis, before: Axis, after: Axis) -> Axis:
    """The axis `after` with the cuts that `meshed` adds to `before`, each moved in proportion to the joints beside it.

    If `before` and `after` differ in their number of joints, the cuts move in proportion to the ends.
    """
    if len(before.joints) == len(after.joints):
        spans = [*zip(pairwise(before.joints), pairwise(after.joints), strict=True)]
    else:
        spans = [(before.interval, after.interval)]

    def moved(cut: Fraction) -> Fraction:
        (low, high), (new_low, new_high) = next(span for span in spans if cut <= span[0][1])
        return new_low + (cut - low) * (new_high - new_low) / (high - low)

    added = (cut for cut in meshed.joints if cut not in before.joints)
    return replace(after, joints=tuple(sorted({*after.joints, *map(moved, added)})))


@lru_cache(maxsize=32)
def projection(source: Axis, source_degree: int, target: Axis, target_degree: int) -> Array:
    """The matrix from a series on one axis to the nearest series on the same axis with other cuts.

    If the two axes have other ends, the function is stretched from the one to the other.
    """
    cuts = _stretched(np.array(source.joints, float), source, target)
    points, weights = target.quadrature(source_degree + target_degree, cuts)
    values = source.values(_stretched(points, target, source), source_degree)
    return target.values(points, target_degree).T * weights @ values


def _stretched(points: Array, source: Axis, target: Axis) -> Array:
    """The points at the same shares of the way along another axis."""
    if source.interval == target.interval:
        return points
    return np.interp(points, (source.lo, source.hi), (target.lo, target.hi))
