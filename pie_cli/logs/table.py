"""A log as a header and blocks of cells: from a file, a stream, arrays or a data frame."""

import os
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedReader
from itertools import chain, repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError
from pie_cli.logs.layout import SEPARATORS, Layout, find_layout, headers, is_row, split
from pie_cli.logs.lines import Lines, read_lines
from pie_cli.logs.names import count_named
from pie_cli.logs.numbers import parts_of
from pie_cli.logs.workbook import read_workbook
from pie_cli.progress import progress

STDIN = "stdin"


class Cells(NamedTuple):
    #: The number of each row's line.
    rows: Array
    #: Each is a list of text, or an array of numbers.
    columns: Sequence[Any]
    #: The rows that have a number beyond the header's last column.
    overfull: Sequence[int] = ()


@dataclass(frozen=True)
class Table:
    name: str
    layout: Layout
    blocks: Iterator[Cells]
    #: What the user should know about how it was read. It grows while the blocks are read.
    notes: list[str]

    @property
    def names(self) -> tuple[str, ...]:
        return self.layout.names


@contextmanager
def blaming(name: str) -> Iterator[None]:
    try:
        yield
    except SpecError as error:
        error.file = error.file or name
        raise


def open_log(path: Path) -> BufferedReader:
    try:
        return path.open("rb")
    except OSError as error:
        cause = "this is a folder, not a log" if path.is_dir() else f"cannot be read: {error.strerror}"
        cause = "there is no such file" if isinstance(error, FileNotFoundError) else cause
        raise SpecError(cause, file=str(path)) from None


def file_table(file: BufferedReader, name: str, wanted: Collection[str]) -> Table:
    """The file must stay open while the blocks are read. It may be a pipe."""
    with blaming(name):
        notes: list[str] = []
        if file.peek(4).startswith(b"PK\3\4"):
            return _table(name, read_workbook(file, wanted, notes), wanted, notes, is_text=False)

        def blocks() -> Iterator[bytes]:
            yield file.read(2**18)
            with progress("Reading", os.fstat(file.fileno()).st_size or None, "B") as bar:
                while content := file.read(2**18):
                    bar.update(len(content))
                    yield content

        return _table(name, read_lines(blocks(), wanted), wanted, notes)


def stream_table(arriving: Iterator[bytes], wanted: Collection[str], suffices: Callable[[Layout], bool]) -> Table:
    """It never waits for a line that it does not need: the first layout that `suffices` is taken."""

    def early(head: Sequence[str], seen: int) -> Layout | None:
        for k in range(seen, len(head)):
            if any(is_row(head[k], separator) for separator in SEPARATORS):
                layout = find_layout(head[: k + 1], wanted)
                if layout and (suffices(layout) or k >= layout.start + 5):
                    return layout
            for separator in SEPARATORS:
                layout = next(headers(head[: k + 1], separator, k))
                if count_named(layout.names, wanted) and suffices(layout):
                    return layout
        return None

    with blaming(STDIN):
        return _table(STDIN, read_lines(arriving, wanted), wanted, [], early=early)


def array_table(log: Any, name: str) -> Table:
    """From a mapping of arrays, a data frame, a structured array, or a matrix with a column for each signal."""
    has_header = True
    if hasattr(log, "columns") and hasattr(log, "index"):  # An index that is more than a count is a column.
        index = log.index
        is_count = index.name is None and np.asarray(index).dtype.kind in "iu"
        items = [(index.name or "index", index)] * (not is_count) + list(log.items())
    elif isinstance(log, Mapping):
        items = list(log.items())
    elif isinstance(log, np.ndarray) and log.dtype.names:
        items = [(key, log[key]) for key in log.dtype.names]
    elif isinstance(log, np.ndarray) and log.ndim == 2:
        items, has_header = [(f"col{k + 1}", column) for k, column in enumerate(log.T)], False
    else:
        raise SpecError("expected a path, a data frame, a mapping from names to arrays, or a matrix", file=name)
    columns = [as_array(values) for _, values in items]
    if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
        raise SpecError("expected one or more columns, all of one length", file=name)
    rows = np.arange(1, len(columns[0]) + 1)
    spans = (slice(start, start + 2**16) for start in range(0, len(rows), 2**16))
    blocks = (Cells(rows[span], [_as_cells(column[span]) for column in columns]) for span in spans)
    return Table(name, Layout("", tuple(str(key).strip() for key, _ in items), 0, has_header), blocks, [])


