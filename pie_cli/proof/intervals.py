"""Interval arithmetic: bounds on a function over whole boxes, where samples could miss a pole or a spike."""

from collections.abc import Mapping
from fractions import Fraction
from functools import reduce
from typing import TypeAlias

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.model.scalars import FUNCTIONS, Call, Scalar

#: Lower and upper bounds, which are not finite where the function may not be.
Range: TypeAlias = tuple[Array, Array]

#: The bounds on an argument may overshoot the function's domain where the argument itself does not.
_DOMAINS = {"sqrt": (0, np.inf), "asin": (-1, 1), "acos": (-1, 1)}


def enclose(scalar: Scalar, boxes: Mapping[str, Range]) -> Range:
    if not isinstance(scalar, Call):
        return boxes[scalar] if isinstance(scalar, str) else (np.asarray(float(scalar)),) * 2
    name, ranges = scalar.name, [enclose(argument, boxes) for argument in scalar.arguments]
    lo, hi = ranges[0]
    with np.errstate(all="ignore"):
        if name in ("+", "Min", "Max"):
            combine = FUNCTIONS.get(name, np.add)
            return reduce(combine, [r[0] for r in ranges]), reduce(combine, [r[1] for r in ranges])
        if name == "*":
            return reduce(lambda left, right: _hull(*(a * b for a in left for b in right)), ranges)
        if name == "^":
            return _power(ranges[0], ranges[1], scalar.arguments[1])
        function = FUNCTIONS[name]
        if name in ("Abs", "cosh"):
            return _hull(function(lo), function(hi), function(np.clip(0, lo, hi)))
        if name in ("sin", "cos"):
            top = np.pi / 2 * (name == "sin")
            low, high = _hull(function(lo), function(hi))
            return np.where(_holds(lo, hi, top + np.pi), -1, low), np.where(_holds(lo, hi, top), 1, high)
        if name == "tan":
            hi = np.where(_holds(2 * lo, 2 * hi, np.pi), np.nan, hi)
        return _hull(*(function(np.clip(end, *_DOMAINS.get(name, (-np.inf, np.inf)))) for end in (lo, hi)))


def _hull(*values: Array) -> Range:
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _holds(lo: Array, hi: Array, point: float) -> Array:
    """Whether [lo, hi] holds the point plus a multiple of 2π."""
    return np.floor((hi - point) / (2 * np.pi) + 1e-12) >= np.ceil((lo - point) / (2 * np.pi) - 1e-12)


def _power(base: Range, exponents: Range, exponent: Scalar) -> Range:
    lo, hi = base
    if isinstance(exponent, Fraction) and exponent.denominator == 1:
        return _hull(*(value ** float(exponent) for value in (lo, hi, np.clip(0.0, lo, hi))))
    return _hull(*(np.maximum(value, 0) ** each for value in base for each in exponents))
