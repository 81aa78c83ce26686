"""The value at a point along one axis, as integrals of f and f′."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, isqrt, log2

import numpy as np
from numpy.polynomial import legendre as leg

from pie_cli.algebra.axis import Axis
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.quadrature import Rule
from pie_cli.model.signals import Place

#: Where r at most doubles, a polynomial of this degree is 1/r² to rounding.
_DEGREE_OF_RECIPROCAL = 24


@dataclass(frozen=True)
class Profile:
    """A factor in the density of the derivative of this order."""

    order: int
    sample: Callable[[Rule], Array]
    #: Between these cuts, it is a polynomial of this degree.
    cuts: tuple[Fraction, ...]
    degree: int = 0


def profiles(K: int, axis: Axis, place: Place) -> list[Profile]:
    """On a point's own piece, `f(x₀) = ∫ δ_N f dμ + ∫ (∫δ_N dμ − step) f′ dx`, with δ_N the projection of δ.

    Any N is right. At a joint a low one keeps the remainder small. The weight is constant along such an axis.
    """
    if not isinstance(place, Fraction):
        return [Profile(0, lambda rule: rule.inside(place or axis.interval), place or ())]
    N = isqrt(K) if place in axis.joints else K - 1
    piece = next(piece for piece in axis.pieces if place <= piece.interval[1])
    alone, (lo, hi) = Axis(axis.name, piece.interval, axis.power), piece.interval
    delta = Rule.at(alone, place).values(N)[0]
    primitive = alone.legendre.integral(N + axis.power) @ alone.as_plain_test(N) @ delta
    primitive *= alone.legendre.norms(len(primitive) - 1)

    def kernel(rule: Rule) -> Array:
        return piece.values(rule.within((lo, hi)).clip(-1, 1), N) @ delta * rule.inside((lo, hi))

    def ramp(rule: Rule) -> Array:
        rising = leg.legval(rule.within((lo, hi)).clip(-1, 1), primitive) * rule.inside((lo, hi))
        return (rising - rule.inside((place, hi))) / rule.density

    cuts, degree = [place], N + 1
    if axis.power:
        start = lo or place
        cuts += [start * 2**k for k in range(1, ceil(log2(hi / start)))]
        degree += axis.power + _DEGREE_OF_RECIPROCAL
    return [Profile(0, kernel, (), N), Profile(1, ramp, tuple(cuts), degree)]
