"""The outcome of a simulation."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.model.spec import Spec


@dataclass(frozen=True)
class Snapshot:
    """The plant's fields and their estimation error at one time, each as series `[state, i, j]`."""

    time: float
    #: None once the plant has outgrown floating point.
    state: Array | None
    #: `û − u`.
    error: Array


@dataclass(frozen=True)
class Column:
    """A known input, a noisy sensor or a true output, as a logger would record it."""

    #: The name in the log, where no two signals share one.
    name: str
    values: Array
    #: The position of this column's reading, for a sensor along a line.
    position: float | None = None


@dataclass(frozen=True)
class Trajectory:
    """The signals of a simulation over time. Each signal's array has one entry for each time in `t`."""

    t: Array
    #: The L2 norm of `û − u`, over the fields.
    state_error: Array
    #: The error `ẑ − z` of each output. For an output that is a function, this is the error's L2 norm.
    output_errors: Mapping[str, Array]
    #: The scalar disturbances, by name.
    disturbances: Mapping[str, Array]
    snapshots: tuple[Snapshot, ...]
    #: The settings as run, automatic ones included: `t_end`, `dt`, `degree`, `integrator` and `seed`.
    settings: Mapping[str, object]
    warnings: tuple[str, ...] = ()
    #: For a plant with one axis, many snapshots at even times.
    history: tuple[Snapshot, ...] = ()
    #: The columns of log.csv after `t`, if it is written. They stop where the plant outgrows floating point.
    log: tuple[Column, ...] = ()
    #: The content of frames.npz, if there is a camera: `t`, the points along each axis, and `[time, x, y]` for each.
    frames: Mapping[str, Array] = field(default_factory=dict)
    #: The plant's lumped states, which are NaN once it has outgrown floating point; and the errors of their estimates.
    lumped: Mapping[str, Array] = field(default_factory=dict)
    lumped_errors: Mapping[str, Array] = field(default_factory=dict)
    #: The axes of the snapshots' series, which may have more cuts than the spec's.
    axes: Axes = ()
    #: The spec of the plant, if it has other parameters than the estimator's model.
    plant: Spec | None = None
