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
#: Either a decimal or a thousand.
_DOUBTFUL = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ".": re.compile(r"[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ",": re.compile(r"[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


def parts_of(cell: str) -> re.Match[str] | None:
    """The sign, the digits, the exponent and the unit."""
    text = cell.strip().translate(_PLAIN).removeprefix("=").strip("'\"")
    if text.startswith("(") and text.endswith(")"):  # Two ways in which accountants write it
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return _NUMBER.fullmatch(text) if len(text) < 400 else None


def readable(values: Array) -> Array:
    """Instruments write 9.9e37 when out of range, and squares of far more would overflow."""
    size = np.abs(values)
    return np.where((size < 1e150) & ~((size >= 9.9e37) & (size <= 9.91e37)), values, nan)


class Numbers:
    """Reads the blocks of one log, and learns each column's decimal mark from the cells that leave no doubt."""

    def __init__(self, separator: str) -> None:
        self._separator = separator
        self._marks: dict[int, str] = {}
        #: The mark that was assumed for a column, and the cell for which it was.
        self._assumed: dict[int, tuple[str, str]] = {}
        self._units: dict[int, str] = {}

    def read(self, columns: Mapping[int, Sequence[str]], rows: Array) -> dict[int, Array]:
        texts = {k: "\n".join(cells) for k, cells in columns.items()}
        for k, cells in columns.items():
            if k not in self._marks and ("." in texts[k] or "," in texts[k]):
                self._learn(k, cells, rows)
        return {k: readable(self._column(k, cells, texts[k], rows)) for k, cells in columns.items()}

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
                return np.fromiter(map(float, plain), float, len(cells))
            values = np.fromiter(map(_plain, plain), float, len(cells))
        else:
            values = np.full(len(cells), nan)
        for at in np.flatnonzero(np.isnan(values)).tolist():
            if cells[at]:
                values[at] = self._cell(k, cells[at], rows[at])
        return values

    def _cell(self, k: int, cell: str, row: int) -> float:
        if not (parts := parts_of(cell)):
            return _SWITCHES.get(cell.strip().lower(), nan)
        sign, digits, exponent, unit = parts.groups("")
        if unit and unit != self._units.setdefault(k, unit):
            cause = f"{quoted(cell)} is not in {quoted(self._units[k])}, as earlier cells of its column are"
            raise SpecError(cause, line=int(row))
        mark = _mark_of(digits, bool(exponent)) or self._marks.get(k)
        if mark is None and _DOUBTFUL.fullmatch(digits):
            mark = self._assume(k, digits, row)
        if mark and _GROUPED[mark].fullmatch(digits):
            digits = digits.replace("," if mark == "." else ".", "")
        return _plain(sign + re.sub(f"[{_GROUPING}]", "", digits).replace(",", ".") + "e" + (exponent or "0"))

    def _assume(self, k: int, digits: str, row: int) -> str:
        """The other columns' mark, if they agree on one."""
        if len(others := set(self._marks.values())) != 1:
            if "," in digits and self._separator != ";":
                raise SpecError(_in_doubt(digits) + "; write the log with decimal points alone", line=int(row))
            others = {digits[-4]}
        return self._assumed.setdefault(k, (others.pop(), digits))[0]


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
