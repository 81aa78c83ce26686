"""Which columns hold a log's time. The names suggest them, and the first rows decide."""

import re
from collections.abc import Collection, Mapping
from itertools import chain, pairwise

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import quoted
from pie_cli.logs.reading import dates, stamps
from pie_cli.logs.reading.first_rows import FirstRows
from pie_cli.logs.reading.names import (
    bare,
    is_date_name,
    is_duration_name,
    is_time_of_day_name,
    part_named,
    split_unit,
    time_likeness,
    time_unit,
)
from pie_cli.logs.reading.wiring import TimeFeed
from pie_cli.model.scalars import evaluate

#: By part of a time, the number of its column.
Parts = dict[str, int]

#: Loggers write their dates among the first columns, and no more are searched.
_SEARCHED_COLUMNS = 100
#: 01:00 as `hhmm`.
_ONE_O_CLOCK = 100
#: 01:00:00 as `hhmmss`.
_ONE_O_CLOCK_WITH_SECONDS = 10_000
#: Dates are as fine a time as the rows need if they change in this share of the rows.
_CHANGING = 0.9


def time_columns(feed: TimeFeed, rows: FirstRows, signals: Collection[int]) -> Parts:
    """The columns of a date or a clock time. There are none if the feed's own column holds plain numbers."""
    (column,) = (at.number for at in feed.columns.values())
    if not isinstance(feed.expression, str) and rows.kind(column) == "number":
        return {"date": column} if _scales_dates(feed, rows, column) else {}
    search = _Search(rows, _free_columns(rows, signals))
    if parts := search.around(column, is_given=bool(feed.signal)):
        return parts
    # Beside dates, `tmin` and `t_d` are more likely temperatures than times.
    is_unlikely = not feed.signal and re.fullmatch(r"t_?(min|d|h)", rows.names[column])
    return search.elsewhere(column) if is_unlikely or is_guess(feed, rows.names[column]) else {}


def is_guess(feed: TimeFeed, name: str) -> bool:
    """Whether the feed's column was taken only for want of one that is named like a time."""
    return not feed.signal and not time_likeness(name) and split_unit(name)[0] != "T"


def as_setting(parts: Mapping[str, int], names: Collection[str]) -> str:
    """The line of a spec that gives these columns."""
    plain = [name if name.isidentifier() else f"col{k + 1}" for k, name in enumerate(names)]
    return "`data.time: {" + ", ".join(f"{part}: {plain[k]}" for part, k in parts.items()) + "}`"


def unix_column(rows: FirstRows, first: int, signals: Collection[int]) -> int | None:
    """A column of Unix time, if the `first` column only counts the rows or names the station."""
    if not _is_counter(rows.numbers(first)):
        return None
    for k in _free_columns(rows, signals):
        values = rows.numbers(k) if rows.kind(k) == "number" else np.zeros(0)
        if len(values) and stamps.unix_ticks(values[0]) and (np.diff(values) >= 0).all():
            is_named = re.search(r"time|unix|epoch|stamp|^ts|utc", rows.names[k], re.IGNORECASE)
            if is_named or values[-1] > values[0]:
                return k
    return None


def unused_dates(rows: FirstRows, column: int, signals: Collection[int]) -> str | None:
    """A warning, if a column of plain numbers was taken by its name, although others hold dates that disagree."""
    free, values = _free_columns(rows, signals), rows.numbers(column)
    taken = f"{quoted(rows.names[column])} was taken as it is"
    days = _Search(rows, free).named_days()
    if days and is_time_of_day_name(rows.names[column]) and values.max(initial=0) <= 24:
        return f"{taken}. If it holds the hour of the day, add {as_setting(days | {'hour': column}, rows.names)}"
    part = "hour" if (values % 1).any() else "clock"
    if is_time_of_day_name(rows.names[column]) and _may_be_elapsed(values) and (part == "clock" or values.max() <= 24):
        for k in (k for k in (column - 1, column + 1) if k in free and rows.holds_days(k)):
            return f"{taken}. If it holds the time of day, add {as_setting({'date': k, part: column}, rows.names)}"
    if len(values) > 1 and _is_counter(values):
        for k in (k for k in free if rows.kind(k) in ("date", "zoned")):
            whole, rest, _ = dates.date_seconds(rows.texts(k))
            spans = np.abs(whole[-1] + rest[-1] - whole[0] - rest[0])
            if np.fmin.reduce(spans) > 2 * len(values) + 60 and not rows.holds_days(k):  # Far from a second a row
                setting = as_setting({"date": k}, rows.names)
                return f"{taken}, though it only counts the rows. To take the dates instead, add {setting}"
    return None


