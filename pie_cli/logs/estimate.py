"""The estimate that an estimator made from some logs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from dataclasses import field as dataclass_field

import numpy as np

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.model.data import free_name


@dataclass(frozen=True)
class Estimate:
    """An estimate over the times `t`. Each signal has a value for each time, which is NaN where there is none."""

    t: Array
    #: The estimates of the scalar outputs.
    outputs: Mapping[str, Array]
    #: The residual `q̂ − q` of each sensor. For a sensor that is a function, it is the root mean square.
    residuals: Mapping[str, Array]
    #: The measured values of outputs.
    truth: Mapping[str, Array]
    warnings: tuple[str, ...]
    logs: tuple[str, ...]
    #: The date or the time of day at which t is 0, if the logs give one.
    origin: str | None
    #: Some of the times, and the series `[time, state, i(, j)]` of the estimated field at each.
    field_times: Array
    fields: Array
    #: The axes of those series, which may have more cuts than the spec's.
    field_axes: Axes
    #: The long gaps, where a sensor is left out or an input is a guess, as `[gap, 2]` with the start and the end of
    #: each.
    gaps: Array
    lumped: Mapping[str, Array]
    #: The content of field.npz, at its own times. It is empty if none was asked for.
    field: Mapping[str, Array]
    #: By sensor, the RMS by which the model misses it with no gain. None where the model cannot run alone.
    model_misses: Mapping[str, float | None] = dataclass_field(default_factory=dict)
    #: The largest real part of the plant's poles. It is positive if the plant is unstable.
    growth_rate: float = 0.0
    #: Whether each row was computed from the samples up to its time alone.
    causal: bool = False
    #: By sensor, the weight of its noise in the spec.
    noises: Mapping[str, float] = dataclass_field(default_factory=dict)

    @property
    def columns(self) -> dict[str, Array]:
        """The columns of estimate.csv, by name."""
        values = self.t, *self.outputs.values(), *self.residuals.values(), *self.truth.values(), *self.lumped.values()
        return dict(zip(header([*self.outputs], [*self.residuals], [*self.truth], [*self.lumped]), values, strict=True))

    @property
    def errors(self) -> dict[str, dict[str, float]]:
        """The `rms` and the `max` of each output's distance from its measured values."""
        return {name: sizes(self.outputs[name] - values) for name, values in self.truth.items()}


def instability(growth_rate: float) -> str:
    """What is said beside an estimate for an unstable plant."""
    return (
        f"The plant is unstable, with a growth rate of {growth_rate:.3g}: left alone, it doubles in every "
        f"{np.log(2) / growth_rate:.3g} units of time. If the real one does not, a sign in the spec is wrong, and "
        "so is the estimate."
    )


def header(outputs: Sequence[str], sensors: Sequence[str], measured: Sequence[str], lumped: Sequence[str]) -> list[str]:
    """The names of the columns of estimate.csv. An output or a state whose name is taken gets a suffix."""
    others = [f"{name}_residual" for name in sensors] + [f"{name}_true" for name in measured]
    taken = {"t", *others}
    first = [free_name(name, "_output", taken) for name in outputs]
    return ["t", *first, *others, *(free_name(name, "_state", taken) for name in lumped)]


def sizes(values: Array) -> dict[str, float]:
    """The `rms` and the `max` of the magnitudes of the finite values, or NaN if there are none."""
    known = np.abs(values[np.isfinite(values)])
    largest = float(known.max()) if len(known) else np.nan
    return {
        "rms": largest and largest * float(np.sqrt(np.sum((known / largest) ** 2) / (len(known) or 1))),
        "max": largest,
    }
