"""From dates and clock times that are written as text to seconds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache
from math import nan
from typing import Any, NamedTuple

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.logs.reading.zones import zone_offset
from pie_cli.model.data import DATE_ORDERS

DAY = 86400
#: A date with no year is read in this one, which has a 29 February and in which no log was written.
NO_YEAR = 4
_EPOCH = datetime(1970, 1, 1)
_CLOCK = re.compile(r"(?<!\d)(\d{1,6}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?(?:\s*([AaPp])\.? ?[Mm]\b\.?)?")
_DIGITS = re.compile(r"(\d{1,4})([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d?)(?![\d:])\.?")
_DAY_AND_MONTH = re.compile(r"(\d\d?)[./-](\d\d?)\.?")
#: In `24-Mar-12`, either number may be the year.
_MONTH_BETWEEN = re.compile(r"(?:[^\W\d_]+[., ]+)?(\d\d?)[-/. ]*([^\W\d_]{3,9})[-/., ]*(\d\d?)")
_DAYS = re.compile(r"(\d{1,6}) ?d(?:ays?)?,?")
_PACKED_DAY = r"(?:19|20)\d\d[01]\d[0-3]\d"
#: A date, and a time of day that lacks its colons. The groups are the date, hours, minutes, seconds and milliseconds.
_WITHOUT_COLONS = (
    re.compile(rf"({_PACKED_DAY})[T_ -]?([0-2]\d)([0-5]\d)([0-5]\d)(\d{{3}})?(?!\d)"),
    re.compile(rf"({_PACKED_DAY})([0-2]\d):([0-5]\d)(?::([0-5]\d))?()(?!\d)"),
    re.compile(
        rf"({_PACKED_DAY}|\d{{1,4}}[./-]\d\d?[./-]\d{{2,4}})[T_ :-]"
        r"([0-2]\d|\d(?=\.))(?:[.h-]?([0-5]\d)(?:[.-]?([0-5]\d))?)?()(?![\d:])"
    ),
)
_EAST_ASIAN_CLOCK = re.compile(r"(\d\d?)[时時시] ?(\d\d?)[分분](?: ?(\d\d?)[秒초])?")
_HALF_OF_DAY = re.compile(r"(?P<AM>上午|午前|오전|π\.?μ\.?)|(?P<PM>下午|午後|오후|μ\.?μ\.?)")
#: The beginnings of the months' names in German, French, Spanish, Italian, Portuguese, Dutch and Scandinavian.
_MONTHS = {
    "Jan": "jan|jän|ene|gen",
    "Feb": "feb|fév|fev",
    "Mar": "mar[czsç]|mär|mrz|mrt|maa",
    "Apr": "apr|avr|abr",
    "May": "mai|may|mag|mei|maj",
    "Jun": "jun|juin|giu",
    "Jul": "jul|juil|lug",
    "Aug": "aug|aoû|aou|ago",
    "Sep": "sep|set",
    "Oct": "oct|okt|ott|out",
    "Nov": "nov",
    "Dec": "dec|dez|déc|dic|des",
}
_MONTH = re.compile("|".join(rf"(?<![^\W\d_])(?P<{k}>{v})[^\W\d_]{{0,6}}\.?" for k, v in _MONTHS.items()), re.I)
#: A longer cell than this is no date.
_LONGEST_CELL = 80


class Day(NamedTuple):
    """What the text around a time of day says."""

    #: When the day began, in seconds since 1970, for each of `DATE_ORDERS`. NaN where that order gives no date.
    midnights: tuple[float, ...] = (nan,) * len(DATE_ORDERS)
    is_zoned: bool = False
    #: The name of a zone whose offset is not known.
    unknown_zone: str = ""
    has_year: bool = True
    has_month_name: bool = False


class Dates(NamedTuple):
    #: Whole seconds since 1970, as `[row, order of day and month]`.
    whole: Array
    #: The seconds to add to them, whose fractions would be lost in the sum.
    rest: Array
    #: By the name of each unknown zone, the index of its first row. The empty name stands for all other dates.
    zones: dict[str, int]


def kind_of(cell: str) -> str | None:
    """What a cell holds: `clock`, `date`, `zoned` for a date with its zone, or None."""
    around, seconds = _split(cell)
    if np.isnan(seconds) or not (":" in cell or any(around)):
        return None
    if ":" in cell and not np.isnan(_elapsed(*around)):
        return "clock"
    day = day_of(cell)
    if np.isnan(day.midnights).all():
        return None
    return "zoned" if day.is_zoned else "date"


def day_of(cell: str) -> Day:
    return _day_around(*_split(cell)[0], has_time_of_day(cell))


def has_time_of_day(cell: str) -> bool:
    return bool(_CLOCK.search(_with_colons(cell)))


def full_year(two_digits: Any) -> Any:
    """The year from 1970 to 2069 that ends in these two digits, for a number or an array."""
    return (two_digits - 70) % 100 + 1970


def clock_seconds(cells: Sequence[str]) -> Array:
    splits = (_split(cell) if ":" in cell else (("", ""), nan) for cell in cells)
    return np.array([_elapsed(*around) + seconds for around, seconds in splits])


def date_seconds(cells: Sequence[str]) -> Dates:
    if cells and re.match(r"\d{4}-|\d{8}T", cells[0]):
        with suppress(ValueError, TypeError, OverflowError):
            return _iso_dates(cells)
    known: dict[tuple[str, str, bool], int] = {}
    which, rest = np.zeros(len(cells), int), np.zeros(len(cells))
    for k, cell in enumerate(cells):
        (before, after), rest[k] = _split(cell)
        which[k] = known.setdefault((before, after, before != cell), len(known))
    days = [_day_around(*around) for around in known]
    zones: dict[str, int] = {}
    for k, day in enumerate(days):
        if day.unknown_zone not in zones and not np.isnan(day.midnights).all():
            zones[day.unknown_zone] = int((which == k).argmax())
    return Dates(np.array([day.midnights for day in days]).reshape(-1, len(DATE_ORDERS))[which], rest, zones)


def _iso_dates(cells: Sequence[str]) -> Dates:
    """The fast way to read ISO dates. It raises an error unless all cells are ISO dates of one kind."""
    moments = list(map(datetime.fromisoformat, cells))
    epoch = _EPOCH.replace(tzinfo=UTC) if moments[0].tzinfo else _EPOCH
    since = [moment - epoch for moment in moments]
    whole = np.array([each.days * DAY + each.seconds for each in since], float)
    rest = np.array([each.microseconds for each in since]) / 1e6
    return Dates(np.repeat(whole[:, None], len(DATE_ORDERS), 1), rest, {"": 0})


def _with_colons(cell: str) -> str:
    """The cell, with its time of day written as `_CLOCK` expects it."""
    if not cell.isascii():
        cell = _EAST_ASIAN_CLOCK.sub(lambda match: f"{match[1]}:{match[2]}:{match[3] or '00'}", cell)
        if half := _HALF_OF_DAY.search(cell):
            cell = f"{cell[: half.start()]} {cell[half.end() :]}".strip() + f" {half.lastgroup}"
    if " " in cell and ":" in cell[:20]:  # The usual case, which needs no search
        return cell
    for pattern in _WITHOUT_COLONS:
        if match := pattern.match(cell):
            day, hours, minutes, seconds, thousandths = match.groups()
            fraction = f".{thousandths}" if thousandths else ""
            return f"{day} {hours}:{minutes or '00'}:{seconds or '00'}{fraction}{cell[match.end() :]}"
    return cell


def _split(cell: str) -> tuple[tuple[str, str], float]:
    """The text before and after the time of day, and that time in seconds."""
    if len(cell) > _LONGEST_CELL:
        return ("", ""), nan
    cell = _with_colons(cell)
    if not (match := _CLOCK.search(cell)):
        return (cell, ""), 0.0
    hours, minutes, seconds, fraction, half = match.groups()
    if fraction and not seconds:  # 59:58.3
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours)
    if half:
        hour = hour % 12 + (12 if half in "Pp" else 0)
    total = 3600 * hour + 60 * int(minutes) + float(f"{seconds or 0}.{fraction or 0}")
    return (cell[: match.start()], cell[match.end() :]), total


def _elapsed(before: str, after: str) -> float:
    """The seconds that the text around a clock time adds to it, as `2d` does.

    NaN if it is other text, such as a date.
    """
    if after.strip() not in ("", "Z", "UTC", "h"):
        return nan
    if days := _DAYS.fullmatch(before.strip()):
        return int(days[1]) * DAY
    return nan if before.strip() else 0.0


@lru_cache(maxsize=1024)
def _day_around(before: str, after: str, has_clock: bool) -> Day:
    """The day that the text before and after a time of day gives. With no such time, `5.30` is a number, not a date."""
    before = before.strip(" ,;_-'").removesuffix("T")
    digits = _DIGITS.fullmatch(before)
    yearless = _DAY_AND_MONTH.fullmatch(before) if has_clock else None
    if digits or yearless:
        if not (parsed := _parsed("1970-01-01", after)):
            return Day()
        days = _days_in_digits(digits[1], digits[3], digits[4]) if digits else _days_without_year(before)
        midnights = tuple(parsed.midnights[0] + DAY * day for day in days)
        return parsed._replace(midnights=midnights, has_year=not yearless)
    if not re.search(r"(?<!\d)(19|20)\d{6}$|[^\W\d_]{3}.*\d\d|\d.*[年년]", before) and not (
        has_clock and re.search(r"\d", before) and re.search(r"[^\W\d_]{3}", before)
    ):
        return Day()
    english = _MONTH.sub(lambda match: match.lastgroup or "", re.sub("[年月日년월일]", " ", before))
    if not (parsed := _parsed(english, after)):
        return Day()
    if between := _MONTH_BETWEEN.fullmatch(english):
        first, month, last = between.groups()
        day_first = _named_midnight(first, month, last, after)
        year_first = _named_midnight(last, month, first, after)
        midnights = tuple(year_first if order == "ymd" else day_first for order in DATE_ORDERS)
        return parsed._replace(midnights=midnights, has_month_name=True)
    return parsed


def _named_midnight(day: str, month: str, year: str, after: str) -> float:
    """When a day began whose month has a name and whose year has two digits. NaN if there is no such day."""
    parsed = _parsed(f"{day} {month} {full_year(int(year))}", after) if len(year) == 2 else None
    return parsed.midnights[0] if parsed else nan


def _parsed(day: str, after: str) -> Day | None:
    """A date that can be read in only one way, with the zone or the year that follows its time of day."""
    from dateutil import parser

    unknown_zones = []

    def zone(name: str | None, offset: int | None) -> int | None:
        if name and offset is None and (offset := zone_offset(name)) is None:
            unknown_zones.append(name)
        return offset

    # dateutil reads UTC+1 as POSIX does, backwards. A zone's name in brackets only repeats its offset.
    after = re.sub(r"^\s*(?:UTC|GMT)(?=[-+])|\[.*\]|(?<=\d{4}) \(.*\)", "", after)
    try:
        moment = parser.parse(f"{day} 00:00:00 {after}", default=datetime(NO_YEAR, 1, 1), tzinfos=zone)
        offset = moment.utcoffset()
    except (ValueError, ArithmeticError):
        return None
    midnight = (moment.replace(tzinfo=None) - _EPOCH).total_seconds() - (offset.total_seconds() if offset else 0)
    return Day((midnight,) * len(DATE_ORDERS), offset is not None, "".join(unknown_zones), moment.year != NO_YEAR)


def _days_in_digits(*fields: str) -> list[float]:
    """The days since 1970 that three fields of digits give, in each of `DATE_ORDERS`."""
    orders = ("ymd",) * len(DATE_ORDERS) if len(fields[0]) == 4 else DATE_ORDERS
    return [_days(**dict(zip(order, fields, strict=True))) for order in orders]


def _days_without_year(text: str) -> list[float]:
    first, second = re.findall(r"\d+", text)
    year = f"{NO_YEAR:04}"
    return [_days(first, second, year) if order == "dmy" else _days(second, first, year) for order in DATE_ORDERS]


def _days(d: str, m: str, y: str) -> float:
    if len(y) not in (2, 4) or len(d) > 2:
        return nan
    try:
        year = int(y) if len(y) == 4 else full_year(int(y))
        return (date(year, int(m), int(d)) - _EPOCH.date()).days
    except ValueError:
        return nan
