"""A log as a header and blocks of cells: from a file, a stream, arrays or a data frame."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedReader
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError
from pie_cli.logs.reading.cells import Cells, RowLengths, read_cells
from pie_cli.logs.reading.layout import ArrivingLayout, Layout, find_layout
from pie_cli.logs.reading.lines import Lines, read_lines
from pie_cli.logs.reading.workbook import read_workbook
from pie_cli.progress import progress

STDIN = "stdin"
#: A file is read this many bytes at a time, and arrays this many rows at a time.
_BYTES_AT_ONCE, _ROWS_AT_ONCE = 2**18, 2**16
#: The layout is sought in the title lines and in this many more.
_SAMPLED_ROWS = 40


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
    """Give the log's name to a `SpecError` from inside the block, if it names no file."""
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


def file_table(file: BufferedReader, name: str, wanted: Collection[str], sheets: Sequence[str] = ()) -> Table:
    """The table in a text file or a workbook. `sheets` are those of `data.sheet`.

    The file may be a pipe, and must stay open while the blocks are read.
    """
    with blaming(name):
        notes: list[str] = []
        if file.peek(4).startswith(b"PK\3\4"):
            return _table(name, read_workbook(file, wanted, sheets, notes), wanted, notes, is_text=False)

        def blocks() -> Iterator[bytes]:
            yield file.read(_BYTES_AT_ONCE)
            with progress("Reading", os.fstat(file.fileno()).st_size or None, "B") as bar:
                while content := file.read(_BYTES_AT_ONCE):
                    bar.update(len(content))
                    yield content

        return _table(name, read_lines(blocks(), wanted), wanted, notes)


def stream_table(arriving: Iterator[bytes], wanted: Collection[str], suffices: Callable[[Layout], bool]) -> Table:
    """The table in a stream. The first layout that `suffices` is taken, so no line is awaited needlessly."""
    with blaming(STDIN):
        return _table(STDIN, read_lines(arriving, wanted), wanted, [], arriving=ArrivingLayout(wanted, suffices))


def array_table(log: Any, name: str) -> Table:
    """The table in a mapping of arrays, a data frame, a structured array, or a matrix with a column per signal."""
    has_header = True
    if hasattr(log, "columns") and hasattr(log, "index"):  # An index that is more than a count is a column.
        index = log.index
        is_count = index.name is None and np.asarray(index).dtype.kind in "iu"
        items = list(log.items())
        if not is_count:
            items.insert(0, (index.name or "index", index))
    elif isinstance(log, Mapping):
        items = list(log.items())
    elif isinstance(log, np.ndarray) and log.dtype.names:
        items = [(key, log[key]) for key in log.dtype.names]
    elif isinstance(log, np.ndarray) and log.ndim == 2:
        items = [(f"col{k + 1}", column) for k, column in enumerate(log.T)]
        has_header = False
    else:
        raise SpecError("expected a path, a data frame, a mapping from names to arrays, or a matrix", file=name)
    columns = [as_array(values) for _, values in items]
    if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1:
        raise SpecError("expected one or more columns, all of one length", file=name)
    rows = np.arange(1, len(columns[0]) + 1)
    spans = (slice(start, start + _ROWS_AT_ONCE) for start in range(0, len(rows), _ROWS_AT_ONCE))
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
    arriving: ArrivingLayout | None = None,
) -> Table:
    head: list[str] = []
    layout = None
    is_open = False
    most = limits.LOG_TITLE_LINES + _SAMPLED_ROWS
    for lines, is_open in blocks:  # noqa: B007
        head += lines
        if (arriving and (layout := arriving.found_in(head[:most]))) or len(head) >= most:
            break
    if not (layout := layout or find_layout(head[:most], wanted)):
        where = f" in its first {limits.LOG_TITLE_LINES:,} lines" if len(head) >= most else ""
        cause = f"there are no rows with a time and a number{where}" if "".join(head).strip() else "the log is empty"
        raise SpecError(cause, line=min(len(head), most))
    rest = head[layout.start :]
    start = [Lines(rest[:-1]), Lines(rest[-1:], is_open)] if is_open else [Lines(rest)]
    lengths = RowLengths(layout, wanted, notes) if is_text else None
    return Table(name, layout, read_cells(chain(start, blocks), layout, lengths, notes), notes)
