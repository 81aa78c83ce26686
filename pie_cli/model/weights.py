"""The weight of a term: an exact polynomial, or a shape."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.bernstein import range_of
from pie_cli.algebra.legendre import Array, Legendre, series_of
from pie_cli.algebra.polynomial import RING, Poly, constant, degree
from pie_cli.algebra.series import along, domain_of
from pie_cli.model.scalars import Scalar, evaluate, multiply, text_of

#: A `Shape` is a polynomial of this degree, up to its `error`, on each of its panels.
SHAPE_DEGREE = 16


@dataclass(frozen=True)
class Shape:
    """A bounded function that is not a polynomial, such as a Gaussian source: `scalar` times `factor`."""

    #: In `x` and `y`, whatever the axes' names, with the parameters replaced by their values.
    scalar: Scalar
    #: For each axis, the inner points at which to cut the domain into panels.
    cuts: tuple[tuple[float, ...], ...] = field(compare=False)
    #: A proved upper bound on the magnitude of `scalar`.
    bound: float = field(compare=False)
    #: The L2 distance from `scalar` to the panels' polynomials, relative to its own norm.
    error: float = field(compare=False)
    #: The degree that a quadrature must allow for `scalar` on each panel.
    degree: int = field(default=SHAPE_DEGREE + 4, compare=False)
    #: A spec's own shapes have none. The weak form multiplies them by the plant's coefficients.
    factor: Poly = RING.one

    @property
    def text(self) -> str:
        """In SymPy's spelling."""
        return text_of(self.scalar) if self.factor == 1 else f"({self.factor})*{text_of(self.scalar, True)}"


Weight: TypeAlias = Poly | Shape


def times(first: Weight, second: Weight | Fraction) -> Weight:
    if isinstance(second, Fraction):
        second = constant(second)
    if not isinstance(first, Shape):
        return times(second, first) if isinstance(second, Shape) else first * second
    if not isinstance(second, Shape):
        return replace(first, factor=first.factor * second) if second else RING.zero
    return Shape(
        multiply(first.scalar, second.scalar),
        tuple(tuple(sorted({*a, *b})) for a, b in zip(first.cuts, second.cuts, strict=True)),
        first.bound * second.bound,
        first.error + second.error,
        first.degree + second.degree,
        first.factor * second.factor,
    )


def weight_degree(weight: Weight) -> int:
    """The degree that a quadrature must allow for on each panel."""
    return weight.degree + degree(weight.factor) if isinstance(weight, Shape) else degree(weight)


def weight_cuts(weight: Weight, axis: int) -> tuple[float, ...]:
    return weight.cuts[axis] if isinstance(weight, Shape) else ()


def weight_bound(weight: Weight, axes: Axes) -> float:
    """A proved upper bound on the magnitude."""
    if isinstance(weight, Shape):
        return weight.bound * weight_bound(weight.factor, axes)
    return max(map(abs, range_of(weight, domain_of(axes))))


def sample_weight(weight: Weight, axes: Axes, points: Sequence[Array]) -> Array:
    """The values on a grid, which has one index for each axis."""
    if isinstance(weight, Shape):
        values = evaluate(weight.scalar, dict(zip("xy", np.ix_(*points), strict=False)))
        return values * sample_weight(weight.factor, axes, points)
    series = series_of(weight, domain_of(axes))
    each = zip(axes, points, series.shape, strict=True)
    return along(series, [Legendre(axis.lo, axis.hi).values(at, size - 1) for axis, at, size in each])
