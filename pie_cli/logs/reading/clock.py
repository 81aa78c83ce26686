"""A log's dates or clock times, as seconds from its first row."""

import re

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError, quoted
from pie_cli.logs.reading import dates
from pie_cli.logs.reading.dates import DAY
from pie_cli.logs.reading.numbers import parts_of
from pie_cli.model.data import DATE_ORDERS

#: If one order of day, month and year puts the next date within `_LONGEST_NIGHT` of the first row, an order that moves
#: it by `_LEAP` or more is wrong.
_LONGEST_NIGHT, _LEAP = 2 * DAY, 360 * DAY


def kind_of(cell: str) -> str | None:
    """What a cell holds: `number`, `clock`, `date`, `zoned` (a date with a zone), or None if it is no time."""
    cell = cell.strip()
    if not re.search(r"\d", cell):
        return None
    parts = parts_of(cell)
    # A date with its seconds has too many digits for a float to keep their fraction, so it is read as text.
    if parts and parts[2].count(".") < 2 and not dates.has_time_of_day(cell):
        return "number"
    return dates.kind_of(cell) or ("number" if parts else None)


class Clock:
    """A counter of seconds from the first row, which also settles the order of day and month.

    `example` is the first time as it was written, and `order` is `data.dates`.
    """

    def __init__(self, example: str, is_dated: bool, has_month_name: bool, order: str | None, notes: list[str]) -> None:
        self._example, self._is_dated, self._order, self._notes = example, is_dated, order, notes
        self._has_month_name = has_month_name
        #: The orders of day, month and year that every date so far allows.
        self._orders = [k for k, name in enumerate(DATE_ORDERS) if order in (None, name)]
        #: The first row's whole seconds, in each order, and the rest of them.
        self._origins: Array | None = None
        self._rest = 0.0
        self._has_rows_within_a_day = False
        if not is_dated and re.fullmatch(r"\d+:\d\d", example):
            notes.append(f"times such as {quoted(example)} were read as hours and minutes")
        self._period = 3600 if re.fullmatch(r"\d+:\d\d[.,]\d+", example) else DAY
        self._last, self._turns = 0.0, 0.0

    @property
    def origin(self) -> tuple[float, float]:
        """The first row's time in seconds since 1970 or since midnight, as whole seconds and the seconds to add."""
        assert self._origins is not None
        return float(self._origins[self._orders[0]]), self._rest

    def elapsed(self, whole: Array, rest: Array) -> Array:
        """The seconds from the first row as `[row, order]`, for `settled`. A row of NaN has no time."""
        if self._origins is None:
            has_time = np.isfinite(whole).any(axis=1) & np.isfinite(rest)
            if not has_time.any():
                return np.full_like(whole, np.nan)
            self._begin(whole[has_time][0], float(rest[has_time][0]))
        if not self._is_dated:
            return np.repeat(self._unwrapped(rest - self._rest)[:, None], len(DATE_ORDERS), 1)
        times = whole - self._origins + (rest - self._rest)[:, None]
        valid = np.isfinite(times[np.isfinite(times[:, self._orders]).any(axis=1)])
        self._orders = [k for k in self._orders if valid[:, k].all()] or self._orders[:1]
        if self._has_month_name and len(self._orders) > 1:
            self._prefer_days_to_years(times)
        elif len(self._orders) > 1:
            self._drop_leaps_of_years(times)
        # A row that is a date only in another order has no time.
        return np.where(np.isfinite(times[:, self._orders[:1]]), times, np.nan)

    def settled(self, times: Array, rows: Array) -> Array:
        """The times in the one order that is left, or on which those that are left agree."""
        assert self._origins is not None
        if len(self._orders) > 1 and not self._has_month_name:
            differs = np.ptp(times[:, self._orders], axis=1) > 0
            options = " or ".join(f"`--set data.dates={DATE_ORDERS[k]}`" for k in self._orders)
            ambiguity = f"day and month could be swapped in dates such as {quoted(self._example)}"
            if differs.any() and not re.match(r"\d+\. ?\d+\.", self._example):
                raise SpecError(
                    f"{ambiguity}, and it matters from this row on. Say which: {options}", line=int(rows[differs][0])
                )
            note = f"{ambiguity}. They were read as {DATE_ORDERS[self._orders[0]]}; {options} says which is meant"
            if (differs.any() or np.ptp(self._origins[self._orders])) and note not in self._notes:
                self._notes.append(note)
        return self.likeliest(times)

    def likeliest(self, times: Array) -> Array:
        """The times in the first of the orders that are left."""
        return np.round(times[:, self._orders[0]], 9)

    def _begin(self, origins: Array, rest: float) -> None:
        self._origins, self._rest = origins, rest
        self._orders = [k for k in self._orders if np.isfinite(origins[k])]
        if not self._orders:
            raise SpecError(f"{quoted(self._example)} is no date in the order {self._order}, which data.dates gives")

    def _prefer_days_to_years(self, times: Array) -> None:
        """Settle the order in dates such as `24-Mar-12`: the number that changes first is the day, not the year."""
        candidates = times[:, self._orders]
        if len(differing := candidates[np.ptp(candidates, axis=1) > 0]):
            self._orders = [self._orders[int(np.where(differing[0] < 0, np.inf, differing[0]).argmin())]]

    def _drop_leaps_of_years(self, times: Array) -> None:
        """Rule out each order that leaps by a year where another moves by a day.

        In a log with several rows a day, `30/05/21` is followed by `31/05/21` a day later, and not a year.
        """
        candidates = times[:, self._orders]
        differs = np.ptp(candidates, axis=1) > 0
        agreed = candidates[: np.append(differs, True).argmax(), 0]
        self._has_rows_within_a_day |= bool(((agreed > 0) & (agreed < DAY)).any())
        if differs.any() and self._has_rows_within_a_day:
            first = candidates[differs][0]
            if ((first > 0) & (first < _LONGEST_NIGHT)).any():
                self._orders = [k for k, time in zip(self._orders, first, strict=True) if abs(time) < _LEAP]

    def _unwrapped(self, times: Array) -> Array:
        """The clock times counted on past midnight, which has passed where they fall back by over half a turn."""
        known = np.flatnonzero(np.isfinite(times))
        if len(known):
            steps = np.diff(times[known], prepend=self._last)
            turns = self._turns + np.cumsum((steps < -self._period / 2) & (steps >= -self._period))
            self._last, self._turns = times[known[-1]], turns[-1]
            times[known] += self._period * turns
        return times
