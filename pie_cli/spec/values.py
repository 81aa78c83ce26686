"""The number that a spec gives to one parameter, under `parameters` or in a region."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from fractions import Fraction

from pie_cli.errors import SpecError, quoted
from pie_cli.spec.document import Node, unknown
from pie_cli.spec.linear import Scope
from pie_cli.spec.regions import region_nodes
from pie_cli.spec.syntax import normalised


def parameter_value(document: Node, path: Sequence[str], axes: Collection[str]) -> Fraction:
    """The value at the keys `["parameters", name]` or `["regions", region, name]`. `axes` holds the axes' names.

    A region that does not give a parameter has the value under `parameters`. Any other path is refused, and so is a
    value that is not one number.
    """
    entries = dict(document.get("parameters").entries())
    if path[0] == "regions" and len(path) == 3:
        region = region_nodes(document.get("regions"))[path[1]]
        entries |= {name: node for name, node in region.entries().items() if normalised(name) not in axes}
    elif path[0] != "parameters" or len(path) != 2:
        raise SpecError(f"{quoted('.'.join(path))} is no parameter")
    name = path[-1]
    if name not in entries:
        raise SpecError(unknown("parameter", name, entries))
    value = _numbers(entries).get(normalised(name))
    if value is None:
        raise SpecError(f"{quoted(name)} is {quoted(entries[name].text())}, which is not one number")
    return value


def _numbers(entries: dict[str, Node]) -> dict[str, Fraction]:
    """The values of those entries that are numbers. In a region, an entry may name one that comes later."""
    scope = Scope()
    known = -1
    while known < len(scope.parameters):
        known = len(scope.parameters)
        for name, node in entries.items():
            if normalised(name) not in scope.parameters:
                with suppress(SpecError):
                    scope.parameters[normalised(name)] = scope.number(node)
    return scope.parameters
