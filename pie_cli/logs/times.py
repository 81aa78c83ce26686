"""A log's time column, in whichever way it is written."""

import re

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError, quoted
from pie_cli.logs.clock import Clock, kind_of
from pie_cli.logs.names import TIME_UNITS, time_unit
from pie_cli.logs.table import Cells, Table
from pie_cli.logs.wiring import Feed


class Times:
    """`row` is the table's first with a time, which shows how times are written. `unit` may have stood above it."""

    def __init__(self, table: Table, feed: Feed, row: list[str], unit: str, dates: str | None) -> None:
        (column,) = (at.number for at in feed.columns.values())
        self._name, self._column, self._notes, self._feed = table.names[column], column, table.notes, feed
        self._unit, self._ticks = time_unit(self._name, unit), 0.0
        #: As `kind_of` says.
        self.kind = "date" if self._is_day(row[column]) else kind_of(row[column])
        #: None where times are plain numbers.
        self.clock: Clock | None = None
        #: The columns that hold the time: a date and a time of day may have one each.
        self._parts = self._date_and_clock(row)
        if self.kind != "number":
            first = " ".join(row[part] for part in self._parts)
            self.kind = kind_of(first) if len(self._parts) > 1 else self.kind
            self.clock = Clock(first, dates, table.notes)

    def dates(self, cells: Cells) -> Array:
        """As `Clock.read` gives them."""
        assert self.clock
        parts = [cells.columns[part] for part in self._parts]
        if isinstance(parts[0], np.ndarray):  # 20240131, as a number
            parts = [[f"{day:.0f}" for day in parts[0]]]
        joined = (" ".join(pair) if all(map(str.strip, pair)) else "" for pair in zip(*parts, strict=True))
        return self.clock.read(parts[0] if len(parts) == 1 else list(joined))

    def settled(self, t: Array, lines: Array) -> Array:
        if self.clock:
            return self.clock.settled(t, lines)
        self._ticks = self._ticks or self._ticks_in_a_second(t[0], int(lines[0]))
        return t / self._ticks

    def backwards(self, before: float, after: float, lines: tuple[int, int]) -> SpecError:
        how = f"from {before:.15g} in row {lines[0]} to {after:.15g}"
        how = f"by {before - after:.6g} s since row {lines[0]}" if self.clock else how
        is_autumn = self.kind in ("date", "clock") and 3000 < before - after <= 3600
        advice = "If summer time ends here, give the times a zone" if is_autumn else "Sort the rows, or set data.time"
        return SpecError(f"time runs backwards in {quoted(self._name)}, {how}. {advice}", line=lines[1])

    def _is_day(self, cell: str) -> bool:
        is_compact = re.fullmatch(r"(19|20)\d\d(0\d|1[012])[0-3]\d", cell)
        return self._name.lower().startswith("dat") and bool(is_compact)

    def _date_and_clock(self, row: list[str]) -> list[int]:
        at = self._column
        beside = [k for k in (at - 1, at + 1) if 0 <= k < len(row)]
        if self.kind == "clock":
            return [*[k for k in beside if kind_of(row[k]) == "date" and ":" not in row[k]][:1], at]
        is_day = kind_of(row[at]) == "date" and ":" not in row[at]
        return [at, *[k for k in reversed(beside) if is_day and kind_of(row[k]) == "clock"][:1]]

    def _ticks_in_a_second(self, first: float, line: int) -> float:
        """Plain numbers are in the spec's own unit of time, which only its author knows. Unix time is an exception."""
        name, seconds = quoted(self._name), TIME_UNITS.get(self._unit, "1")
        if not isinstance(self._feed.expression, str):  # `data.time` scales it.
            return 1.0
        for ticks, unit in ((1e3, "milli"), (1e6, "micro"), (1e9, "nano")):
            if 9e8 <= first / ticks <= 4e9:
                self._notes.append(f"{name} was read as Unix time in {unit}seconds")
                return ticks
        if seconds != "1":
            stem = "_".join(re.findall(r"\w+", re.sub(r"[\[(/].*", "", self._name))) or f"col{self._column + 1}"
            advice = f"If the spec counts in seconds, set data.time to `{stem}*{seconds}`"
            if not self._feed.signal:
                cause = f"{name} is in {self._unit}. {advice}; if it too counts in {self._unit}, to `{stem}`"
                raise SpecError(cause, line=line)
            self._notes.append(f"{name} is in {self._unit}, and was taken as it is. {advice}")
        return 1.0
