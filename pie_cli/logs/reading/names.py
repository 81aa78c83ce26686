"""Column names, as loggers and people write them."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache

#: Seconds in each unit of time.
TIME_UNITS = {
    unit: seconds
    for seconds, units in {
        "1": "s sec secs second seconds sek sekunden segundos secondes seconden secondi с сек 秒",
        "1e-3": "ms msec msecs millis millisec millisecs millisecond milliseconds millisekunden мс 毫秒 ミリ秒",
        "1e-6": "us μs usec usecs μsec micros microsec microsecond microseconds мкс",
        "1e-9": "ns nsec nanos nanosecond nanoseconds",
        "60": "min mins minute minutes minuten minutos minuti мин 分 分钟",
        "3600": "h hr hrs hour hours std stunden heures horas uren ч 小时",
        "604800": "weeks",
        "31557600": "yr year years",
        "86400": "d day days tage jours días dias сут",
    }.items()
    for unit in units.split()
}
_UNITS = "|".join([*TIME_UNITS, r"[°º] ?[CFK]|deg ?[CF]|[CKF%]|[mk]?[AVW]|[kM]?Pa|m?bar|[cm]?m"])
_UNIT = re.compile(rf"\[([^\[\]]*)\]$|\(([^()]*)\)$|\{{([^{{}}]*)\}}$|(?: in |[/,] ?| (?=[°º%]))({_UNITS})$")
_TIME = re.compile(
    r"(t|time)|(timestamp|datetime|zeit|uhrzeit|zeitstempel|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間)"
    rf"|((?:t|time|elapsed)(?:{'|'.join(TIME_UNITS)})|(?:elapsed|test|total|run|rel|relative|unix|epoch)time\w*"
    r"|elapsed|seconds|epoch|unix|xvalue|time(?:stamp)?(?:utc|local|elapsed))|(date|datum)"
)
#: `T`, `Ts`, `TD` and `TMIN` are more likely temperatures than times in seconds, days and minutes.
_TEMPERATURE = re.compile(rf"T(?:{'|'.join(TIME_UNITS)}|S|D|H|M[Ii][Nn])?")
_DATE = re.compile(r"(?<!up)date|datum|^dato|fecha|дата|日期|日付|日時|y{2,4}mmdd|serialday|excel|^jd$")
_TIME_OF_DAY = re.compile(
    r"time|zeit|tijd|^tid|heure|hora|^ora$|czas|время|时间|時間|時刻|clock|^(utc|gmt|[lecmp]st|cet)$"
)
#: The names of the columns that hold one part of a time each.
_PARTS = {
    "year": "year|yr|yy|yyyy|jahr|année|annee|año|ano|anno|jaar|год|年",
    "month": "month|mon|mo|monat|mois|mes|mês|mese|maand|месяц|月",
    "day": "day|dy|dd|da|dayofmonth|tag|jour|día|dia|giorno|dag|день|日",
    "day_of_year": "doy|dayofyear|yday|yearday|jday|julianday|julian|ddd",
    "hour": "hours?|hr|hh|stunde|heure|hora|ora|uur|час|時|时",
    "minute": "minutes?|min|mi|mn|minuto|minuut|минута|分",
    "second": "seconds?|secs?|ss|sekunde|seconde|segundo|секунда|秒",
    "clock": "(?:time)?(?:h?hmm(?:ss)?|hms|hrmi?n|hourminute)",
    "zone": "tz|tzcd|zone|timezone",
}
#: The name that a user gave to a scanner's channel, `101 <skin> (C)`, or to a HOBO logger's, `Temp (…, LBL: skin)`.
_LABEL = re.compile(r"<([^<>]+)>|\bLBL: ?([^,()]+)")
#: What stands in brackets after the name of a time, and is no unit.
_REMARK = re.compile(r"[\W\d]*|a\.?u\.?|dimensionless|elapsed|relative|absolute|total|.*(utc|gmt|local|unix|epoch).*")
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+")
#: Only this many of the first characters of a name are looked at.
_LONGEST = 300


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str]:
    """A column's name without its unit, and that unit, which may be empty."""
    name = unicodedata.normalize("NFKC", name[:_LONGEST].replace("º", "°")).strip()
    if (match := _UNIT.search(name)) and match.start():
        return name[: match.start()].strip(), match[match.lastindex or 0].strip()
    return name, ""


