"""Numbers, coefficients and traces as a spec would write them, in its own axis names."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.series import Extent
from pie_cli.algebra.spaces import Interval
from pie_cli.model.scalars import Call, Scalar, substituted, text_of
from pie_cli.model.signals import Order, Place


def number_text(value: Fraction) -> str:
    return f"{float(value):.10g}"


def sum_text(terms: Iterable[str]) -> str:
    return " + ".join(terms).replace("+ -", "- ") or "0"


def product_text(factor: str, operand: str) -> str:
    return {"1": operand, "-1": f"-{operand}"}.get(factor, f"{factor}*{operand}") if operand else factor


def derivative_text(name: str, order: Order, axes: Axes) -> str:
    suffix = "".join(axis.name * count for axis, count in zip(axes, order, strict=True))
    return f"{name}_{suffix}" if suffix else name


def trace_text(name: str, order: Order, places: Sequence[Place], axes: Axes) -> str:
    text = derivative_text(name, order, axes)
    arguments = (number_text(at) if isinstance(at, Fraction) else a.name for a, at in zip(axes, places, strict=True))
    return f"{text}({', '.join(arguments)})" if any(isinstance(at, Fraction) for at in places) else text


def variables_text(space: Extent, axes: Axes) -> str:
    return ", ".join(axis.name for axis, present in zip(axes, space, strict=True) if present)


def declared_text(name: str, space: Extent, axes: Axes) -> str:
    """A signal as it is declared, such as `w` or `n(y)`."""
    return f"{name}({variables_text(space, axes)})" if any(space) else name


def edge_text(axes: Axes, axis: int, end: int) -> str:
    return f"{axes[axis].name} = {float(axes[axis].interval[end]):.15g}"


def box_text(box: Sequence[Interval], axes: Axes) -> str:
    """A box as text. An axis that the box spans fully is left out, unless the box is the whole domain."""
    spans = [(axis.name, span) for axis, span in zip(axes, box, strict=True) if span != axis.interval]
    spans = spans or [(axis.name, axis.interval) for axis in axes]
    return ", ".join(f"{name} in [{number_text(lo)}, {number_text(hi)}]" for name, (lo, hi) in spans)


def regional_text(variable: str) -> str:
    """The name of a regional parameter, from its variable.

    The variable is `@name`, perhaps followed by `|` and a note of where it is evaluated or what it is derived from.
    """
    return variable[1:].partition("|")[0]


def exact_text(scalar: Scalar, axes: Axes) -> str:
    """A coefficient in SymPy's spelling, with no number rounded."""
    return text_of(substituted(scalar, {letter: axis.name for letter, axis in zip("xy", axes, strict=False)}))


def scalar_text(scalar: Scalar, axes: Axes, written: Mapping[Scalar, str], within: str = "+") -> str:
    """A coefficient as text. Each part that is a key of `written` is spelled as it is there.

    `within` is the operation (`+`, `*` or `^`) that the text goes into, which decides whether it needs brackets.
    """
    if isinstance(scalar, str) and scalar.startswith("@"):
        return regional_text(scalar)
    if isinstance(scalar, str):
        return axes["xy".index(scalar)].name if scalar != "t" else scalar
    if isinstance(scalar, Fraction):
        return f"({number_text(scalar)})" if scalar < 0 and within == "^" else number_text(scalar)

    def text(part: Scalar, within: str = "+") -> str:
        return scalar_text(part, axes, written, within)

    name, arguments = scalar.name, scalar.arguments
    if scalar in written:
        result = written[scalar]
    elif name == "+":
        result = sum_text(map(text, arguments))
    elif name == "*" or _divisor(scalar):
        factors = arguments if name == "*" else (scalar,)
        first, *others = [text(part, "*") for part in factors if not _divisor(part)] or ["1"]
        below = (text(divisor, "^") for part in factors if (divisor := _divisor(part)))
        result = "/".join([product_text(first, "*".join(others)), *below])
    elif name == "^":
        result = "^".join(text(part, "^") for part in arguments)
    else:
        result = f"{'step' if name == 'Heaviside' else name.lower()}({', '.join(map(text, arguments))})"
    return f"({result})" if name in {"+": (), "*": ("+",), "^": ("+", "*", "^")}[within] else result


def _divisor(scalar: Scalar) -> Scalar | None:
    """The denominator d if `scalar` is `d^-1`, or else None."""
    is_reciprocal = isinstance(scalar, Call) and scalar.name == "^" and scalar.arguments[1] == -1
    return scalar.arguments[0] if isinstance(scalar, Call) and is_reciprocal else None
