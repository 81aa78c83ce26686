"""Which columns of which logs give each signal."""

import difflib
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pie_cli.errors import SpecError, quoted
from pie_cli.logs.reading.layout import Layout
from pie_cli.logs.reading.names import asked, count_named, spellings, split_unit, time_likeness
from pie_cli.model.data import DataSettings, Source, column_names
from pie_cli.model.pde import ONE, PDE
from pie_cli.model.scalars import Scalar, variables
from pie_cli.numerics.logger import frames_name

#: The column number that stands for the time in an expression. No real column has it.
TIME = -1
#: A column is suggested for a missing one if `difflib` finds their names this similar.
_SIMILAR = 0.55
#: A message lists at most this many names.
_MOST_LISTED = 12


class Column(NamedTuple):
    """A column, by the index of its log and its index in that log."""

    log: int
    number: int


@dataclass(frozen=True, eq=False)
class Feed:
    """One number at each time: a known input, a sensor, a point of a sensor's line, a frame, or a true output.

    A feed equals only itself, so it can be the key of what is kept for it, even if another reads the same column.
    """

    signal: str
    expression: Scalar
    #: The column of each variable of the expression.
    columns: Mapping[str, Column]
    position: float | None = None

    @property
    def column(self) -> Column:
        """The column, if the feed is one column as it stands. For any other expression, a column that no log has."""
        return self.columns[self.expression] if isinstance(self.expression, str) else Column(0, TIME)

    @property
    def log_columns(self) -> list[Column]:
        """The column that each variable of the expression reads from a log. The time is left out."""
        return [at for at in self.columns.values() if at.number != TIME]


@dataclass(frozen=True, eq=False)
class TimeFeed(Feed):
    """A log's time column, and the expression of it that is the time. Its signal is `t` if `data.time` gives it.

    Without `data.time` the column is chosen by its name alone, and the first rows may yet show a better one.
    """

    #: If `data.time` is a mapping: for each part, its column or its number.
    parts: Mapping[str, Column | float] = field(default_factory=dict)


@dataclass(frozen=True)
class Wiring:
    """The feeds of all signals. Each sensor has a tuple of feeds, with one for each position along a line."""

    #: The time of each log.
    times: tuple[TimeFeed, ...]
    sensors: tuple[tuple[Feed, ...], ...]
    inputs: tuple[Feed, ...]
    truth: tuple[Feed, ...]
    warnings: tuple[str, ...]

    @property
    def feeds(self) -> tuple[Feed, ...]:
        """The feeds that the estimator reads: those of the sensors, and then those of the inputs."""
        return (*(feed for sensor in self.sensors for feed in sensor), *self.inputs)

    def columns_of(self, log: int) -> set[int]:
        used = (column for feed in (*self.feeds, *self.truth) for column in feed.columns.values())
        return {column.number for column in used if column.log == log} - {TIME}


def wanted_names(pde: PDE, data: DataSettings) -> set[str]:
    """Every name under which a column could be of use."""
    sources = [*(source for entry in data.columns.values() for source in entry.values()), *data.truth.values()]
    names = {name for group in column_names(pde) for pair in group.items() for name in pair}
    sources += [source for source in (data.time, *data.time_parts.values()) if isinstance(source, Source)]
    for source in sources:
        if source.expression is None:
            names.add(source.text)
        elif columns := variables(source.expression):  # A constant, such as 20, names no column.
            names |= {source.text, *columns}
    return names - {"t"}


