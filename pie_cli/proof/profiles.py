"""The value at a point along one axis, as integrals of f and f′."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, isqrt, log2

import numpy as np

from pie_cli.algebra.axis import Axis
from pie_cli.algebra.legendre import Array
from pie_cli.model.signals import Place

#: Where r at most doubles, a polynomial of this degree is 1/r² to rounding.
_DEGREE_OF_RECIPROCAL = 24


@dataclass(frozen=True)
class Profile:
    """A factor in the density of the derivative of this order."""

    order: int
    sample: Callable[[Array], Array]
    #: Between these cuts, it is a polynomial of this degree.
    cuts: tuple[float, ...]
    degree: int = 0


def profiles(K: int, axis: Axis, place: Place) -> list[Profile]:
    """On a point's own piece, `f(x₀) = ∫ δ_N f dμ + ∫ (∫δ_N dμ − step) f′ dx`, with δ_N the projection of δ.

    Any N is right. At a joint a low one keeps the remainder small. The weight is constant along such an axis.
    """
    if not isinstance(place, Fraction):
        return [Profile(0, np.ones_like, tuple(map(float, place or ())))]
    x0, N = float(place), isqrt(K) if place in axis.joints else K - 1
    piece = axis.pieces[axis.piece_at(x0)[0]]
    alone, legendre = Axis(axis.name, piece.interval, axis.power), piece.legendre
    delta = piece.values(x0, N)[0]
    primitive = legendre.integral(N + axis.power) @ alone.as_plain_test(N) @ delta

    def on_piece(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda x: function(x.clip(legendre.lo, legendre.hi)) * ((legendre.lo < x) & (x < legendre.hi))

    def ramp(x: Array) -> Array:
        return (legendre.values(x, len(primitive) - 1) @ primitive - (x > x0)) / piece.density(x)

    cuts, degree = [x0], N + 1
    if axis.power:
        start = legendre.lo or x0
        cuts += [start * 2**k for k in range(1, ceil(log2(legendre.hi / start)))]
        degree += axis.power + _DEGREE_OF_RECIPROCAL
    return [
        Profile(0, on_piece(lambda x: piece.values(x, N) @ delta), (), N),
        Profile(1, on_piece(ramp), tuple(cuts), degree),
    ]
