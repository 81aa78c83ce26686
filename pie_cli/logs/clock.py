"""A log's time column, read block by block."""

import re
from collections.abc import Sequence

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError, quoted
from pie_cli.logs import dates
from pie_cli.logs.dates import DAY
from pie_cli.logs.numbers import parts_of
from pie_cli.model.data import DATE_ORDERS


def kind_of(cell: str) -> str | None:
    """`number`, `clock`, `date`, `zoned`, or None for a cell that is no time."""
    cell = cell.strip()
    if not re.search(r"\d", cell):
        return None
    parts = parts_of(cell)
    if parts and parts[2].count(".") < 2 and not dates.COMPACT.match(cell):
        return "number"
    return dates.kind_of(cell) or ("number" if parts else None)


class Clock:
    """Dates and clock times, as seconds since `origin`. `first` is the first cell."""

    def __init__(self, first: str, order: str | None, notes: list[str]) -> None:
        self._first, self._notes = first.strip(), notes
        self.is_dated = dates.kind_of(self._first) != "clock"
        #: The orders of day, month and year that every date so far allows.
        self._orders = [k for k, name in enumerate(DATE_ORDERS) if order in (None, name)]
        if self.is_dated:
            whole, rest = dates.date_seconds([self._first])
            self._origins, self._rest = whole[0], float(rest[0])
            self._orders = [k for k in self._orders if np.isfinite(self._origins[k])]
            if not self._orders:
                raise SpecError(f"{quoted(first)} is no date in the order {order}, which data.dates gives")
        else:
            self._origins, self._rest = np.zeros(len(DATE_ORDERS)), float(dates.clock_seconds([self._first])[0])
            if re.fullmatch(r"\d+:\d\d", self._first):
                notes.append(f"times such as {quoted(first)} were read as hours and minutes")
        self._period = 3600 if re.fullmatch(r"\d+:\d\d[.,]\d+", self._first) else DAY
        self._last, self._turns = 0.0, 0.0

    @property
    def origin(self) -> tuple[float, float]:
        """Of the first row: seconds since 1970, or since midnight, in two parts."""
        return float(self._origins[self._orders[0]]), self._rest

    def read(self, cells: Sequence[str]) -> Array:
        """`[row, order]`, for `settled`. A row of NaN has no time."""
        if not self.is_dated:
            return np.repeat(self._unwrapped(dates.clock_seconds(cells) - self._rest)[:, None], len(DATE_ORDERS), 1)
        whole, rest = dates.date_seconds([cell.strip() for cell in cells])
        times = whole - self._origins + (rest - self._rest)[:, None]
        valid = np.isfinite(times[np.isfinite(times[:, self._orders]).any(axis=1)])
        self._orders = [k for k in self._orders if valid[:, k].all()] or self._orders[:1]
        return times

    def settled(self, times: Array, rows: Array) -> Array:
        """The times in the one order that is left, or on which those that are left agree."""
        first = times[:, self._orders[0]]
        if len(self._orders) > 1 and np.ptp(self._origins[self._orders]) + np.ptp(times[:, self._orders], 1).sum():
            differs = np.ptp(times[:, self._orders], axis=1) > 0
            options = " or ".join(f"`--set data.dates={DATE_ORDERS[k]}`" for k in self._orders)
            doubt = f"day and month could be swapped in dates such as {quoted(self._first)}"
            if differs.any() and not re.match(r"\d+\. ?\d+\.", self._first):
                raise SpecError(
                    f"{doubt}, and it matters from this row on. Say which: {options}", line=rows[differs][0]
                )
            note = f"{doubt}. They were read as {DATE_ORDERS[self._orders[0]]}; {options} says which is meant"
            self._notes += [note] * (note not in self._notes)
        return np.round(first, 9)

    def _unwrapped(self, times: Array) -> Array:
        """A clock that falls back by more than half a turn has passed midnight."""
        known = np.flatnonzero(np.isfinite(times))
        if len(known):
            steps = np.diff(times[known], prepend=self._last)
            turns = self._turns + np.cumsum((steps < -self._period / 2) & (steps >= -self._period))
            self._last, self._turns = times[known[-1]], turns[-1]
            times[known] += self._period * turns
        return times
