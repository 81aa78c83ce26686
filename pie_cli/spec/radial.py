"""Equations in a cylinder or a sphere.

The model's second derivative along a radius stands for the radial Laplacian `u_rr + p u_r/r`, with p = 1 in a cylinder
and 2 in a sphere. This module rewrites the user's derivatives in that form.
"""

from fractions import Fraction

from pie_cli.errors import SpecError, quoted
from pie_cli.model.pde import ONE
from pie_cli.model.scalars import Scalar, multiply, power
from pie_cli.model.signals import replaced
from pie_cli.spec.calculus import RECIPROCAL
from pie_cli.spec.cancelling import cancelled, divides_by_x, lowest_power
from pie_cli.spec.forms import Linear, Operand
from pie_cli.spec.names import Names
from pie_cli.spec.spelling import derivative_text, product_text, scalar_text

GEOMETRIES = ("cylinder", "sphere")


def geometry_advice(names: Names) -> str:
    """Advice to set `geometry`, for the end of a message. It is empty unless a straight first axis starts at 0."""
    axis = names.axes[0]
    if axis.power or axis.interval[0] != 0:
        return ""
    return f". If {axis.name} is a radius, set `geometry: cylinder` or `geometry: sphere`"


def without_reciprocals(weight: Scalar, names: Names) -> Scalar:
    """The weight, with each 1/r cancelled that can be."""
    return cancelled(weight, names.budget) if names.axes[0].power and divides_by_x(weight) else weight


def on_laplacian(capacity: Scalar, value: Linear, names: Names) -> tuple[Scalar, Linear]:
    """The capacity and the right side, rewritten in terms of the radial Laplacian.

    `a u_rr + b u_r` becomes `a (u_rr + p u_r/r) + (b − p a/r) u_r`, and a common power of r is divided out. In a solid
    body, a term that still holds 1/r is refused.
    """
    radius = names.axes[0]
    hidden = {o._replace(order=replaced(o.order, 0, 1)): w for o, w in value.weights.items() if o.order[0] == 2}
    value = value.minus(Linear(hidden).times(multiply(Fraction(radius.power), RECIPROCAL)))
    weights = value.terms(len(names.axes))
    common = lowest_power(capacity, names.budget) or 0
    # In a hollow body the capacity may keep a factor r, which is cheaper than enclosing 1/r in the other weights.
    if common > 0 and not radius.is_solid:
        powers = (lowest_power(weight, names.budget) for weight in weights.values())
        common = max(0, min([common, *(each for each in powers if each is not None)]))
    if common:
        share = power("x", Fraction(-common))
        capacity = cancelled(multiply(share, capacity), names.budget)
        weights = {o: cancelled(multiply(share, weight), names.budget) for o, weight in weights.items()}
    weights = {operand: without_reciprocals(weight, names) for operand, weight in weights.items()}
    for operand, weight in weights.items():
        if radius.is_solid and divides_by_x(weight):
            raise _singular(operand, weight, common, names)
    return capacity, Linear(weights)


def _singular(operand: Operand, weight: Scalar, common: int, names: Names) -> SpecError:
    """The error for a term that is infinite at r = 0, after the equation was divided by r^`common`."""
    r, p = names.axes[0].name, names.axes[0].power
    name = "" if operand.name == ONE else derivative_text(operand.name, operand.order, names.axes)
    term = quoted(product_text(scalar_text(weight, names.axes, {}, "*"), name))
    u = operand.name if operand.name in names.states else names.states[0]
    divisor = r if common == 1 else f"{r}^{common}"
    divided = f", once the equation is divided by {divisor}" if common else ""
    laplacian = f"{u}_{r}{r} + {product_text(str(p), f'{u}_{r}')}/{r}"
    return SpecError(
        f"the term {term} is left over{divided}, and is not finite at {r} = 0. In a solid {GEOMETRIES[p - 1]}, "
        f"1/{r} and `{u}_{r}{r}` are covered only together, as in `{laplacian}`"
    )
