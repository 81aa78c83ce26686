"""Scalar expressions for coefficients: exact numbers, and functions of x, y and t as expression trees."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import RING, Poly, X, Y, constant, fraction
from pie_cli.errors import SpecError

#: An operation on long fractions costs one more step of the `Budget` for each of this many bits.
BITS_PER_STEP = 200
#: An angle is known to this share of itself. A larger angle than the second number gets no more allowance.
_ROUNDING_OF_ANGLE, _LARGEST_ANGLE = 1e-15, 100.0


@dataclass(frozen=True)
class Call:
    """A node of an expression tree: `+`, `*`, `^` or one of `FUNCTIONS`, applied to its arguments.

    In a tree that was read from a spec, at least one argument is not a constant.
    """

    name: str
    arguments: tuple["Scalar", ...]


#: A number, a variable's name, or a call.
Scalar: TypeAlias = Fraction | str | Call

#: The functions that an expression may use, under their names in SymPy, which pie.json uses.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "sign")},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "Abs": np.abs, "Min": np.minimum, "Max": np.maximum},
    "erf": np.vectorize(math.erf, otypes=[float]),
    "Heaviside": lambda value: np.heaviside(value, 0.5),
}
#: Each name that a spec may write for a function, mapped to its name in `FUNCTIONS`.
SPELLINGS = {name.lower(): name for name in FUNCTIONS} | {name: name for name in FUNCTIONS}
SPELLINGS |= {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "step": "Heaviside"}
_OPERATIONS: dict[str, Callable[..., Any]] = {"+": np.add, "*": np.multiply, "^": np.power} | FUNCTIONS

_LARGEST = 10**limits.MAGNITUDE


def checked(value: Fraction) -> Fraction:
    """The number itself, if its bits and its magnitude are within the limits. Otherwise this raises `SpecError`."""
    top, bottom = abs(value.numerator), value.denominator
    if max(top, bottom).bit_length() > limits.NUMBER_BITS:
        raise SpecError(f"an exact number grows past the limit of {limits.NUMBER_BITS:,} bits")
    if top > _LARGEST * bottom or 0 < top * _LARGEST < bottom:
        raise SpecError(f"a number's size is past the limit of 1e±{limits.MAGNITUDE}")
    return value


def add(*terms: Scalar) -> Scalar:
    number, others = _split("+", terms, Fraction(0))
    return _joined("+", others if others and number == 0 else [*others, number])


def multiply(*factors: Scalar) -> Scalar:
    number, others = _split("*", factors, Fraction(1))
    if number == 0:
        return number
    return _joined("*", others if others and number == 1 else [number, *others])


def _split(name: str, operands: tuple[Scalar, ...], number: Fraction) -> tuple[Fraction, list[Scalar]]:
    """The operands of a sum or product, split into one combined number and a list of the others.

    `number` is the value to start from. Nested calls of the same operation are flattened.
    """
    others: list[Scalar] = []
    for operand in operands:
        for part in operand.arguments if isinstance(operand, Call) and operand.name == name else (operand,):
            if isinstance(part, Fraction):
                number = checked(number + part if name == "+" else number * part)
            else:
                others.append(part)
    return number, others


def _joined(name: str, operands: list[Scalar]) -> Scalar:
    return operands[0] if len(operands) == 1 else Call(name, tuple(operands))


def power(base: Scalar, exponent: Scalar) -> Scalar:
    if base == 0 and isinstance(exponent, Fraction) and exponent < 0:
        raise SpecError("division by zero")
    if isinstance(base, Fraction) and isinstance(exponent, Fraction) and exponent.denominator == 1:
        if (max(abs(base.numerator), base.denominator).bit_length() - 1) * abs(exponent) > limits.NUMBER_BITS:
            raise SpecError(f"a power is past the limit: a size of 1e±{limits.MAGNITUDE}, {limits.NUMBER_BITS:,} bits")
        return checked(base ** int(exponent))
    return base if exponent == 1 else call("^", base, exponent)


def call(name: str, *arguments: Scalar) -> Scalar:
    """A function applied to its arguments.

    If they are all numbers, the value is rounded to double precision and is exact from there on. `Abs`, `Min` and `Max`
    need no rounding.
    """
    numbers = [argument for argument in arguments if isinstance(argument, Fraction)]
    if len(numbers) < len(arguments):
        return Call(name, arguments)
    if name == "Abs":
        return abs(numbers[0])
    if name in ("Min", "Max"):
        return min(numbers) if name == "Min" else max(numbers)
    value = float(evaluate(Call(name, arguments), {}))
    if not math.isfinite(value):
        raise SpecError("the value is not a finite real number")
    # A value such as sin(pi) is only rounding error, so it counts as zero.
    rounding = _ROUNDING_OF_ANGLE * min(abs(float(numbers[0])), _LARGEST_ANGLE)
    is_zero_of_wave = name in ("sin", "cos", "tan") and abs(value) < rounding
    return Fraction(0) if is_zero_of_wave or abs(value) * _LARGEST < 1 else checked(Fraction(repr(value)))


def variables(scalar: Scalar) -> set[str]:
    if isinstance(scalar, Call):
        return set().union(*map(variables, scalar.arguments))
    return {scalar} if isinstance(scalar, str) else set()


def substituted(scalar: Scalar, values: Mapping[str, Scalar]) -> Scalar:
    """The expression with its variables replaced, all at once. Parts that become numbers are evaluated."""
    if not isinstance(scalar, Call):
        return values.get(scalar, scalar) if isinstance(scalar, str) else scalar
    arguments = [substituted(argument, values) for argument in scalar.arguments]
    if scalar.name in FUNCTIONS:
        return call(scalar.name, *arguments)
    return power(*arguments) if scalar.name == "^" else (add if scalar.name == "+" else multiply)(*arguments)


def size(scalar: Scalar) -> int:
    """The number of nodes in the expression tree."""
    return 1 + sum(map(size, scalar.arguments)) if isinstance(scalar, Call) else 1


def evaluate(scalar: Scalar, values: Mapping[str, Array]) -> Array:
    """The expression's value in floating point. An undefined value comes out as NaN or infinite."""
    if not isinstance(scalar, Call):
        return values[scalar] if isinstance(scalar, str) else np.asarray(float(scalar))
    operation = _OPERATIONS[scalar.name]
    arguments = (evaluate(argument, values) for argument in scalar.arguments)
    with np.errstate(all="ignore"):
        return np.asarray(reduce(operation, arguments) if len(scalar.arguments) > 1 else operation(*arguments))


