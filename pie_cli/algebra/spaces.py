"""The rectangle, and the four spaces that signals live in."""

from fractions import Fraction
from typing import NamedTuple

Interval = tuple[Fraction, Fraction]


class Rectangle(NamedTuple):
    """The domain. Index it by axis: 0 is x, and 1 is y."""

    x: Interval
    y: Interval


class Space(NamedTuple):
    """The axes that a signal depends on."""

    x: bool
    y: bool


REAL = Space(False, False)
L2_X = Space(True, False)
L2_Y = Space(False, True)
L2_XY = Space(True, True)
UNIT_SQUARE = Rectangle((Fraction(0), Fraction(1)), (Fraction(0), Fraction(1)))