@lru_cache(maxsize=4096)
def bare(name: str) -> str:
    """A name reduced to its letters and digits, except that `T1.1` stays apart from `T11`."""
    name = unicodedata.normalize("NFKC", name[:_LONGEST])
    return re.sub(r"(?<=\d)([\W_]+)(?=\d)|[\W_]+", lambda match: "_" if match[1] else "", name)


def spellings(column: str) -> tuple[str, ...]:
    """A column's name in six forms, from strictest to loosest. Each is compared with the same form from `asked`."""
    whole, stem = bare(column), bare(split_unit(column)[0])
    label = _LABEL.search(column[:_LONGEST])
    loosest = bare(label[1] or label[2]) if label else stem
    return column, whole, stem, whole.casefold(), stem.casefold(), loosest.casefold()


def asked(name: str) -> tuple[str, ...]:
    """A wanted name in the six forms that are compared with those from `spellings`."""
    plain = bare(name) or name
    return name, plain, plain, plain.casefold(), plain.casefold(), plain.casefold()


def count_named(cells: Sequence[str], wanted: Collection[str]) -> int:
    """How many of the wanted names are among the cells."""
    present = {spelling for cell in cells for spelling in spellings(cell)}
    return sum(not present.isdisjoint(asked(name)) for name in wanted)


def time_likeness(column: str) -> int:
    """How much a column's name is like that of a time: from 0 for not at all, to 4 for `t` and `time`."""
    stem, unit = split_unit(column)
    if _TEMPERATURE.fullmatch(bare(stem)) and unit.casefold() not in TIME_UNITS:
        return 0
    match = _TIME.fullmatch(bare(stem).casefold())
    return 5 - (match.lastindex or 0) if match else 0


def time_unit(column: str, below: str = "") -> str:
    """The unit in `time [ms]`, `time_ms`, `timeMs` or `ms since boot`, or in the cell `below`. It may be empty."""
    stem, unit = split_unit(column)
    words = _WORDS.findall(stem)
    joined = re.fullmatch(r"(?:\w*time|timestamp|elapsed|zeit|t)(\w+?)", bare(stem).casefold())
    # A single letter is a unit only at the end of a name, and `day` is none in `time of day`.
    inner = [word for word in (*_WORDS.findall(unit), *words[:-1]) if len(word) > 1]
    last = [] if re.search(r"of.?day", stem, re.IGNORECASE) else words[-1:]
    for text in (unit, below, *last, joined[1] if joined else "", *inner):
        if (found := unicodedata.normalize("NFKC", text).strip("[]() ").casefold()) in TIME_UNITS:
            return found
    return ""


def unknown_time_unit(column: str) -> str:
    """What stands for the unit in `Time (mn)` or `Time [10 ms]`, if it is not one that `time_unit` reads in full."""
    unit = split_unit(column)[1]
    is_multiple = re.fullmatch(r"[\d./x×]{2,} ?[^\W\d]+|(milli|micro|nano)[- ].*", unit.casefold())
    is_remark = _REMARK.fullmatch(unit.casefold())
    return unit if not is_remark and (is_multiple or not time_unit(column)) else ""


def is_date_name(column: str) -> bool:
    return bool(_DATE.search(bare(column).casefold()))


def is_time_of_day_name(column: str) -> bool:
    """Whether a column of this name, beside a date, may hold the time of day. One with a unit holds a duration."""
    name = bare(split_unit(column)[0]).casefold()
    return bool(_TIME_OF_DAY.search(name)) and not time_unit(column) and not is_duration_name(column)


def is_duration_name(column: str) -> bool:
    """Whether a column of this name counts from some start, and so is no time of day."""
    return bool(re.search("elapsed|duration|test|step|total|run|^rel|uptime|unix|epoch", bare(column).casefold()))


def part_named(column: str) -> str | None:
    """The part of a time that a column of this name holds. `mm` is given as the month, though it may be the minute."""
    stem, unit = (bare(text).casefold() for text in split_unit(column))
    if re.fullmatch(_PARTS["clock"], unit):
        return "clock"
    name = re.sub("^(?:utc|lst|local|obs)|(?:utc|lst|local|rtm)$", "", stem)
    return "month" if name == "mm" else next((k for k, names in _PARTS.items() if re.fullmatch(names, name)), None)


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(rf"\[.*\]|\(.*\)|-?|{_UNITS}", cell))
