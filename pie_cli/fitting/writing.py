"""The text of fitted.yaml: the user's own spec, with the fitted values and their ranges."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from pie_cli.fitting.outcome import FittedValue
from pie_cli.fitting.parameters import acts_on_plant, value_in
from pie_cli.fitting.request import Request
from pie_cli.spec import with_overrides
from pie_cli.spec.editing import edited

#: The significant digits of a fitted value, and of the ends of its interval.
_DIGITS = 6


def rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def rounded_outwards(low: float, high: float) -> tuple[float, float]:
    down, up = (Context(_DIGITS, rounding) for rounding in (ROUND_FLOOR, ROUND_CEILING))
    return float(down.plus(Decimal(low))), float(up.plus(Decimal(high)))


def fitted_text(request: Request, values: Mapping[str, FittedValue]) -> tuple[str, list[str]]:
    """The text, and a warning if it has lost its comments."""
    spec = request.spec
    settings = [f"{name}={_number(own.value)}" for name, own in values.items() if own.value != own.start]
    # A parameter that keeps its value keeps its text too, unless that is an expression of one that has moved.
    moved = with_overrides(spec, settings)
    settings += [
        f"{name}={_number(own.value)}" for name, own in values.items() if float(value_in(moved, name)) != own.value
    ]
    for parameter in request.parameters:
        own = values[parameter.name]
        if own.low is not None and own.high is not None and acts_on_plant(spec, parameter):
            settings.append(f"ranges.{parameter.name}=[{_number(own.low)}, {_number(own.high)}]")
    result, is_kept = edited(request.text, [*request.overrides, *settings])
    if is_kept:
        return result, []
    return result, ["fitted.yaml lacks the spec's comments, since a value could not be changed in its own place."]


def _number(value: float) -> str:
    """The shortest text that reads back as this number."""
    return repr(value).removesuffix(".0")
