"""From dates and clock times to seconds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import lru_cache
from math import nan

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.model.data import DATE_ORDERS

DAY = 86400
_EPOCH = datetime(1970, 1, 1)
_CLOCK = re.compile(r"(?<!\d)(\d{1,6}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))?(?:\s*([AaPp])\.?[Mm]\b\.?)?")
_DIGITS = re.compile(r"(\d{1,4})([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d?)(?![\d:])\.?")
_DAYS = re.compile(r"(\d{1,6}) ?d(?:ays?)?,?")
COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[T_ -]?([0-2]\d)([0-5]\d)([0-5]\d)(?!\d)")
#: Hours east of Greenwich. Only the change to summer time and back matters within one log.
_ZONES = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONES |= {"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_NONE = (nan,) * len(DATE_ORDERS)


def kind_of(cell: str) -> str | None:
    """`clock`, `date`, `zoned` for a date with its zone, or None."""
    around, seconds = _split(cell)
    if np.isnan(seconds) or not (":" in cell or any(around)):
        return None
    if ":" in cell and not np.isnan(_elapsed(*around)):
        return "clock"
    days, is_zoned = _midnights(*around)
    return None if np.isnan(days).all() else "zoned" if is_zoned else "date"


def clock_seconds(cells: Sequence[str]) -> Array:
    splits = (_split(cell) if ":" in cell else (("", ""), nan) for cell in cells)
    return np.array([_elapsed(*around) + seconds for around, seconds in splits])


def date_seconds(cells: Sequence[str]) -> tuple[Array, Array]:
    """Whole seconds since 1970 as `[row, order of day and month]`, and the rest, which would be lost in their sum."""
    with suppress(ValueError, TypeError, OverflowError):  # ISO dates, many times faster
        moments = list(map(datetime.fromisoformat, cells))
        epoch = _EPOCH.replace(tzinfo=UTC) if moments and moments[0].tzinfo else _EPOCH
        since = [moment - epoch for moment in moments]
        whole = np.array([each.days * DAY + each.seconds for each in since], float)
        return np.repeat(whole[:, None], len(DATE_ORDERS), 1), np.array([each.microseconds for each in since]) / 1e6
    known: dict[tuple[str, str], int] = {}
    which, rest = np.zeros(len(cells), int), np.zeros(len(cells))
    for k, cell in enumerate(cells):
        around, rest[k] = _split(cell)
        which[k] = known.setdefault(around, len(known))
    return np.array([_midnights(*around)[0] for around in known]).reshape(-1, len(DATE_ORDERS))[which], rest


def _split(cell: str) -> tuple[tuple[str, str], float]:
    """The text before and after the time of day, and that time in seconds."""
    if len(cell) > 80:
        return ("", ""), nan
    if compact := COMPACT.match(cell):
        cell = "{} {}:{}:{}".format(*compact.groups()) + cell[compact.end() :]
    if not (match := _CLOCK.search(cell)):
        return (cell, ""), 0.0
    hours, minutes, seconds, fraction, half = match.groups()
    if fraction and not seconds:  # 59:58.3
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
    total = 3600 * hour + 60 * int(minutes) + float(f"{seconds or 0}.{fraction or 0}")
    return (cell[: match.start()], cell[match.end() :]), total


def _elapsed(before: str, after: str) -> float:
    """What stands around a clock time that has no date, in seconds."""
    if after.strip() not in ("", "Z", "UTC", "h"):
        return nan
    days = _DAYS.fullmatch(before.strip())
    return int(days[1]) * DAY if days else nan if before.strip() else 0.0


@lru_cache(maxsize=1024)
def _midnights(before: str, after: str) -> tuple[tuple[float, ...], bool]:
    """When the day began, for each order of day, month and year, and whether the zone is given."""
    from dateutil import parser

    before = before.strip(" ,;_-'").removesuffix("T")
    digits = _DIGITS.fullmatch(before)
    if not (digits or re.search(r"(?<!\d)(19|20)\d{6}$|[^\W\d_]{3}.*\d\d|\d.*年", before)):
        return _NONE, False
    text = f"{'1970-01-01' if digits else re.sub('[年月日]', ' ', before)} 00:00:00 "
    text += re.sub(r"^\s*(?:UTC|GMT)(?=[-+])|\[.*\]", "", after)  # dateutil reads UTC+1 as POSIX does, backwards.
    try:
        moment = parser.parse(text, default=datetime(1, 1, 1), tzinfos=_zone)
        offset = moment.utcoffset()
    except (ValueError, ArithmeticError):
        return _NONE, False
    shift = offset.total_seconds() if offset else 0
    if not digits:
        return ((moment.replace(tzinfo=None) - _EPOCH).total_seconds() - shift,) * len(DATE_ORDERS), offset is not None
    fields = digits[1], digits[3], digits[4]
    orders = ("ymd",) * len(DATE_ORDERS) if len(fields[0]) == 4 else DATE_ORDERS
    return tuple(_day(**dict(zip(order, fields, strict=True))) * DAY - shift for order in orders), offset is not None


def _zone(name: str | None, offset: int | None) -> int | None:
    return 3600 * _ZONES[name] if name in _ZONES and offset is None else offset


def _day(d: str, m: str, y: str) -> float:
    try:
        year = int(y) if len(y) == 4 else (int(y) - 70) % 100 + 1970 if len(y) == 2 else 0
        return (date(year, int(m), int(d)) - _EPOCH.date()).days if len(d) < 3 else nan
    except ValueError:
        return nan
