"""Functions on one or two axes, as arrays whose last indices are the coefficients along each."""

from collections.abc import Sequence
from itertools import pairwise
from math import prod
from typing import TypeAlias, TypeVar

import numpy as np

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array, resized
from pie_cli.algebra.spaces import Interval

#: For each axis, whether a signal varies along it.
Extent: TypeAlias = tuple[bool, ...]
#: One polynomial degree for each axis.
Degrees: TypeAlias = tuple[int, ...]
#: One degree for each axis, or a single one for them all.
Degree: TypeAlias = int | Degrees
T = TypeVar("T")


def per_axis(degree: Degree, axes: Axes, more: int = 0) -> Degrees:
    """The degree as a tuple with one entry for each axis, each raised by `more`."""
    each = degree if isinstance(degree, tuple) else (degree,) * len(axes)
    assert len(each) == len(axes)
    return tuple(own + more for own in each)


def highest(*degrees: Degrees) -> Degrees:
    """The highest of several degrees, axis by axis."""
    return tuple(max(each) for each in zip(*degrees, strict=True))


def as_stored(degrees: Degrees) -> int | list[int]:
    """The degrees as a file stores them: one number if the axes agree, and otherwise a list."""
    return degrees[0] if len({*degrees}) == 1 else list(degrees)


def along(array: Array, matrices: Sequence[Array | None]) -> Array:
    """The array with one matrix applied to each of its last one or two indices. None leaves an index as it is."""
    *first, last = matrices or (None,)
    assert len(first) <= 1
    if (
        first
        and first[0] is not None
        and (last is None or len(first[0]) / array.shape[-2] < len(last) / array.shape[-1])
    ):
        array, first = first[0] @ array, []  # The matrix that shrinks the array more is applied first.
    if last is not None:
        array = (
            (array.reshape(-1, array.shape[-1]) @ last.T).reshape(*array.shape[:-1], len(last))
            if array.size
            else array @ last.T
        )
    return first[0] @ array if first and first[0] is not None else array


def outer(vectors: Sequence[Array]) -> Array:
    result = np.ones(())
    for vector in vectors:
        result = np.multiply.outer(result, vector)
    return result


def domain_of(axes: Axes) -> tuple[Interval, ...]:
    return tuple(axis.interval for axis in axes)


def within(axes: Sequence[T], extent: Extent) -> tuple[T, ...]:
    """The entries of `axes` for the axes along which a signal varies. They may be axes, or degrees."""
    return tuple(axis for axis, varies in zip(axes, extent, strict=True) if varies)


def cut_down(axes: Axes, box: Sequence[Interval]) -> Axes:
    """The axes restricted to one tile."""
    return tuple(axis.with_joints(ends) for axis, ends in zip(axes, box, strict=True))


def is_held(axes: Axes, degrees: Degrees) -> Array:
    """For each coefficient of a series of these degrees, whether it lies within the own degrees of its tile."""
    return outer([axis.is_held(degree) for axis, degree in zip(axes, degrees, strict=True)]) > 0


def degrees_on(axes: Axes, degrees: Degrees, box: Sequence[Interval]) -> Degrees:
    """The own degrees of one tile, where the axes have these degrees."""
    by_axis = zip(axes, degrees, box, strict=True)
    return tuple(int(axis.piece_degrees(degree)[axis.joints.index(lo)]) for axis, degree, (lo, _) in by_axis)


def measure_of(axes: Axes, extent: Extent | None = None) -> float:
    """The product of the measures of all axes, or of those in the extent."""
    return float(prod(axis.measure() for k, axis in enumerate(axes) if extent is None or extent[k]))


def shape_of(axes: Axes, degree: Degree, extent: Extent | None = None) -> tuple[int, ...]:
    """The shape of a series of this degree. Along an axis that a signal lacks, its one coefficient is the constant."""
    degrees = per_axis(degree, axes)
    return tuple(axis.size(degrees[k]) if extent is None or extent[k] else 1 for k, axis in enumerate(axes))


def degrees_of(series: Array, axes: Axes) -> Degrees:
    """The degree of a series along each axis, read from its shape."""
    return tuple(
        max(axis.degree(size), 0) for axis, size in zip(axes, series.shape[series.ndim - len(axes) :], strict=True)
    )


def at_degree(series: Array, axes: Axes, degree: Degree) -> Array:
    """The series truncated, or padded with zeros, to this degree."""
    return resized(series, *(size - 1 for size in shape_of(axes, degree)))


def slices_of(axes: Axes, degree: Degree, extents: Sequence[Extent]) -> list[slice]:
    """The slice that each signal's coefficients take in a vector of them all."""
    stops = np.cumsum([0, *(prod(shape_of(axes, degree, extent)) for extent in extents)]).tolist()
    return [slice(start, stop) for start, stop in pairwise(stops)]


def derivative(series: Array, axes: Axes, order: Sequence[int]) -> Array:
    """The series of a derivative, taken piece by piece. `order` is the number of derivatives along each axis."""
    each = zip(axes, degrees_of(series, axes), order, strict=True)
    return along(series, [axis.derivative(degree, i) if i else None for axis, degree, i in each])


def sample(series: Array, axes: Axes, points: Sequence[Array]) -> Array:
    """The values of a series on a grid. `points` holds the grid's positions along each axis."""
    each = zip(axes, points, degrees_of(series, axes), strict=True)
    return along(series, [axis.values(at, degree) for axis, at, degree in each])
