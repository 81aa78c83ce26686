"""From a table's cells to rows of numbers, whose times never fall."""

import re
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError, quoted
from pie_cli.logs.reading.cells import Cells
from pie_cli.logs.reading.clock import kind_of
from pie_cli.logs.reading.first_rows import FILE_ROWS, FirstRows
from pie_cli.logs.reading.layout import JUDGED_CELLS
from pie_cli.logs.reading.numbers import Numbers, readable
from pie_cli.logs.reading.stale import stale_rows
from pie_cli.logs.reading.table import Table, blaming
from pie_cli.logs.reading.time_columns import is_guess
from pie_cli.logs.reading.times import Times
from pie_cli.logs.reading.wiring import TimeFeed
from pie_cli.logs.reading.workbook import UNCALCULATED

#: Up to this many rows with no time, or with the same one, get a warning. More, if they are most of the log, are an
#: error.
_FEW_ROWS = 20
#: The row under the header of an RDB file, as the USGS writes them. It gives each column's width and type.
_COLUMN_FORMATS = re.compile(r"\d+[sdn]( \d+[sdn])+")


class Rows(NamedTuple):
    lines: Array
    t: Array
    #: The values of each column, with NaN where a cell holds no number.
    values: Mapping[int, Array]


@dataclass
class _Count:
    """How often something was met, and where first."""

    total: int = 0
    line: int = 0
    cell: str = ""

    def add(self, at: Array, lines: Array, cells: Any = None) -> None:
        if len(at) and not self.total:
            self.line = int(lines[at[0]])
            self.cell = "" if cells is None else str(cells[at[0]]).strip()
        self.total += len(at)

    def text(self, one: str, many: str) -> str:
        example = f" ({quoted(self.cell)})" if self.cell else ""
        return f"{self.total:,} {one if self.total == 1 else many}, first in row {self.line}{example}"


