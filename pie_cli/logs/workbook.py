"""An .xlsx file, as the lines of a table with tabs."""

import warnings
import zipfile
from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from itertools import islice
from typing import IO, Any

from pie_cli import limits
from pie_cli.errors import SpecError
from pie_cli.logs.lines import Lines
from pie_cli.logs.names import count_named

_ROWS_AT_ONCE = 2000


def read_workbook(file: IO[bytes], wanted: Collection[str], notes: list[str]) -> Iterator[Lines]:
    """Of the first sheet that names the most wanted columns. A formula counts as the value that was saved with it."""
    from openpyxl import load_workbook

    try:
        if sum(member.file_size for member in zipfile.ZipFile(file).infolist()) > limits.WORKBOOK_BYTES:
            raise SpecError(f"unpacked, it is larger than the limit of {limits.WORKBOOK_BYTES:,} bytes")
        with warnings.catch_warnings(action="ignore"):
            sheets = load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
        ranks = [_rank(sheet, wanted) for sheet in sheets]
        sheet = sheets[ranks.index(max(ranks))]
        if ranks.count(max(ranks)) > 1:
            notes.append(f"several sheets fit, and only the first of them, {sheet.title!r}, was read")
        rows = _rows(sheet)
        while block := _next(rows, _ROWS_AT_ONCE):
            yield Lines(["\t".join(row) for row in block])
    except (SpecError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise SpecError(f"this is a damaged .xlsx file, or another kind of archive ({type(error).__name__})") from None


def _rank(sheet: Any, wanted: Collection[str]) -> tuple[int, bool, bool]:
    rows = _next(_rows(sheet), 200)
    named = max((count_named(row, wanted) for row in rows), default=0)
    return named, sheet.sheet_state == "visible", sum(len(row) > 1 for row in rows) > 5


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # Some programs write wrong ones, and rows would be lost.
    return ([_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True))


def _next(rows: Iterator[list[str]], count: int) -> list[list[str]]:
    with warnings.catch_warnings(action="ignore"):
        return list(islice(rows, count))


def _text(cell: object) -> str:
    if isinstance(cell, datetime) and cell.year < 1901:  # A clock time that has passed midnight
        cell -= datetime(1899, 12, 31)
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, float):
        return f"{cell:.16e}"  # Unlike 1.234, this cannot be taken for a thousand.
    return "" if cell is None else " ".join(str(cell).replace('"', "'").split())
