"""Snapshots of the state, its estimate and the error."""

from collections.abc import Sequence

import numpy as np

from pie_cli.algebra.axis import Axes
from pie_cli.model.pde import PDE
from pie_cli.numerics.trajectory import Snapshot, Trajectory
from pie_cli.results.plots.canvas import short
from pie_cli.results.plots.fields import Field, Group, fields_plot, suits_centred_colours
from pie_cli.results.plots.history import history_plot
from pie_cli.results.plots.places import Places

#: Up to this many states get a figure each. More share one figure, at a single time.
MOST_FIGURES = 3


def snapshot_plots(pde: PDE, trajectory: Trajectory) -> dict[str, bytes]:
    snapshots = trajectory.snapshots
    places = [Places.of(pde, pde.sensors, k) for k in range(len(pde.states))]
    if len(pde.states) > MOST_FIGURES:
        middle = snapshots[len(snapshots) // 2]
        is_centred = all(_is_centred(trajectory.axes, [middle], k) for k in range(len(pde.states)))
        rows = [_row(middle, k, name, places[k], is_centred) for k, name in enumerate(pde.states)]
        return {"snapshots.png": fields_plot("The states, their estimates and the errors", rows, trajectory.axes)}
    plots = {}
    for k, name in enumerate(pde.states):
        is_centred = _is_centred(trajectory.axes, snapshots, k)
        plots[f"snapshots-{k + 1}.png" if k else "snapshots.png"] = fields_plot(
            f"The state {short(name)}, its estimate and the error{places[k].key}",
            [_row(snapshot, k, name, places[k], is_centred) for snapshot in snapshots],
            trajectory.axes,
        )
    return plots


def history_plots(pde: PDE, trajectory: Trajectory) -> dict[str, bytes]:
    """Maps over time of the states, their estimates and the errors. Only a plant with one axis has them."""
    plots = {}
    times = np.array([snapshot.time for snapshot in trajectory.history])
    for k, name in enumerate(pde.states[:MOST_FIGURES] if trajectory.history else ()):
        errors = np.array([snapshot.error[k] for snapshot in trajectory.history])
        states = np.array([snapshot.state[k] for snapshot in trajectory.history if snapshot.state is not None])
        groups = [[(name, states), ("estimate", states + errors[: len(states)])]] if len(states) else []
        places = Places.of(pde, pde.sensors, k)
        plots[f"history-{k + 1}.png" if k else "history.png"] = history_plot(
            f"The state {short(name)}, its estimate and the error{places.key}",
            trajectory.axes[0],
            times,
            [*groups, [("error", errors)]],
            places,
        )
    return plots


def _is_centred(axes: Axes, snapshots: Sequence[Snapshot], k: int) -> bool:
    """Whether the colours of one state are centred on zero. All rows share that choice, though each has its own range.

    A state that keeps clear of zero at any of the times would be all red there on a centred scale.
    """
    states = [snapshot.state[k] for snapshot in snapshots if snapshot.state is not None]
    return len(axes) == 1 or all(suits_centred_colours([state], axes) for state in states)


def _row(snapshot: Snapshot, k: int, name: str, places: Places, is_centred: bool) -> list[Group]:
    """One state and its estimate at one time, and their difference, whose colours are always centred on zero."""
    name = short(name, 8)
    when = f"t = {snapshot.time:.4g}"
    error = snapshot.error[k]
    state, estimate = (None, None) if snapshot.state is None else (snapshot.state[k], snapshot.state[k] + error)
    both = [Field(f"{name},  {when}", state, places), Field(f"estimate,  {when}", estimate, places)]
    return [
        Group(name, both, is_centred=is_centred),
        Group("error", [Field(f"estimate − {name},  {when}", error, places)], is_centred=True),
    ]
