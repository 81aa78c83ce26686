"""Derivatives of whole expressions: `(k*u_x)_x`, `grad` and `div`."""

from fractions import Fraction

from pie_cli.errors import SpecError, quoted
from pie_cli.model.scalars import Scalar, multiply, power
from pie_cli.spec.forms import MINUS_ONE, Flux, Linear, total
from pie_cli.spec.names import Names, subscripts
from pie_cli.spec.spelling import number_text
from pie_cli.spec.syntax import Syntax
from pie_cli.spec.tiles import jump_of, slope_on_tiles

#: The coefficient 1/r. Inside a coefficient, the first axis is always called x.
RECIPROCAL = power("x", MINUS_ONE)


def derivative(value: Linear, k: int, tree: Syntax, names: Names) -> Linear:
    """The derivative of `value` along axis k, by the product rule. `tree` is the expression, for messages."""
    step = tuple(int(j == k) for j in range(len(names.axes)))
    name = names.axes[k].name
    if any(operand.places[k] is not None for operand in value.weights):
        raise SpecError(f"{quoted(tree.text)} differentiates a term that is already evaluated or integrated in {name}")
    for operand in value.weights:
        if operand.name in names.lumped:
            raise names.no_field(operand.name, tree.text)
    raised = {
        names.differentiated(operand, step, 0, tree.text): weight
        for operand, weight in value.weights.items()
        if names.extent(operand.name)[k] and weight != 0
    }
    # Record how each new second derivative was written, which decides what is continuous where a coefficient jumps.
    has_factor = any(part.kind == "*" for part in tree.walk())
    fluxes = tuple(
        Flux(k, Fraction(1), weight if has_factor else None, tree.text)
        for operand, weight in raised.items()
        if operand.order[k] == 2
    )
    try:
        for operand, weight in value.terms(len(step)).items():
            if not (operand.order[k] and names.in_field_equation):
                _check_continuous(weight, k, names)
        slopes = {operand: slope_on_tiles(weight, k, names) for operand, weight in value.weights.items()}
        return total(
            [Linear(raised, fluxes=fluxes), Linear(slopes, slope_on_tiles(value.free, k, names), value.fluxes)]
        )
    except SpecError as error:
        raise SpecError(f"in {quoted(tree.text)}: {error.cause}") from None


def _check_continuous(weight: Scalar, k: int, names: Names) -> None:
    """Refuse a weight that jumps along axis k, since it is about to be differentiated along that axis."""
    if (at := jump_of(weight, k, names)) is not None:
        x, u = names.axes[k].name, names.states[0] if names.states else "u"
        raise SpecError(
            f"a jump is differentiated, which is not covered: {quoted(names.text(weight))} jumps at {x} = "
            f"{number_text(at)}. Under a derivative only a conductivity may jump, as in `(k*{u}_{x})_{x}` in the "
            f"equation of a field. A drift that jumps is covered as `v*{u}_{x}`, but that is another plant than "
            f"`(v*{u})_{x}`"
        )


def subscripted(value: Linear, tree: Syntax, names: Names) -> Linear:
    """The derivative of `value` that the subscript of `tree` asks for, as in `(k*u_x)_x` or `(c*u)_t`."""
    counts = subscripts(tree.name, names.axis_names)
    if not counts:
        raise SpecError(f"in {quoted(tree.text)}, the subscript must be made of {' and '.join(names.axis_names)}")
    if max(counts) > 2:
        raise SpecError(f"{quoted(tree.text)} is outside the class: at most two derivatives along each axis")
    for k, count in enumerate(counts[:-1]):
        for _ in range(count):
            value = derivative(value, k, tree, names)
    if not counts[-1]:
        return value
    if not value.weights:
        raise SpecError(f"{quoted(tree.text)} differentiates in time, but holds no state")
    still = (0,) * len(names.axes)
    return Linear({names.differentiated(o, still, counts[-1], tree.text): w for o, w in value.weights.items()})


def gradient(value: Linear, tree: Syntax, names: Names) -> list[Linear]:
    return [derivative(value, k, tree, names) for k in range(len(names.axes))]


def divergence(vector: list[Linear], tree: Syntax, names: Names) -> Linear:
    """The divergence of a vector. A radial component F gives `F′ + p F/r`, with p = 1 in a cylinder, 2 in a sphere."""
    parts = [derivative(component, k, tree, names) for k, component in enumerate(vector)]
    if p := names.axes[0].power:
        parts.append(vector[0].times(multiply(Fraction(p), RECIPROCAL)))
    return total(parts)
