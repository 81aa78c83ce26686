"""The keys that declare names: parameters, the domain, states and disturbances."""

import re
from dataclasses import replace
from fractions import Fraction

from pie_cli import limits
from pie_cli.algebra.spaces import REAL, Interval, Rectangle, Space
from pie_cli.errors import quoted
from pie_cli.spec.document import Node
from pie_cli.spec.linear import RESERVED, Scope
from pie_cli.spec.matrices import Matrices
from pie_cli.spec.syntax import normalised

_DISTURBANCE = re.compile(r"([^(]*?)\s*(?:\(\s*(x|y|x\s*,\s*y)\s*\))?")


def read_scope(document: Node, matrices: Matrices) -> Scope:
    scope, taken = Scope(), dict[str, str]()
    for name, node in document.get("parameters").entries().items():
        scope.parameters[_declared(name, "a parameter", node, taken)] = scope.number(node)
    domain = document.get("domain")
    domain.entries(("x", "y"))
    rectangle = Rectangle(_interval(domain.get("x"), scope), _interval(domain.get("y"), scope))

    states = _within(document.get("states"), _state_names(document, matrices), limits.STATES, "states")
    names = tuple(_declared(name, "a state", node, taken) for name, node in states)
    section = document.get("disturbances")
    count = min(matrices.disturbance_count(len(names)), limits.SIGNALS + 1)
    listed = [(node.text(), node) for node in section.items()] or [(f"w{k + 1}", section) for k in range(count)]
    if not listed:
        raise section.error("this key is missing: γ bounds the effect of disturbances, so list at least one")
    disturbances = {}
    for text, node in _within(section, listed, limits.SIGNALS, "disturbances"):
        if not (match := _DISTURBANCE.fullmatch(text.strip()[: 2 * limits.NAME_CHARACTERS])):
            raise node.error(f"write {quoted(text)} as one of `w`, `n(x)`, `n(y)` and `f(x, y)`")
        space = Space("x" in match[2], "y" in match[2]) if match[2] else REAL
        disturbances[_declared(match[1], "a disturbance", node, taken)] = space
    for name in taken:
        if (stem := re.sub("_[xyt]+$", "", name)) != name and stem in names:
            raise document.get("states").error(f"`{name}` is {taken[name]}, but also a derivative of `{stem}`")
    return replace(scope, domain=rectangle, states=names, disturbances=disturbances)


def _state_names(document: Node, matrices: Matrices) -> list[tuple[str, Node]]:
    section = document.get("states")
    if section.items():
        return [(node.text(), node) for node in section.items()]
    if equations := document.get("pde").entries():
        return [(key.removesuffix("_t"), node) for key, node in equations.items()]
    count = matrices.state_count()
    return [("u" if count == 1 else f"u{k + 1}", section) for k in range(count)]


def _within(section: Node, names: list[tuple[str, Node]], limit: int, what: str) -> list[tuple[str, Node]]:
    if len(names) > limit:
        raise section.error(f"there are {len(names):,} {what}, and the limit is {limit}")
    return names


def _declared(text: str, what: str, node: Node, taken: dict[str, str]) -> str:
    name = normalised(text)
    if not re.fullmatch(r"[^\W\d_]\w*", name) or len(name) > limits.NAME_CHARACTERS:
        raise node.error(f"{quoted(text)} cannot name {what}: use a letter, then letters, digits and `_`")
    if name in RESERVED or (what != "a parameter" and name in ("int", "mean")):
        raise node.error(f"`{name}` cannot name {what}: it has a fixed meaning in expressions")
    if name in taken:
        raise node.error(f"`{name}` is already {taken[name]}")
    taken[name] = what
    return name


def _interval(node: Node, scope: Scope) -> Interval:
    if node.value is None:
        return Fraction(0), Fraction(1)
    if len(node.items()) != 2:
        raise node.error("expected two numbers, [start, end]; a decimal is written 0.5")
    lo, hi = map(scope.number, node.items())
    if lo >= hi:
        raise node.error(f"[{float(lo):g}, {float(hi):g}] is empty: the start must be below the end")
    if not 1e-12 <= hi - lo <= 1e12 or max(abs(lo), abs(hi)) > 10**6 * (hi - lo):
        raise node.error("past the limits: a length from 1e-12 to 1e12, at most 1e6 lengths from the origin")
    return lo, hi
