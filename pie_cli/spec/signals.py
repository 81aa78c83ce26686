"""From linear expressions to the PDE's equations, outputs and sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from pie_cli import limits
from pie_cli.algebra.bernstein import is_positive
from pie_cli.algebra.polynomial import Poly
from pie_cli.algebra.series import Extent, domain_of
from pie_cli.errors import SpecError, quoted
from pie_cli.model.pde import ONE
from pie_cli.model.scalars import Scalar, expanded, is_polynomial
from pie_cli.model.signals import Equation, Signal, Term
from pie_cli.model.weights import Shape, Weight
from pie_cli.proof.shapes import fit, make_shape
from pie_cli.spec.cancelling import divides_by_x
from pie_cli.spec.document import Node
from pie_cli.spec.forms import MINUS_ONE, Linear, Operand
from pie_cli.spec.linear import Scope
from pie_cli.spec.radial import geometry_advice, on_laplacian, without_reciprocals
from pie_cli.spec.spelling import exact_text, trace_text, variables_text
from pie_cli.spec.syntax import parse

#: A shape whose panels miss it by more than this is reported like a fit.
_NOTABLE = 1e-8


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
    #: The largest error of each coefficient that is not held exactly.
    errors: dict[Scalar, float] = field(default_factory=dict)
    shapes: dict[Scalar, Shape] = field(default_factory=dict)
    #: Whether any signal so far has a term of the input `ONE`.
    has_constants: bool = False

    @property
    def fit_errors(self) -> dict[str, float]:
        return {exact_text(scalar, self.scope.axes): error for scalar, error in self.errors.items()}

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"The coefficient {quoted(self.scope.text(scalar))} is fitted by polynomials, with an error of "
            f"{error:.1e}. The result is for the fitted coefficient."
            for scalar, error in self.errors.items()
        )

    def equation(self, signal: Written) -> Equation:
        axes, capacity, value = self.scope.axes, signal.capacity, signal.value
        with signal.node.blamed():
            for operand in value.weights:
                if operand.is_placed:
                    raise SpecError(f"a trace or an integral of `{operand.name}` is outside the class of PDEs")
            if axes[0].power:
                capacity, value = on_laplacian(capacity, value, self.scope)
            factor = self.polynomial(capacity)
            if is_positive(-factor, domain_of(axes)):
                factor, value = -factor, value.times(MINUS_ONE)
            elif not is_positive(factor, domain_of(axes)):
                raise SpecError(
                    f"the factor {quoted(self.scope.text(signal.capacity))} of `{signal.name}_t` must be positive "
                    "on the whole domain, its edges included"
                    + geometry_advice(self.scope)
                    * (bool(factor) and all(powers[0] for powers in factor))
                )
            terms = self.terms(value.terms(len(axes)), fitted=True)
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

    def terms(
        self, weights: Mapping[Operand, Scalar], fitted: bool
    ) -> tuple[tuple[Term, ...], tuple[Term, ...], tuple[Term, ...]]:
        """Of the states, which have polynomial weights if `fitted`, of the disturbances, and of the inputs."""

        def of(names: Sequence[str], fitted: bool = False) -> tuple[Term, ...]:
            operands = sorted((operand for operand in weights if operand.name in names), key=repr)
            found = [(self.polynomial if fitted else self._weight)(weights[operand]) for operand in operands]
            return tuple(
                Term(names.index(operand.name), weight, operand.order, operand.places)
                for operand, weight in zip(operands, found, strict=True)
                if weight
            )

        scope = self.scope
        states, disturbances, inputs = of(scope.states, fitted), of([*scope.disturbances]), of([*scope.inputs, ONE])
        self.has_constants |= any(term.operand == len(scope.inputs) for term in inputs)
        return states, disturbances, tuple(sorted(inputs, key=lambda term: term.operand))

    def polynomial(self, scalar: Scalar) -> Poly:
        scalar = without_reciprocals(scalar, self.scope)
        if is_polynomial(scalar):
            return expanded(scalar, self.scope.budget)
        shape = self._shape(scalar)
        self.scope.budget.spend(2_000)
        poly, self.errors[scalar] = fit(shape, self.scope.axes, self.scope.text(scalar))
        return poly

    def _weight(self, scalar: Scalar) -> Weight:
        scalar = without_reciprocals(scalar, self.scope)
        if is_polynomial(scalar):
            return expanded(scalar, self.scope.budget)
        shape = self._shape(scalar)
        if shape.error > _NOTABLE:
            self.errors[scalar] = shape.error * shape.bound
        return shape

    def _shape(self, scalar: Scalar) -> Shape:
        if scalar not in self.shapes:
            try:
                self.shapes[scalar] = make_shape(scalar, self.scope.axes, self.scope.budget, self.scope.text(scalar))
            except SpecError as error:
                raise SpecError(error.cause + geometry_advice(self.scope) * divides_by_x(scalar)) from None
        return self.shapes[scalar]

    def _space(self, signal: Written) -> Extent:
        terms = signal.value.terms(len(self.scope.axes))
        along = set().union(*(self.scope.free_axes(*term) for term in terms.items()))
        return tuple(k in along for k in range(len(self.scope.axes)))

    def _signal(self, signal: Written, space: Extent) -> Signal:
        with signal.node.blamed():
            return Signal(signal.name, space, *self.terms(signal.value.terms(len(space)), fitted=False))
