"""The `domain` and `geometry` keys."""

import re
from collections import Counter
from collections.abc import Sequence

from pie_cli.algebra.axis import Axes, Axis
from pie_cli.algebra.spaces import Interval
from pie_cli.errors import quoted
from pie_cli.spec.conditions import traces_in
from pie_cli.spec.document import Node, unknown
from pie_cli.spec.linear import Scope
from pie_cli.spec.names import UNIT, ambiguous_suffix, checked_name
from pie_cli.spec.radial import GEOMETRIES

#: The least and the greatest length of an axis, and how many of its lengths it may lie from the origin.
_SHORTEST, _LONGEST, _FURTHEST = 1e-12, 1e12, 10**6


def axis_nodes(document: Node, states: Sequence[str]) -> dict[str, Node]:
    """Each axis's name, with its interval as written.

    The names are needed before the parameters are read, and the intervals may use parameters, so `read_axes` evaluates
    them later.
    """
    domain = document.get("domain")
    if len(domain.entries()) > 2:
        raise domain.error(f"there are {len(domain.entries())} axes, but a plant has one or two")
    given = {_axis_name(key, node): node for key, node in domain.entries().items()}
    if len(given) < len(domain.entries()):
        raise domain.error("the two axes have the same name")
    if suffix := ambiguous_suffix(list(given)):
        raise domain.error(f"with these names, a subscript such as {quoted('_' + suffix)} has two readings; rename one")
    # Where `domain` leaves the number of axes open, the traces decide: `T(0)` has one argument, `T(0, y)` two.
    arguments = Counter(
        sum(not part.mentions("t") for part in trace.parts) for _, trace in traces_in(document.get("boundary"), states)
    )
    if not set(given) <= {"x", "y"}:
        return given
    if len(given) < 2 and arguments[1] > arguments[2]:
        return given or {"x": domain.get("x")}
    return {name: given.get(name) or domain.get(name) for name in "xy"}


def read_axes(nodes: dict[str, Node], geometry: Node, scope: Scope) -> Axes:
    """The axes, with their intervals evaluated. With a `geometry`, the first is the radius."""
    power = _power(geometry)
    axes = tuple(
        Axis(name, _interval(node, scope), power if k == 0 else 0) for k, (name, node) in enumerate(nodes.items())
    )
    if power == 2 and len(axes) == 2:
        raise geometry.error(f"a sphere has one axis, its radius, but this plant has {' and '.join(nodes)}")
    if power and axes[0].interval[0] < 0:
        raise nodes[axes[0].name].error(f"the first axis is the radius, so it cannot start at {axes[0].lo:g}")
    return axes


def _power(node: Node) -> int:
    """The power of r in the volume element: 0 for straight axes, 1 for a cylinder, and 2 for a sphere."""
    if node.value is None:
        return 0
    if node.text().lower() not in GEOMETRIES:
        raise node.error(unknown("geometry", node.text(), GEOMETRIES) + ". A straight plant has no `geometry` key")
    return 1 + GEOMETRIES.index(node.text().lower())


def _axis_name(text: str, node: Node) -> str:
    name = checked_name(text, node)
    if not re.fullmatch(r"[^\W\d_][^\W_]*", name):
        raise node.error(f"{quoted(text)} cannot name an axis: use a letter, then letters and digits")
    if name in ("t", "pi", "int", "mean"):
        raise node.error(f"`{name}` cannot name an axis: it has a fixed meaning in expressions")
    if node.value is None and name not in ("x", "y"):
        raise node.error("expected two numbers, [start, end]")
    return name


def _interval(node: Node, scope: Scope) -> Interval:
    if node.value is None:
        return UNIT
    if len(node.items()) != 2:
        raise node.error("expected two numbers, [start, end]; a decimal is written 0.5")
    lo, hi = map(scope.number, node.items())
    if lo >= hi:
        raise node.error(f"[{float(lo):g}, {float(hi):g}] is empty: the start must be below the end")
    if not _SHORTEST <= hi - lo <= _LONGEST or max(abs(lo), abs(hi)) > _FURTHEST * (hi - lo):
        raise node.error("past the limits: a length from 1e-12 to 1e12, at most 1e6 lengths from the origin")
    return lo, hi
