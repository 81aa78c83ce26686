"""The parameters that a fit frees, and the coordinates in which it searches for them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from math import copysign, exp, inf, log

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError, quoted
from pie_cli.model.posedness import check_well_posed
from pie_cli.model.spec import Spec
from pie_cli.proof.shapes import fitted
from pie_cli.spec.overrides import path_of
from pie_cli.spec.reader import SECTIONS, document_of, with_overrides
from pie_cli.spec.values import parameter_value

#: A parameter that keeps its sign is searched within this factor of its start.
_FARTHEST = 1e6
#: A parameter is determined if its interval spans no more than this factor.
WIDEST_FACTOR = 2.0
#: No factor can describe a value near zero. Where the bounds allow both signs, this share of them is enough too.
_WIDEST_SHARE = 0.1
#: On a linear scale, the bounds lie this many units of the coordinate apart.
_UNITS_BETWEEN_BOUNDS = 4
#: The end of a very wide interval is cut off at this coordinate, so that its value does not overflow.
_LARGEST_EXPONENT = 100
#: The change of a coordinate that shows what depends on its parameter.
_NUDGE = 0.0123


@dataclass(frozen=True)
class Parameter:
    """A freed parameter. Its coordinate is 0 at the start, and a change of 1 is a large one."""

    #: The name as `--set` takes it.
    name: str
    #: The spec's own value.
    given: float
    #: The user's bounds. Without any, they are zero and infinity, on the side of the spec's value.
    low: float
    high: float

    @property
    def start(self) -> float:
        """The spec's value, or the nearest bound if that value lies outside."""
        return min(max(self.given, self.low), self.high)

    @property
    def is_logarithmic(self) -> bool:
        """Whether the parameter keeps its sign, so that its coordinate is the logarithm of its ratio to the start."""
        return self.start != 0 and not self.low < 0 < self.high

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest coordinate."""
        if not self.is_logarithmic:
            return (self.low - self.start) / self._unit, (self.high - self.start) / self._unit
        least, greatest = sorted(abs(bound / self.start) for bound in (self.low, self.high))
        return log(max(least, 1 / _FARTHEST)), log(min(greatest, _FARTHEST))

    def value(self, coordinate: float) -> float:
        if self.is_logarithmic:
            return self.start * exp(np.clip(coordinate, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
        return self.start + self._unit * float(coordinate)

    def values_between(self, first: float, last: float) -> tuple[float, float]:
        """The least and the greatest value between two coordinates."""
        low, high = sorted((self.value(first), self.value(last)))
        return low, high

    def is_narrow(self, first: float, last: float) -> bool:
        """Whether an interval of coordinates is narrow enough to call the parameter determined."""
        low, high = self.values_between(first, last)
        if self.low < 0 < self.high and high - low <= _WIDEST_SHARE * (self.high - self.low):
            return True
        return low * high > 0 and max(low / high, high / low) <= WIDEST_FACTOR

    @property
    def _unit(self) -> float:
        return (self.high - self.low) / _UNITS_BETWEEN_BOUNDS


def freed(spec: Spec, bounds: Mapping[str, tuple[float, float] | None]) -> list[Parameter]:
    """The named parameters, each with its bounds or None. Those that cannot be fitted are refused."""
    document = document_of(spec.text)
    parameters: list[Parameter] = []
    for written, own in bounds.items():
        path = path_of(document, written, SECTIONS)
        name = path[1] if path[0] == "parameters" and len(path) == 2 else ".".join(path)
        value = value_in(spec, written)
        if name in (other.name for other in parameters):
            raise SpecError(f"{quoted(name)} is given twice")
        if own is None and value == 0:
            raise SpecError(
                f"{quoted(name)} starts at zero, which gives it no sign and no size. Give bounds, as in "
                f"`--over {name}=-1:1`"
            )
        if with_overrides(spec, [f"{name}={value}"]).pde != spec.pde:
            raise SpecError(f"{quoted(name)} is not one number, since it follows parameters that regions change")
        low, high = own or sorted((0.0, copysign(inf, value)))
        parameters.append(Parameter(name, float(value), low, high))
        _check_effect(spec, parameters[-1])
    return parameters


def value_in(spec: Spec, name: str) -> Fraction:
    """The spec's value of the parameter that `--set` knows by this name."""
    document = document_of(spec.text)
    return parameter_value(document, path_of(document, name, SECTIONS), [axis.name for axis in spec.pde.axes])


def spec_at(spec: Spec, parameters: Sequence[Parameter], point: Array) -> Spec:
    """The spec with the parameters at these coordinates. Raises `SpecError` if it is invalid there."""
    values = (f"{each.name}={each.value(x)!r}" for each, x in zip(parameters, point, strict=True))
    changed = with_overrides(spec, [*values])
    with changed.blaming():
        check_well_posed(fitted(changed.pde))
    return changed


def nudged(spec: Spec, parameter: Parameter) -> Spec:
    """The spec with one parameter a little off its start, on a side where the spec is valid."""
    with suppress(SpecError):
        return spec_at(spec, [parameter], np.array([_NUDGE]))
    return spec_at(spec, [parameter], np.array([-_NUDGE]))


def acts_on_plant(spec: Spec, parameter: Parameter) -> bool:
    """Whether the plant depends on the parameter. If not, only the `data` key does."""
    return nudged(spec, parameter).pde != spec.pde


def is_a_place(spec: Spec, parameter: Parameter) -> bool:
    """Whether the parameter moves a cut, an edge, or a place at which the plant is read."""

    def places(own: Spec) -> tuple[object, ...]:
        of_readings = [term.places for signal in own.pde.readings for term in signal.states]
        return own.pde.axes, of_readings, [[*sources] for sources in own.data.columns.values()]

    return places(nudged(spec, parameter)) != places(spec)


def _check_effect(spec: Spec, parameter: Parameter) -> None:
    """Refuse a parameter on which neither the plant nor a signal depends, or on which the logs' times depend."""
    other = nudged(spec, parameter)
    name = quoted(parameter.name)
    if other.data.time != spec.data.time:
        raise SpecError(f"{name} stands in data.time, and a fit cannot move the rows of a log")
    if other.pde == spec.pde and _data_values(other) == _data_values(spec):
        raise SpecError(f"nothing depends on {name}: the plant and the logs' signals stay the same when it changes")


def _data_values(spec: Spec) -> tuple[object, ...]:
    """All under `data` that gives values to a fit. The formulas of the start are sampled, to be compared."""
    grid = np.ix_(np.zeros(1), *(np.linspace(axis.lo, axis.hi, 8) for axis in spec.pde.axes))
    return spec.data.columns, spec.data.truth, [each.function(*grid).tolist() for each in spec.data.start.values()]
