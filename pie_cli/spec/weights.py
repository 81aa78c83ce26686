"""The conversion of a coefficient into a weight: an exact polynomial, or a shape that is known to have an enclosure.

A shape is a function that is no polynomial. Its enclosure is a piecewise polynomial with a proved error.
"""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product

import numpy as np

from pie_cli import limits
from pie_cli.algebra.bernstein import is_positive
from pie_cli.algebra.panels import Box, Panels
from pie_cli.algebra.polynomial import Poly
from pie_cli.errors import SpecError, quoted
from pie_cli.model.scalars import Call, Scalar, expanded, is_polynomial, multiply
from pie_cli.model.signals import Term
from pie_cli.model.slopes import slope
from pie_cli.model.weights import Shape, Tiled, Weight, shapes_in, tiled
from pie_cli.proof.enclosure import enclose, is_positive_shape, steps_to_enclose
from pie_cli.proof.enclosure.outcomes import Work
from pie_cli.spec.cancelling import divides_by_x
from pie_cli.spec.names import Names
from pie_cli.spec.radial import geometry_advice, without_reciprocals
from pie_cli.spec.spelling import box_text, derivative_text
from pie_cli.spec.tiles import boxed, on_tiles

#: A shape's relative error is reported if it is above `_NOTABLE`. A capacity is refused if its error is above
#: `_CAPACITY` times its least value.
_NOTABLE, _CAPACITY = 1e-8, Fraction(1, 10**10)