def as_array(values: Any) -> Array:
    if np.ma.isMaskedArray(values):
        return np.ma.filled(np.ma.asarray(values, float), np.nan)
    try:
        return np.asarray(values)
    except ValueError:  # Ragged
        return np.zeros(())


def _as_cells(values: Array) -> Array | list[str]:
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    return values.astype(float) if values.dtype.kind in "biuf" else [" ".join(str(cell).split()) for cell in values]


def _table(
    name: str,
    blocks: Iterator[Lines],
    wanted: Collection[str],
    notes: list[str],
    is_text: bool = True,
    early: Callable[[Sequence[str], int], Layout | None] | None = None,
) -> Table:
    head: list[str] = []
    layout, is_open, most = None, False, limits.LOG_TITLE_LINES + 40
    for lines, is_open in blocks:  # noqa: B007
        head += lines
        if (early and (layout := early(head[:most], len(head) - len(lines)))) or len(head) >= most:
            break
    if not (layout := layout or find_layout(head[:most], wanted)):
        where = f" in its first {limits.LOG_TITLE_LINES:,} lines" * (len(head) >= most)
        cause = f"there are no rows with a time and a number{where}" if "".join(head).strip() else "the log is empty"
        raise SpecError(cause, line=min(len(head), most))
    rest = head[layout.start :]
    start = [Lines(rest[:-1]), Lines(rest[-1:], is_open)] if is_open else [Lines(rest)]
    return Table(name, layout, _cells(chain(start, blocks), layout, notes, is_text), notes)


def _cells(blocks: Iterable[Lines], layout: Layout, notes: list[str], is_text: bool) -> Iterator[Cells]:
    separator, width, done = layout.separator, len(layout.names), layout.start
    recent: deque[str] = deque(maxlen=200)
    for lines, is_open in blocks:
        rows = np.arange(done + 1, done + 1 + len(lines))
        done += len(lines)
        if is_open and lines and _is_cut(lines[0], recent, separator, width):
            notes.append(f"1 row, the last, is cut short and was left out (row {done})")
        elif lines:
            before = (recent[-1] if recent else "") if is_text else None
            yield _regular(lines, rows, separator, width) or _irregular(lines, rows, layout, before)
        recent.extend(lines[-200:])


def _is_cut(line: str, recent: Collection[str], separator: str, width: int) -> bool:
    """Whether a line with no line end stops where none before it did. Half a number would pass for a whole one."""
    cells, earlier = split(line, separator), [split(each, separator) for each in recent if is_row(each, separator)]
    if not line[:1].strip(" #") or len(earlier) < 2:
        return False
    if len(cells) < min(width, *map(len, earlier)):
        return True
    last = len(cells) - 1
    lengths = [len(row[last].strip()) for row in earlier if len(row) > last and row[last].strip()]
    # Where numbers vary in length, one that is shorter than a few others proves nothing.
    is_telling = len(lengths) >= 50 or len(set(lengths)) == 1
    return last < width and is_telling and 0 < len(cells[last].strip()) < min(lengths)


def _regular(lines: list[str], rows: Array, separator: str, width: int) -> Cells | None:
    """All at once, where every line has as many cells and none is quoted."""
    text = separator.join(lines)
    counts = set(map(str.count, lines, repeat(separator)))
    if separator == " " or '"' in text or len(counts) != 1 or (step := counts.pop() + 1) < width:
        return None
    cells = text.split(separator)
    if any(any(cells[k::step]) for k in range(width, step)):
        return None
    return Cells(rows, [cells[k::step] for k in range(width)])


def _irregular(lines: list[str], rows: Array, layout: Layout, before: str | None) -> Cells:
    """`before` is the line above. It is None for a workbook, whose cells can neither shift nor be cut."""
    separator, width, overfull = layout.separator, len(layout.names), []
    table = [split(line, separator) for line in lines]
    above = split(before or "", separator)
    for k, cells in enumerate(table if before is not None else ()):
        if len(cells) > width and any(map(parts_of, cells[width + layout.unnamed :])):
            overfull.append(k)
        elif len(cells) < width and separator == " ":  # Nothing shows which cells are missing.
            table[k] = cells[:1]
        elif 0 < len(cells) < min(width, len(above)) and 0 < len(cells[-1].strip()) < len(
            above[len(cells) - 1].strip()
        ):
            table[k] = [*cells[:-1], cells[-1] + "…"]  # It may be half a number.
        above = cells
    return Cells(rows, [[cells[k] if k < len(cells) else "" for cells in table] for k in range(width)], overfull)
