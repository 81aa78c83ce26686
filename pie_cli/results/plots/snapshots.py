"""Snapshots of the state, its estimate and the error."""

import numpy as np

from pie_cli.model.pde import PDE
from pie_cli.numerics.trajectory import Snapshot, Trajectory
from pie_cli.results.plots.canvas import short
from pie_cli.results.plots.fields import Field, Group, fields_plot
from pie_cli.results.plots.history import history_plot
from pie_cli.results.plots.places import Places

#: Up to this many states get a figure each. More share one figure, at a single time.
MOST_FIGURES = 3


def snapshot_plots(pde: PDE, trajectory: Trajectory) -> dict[str, bytes]:
    snapshots, places = trajectory.snapshots, [Places.of(pde, pde.sensors, k) for k in range(len(pde.states))]
    if len(pde.states) > MOST_FIGURES:
        middle = snapshots[len(snapshots) // 2]
        rows = [_row(middle, k, name, places[k]) for k, name in enumerate(pde.states)]
        return {"snapshots.png": fields_plot("The states, their estimates and the errors", rows, pde.axes)}
    return {
        f"snapshots-{k + 1}.png" if k else "snapshots.png": fields_plot(
            f"The state {short(name)}, its estimate and the error{places[k].key}",
            [_row(snapshot, k, name, places[k]) for snapshot in snapshots],
            pde.axes,
        )
        for k, name in enumerate(pde.states)
    }


def history_plots(pde: PDE, trajectory: Trajectory) -> dict[str, bytes]:
    """For a plant with one axis."""
    plots, times = {}, np.array([snapshot.time for snapshot in trajectory.history])
    for k, name in enumerate(pde.states[:MOST_FIGURES] if trajectory.history else ()):
        errors = np.array([snapshot.error[k] for snapshot in trajectory.history])
        states = np.array([snapshot.state[k] for snapshot in trajectory.history if snapshot.state is not None])
        groups = [[(name, states), ("estimate", states + errors[: len(states)])]] if len(states) else []
        places = Places.of(pde, pde.sensors, k)
        plots[f"history-{k + 1}.png" if k else "history.png"] = history_plot(
            f"The state {short(name)}, its estimate and the error{places.key}",
            pde.axes[0],
            times,
            [*groups, [("error", errors)]],
            places,
        )
    return plots


def _row(snapshot: Snapshot, k: int, name: str, places: Places) -> list[Group]:
    name, when, error = short(name, 8), f"t = {snapshot.time:.4g}", snapshot.error[k]
    state, estimate = (None, None) if snapshot.state is None else (snapshot.state[k], snapshot.state[k] + error)
    return [
        Group(name, [Field(f"{name},  {when}", state, places), Field(f"estimate,  {when}", estimate, places)]),
        Group("error", [Field(f"estimate − {name},  {when}", error, places)]),
    ]
