"""From the columns of a date and a time of day, in text or in numbers, to seconds."""

import re
from collections.abc import Mapping, Sequence
from math import nan

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError, quoted
from pie_cli.logs.reading import dates, stamps
from pie_cli.logs.reading.cells import Cells, as_text
from pie_cli.logs.reading.dates import DAY
from pie_cli.logs.reading.first_rows import FirstRows
from pie_cli.logs.reading.names import bare, is_date_name
from pie_cli.logs.reading.time_columns import as_setting
from pie_cli.logs.reading.years import FIRST_DAY, NewYears
from pie_cli.model.data import DATE_ORDERS

_SECONDS = {"hour": 3600, "minute": 60, "second": 1}
#: By the name of a column that holds the fraction of a second, its ticks in one second.
_FRACTIONS = {"ms": 1e3, "msec": 1e3, "millisecond": 1e3, "us": 1e6, "μs": 1e6}


class Moments:
    """A reader of one log's dates and clock times, block by block.

    Each part of the time has a column in `columns`, or a value in `fixed`. `is_given` says that `data.time` named the
    parts, and `order` is `data.dates`.
    """

    def __init__(
        self, columns: Mapping[str, int], fixed: Mapping[str, float], rows: FirstRows, order: str | None, is_given: bool
    ) -> None:
        self._columns, self._fixed, self._names = columns, fixed, rows.names
        self._texts = [part for part in ("date", "clock", "zone") if part in columns and _is_text(rows, columns[part])]
        #: The columns that `read` needs as numbers.
        self.numeric = {k for part, k in columns.items() if part not in self._texts}
        #: The first time, as it is written.
        self.example = " ".join(rows.example(columns[part]) for part in self._texts or columns)
        self._fraction = _fraction_column(rows, columns)
        if self._fraction is not None:
            self.numeric.add(self._fraction)
        self._day = dates.day_of(self.example) if "date" in self._texts else dates.Day()
        self.has_month_name = self._day.has_month_name
        #: `date`, `zoned` or `clock`.
        self.kind = "clock" if {"date", "day", "day_of_year"}.isdisjoint([*columns, *fixed]) else "date"
        self.kind = "zoned" if self._day.is_zoned else self.kind
        self._new_years = [NewYears() for _ in DATE_ORDERS]
        is_sure = is_given or len(columns) > 1
        self._stamps = _Stamps(rows, columns["date"], order, is_sure) if self._is_packed("date") else None
        self._clock = _PackedClock(rows, columns) if self._is_packed("clock") else None

    def read(self, cells: Cells, numbers: Mapping[int, Array]) -> tuple[Array, Array]:
        """Whole seconds since 1970 or since midnight, as `[row, order of day and month]`, and the seconds to add."""
        parts = {part: np.full(len(cells.rows), value) for part, value in self._fixed.items()}
        parts |= {part: numbers[k] for part, k in self._columns.items() if k in self.numeric}
        if "date" in self._texts:
            whole, rest = self._text_dates(cells)
        else:
            seconds, rest = self._stamps.read(parts["date"], cells.rows) if self._stamps else self._days(parts)
            whole = np.repeat(np.broadcast_to(seconds, len(cells.rows))[:, None], len(DATE_ORDERS), 1)
            if "clock" in self._texts:
                rest = rest + dates.clock_seconds(cells.columns[self._columns["clock"]])
        if self._clock:
            rest = rest + self._clock.read(parts["clock"], cells.rows)
        if "hour" in self._columns and not {"date", "day", "day_of_year"}.isdisjoint(self._columns):
            self._check_hours(parts["hour"], cells.rows)
        for part in (part for part in _SECONDS if part in parts):
            is_valid = (parts[part] >= 0) | (len(parts) == 1)  # A lone count of seconds may start below zero.
            rest = rest + np.where(is_valid, parts[part], nan) * _SECONDS[part]
        if self._fraction is not None:
            fraction = numbers[self._fraction] / _FRACTIONS[bare(self._names[self._fraction]).casefold()]
            rest = rest + np.where((fraction >= 0) & (fraction < 1), fraction, 0)
        return whole, rest

    def doubts(self) -> list[str]:
        """Notes on what was assumed about the times, and that no row has confirmed."""
        return [note for reader in (self._stamps, self._clock) if reader and (note := reader.ambiguity())]

    def _is_packed(self, part: str) -> bool:
        return part in self._columns and part not in self._texts

    def _text_dates(self, cells: Cells) -> tuple[Array, Array]:
        columns = [cells.columns[self._columns[part]] for part in self._texts]
        texts: Sequence[str] = [cell.strip() for cell in columns[0]]
        for more in columns[1:]:
            pairs = zip(texts, map(str.strip, more), strict=True)
            texts = [f"{text} {cell}" if text and cell else "" for text, cell in pairs]
        whole, rest, zones = dates.date_seconds(texts)
        for name, k in zones.items():
            if name != self._day.unknown_zone:
                raise SpecError(
                    f"the time zone changes between {quoted(self.example)} and {quoted(texts[k])}, and the offset of "
                    f"{quoted(self._day.unknown_zone or name)} is not known for certain. Write the zones as offsets, "
                    "such as +05:30",
                    line=int(cells.rows[k]),
                )
        if not self._day.has_year:
            whole = np.column_stack([years.running_dates(whole[:, k]) for k, years in enumerate(self._new_years)])
        return whole, rest

    def _days(self, parts: Mapping[str, Array]) -> tuple[Array, Array]:
        """The seconds since 1970 at which each day began, and those in its fraction."""
        day = parts.get("day_of_year", parts.get("day"))
        if day is None:
            return np.zeros(()), np.zeros(())
        day, fraction = np.divmod(np.where((day >= 0) & (day < 1e6), day, nan), 1)
        if "hour" in parts or "clock" in self._columns:  # The fraction would count twice.
            fraction = np.zeros_like(day)
        new_years, month = self._new_years[0], parts.get("month")
        if "year" in parts:
            year = np.where((parts["year"] >= 0) & (parts["year"] < 100), dates.full_year(parts["year"]), parts["year"])
            if "year" in self._fixed:
                year = year + new_years.years(day if month is None else 31 * np.clip(month, 0, 13) + day)
            if month is None:
                seconds = DAY * (stamps.days_since_1970(year, 1, 1) + day - 1)
            else:
                seconds = DAY * stamps.days_since_1970(year, month, day)
        elif month is None:
            seconds = DAY * (FIRST_DAY + new_years.running_days(day) - 1)
        else:
            seconds = new_years.running_dates(DAY * stamps.days_since_1970(dates.NO_YEAR, month, day))
        return seconds, np.round(fraction * DAY, 6)

    def _check_hours(self, hours: Array, lines: Array) -> None:
        if len(beyond := np.flatnonzero(hours > 24)):
            column = self._columns["hour"]
            parts = {"clock" if part == "hour" else part: k for part, k in self._columns.items()}
            raise SpecError(
                f"{as_text(hours[beyond[0]])} in {quoted(self._names[column])} is no hour of a day. If the column "
                f"holds hhmm, write {as_setting(parts, self._names)}",
                line=int(lines[beyond[0]]),
            )


