"""The keys that declare names: parameters, states, disturbances and inputs."""

import re
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import product

from pie_cli import limits
from pie_cli.algebra.axis import Axes, Axis
from pie_cli.algebra.series import Extent
from pie_cli.errors import quoted
from pie_cli.model.weights import Shape
from pie_cli.spec.conditions import traces_in
from pie_cli.spec.document import Node
from pie_cli.spec.domain import axis_nodes, read_axes
from pie_cli.spec.equations import Sides
from pie_cli.spec.linear import Scope
from pie_cli.spec.matrices import Matrices
from pie_cli.spec.names import UNIT, checked_name, subscripts
from pie_cli.spec.regions import Region, region_nodes, regions_of, with_regions
from pie_cli.spec.spelling import declared_text
from pie_cli.spec.syntax import normalised


def read_scope(document: Node, equations: list[Sides], matrices: Matrices) -> tuple[Scope, list[Region]]:
    """The scope of all the names that the spec declares, and its regions as they were written."""
    if isinstance(document.get("inputs").value, dict):
        raise document.get("inputs").error("expected a list of names. Their courses go under `simulation.inputs`")
    states = _within(document.get("states"), _state_names(document, equations, matrices), limits.STATES, "states")
    nodes = axis_nodes(document, [normalised(name) for name, _ in states])
    scope = Scope(axes=tuple(Axis(name, UNIT) for name in nodes))
    taken = dict.fromkeys(nodes, "an axis")
    regions = regions_of(document.get("regions"), list(nodes))
    defaults = _read_parameters(document.get("parameters"), regions, scope, taken)
    axes = read_axes(nodes, document.get("geometry"), scope)
    if matrices.given and (len(axes) == 1 or axes[0].power):
        raise matrices.section.error("the published form is for two straight axes; write this plant as equations")
    scope = with_regions(document.get("regions"), regions, defaults, replace(scope, axes=axes))
    names = tuple(_declared(name, "a state", node, taken) for name, node in states)

    section = document.get("disturbances")
    count = min(matrices.disturbance_count(len(names)), limits.SIGNALS + 1)
    listed = [(node.text(), node) for node in section.items()] or [(f"w{k + 1}", section) for k in range(count)]
    if not listed:
        raise section.error("this key is missing: γ bounds the effect of disturbances, so list at least one")
    disturbances = {
        _declared(text.partition("(")[0].strip(), "a disturbance", node, taken): _extent(text, node, axes)
        for text, node in _within(section, listed, limits.SIGNALS, "disturbances")
    }
    inputs = _inputs(document.get("inputs"), taken)
    for name in taken:
        stem, _, suffix = name.rpartition("_")
        if stem in names and subscripts(suffix, list(nodes)):
            raise document.get("states").error(f"`{name}` is {taken[name]}, but also a derivative of `{stem}`")
    lumped = () if matrices.has("pde") or matrices.has("boundary") else _lumped(document, names, equations, list(nodes))
    fields = tuple(name for name in names if name not in lumped)
    return replace(scope, states=fields, lumped=lumped, disturbances=disturbances, inputs=inputs), regions


def _read_parameters(section: Node, regions: list[Region], scope: Scope, taken: dict[str, str]) -> dict[str, Node]:
    """Put the parameters that are one number into `scope`, and return the entries of the others.

    The others are those that a region also gives, or that depend on one that a region gives. They are entered in
    `scope.regional` with a placeholder, and get their values in `with_regions`.
    """
    listed = {_declared(name, "a parameter", node, taken): node for name, node in section.entries().items()}
    given = {name: node for region in reversed(regions) for name, node in region.values.items()}
    pending = Shape(Fraction(0), "")
    for name in (name for name in given if name not in listed):
        scope.regional[f"@{_declared(name, 'a parameter', given[name], taken)}"] = pending
    defaults = {}
    for name, node in listed.items():
        if isinstance(value := scope.scalar(node), Fraction) and name not in given:
            scope.parameters[name] = value
        else:
            scope.regional[f"@{name}"], defaults[name] = pending, node
    return defaults


