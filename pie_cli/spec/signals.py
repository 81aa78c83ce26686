"""The conversion of linear expressions into the PDE's equations, outputs and sensors."""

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
from pie_cli.spec.fluxes import conserved
from pie_cli.spec.forms import MINUS_ONE, Linear, Operand, total
from pie_cli.spec.linear import Scope
from pie_cli.spec.radial import on_laplacian
from pie_cli.spec.spelling import variables_text
from pie_cli.spec.syntax import parse
from pie_cli.spec.weights import WeightReader


@dataclass(frozen=True)
class Written:
    """A signal as the spec gives it, with the YAML node that an error in it should point to."""

    name: str
    value: Linear
    node: Node
    #: In an equation, the factor of the time derivative.
    capacity: Scalar = Fraction(1)


def named(section: Node, scope: Scope) -> list[Written]:
    """The outputs or the sensors under a key. Their names may be any printable text."""
    signals = []
    for name, node in section.entries().items():
        if not name.strip() or len(name) > limits.NAME_CHARACTERS or not name.isprintable():
            raise node.error(f"a name must be printable, and within the limit of {limits.NAME_CHARACTERS} characters")
        with node.blamed():
            signals.append(Written(name, untimed(scope.linear(parse(node.text()))), node))
    return signals


def untimed(value: Linear) -> Linear:
    """The expression as given, unless it holds a time derivative, which is refused."""
    for operand in value.weights:
        if operand.timed:
            raise SpecError(f"`{operand.name}_t` is outside the class: a time derivative stands only under `pde`")
    return value


@dataclass
class SignalReader:
    """A converter of written expressions into the model's equations and signals."""

    scope: Scope
    weights: WeightReader
    #: Whether any signal so far has a term of the input `ONE`.
    has_constants: bool = False

    def equation(self, signal: Written) -> Equation:
        """The equation of a field, in conservation form and with a positive capacity."""
        axes = self.scope.axes
        with signal.node.blamed():
            for operand in signal.value.weights:
                if operand.is_placed:
                    raise SpecError(
                        f"a trace or an integral of `{operand.name}` is outside the class of PDEs. Only the equation "
                        "of a lumped state may read one"
                    )
            capacity, value = conserved(signal.name, signal.capacity, signal.value, self.scope)
            written = capacity
            if axes[0].power:
                capacity, value = on_laplacian(capacity, value, self.scope)
            equation = self._equation(signal.name, (True,) * len(axes), capacity, written, value)
            for term in equation.states:
                self.weights.check_slopes(term)
        return equation

    def lumped_equation(self, signal: Written) -> Equation:
        """The equation of a lumped state, which must not vary in space."""
        scope, name = self.scope, signal.name
        space = self._space(total([signal.value, Linear({Operand.plain(name, len(scope.axes)): signal.capacity})]))
        if any(space):
            raise signal.node.error(
                f"no condition holds a trace of `{name}`, so it is a lumped state, one number; but its equation "
                f"depends on {variables_text(space, scope.axes)}. Read a field at a point or with int() or mean(), "
                f"and use no parameter that changes in space. If `{name}` is a field, give its boundary conditions"
            )
        with signal.node.blamed():
            return self._equation(name, space, signal.capacity, signal.capacity, signal.value)

    def reading(self, signal: Written, is_sensor: bool) -> Signal:
        """An output or a sensor.

        If it reads a field, a term that varies along an axis on which no field is read is refused, except in a sensor
        along a line.
        """
        scope, space = self.scope, self._space(signal.value)
        terms = signal.value.terms(len(space))
        fields = [operand for operand in terms if operand.name in scope.states]
        unread = [k for k, varies in enumerate(space) if varies and all(o.places[k] is not None for o in fields)]
        with signal.node.blamed():
            for k in unread if fields or is_sensor else ():
                scope.check_regional_along(terms, k)
                # The paper's class allows a sensor along a line that reads one number. Any other such signal is a
                # mistake.
                if fields and (all(space) or not is_sensor):
                    name = next(o.name for o in terms if k in scope.free_axes(o, terms[o]))
                    axis = scope.axes[k].name
                    raise SpecError(
                        f"{f'`{name}`' if scope.extent(name)[k] else 'a weight'} depends on {axis}, but no field is "
                        f"read along {axis} here. Take int() or mean() of that term, or use a disturbance that does "
                        f"not depend on {axis}"
                    )
            return self.signal(signal.name, space, terms)

    def signal(self, name: str, space: Extent, weights: Mapping[Operand, Scalar]) -> Signal:
        """The signal with these weights, its terms grouped by kind. `space` says along which axes it varies."""

        def of(names: Sequence[str]) -> tuple[Term, ...]:
            operands = sorted((operand for operand in weights if operand.name in names), key=repr)
            found = [self.weights.weight(weights[operand]) for operand in operands]
            return tuple(
                Term(names.index(operand.name), weight, operand.order, operand.places)
                for operand, weight in zip(operands, found, strict=True)
                if weight
            )

        scope = self.scope
        states = of(scope.states)
        disturbances = of([*scope.disturbances])
        inputs = of([*scope.inputs, ONE])
        self.has_constants |= any(term.operand == len(scope.inputs) for term in inputs)
        inputs = tuple(sorted(inputs, key=lambda term: term.operand))
        return Signal(name, space, states, disturbances, inputs, lumped=of(scope.lumped))

    def _equation(self, name: str, space: Extent, capacity: Scalar, written: Scalar, value: Linear) -> Equation:
        factor, sign = self.weights.capacity(capacity, written, name)
        right = self.signal(name, space, (value if sign > 0 else value.times(MINUS_ONE)).terms(len(space)))
        return Equation(name, space, capacity=factor).plus([right])

    def _space(self, value: Linear) -> Extent:
        """For each axis, whether the expression varies along it."""
        along = set().union(*(self.scope.free_axes(*term) for term in value.terms(len(self.scope.axes)).items()))
        return tuple(k in along for k in range(len(self.scope.axes)))
