"""Where a table lies in its file: the separator, and the header among any title rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

from pie_cli.logs.reading.clock import kind_of
from pie_cli.logs.reading.names import TIME_UNITS, count_named, is_date_name, is_unit, part_named, time_likeness

#: The separators of cells that are recognised. A space stands for any run of spaces.
SEPARATORS = ("\t", ";", "|", ",", " ")
#: After this many rows of numbers in succession, no header is expected any more.
_ROWS_IN_EARNEST = 20
#: A stream gives up sooner if each of them holds nothing but numbers, as title rows seldom do.
_PLAIN_ROWS_IN_EARNEST = 5
#: A line is judged by this many of its first cells.
JUDGED_CELLS = 20
#: The separator and the width are found from this many of the last lines that hold a digit.
_SAMPLED_LINES = 40
#: A header may be broken over this many lines, and only this many of its characters are read.
_MOST_HEADER_LINES, _MOST_HEADER_CHARACTERS = 50, 100_000


@dataclass(frozen=True)
class Layout:
    separator: str
    names: tuple[str, ...]
    #: The number of lines before the rows, or before the units that stand over them.
    start: int
    has_header: bool = True
    #: The number of columns after the last name. It is 0 with commas, where such cells may be other columns' decimals.
    unnamed: int = 0


def split(line: str, separator: str) -> list[str]:
    """The cells of one line. Lines are split one at a time, so that a stray quote cannot swallow the rows after it."""
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)] if '"' in line else line.split()
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            return []
    return line.split(separator)


def headers(lines: Sequence[str], separator: str, first: int = 0) -> Iterator[Layout]:
    """The layout for each line, if it were the header. A name that is broken inside its quotes is joined again."""
    for k in range(first, len(lines)):
        line, end = lines[k], k + 1
        while (
            line.count('"') % 2 and end < min(k + _MOST_HEADER_LINES, len(lines)) and not is_row(lines[end], separator)
        ):
            line, end = f"{line} {lines[end]}", end + 1
        line = re.sub(r"^ *(#+|%|//) *(?=[\w\"])", "", line[:_MOST_HEADER_CHARACTERS])
        cells = [cell.strip() for cell in split(line, separator)]
        if separator == " " and '"' not in line:
            cells = re.findall(r"\S+(?: [\[(][^\])]*[\])])?", line)
        cells = [cell[1:-1] if re.fullmatch("'.*'", cell) else re.sub("^'(?=[-+=@])", "", cell) for cell in cells]
        names = tuple(_trimmed(cells))
        unnamed = 0 if separator == "," else len(cells) - len(names)
        yield Layout(separator, names, end, unnamed=unnamed)


def is_row(line: str, separator: str) -> bool:
    """Whether a line is a row of data: at least two of its cells, and at least half, are numbers or times."""
    cells = [cell for cell in split(line, separator)[:JUDGED_CELLS] if cell.strip()]
    return _values(cells) >= max(2, len(cells) / 2)


def find_layout(lines: Sequence[str], wanted: Collection[str]) -> Layout | None:
    """The layout that a log's first lines show, or None if they hold no row of numbers."""
    sample = [line for line in lines if re.search(r"\d", line)][-_SAMPLED_LINES:]
    counts = {sign: [_values(split(line, sign)[:JUDGED_CELLS]) for line in sample] for sign in SEPARATORS}
    rows = {sign: sum(count > 1 for count in each) for sign, each in counts.items()}
    if not any(rows.values()):  # With one column, or with every reading missing
        rows = {
            sign: sum(sign in line and n > 0 for line, n in zip(sample, counts[sign], strict=True)) for sign in rows
        }
    if not any(rows.values()):
        return None
    # Commas and spaces also occur inside cells.
    likely = [sign for sign in SEPARATORS if rows[sign] > max(rows.values()) / 2]
    separator = likely[0]
    if separator == "," and " " in likely:
        clean = {sign: sum(_is_all_values(line, sign) for line in sample) > len(sample) / 2 for sign in likely}
        separator = max(likely, key=lambda sign: (clean[sign], sum(counts[sign])))
    body = [split(line, separator) for line, count in zip(sample, counts[separator], strict=True) if count]
    width = Counter(len(_trimmed(cells)) for cells in body).most_common(1)[0][0]

    is_full = (is_row(line, separator) and len(split(line, separator)) >= width for line in lines)
    first_row = next((k for k, full in enumerate(is_full) if full), 0)
    if header := _named_header(lines, separator, width, wanted):
        return header
    # No name is known, but a full row of text is still a header.
    above = headers(lines[:first_row], separator)
    texts = [h for h in above if len(h.names) == width and not _values(h.names[:JUDGED_CELLS]) and all(h.names[1:])]
    if texts:
        return max(reversed(texts), key=lambda header: not all(map(is_unit, header.names)))
    width = max(len(_trimmed(cells)) for cells in body)
    return Layout(separator, tuple(f"col{k + 1}" for k in range(width)), first_row, has_header=False)