def wire(pde: PDE, data: DataSettings, logs: Mapping[str, Layout], frames: Collection[Column] = ()) -> Wiring:
    """Find the columns of every signal in the logs.

    `logs` has each log's layout by its name, in the order given. The columns in `frames` stand for arrays.
    """
    finder = _Finder(logs, wanted_names(pde, data), data)
    inputs, sensors, outputs = column_names(pde)
    feeds: list[tuple[Feed, ...]] = []
    for sensor in pde.sensors:
        entry, own = data.columns.get(sensor.name, {}), sensors[sensor.name]
        in_file = frames_name(pde, own)
        if sum(sensor.space) > 1:
            feeds.append((finder.camera(sensor.name, in_file, entry.get(None), frames),))
        elif any(sensor.space) and finder.is_among(in_file, frames):
            feeds.append((finder.camera(sensor.name, in_file, None, frames),))
        elif any(sensor.space):
            feeds.append(finder.line(sensor.name, own, entry))
        else:
            feeds.append((finder.needed("sensor", sensor.name, own, entry.get(None), sensor.name not in inputs),))
    known = [
        finder.needed("input", name, inputs[name], data.columns.get(name, {}).get(None), True)
        for name in pde.inputs
        if name != ONE
    ]
    read = [*known, *(feed for each in feeds for feed in each)]
    taken = {column for feed in read for column in feed.columns.values()}
    truth = []
    for name in (output.name for output in pde.outputs if not any(output.space)):
        if not (feed := finder.given(name, data.truth.get(name))):
            feed = finder.named(name, outputs[name])
            feed = feed if feed and taken.isdisjoint(feed.columns.values()) else None
        truth += [feed] if feed else []
    return Wiring(finder.times, tuple(feeds), tuple(known), tuple(truth), tuple(dict.fromkeys(finder.warnings)))


def no_time_column(names: Sequence[str], file: str | None = None) -> SpecError:
    cause = f"no column is named `t` or `time`, and the first, {quoted(names[0])}, is a signal"
    return SpecError(f"{cause}; name the time column under data.time", file=file)


