"""The meaning of an expression: a coefficient, or a linear combination of states and disturbances."""

import re
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

from pie_cli.algebra.spaces import UNIT_SQUARE, Interval, Rectangle, Space
from pie_cli.errors import SpecError, quoted
from pie_cli.model import scalars
from pie_cli.model.pde import Place
from pie_cli.model.scalars import Scalar
from pie_cli.spec.document import Node, unknown
from pie_cli.spec.syntax import Syntax, parse

RESERVED = ("x", "y", "t", "pi")
_MINUS_ONE = Fraction(-1)


class Operand(NamedTuple):
    """A state or a disturbance: differentiated, then evaluated or integrated along each axis."""

    name: str
    order: tuple[int, int] = (0, 0)
    places: tuple[Place, Place] = (None, None)


@dataclass(frozen=True)
class Linear:
    """`free + Σ weight · operand`. A weight stands inside its operand's integrals."""

    weights: dict[Operand, Scalar] = field(default_factory=dict)
    free: Scalar = Fraction(0)
    #: How the first term with no operand was written.
    free_text: str = ""


@dataclass(frozen=True)
class Scope:
    """The names that an expression may use."""

    parameters: dict[str, Fraction] = field(default_factory=dict)
    domain: Rectangle = UNIT_SQUARE
    states: tuple[str, ...] = ()
    disturbances: dict[str, Space] = field(default_factory=dict)
    variables: tuple[str, ...] = ("x", "y")

    def scalar(self, node: Node, variables: str = "") -> Scalar:
        """A coefficient in the given variables."""
        with node.blamed():
            tree = parse(node.text())
            return replace(self, variables=tuple(variables))._coefficient(tree, tree)

    def number(self, node: Node) -> Fraction:
        value = self.scalar(node)
        assert isinstance(value, Fraction)
        return value

    def linear(self, tree: Syntax) -> Linear:
        match tree.kind:
            case "number":
                return _free(scalars.checked(tree.number), tree)
            case "name":
                return self._name(tree)
            case "call":
                return self._call(tree)
            case "+":
                return total([self.linear(part) for part in tree.parts])
            case "negative":
                return scaled(self.linear(tree.parts[0]), _MINUS_ONE, tree)
            case "*":
                return self._product(tree)
            case "^":
                return _computed("^", [self._coefficient(part, tree) for part in tree.parts], tree)
        raise SpecError(f"{quoted(tree.text)} has a comma where one value belongs; a decimal is written 0.5")

    def free_axes(self, operand: Operand, weight: Scalar) -> set[int]:
        """The axes along which a term varies."""
        space, used = self.disturbances.get(operand.name, (True, True)), scalars.variables(weight)
        return {k for k in (0, 1) if operand.places[k] is None and (space[k] or "xy"[k] in used)}

    def _coefficient(self, tree: Syntax, within: Syntax) -> Scalar:
        value = self.linear(tree)
        if value.weights:
            name = next(iter(value.weights)).name
            problem = "is not linear in" if tree is not within else "must not depend on"
            raise SpecError(f"{quoted(within.text)} {problem} `{name}`, so it is outside the class of linear PDEs")
        return value.free

    def _product(self, tree: Syntax) -> Linear:
        factors = [
            _computed("^", [self._coefficient(part.parts[0], tree), _MINUS_ONE], tree)
            if part.kind == "reciprocal"
            else self.linear(part)
            for part in tree.parts
        ]
        linear = [factor for factor in factors if factor.weights]
        if len(linear) > 1:
            raise SpecError(f"{quoted(tree.text)} is not linear: it multiplies states or disturbances together")
        weight = scalars.multiply(*(factor.free for factor in factors if not factor.weights))
        return scaled(linear[0], weight, tree) if linear else _free(weight, tree)

    def _name(self, tree: Syntax) -> Linear:
        name = tree.name
        if name in self.parameters or name in self.variables or name == "pi":
            return _free(self.parameters.get(name, scalars.PI if name == "pi" else name), tree)
        if operand := self._operand(name):
            return Linear({operand: Fraction(1)})
        if name == "t":
            raise SpecError("`t` cannot appear here: the class is time-invariant. Only a simulation's inputs vary in t")
        if name in RESERVED:
            allowed = f"a function of {' and '.join(self.variables)}" if self.variables else "a number"
            raise SpecError(f"`{name}` cannot appear here: expected {allowed}")
        if name in scalars.SPELLINGS or name == "e":
            raise SpecError(f"write `{name}` as a function, such as `{'exp' if name == 'e' else name}(1)`")
        raise SpecError(unknown("name", name, [*self._operand_names(), *self.parameters, *self.variables, "pi"]))

    def _operand(self, name: str) -> Operand | None:
        if name in self.states or name in self.disturbances:
            return Operand(name)
        state, _, suffix = name.rpartition("_")
        if not re.fullmatch("[xyt]+", suffix) or not (state in self.states or state in self.disturbances):
            return None
        order = suffix.count("x"), suffix.count("y")
        if state in self.disturbances:
            raise SpecError(f"`{name}` is outside the class: a disturbance has no derivatives")
        if "t" in suffix:
            raise SpecError(f"`{name}` is outside the class: a time derivative stands only as a key under `pde`")
        if max(order) > 2:
            raise SpecError(f"`{name}` is outside the class: at most two derivatives in x, and two in y")
        return Operand(state, order)

    def _operand_names(self) -> list[str]:
        suffixes = ["_" * bool(i + j) + "x" * i + "y" * j for i in range(3) for j in range(3)]
        return [state + suffix for state in self.states for suffix in suffixes] + list(self.disturbances)

    def _call(self, tree: Syntax) -> Linear:
        name = tree.name
        if operand := self._operand(name):
            return Linear({self._placed(operand, tree): Fraction(1)})
        if name in ("int", "mean"):
            return self._integral(tree)
        if function := scalars.SPELLINGS.get(name):
            if len(tree.parts) != 1 + (function in ("Min", "Max")):
                raise SpecError(f"{quoted(tree.text)} has the wrong number of arguments; a decimal is written 0.5")
            return _computed(function, [self._coefficient(part, tree) for part in tree.parts], tree)
        if name in self.parameters or name in RESERVED:
            fixed = f"{name}*{tree.text.removeprefix(name).strip()}"
            raise SpecError(f"`{name}` is not a function; for a product, write {quoted(fixed)}")
        functions = [spelling for spelling in scalars.SPELLINGS if spelling.islower()]
        raise SpecError(unknown("function", name, [*functions, "int", "mean", *self._operand_names()]))

    def _placed(self, operand: Operand, tree: Syntax) -> Operand:
        arguments = [part.text for part in tree.parts]
        if operand.name in self.disturbances:
            declared = self.disturbances[operand.name].variables
            if ", ".join(arguments) != declared:
                form = f"{operand.name}({declared})" if declared else operand.name
                raise SpecError(f"{quoted(tree.text)} is declared under `disturbances` as `{form}`; write it so")
            return operand
        if len(arguments) != 2:
            raise SpecError(f"{quoted(tree.text)} needs two arguments, as in `{tree.name}(1, y)`")
        x, y = (None if part.name == "xy"[k] else self._point(part, k, tree) for k, part in enumerate(tree.parts))
        for k, place in enumerate((x, y)):
            if place is not None and operand.order[k] == 2:
                raise SpecError(f"{quoted(tree.text)} is outside the class: it has no value at one {'xy'[k]}")
        return operand._replace(places=(x, y))

    def _point(self, tree: Syntax, k: int, within: Syntax) -> Fraction:
        value, (lo, hi) = self._coefficient(tree, within), self.domain[k]
        if not isinstance(value, Fraction):
            raise SpecError(f"in {quoted(within.text)}, {quoted(tree.text)} must be a number or `{'xy'[k]}` itself")
        for end in (lo, hi):  # `sqrt(2)^2` is rounded, and means 2.
            if abs(value - end) <= (hi - lo) / 10**14:
                return end
        if not lo < value < hi:
            span = f"[{float(lo):g}, {float(hi):g}]"
            raise SpecError(
                f"{quoted(within.text)} is outside the rectangle: {'xy'[k]} = {float(value):g} is not in {span}"
            )
        return value

    def _integral(self, tree: Syntax) -> Linear:
        inner, ranges = self.linear(tree.parts[0]), tree.parts[1:]
        if not inner.weights or inner.free != 0:
            raise SpecError(f"in {quoted(tree.text)}, {quoted(inner.free_text or '0')} has no state or disturbance")
        axes = sorted(set().union(*(self.free_axes(*term) for term in inner.weights.items())))
        if all(o.places == (None, None) and self.disturbances.get(o.name) == (False, False) for o in inner.weights):
            axes = [0, 1]
        if not axes:
            raise SpecError(f"{quoted(tree.text)} has nothing to integrate: its argument is a number")
        if ranges and (len(ranges) != len(axes) or any(len(r.parts) != 2 or r.kind != "range" for r in ranges)):
            form = ", ".join(f"({'xy'[k]}0, {'xy'[k]}1)" for k in axes)
            raise SpecError(f"write {quoted(tree.text)} as `{tree.name}(expression, {form})`")
        for position, k in enumerate(axes):
            span = self._span(ranges[position], k, tree) if ranges else self.domain[k]
            inner = total([_integrated(*term, k, span) for term in inner.weights.items()])
            if tree.name == "mean":
                inner = scaled(inner, 1 / (span[1] - span[0]), tree)
        return inner

    def _span(self, tree: Syntax, k: int, within: Syntax) -> Interval:
        lo, hi = (self._point(part, k, within) for part in tree.parts)
        if lo >= hi:
            raise SpecError(f"in {quoted(within.text)}, the range {quoted(tree.text)} must rise")
        return lo, hi


