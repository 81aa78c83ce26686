"""From cells to numbers. What is no number is NaN."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import nan

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError, quoted

_GROUPING = "' ’\u00a0\u202f\u2009"
_NUMBER = re.compile(
    rf"([-+]?) ?(\d{{1,3}}(?:[{_GROUPING}]\d{{3}})+(?:[.,]\d*)?|[.,]?\d[\d.,]*)(?:[eEdD]([-+]?\d+))?"
    r"\s*((?:[°º%]|[^\W\d_])[^\d\s]{0,7})?"
)
#: Minus signs, and the wide forms of East Asian keyboards.
_PLAIN = str.maketrans("−–‐‑", "----") | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_SWITCHES = {"true": 1.0, "on": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "no": 0.0}
#: An SI prefix, alone or before a unit. Such a cell is not on the scale of a bare number.
_PREFIXED = re.compile(
    r"[fpnuµμmkMGT]|[pnuµμmckMGh](?:[AVWJNKFHSTsmglLΩΩ]|Pa|bar|Hz|[Oo]hms?|[AW]h|°C)(?:/.*)?|meg|Meg"
)
#: Digits such as `1,234`, whose mark may be a decimal mark or may group thousands.
_DOUBTFUL = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
#: A longer text than this is no number.
_LONGEST = 400
#: The square of a number below this is finite.
_LARGEST = 1e150
#: Instruments write a number in this range when their reading is out of range.
_OVERLOAD = (9.9e37, 9.91e37)


def parts_of(cell: str) -> re.Match[str] | None:
    """A match whose groups are a number's sign, digits, exponent and unit, or None if the cell is no number."""
    text = cell.strip().translate(_PLAIN).removeprefix("=").strip("'\"")
    if text.startswith("(") and text.endswith(")"):  # Two ways in which accountants write it
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return _NUMBER.fullmatch(text) if len(text) < _LONGEST else None


def rough_number(cell: str) -> float:
    """The number in a cell, without regard to its column, so `1,234` is 1.234. It serves to recognise a time."""
    if not (parts := parts_of(cell)):
        return nan
    sign, digits, exponent, _ = parts.groups("")
    return _value(sign, digits, exponent, _mark_of(digits, bool(exponent)))


def readable(values: Array) -> Array:
    """The values, with NaN for 9.9e37, which instruments write when out of range, and for any too large to square."""
    size = np.abs(values)
    is_overload = (size >= _OVERLOAD[0]) & (size <= _OVERLOAD[1])
    return np.where((size < _LARGEST) & ~is_overload, values, nan)


