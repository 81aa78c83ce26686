"""The conservation form of an equation whose coefficients jump.

As written, the second derivatives are terms `a·(p·u_x)_x`. If no `a` jumps, the sum of `a·p·u_x` is continuous across
each cut. The model assumes just that: the weight of `u_xx` times the slope is continuous. So an `a` that jumps must
first be divided out of the equation.
"""

from collections.abc import Collection, Sequence
from fractions import Fraction

from pie_cli.errors import SpecError, quoted
from pie_cli.model.scalars import Call, Scalar, add, multiply, power
from pie_cli.spec.forms import MINUS_ONE, Flux, Linear
from pie_cli.spec.names import Names
from pie_cli.spec.spelling import derivative_text, number_text
from pie_cli.spec.tiles import jump_of, may_jump


def conserved(state: str, capacity: Scalar, value: Linear, names: Names) -> tuple[Scalar, Linear]:
    """The capacity and the right side, both divided by any jumping factor that stands outside the derivatives.

    The equation is refused if no one factor clears all such jumps, or if a mixed derivative's coefficient jumps.
    """
    fluxes = list(dict.fromkeys(value.fluxes))
    jumping = [flux for flux in fluxes if _jump_in(flux.outer, flux.axis, names) is not None]
    factors = next((own for flux in jumping if (own := _clearable(flux, names))), [])
    for flux in fluxes if factors else jumping:
        if (at := _jump_in(_cleared(flux.outer, factors), flux.axis, names)) is not None:
            raise _refusal(state, flux, at, bool(factors), names)
    if factors:
        capacity, value = divided_by(factors, capacity, value)
    for operand, weight in value.weights.items():
        for k in range(len(names.axes)) if sum(map(bool, operand.order)) > 1 else ():
            if (at := jump_of(weight, k, names)) is not None:
                raise SpecError(
                    f"the coefficient of `{derivative_text(operand.name, operand.order, names.axes)}` jumps at "
                    f"{names.axes[k].name} = {number_text(at)}, and a mixed derivative is covered only with a "
                    f"continuous one. Conductivities along the axes may jump, as in `{_form('k', state, names, True)}`"
                )
    return capacity, value


def continuous_factors(value: Linear, axes: Collection[int], names: Names) -> list[Scalar]:
    """The factors outside the first flux along one of these axes that vary along them, and jump nowhere.

    Dividing an equation by them changes nothing at its cuts.
    """
    letters = {"xy"[k] for k in axes}
    outer = next((flux.outer for flux in value.fluxes if flux.axis in axes), Fraction(1))
    varying = [factor for factor in _factors(outer) if names.varies_with(factor) & letters]
    return [factor for factor in varying if all(jump_of(factor, k, names) is None for k in range(len(names.axes)))]


def divided_by(factors: Sequence[Scalar], capacity: Scalar, value: Linear) -> tuple[Scalar, Linear]:
    """An equation's capacity and right side, both divided by the product of the factors."""
    weights = {operand: _cleared(weight, factors) for operand, weight in value.weights.items()}
    fluxes = tuple(flux._replace(outer=_cleared(flux.outer, factors)) for flux in value.fluxes)
    return _cleared(capacity, factors), Linear(weights, _cleared(value.free, factors), fluxes)


def _cleared(scalar: Scalar, factors: Sequence[Scalar]) -> Scalar:
    for factor in factors:
        scalar = _divided(scalar, factor)
    return scalar


def _factors(scalar: Scalar) -> tuple[Scalar, ...]:
    return scalar.arguments if isinstance(scalar, Call) and scalar.name == "*" else (scalar,)


def _jump_in(outer: Scalar, k: int, names: Names) -> Fraction | None:
    """A position along axis k at which any one factor of `outer` jumps, or None.

    The factors are tested one by one, since `k/c*u_xx` is a mistake even where two materials share a diffusivity.
    """
    return next((at for factor in _factors(outer) if (at := jump_of(factor, k, names)) is not None), None)


def _clearable(flux: Flux, names: Names) -> list[Scalar]:
    """The outer factors of a flux that may jump, by which the equation can be divided.

    The list is empty if one of them is likely a conductivity that was meant to stand inside the derivative.
    """
    jumping = [factor for factor in _factors(flux.outer) if may_jump(factor, names)]
    if flux.inner is None or not (may_jump(flux.inner, names) or all(map(_is_reciprocal, jumping))):
        return []
    return jumping


def _is_reciprocal(scalar: Scalar) -> bool:
    return isinstance(scalar, Call) and scalar.name == "^" and scalar.arguments[1] == -1


def _divided(scalar: Scalar, factor: Scalar) -> Scalar:
    """The quotient `scalar / factor`. Where the factor appears as written it is cancelled, so `c·k/c` is just k."""
    if scalar == factor:
        return Fraction(1)
    if isinstance(scalar, Call) and scalar.name == "+":
        return add(*(_divided(term, factor) for term in scalar.arguments))
    if isinstance(scalar, Call) and scalar.name == "*":
        for k, part in enumerate(scalar.arguments):
            if _holds(part, factor):
                return multiply(*scalar.arguments[:k], _divided(part, factor), *scalar.arguments[k + 1 :])
    if isinstance(factor, Call) and _is_reciprocal(factor):
        return multiply(scalar, factor.arguments[0])
    return multiply(scalar, power(factor, MINUS_ONE))


def _holds(scalar: Scalar, factor: Scalar) -> bool:
    """Whether `factor` appears in `scalar`, looking inside sums and products only."""
    is_open = isinstance(scalar, Call) and scalar.name in ("+", "*")
    return scalar == factor or (is_open and any(_holds(part, factor) for part in scalar.arguments))  # type: ignore[union-attr]


def _form(conductivity: str, state: str, names: Names, by_axis: bool = False) -> str:
    """The diffusion term in conservation form, as text for a message."""
    if not by_axis:
        return f"div({conductivity}*grad({state}))"
    return " + ".join(f"({conductivity}{axis}*{state}_{axis})_{axis}" for axis in names.axis_names)


def _refusal(state: str, flux: Flux, at: Fraction, is_cleared: bool, names: Names) -> SpecError:
    """The error for an outer factor that jumps. `is_cleared` says that dividing by another factor was tried."""
    place = f"{names.axes[flux.axis].name} = {number_text(at)}"
    form = f"c*{state}_t = {_form('k', state, names)} + …"
    if is_cleared:
        return SpecError(
            f"the second derivatives stand behind different factors, which jump at {place}, so no one capacity "
            f"clears them and the flux across that cut is not defined. Write `{form}`, with the capacity c and the "
            "conductivity k"
        )
    return SpecError(
        f"the factor {quoted(names.text(flux.outer))} of {quoted(flux.text)} jumps at {place}. Standing outside the "
        f"derivative, it would keep the slope of {state} continuous there, and not the flux. Write `{form}`, with "
        "the conductivity k inside and the capacity c on the left"
    )
