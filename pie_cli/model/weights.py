"""The weight of a term: an exact polynomial, or a shape."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array, series_of
from pie_cli.algebra.polynomial import RING, VARIABLES, Poly, constant, degree, value_at
from pie_cli.algebra.series import along, domain_of
from pie_cli.model.scalars import Budget, Call, Scalar, evaluate, multiply, text_of
from pie_cli.model.slopes import slope


@dataclass(frozen=True)
class Shape:
    """A bounded function that is not a polynomial, such as a Gaussian source: `(scalar − offset) · factor`, exactly."""

    #: In `x` and `y`, whatever the axes' names, with the parameters replaced by their values.
    scalar: Scalar
    #: The user's own text for it, or for the term that it comes from.
    label: str = field(compare=False)
    #: A spec's own shapes have neither. The weak form multiplies them by coefficients, and the proof takes off a fit.
    factor: Poly = RING.one
    offset: Poly = RING.zero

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
    assert not (first.offset or second.offset)
    return Shape(
        multiply(first.scalar, second.scalar), f"{first.label} times {second.label}", first.factor * second.factor
    )


def is_constant(weight: Weight) -> bool:
    return not isinstance(weight, Shape) and bool(weight.is_ground)


def slope_of(weight: Weight, axis: int) -> list[Weight]:
    """Terms that add up to the derivative. Raises `SpecError` if the weight may jump along that axis."""
    if not isinstance(weight, Shape):
        return [weight.diff(VARIABLES[axis])]
    own = slope(weight.scalar, "xy"[axis], Budget())
    inner = RING.zero if own == 0 else Shape(own, f"the slope of {weight.label}", weight.factor)
    return [inner, times(replace(weight, factor=RING.one), weight.factor.diff(VARIABLES[axis]))]


def fixed(weight: Weight, axis: int, position: Fraction) -> Weight:
    """With the variable of one axis given a value. Nothing is rounded."""
    if not isinstance(weight, Shape):
        return value_at(weight, axis, position)

    def at(scalar: Scalar) -> Scalar:
        if isinstance(scalar, Call):
            return Call(scalar.name, tuple(map(at, scalar.arguments)))
        return position if scalar == "xy"[axis] else scalar

    return times(Shape(at(weight.scalar), weight.label), value_at(weight.factor, axis, position))


def polynomial_degree(weight: Weight) -> int:
    """Of a polynomial, or of a shape's factor."""
    return degree(weight.factor if isinstance(weight, Shape) else weight)


def sample_weight(weight: Weight, axes: Axes, points: Sequence[Array]) -> Array:
    """The values on a grid, which has one index for each axis. No proof may rest on these."""
    if isinstance(weight, Shape):
        values = evaluate(weight.scalar, dict(zip("xy", np.ix_(*points), strict=False)))
        return values * sample_weight(weight.factor, axes, points)
    series = series_of(weight, domain_of(axes))
    each = zip(axes, points, series.shape, strict=True)
    return along(series, [axis.legendre.values(at, size - 1) for axis, at, size in each])
