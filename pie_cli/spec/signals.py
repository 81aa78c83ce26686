"""From linear expressions to the PDE's equations, outputs and sensors."""

from dataclasses import dataclass, field

from pie_cli import limits
from pie_cli.algebra.polynomial import Poly
from pie_cli.algebra.spaces import L2_XY, REAL, Space
from pie_cli.errors import quoted
from pie_cli.model.pde import Shape, Signal, Term
from pie_cli.model.scalars import Budget, Scalar, expanded, is_polynomial
from pie_cli.proof.shapes import fit, make_shape
from pie_cli.spec.document import Node
from pie_cli.spec.linear import Linear, Operand, Scope
from pie_cli.spec.syntax import parse

#: A shape whose panels miss it by more than this is reported like a fit.
_NOTABLE = 1e-8


@dataclass(frozen=True)
class Written:
    """A signal as the spec gives it, with the value to blame for it."""

    name: str
    value: Linear
    node: Node


def written(name: str, node: Node, scope: Scope) -> Written:
    with node.blamed():
        value = scope.linear(parse(node.text()))
    if value.free != 0:
        raise node.error(
            f"the term {quoted(value.free_text)} has no state or disturbance, so it is outside the class. "
            "A known source does not change the estimation error: leave it out, or multiply it by a disturbance"
        )
    return Written(name, value, node)


def named(section: Node, scope: Scope) -> list[Written]:
    """Outputs or sensors. Their names are any text."""
    for name, node in section.entries().items():
        if not name.strip() or len(name) > limits.NAME_CHARACTERS or not name.isprintable():
            raise node.error(f"a name must be printable, and within the limit of {limits.NAME_CHARACTERS} characters")
    return [written(name, node, scope) for name, node in section.entries().items()]


@dataclass
class SignalReader:
    scope: Scope
    budget: Budget = field(default_factory=Budget)
    fit_errors: dict[str, float] = field(default_factory=dict)
    shapes: dict[Scalar, Shape] = field(default_factory=dict)

    def equation(self, signal: Written) -> Signal:
        for operand in signal.value.weights:
            if operand.places != (None, None):
                raise signal.node.error(f"a trace or an integral of `{operand.name}` is outside the class of PDEs")
        return self._signal(signal, L2_XY, fitted=True)

    def output(self, signal: Written) -> Signal:
        if (space := self._space(signal)) != REAL:
            raise signal.node.error(
                f"an output is a number, but this depends on {space.variables}; use int() or mean()"
            )
        return self._signal(signal, REAL)

    def sensor(self, signal: Written) -> Signal:
        if (space := self._space(signal)) == L2_XY:
            raise signal.node.error(
                "a sensor is a number or a function along one line, but this depends on both x and y. "
                "Use a trace such as u(1, y) with a noise n(y), or an integral"
            )
        return self._signal(signal, space)

    def _space(self, signal: Written) -> Space:
        axes = set().union(*(self.scope.free_axes(*term) for term in signal.value.weights.items()))
        return Space(0 in axes, 1 in axes)

    def _signal(self, signal: Written, space: Space, fitted: bool = False) -> Signal:
        def terms(names: list[str], fitted: bool) -> tuple[Term, ...]:
            operands = sorted((operand for operand in signal.value.weights if operand.name in names), key=repr)
            weights = [self._weight(signal, operand, fitted) for operand in operands]
            return tuple(
                Term(names.index(operand.name), weight, operand.order, operand.places)
                for operand, weight in zip(operands, weights, strict=True)
                if weight
            )

        with signal.node.blamed():
            states = terms(list(self.scope.states), fitted)
            return Signal(signal.name, space, states, terms(list(self.scope.disturbances), False))

    def _weight(self, signal: Written, operand: Operand, fitted: bool) -> Poly | Shape:
        scalar = signal.value.weights[operand]
        if is_polynomial(scalar):
            return expanded(scalar, self.budget)
        if scalar not in self.shapes:
            self.shapes[scalar] = make_shape(scalar, self.scope.domain, self.budget)
        shape = self.shapes[scalar]
        if fitted:
            self.budget.spend(2_000)
            poly, self.fit_errors[shape.text] = fit(shape, self.scope.domain)
            return poly
        if shape.error > _NOTABLE:
            self.fit_errors[shape.text] = shape.error * shape.bound
        return shape
