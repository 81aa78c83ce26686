"""The `data` key, which says where a log holds the time and each signal."""

import re
from dataclasses import dataclass, field
from functools import partial
from math import inf

from pie_cli import limits
from pie_cli.algebra.axis import Axes
from pie_cli.algebra.series import within
from pie_cli.errors import SpecError, quoted
from pie_cli.model.data import DATE_ORDERS, TIME_PARTS, DataSettings, Source
from pie_cli.model.pde import PDE
from pie_cli.model.scalars import SPELLINGS, variables
from pie_cli.spec.document import Node, unknown
from pie_cli.spec.forms import Linear
from pie_cli.spec.linear import Scope
from pie_cli.spec.settings import read_choice, read_settings, read_states
from pie_cli.spec.syntax import Syntax, parse

#: `T core [°C]` is no expression, but may be a column. Text with one of these was meant as an expression.
_ARITHMETIC = re.compile(r'\w\)? ?[*^] ?[\w(]{2}|"|__|^\W*$')
#: For each part of a time, the other parts that it includes, and that so cannot be given beside it.
_RIVAL_PARTS = {
    "date": ("year", "month", "day", "day_of_year"),
    "day_of_year": ("month", "day"),
    "clock": ("hour", "minute"),
}
#: The range of each part that may be a number.
_FIXED_PARTS = {
    "year": (0, 9999),
    "month": (1, 12),
    "day": (1, 31),
    "day_of_year": (1, 366),
    "hour": (0, 24),
    "minute": (0, 60),
    "second": (0, 60),
}
_DATE = re.compile(r"\d{4}[-/]\d\d?[-/]\d|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?:\d\d")
_INFINITY = re.compile(r"([-+]?)\.?inf(?:inity)?", re.IGNORECASE)


def read_data(section: Node, scope: Scope, pde: PDE) -> DataSettings:
    """The settings under `data`. Names of signals are checked against the plant; no log is opened."""
    signal_axes: dict[str, Axes] = dict.fromkeys(scope.inputs, ())
    signal_axes |= {sensor.name: within(pde.axes, sensor.space) for sensor in pde.sensors}

    def time(node: Node) -> Source | dict[str, Source | float]:
        if isinstance(node.value, dict):
            return _time_parts(scope, node)
        source = _source(node, scope)
        if source.expression is not None and not variables(source.expression):
            raise node.error("expected the name of a column, or an expression of one, such as `millis/1000`")
        return source

    def signal(name: str, node: Node) -> dict[float | None, Source]:
        if not signal_axes[name]:
            return {None: _source(node, scope)}
        axis, *others = signal_axes[name]
        if others:
            if not isinstance(node.value, str) or not node.value.strip():
                raise node.error(f"`{name}` is a whole field, so write the name of the array of its frames in an .npz")
            return {None: Source(node.value.strip(), node.key, fault="the frames of a field are one array")}
        if not isinstance(node.value, dict) or not 0 < len(node.value) <= limits.LINE_POSITIONS:
            raise node.error(
                f"`{name}` runs along {axis.name}, so write {{position: column, …}}, with up to "
                f"{limits.LINE_POSITIONS:,} positions"
            )
        points: dict[float | None, Source] = {}
        for text, entry in node.value.items():
            position = scope.number(Node(text, entry.line, entry.key))
            if not axis.interval[0] <= position <= axis.interval[1]:
                raise entry.error(f"{axis.name} = {float(position):g} is not in [{axis.lo:g}, {axis.hi:g}]")
            if float(position) in points:
                raise entry.error(f"the position {float(position):g} is given twice")
            points[float(position)] = _source(entry, scope)
        return points

    def given(node: Node, known: list[str], what: str) -> list[tuple[str, Node]]:
        return [(name, entry) for name, entry in node.entries(known, what).items() if entry.value is not None]

    outputs = [output.name for output in pde.outputs if not any(output.space)]
    readers = {
        "time": time,
        "dates": partial(read_choice, DATE_ORDERS),
        "columns": lambda node: {
            name: signal(name, each) for name, each in given(node, [*signal_axes], "input or sensor")
        },
        "truth": lambda node: {name: _source(each, scope) for name, each in given(node, outputs, "output")},
        "start": partial(read_states, scope),
        "missing": partial(_missing_values, scope),
        "valid": partial(_valid_ranges, scope),
        "window": partial(_interval, scope, "[from, to]"),
        "sheet": lambda node: tuple(item.text().strip() for item in node.items()),
    }
    settings = read_settings(section, readers)  # type: ignore[arg-type]
    if isinstance(settings.get("time"), dict):
        settings["time_parts"] = settings.pop("time")
    return DataSettings(**settings)


