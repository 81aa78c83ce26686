"""Derivatives of whole expressions: `(k*u_x)_x`, `grad` and `div`."""

from collections.abc import Callable
from fractions import Fraction

from pie_cli.algebra.axis import PI
from pie_cli.errors import SpecError, quoted
from pie_cli.model.scalars import Budget, Call, Scalar, add, call, multiply, power, size, variables
from pie_cli.spec.forms import MINUS_ONE, Linear, total
from pie_cli.spec.names import Names, subscripts
from pie_cli.spec.syntax import Syntax

_ZERO, _HALF, _ONE, _TWO = Fraction(0), Fraction(1, 2), Fraction(1), Fraction(2)
#: 1/r
RECIPROCAL = power("x", MINUS_ONE)


def _minus(a: Scalar) -> Scalar:
    return multiply(MINUS_ONE, a)


_SLOPES: dict[str, Callable[[Scalar], Scalar]] = {
    "sin": lambda a: call("cos", a),
    "cos": lambda a: _minus(call("sin", a)),
    "tan": lambda a: power(call("cos", a), -_TWO),
    "sinh": lambda a: call("cosh", a),
    "cosh": lambda a: call("sinh", a),
    "tanh": lambda a: add(_ONE, _minus(power(call("tanh", a), _TWO))),
    "exp": lambda a: call("exp", a),
    "log": lambda a: power(a, MINUS_ONE),
    "sqrt": lambda a: multiply(_HALF, power(call("sqrt", a), MINUS_ONE)),
    "asin": lambda a: power(add(_ONE, _minus(power(a, _TWO))), -_HALF),
    "acos": lambda a: _minus(_SLOPES["asin"](a)),
    "atan": lambda a: power(add(_ONE, power(a, _TWO)), MINUS_ONE),
    "erf": lambda a: multiply(call("sqrt", 4 / PI), call("exp", _minus(power(a, _TWO)))),
    "Abs": lambda a: call("sign", a),
}


def slope(scalar: Scalar, letter: str, budget: Budget) -> Scalar:
    if not isinstance(scalar, Call):
        return Fraction(scalar == letter)
    budget.spend(weight := size(scalar))
    if letter not in variables(scalar):
        return _ZERO
    name, arguments = scalar.name, scalar.arguments
    if name in ("Heaviside", "sign"):
        raise SpecError(
            "a jump is differentiated, which is not covered: the coefficient under a derivative must be smooth"
        )
    slopes = [slope(argument, letter, budget) for argument in arguments]
    if name == "+":
        return add(*slopes)
    if name == "*":
        budget.spend(weight * len(arguments))
        return add(*(multiply(*arguments[:k], each, *arguments[k + 1 :]) for k, each in enumerate(slopes)))
    if name == "^":
        base, exponent = arguments
        by_base = multiply(exponent, _ONE if exponent == 1 else power(base, add(exponent, MINUS_ONE)), slopes[0])
        return add(by_base, multiply(scalar, call("log", base), slopes[1])) if slopes[1] != 0 else by_base
    if name in ("Min", "Max"):
        gap = add(arguments[0], _minus(arguments[1]))
        first = call("Heaviside", gap if name == "Max" else _minus(gap))
        return add(slopes[1], multiply(first, add(slopes[0], _minus(slopes[1]))))
    return multiply(_SLOPES[name](arguments[0]), slopes[0])


def derivative(value: Linear, k: int, tree: Syntax, names: Names) -> Linear:
    """Along one axis, by the product rule."""
    step, name = tuple(int(j == k) for j in range(len(names.axes))), names.axes[k].name
    if any(operand.places[k] is not None for operand in value.weights):
        raise SpecError(f"{quoted(tree.text)} differentiates a term that is already evaluated or integrated in {name}")
    raised = {
        names.differentiated(operand, step, 0, tree.text): weight
        for operand, weight in value.weights.items()
        if names.extent(operand.name)[k] and weight != 0
    }
    try:
        slopes = {operand: slope(weight, "xy"[k], names.budget) for operand, weight in value.weights.items()}
        return total([Linear(raised), Linear(slopes, slope(value.free, "xy"[k], names.budget))])
    except SpecError as error:
        raise SpecError(f"in {quoted(tree.text)}: {error.cause}") from None


def subscripted(value: Linear, tree: Syntax, names: Names) -> Linear:
    """`(…)_x`, and `(c*u)_t`."""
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
    """Along a radius it is `F′ + p F/r`."""
    parts = [derivative(component, k, tree, names) for k, component in enumerate(vector)]
    if p := names.axes[0].power:
        parts.append(vector[0].times(multiply(Fraction(p), RECIPROCAL)))
    return total(parts)
