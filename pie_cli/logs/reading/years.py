"""Dates that do not give their year, across New Year and the end of February."""

from collections.abc import Callable
from math import nan

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.logs.reading.dates import DAY, NO_YEAR
from pie_cli.logs.reading.stamps import days_since_1970

#: A date that falls back by more days than this has passed New Year.
_HALF_A_YEAR = 183
#: 29 February, in days after 1 January.
_LEAP_DAY = 59
#: Dates with no year are counted from the start of the year 1.
FIRST_DAY = float(days_since_1970(1, 1, 1))
_START_OF_NO_YEAR = float(days_since_1970(NO_YEAR, 1, 1))


class NewYears:
    """A counter that follows the day of the year from block to block."""

    def __init__(self) -> None:
        self._last_day, self._passed = nan, 0.0

    def years(self, days: Array) -> Array:
        """For each row, how often New Year has passed."""
        return self._summed(days, lambda before, day: day - before < -_HALF_A_YEAR)

    def running_days(self, days: Array) -> Array:
        """Days of the year that count on past New Year. A year is a leap year if its day 366 is seen."""

        def shift(before: Array, day: Array) -> Array:
            days_in_year = np.where(before >= 366, 366, 365)
            return np.where(day - before < -_HALF_A_YEAR, days_in_year, 0)

        return days + self._summed(days, shift)

    def running_dates(self, seconds: Array) -> Array:
        """Dates that were read in `NO_YEAR`, counted on past New Year. A year is a leap year if 29 February is seen."""

        def shift(before: Array, day: Array) -> Array:
            is_new_year = day - before < -_HALF_A_YEAR
            skips_leap_day = (day > _LEAP_DAY) & (is_new_year | ~(before >= _LEAP_DAY))
            return np.where(is_new_year, 366, 0) - np.where(skips_leap_day, 1, 0)

        days = np.round(seconds / DAY) - _START_OF_NO_YEAR
        return seconds + DAY * (self._summed(days, shift) + FIRST_DAY - _START_OF_NO_YEAR)

    def _summed(self, days: Array, change: Callable[[Array, Array], Array]) -> Array:
        """The running sum of `change(day before, day)` over the rows that have a day."""
        known, total = np.flatnonzero(np.isfinite(days)), np.zeros(len(days))
        if len(known):
            before = np.append(self._last_day, days[known[:-1]])
            total[known] = self._passed + np.cumsum(change(before, days[known]))
            self._last_day, self._passed = days[known[-1]], total[known[-1]]
        return total