def _time_parts(scope: Scope, node: Node) -> dict[str, Source | float]:
    """The parts of `data.time`, where it is a mapping. Each part is a number, or else the name of a column."""
    parts: dict[str, Source | float] = {}
    for part, entry in node.entries(TIME_PARTS, "part of a time").items():
        text = entry.text().strip()
        if not re.fullmatch(r"[-+]?\d+(\.\d*)?", text):
            parts[part] = Source(text, entry.key, fault="a part of a time is a column or a number, and no expression")
        elif part in ("date", "clock"):
            raise entry.error(f"`{part}` is a column; give a fixed one by its parts, such as `year` or `hour`")
        else:
            low, high = _FIXED_PARTS[part]
            if not low <= float(text) <= high:
                raise entry.error(f"the {part} must be from {low} to {high}, but is {quoted(text)}")
            parts[part] = float(text)
    if not any(isinstance(source, Source) for source in parts.values()):
        raise node.error("at least one part must be a column, as in `{day_of_year: doy, clock: hhmm}`")
    for part, others in _RIVAL_PARTS.items():
        if part in parts and (rival := next((other for other in others if other in parts), None)):
            raise node.error(f"`{part}` already holds the `{rival}`; give only one of them")
    if "month" in parts and "day" not in parts:
        raise node.error("`month` needs a `day`, which may be the number 1")
    if "year" in parts and "month" not in parts and "day_of_year" not in parts:
        raise node.error("`year` needs `month` and `day`, or `day_of_year`")
    return parts


def _missing_values(scope: Scope, node: Node) -> tuple[float, ...]:
    """The values that mark a missing sample. They are written as one number, or as a list, which may be empty."""
    return tuple(float(scope.number(item)) for item in node.items())


def _valid_ranges(scope: Scope, node: Node) -> dict[str, tuple[float, float]]:
    """The ranges under `data.valid`. Any name is accepted, since only the log can tell whether it names a column."""
    if not isinstance(node.value, dict):
        raise node.error("expected a range for each signal, such as `{skin: [-40, 125]}`")
    ranges = {name: entry for name, entry in node.value.items() if entry.value is not None}
    return {name: _interval(scope, "[low, high]", entry) for name, entry in ranges.items()}


def _interval(scope: Scope, form: str, node: Node) -> tuple[float, float]:
    """A lower and an upper limit, of which `null` leaves one open. `form` shows how to write them, for messages."""
    if not isinstance(node.value, list) or len(node.value) != 2:
        raise node.error(f"expected two limits, {form}; write `null` for a side that is open")
    low = _limit(scope, node.value[0], -inf)
    high = _limit(scope, node.value[1], inf)
    if not low < high:
        raise node.error(f"expected {form}, but {low:.12g} is not below {high:.12g}")
    return low, high


def _limit(scope: Scope, node: Node, open_side: float) -> float:
    if node.value is None:
        return open_side
    if infinity := _INFINITY.fullmatch(node.text().strip()):
        return -inf if infinity[1] == "-" else inf
    if _DATE.match(node.text().strip()):  # As arithmetic, 2021-05-30 would be 1986.
        raise node.error("a limit is a number, and no date. A time counts as the column `t` of estimate.csv does")
    return float(scope.number(node))


@dataclass(frozen=True)
class _Columns(Scope):
    """The scope of an expression under `data`, in which every name but a parameter or `pi` is a column of the log."""

    #: The parameters that the expression has used.
    named: list[str] = field(default_factory=list)

    def _name(self, name: str) -> Linear:
        if name in self.parameters:
            self.named.append(name)
        return super()._name(name) if name in self.parameters or name == "pi" else Linear({}, name)

    def _linear(self, tree: Syntax) -> Linear:
        if tree.kind == "subscript":
            raise SpecError(f"{quoted(tree.text)} is a derivative, and columns have none")
        if tree.kind == "call" and tree.name not in SPELLINGS:
            raise SpecError(unknown("function", tree.name, filter(str.islower, SPELLINGS)))
        return super()._linear(tree)


def _source(node: Node, scope: Scope) -> Source:
    """A column's name, or an expression of columns.

    Text that does not parse is kept as a name, with the parser's complaint, unless it looks like arithmetic.
    """
    text, columns = node.text().strip(), _Columns(scope.parameters)
    with node.blamed():
        try:
            tree = parse(text)
            expression = columns.coefficient(tree, tree)
        except SpecError as error:
            if len(text) > 200 or _ARITHMETIC.search(text) or text.count("(") != text.count(")"):
                raise
            return Source(text, node.key, fault=error.cause)
    return Source(text, node.key, expression, parameters=tuple(dict.fromkeys(columns.named)))