class _Finder:
    def __init__(self, logs: Mapping[str, Layout], wanted: set[str], data: DataSettings) -> None:
        self._files, self._layouts, self._wanted = list(logs), list(logs.values()), wanted
        self._names = {
            Column(log, k): name for log, layout in enumerate(self._layouts) for k, name in enumerate(layout.names)
        }
        self._spelled: dict[tuple[int, str], list[Column]] = {}
        for column, name in self._names.items():
            for strictness, spelling in enumerate(spellings(name)):
                self._spelled.setdefault((strictness, spelling), []).append(column)
        self.warnings: list[str] = []
        self._clocks: set[Column] = set()
        self.times = self._times_in_parts(data.time_parts) if data.time_parts else self._times(data.time)
        self._clocks = {column for feed in self.times if not feed.parts for column in feed.columns.values()}

    def needed(self, what: str, signal: str, own: str, source: Source | None, is_free: bool) -> Feed:
        """The feed of a signal that must be in the logs. `is_free` says that no other signal has the same name."""
        feed = (
            self.given(signal, source) or self.named(signal, own) or (self.named(signal, signal) if is_free else None)
        )
        if feed is None:
            names = variables(source.expression) if source and source.expression is not None else ()
            beside = next((at.log for name in sorted(names) if (at := self._find(name))), None)
            raise self._absent(self._lacking(source) if source else own, f"the {what} `{signal}`", beside)
        return feed

    def line(self, signal: str, own: str, entry: Mapping[float | None, Source]) -> tuple[Feed, ...]:
        given = {position: self.given(signal, source, position) for position, source in entry.items()}
        if given and all(given.values()):
            return tuple(feed for feed in given.values() if feed)
        pattern = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
        feeds: dict[float, Feed] = {}
        for strictness in (0, 1, 3):
            for column, name in self._names.items():
                stem, unit = split_unit(name)
                if asked(stem)[strictness] == asked(own)[strictness] and pattern.fullmatch(unit):
                    if float(unit) in feeds:
                        raise self._doubt(name, [feeds[float(unit)].columns["q"], column])
                    feeds[float(unit)] = Feed(signal, "q", {"q": column}, float(unit))
            if feeds:
                return tuple(feeds.values())
        lacking = [self._lacking(entry[position]) for position, feed in given.items() if not feed]
        raise self._absent(lacking[0] if lacking else f"{own}[position]", f"the sensor `{signal}` along its line")

    def is_among(self, name: str, columns: Collection[Column]) -> bool:
        return bool(count_named([self._names[at] for at in columns], [name]))

    def camera(self, signal: str, own: str, source: Source | None, frames: Collection[Column]) -> Feed:
        if (feed := self.given(signal, source) or self.named(signal, own)) and feed.column in frames:
            return feed
        others = ", ".join(quoted(self._names[at]) for at in [*frames][:_MOST_LISTED])
        raise SpecError(
            f"no log has the frames {quoted(source.text if source else own)}, for the camera `{signal}`. "
            + (
                f"There are {others}; data.columns says which to use"
                if frames
                else "Give an .npz file with the times `t`, each axis's coordinates, and that array of frames"
            ),
            file=self._files[next((at.log for at in frames), 0)],
        )

    def named(self, signal: str, name: str) -> Feed | None:
        return Feed(signal, "q", {"q": column}) if (column := self._find(name)) else None

    def given(
        self, signal: str, source: Source | None, position: float | None = None, log: int | None = None
    ) -> Feed | None:
        """The feed that `source` describes, or None if one of its columns is absent from `log`, or from all logs."""
        if source is None:
            return None
        is_name = source.expression is None or isinstance(source.expression, str)
        # `T-core` is a column only if one is written just so, and `2` or `R` is always a number.
        if source.expression is None or variables(source.expression):
            if column := self._find(source.text, not is_name, log):
                return Feed(signal, "q", {"q": column}, position)
            if source.expression is None:
                return None
        columns = {name: self._find(name, log=log) for name in sorted(variables(source.expression))}
        times = {"t", *(spellings(self._names[at])[2] for at in self._clocks)} - {"T"} if log is None else set()
        columns |= {name: Column(0, TIME) for name, at in columns.items() if not at and asked(name)[2] in times}
        if not all(columns.values()):
            return None
        for name in source.parameters:
            if (2, name) in self._spelled:
                self.warnings.append(f"In {source.key}, `{name}` is the spec's parameter, not the column of that name.")
        return Feed(signal, source.expression, {name: at for name, at in columns.items() if at}, position)

    def _find(self, name: str, is_exact: bool = False, log: int | None = None) -> Column | None:
        for strictness, spelling in enumerate(asked(name)[: 1 if is_exact else None]):
            found = [c for c in self._spelled.get((strictness, spelling), ()) if log in (None, c.log)]
            found = [c for c in found if c not in self._clocks]
            if strictness > 2:  # With both `q` and `Q` wanted, each keeps its own letter case.
                found = [c for c in found if name != "t" and spellings(self._names[c])[2] not in self._wanted]
            if len(found) > 1:
                raise self._doubt(name, found)
            if found:
                return found[0]
        if is_exact:
            return None
        if (match := re.fullmatch(r"log(\d{1,4})_(.+)", name)) and log in (None, int(match[1]) - 1):
            return self._find(match[2], log=int(match[1]) - 1)
        if (match := re.fullmatch(r"col(\d{1,6})", name)) and (log is not None or len(self._layouts) == 1):
            return column if (column := Column(log or 0, int(match[1]) - 1)) in self._names else None
        return None

    def _times(self, source: Source | None) -> tuple[TimeFeed, ...]:
        given = [self.given("t", source, log=log) for log in range(len(self._layouts))]
        if source and any(feed and len(feed.columns) > 1 for feed in given):
            raise SpecError(
                "the time is one column, or an expression of one. Give several by their parts, as in "
                "`{day_of_year: doy, hour: hr}`",
                source.key,
            )
        if source and not any(given):
            raise self._absent(self._lacking(source), "the time")
        return tuple(
            TimeFeed("t", feed.expression, feed.columns) if feed else self._usual_time(log)
            for log, feed in enumerate(given)
        )

    def _times_in_parts(self, sources: Mapping[str, Source | float]) -> tuple[TimeFeed, ...]:
        """Each log's time from the parts under `data.time`.

        A log that lacks one of the columns keeps its usual time, but one log must have them all.
        """
        names = {part: source.text for part, source in sources.items() if isinstance(source, Source)}
        feeds: list[TimeFeed | None] = []
        lacking = []
        for log in range(len(self._layouts)):
            found = {part: column for part, name in names.items() if (column := self._find(name, log=log))}
            lacking.append([name for part, name in names.items() if part not in found])
            if lacking[-1]:
                feeds.append(None)
            else:
                numbers = {part: source for part, source in sources.items() if isinstance(source, float)}
                feeds.append(TimeFeed("t", "q", {"q": next(iter(found.values()))}, parts={**numbers, **found}))
        if all(lacking):
            raise self._absent(min(lacking, key=len)[0], "the time")
        return tuple(feed or self._usual_time(log) for log, feed in enumerate(feeds))

    def _usual_time(self, log: int) -> TimeFeed:
        """The column whose name is most like a time's, or else the first that is no signal."""
        names = self._layouts[log].names
        wanted = {spelling for name in self._wanted for spelling in asked(name)[3:]}
        is_plain = [spellings(name)[2] == "t" or (k == 0 and time_likeness(name)) for k, name in enumerate(names)]
        free = [k for k, name in enumerate(names) if is_plain[k] or wanted.isdisjoint(spellings(name)[3:])]
        best = max(free, key=lambda k: time_likeness(names[k]), default=0)
        if names and not time_likeness(names[best]) and 0 not in free:
            capital_t = [k for k in (*free, 0) if split_unit(names[k])[0] == "T"]
            if not capital_t and not free:
                raise no_time_column(names, self._files[log])
            best = (capital_t or free)[0]
        return TimeFeed("", "q", {"q": Column(log, best)})

    def _lacking(self, source: Source) -> str:
        if source.expression is None:
            nearest = self._nearest(source.text)
            like = f" (the nearest is {quoted(self._names[nearest])})" if nearest else ""
            cause = f"no log has the column {quoted(source.text)}{like}. As an expression: {source.fault}"
            raise SpecError(cause, source.key)
        names = sorted(variables(source.expression) - {"t"}) or ["t"]
        return next((name for name in names if not self._find(name)), names[0])

    def _nearest(self, name: str) -> Column | None:
        by_key = {spellings(text)[-1]: at for at, text in self._names.items() if at not in self._clocks}
        nearest = difflib.get_close_matches(asked(name)[-1], by_key, 1, _SIMILAR)
        return by_key[nearest[0]] if nearest else None

    def _absent(self, name: str, purpose: str, beside: int | None = None) -> SpecError:
        """The error for a missing column. `beside` is a log that has another column of the same expression."""
        nearest = self._nearest(name)
        unnamed = (k for k, layout in enumerate(self._layouts) if not layout.has_header)
        log = nearest.log if nearest else next(unnamed, beside or 0)
        cause = f"there is no column {quoted(name)}, for {purpose}"
        cause += f"; did you mean {quoted(self._names[nearest])}? " if nearest else ". "
        for file, layout in zip(self._files, self._layouts, strict=True):
            listed = ", ".join(map(quoted, layout.names[:_MOST_LISTED]))
            if len(layout.names) > _MOST_LISTED:
                listed += ", …"
            cause += f"{file} has {'' if layout.has_header else 'no header, and so '}{listed}. "
        advice = f"{'data.time' if purpose == 'the time' else 'data.columns'} says which to use"
        return SpecError(cause + advice, file=self._files[log], line=self._layouts[log].start or None)

    def _doubt(self, name: str, found: Sequence[Column]) -> SpecError:
        first, second = found[:2]
        if first.log == second.log:
            both = " and ".join(f"column {at.number + 1}, {quoted(self._names[at])}" for at in (first, second))
            cause = f"{quoted(name)} fits {both}. Rename one, or write `log{first.log + 1}_col{first.number + 1}`"
        else:
            cause = (
                f"{quoted(name)} is also in {self._files[first.log]}. Logs are read side by side, and must overlap in "
                f"time; they are not joined end to end. To take this one, write {quoted(f'log{second.log + 1}_{name}')}"
            )
        return SpecError(
            f"{cause} under `data`", file=self._files[second.log], line=self._layouts[second.log].start or None
        )
