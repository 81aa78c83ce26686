"""A time column of plain numbers. They are in the spec's own unit of time, unless the log shows that they are not."""

import re
from collections.abc import Sequence

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError, quoted
from pie_cli.logs.reading import stamps
from pie_cli.logs.reading.dates import DAY
from pie_cli.logs.reading.first_rows import FILE_ROWS, FirstRows
from pie_cli.logs.reading.names import TIME_UNITS, is_date_name, part_named, time_unit, unknown_time_unit
from pie_cli.logs.reading.numbers import parts_of
from pie_cli.logs.reading.time_columns import as_setting
from pie_cli.logs.reading.wiring import TimeFeed

_UNIX_UNITS = {1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}
#: The periods of loggers, in seconds, that give a count of days away: as plain numbers, they would be odd steps.
_LOGGING_PERIODS = np.array([60, 120, 180, 300, 360, 600, 900, 1200, 1800, 3600, 7200, 14400, 28800])
#: A step shorter than this many seconds gives it away too: as plain seconds it would mean kilohertz, hours after the
#: clock's zero.
_SHORT_PERIOD = 35
#: The periods that give fractions of a day away. Longer ones could as well be a camera's, such as 1/24 or 1/48.
_DAY_FRACTIONS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 300])
#: How a spreadsheet shows a number of twelve or fourteen digits, and saves it to CSV.
_ROUNDED_STAMP = re.compile(r"(1[.,]9|2[.,]0)\d{0,6}[eE]\+?1[13]")
#: A spreadsheet's serial days are below this. The other counts are too rare to warn of without such a step.
_SPREADSHEET_DAYS = 100_000
#: A time beyond this is in ticks, such as the 100 ns of Windows and .NET. As seconds it would be millions of years.
_MOST_SECONDS = 1e14