@dataclass
class WeightReader:
    """A converter of one spec's coefficients into weights. It keeps the enclosures, and counts the work they take."""

    names: Names
    #: By label, the proved L2 error of each shape where that is notable, relative to its norm.
    errors: dict[str, float] = field(default_factory=dict)
    enclosed: dict[tuple[Scalar, Box], Panels] = field(default_factory=dict)
    work: Work = field(default_factory=Work)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            f"{quoted(label)} is enclosed with a proved error of {error:.1e} of its L2 norm. The error is charged to γ."
            for label, error in self.errors.items()
        )

    def weight(self, scalar: Scalar) -> Weight:
        """The weight of a coefficient. Each shape in it is enclosed, and a notable error is recorded in `errors`."""
        scalar = without_reciprocals(scalar, self.names)
        pieces = on_tiles(scalar, self.names)
        made = {part: self._part(part.scalar, scalar) for part in dict.fromkeys(shapes_in(pieces))}
        weight = tiled(pieces.joints, [made[p] for p in pieces.parts]) if isinstance(pieces, Tiled) else made[pieces]
        for shape, box in self._shapes(weight):
            try:
                panels = self._panels(shape.scalar, box, shape.label)
            except SpecError as error:
                advice = geometry_advice(self.names) if divides_by_x(shape.scalar) else ""
                raise SpecError(error.cause + advice) from None
            if (relative := _relative_error(panels, box)) > _NOTABLE:
                self.errors[shape.label] = max(relative, self.errors.get(shape.label, 0))
        return weight

    def capacity(self, scalar: Scalar, written: Scalar, state: str) -> tuple[Weight, int]:
        """The capacity of `state` as a positive weight, and the sign (1 or −1) by which it was multiplied to be so.

        `written` is the capacity to quote in messages. One that may vanish, or is enclosed too roughly, is refused.
        """
        names = self.names
        what = f"the factor {quoted(names.text(written))} of `{state}_t`"
        parts = self._scalars(scalar := without_reciprocals(scalar, names))
        for part, box in parts:
            if not is_polynomial(part):
                self._panels(part, box, names.text(written))
        signs = [self._sign(part, box) for part, box in parts]
        sign = signs[0] if len(set(signs)) == 1 else 0
        weight = self.weight(multiply(Fraction(sign or 1), scalar))
        if not sign:
            box = next(box for (_, box), own in zip(parts, signs, strict=True) if own < 1)
            is_radial = not isinstance(weight, Shape | Tiled) and bool(weight) and all(powers[0] for powers in weight)
            advice = f"; it is not for {box_text(box, names.axes)}" if len(parts) > 1 else ""
            if is_radial:
                advice += geometry_advice(names)
            raise SpecError(f"{what} must be positive on the whole domain, its edges included{advice}")
        for shape, box in self._shapes(weight):
            error = float(self.enclosed[shape.scalar, box].errors.max())
            if not self._is_positive(Call("+", (shape.scalar, -Fraction(error) / _CAPACITY)), box):
                raise SpecError(
                    f"{what} is too rough, or varies too much: it is enclosed with an error of {error:.1e}, and the "
                    f"limit for a capacity is {float(_CAPACITY):g} of its least value"
                )
        return weight, sign

    def check_slopes(self, term: Term) -> None:
        """Refuse a second derivative whose coefficient has no bounded slope.

        The proof integrates a second derivative by parts, and so differentiates its coefficient.
        """
        if sum(term.order) < 2:
            return
        names = self.names
        derivative = derivative_text(names.states[term.operand], term.order, names.axes)
        for (shape, box), k in product(self._shapes(term.weight), np.flatnonzero(term.order)):
            name = names.axes[k].name
            try:
                if (own := slope(shape.scalar, "xy"[k], names.budget)) != 0:
                    self._panels(own, box, f"({shape.label})_{name}")
            except SpecError as error:
                what = f"the coefficient {quoted(shape.label)} of `{derivative}`"
                raise SpecError(f"{what} must have a bounded slope along {name}: {error.cause}") from None

    def is_never_zero(self, scalar: Scalar) -> bool:
        """Whether a coefficient is proved to be nonzero everywhere on every tile."""
        return all(
            self._sign(part, box) if is_polynomial(part) else self._is_positive(Call("Abs", (part,)), box)
            for part, box in self._scalars(scalar)
        )

    def _part(self, part: Scalar, whole: Scalar) -> Poly | Shape:
        """The weight on one tile, where the coefficient `whole` has the value `part`."""
        part = part if part == whole else without_reciprocals(part, self.names)
        return expanded(part, self.names.budget) if is_polynomial(part) else Shape(part, self.names.text(whole))

    def _shapes(self, weight: Weight) -> list[tuple[Shape, Box]]:
        return [(part, box) for part, box in boxed(weight, self.names) if isinstance(part, Shape)]

    def _scalars(self, scalar: Scalar) -> list[tuple[Scalar, Box]]:
        return [(shape.scalar, box) for shape, box in self._shapes(on_tiles(scalar, self.names))]

    def _sign(self, scalar: Scalar, box: Box) -> int:
        """The sign, 1 or −1, that a coefficient is proved to have on the whole box, or 0 if neither is proved."""
        if isinstance(scalar, Fraction):
            return 0 if scalar == 0 else int(scalar / abs(scalar))
        return next((sign for sign in (1, -1) if self._is_positive(multiply(Fraction(sign), scalar), box)), 0)

    def _is_positive(self, scalar: Scalar, box: Box) -> bool:
        if is_polynomial(scalar):
            return is_positive(expanded(scalar, self.names.budget), box)
        result = is_positive_shape(scalar, box, work=self.work)
        self._check_work()
        return result

    def _panels(self, scalar: Scalar, box: Box, label: str) -> Panels:
        """The enclosure of a shape on a box, which is computed only once."""
        if (scalar, box) not in self.enclosed:
            self.enclosed[scalar, box] = enclose(scalar, box, label, self.names.axis_names)
            self.work.steps += steps_to_enclose(scalar, box)
            self._check_work()
        return self.enclosed[scalar, box]

    def _check_work(self) -> None:
        if self.work.steps > limits.SPEC_ENCLOSURE_STEPS:
            raise SpecError(
                f"enclosing this spec's functions takes more than the limit of {limits.SPEC_ENCLOSURE_STEPS:,} steps"
            )


def _relative_error(panels: Panels, domain: Box) -> float:
    """An enclosure's error relative to the shape's norm, and at most 1. Both are in L2, without a radius's weight."""
    # `squares` sums the squared norms of the error and of the series, both scaled by `unit` to avoid overflow.
    unit, squares = max(panels.bound, panels.errors.max()) or 1.0, np.zeros(2)
    for box, series, error in zip(panels.boxes, panels.series, panels.errors, strict=True):
        share = math.prod(float((hi - lo) / (b - a)) for (lo, hi), (a, b) in zip(box, domain, strict=True))
        norms = (2 * np.indices(series.shape) + 1).prod(axis=0)
        squares += share * np.array([(error / unit) ** 2, ((series / unit) ** 2 / norms).sum()])
    return math.sqrt(squares[0] / squares.max()) if squares.any() else 0.0
