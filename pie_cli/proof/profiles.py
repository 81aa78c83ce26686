"""The value at a point along one axis, as integrals of f and f′."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, comb, isqrt, log2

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


def is_thin(place: Place, axis: Axis) -> bool:
    """Whether a patch is better bounded as a point is, through the derivative across it."""
    if not isinstance(place, tuple) or (axis.is_solid and not place[0]):
        return False
    return place[1] - place[0] < (axis.joints[-1] - axis.joints[0]) / 1000 and not any(
        place[0] < at < place[1] for at in axis.joints
    )


def profiles(K: int, axis: Axis, place: Place, by_parts: bool) -> list[Profile]:
    """On a point's own piece, `f(x₀) = ∫ δ_N f dμ + ∫ (∫δ_N dμ − step) f′ dx`, with δ_N the projection of δ.

    Any N is right. At a joint a low one keeps the remainder small. The weight is constant along such an axis.
    For a thin patch, the step rises over its width.
    """
    if place is None or not by_parts:
        assert not isinstance(place, Fraction)
        return [Profile(0, lambda rule: rule.inside(place or axis.interval), place or ())]
    start, end = place if isinstance(place, tuple) else (place, place)
    N, size = isqrt(K) if {start, end} & {*axis.joints} else K - 1, float(axis.measure((start, end))) or 1.0
    piece = next(piece for piece in axis.pieces if end <= piece.interval[1])
    alone, (lo, hi) = Axis(axis.name, piece.interval, axis.power), piece.interval
    delta = size * Rule.at(alone, end).values(N)[0]
    primitive = alone.legendre.integral(N + axis.power) @ alone.as_plain_test(N) @ delta
    primitive *= alone.legendre.norms(len(primitive) - 1)

    # The share of a patch's measure up to each point of it
    terms = [
        comb(axis.power + 1, j) * start ** (axis.power + 1 - j) * (end - start) ** j for j in range(1, axis.power + 2)
    ]
    rise = [0, *(float(term / (sum(terms) or 1)) for term in terms)]

    def kernel(rule: Rule) -> Array:
        return piece.values(rule.within((lo, hi)).clip(-1, 1), N) @ delta * rule.inside((lo, hi))

    def ramp(rule: Rule) -> Array:
        rising = leg.legval(rule.within((lo, hi)).clip(-1, 1), primitive) * rule.inside((lo, hi))
        step = rule.inside((end, hi))
        if start < end:
            step += np.polynomial.polynomial.polyval(
                (rule.within((start, end)).clip(-1, 1) + 1) / 2, rise
            ) * rule.inside((start, end))
        return (rising - size * step) / rule.density

    cuts, degree = [start, end], N + 1
    if axis.power:
        inner = lo or start
        cuts += [inner * 2**k for k in range(1, ceil(log2(hi / inner)))]
        degree += axis.power + _DEGREE_OF_RECIPROCAL
    return [Profile(0, kernel, (), N), Profile(1, ramp, tuple(cuts), degree)]