class ArrivingLayout:
    """A search for a stream's layout. It uses `find_layout` as for a file, but on as few lines as will do."""

    def __init__(self, wanted: Collection[str], suffices: Callable[[Layout], bool]) -> None:
        self._wanted, self._suffices = wanted, suffices
        self._by_position = any(re.fullmatch(r"(log1_)?col\d+", name) for name in wanted)
        #: The number of lines so far, and how many of the last are rows, and rows of nothing but numbers.
        self._seen = self._rows = self._plain_rows = 0
        self._has_header = False

    def found_in(self, lines: Sequence[str]) -> Layout | None:
        """The layout in the `lines` that have arrived so far, or None if more are needed."""
        while self._seen < len(lines):
            self._seen += 1
            if layout := self._at_header(lines[: self._seen]) or self._at_row(lines[: self._seen]):
                return layout
        return None

    def _at_header(self, lines: Sequence[str]) -> Layout | None:
        """The layout, if the last line names the time and every signal. It is then the header, even with no row yet."""
        for separator in SEPARATORS:
            layout = next(headers(lines, separator, len(lines) - 1))
            named = count_named(layout.names, self._wanted)
            if not named or _is_setting(layout.names, named) or not self._suffices(layout):
                continue
            self._has_header = True
            times = [name for name in layout.names if _is_time_name(name)]
            is_sentence = separator == " " and 2 * (len(times) + named) <= len(layout.names)
            if not is_sentence and (times or (named > 1 and count_named(layout.names[:1], self._wanted))):
                return layout
        return None

    def _at_row(self, lines: Sequence[str]) -> Layout | None:
        """The layout that a file of these lines has, if it suffices or if the rows have begun in earnest."""
        line = lines[-1]
        separators = [separator for separator in SEPARATORS if is_row(line, separator)]
        is_plain = any(_values(split(line, separator)[:1]) for separator in SEPARATORS if separator in line)
        if line.strip():
            self._rows = self._rows + 1 if separators else 0
            self._plain_rows = self._plain_rows + 1 if any(_is_all_values(line, sign) for sign in separators) else 0
        is_late = self._rows > _ROWS_IN_EARNEST or self._plain_rows > _PLAIN_ROWS_IN_EARNEST
        # A row may start with a label, such as a station's name. Unlike a title row's, it is repeated.
        repeats = len(lines) > 1 and any(split(line, sign)[:1] == split(lines[-2], sign)[:1] for sign in separators)
        is_dated = any(
            kind_of(cell) not in (None, "number") for sign in separators for cell in split(line, sign)[:JUDGED_CELLS]
        )
        may_be_first = (self._has_header and is_dated) or (
            (self._has_header or self._by_position) and (is_plain or repeats)
        )
        if (separators or is_plain) and (is_late or may_be_first):
            layout = find_layout(lines, self._wanted)
            if layout and (is_late or self._suffices(layout)):
                return layout
        return None


def _is_all_values(line: str, separator: str) -> bool:
    cells = [cell for cell in split(line, separator)[:JUDGED_CELLS] if cell.strip()]
    return _values(cells) == len(cells)


def _is_setting(cells: Sequence[str], named: int) -> bool:
    """Whether a line with so many wanted names is more like a channel's settings than a header.

    Such lines are `101,skin,Type K` and `CH1,TEMP,TC_K,70.0,20.0`.
    """
    if named != 1:
        return False
    return _values(cells[:1]) > 0 or (_values(cells[:JUDGED_CELLS]) > 0 and not any(map(_is_time_name, cells)))


def _is_time_name(name: str) -> bool:
    return bool(time_likeness(name) or part_named(name) or is_date_name(name) or name in TIME_UNITS)


def _named_header(lines: Sequence[str], separator: str, width: int, wanted: Collection[str]) -> Layout | None:
    """The line that names the most wanted columns, before the rows begin in earnest."""
    best, rank, run = None, (0.0, False), 0
    for header, line in zip(headers(lines, separator), lines, strict=True):
        cells = [cell for cell in header.names if cell]
        named, is_wide = count_named(cells, wanted), len(header.names) >= width
        if named < 2 and is_row(line, separator):
            if (run := run + 1) > _ROWS_IN_EARNEST:
                break
        elif len(cells) > 1:
            run = 0
            # A wanted name counts most, then a name for the time in a line as wide as the rows, then a setting's name.
            points = 0.5 if _is_setting(cells, named) else 2 * named
            if is_wide and any(map(time_likeness, cells)):
                points += 1
            score = points, is_wide
            if points and score > rank and (named > 1 or _is_mostly_text(cells[:JUDGED_CELLS])):
                best, rank = header, score
    return best


def _is_mostly_text(cells: Sequence[str]) -> bool:
    return 2 * _values(cells) < len(cells)


def _values(cells: Sequence[str]) -> int:
    """The number of cells that hold a number or a time."""
    return sum(kind_of(cell) is not None for cell in cells)


def _trimmed(cells: list[str]) -> list[str]:
    end = max((k + 1 for k, cell in enumerate(cells) if cell.strip()), default=0)
    return cells[:end]
