"""An .xlsx file, as the lines of a table with tabs."""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, time, timedelta
from itertools import islice
from typing import IO, Any

from pie_cli import limits
from pie_cli.errors import SpecError, quoted
from pie_cli.logs.reading.lines import Lines
from pie_cli.logs.reading.names import count_named

#: The text that stands for a formula which no spreadsheet has calculated.
UNCALCULATED = "a formula with no stored value"

_ROWS_AT_ONCE = 2000
#: A sheet's header is looked for in its first rows.
_HEADER_ROWS = 200
#: In a sheet's XML, the end of a formula whose value is absent, or is the 0 that some libraries store for all.
_NO_VALUE = re.compile(rb"f>\s*(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v>0?</|</(?:\w+:)?c>)")


def read_workbook(file: IO[bytes], wanted: Collection[str], names: Sequence[str], notes: list[str]) -> Iterator[Lines]:
    """The lines of the sheet that `names` gives, or else of that with the samples. A formula is its stored value."""
    try:
        archive = zipfile.ZipFile(file)
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise SpecError(f"unpacked, it is larger than the limit of {limits.WORKBOOK_BYTES:,} bytes")
        sheets = _sheets(file, values=True)
        sheet = _named_sheet(sheets, names) if names else _sheet_of_samples(sheets, wanted, notes)
        if _may_lack_values(archive):
            rows = _checked_rows(sheet, _sheets(file, values=False)[sheets.index(sheet)], notes)
        else:
            rows = _rows(sheet)
        while block := _next(rows, _ROWS_AT_ONCE):
            yield Lines(["\t".join(row) for row in block])
    except (SpecError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise SpecError(f"this is a damaged .xlsx file, or another kind of archive ({type(error).__name__})") from None


def _sheets(file: IO[bytes], values: bool) -> list[Any]:
    """The worksheets, with either the values of their formulas or the formulas themselves."""
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):
        sheets = list(load_workbook(file, read_only=True, data_only=values, keep_links=False).worksheets)
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs write wrong ones, and rows would be lost.
    return sheets


def _named_sheet(sheets: Sequence[Any], names: Sequence[str]) -> Any:
    """The first sheet that one of the names gives: by its title in any letter case, or else by its number."""
    by_name = {str(k + 1): sheet for k, sheet in enumerate(sheets)}
    by_name |= {sheet.title.strip().casefold(): sheet for sheet in sheets}
    for name in names:
        if name.casefold() in by_name:
            return by_name[name.casefold()]
    raise SpecError(f"there is no sheet {quoted(names[0])}, which data.sheet names. There are {_titles(sheets)}")


def _sheet_of_samples(sheets: Sequence[Any], wanted: Collection[str], notes: list[str]) -> Any:
    """The longest of the sheets that name the most wanted columns. A summary has the same names, but fewer rows."""
    heads = [_next(_rows(sheet), _HEADER_ROWS) for sheet in sheets]
    named = [max((count_named(row, wanted) for row in head), default=0) for head in heads]
    ranks = [(count, sheet.sheet_state == "visible") for count, sheet in zip(named, sheets, strict=True)]
    best = [sheet for sheet, rank in zip(sheets, ranks, strict=True) if rank == max(ranks)]
    chosen = _longest(best)
    length = len(heads[sheets.index(chosen)])
    rivals = [
        sheet
        for sheet, head, count in zip(sheets, heads, named, strict=True)
        if sheet is not chosen
        and ((sheet in best and (count or sum(len(row) > 1 for row in head) > 5)) or (count and len(head) > length))
    ]
    if rivals:
        notes.append(
            f"several sheets fit. Only {quoted(chosen.title)} was read, and not {_titles(rivals)}; data.sheet says "
            "which to read"
        )
    return chosen


def _longest(sheets: Sequence[Any]) -> Any:
    """The first of the sheets with the most rows. Each is read only as far as is needed to tell."""
    racing = [(sheet, (row for row in _rows(sheet) if sum(map(bool, row)) > 1)) for sheet in sheets]
    while len(racing) > 1:
        counts = [len(_next(rows, _HEADER_ROWS)) for _, rows in racing]
        if max(counts) < _HEADER_ROWS:
            return racing[counts.index(max(counts))][0]
        racing = [each for each, count in zip(racing, counts, strict=True) if count == _HEADER_ROWS]
    return racing[0][0]


def _titles(sheets: Sequence[Any]) -> str:
    return ", ".join(quoted(sheet.title) for sheet in sheets[:12])


def _may_lack_values(archive: zipfile.ZipFile) -> bool:
    """Whether some formula may lack its value. This look at the XML spares most workbooks a second reading."""
    for name in archive.namelist():
        if "worksheets/" in name and name.endswith(".xml"):
            with archive.open(name) as xml:
                text = b""
                while more := xml.read(2**20):
                    text = text[-100:] + more
                    if _NO_VALUE.search(text):
                        return True
    return False


def _checked_rows(sheet: Any, with_formulas: Any, notes: list[str]) -> Iterator[list[str]]:
    """The rows, with `UNCALCULATED` for each formula that has no value."""
    epoch, zeros, others = sheet.parent.epoch, 0, 0
    for cells, formula_cells in zip(sheet.iter_rows(), with_formulas.iter_rows(), strict=True):
        row = [_text(cell.value, epoch) for cell in cells]
        for k, (cell, formula_cell) in enumerate(zip(cells, formula_cells, strict=True)):
            if formula_cell.data_type != "f":
                continue
            if cell.value is None and cell.data_type == "n":  # A formula whose value is empty text has another type.
                row[k] = UNCALCULATED
            elif cell.value == 0:
                zeros += 1
            else:
                others += 1
        yield row
    if zeros > 1 and not others:
        notes.append(
            f"all {zeros:,} formulas have the stored value 0, so they may never have been calculated. If so, open the "
            "workbook in a spreadsheet and save it"
        )


def _rows(sheet: Any) -> Iterator[list[str]]:
    epoch = sheet.parent.epoch
    return ([_text(cell, epoch) for cell in row] for row in sheet.iter_rows(values_only=True))


def _next(rows: Iterator[list[str]], count: int) -> list[list[str]]:
    with warnings.catch_warnings(action="ignore"):
        return list(islice(rows, count))


def _text(cell: object, epoch: datetime) -> str:
    """A cell as text. `epoch` is the workbook's day 0, at the end of 1899 or the start of 1904."""
    if isinstance(cell, datetime):
        if cell - epoch < timedelta(days=367):  # A clock time that has passed midnight
            # Before its 29 February 1900, which never was, a spreadsheet's dates are a day ahead of its count.
            cell -= epoch + timedelta(days=1 if cell < datetime(1900, 3, 1) else 0)
        elif cell.time() == time():  # The time of day may be in the next column.
            return cell.date().isoformat()
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, float):
        return f"{cell:.16e}"  # Unlike 1.234, this cannot be taken for a thousand.
    return "" if cell is None else " ".join(str(cell).replace('"', "'").split())
