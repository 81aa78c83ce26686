"""The numbers that loggers write where they have no reading, such as −9999."""

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.logs.windows import largest, over_windows, smallest

#: Hardly any reading is exactly one of these. They count even where there is no neighbour to compare them with.
_UNMISTAKABLE = np.array(
    [
        *(
            sign * size
            for sign in (-1, 1)
            for size in (9999, 9999.9, 9999.99, 9999.999, 99999, 99999.9, 99999.99, 999999, 9999999)
        ),
        *(sign * size for sign in (-1, 1) for size in (6999, 7999, 1e30, 1e38)),
        *(-999, -999.9, -999.99, -999.999, -999.25, -9990, -99990, -8888, -7777, -6666),
        # The ends of the range of an integer, also in tenths
        *(32767, -32767, -32768, 3276.7, -3276.7, -3276.8, 65535, 6553.5, 2**31 - 1, -(2**31), 2**32 - 1),
    ]
)
#: What the thermometer DS18B20 reads when its power has just come on, in °C and in °F.
_POWER_ON = np.array([85, 185])
#: These may well be readings. −127 and −196.6 stand for a DS18B20 that does not answer.
_AMBIGUOUS = np.array(
    [-99, -99.9, -99.99, -99.999, 999, 999.9, 999.99, -888, -888.8, -127, -196.6, -273.15, 327.67, -327.68, 655.35]
)
_CODES = np.unique(np.concatenate([_UNMISTAKABLE, _AMBIGUOUS, _POWER_ON]))
#: A code may have passed through single precision.
_ROUNDING = 6e-8
#: The fill value of netCDF and the largest single-precision number are written with any number of digits.
_FILL_SIZES = 9.9e36, 3.5e38

#: A code is compared with this many readings on each side.
_NEIGHBOURS = 16
#: To be far from them, it lies outside their range by more than that range, and by this share of its own size.
_FAR = 0.1
#: An input is switched off while it is below this share of a value.
_OFF = 1e-3
#: Readings come from a thermometer, and are no set levels, if they change this often while they stay near one value.
_JITTERS = 3
#: This many values at the start of a column show whether its first was a code.
_HEAD = 32


def is_among(values: Array, codes: Array) -> Array:
    """Whether each value is one of the codes."""
    found = np.zeros(len(values), bool)
    for code in codes:
        found |= np.abs(values - code) <= _ROUNDING * abs(code)
    return found


