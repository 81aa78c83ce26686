"""Traces and integrals: where a term is read."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from pie_cli.algebra.axis import Axis
from pie_cli.algebra.spaces import Interval
from pie_cli.errors import SpecError, quoted
from pie_cli.model.scalars import Scalar, multiply
from pie_cli.model.signals import replaced
from pie_cli.spec.forms import Linear, Operand, total
from pie_cli.spec.names import Names
from pie_cli.spec.spelling import declared_text, number_text, variables_text
from pie_cli.spec.syntax import Syntax

#: The value of an argument, given the call that holds it.
Coefficient: TypeAlias = Callable[[Syntax, Syntax], Scalar]
#: A position counts as a short decimal if its numerator is below this.
_SHORT = 10**12
#: Any other position is moved to an end that is within this share of the axis's length.
_ROUNDING = Fraction(1, 10**14)


class AtTrace(NamedTuple):
    """A regional parameter that stands before a trace, and so has taken its value there."""

    parameter: str
    axis: int
    position: Fraction
    #: The product in which it stands, as it was written.
    product: str


def placed(operand: Operand, tree: Syntax, names: Names, coefficient: Coefficient) -> Operand:
    """The operand with the arguments of its call applied.

    A field becomes a trace, as in `u(1, y)`. Any other signal must be written as it was declared, as in `n(y)`.
    """
    _check_no_time(tree)
    axes = names.axes
    if operand.name in names.lumped:
        raise names.no_field(operand.name, tree.text)
    if operand.name not in names.states:
        space = names.extent(operand.name)
        key = "inputs" if operand.name in names.inputs else "disturbances"
        if ", ".join(part.text for part in tree.parts) != variables_text(space, axes):
            form = declared_text(operand.name, space, axes)
            raise SpecError(f"{quoted(tree.text)} is declared under `{key}` as `{form}`; write it so")
        return operand
    if len(tree.parts) != len(axes):
        example = ", ".join([number_text(axes[0].interval[1]), *names.axis_names[1:]])
        count = ("one argument", "two arguments")[len(axes) - 1]
        raise SpecError(
            f"{quoted(tree.text)} needs {count}, as in `{tree.name}({example})`: "
            f"the plant lies along {' and '.join(names.axis_names)}"
        )
    places = tuple(
        None if part.name == axis.name else _point(part, axis, tree, names, coefficient)
        for axis, part in zip(axes, tree.parts, strict=True)
    )
    for axis, place, order in zip(axes, places, operand.order, strict=True):
        if place is not None and order == 2:
            raise SpecError(f"{quoted(tree.text)} is outside the class: it has no value at one {axis.name}")
    return operand._replace(places=places)


def _check_no_time(tree: Syntax) -> None:
    for part in tree.parts:
        if part.kind == "name" and part.name == "t":
            others = ", ".join(other.text for other in tree.parts if other is not part)
            fixed = f"{tree.name}({others})" if others else tree.name
            raise SpecError(f"time is not written as an argument: for {quoted(tree.text)}, write {quoted(fixed)}")
        if part.mentions("t"):
            raise SpecError(
                f"{quoted(tree.text)} is a delay, which is not covered: every signal is read at the present time. "
                "A sensor's known delay can be taken out of its log, by shifting its times"
            )


def _point(tree: Syntax, axis: Axis, within: Syntax, names: Names, coefficient: Coefficient) -> Fraction:
    """The position that an argument gives on an axis. It must be a number within the domain."""
    value, (lo, hi) = coefficient(tree, within), axis.interval
    if not isinstance(value, Fraction):
        raise SpecError(f"in {quoted(within.text)}, {quoted(tree.text)} must be a number or `{axis.name}` itself")
    if not lo <= (value := snapped(value, axis)) <= hi:
        region = "rectangle" if len(names.axes) == 2 and not names.axes[0].power else "domain"
        raise SpecError(
            f"{quoted(within.text)} is outside the {region}: "
            f"{axis.name} = {number_text(value)} is not in [{number_text(lo)}, {number_text(hi)}]"
        )
    return value


def snapped(value: Fraction, axis: Axis) -> Fraction:
    """The position, moved to an end of the axis if it differs from that end only by rounding.

    So `sqrt(2)^2` means an end at 2. A short decimal inside the domain is never moved.
    """
    lo, hi = axis.interval
    if lo <= value <= hi and abs(value.numerator) < _SHORT:
        return value
    return next((end for end in (lo, hi) if abs(value - end) <= _ROUNDING * (hi - lo)), value)


def integral(
    inner: Linear, tree: Syntax, names: Names, coefficient: Coefficient, at_traces: Sequence[AtTrace]
) -> Linear:
    """The call `tree` of `int` or `mean`, whose integrand has the value `inner`.

    It runs along the axis that the call names, or else along those on which `inner` varies. `at_traces` lists the
    regional parameters in the integrand that took their value at a trace.
    """
    axes, ranges = names.axes, tree.parts[1:]
    inner = Linear(inner.terms(len(axes)))
    along = sorted(set().union(*(names.free_axes(*term) for term in inner.weights.items())))
    if not any(operand.is_placed or any(names.extent(operand.name)) for operand in inner.weights):
        along = list(range(len(axes)))
    is_named = bool(ranges) and ranges[0].kind == "name" and ranges[0].name in names.axis_names
    if is_named:
        k, ranges = names.axis_names.index(ranges[0].name), ranges[1:]
        if k not in along:
            raise SpecError(f"{quoted(tree.text)} has nothing to integrate: its argument is constant in {axes[k].name}")
        along = [k]
    fields = [operand for operand in inner.weights if operand.name in names.states]
    for k in (k for k in along if fields and all(operand.places[k] is not None for operand in fields)):
        names.check_regional_along(inner.weights, k)
    _check_one_meaning(at_traces, along, tree, names)
    is_shell = len(axes) == 1 and axes[0].power and any(isinstance(o.places[0], Fraction) for o in inner.weights)
    if not along and (ranges or not is_shell):
        raise SpecError(f"{quoted(tree.text)} has nothing to integrate: its argument is a number")
    if ranges and (len(ranges) != len(along) or any(len(r.parts) != 2 or r.kind != "range" for r in ranges)):
        form = ", ".join(f"({axes[k].name}0, {axes[k].name}1)" for k in along)
        first = axes[along[0]].name
        arguments = f"{first}, {form}" if is_named else form
        cause = f"write {quoted(tree.text)} as `{tree.name}(expression, {arguments})`"
        if is_named or len(along) > 1:
            cause += f", or along one axis as `{tree.name}(expression, {first})`"
        raise SpecError(cause)
    if tree.name == "int" and axes[0].power and 0 not in along and not is_named:
        inner = _around(inner, bool(along), tree, names)
    for position, k in enumerate(along):
        span = _span(ranges[position], axes[k], tree, names, coefficient) if ranges else axes[k].interval
        inner = total([_integrated(*term, k, axes[k], span) for term in inner.weights.items()])
        if tree.name == "mean":
            inner = inner.times(1 / axes[k].measure(span))
    return inner


def _check_one_meaning(at_traces: Sequence[AtTrace], along: Sequence[int], tree: Syntax, names: Names) -> None:
    """Refuse a regional parameter before a trace, under an integral along the axis that the trace fixes.

    In `int(c*T - c*T(1))`, the second c could have its value at x = 1, or run along x as the first does.
    """
    for each in at_traces:
        if each.axis in along:
            name, axis = each.parameter, names.axes[each.axis].name
            cause = (
                f"{quoted(tree.text)} is ambiguous: in {quoted(each.product)}, `{name}` could have its value at "
                f"{axis} = {number_text(each.position)}, or change with {axis} under the integral. Move the trace out "
                f"of the integral, and write the number that you mean: the value of `{name}` there, or its integral"
            )
            if names.ambiguities is None:
                raise SpecError(cause)
            names.ambiguities.append(f"{cause}. This stored result is for the value at the trace.")


def _around(inner: Linear, is_line: bool, tree: Syntax, names: Names) -> Linear:
    """The integrand times the circumference 2πr, or the area 4πr², at the radius of its traces.

    A trace at one radius stands for the whole surface there. A term that is no such trace is integrated over the same
    surface. `is_line` says that the integral also runs along the second axis.
    """
    axis = names.axes[0]
    radii = {
        operand: radius
        for operand in inner.weights
        if isinstance(radius := operand.places[0], Fraction) and (not is_line or operand.places[1] is None)
    }
    if not radii:
        return inner
    if 0 in radii.values():
        raise SpecError(f"in {quoted(tree.text)}, {axis.name} = 0 has no area, so the integral is 0; `mean` reads it")
    if len(set(radii.values())) > 1 and len(radii) < len(inner.weights):
        raise SpecError(f"{quoted(tree.text)} lies on surfaces of different radii; write an `int` for each")
    shared = next(iter(radii.values()))
    return Linear({o: multiply(axis.density(radii.get(o, shared)), weight) for o, weight in inner.weights.items()})


def _span(tree: Syntax, axis: Axis, within: Syntax, names: Names, coefficient: Coefficient) -> Interval:
    lo, hi = (_point(part, axis, within, names, coefficient) for part in tree.parts)
    if lo >= hi:
        raise SpecError(f"in {quoted(within.text)}, the range {quoted(tree.text)} must rise")
    return lo, hi


def _integrated(operand: Operand, weight: Scalar, k: int, axis: Axis, span: Interval) -> Linear:
    if operand.places[k] is not None:  # The term is constant along this axis.
        return Linear({operand: multiply(axis.measure(span), weight)})
    return Linear({operand._replace(places=replaced(operand.places, k, span)): weight})
