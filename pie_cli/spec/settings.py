"""The `synthesis` and `simulation` keys."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields
from fractions import Fraction
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError, quoted
from pie_cli.model.scalars import Scalar, evaluate
from pie_cli.model.settings import Formula, GaussianNoise, SimulationSettings, SynthesisSettings
from pie_cli.model.weights import Tiled, Weight, shapes_in
from pie_cli.spec.document import Node, unknown
from pie_cli.spec.linear import Scope
from pie_cli.spec.spelling import declared_text, exact_text
from pie_cli.spec.weight_text import weight_text

SYNTHESIS_KEYS = [setting.name for setting in fields(SynthesisSettings) if setting.name not in ("close", "enough")]
SIMULATION_KEYS = [setting.name for setting in fields(SimulationSettings)]
_AUTOMATIC = ("auto", "automatic", "minimise", "minimize")


def read_synthesis(section: Node, scope: Scope, sensors: Sequence[str]) -> SynthesisSettings:
    positive, at_least_zero = partial(_real, scope), partial(_real, scope, zero=True)

    def degrees(node: Node) -> tuple[int, ...]:
        if len(node.items()) != 3:
            raise node.error("expected three whole numbers, [d1, d2, d3]")
        return tuple(_whole(scope, 0, limits.GRAM_DEGREE, item) for item in node.items())

    def floors(node: Node) -> dict[str, float]:
        each = dict.fromkeys(sensors, node) if isinstance(node.value, str) else node.entries(sensors, "sensor")
        return {name: at_least_zero(value) for name, value in each.items() if _is_set(value)}

    def share(node: Node) -> Fraction:
        if not 0 < (value := scope.number(node)) <= 1:
            raise node.error(f"must be a share of each side, above 0 and at most 1, but is {float(value):g}")
        return value

    readers: dict[str, Callable[[Node], Any]] = {
        "point_size": share,
        "method": partial(read_choice, ("auto", "moments", "gram")),
        "noise_floor": floors,
        "modes": partial(_whole, scope, 1, limits.MODES),
        "degrees": degrees,
        "solver": lambda node: node.text().lower(),
        **dict.fromkeys(("gamma", "epsilon", "time_limit"), positive),
        **dict.fromkeys(("backoff", "decay_rate"), at_least_zero),
    }
    return SynthesisSettings(**read_settings(section, readers))


def read_simulation(section: Node, scope: Scope) -> SimulationSettings:
    def inputs(node: Node) -> dict[str, Formula | GaussianNoise]:
        spaces = {name: scope.extent(name) for name in (*scope.disturbances, *scope.inputs)}
        # A key may be written as the disturbance was declared: `n(y)`.
        spelled = {declared_text(name, space, scope.axes).replace(" ", ""): name for name, space in spaces.items()}
        entries = {spelled.get(key.replace(" ", ""), key): entry for key, entry in node.entries().items()}
        for name, entry in entries.items():
            if name in (*scope.states, *scope.lumped):
                raise entry.error(
                    f"`{name}` is a state, which follows its equation under `pde`. Give its start under "
                    "`simulation.initial`, and here the course of the inputs and disturbances that drive it"
                )
        entries = Node(entries).entries(spaces, "input or disturbance" if scope.inputs else "disturbance")
        return {name: _input(entry, scope, "".join(compress("xy", spaces[name]))) for name, entry in entries.items()}

    readers: dict[str, Callable[[Node], Any]] = {
        **dict.fromkeys(("t_end", "dt"), partial(_real, scope)),
        **dict.fromkeys(("initial", "estimate"), partial(read_states, scope)),
        "inputs": inputs,
        "seed": partial(_whole, scope, 0, 2**64 - 1),
        "degree": partial(_whole, scope, 0, limits.SIMULATION_DEGREE),
        "integrator": partial(read_choice, ("exponential", "euler")),
    }
    return SimulationSettings(**read_settings(section, readers))


def read_states(scope: Scope, node: Node) -> dict[str, Formula]:
    """A formula for each state that the node names. A single value is that of the only field."""
    if isinstance(node.value, str) and len(scope.states) == 1:
        return {scope.states[0]: _formula(node, scope, "xy")}
    entries = node.entries([*scope.states, *scope.lumped], "state")
    return {name: _formula(entry, scope, "xy" if name in scope.states else "") for name, entry in entries.items()}


def read_settings(section: Node, readers: dict[str, Callable[[Node], Any]]) -> dict[str, Any]:
    """The value of each key that is set, as read by that key's reader. Empty and `auto` values are left out."""
    return {key: readers[key](node) for key, node in section.entries(readers).items() if _is_set(node)}


