"""`--over`: the values of each axis of a sweep, or the bounds of each parameter of a search."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from math import floor, log, log10, prod
from numbers import Real
from typing import TypeVar

from pie_cli import limits
from pie_cli.errors import SpecError, quoted
from pie_cli.spec.document import Node, parse_document
from pie_cli.spec.linear import Scope
from pie_cli.spec.reader import check_settable

T = TypeVar("T")
#: Positive bounds that span more than this ratio are searched on a logarithmic scale.
_WIDE = 100


@dataclass(frozen=True)
class Interval:
    """The bounds of one parameter of a search."""

    name: str
    low: float
    high: float

    def at(self, share: float) -> float:
        """The value at a share, from 0 to 1, of the way between the bounds, rounded to about five digits."""
        low, high, share = self.low, self.high, float(share)
        value = low * (high / low) ** share if self._is_wide else low + (high - low) * share
        return min(max(round(value, 4 - floor(log10(value if self._is_wide else high - low))), low), high)

    def share(self, spec_text: str) -> float:
        """The share at which the spec's own value lies, if that is a number within the bounds. Otherwise 0.5."""
        with suppress(SpecError, KeyError):
            value = float(Scope().number(parse_document(spec_text).get("parameters").entries()[self.name]))
            if self.low <= value <= self.high:
                scaled = log if self._is_wide else float
                return (scaled(value) - scaled(self.low)) / (scaled(self.high) - scaled(self.low))
        return 0.5

    @property
    def _is_wide(self) -> bool:
        return 0 < _WIDE * self.low < self.high


def read_axes(options: Sequence[str], spec_text: str) -> dict[str, list[str]]:
    """The values, as text, of each axis of a sweep, from the `--over` options."""

    def values(text: str) -> list[str]:
        return list(dict.fromkeys(value for item in _items(text) for value in _values(item)))

    axes = _named(options, "NAME=START:END:STEP or NAME=A,B,C", values, spec_text)
    if (count := prod(map(len, axes.values()))) > limits.SWEEP_POINTS:
        raise SpecError(f"the grid has {count:,} points, and the limit is {limits.SWEEP_POINTS:,}", "--over")
    return axes


def read_intervals(options: Sequence[str], spec_text: str) -> list[Interval]:
    """The bounds of each parameter of a search, from the `--over` options."""

    def bounds(text: str) -> list[float]:
        if text.count(":") != 1:
            raise SpecError(f"write the bounds {quoted(text)} as LOW:HIGH")
        return [float(Scope().number(Node(part))) for part in text.split(":")]

    return intervals_of(_named(options, "NAME=LOW:HIGH", bounds, spec_text), spec_text)


def intervals_of(bounds: Mapping[str, Sequence[float]], spec_text: str) -> list[Interval]:
    intervals = []
    with _blamed():
        if not 1 <= len(bounds) <= limits.OPTIMIZED_PARAMETERS:
            raise SpecError(f"give bounds for 1 to {limits.OPTIMIZED_PARAMETERS} parameters")
        for name, pair in bounds.items():
            check_settable(spec_text, name)
            ends = [*pair] if hasattr(pair, "__len__") else []
            if len(ends) != 2 or not all(isinstance(end, Real) and abs(float(end)) <= 1e100 for end in ends):
                raise SpecError(f"the bounds of {quoted(name)} must be two finite numbers")
            if not (low := float(ends[0])) < (high := float(ends[1])):
                fault = "reversed" if low > high else "equal"
                raise SpecError(
                    f"the bounds of {quoted(name)}, {low:g} and {high:g}, are {fault}; the lower comes first"
                )
            intervals.append(Interval(name, low, high))
    return intervals


def _named(options: Sequence[str], form: str, read: Callable[[str], T], spec_text: str) -> dict[str, T]:
    """The value of each `NAME=TEXT` option as `read` reads it, by name. `form` shows the syntax in messages."""
    found: dict[str, T] = {}
    with _blamed():
        for option in options:
            name, equals, text = (part.strip() for part in option.partition("="))
            if not (name and equals and text):
                raise SpecError(f"write {quoted(option)} as {form}")
            if name in found:
                raise SpecError(f"{quoted(name)} is given twice")
            check_settable(spec_text, name)
            found[name] = read(text)
    return found


@contextmanager
def _blamed() -> Iterator[None]:
    try:
        yield
    except SpecError as error:
        raise SpecError(error.cause, "--over") from None


def _items(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    items, depth = [""], 0
    for character in text:
        if character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    if not all(item.strip() for item in items):
        raise SpecError(f"a value is missing in {quoted(text)}")
    return [item.strip() for item in items]


def _values(item: str) -> list[str]:
    """The values of one item: itself, or those of a range `START:END:STEP` with both ends included."""
    if ":" not in item or item[0] in "[{":
        return [item]
    numbers = [Scope().number(Node(part)) for part in item.split(":")]
    if len(numbers) > 3:
        raise SpecError(f"write the range {quoted(item)} as START:END:STEP")
    start, end, step = (*numbers, Fraction(1))[:3]
    if step == 0 or (end - start) / step < 0 or 0 < (end - start) / step < 1:
        raise SpecError(f"in {quoted(item)}, the step does not lead from the start to the end; write START:END:STEP")
    if (steps := (end - start) / step) > limits.SWEEP_POINTS:
        raise SpecError(f"{quoted(item)} has more than the limit of {limits.SWEEP_POINTS:,} points")
    return [f"{float(value):.15g}" for value in (*(start + k * step for k in range(int(steps) + 1)), end)]
