"""Values that are no readings become missing, and are counted for a warning."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import quoted
from pie_cli.logs.checks.glitches import Glitches, glitches_in_truth
from pie_cli.logs.checks.sentinels import Sentinels, is_among
from pie_cli.logs.reading.names import count_named
from pie_cli.logs.reading.wiring import TIME, Column, Feed, Wiring
from pie_cli.model.data import DataSettings
from pie_cli.model.pde import PDE

_UNLESS = "counted as missing. If it is a reading, set data.missing to []"
#: What a warning says of such values: the cause, and what was done.
_SENTINEL = "A logger's code for no reading", _UNLESS
_LISTED = "A value from data.missing", "counted as missing"
_INVALID = "A value outside data.valid", "counted as missing"
_GLITCH = "A brief jump far from its neighbours", _UNLESS
_WILD = "A value far from those before it", _UNLESS
_PASSED = (
    "A brief jump far from its neighbours",
    "used, since it was found too late, so the estimate is off after it. data.valid or data.missing can keep it out",
)
_CODE_AT_START = (
    "{subject} starts with {value:.8g}, which looks like a logger's code for no reading. It was used, since no reading "
    "came before it. If it is no reading, list it under data.missing; if it is one, set that to []."
)


class Expectations(Protocol):
    """What a model expects of a log. An `Estimator` has these attributes, and describes them."""

    pde: PDE
    short: float
    allowed: list[float]

    @property
    def reach(self) -> Callable[[int, float], Array]: ...


@dataclass
class _Finding:
    """The values of one signal that are no readings for one cause."""

    cause: str
    outcome: str
    #: The log and the signal, and the first such value with its place.
    subject: str
    first: str
    count: int = 0

    def text(self, count: int) -> str:
        values = "1 value that is no reading" if count == 1 else f"{count:,} values that are no readings"
        return f"{self.subject} has {values}, first {self.first}. {self.cause} is {self.outcome}."


def screened_truth(name: str, t: Array, truth: Array, estimate: Array) -> tuple[Array, list[str]]:
    """A measured output with NaN for its glitches, and the warning of them. They are judged beside the estimate."""
    if not len(at := glitches_in_truth(truth, estimate)):
        return truth, []
    finding = _Finding(*_GLITCH, f"The truth of {name}", f"at t = {t[at[0]]:.12g} ({truth[at[0]]:.8g})")
    cleaned = truth.copy()
    cleaned[at] = np.nan
    return cleaned, [finding.text(len(at))]


class Screening:
    """A filter that replaces the values that are no readings by NaN, first in each column and then in each signal.

    It takes them whole if it `looks_ahead`, and else block by block. `logs` has the names of each log's columns. In the
    methods, `lines` gives each row's line in its log, or 0.
    """

    def __init__(
        self,
        data: DataSettings,
        wiring: Wiring,
        logs: Mapping[str, Sequence[str]],
        estimator: Expectations,
        looks_ahead: bool,
    ) -> None:
        self._data, self._looks_ahead = data, looks_ahead
        self._logs, self._headers = list(logs), list(logs.values())
        self._findings: dict[tuple[str, tuple[str, str]], _Finding] = {}
        self._roles = {feed: "the sensor" for feeds in wiring.sensors for feed in feeds}
        self._roles |= dict.fromkeys(wiring.inputs, "the input")
        self._roles |= dict.fromkeys(wiring.truth, "the truth of")
        #: The first feed that reads each column.
        self._readers: dict[Column, Feed] = {}
        for feed in (*wiring.feeds, *wiring.truth):
            for at in feed.columns.values():
                if at.number != TIME:
                    self._readers.setdefault(at, feed)
        self._sentinels = {at: Sentinels(feed in wiring.inputs, looks_ahead) for at, feed in self._readers.items()}
        self._glitches = {
            feed: Glitches(estimator.allowed[k], partial(estimator.reach, k))
            for k, feeds in enumerate(wiring.sensors)
            for feed in feeds
        }
        signals = {feed.signal for feed in (*wiring.feeds, *wiring.truth)}
        self._ranges = {
            at: [limits for name, limits in data.valid.items() if name not in signals and self._is_called(at, name)]
            for at in self._readers
        }
        pde, columns = estimator.pde, [Column(k, n) for k, names in enumerate(self._headers) for n in range(len(names))]
        of_spec = {*pde.inputs, *(signal.name for signal in (*pde.sensors, *pde.outputs))}
        self._notes = [
            f"In data.valid, {quoted(name)} is neither a signal nor a column, so its range is not used."
            for name in data.valid
            if name not in of_spec and not any(self._is_called(at, name) for at in columns)
        ]

    def column(self, at: Column, t: Array, values: Array, lines: Array) -> Array:
        """A column's values, with NaN for codes and for those outside a range that names the column."""
        subject = self._column_subject(at)
        if self._data.missing is not None:
            listed = np.flatnonzero(is_among(values, np.array(self._data.missing)))
            values = self._removed(subject, _LISTED, listed, t, values, lines)
        for low, high in self._ranges[at]:
            values = self._removed(
                subject, _INVALID, np.flatnonzero((values < low) | (values > high)), t, values, lines
            )
        if self._data.missing is None:
            values = self._removed(subject, _SENTINEL, self._sentinels[at].find(values), t, values, lines)
            self._note_code_at_start(at, is_final=self._looks_ahead)
        return values

    def signal(self, feed: Feed, t: Array, values: Array, lines: Array, inputs: Array | None = None) -> Array:
        """A feed's values, with NaN outside its range and for a sensor's glitches.

        A sensor needs the known `inputs`, as `[input, row]`.
        """
        subject = self._signal_subject(feed)
        if feed.signal in self._data.valid:
            low, high = self._data.valid[feed.signal]
            values = self._removed(
                subject, _INVALID, np.flatnonzero((values < low) | (values > high)), t, values, lines
            )
        if inputs is None or self._data.missing == ():  # An empty list says that every value is a reading.
            return values
        glitches = self._glitches[feed]
        known = np.flatnonzero(np.isfinite(values))
        if self._looks_ahead:
            found = glitches.in_whole(t[known], values[known], inputs[:, known])
        else:
            found, passed = glitches.in_block(t[known], values[known], inputs[:, known])
            self._count_passed(feed, passed)
        return self._removed(subject, _GLITCH if self._looks_ahead else _WILD, known[found], t, values, lines)

    def finish(self) -> None:
        """Judge the last values, now that no more will follow."""
        for feed, glitches in self._glitches.items():
            self._count_passed(feed, glitches.at_end())
        for at in self._sentinels:
            self._note_code_at_start(at, is_final=True)

    def warnings(self, is_final: bool = True) -> list[str]:
        """The warnings so far. Until the log has ended, each tells only of the first value of its kind."""
        found = [finding.text(finding.count if is_final else 1) for finding in self._findings.values()]
        return [*self._notes, *found]

    def _note_code_at_start(self, at: Column, is_final: bool) -> None:
        if (value := self._sentinels[at].passed_at_start(is_final)) is not None:
            self._notes.append(_CODE_AT_START.format(subject=self._column_subject(at), value=value))

    def _removed(self, subject: str, kind: tuple[str, str], at: Array, t: Array, values: Array, lines: Array) -> Array:
        if not len(at):
            return values
        first = at[0]
        row = f"in row {lines[first]:.0f} " if lines[first] > 0 else ""
        self._count(subject, kind, f"{row}at t = {t[first]:.12g} ({values[first]:.8g})", len(at))
        cleaned = values.copy()
        cleaned[at] = np.nan
        return cleaned

    def _count_passed(self, feed: Feed, passed: Array) -> None:
        times, values = passed
        if len(times):
            self._count(self._signal_subject(feed), _PASSED, f"at t = {times[0]:.12g} ({values[0]:.8g})", len(times))

    def _count(self, subject: str, kind: tuple[str, str], first: str, count: int) -> None:
        self._findings.setdefault((subject, kind), _Finding(*kind, subject, first)).count += count

    def _is_called(self, at: Column, name: str) -> bool:
        return bool(count_named([self._headers[at.log][at.number]], [name.removeprefix(f"log{at.log + 1}_")]))

    def _column_subject(self, at: Column) -> str:
        feed, name = self._readers[at], quoted(self._headers[at.log][at.number])
        return f"{self._logs[at.log]}: the column {name}, for {self._roles[feed]} {feed.signal},"

    def _signal_subject(self, feed: Feed) -> str:
        name = f"{self._roles[feed]} {feed.signal}"
        if (at := feed.column).number != TIME:
            return f"{self._logs[at.log]}: the column {quoted(self._headers[at.log][at.number])}, for {name},"
        return name[0].upper() + name[1:]