def _lumped(document: Node, states: Sequence[str], equations: list[Sides], axes: Sequence[str]) -> tuple[str, ...]:
    """The lumped states: those of which no boundary condition holds a trace.

    A state with a derivative in space is never lumped. It is a field that lacks its conditions.
    """
    held = {state for state, _ in traces_in(document.get("boundary"), states)}
    lumped = tuple(s for s in states if s not in held and not any(each.differentiates(s, axes) for each in equations))
    if len(lumped) == len(states):
        raise document.get("boundary").error(
            "no condition holds a trace of a state, so every state is lumped, and there is no PDE. At least one must "
            "be a field, with a condition on each edge"
        )
    return lumped


def _state_names(document: Node, equations: list[Sides], matrices: Matrices) -> list[tuple[str, Node]]:
    """The states' names, each with its place in the file: from `states`, or else the equations, or else `matrices`."""
    section = document.get("states")
    if section.items():
        return [(node.text(), node) for node in section.items()]
    if equations:
        signals = [
            node.text().partition("(")[0] for key in ("disturbances", "inputs") for node in document.get(key).items()
        ]
        axes = [*document.get("domain").entries()]
        declared = {*map(normalised, [*document.get("parameters").entries(), *signals, *axes]), "pi"}
        boxes = region_nodes(document.get("regions")).values()
        declared |= {normalised(name) for box in boxes if isinstance(box.value, dict) for name in box.value}
        declared |= {"x", "y"} if set(axes) <= {"x", "y"} else set()
        return list({sides.state(declared): sides.node for sides in equations}.items())
    count = matrices.state_count()
    return [("u" if count == 1 else f"u{k + 1}", section) for k in range(count)]


def _extent(text: str, node: Node, axes: Axes) -> Extent:
    """For each axis, whether a disturbance declared as `text`, such as `w` or `n(y)`, varies along it."""
    spaces = [space[::-1] for space in product((False, True), repeat=len(axes))]
    variables = "".join(normalised("".join(text.partition("(")[1:])).split())
    for space in spaces:
        if variables == declared_text("", space, axes).replace(" ", ""):
            return space
    examples = {0: "w", 1: "n"} | {len(axes): "f"}  # The usual name, by the number of axes along which it varies
    *forms, last = (f"`{declared_text(examples[sum(space)], space, axes)}`" for space in spaces)
    raise node.error(f"write {quoted(text)} as one of {', '.join(forms)} and {last}")


def _inputs(section: Node, taken: dict[str, str]) -> tuple[str, ...]:
    listed = _within(section, [(node.text(), node) for node in section.items()], limits.SIGNALS, "inputs")
    for text, node in listed:
        if "(" in text:
            raise node.error(
                f"{quoted(text)} is a function, but an input is one number at each time, and is declared by its name "
                "alone. A known shape goes beside it where it is used, as in `exp(-x)*heat`"
            )
    return tuple(_declared(text, "an input", node, taken) for text, node in listed)


def _within(section: Node, names: list[tuple[str, Node]], limit: int, what: str) -> list[tuple[str, Node]]:
    """The names as given, unless there are more than `limit`."""
    if len(names) > limit:
        raise section.error(f"there are {len(names):,} {what}, and the limit is {limit}")
    return names


def _declared(text: str, what: str, node: Node, taken: dict[str, str]) -> str:
    """Check a new name, enter it in `taken` as `what` (such as "a state"), and return it in its plain form."""
    name = checked_name(text, node)
    if not re.fullmatch(r"[^\W\d_]\w*", name):
        raise node.error(f"{quoted(text)} cannot name {what}: use a letter, then letters, digits and `_`")
    if name in ("t", "pi") or (what != "a parameter" and name in ("int", "mean")):
        raise node.error(f"`{name}` cannot name {what}: it has a fixed meaning in expressions")
    if name in taken:
        raise node.error(f"`{name}` is already {taken[name]}")
    taken[name] = what
    return name
