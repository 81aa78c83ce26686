"""The outcome of a simulation."""

from collections.abc import Mapping
from dataclasses import dataclass

from pie_cli.algebra.legendre import Array


@dataclass(frozen=True)
class Snapshot:
    """Series `[state, i, j]` at one time."""

    time: float
    #: None once the plant has outgrown floating point.
    state: Array | None
    #: `û − u`.
    error: Array


@dataclass(frozen=True)
class Column:
    """A known input, a noisy sensor or a true output, as a logger would record it."""

    #: `input`, `sensor` or `output`.
    kind: str
    name: str
    values: Array
    #: For a sensor along a line.
    position: float | None = None


@dataclass(frozen=True)
class Trajectory:
    """Every array has one entry for each time in `t`."""

    t: Array
    #: The L2 norm of `û − u`.
    state_error: Array
    #: `ẑ − z`, by output.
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