class PlainTimes:
    """A reader of a time column of plain numbers. `units` are the cells between its name and its first number."""

    def __init__(self, feed: TimeFeed, column: int, rows: FirstRows, units: Sequence[str], notes: list[str]) -> None:
        self._column, self._names, self._notes = column, rows.names, notes
        self._name = quoted(rows.names[column])
        self._is_given, self._is_scaled = bool(feed.signal), not isinstance(feed.expression, str)
        self._unit = _unit_of(rows.names[column], [rows.example(column), *rows.texts(column, 2)], units)
        self._ticks = 0.0
        #: The first times, for as long as they may yet turn out to be dates or clock times.
        self._watched: Array | None = None if self._is_scaled or self._unit else np.zeros(0)
        self._has_stepped = False
        self._example = rows.example(column)
        self._is_padded = rows.is_padded(column) and stamps.fits(rows.numbers(column), "hhmmss")

    def settled(self, values: Array, lines: Array) -> Array:
        if not self._ticks:
            self._ticks = self._ticks_in_a_second(values[0], int(lines[0]))
            if self._watched is not None:
                self._check_first(values[0], int(lines[0]))
        if self._watched is not None:
            self._watch(np.append(self._watched, values[:FILE_ROWS])[:FILE_ROWS], int(lines[0]))
        return values / self._ticks

    def _ticks_in_a_second(self, first: float, line: int) -> float:
        """The divisor of the column's numbers, which is 1 except for Unix time in fractions of a second.

        Only the spec's author knows its unit of time, so any other unit gives a note or an error, and is not converted.
        """
        if self._is_scaled:
            return 1.0
        if (ticks := stamps.unix_ticks(first)) and ticks > 1:
            self._notes.append(f"{self._name} was read as Unix time in {_UNIX_UNITS[ticks]}")
            return ticks
        seconds = TIME_UNITS.get(self._unit, "(the seconds in one unit)")
        stem = self._stem()
        if not self._is_given and not ticks and (unknown := unknown_time_unit(self._names[self._column])):
            ambiguity = f"the unit of {self._name}, {quoted(unknown)}, is not known"
            advice = f"Unless the spec counts in it too, set data.time to `{stem}*(the seconds in one unit)`"
            if self._unit and seconds != "1":
                raise SpecError(f"{ambiguity}. {advice}; if it does, set it to `{stem}`", line=line)
            self._notes.append(f"{ambiguity}, and the times were taken as they are. {advice}")
        elif self._unit and seconds != "1":
            advice = f"If the spec counts in seconds, set data.time to `{stem}*{seconds}`"
            if part_named(self._names[self._column]) == "day_of_year":
                advice = f"If the spec counts in seconds, add {self._setting('day_of_year')}"
            if not self._is_given:
                cause = (
                    f"{self._name} is in {self._unit}. {advice}; if it too counts in {self._unit}, set it to `{stem}`"
                )
                raise SpecError(cause, line=line)
            self._notes.append(f"{self._name} is in {self._unit}, and was taken as it is. {advice}")
        return 1.0

    def _stem(self) -> str:
        """The column's name, as an expression can have it."""
        stem = "_".join(re.findall(r"\w+", re.sub(r"[\[(/].*", "", self._names[self._column])))
        return stem if stem.isidentifier() else f"col{self._column + 1}"

    def _check_first(self, first: float, line: int) -> None:
        """Warn or refuse if the first number, or the column's name, is more like that of a date or a clock."""
        example = quoted(self._example)
        if _ROUNDED_STAMP.fullmatch(self._example):
            raise SpecError(
                f"{example} in {self._name} looks like a date, YYYYMMDDhhmm, whose last digits a spreadsheet has "
                "rounded away. Export the column again with all its digits",
                line=line,
            )
        taken = f"{example} in {self._name} was taken as it is"
        if is_date_name(self._names[self._column]) and first >= 1 and not stamps.unix_ticks(first):
            self._notes.append(f"{taken}. If it is a date, add {self._setting('date')}")
        elif first > _MOST_SECONDS and not stamps.unix_ticks(first) and not self._is_given:
            self._notes.append(f"{taken}. If it counts the ticks of a clock, scale it to seconds under data.time")
        elif self._is_padded and not self._is_given:
            self._notes.append(f"{taken}. If it is a time of day, add {self._setting('clock')}")

    def _watch(self, times: Array, line: int) -> None:
        """Check whether the steps are those of dates or clock times, which a stream cannot know at its first row."""
        steps = np.diff(times)
        if not self._has_stepped and (steps > 0).any():
            self._has_stepped = True
            self._check_count_of_days(times[0], steps[steps > 0][0], line)
        forms = [form for form in (*stamps.STAMPS, *stamps.SHORT_STAMPS, *stamps.CLOCKS) if stamps.fits(times, form)]
        if form := stamps.evident_form(times, forms):
            part = "clock" if form in stamps.CLOCKS else "date"
            raise SpecError(
                f"{self._name} was taken as plain numbers, but its steps are those of {form}. Add "
                f"{self._setting(part)}, with any other parts of the time; for plain seconds, "
                f"{self._setting('second')}",
                line=line,
            )
        self._watched = times if (forms or not self._has_stepped) and len(times) < FILE_ROWS else None

    def _check_count_of_days(self, first: float, step: float, line: int) -> None:
        if 0 <= first < 1 and np.isclose(step * DAY, _DAY_FRACTIONS, rtol=1e-3).any() and not self._is_given:
            self._notes.append(
                f"{self._name} steps by {step * DAY:.0f}/86400, and was taken as it is. If it holds a spreadsheet's "
                f"fractions of a day, set data.time to `{self._stem()}*86400`"
            )
        if not (count := stamps.day_count(first)) or step > 1:
            return
        ambiguity = f"{self._name} may count {count}. If so, add {self._setting('date')}"
        is_likely = step * DAY < _SHORT_PERIOD or np.abs(step * DAY - _LOGGING_PERIODS).min() < 1
        if is_likely and not self._is_given:
            raise SpecError(f"{ambiguity}; if it counts as the spec does, `data.time: {self._stem()}`", line=line)
        if is_likely or (not self._is_given and first < _SPREADSHEET_DAYS):
            self._notes.append(f"{ambiguity}. It was taken as it is")

    def _setting(self, part: str) -> str:
        return as_setting({part: self._column}, self._names)


def _unit_of(name: str, cells: Sequence[str], units: Sequence[str]) -> str:
    """The unit in a column's cells, under its name or in its name. Empty if there is none."""
    if in_cell := next((parts[4] for parts in map(parts_of, cells) if parts and parts[4]), ""):
        return time_unit("", in_cell.rstrip(".")) or in_cell
    below = next(filter(None, (time_unit("", cell) for cell in units)), "")
    return "days" if part_named(name) == "day_of_year" else time_unit(name, below)