def _is_set(node: Node) -> bool:
    return node.value is not None and not (isinstance(node.value, str) and node.value.lower() in _AUTOMATIC)


def read_choice(choices: Collection[str], node: Node) -> str:
    if node.text().lower() not in choices:
        raise node.error(unknown("choice", node.text(), choices))
    return node.text().lower()


def _real(scope: Scope, node: Node, zero: bool = False) -> float:
    value = scope.number(node)
    if value < 0 or (value == 0 and not zero):
        raise node.error(f"must be {'0 or more' if zero else 'positive'}, but is {float(value):g}")
    return float(value)


def _whole(scope: Scope, least: int, most: int, node: Node) -> int:
    value = scope.number(node)
    if value.denominator != 1 or not least <= value <= most:
        raise node.error(f"must be a whole number from {least} to the limit of {most}, but is {float(value):g}")
    return int(value)


def _input(node: Node, scope: Scope, variables: str) -> Formula | GaussianNoise:
    if not isinstance(node.value, dict):
        return _formula(node, scope, "t" + variables)
    node.entries(["variance"])
    return GaussianNoise(_real(scope, node.get("variance"), zero=True))


def _formula(node: Node, scope: Scope, variables: str) -> Formula:
    """`variables` are out of t, x for the first axis, and y for the second if there is one."""
    scalar, letters = scope.scalar(node, variables), scope.letters
    tables = {name: scope.regional[name] for name in scope.regional_in(scalar)}

    function = partial(_values, scalar, letters, tables, variables, node.text(), node.key)
    with node.blamed():  # Before any time is spent on a synthesis
        function(np.zeros(()), *np.ix_(*(np.linspace(axis.lo, axis.hi, 5) for axis in scope.axes)))
    where = "".join(f", {name} = {weight_text(table, scope.axes)}" for name, table in tables.items())
    return Formula((exact_text(scalar, scope.axes) + where).replace("@", ""), function)


def _values(
    scalar: Scalar,
    letters: Mapping[str, str],
    tables: Mapping[str, Weight],
    variables: str,
    text: str,
    key: str,
    *points: Array,
) -> Array:
    given = dict(zip(letters.values(), points, strict=True))
    given |= {name: _on_points(table, given) for name, table in tables.items()}
    values, *points_at = np.broadcast_arrays(evaluate(scalar, given), *points)
    if not (finite := np.isfinite(values)).all():
        each = zip(letters, points_at, strict=True)
        place = ", ".join(f"{name} = {at[~finite][0]:.4g}" for name, at in each if letters[name] in variables)
        raise SpecError(f"{quoted(text)} is not finite at {place}", key)
    return values


def _on_points(table: Weight, given: dict[str, Array]) -> Array:
    """A regional parameter's values at the points whose coordinates are `given`. A cut belongs to the lower tile."""
    parts = shapes_in(table)
    tiles = np.zeros((), int)
    for letter, joints in zip("xy", table.joints if isinstance(table, Tiled) else (), strict=False):
        tiles = tiles * (len(joints) - 1) + np.searchsorted(np.array(joints[1:-1], float), given[letter])
    values = np.zeros(())
    for part in dict.fromkeys(parts):
        values = np.where(np.array([other == part for other in parts])[tiles], evaluate(part.scalar, given), values)
    return values