class Sentinels:
    """A finder of the usual codes in one column, where they lie far from the readings beside them.

    With `looks_ahead` it takes the whole column at once. Without, it takes one block after another, and judges each
    value by those before it. A known input may jump to any value, so less is taken for a code there.
    """

    def __init__(self, is_input: bool, looks_ahead: bool) -> None:
        self._is_input, self._looks_ahead = is_input, looks_ahead
        #: The last readings, and the extremes of all so far.
        self._recent, self._low, self._high = np.zeros(0), np.inf, -np.inf
        self._last_value = np.nan
        #: The column's first numbers, and whether the first of them was taken for a reading.
        self._head, self._has_kept_first = np.zeros(0), False

    def find(self, values: Array) -> Array:
        """The indices of the values that are no readings."""
        at = _code_places(values)
        is_reading = np.isfinite(values)
        is_reading[at] = False
        readings = np.append(self._recent, values[is_reading])
        if len(at):
            at = at[self._are_sentinels(values, at, readings, len(self._recent) + np.cumsum(is_reading)[at])]
        self._recent = readings[-_NEIGHBOURS:].copy()
        self._low = readings.min(initial=self._low)
        self._high = readings.max(initial=self._high)
        self._last_value = values[-1]
        if len(self._head) < _HEAD and len(numbers := np.flatnonzero(np.isfinite(values))[:_HEAD]):
            self._has_kept_first |= not len(self._head) and numbers[0] not in at
            self._head = np.append(self._head, values[numbers])[:_HEAD]
        return at

    def passed_at_start(self, is_final: bool) -> float | None:
        """The column's first value, if it was kept for want of neighbours and the values after it show it to be a code.

        `is_final` says that no more values will come. Each such value is given once.
        """
        if not self._has_kept_first or (len(self._head) < _HEAD and not is_final):
            return None
        self._has_kept_first = False
        is_constant = not np.ptp(self._head)
        if self._looks_ahead and (self._low <= self._high or not is_constant):  # It had its neighbours.
            return None
        in_hindsight = Sentinels(self._is_input and not is_constant, looks_ahead=True)
        return float(self._head[0]) if 0 in in_hindsight.find(self._head) else None

    def _are_sentinels(self, values: Array, at: Array, readings: Array, places: Array) -> Array:
        """Whether each of the codes `values[at]` is no reading. `places` counts the `readings` before each."""
        codes = values[at]
        distinct, which = np.unique(places, return_inverse=True)
        sides = (
            [np.arange(-_NEIGHBOURS, 0), np.arange(_NEIGHBOURS)] if self._looks_ahead else [np.arange(-_NEIGHBOURS, 0)]
        )
        lows, highs = (
            np.array([over_windows(extreme, readings, distinct, side)[which] for side in sides])
            for extreme in (smallest, largest)
        )
        distances = np.maximum(lows - codes, codes - highs)
        is_near = (distances <= np.maximum(highs - lows, _FAR * np.abs(codes))).any(axis=0)
        has_neighbours = np.isfinite(lows).any(axis=0)

        # A signal with no noise may step to 85 and stay there. Only its first value there is in doubt.
        is_quiet, is_power_on = ~(highs > lows).any(axis=0), is_among(codes, _POWER_ON)
        # A whole column of one code comes from a dead sensor, though an input may be set to any value.
        is_plausible = ~has_neighbours & (is_power_on | self._is_input | (not self._looks_ahead))
        if self._is_input:
            is_off = (np.maximum(np.abs(lows), np.abs(highs)) < _OFF * np.abs(codes)).any(axis=0)
            changes = np.array([over_windows(_changes, readings, distinct, side)[which] for side in sides])
            is_measured = ((changes >= _JITTERS) & (highs - lows < _FAR * np.abs(codes))).any(axis=0)
            is_level = is_quiet | (self._is_repeated(values, at) & ~is_measured)
            is_plausible |= is_off | self._is_in_range(codes, readings, places) | (is_power_on & is_level)
        else:
            is_plausible |= is_power_on & is_quiet & self._is_repeated(values, at)
        is_unmistakable = is_among(codes, _UNMISTAKABLE) | (np.abs(codes) >= _FILL_SIZES[0])
        return np.asarray(~is_near & (is_unmistakable | ~is_plausible))

    def _is_repeated(self, values: Array, at: Array) -> Array:
        """Whether the row before has the same value or, if it may be looked at, the row after."""
        padded = np.concatenate([[self._last_value], values, [np.nan]])
        return np.asarray((padded[at] == values[at]) | (self._looks_ahead & (padded[at + 2] == values[at])))

    def _is_in_range(self, codes: Array, readings: Array, places: Array) -> Array:
        """Whether the column's readings come near each code at other times."""
        seen = np.full(len(places), len(readings)) if self._looks_ahead else places
        low = np.minimum.accumulate(np.append(self._low, readings))[seen]
        high = np.maximum.accumulate(np.append(self._high, readings))[seen]
        return np.asarray(np.maximum(low - codes, codes - high) <= _FAR * np.abs(codes))


def _changes(windows: Array) -> Array:
    """How often the number changes along each row."""
    return np.asarray((np.abs(np.diff(windows, axis=1)) > 0).sum(axis=1))


def _code_places(values: Array) -> Array:
    """The indices of the values that are one of the codes."""
    at = np.flatnonzero(np.abs(values) >= (1 - _ROUNDING) * np.abs(_CODES).min())
    large = values[at]
    nearest = _CODES[np.searchsorted((_CODES[1:] + _CODES[:-1]) / 2, large)]
    is_fill = (np.abs(large) >= _FILL_SIZES[0]) & (np.abs(large) <= _FILL_SIZES[1])
    return at[(np.abs(large - nearest) <= _ROUNDING * np.abs(nearest)) | is_fill]