def total(parts: list[Linear]) -> Linear:
    collected: dict[Operand, list[Scalar]] = {}
    for part in parts:
        for operand, weight in part.weights.items():
            collected.setdefault(operand, []).append(weight)
    weights = {operand: scalars.add(*each) for operand, each in collected.items()}
    text = next((part.free_text for part in parts if part.free != 0), "")
    return Linear(weights, scalars.add(*(part.free for part in parts)), text)


def scaled(value: Linear, factor: Scalar, tree: Syntax) -> Linear:
    for name in scalars.variables(factor) & {"x", "y"}:
        if any(operand.places["xy".index(name)] is not None for operand in value.weights):
            raise SpecError(
                f"in {quoted(tree.text)}, {name} multiplies a term that is already evaluated or integrated in {name}. "
                "Write its value, or move it inside the integral"
            )
    weights = {operand: scalars.multiply(factor, weight) for operand, weight in value.weights.items()}
    return Linear(weights, scalars.multiply(factor, value.free), value.free_text)


def _integrated(operand: Operand, weight: Scalar, k: int, span: Interval) -> Linear:
    if operand.places[k] is not None:  # The term is constant along this axis.
        return Linear({operand: scalars.multiply(span[1] - span[0], weight)})
    places = (span, operand.places[1]) if k == 0 else (operand.places[0], span)
    return Linear({operand._replace(places=places): weight})


def _free(value: Scalar, tree: Syntax) -> Linear:
    return Linear({}, value, tree.text)


def _computed(name: str, arguments: list[Scalar], tree: Syntax) -> Linear:
    try:
        return _free(scalars.power(*arguments) if name == "^" else scalars.call(name, *arguments), tree)
    except SpecError as error:
        raise SpecError(f"in {quoted(tree.text)}: {error.cause}") from None
