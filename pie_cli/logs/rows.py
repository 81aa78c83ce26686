"""From a table's cells to rows of numbers, whose times never fall."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError, quoted
from pie_cli.logs.clock import kind_of
from pie_cli.logs.names import time_unit
from pie_cli.logs.numbers import Numbers, readable
from pie_cli.logs.table import Cells, Table, blaming
from pie_cli.logs.times import Times
from pie_cli.logs.wiring import Feed


class Rows(NamedTuple):
    lines: Array
    t: Array
    #: By column. NaN where a cell holds no number.
    values: Mapping[int, Array]


@dataclass
class _Count:
    """How often something was met, and where first."""

    total: int = 0
    line: int = 0
    cell: str = ""

    def add(self, at: Array, lines: Array, cells: Any = None) -> None:
        if len(at) and not self.total:
            self.line, self.cell = int(lines[at[0]]), "" if cells is None else str(cells[at[0]]).strip()
        self.total += len(at)

    def text(self, one: str, many: str) -> str:
        example = f" ({quoted(self.cell)})" * bool(self.cell)
        return f"{self.total:,} {one if self.total == 1 else many}, first in row {self.line}{example}"


class RowReader:
    """Reads the time and some columns of a table, once: `whole`, or as its `blocks` arrive."""

    def __init__(self, table: Table, time: Feed, columns: Collection[int], dates: str | None) -> None:
        self.table, self._feed, self._columns, self._dates = table, time, sorted(columns), dates
        (self._time,) = (at.number for at in time.columns.values())
        self._numbers = Numbers(table.layout.separator)
        #: The line and the time of the last row, and the count of rows.
        self._last, self._read = (0, -np.inf), 0
        self._missing = {k: _Count() for k in self._columns}
        self._timeless, self._repeated = _Count(), _Count()

    def blocks(self) -> Iterator[Rows]:
        with blaming(self.table.name):
            for rows in self._unsettled():
                yield from self._in_order(rows)

    def whole(self) -> Rows:
        """Of rows with one time, only the last."""
        with blaming(self.table.name):
            parts, most = [], min(limits.LOG_ROWS, limits.LOG_VALUES // (1 + len(self._columns)))
            for rows in self._unsettled():
                parts.append(rows)
                if self._read > most:
                    raise SpecError(
                        f"the log is past the limit of {limits.LOG_ROWS:,} rows and {limits.LOG_VALUES:,} values in "
                        "use. A stream, `pie estimate DIR - < LOG`, may be of any length"
                    )
            if self._timeless.total > max(self._read, 20):
                raise SpecError(self._timeless.text("", "rows have no time that can be read"), line=self._timeless.line)
            lines, t, values = zip(*parts, strict=True)
            columns = {k: np.concatenate([each[k] for each in values]) for k in self._columns}
            (rows,) = list(self._in_order(Rows(np.concatenate(lines), np.concatenate(t), columns)))
        return _some(rows, np.append(np.diff(rows.t) > 0, True)) if self._repeated.total else rows

    def warnings(self) -> list[str]:
        counts = [
            (self._timeless, "row has no time and was skipped", "rows have no time and were skipped"),
            (self._repeated, "time is repeated (its last row counts)", "times are repeated (the last row counts)"),
        ]
        for k, count in self._missing.items():
            name = quoted(self.table.names[k])
            counts.append((count, f"cell of {name} has no number", f"cells of {name} have no number"))
        notes = [count.text(one, many) for count, one, many in counts if count.total]
        return [f"{self.table.name}: {note}." for note in (*self.table.notes, *notes)]

    def _unsettled(self) -> Iterator[Rows]:
        blocks = self.table.blocks
        for cells in chain([self._begin(blocks)], blocks):
            if len((rows := self._rows(cells)).t):
                self._read += len(rows.t)
                yield rows
        if not self._read:
            raise self._no_rows()

    def _begin(self, blocks: Iterator[Cells]) -> Cells:
        """The rest of the block in which the rows start, below any units."""
        unit = ""
        for cells in blocks:
            for k, cell in enumerate(column := cells.columns[self._time]):
                if kind_of(_text(cell)):
                    self.times = Times(self.table, self._feed, _row(cells, k), unit, self._dates)
                    overfull = [at - k for at in cells.overfull if at >= k]
                    return Cells(cells.rows[k:], [each[k:] for each in cells.columns], overfull)
                unit = unit or time_unit("", _text(cell))
                if sum(bool(kind_of(_text(other[k]))) for other in cells.columns[:20]) > 1:
                    self._timeless.add(np.array([k]), cells.rows, column)
        raise self._no_rows()

    def _no_rows(self) -> SpecError:
        name, count = quoted(self.table.names[self._time]), self._timeless
        if not count.total:
            return SpecError("there are no rows under the header", line=self.table.layout.start or None)
        cause = f"no row has a time in the column {name}: {quoted(count.cell)} is none. data.time can name another"
        return SpecError(cause, line=count.line)

    def _rows(self, cells: Cells) -> Rows:
        lines, is_dated = cells.rows, self.times.clock is not None
        columns = {k: cells.columns[k] for k in (*self._columns, *[self._time] * (not is_dated))}
        values = {k: readable(column) for k, column in columns.items() if isinstance(column, np.ndarray)}
        values |= self._numbers.read({k: column for k, column in columns.items() if k not in values}, lines)
        t = self.times.dates(cells) if is_dated else values[self._time]
        has_time = np.asarray(np.isfinite(t).reshape(len(t), -1).any(axis=1))
        for k in cells.overfull:
            if has_time[k]:
                advice = ". With decimal commas, separate the cells by `;`" * (self.table.layout.separator == ",")
                cause = f"this row has more cells than the header's {len(self.table.names)}{advice}"
                raise SpecError(cause, line=int(lines[k]))
        strays = [k for k in np.flatnonzero(~has_time).tolist() if self._is_stray(cells, k)]
        self._timeless.add(np.array(strays), lines, cells.columns[self._time])
        for k, count in self._missing.items():
            count.add(np.flatnonzero(np.isnan(values[k]) & has_time), lines, columns[k])
        rows = Rows(lines, t, {k: values[k] for k in self._columns})
        return rows if has_time.all() else _some(rows, has_time)

    def _is_stray(self, cells: Cells, k: int) -> bool:
        """Whether a row without a time held anything. A blank one did not, nor the header once more."""
        row = tuple(_row(cells, k))
        if row != self.table.names and len({*row} & {*self.table.names} - {""}) > 1:
            raise SpecError("a second header starts here, with other columns; split the log", line=int(cells.rows[k]))
        return any(row) and row != self.table.names

    def _in_order(self, rows: Rows) -> Iterator[Rows]:
        """Where time falls, the rows before it are still given."""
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


def _row(cells: Cells, k: int) -> list[str]:
    return [_text(column[k]) for column in cells.columns]


def _text(cell: str | float) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.12g}"
