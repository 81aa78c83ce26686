"""The `ranges` key, which says between which limits the known inputs, the disturbances and the parameters lie."""

from dataclasses import replace
from fractions import Fraction

from pie_cli.model.spec import Range
from pie_cli.spec.document import Node, unknown
from pie_cli.spec.linear import Scope
from pie_cli.spec.regions import region_nodes
from pie_cli.spec.settings import read_choice
from pie_cli.spec.syntax import normalised
from pie_cli.spec.values import parameter_value


def read_ranges(document: Node, scope: Scope) -> dict[str, Range]:
    """The ranges, by the name of a signal or of a parameter. A region's parameter is named as in `regions.steel.k`."""
    entries = document.get("ranges").entries()
    if not entries:
        return {}
    paths = _parameter_paths(document, scope)
    ranges = {}
    for written, node in entries.items():
        name = normalised(written)
        if node.value is None:
            continue
        if name in scope.inputs:
            ranges[name] = _of_input(node, scope)
        elif name in scope.disturbances:
            ranges[name] = _limits(node, scope)
        elif name in paths:
            with node.blamed():
                value = parameter_value(document, paths[name], scope.axis_names)
            ranges[name] = _around(value, node, scope) if _is_percentage(node) else _limits(node, scope)
        else:
            known = [*scope.inputs, *scope.disturbances, *paths]
            raise node.error(unknown("input, disturbance or parameter", written, known))
    return ranges


def _parameter_paths(document: Node, scope: Scope) -> dict[str, list[str]]:
    """The keys that lead to each parameter, by the name that it has under `ranges`."""
    paths = {normalised(name): ["parameters", name] for name in document.get("parameters").entries()}
    for key, region in region_nodes(document.get("regions")).items():
        for name in region.entries():
            if normalised(name) not in scope.axis_names:
                paths[normalised(f"regions.{key}.{name}")] = ["regions", key, name]
    return paths


def _of_input(node: Node, scope: Scope) -> Range:
    """A known input's range, which may also say how the input moves between its samples."""
    if not isinstance(node.value, dict):
        return _limits(node, scope)
    node.entries(("range", "held", "rate"))
    limits = _limits(node.get("range"), scope)
    held = node.get("held")
    rate = node.get("rate")
    if held.value is not None:
        limits = replace(limits, held=read_choice(("true", "false"), held) == "true")
    if rate.value is not None:
        if limits.held:
            raise rate.error("an input that is held jumps at its samples, so it has no rate; give one of the two")
        limits = replace(limits, rate=_not_negative(rate, scope))
    return limits


def _limits(node: Node, scope: Scope) -> Range:
    if not isinstance(node.value, list) or len(node.value) != 2:
        raise node.error("expected two limits, [low, high]. A parameter may have a percentage instead, such as 5%")
    low, high = (scope.number(item) for item in node.value)
    if low > high:
        raise node.error(f"the limits {float(low):g} and {float(high):g} are reversed; the lower comes first")
    return Range(low, high)


def _is_percentage(node: Node) -> bool:
    return isinstance(node.value, str) and node.value.rstrip().endswith("%")


def _around(value: Fraction, node: Node, scope: Scope) -> Range:
    """The range that reaches the node's percentage to each side of the value."""
    percent = _not_negative(replace(node, value=node.text().rstrip().removesuffix("%")), scope)
    return Range(value - abs(value) * percent / 100, value + abs(value) * percent / 100)


def _not_negative(node: Node, scope: Scope) -> Fraction:
    if (number := scope.number(node)) < 0:
        raise node.error(f"must be 0 or more, but is {float(number):g}")
    return number