class RowReader:
    """A reader of the time and some columns of a table. It reads once: `whole`, or as its `blocks` arrive.

    Both follow the same rules, but only `whole` looks past the first row to see how the times are written.
    """

    def __init__(self, table: Table, time: TimeFeed, columns: Collection[int], dates: str | None) -> None:
        self.table, self._feed, self._columns, self._dates = table, time, sorted(columns), dates
        (self._time,) = (at.number for at in time.columns.values())
        self._numbers = Numbers(table.layout.separator)
        #: The line and the time of the last row, and the count of rows.
        self._last, self._read = (0, -np.inf), 0
        self._missing = {k: _Count() for k in self._columns}
        self._timeless, self._repeated, self._short, self._stale = _Count(), _Count(), _Count(), _Count()
        #: The last rows between the header and the first time.
        self._units: deque[list[str]] = deque(maxlen=10)

    def blocks(self) -> Iterator[Rows]:
        with blaming(self.table.name):
            for rows in self._unsettled(look_ahead=1):
                yield from self._in_order(rows)

    def whole(self) -> Rows:
        """All the rows. Where several have the same time, only the last is kept."""
        with blaming(self.table.name):
            parts = []
            most = min(limits.LOG_ROWS, limits.LOG_VALUES // (1 + len(self._columns)))
            for rows in self._unsettled(look_ahead=FILE_ROWS):
                parts.append(rows)
                if self._read > most:
                    raise SpecError(
                        f"the log is past the limit of {limits.LOG_ROWS:,} rows and {limits.LOG_VALUES:,} values in "
                        "use. A stream, `pie estimate DIR - < LOG`, may be of any length"
                    )
            if self._timeless.total > max(self._read, _FEW_ROWS):
                raise SpecError(self._timeless.text("", "rows have no time that can be read"), line=self._timeless.line)
            lines, t, values = zip(*parts, strict=True)
            columns = {k: np.concatenate([each[k] for each in values]) for k in self._columns}
            (rows,) = list(self._in_order(Rows(np.concatenate(lines), np.concatenate(t), columns)))
            if self._read > _FEW_ROWS and rows.t[0] == rows.t[-1]:
                cause = (
                    f"every row has the same time in {self.times.name}. data.time can name another column, or several"
                )
                raise SpecError(cause, line=int(rows.lines[0]))
        return _some(rows, np.append(np.diff(rows.t) > 0, True)) if self._repeated.total else rows

    def notes(self) -> list[str]:
        """The warnings about how the log is read. They hold no counts, so a stream can give them at once."""
        notes = [*self.table.notes, *(self.times.notes if self._read else ())]
        if self._repeated.total > max(2, self._read // 3) and self.times.is_daily:
            notes.append(
                f"{self.times.name} gives only the day. If another column has the time of day, add both, as in "
                "`data.time: {date: day, clock: hhmm}`"
            )
        elif self._repeated.total > max(_FEW_ROWS, self._read // 3):
            notes.append(
                f"many rows have the same time in {self.times.name}. If another column has a finer time, data.time "
                "can name it"
            )
        for k in self._columns:
            if cell := self._numbers.doubtful_prefix(k):
                notes.append(
                    f"the letter in cells such as {quoted(cell)} was taken as the unit of "
                    f"{quoted(self.table.names[k])}. If it is an SI prefix, scale the column under `data`"
                )
        return [f"{self.table.name}: {note}." for note in notes]

    def warnings(self) -> list[str]:
        """The `notes`, and the counts of the rows and cells that could not be used."""
        counts = [
            (self._stale, "stray row at the start was left out", "stray rows at the start were left out"),
            (self._short, "row has too few cells and was left out", "rows have too few cells and were left out"),
            (self._timeless, "row has no time and was skipped", "rows have no time and were skipped"),
            (self._repeated, "time is repeated (its last row counts)", "times are repeated (the last row counts)"),
        ]
        for k, count in self._missing.items():
            name = quoted(self.table.names[k])
            counts.append((count, f"cell of {name} has no number", f"cells of {name} have no number"))
        notes = [count.text(one, many) for count, one, many in counts if count.total]
        if self._read:
            notes = self.times.doubts() + notes
        return self.notes() + [f"{self.table.name}: {note}." for note in notes]

    def _unsettled(self, look_ahead: int) -> Iterator[Rows]:
        """The blocks of rows, before `Times.settled` has fixed their times and their order is checked.

        `look_ahead` is the number of rows that show how the times are written.
        """
        blocks = self.table.blocks
        first = [self._begin(blocks)]
        while sum(len(cells.rows) for cells in first) < look_ahead and (more := next(blocks, None)):
            first.append(more)
        if look_ahead > 1:
            first = self._without_stale_rows(first)
        self.times = self._times(first, look_ahead)
        for cells in chain(first, blocks):
            if len((rows := self._rows(cells)).t):
                self._read += len(rows.t)
                yield rows
        if not self._read:
            raise self._no_rows(self.times.name)

    def _times(self, first: Sequence[Cells], look_ahead: int) -> Times:
        rows = FirstRows(self.table.names, first, look_ahead)
        return Times(self._feed, rows, self._units, self._columns, self._dates, self.table.layout.has_header)

    def _begin(self, blocks: Iterator[Cells]) -> Cells:
        """The rest of the block in which the rows start, below any units."""
        may_be_elsewhere = is_guess(self._feed, self.table.names[self._time])
        for cells in blocks:
            short = set(cells.short)
            for k in range(len(cells.rows)):
                row = cells.texts(k)
                has_values = sum(bool(kind_of(cell)) for cell in row[:JUDGED_CELLS]) > 1
                if _COLUMN_FORMATS.fullmatch(" ".join(row)):
                    continue
                if not kind_of(row[self._time]) and not (may_be_elsewhere and has_values):
                    self._units.append(row)
                    self._check_formulas(cells.part(k, k + 1), self._time, [0])
                    if has_values or (re.search(r"\d", row[self._time]) and any(map(kind_of, row[:JUDGED_CELLS]))):
                        self._timeless.add(np.array([k]), cells.rows, cells.columns[self._time])
                elif k in short:
                    self._short.add(np.array([k]), cells.rows)
                else:
                    return cells.part(k)
        raise self._no_rows(quoted(self.table.names[self._time]))

    def _without_stale_rows(self, first: list[Cells]) -> list[Cells]:
        """The first blocks, without the rows at their start whose times do not belong to the rest."""
        head = first[0].part(0, FILE_ROWS)
        try:  # This is a trial, whose errors the reading proper will meet again if they matter.
            times = self._times(first, FILE_ROWS)
            t = times.read(head, self._as_numbers(head, times.numeric, Numbers(self.table.layout.separator)))
        except SpecError:
            return first
        t = times.clock.likeliest(t) if times.clock else t
        is_timed = np.isfinite(t)
        is_timed[list(head.short)] = False
        timed = np.flatnonzero(is_timed)
        if not (count := stale_rows(t[timed], is_dated=times.kind in ("date", "zoned"))):
            return first
        self._stale.add(np.arange(timed[count]), head.rows, head.columns[times.columns[0]])
        return [first[0].part(timed[count]), *first[1:]]

    def _no_rows(self, time_name: str) -> SpecError:
        if self._short.total:
            cause = f"every row has fewer cells than the header's {len(self.table.names)}"
            if self.table.layout.separator == " ":
                cause += '. Where spaces separate the cells, a name with a space needs "quotes"'
            return SpecError(cause, line=self._short.line)
        if not self._timeless.total:
            return SpecError("there are no rows under the header", line=self.table.layout.start or None)
        cause = f"no row has a time in the column {time_name}: {quoted(self._timeless.cell)} is none"
        return SpecError(f"{cause}. data.time can name another", line=self._timeless.line)

    @staticmethod
    def _as_numbers(cells: Cells, columns: Collection[int], numbers: Numbers) -> dict[int, Array]:
        arrays = {k: readable(cells.columns[k]) for k in columns if isinstance(cells.columns[k], np.ndarray)}
        return arrays | numbers.read({k: cells.columns[k] for k in columns if k not in arrays}, cells.rows)

    def _rows(self, cells: Cells) -> Rows:
        lines, time_cells = cells.rows, cells.columns[self.times.columns[0]]
        if cells.short:
            cells = self._without_short_rows(cells)
        values = self._as_numbers(cells, [*self._columns, *self.times.numeric], self._numbers)
        t = self.times.read(cells, values)
        has_time = np.asarray(np.isfinite(t).reshape(len(t), -1).any(axis=1))
        for k in cells.overfull:
            if has_time[k]:
                cause = f"this row has more cells than the header's {len(self.table.names)}"
                if self.table.layout.separator == ",":
                    cause += ". With decimal commas, separate the cells by `;`"
                raise SpecError(cause, line=int(lines[k]))
        strays = [k for k in np.flatnonzero(~has_time).tolist() if self._is_stray(cells, k)]
        self._timeless.add(np.array(strays), lines, time_cells)
        for column in self.times.columns:
            self._check_formulas(cells, column, strays)
        for k, count in self._missing.items():
            missing = np.flatnonzero(np.isnan(values[k]) & has_time)
            count.add(missing, lines, cells.columns[k])
            self._check_formulas(cells, k, missing)
        rows = Rows(lines, t, {k: values[k] for k in self._columns})
        return rows if has_time.all() else _some(rows, has_time)

    def _without_short_rows(self, cells: Cells) -> Cells:
        """Count the short rows and blank them. One with no number is a remark, and counts as a row with no time."""
        short = [k for k in cells.short if any(map(kind_of, cells.texts(k)[:JUDGED_CELLS]))]
        self._short.add(np.array(short), cells.rows)
        columns = [list(column) for column in cells.columns]
        for column in columns:
            for k in short:
                column[k] = ""
        return cells._replace(columns=columns)

    def _check_formulas(self, cells: Cells, column: int, unread: Sequence[int] | Array) -> None:
        """Refuse a workbook's formula that has no value, among the cells of a column that could not be read."""
        texts = cells.columns[column]
        if len(unread) and isinstance(texts, list) and UNCALCULATED in texts:
            raise SpecError(
                f"{quoted(self.table.names[column])} holds {UNCALCULATED}. Open the workbook in a spreadsheet and save "
                "it, so that its formulas are calculated",
                line=int(cells.rows[texts.index(UNCALCULATED)]),
            )

    def _is_stray(self, cells: Cells, k: int) -> bool:
        """Whether a row without a time held anything. A blank one did not, nor the header once more."""
        row = tuple(cells.texts(k))
        if row != self.table.names and len({*row} & {*self.table.names} - {""}) > 1:
            raise SpecError("a second header starts here, with other columns; split the log", line=int(cells.rows[k]))
        return any(row) and row != self.table.names

    def _in_order(self, rows: Rows) -> Iterator[Rows]:
        """Yield the rows with their final times. If time runs backwards, yield the rows before that, and then raise."""
        rows = rows._replace(t=self.times.settled(rows.t, rows.lines))
        steps = np.diff(rows.t, prepend=self._last[1])
        count = int(np.append(steps < 0, True).argmax())
        self._repeated.add(np.flatnonzero(steps[:count] == 0), rows.lines)
        if count:
            self._last = int(rows.lines[count - 1]), float(rows.t[count - 1])
            yield _some(rows, slice(count))
        if count < len(rows.t):
            raise self.times.backwards(self._last[1], rows.t[count], (self._last[0], int(rows.lines[count])))


def _some(rows: Rows, which: slice | Array) -> Rows:
    return Rows(rows.lines[which], rows.t[which], {k: values[which] for k, values in rows.values.items()})
