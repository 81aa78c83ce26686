"""From a table's lines to its cells, column by column. A row that has lost or gained a cell is marked."""

from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.logs.reading.layout import Layout, is_row, split
from pie_cli.logs.reading.lines import Lines
from pie_cli.logs.reading.names import count_named
from pie_cli.logs.reading.numbers import parts_of

#: The first rows of a log show how many cells its rows usually have.
_TELLING_ROWS = 200
#: A length that this share of them has is the logger's habit: it leaves out empty cells at the end.
_HABIT = 0.2
_RAGGED = "many rows have too few cells. The cells that they lack were taken to be their last ones"
#: A last line with no line end is compared with this many lines before it.
_RECENT_LINES = 200
#: Where numbers vary in length, it takes this many of them to show that a shorter one was cut off.
_TELLING_LENGTHS = 50


class Cells(NamedTuple):
    #: The number of each row's line.
    rows: Array
    #: The cells of each column, as a list of text or an array of numbers.
    columns: Sequence[Any]
    #: The rows that have a number beyond the header's last column.
    overfull: Sequence[int] = ()
    #: The rows that have lost a cell, so that any of the others may be in the wrong column.
    short: Sequence[int] = ()

    def part(self, start: int, stop: int | None = None) -> "Cells":
        stop = len(self.rows) if stop is None else stop
        overfull, short = ([k - start for k in marked if start <= k < stop] for marked in (self.overfull, self.short))
        return Cells(self.rows[start:stop], [column[start:stop] for column in self.columns], overfull, short)

    def texts(self, k: int) -> list[str]:
        """The cells of one row."""
        return [as_text(column[k]) for column in self.columns]


def as_text(cell: str | float) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.16g}"


class RowLengths:
    """A check that tells a row that has lost a cell from one whose last cells were left out for being empty."""

    def __init__(self, layout: Layout, wanted: Collection[str], notes: list[str]) -> None:
        self._notes = notes
        self._separator, self._width = layout.separator, len(layout.names)
        self._counts: Counter[int] = Counter()
        #: The last row that was whole. At first it is one with a number in each wanted column.
        self._whole = ["0" if count_named([name], wanted) else "" for name in layout.names]

    def learn(self, lines: Sequence[str]) -> None:
        if (room := _TELLING_ROWS - self._counts.total()) > 0:
            rows = [split(line, self._separator) for line in lines[:room] if is_row(line, self._separator)]
            lengths = Counter(map(len, rows))
            if len(rows) > 2 and not self._counts:  # The very first row may be short, too.
                self._whole = next(row for row in rows if len(row) == lengths.most_common(1)[0][0])
            self._counts += lengths

    def is_short(self, cells: list[str]) -> bool:
        if self._separator == " ":  # Nothing marks an empty cell, so no row can leave one out.
            return len(cells) < self._width
        if len(cells) < len(self._whole) and _last_number(cells) < _last_number(self._whole):
            if not self._is_habit(len(cells)):
                return True
            if _RAGGED not in self._notes:
                self._notes.append(_RAGGED)
        if len(cells) == len(self._whole) or (_last_number(cells) > 0 and len(cells) <= self._width + 1):
            self._whole = cells
        return False

    def _is_habit(self, length: int) -> bool:
        return self._counts[length] > max(1, _HABIT * self._counts.total())


def _last_number(cells: list[str]) -> int:
    return next((k for k in reversed(range(len(cells))) if parts_of(cells[k])), -1)


def read_cells(
    blocks: Iterable[Lines], layout: Layout, lengths: RowLengths | None, notes: list[str]
) -> Iterator[Cells]:
    """The cells of each block below the header. `lengths` is None for a workbook, whose cells cannot shift."""
    separator = layout.separator
    width = len(layout.names)
    done = layout.start
    recent: deque[str] = deque(maxlen=_RECENT_LINES)
    for lines, is_open in blocks:
        rows = np.arange(done + 1, done + 1 + len(lines))
        done += len(lines)
        if is_open and lines and _is_cut(lines[0], recent, separator, width):
            notes.append(f"1 row, the last, is cut short and was left out (row {done})")
        elif lines:
            if lengths:
                lengths.learn(lines)
            cells = _regular(lines, rows, separator, width)
            if cells is None or (lengths and lengths.is_short(split(lines[0], separator))):
                cells = _irregular(lines, rows, layout, lengths)
            yield cells
        recent.extend(lines[-_RECENT_LINES:])


def _is_cut(line: str, recent: Collection[str], separator: str, width: int) -> bool:
    """Whether a line with no line end stops where none before it did. Half a number would pass for a whole one."""
    cells = split(line, separator)
    earlier = [split(each, separator) for each in recent if is_row(each, separator)]
    if not line[:1].strip(" #") or len(earlier) < 2:
        return False
    if len(cells) < min(width, *map(len, earlier)):
        return True
    last = len(cells) - 1
    lengths = [len(row[last].strip()) for row in earlier if len(row) > last and row[last].strip()]
    # Where numbers vary in length, one that is shorter than a few others proves nothing.
    is_telling = len(lengths) >= _TELLING_LENGTHS or len(set(lengths)) == 1
    return last < width and is_telling and 0 < len(cells[last].strip()) < min(lengths)


def _regular(lines: list[str], rows: Array, separator: str, width: int) -> Cells | None:
    """The cells of all lines, split in one go. None unless every line has as many cells and none is quoted."""
    text = separator.join(lines)
    counts = set(map(str.count, lines, repeat(separator)))
    if separator == " " or '"' in text or len(counts) != 1 or (step := counts.pop() + 1) < width:
        return None
    cells = text.split(separator)
    if any(any(cells[k::step]) for k in range(width, step)):
        return None
    return Cells(rows, [cells[k::step] for k in range(width)])


def _irregular(lines: list[str], rows: Array, layout: Layout, lengths: RowLengths | None) -> Cells:
    width, overfull, short = len(layout.names), [], []
    table = [split(line, layout.separator) for line in lines]
    if lengths:
        for k, cells in enumerate(table):
            if len(cells) > width and any(map(parts_of, cells[width + layout.unnamed :])):
                overfull.append(k)
            elif lengths.is_short(cells):
                short.append(k)
    columns = [[cells[k] if k < len(cells) else "" for cells in table] for k in range(width)]
    return Cells(rows, columns, overfull, short)