def _free_columns(rows: FirstRows, signals: Collection[int]) -> list[int]:
    return [k for k in range(min(len(rows.names), _SEARCHED_COLUMNS)) if k not in signals]


def _may_be_elapsed(values: Array) -> bool:
    """Whether the values rise and are so small that they could be seconds from the start, and not a time of day."""
    return bool(len(values) > 1 and values.max() < _ONE_O_CLOCK and (np.diff(values) >= 0).all())


def _is_counter(values: Array) -> bool:
    """Whether these are whole numbers that rise by one, or stay."""
    return not (values % 1).any() and set(np.diff(values)) <= {0, 1}


def _scales_dates(feed: TimeFeed, rows: FirstRows, column: int) -> bool:
    """Whether an expression such as `stamp/3600` scales dates. One such as `days*86400` is meant for plain numbers."""
    form = rows.date_form(column)
    with np.errstate(all="ignore"):
        slope = np.diff(evaluate(feed.expression, dict.fromkeys(feed.columns, np.array([1.0, 2.0]))))
    if form is None or not (slope <= 1).all():
        return False
    is_evident = stamps.evident_form(rows.numbers(column), stamps.STAMPS) is not None
    return form in stamps.STAMPS[:2] or is_evident or is_date_name(rows.names[column])


class _Search:
    """A search for the columns that hold the parts of a time, among the `free` ones that no signal uses."""

    def __init__(self, rows: FirstRows, free: list[int]) -> None:
        self._rows, self._names, self._free = rows, rows.names, free
        self._named: Parts = {}
        for k in free:
            part = part_named(self._names[k])
            if part == "month" and self._named.get("hour") == k - 1:  # YY MM DD hh mm
                part = "minute"
            if part and (part == "zone" or rows.kind(k) in ("number", "clock")):
                self._named.setdefault(part, k)

    def around(self, column: int, is_given: bool) -> Parts:
        """The time of which this column is the whole or a part."""
        rows = self._rows
        if rows.holds_dates(column):
            return self._from_date(column)
        is_part = column in self._named.values()
        is_clock = rows.kind(column) == "clock" or (not is_part and self._is_packed_clock(column))
        if not is_clock and (is_given or not is_part) and part_named(self._names[column]) != "clock":
            is_evident = rows.kind(column) == "number" and stamps.evident_form(rows.numbers(column), stamps.CLOCKS)
            return self._days_beside(column) | {"clock": column} if is_evident else {}
        if days := self._days_beside(column):
            parts = days | (self._time_of_day(column) if is_clock else self._named_time(max(days.values())))
            return self._with_zone(parts) if len(parts) > 1 else {}
        if rows.kind(column) == "clock" or part_named(self._names[column]) == "clock":
            return {"clock": column}
        if is_clock:
            return {"clock": column} if stamps.evident_form(rows.numbers(column), stamps.CLOCKS) else {}
        time = self._named_time(-1)
        return time if len(time) > 1 else {}

    def elsewhere(self, first: int) -> Parts:
        """A time in other columns, which wins over a `first` one that counts the rows or names the station."""
        rows, values = self._rows, self._rows.numbers(first)
        time = self._named_time(-1)
        candidates = chain(
            (self._from_date(k) for k in self._free if rows.holds_dates(k)),
            [self._named_date()],
            ({"clock": k} for k in self._free if rows.kind(k) == "clock"),
            [time if len(time) > 1 or "clock" in time else {}],
        )
        for parts in filter(None, candidates):
            cells = list(zip(*(rows.texts(k) for k in parts.values()), strict=True))
            changes = sum(before != after for before, after in pairwise(cells))
            # A first column with other steps may be a finer time than the dates are.
            is_as_fine = changes >= _CHANGING * (len(cells) - 1) and (len(cells) > 1 or not (values % 1).any())
            if (_is_counter(values) and changes) or is_as_fine:
                return parts
        return {}

    def named_days(self) -> Parts:
        """The columns that give the day by its parts."""
        named = self._named
        for needed in (("month", "day"), ("day_of_year",)):
            if all(part in named for part in needed):
                return {part: named[part] for part in ("year", *needed) if part in named}
        return {"year": named["year"], "day_of_year": named["day"]} if {"year", "day"} <= {*named} else {}

    def _named_date(self) -> Parts:
        days = self.named_days() or ({"day": self._named["day"]} if "day" in self._named else {})
        if not days:
            return {}
        last = max(days.values())
        parts = days | (self._named_time(last) or self._unnamed_clock(last))
        return parts if len(parts) > 1 else {}

    def _from_date(self, column: int) -> Parts:
        parts = {"date": column}
        if self._rows.holds_days(column):
            parts |= self._named_time(column) or self._unnamed_clock(column)
        return self._with_zone(parts)

    def _with_zone(self, parts: Parts) -> Parts:
        """The parts with the column after them, if that holds a zone which can be read."""
        if "date" not in parts or self._named.get("zone") != max(parts.values()) + 1:
            return parts
        zoned = parts | {"zone": self._named["zone"]}
        day = dates.day_of(" ".join(self._rows.texts(k, 1)[0] for k in zoned.values()))
        return zoned if day.is_zoned or day.unknown_zone else parts

    def _days_beside(self, column: int) -> Parts:
        """The columns that give the day, for a time of day in this one."""
        if is_duration_name(self._names[column]):
            return {}
        beside = [k for k in (column - 1, column + 1) if k in self._free]
        named = [k for k in self._free if time_likeness(self._names[k]) and is_date_name(self._names[k])]
        day = next((k for k in (*beside, *named) if k != column and self._rows.holds_days(k)), None)
        if day is not None:
            return {"date": day}
        return self.named_days() or ({"day": self._named["day"]} if "day" in self._named else {})

    def _named_time(self, day: int) -> Parts:
        """The columns that give the time of day, for a day that is in the column `day`, or -1."""
        rows, named = self._rows, self._named
        beside = [
            k for k in (day + 1, day - 1) if day >= 0 and k in self._free and not is_duration_name(self._names[k])
        ]
        for k in beside:
            if rows.kind(k) == "clock" or (k not in named.values() and self._is_packed_clock(k)):
                return self._time_of_day(k)
        if "clock" not in named and "hour" not in named:
            return {}
        if "clock" in named:
            parts = {"clock": named["clock"]}
        elif rows.kind(hour := named["hour"]) == "clock" or rows.is_padded(hour) or self._is_beyond_a_day(hour, day):
            parts = {"clock": hour}
        else:
            parts = {"hour": hour}
        # `min` and `sec` may mean other things, unless they follow the larger part.
        for part in ("minute", "second") if "hour" in parts else ("second",):
            is_spelled_out = part in named and self._names[named[part]].casefold() == part
            if is_spelled_out or named.get(part) == max(parts.values()) + 1:
                parts[part] = named[part]
        return parts

    def _is_beyond_a_day(self, hour: int, day: int) -> bool:
        """Whether a column named like the hour holds `hhmm`."""
        return day >= 0 and self._rows.numbers(hour).max(initial=0) > 24

    def _time_of_day(self, column: int) -> Parts:
        """The part of a time that a column holds: `hour` if its numbers are at most 24 and fall back, else `clock`."""
        values = self._rows.numbers(column) if self._rows.kind(column) == "number" else np.zeros(0)
        is_hour = (np.diff(values) < 0).any() and values.max() <= 24 and not self._rows.is_padded(column)
        return {"hour" if is_hour else "clock": column}

    def _is_packed_clock(self, column: int) -> bool:
        """Whether a column's name or its leading zeros suggest `hhmm` or `hhmmss`, and its numbers allow it."""
        rows = self._rows
        if rows.kind(column) != "number" or not stamps.fits(values := rows.numbers(column), "hhmmss"):
            return False
        if rows.is_padded(column):
            return not time_unit(self._names[column])
        if _may_be_elapsed(values) and bare(split_unit(self._names[column])[0]).casefold() == "time":
            return False
        is_whole = rows.example(column).isdigit() and not (values % 1).any()
        return is_time_of_day_name(self._names[column]) and (is_whole or values.min() >= _ONE_O_CLOCK_WITH_SECONDS)

    def _unnamed_clock(self, day: int) -> Parts:
        """The column after a date, if it rises through each day and falls back only when the date changes."""
        rows, column = self._rows, day + 1
        if column not in self._free or not stamps.fits(values := rows.numbers(column), "hhmmss"):
            return {}
        is_same_day = np.array([before == after for before, after in pairwise(rows.texts(day))], bool)
        if len(is_same_day) != len(values) - 1 or not is_same_day.any():
            return {}
        rises = np.diff(values) > 0
        is_daily = not is_same_day.all() and (rises == is_same_day).all()
        return self._time_of_day(column) if is_daily or stamps.evident_form(values, stamps.CLOCKS) else {}