def text_of(scalar: Scalar, bracketed: bool = False) -> str:
    """The expression as text in SymPy's spelling, which a spec may use too.

    With `bracketed`, it is put in brackets where that is needed to make it a factor or a power's operand.
    """
    if isinstance(scalar, Fraction):
        return f"({scalar})" if bracketed and (scalar < 0 or scalar.denominator > 1) else str(scalar)
    if isinstance(scalar, str):
        return scalar
    if scalar.name in FUNCTIONS:
        return f"{scalar.name}({', '.join(map(text_of, scalar.arguments))})"
    sign = {"+": " + ", "*": "*", "^": "**"}[scalar.name]
    text = sign.join(text_of(argument, scalar.name != "+") for argument in scalar.arguments).replace("+ -", "- ")
    return f"({text})" if bracketed else text


class Budget:
    """A count of the work spent on one spec's coefficients. It raises `SpecError` when the limit is passed."""

    def __init__(self) -> None:
        self.steps = 0

    def spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps > limits.EXPANSION_STEPS:
            raise SpecError(f"expanding the coefficients takes more than the limit of {limits.EXPANSION_STEPS:,} steps")


def is_polynomial(scalar: Scalar) -> bool:
    if not isinstance(scalar, Call):
        return True
    if scalar.name == "^":
        base, exponent = scalar.arguments
        return isinstance(exponent, Fraction) and exponent.denominator == 1 and exponent >= 0 and is_polynomial(base)
    return scalar.name in "+*" and all(map(is_polynomial, scalar.arguments))


def expanded(scalar: Scalar, budget: Budget) -> Poly:
    """A polynomial expression in x and y, multiplied out. The work is charged to `budget`."""
    if not isinstance(scalar, Call):
        return constant(scalar) if isinstance(scalar, Fraction) else {"x": X, "y": Y}[scalar]
    if scalar.name == "^":
        base, exponent = scalar.arguments
        assert isinstance(exponent, Fraction)
        parts = [expanded(base, budget)] * min(int(exponent), limits.DEGREE + 1)
        if parts and parts[0].is_ground:  # As in (x - x + 2)^100
            return expanded(power(fraction(parts[0].LC), exponent), budget)
    else:
        parts = [expanded(argument, budget) for argument in scalar.arguments]
    result = RING.zero if scalar.name == "+" else RING.one
    for part in parts:
        bits = max((abs(value.numerator) * value.denominator for value in result.values()), default=0).bit_length()
        operations = len(result) + len(part) if scalar.name == "+" else len(result) * len(part)
        budget.spend(operations * (1 + bits // BITS_PER_STEP))
        result = result + part if scalar.name == "+" else result * part
        if max(result.degrees()) > limits.DEGREE:
            raise SpecError(f"a polynomial's degree is past the limit of {limits.DEGREE} in each variable")
    for value in result.values():
        checked(fraction(value))
    return result