def _fraction_column(rows: FirstRows, columns: Mapping[str, int]) -> int | None:
    """The column after a time in whole seconds, if it holds their fraction, as `ms` does in Graphtec's logs."""
    last = max(columns.values())
    if last + 1 == len(rows.names) or not (ticks := _FRACTIONS.get(bare(rows.names[last + 1]).casefold())):
        return None
    values = rows.numbers(last + 1)
    seconds = r"\d+" if columns.get("second") == last else r".*\d:\d\d:\d\d(?![.,:\d]).*"
    is_fraction = len(values) and (values % 1 == 0).all() and 0 <= values.min() <= values.max() < ticks
    return last + 1 if is_fraction and re.fullmatch(seconds, rows.example(last)) else None


def _is_text(rows: FirstRows, column: int) -> bool:
    return rows.kind(column) != "number"


class _Stamps:
    """A column of numbers that are dates."""

    def __init__(self, rows: FirstRows, column: int, order: str | None, is_sure: bool) -> None:
        values, self._name = rows.numbers(column), quoted(rows.names[column])
        self._as_seconds = as_setting({"second": column}, rows.names)
        self._form = rows.date_form(column) or self._declared_form(rows, column, order)
        #: Eight digits may as well count seconds, and ten may be Unix time, until a day or a month is seen to end.
        self._is_sure = is_sure or self._form not in stamps.STAMPS[2:] or is_date_name(rows.names[column])
        self._is_sure |= self._form == "YYYYMMDD" and "stamp" in rows.names[column].lower()
        self._is_sure |= stamps.evident_form(values, [self._form]) is not None
        self._first = float(values[0]) if len(values) else nan

    def read(self, values: Array, lines: Array) -> tuple[Array, Array]:
        whole, rest = stamps.unpacked(values, self._form)
        if not self._is_sure:
            has_carried = np.isfinite(whole) & (values // 100 != self._first // 100)
            is_wrong = np.isnan(whole) & (np.abs(values - self._first) < 100) & (np.cumsum(has_carried) == 0)
            if is_wrong.any():
                k = int(is_wrong.argmax())
                raise SpecError(f"{as_text(values[k])} is no date, though {self.ambiguity()}", line=int(lines[k]))
            self._is_sure = bool(has_carried.any())
        return whole, rest

    def ambiguity(self) -> str | None:
        if self._is_sure:
            return None
        return f"{self._name} was read as dates in the form {self._form}. If it counts seconds, add {self._as_seconds}"

    def _declared_form(self, rows: FirstRows, column: int, order: str | None) -> str:
        """The form of a column that only `data.time` says is a date. Its number of digits and `data.dates` give it."""
        values, example = rows.numbers(column), rows.example(column)
        if len(values) and (count := stamps.day_count(float(np.median(values)))) and not example.startswith("0"):
            return count
        forms = [form for form in (*stamps.STAMPS, *stamps.SHORT_STAMPS) if stamps.fits(values, form)]
        forms = [form for form in forms if len(form) - len(example) in (0, 1)] or forms
        forms = [form for form in forms if order is None or form[0].lower() == order[0]]
        if len({form[0] for form in forms}) > 1:
            raise SpecError(f"the dates in {self._name} may be {' or '.join(forms)}. data.dates says which")
        if not forms:
            raise SpecError(f"{quoted(example)} in {self._name} is no date in any known form, such as YYYYMMDD")
        return min(forms, key=len)


class _PackedClock:
    """A column of `hhmm` or `hhmmss`. Without leading zeros, 130 may be either, and is taken as 01:30."""

    def __init__(self, rows: FirstRows, columns: Mapping[str, int]) -> None:
        column = columns["clock"]
        self._name = quoted(rows.names[column])
        self._form = "hhmm" if "second" in columns else rows.clock_form(column)
        self._is_sure = self._form is not None
        self._latest = 0.0

    def read(self, values: Array, lines: Array) -> Array:
        if self._form is None and (values > 0).any():  # Midnight is 0 in both forms.
            first = values[values > 0][0]
            self._form = "hhmm" if first <= 2400 and first % 1 == 0 else "hhmmss"
            self._is_sure = self._form == "hhmmss"
        whole, fraction = stamps.unpacked(values, self._form or "hhmm")
        if not self._is_sure:
            self._check(values, whole, lines)
        return whole + fraction

    def ambiguity(self) -> str | None:
        if self._is_sure or self._form is None:
            return None
        return (
            f"{self._name} was read as hhmm. If it holds hhmmss, name it so or write its leading zeros; if hours or "
            "seconds, give it as `hour` or `second` under data.time"
        )

    def _check(self, values: Array, seconds: Array, lines: Array) -> None:
        """Confirm the form `hhmm` once the clock passes midnight, and refuse a value that does not fit it."""
        for value, time, line in zip(values.tolist(), seconds.tolist(), lines.tolist(), strict=True):
            if not value >= 0:
                continue
            has_fallen = value < self._latest
            if np.isnan(time) or (has_fallen and self._latest <= 24):
                raise SpecError(f"{as_text(value)} does not fit the rows before it: {self.ambiguity()}", line=line)
            if has_fallen:
                self._is_sure = True
                return
            self._latest = value
