"""From linear expressions to the PDE's equations, outputs and sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from pie_cli import limits
from pie_cli.algebra.series import Extent
from pie_cli.errors import SpecError
from pie_cli.model.pde import ONE
from pie_cli.model.scalars import Scalar
from pie_cli.model.signals import Equation, Signal, Term
from pie_cli.spec.document import Node
from pie_cli.spec.forms import MINUS_ONE, Linear, Operand
from pie_cli.spec.linear import Scope
from pie_cli.spec.radial import on_laplacian
from pie_cli.spec.spelling import trace_text, variables_text
from pie_cli.spec.syntax import parse
from pie_cli.spec.weights import WeightReader


@dataclass(frozen=True)
class Written:
    """A signal as the spec gives it, with the value to blame for it."""

    name: str
    value: Linear
    node: Node
    #: In an equation, the factor of the time derivative.
    capacity: Scalar = Fraction(1)


def named(section: Node, scope: Scope) -> list[Written]:
    """Outputs or sensors. Their names are any text."""
    signals = []
    for name, node in section.entries().items():
        if not name.strip() or len(name) > limits.NAME_CHARACTERS or not name.isprintable():
            raise node.error(f"a name must be printable, and within the limit of {limits.NAME_CHARACTERS} characters")
        with node.blamed():
            signals.append(Written(name, untimed(scope.linear(parse(node.text()))), node))
    return signals


def untimed(value: Linear) -> Linear:
    for operand in value.weights:
        if operand.timed:
            raise SpecError(f"`{operand.name}_t` is outside the class: a time derivative stands only under `pde`")
    return value


@dataclass
class SignalReader:
    scope: Scope
    weights: WeightReader
    #: Whether any signal so far has a term of the input `ONE`.
    has_constants: bool = False

    def equation(self, signal: Written) -> Equation:
        axes, capacity, value = self.scope.axes, signal.capacity, signal.value
        with signal.node.blamed():
            for operand in value.weights:
                if operand.is_placed:
                    raise SpecError(f"a trace or an integral of `{operand.name}` is outside the class of PDEs")
            if axes[0].power:
                capacity, value = on_laplacian(capacity, value, self.scope)
            factor, sign = self.weights.capacity(capacity, signal.capacity, signal.name)
            weights = (value if sign > 0 else value.times(MINUS_ONE)).terms(len(axes))
            terms = self.terms(weights)
            for term in terms[0]:
                self.weights.check_slopes(term)
        return Equation(signal.name, (True,) * len(axes), *terms, factor)

    def output(self, signal: Written) -> Signal:
        if any(space := self._space(signal)):
            raise signal.node.error(
                f"an output is a number, but this depends on {variables_text(space, self.scope.axes)}; "
                "use a point, int() or mean()"
            )
        return self._signal(signal, space)

    def sensor(self, signal: Written) -> Signal:
        space, names = self._space(signal), self.scope.axis_names
        if space == (True,):
            raise signal.node.error(
                f"with one axis a sensor is a number, but this depends on {names[0]}; use a point, int() or mean()"
            )
        if all(space):
            edge = trace_text(self.scope.states[0], (0, 0), (self.scope.axes[0].interval[1], None), self.scope.axes)
            raise signal.node.error(
                f"a sensor is a number or a function along one line, but this depends on both {' and '.join(names)}. "
                f"Use a trace such as {edge} with a noise n({names[1]}), or an integral"
            )
        return self._signal(signal, space)

    def terms(self, weights: Mapping[Operand, Scalar]) -> tuple[tuple[Term, ...], tuple[Term, ...], tuple[Term, ...]]:
        """Of the states, of the disturbances, and of the inputs."""

        def of(names: Sequence[str]) -> tuple[Term, ...]:
            operands = sorted((operand for operand in weights if operand.name in names), key=repr)
            found = [self.weights.weight(weights[operand]) for operand in operands]
            return tuple(
                Term(names.index(operand.name), weight, operand.order, operand.places)
                for operand, weight in zip(operands, found, strict=True)
                if weight
            )

        scope = self.scope
        states, disturbances, inputs = of(scope.states), of([*scope.disturbances]), of([*scope.inputs, ONE])
        self.has_constants |= any(term.operand == len(scope.inputs) for term in inputs)
        return states, disturbances, tuple(sorted(inputs, key=lambda term: term.operand))

    def _space(self, signal: Written) -> Extent:
        terms = signal.value.terms(len(self.scope.axes))
        along = set().union(*(self.scope.free_axes(*term) for term in terms.items()))
        return tuple(k in along for k in range(len(self.scope.axes)))

    def _signal(self, signal: Written, space: Extent) -> Signal:
        with signal.node.blamed():
            return Signal(signal.name, space, *self.terms(signal.value.terms(len(space))))
