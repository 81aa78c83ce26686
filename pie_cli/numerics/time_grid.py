"""How long to simulate, and in what steps."""

from dataclasses import dataclass
from math import ceil, floor, log10

import numpy as np

from pie_cli import limits
from pie_cli.errors import SpecError
from pie_cli.model.settings import Formula
from pie_cli.model.spec import Spec
from pie_cli.numerics.stepping import NODES, PARABOLA

_LEAST_STEPS, _MOST_STEPS = 1000, 50_000
#: The largest `input_defect` that an automatic step may have. A sine reaches it at ten steps to a period.
_INPUT_DEFECT = 2e-3
#: An automatic simulation lasts this many time constants of the slowest pole, or down to 40% of that once rounded.
_TIME_CONSTANTS = 15
#: With a given step, it takes at least this many steps.
_LEAST_GIVEN_STEPS = 10.0
#: The automatic steps in a time constant. The exponential is exact at any step, so its steps only have to draw the
#: curves, but Euler's error is of first order.
_EXPONENTIAL_STEPS, _EULER_STEPS = 20, 500
#: An automatic step is at most this share of the longest one at which Euler's scheme is stable.
_STABLE_SHARE = 0.8
#: The inputs are probed in at most this many steps, and at this many points in space.
_PROBED_STEPS, _PROBED_POINTS = 2000, 16
#: A ratio is lowered by this factor before it is rounded up, so that its own rounding adds no step.
_DOWN = 1 - 1e-12


@dataclass(frozen=True)
class TimeGrid:
    t_end: float
    steps: int

    @property
    def dt(self) -> float:
        return self.t_end / self.steps


def grid_up_to(t_end: float, dt: float) -> TimeGrid:
    """The grid of equal steps, of at most `dt`, that end at `t_end`."""
    steps = t_end / dt * _DOWN
    if steps > limits.SIMULATION_STEPS:
        raise SpecError(
            f"reaching t = {t_end:g} in steps of {dt:g} takes {steps:.3g} of them, and the limit is "
            f"{limits.SIMULATION_STEPS:,}. Lengthen dt or shorten t_end",
            "simulation.dt",
        )
    return TimeGrid(t_end, max(1, ceil(steps)))


def time_grid(spec: Spec, slowest_pole: complex, longest_step: float = np.inf) -> TimeGrid:
    """The simulation's time grid. Settings that the spec leaves open follow from the error's slowest pole.

    An automatic step also stays below `longest_step`, the limit of stability for explicit Euler.
    """
    t_end, dt = spec.simulation.t_end, spec.simulation.dt
    if t_end is None:
        t_end = _round_down(_TIME_CONSTANTS / abs(slowest_pole.real))
        if dt is not None:
            t_end = dt * max(_LEAST_GIVEN_STEPS, float(np.ceil(t_end / dt * _DOWN)))
    if dt is not None:
        return grid_up_to(t_end, dt)

    per_time_constant = _EXPONENTIAL_STEPS if spec.simulation.integrator == "exponential" else _EULER_STEPS
    shortest = t_end / _MOST_STEPS
    dt = _round_down(min(t_end / _LEAST_STEPS, max(shortest, 1 / (per_time_constant * abs(slowest_pole)))))
    while dt > shortest and input_defect(spec, grid_up_to(t_end, dt)) > _INPUT_DEFECT:
        dt = _round_down(dt / 2)
    return grid_up_to(t_end, _round_down(min(dt, _STABLE_SHARE * longest_step)))


def input_defect(spec: Spec, grid: TimeGrid) -> float:
    """How far the inputs are from parabolas within a step, for the input that is furthest.

    The measure is the parabola's mean error at random times, divided by the input's mean magnitude.
    """
    generator = np.random.default_rng(0)  # Evenly spaced probes could fall in step with a periodic input.
    starts = grid.dt * np.unique(np.linspace(0, grid.steps - 1, _PROBED_STEPS).round())[:, None]
    probes = generator.random((len(starts), 1))
    times = (starts + grid.dt * np.hstack([np.tile(NODES, (len(starts), 1)), probes]))[:, :, None]
    points = [axis.lo + axis.length * generator.random(_PROBED_POINTS) for axis in spec.pde.axes]
    weights = probes ** np.arange(len(PARABOLA)) @ PARABOLA
    defects = [0.0]
    for source in spec.simulation.inputs.values():
        if isinstance(source, Formula) and (values := source.function(times, *points)).any():
            values = values / np.abs(values).max()
            misses = values[:, -1] - np.einsum("kn,knp->kp", weights, values[:, :-1])
            defects.append(float(np.abs(misses).mean() / np.abs(values).mean()))
    return max(defects)


def _round_down(value: float) -> float:
    """The value rounded down to 1, 2 or 5 times a power of ten."""
    mantissa, exponent = f"{value:.9e}".split("e")
    return float(f"{max(digit for digit in (1, 2, 5) if digit <= float(mantissa))}e{exponent}")


def three_digits_below(value: float) -> float:
    """The value rounded down to three digits, so that a limit shown to the user holds when it is typed back in."""
    unit = 10.0 ** (floor(log10(value)) - 2)
    return floor(value / unit) * unit
