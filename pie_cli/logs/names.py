"""Column names, as loggers and people write them."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from functools import lru_cache

#: Seconds in each unit of time.
TIME_UNITS = {
    unit: seconds
    for seconds, units in {
        "1": "s sec secs second seconds sek",
        "1e-3": "ms msec millis millisecond milliseconds",
        "1e-6": "us μs usec micros microsecond microseconds",
        "1e-9": "ns nanosecond nanoseconds",
        "60": "min mins minute minutes",
        "3600": "h hr hrs hour hours",
        "86400": "d day days",
    }.items()
    for unit in units.split()
}
_UNITS = "|".join([*TIME_UNITS, r"[°º] ?[CFK]|deg ?[CF]|[CKF%]|[mk]?[AVW]|[kM]?Pa|m?bar|[cm]?m"])
_UNIT = re.compile(rf"\[([^\[\]]*)\]$|\(([^()]*)\)$|\{{([^{{}}]*)\}}$|(?: in |[/,] ?| (?=[°º%]))({_UNITS})$")
_TIME = re.compile(
    r"(t|time)|(timestamp|datetime|zeit|uhrzeit|zeitstempel|temps|tiempo|tempo|tijd|tid|czas|время|时间|時間)"
    rf"|((?:t|time|elapsed)(?:{'|'.join(TIME_UNITS)})|(?:elapsed|test|total|run|rel|relative|unix|epoch)time\w*"
    r"|elapsed|seconds|epoch|unix|time(?:stamp)?(?:utc|local|elapsed))|(date|datum)"
)


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str]:
    name = unicodedata.normalize("NFKC", name[:300].replace("º", "°")).strip()
    if (match := _UNIT.search(name)) and match.start():
        return name[: match.start()].strip(), match[match.lastindex or 0].strip()
    return name, ""


@lru_cache(maxsize=4096)
def bare(name: str) -> str:
    """Only the letters and digits, though `T1.1` stays apart from `T11`."""
    name = unicodedata.normalize("NFKC", name[:300])
    return re.sub(r"(?<=\d)([\W_]+)(?=\d)|[\W_]+", lambda match: "_" * bool(match[1]), name)


def spellings(column: str) -> tuple[str, ...]:
    """From the strictest to the loosest, each to be compared with the same of `asked`."""
    whole, stem = bare(column), bare(split_unit(column)[0])
    return column, whole, stem, whole.casefold(), stem.casefold()


def asked(name: str) -> tuple[str, ...]:
    plain = bare(name) or name
    return name, plain, plain, plain.casefold(), plain.casefold()


def count_named(cells: Sequence[str], wanted: Collection[str]) -> int:
    """How many of the wanted names are among the cells."""
    present = {spelling for cell in cells for spelling in spellings(cell)}
    return sum(not present.isdisjoint(asked(name)) for name in wanted)


def time_likeness(column: str) -> int:
    """0 for a name unlike that of a time, and 4 for `t` and `time`."""
    stem, unit = split_unit(column)
    if bare(stem) in ("T", *(f"T{unit}" for unit in TIME_UNITS), "TS") and unit.casefold() not in TIME_UNITS:
        return 0  # More likely a temperature
    match = _TIME.fullmatch(bare(stem).casefold())
    return 5 - (match.lastindex or 0) if match else 0


def time_unit(column: str, below: str = "") -> str:
    """From `time [ms]`, `time_ms`, or the cell under the name. Empty if there is none."""
    stem, unit = split_unit(column)
    suffix = re.split(r"[\W_]+", stem)[-1]
    found = (unicodedata.normalize("NFKC", text).strip("[]() ").casefold() for text in (unit, below, suffix))
    return next((text for text in found if text in TIME_UNITS), "")


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(rf"\[.*\]|\(.*\)|-?|{_UNITS}", cell))