class Numbers:
    """A reader of one log's numbers, which learns each column's decimal mark from the cells that leave no doubt."""

    def __init__(self, separator: str) -> None:
        self._separator = separator
        self._marks: dict[int, str] = {}
        #: The mark that was assumed for a column, and the cell for which it was.
        self._assumed: dict[int, tuple[str, str]] = {}
        #: The unit in a column's cells, and the first cell that had it.
        self._units: dict[int, tuple[str, str]] = {}
        #: The columns that have had a number with no unit, other than zero.
        self._bare: set[int] = set()

    def read(self, columns: Mapping[int, Sequence[str]], rows: Array) -> dict[int, Array]:
        texts = {k: "\n".join(cells) for k, cells in columns.items()}
        for k, cells in columns.items():
            if k not in self._marks and ("." in texts[k] or "," in texts[k]):
                self._learn(k, cells, rows)
        return {k: readable(self._column(k, cells, texts[k], rows)) for k, cells in columns.items()}

    def doubtful_prefix(self, k: int) -> str | None:
        """A cell such as `2m`, if column k has such cells: the letter was taken as a unit, but may be an SI prefix."""
        unit, cell = self._units.get(k, ("", ""))
        return cell if len(unit) == 1 and _PREFIXED.fullmatch(unit) else None

    def _learn(self, k: int, cells: Sequence[str], rows: Array) -> None:
        for cell, row in zip(cells, rows, strict=True):
            if (parts := parts_of(cell)) and (mark := _mark_of(parts[2], bool(parts[3]))):
                assumed, earlier = self._assumed.get(k, (mark, ""))
                if assumed != mark:
                    raise SpecError(_in_doubt(earlier) + f", as {quoted(cell)} here shows", line=int(row))
                self._marks[k] = mark
                return

    def _column(self, k: int, cells: Sequence[str], text: str, rows: Array) -> Array:
        mark = self._marks.get(k)
        if "_" not in text and not any(sign in text for sign in ".," if sign != mark):
            plain = text.replace(",", ".").split("\n") if mark == "," else cells
            with suppress(ValueError):
                return self._as_bare(k, np.fromiter(map(float, plain), float, len(cells)), cells, rows)
            values = np.fromiter(map(_plain, plain), float, len(cells))
        else:
            values = np.full(len(cells), nan)
        self._as_bare(k, values, cells, rows)
        for at in np.flatnonzero(np.isnan(values)).tolist():
            if cells[at]:
                values[at] = self._cell(k, cells[at], rows[at])
        return values

    def _as_bare(self, k: int, values: Array, cells: Sequence[str], rows: Array) -> Array:
        """Note that these values had no unit, and return them."""
        if k not in self._bare and len(found := np.flatnonzero(np.isfinite(values) & (values != 0))):
            self._note_unit(k, "", cells[found[0]], rows[found[0]])
        return values

    def _note_unit(self, k: int, unit: str, cell: str, row: int) -> None:
        """Note the unit of a cell. A column on several scales is refused, since units are not converted."""
        if unit:
            self._units.setdefault(k, (unit, cell))
        else:
            self._bare.add(k)
        usual, example = self._units.get(k, ("", ""))
        if unit and unit != usual:
            raise SpecError(
                f"{quoted(cell)} is not in {quoted(usual)}, as earlier cells of its column are", line=int(row)
            )
        if k in self._bare and _PREFIXED.fullmatch(usual):
            raise SpecError(
                f"{quoted(example)} has an SI prefix, and other cells of its column have none. Prefixes are not "
                "converted; write the column in plain numbers, such as 0.002 or 2e-3 for 2m",
                line=int(row),
            )

    def _cell(self, k: int, cell: str, row: int) -> float:
        if not (parts := parts_of(cell)):
            return _SWITCHES.get(cell.strip().lower(), nan)
        sign, digits, exponent, unit = parts.groups("")
        is_new = unit != self._units.get(k, ("", ""))[0] if unit else k not in self._bare
        if is_new and (unit or digits.strip("0.,")):
            self._note_unit(k, unit, cell, row)
        mark = _mark_of(digits, bool(exponent)) or self._marks.get(k)
        if mark is None and _DOUBTFUL.fullmatch(digits):
            mark = self._assume(k, digits, row)
        return _value(sign, digits, exponent, mark)

    def _assume(self, k: int, digits: str, row: int) -> str:
        """The decimal mark to assume for ambiguous digits: that of the other columns, if they agree on one."""
        if len(others := set(self._marks.values())) != 1:
            if "," in digits and self._separator != ";":
                raise SpecError(_in_doubt(digits) + "; write the log with decimal points alone", line=int(row))
            others = {digits[-4]}
        return self._assumed.setdefault(k, (others.pop(), digits))[0]


def _value(sign: str, digits: str, exponent: str, mark: str | None) -> float:
    """The number with these parts. `mark` is the decimal mark, if known; the other mark may then group thousands."""
    if mark and _GROUPED[mark].fullmatch(digits):
        digits = digits.replace("," if mark == "." else ".", "")
    return _plain(sign + re.sub(f"[{_GROUPING}]", "", digits).replace(",", ".") + "e" + (exponent or "0"))


def _plain(cell: str) -> float:
    try:
        return float(cell) if cell else nan
    except ValueError:
        return nan


def _mark_of(digits: str, has_exponent: bool) -> str | None:
    """The decimal mark, if these digits alone show it."""
    signs = re.sub("[^.,]", "", digits)
    if len(signs) > 1:
        return next((mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(digits)), None)
    return signs if signs and (has_exponent or not _DOUBTFUL.fullmatch(digits)) else None


def _in_doubt(digits: str) -> str:
    return f"{quoted(digits)} may be {digits.replace(',', '.')} or {digits[:-4]}{digits[-3:]}"
