"""Snapshots of the state, its estimate and the error."""

from pie_cli.model.pde import PDE
from pie_cli.numerics.trajectory import Snapshot, Trajectory
from pie_cli.results.plots.canvas import short
from pie_cli.results.plots.fields import Field, Group, fields_plot

#: Up to this many states get a figure each. More share one figure, at a single time.
MOST_FIGURES = 3


def snapshot_plots(pde: PDE, trajectory: Trajectory) -> dict[str, bytes]:
    snapshots = trajectory.snapshots
    if len(pde.states) > MOST_FIGURES:
        middle = snapshots[len(snapshots) // 2]
        rows = [_row(middle, k, name) for k, name in enumerate(pde.states)]
        return {"snapshots.png": fields_plot("The states, their estimates and the errors", rows, pde.domain)}
    return {
        f"snapshots-{k + 1}.png" if k else "snapshots.png": fields_plot(
            f"The state {short(name)}, its estimate and the error",
            [_row(snapshot, k, name) for snapshot in snapshots],
            pde.domain,
        )
        for k, name in enumerate(pde.states)
    }


def _row(snapshot: Snapshot, k: int, name: str) -> list[Group]:
    name, when, error = short(name, 8), f"t = {snapshot.time:.4g}", snapshot.error[k]
    state, estimate = (None, None) if snapshot.state is None else (snapshot.state[k], snapshot.state[k] + error)
    return [
        Group(name, [Field(f"{name},  {when}", state), Field(f"estimate,  {when}", estimate)]),
        Group("error", [Field(f"estimate − {name},  {when}", error)]),
    ]
