"""From a coefficient to a weight: an exact polynomial, or a shape that is known to have an enclosure."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from pie_cli import limits
from pie_cli.algebra.bernstein import is_positive
from pie_cli.algebra.panels import Box, Panels
from pie_cli.algebra.series import domain_of
from pie_cli.errors import SpecError, quoted
from pie_cli.model.scalars import Call, Scalar, expanded, is_polynomial, multiply
from pie_cli.model.signals import Term
from pie_cli.model.slopes import slope
from pie_cli.model.weights import Shape, Weight
from pie_cli.proof.enclosure import enclose, is_positive_shape, steps_to_enclose
from pie_cli.proof.enclosure.outcomes import Work
from pie_cli.spec.cancelling import divides_by_x
from pie_cli.spec.names import Names
from pie_cli.spec.radial import geometry_advice, without_reciprocals
from pie_cli.spec.spelling import derivative_text

#: A shape's relative error is reported above the first. A capacity's is refused above the second.
_NOTABLE, _CAPACITY = 1e-8, Fraction(1, 10**10)


@dataclass
class WeightReader:
    names: Names
    #: By label, the proved L2 error of each shape where that is notable, relative to its norm.
    errors: dict[str, float] = field(default_factory=dict)
    enclosed: dict[Scalar, Panels] = field(default_factory=dict)
    work: Work = field(default_factory=Work)

    @property
    def domain(self) -> Box:
        return domain_of(self.names.axes)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"{quoted(label)} is enclosed with a proved error of {error:.1e} of its L2 norm. The error is charged to γ."
            for label, error in self.errors.items()
        )

    def weight(self, scalar: Scalar) -> Weight:
        scalar = without_reciprocals(scalar, self.names)
        if is_polynomial(scalar):
            return expanded(scalar, self.names.budget)
        shape = Shape(scalar, self.names.text(scalar))
        try:
            panels = self._panels(scalar, shape.label)
        except SpecError as error:
            raise SpecError(error.cause + geometry_advice(self.names) * divides_by_x(scalar)) from None
        if (relative := _relative_error(panels, self.domain)) > _NOTABLE:
            self.errors[shape.label] = max(relative, self.errors.get(shape.label, 0))
        return shape

    def capacity(self, scalar: Scalar, written: Scalar, state: str) -> tuple[Weight, int]:
        """Made positive, with the sign that this took."""
        what = f"the factor {quoted(self.names.text(written))} of `{state}_t`"
        scalar = without_reciprocals(scalar, self.names)
        if not is_polynomial(scalar):
            self._panels(scalar, self.names.text(written))
        sign = self._sign(scalar)
        weight = self.weight(multiply(Fraction(sign or 1), scalar))
        if not sign:
            is_radial = not isinstance(weight, Shape) and bool(weight) and all(powers[0] for powers in weight)
            advice = geometry_advice(self.names) * is_radial
            raise SpecError(f"{what} must be positive on the whole domain, its edges included{advice}")
        if isinstance(weight, Shape):
            error = float(self.enclosed[weight.scalar].errors.max())
            if not self._is_positive(Call("+", (weight.scalar, -Fraction(error) / _CAPACITY))):
                raise SpecError(
                    f"{what} is too rough, or varies too much: it is enclosed with an error of {error:.1e}, and the "
                    f"limit for a capacity is {float(_CAPACITY):g} of its least value"
                )
        return weight, sign

    def check_slopes(self, term: Term) -> None:
        """The proof integrates a second derivative by parts, and so differentiates its coefficient."""
        if not isinstance(term.weight, Shape) or sum(term.order) < 2:
            return
        label, names = term.weight.label, self.names
        derivative = derivative_text(names.states[term.operand], term.order, names.axes)
        what = f"the coefficient {quoted(label)} of `{derivative}`"
        for k in np.flatnonzero(term.order):
            name = names.axes[k].name
            try:
                if (own := slope(term.weight.scalar, "xy"[k], names.budget)) != 0:
                    self._panels(own, f"({label})_{name}")
            except SpecError as error:
                raise SpecError(f"{what} must have a bounded slope along {name}: {error.cause}") from None

    def is_never_zero(self, scalar: Scalar) -> bool:
        return bool(self._sign(scalar)) if is_polynomial(scalar) else self._is_positive(Call("Abs", (scalar,)))

    def _sign(self, scalar: Scalar) -> int:
        """0 unless it is proved."""
        return next((sign for sign in (1, -1) if self._is_positive(multiply(Fraction(sign), scalar))), 0)

    def _is_positive(self, scalar: Scalar) -> bool:
        if is_polynomial(scalar):
            return is_positive(expanded(scalar, self.names.budget), self.domain)
        result = is_positive_shape(scalar, self.domain, work=self.work)
        self._check_work()
        return result

    def _panels(self, scalar: Scalar, label: str) -> Panels:
        if scalar not in self.enclosed:
            self.enclosed[scalar] = enclose(scalar, self.domain, label, self.names.axis_names)
            self.work.steps += steps_to_enclose(scalar, self.domain)
            self._check_work()
        return self.enclosed[scalar]

    def _check_work(self) -> None:
        if self.work.steps > limits.SPEC_ENCLOSURE_STEPS:
            raise SpecError(
                f"enclosing this spec's functions takes more than the limit of {limits.SPEC_ENCLOSURE_STEPS:,} steps"
            )


def _relative_error(panels: Panels, domain: Box) -> float:
    """In L2, without the measure of a radius."""
    unit, squares = max(panels.bound, panels.errors.max()) or 1.0, np.zeros(2)
    for box, series, error in zip(panels.boxes, panels.series, panels.errors, strict=True):
        share = math.prod(float((hi - lo) / (b - a)) for (lo, hi), (a, b) in zip(box, domain, strict=True))
        norms = (2 * np.indices(series.shape) + 1).prod(axis=0)
        squares += share * np.array([(error / unit) ** 2, ((series / unit) ** 2 / norms).sum()])
    return math.sqrt(squares[0] / squares.max()) if squares.any() else 0.0
