"""The lumped states and their estimates over time."""

from pie_cli.numerics.trajectory import Trajectory
from pie_cli.results.plots.canvas import TRUE_COLOUR, legend_beside, png, short, stacked_panels
from pie_cli.results.plots.curves import MOST_OUTPUTS, thinned


def lumped_plots(trajectory: Trajectory) -> dict[str, bytes]:
    if not (names := list(trajectory.lumped)[:MOST_OUTPUTS]):
        return {}
    title = "The lumped states and their estimates"
    if len(names) < len(trajectory.lumped):
        title += f" (the first {len(names)} of {len(trajectory.lumped)})"
    figure, panels = stacked_panels(len(names), title)
    for axes, name in zip(panels, names, strict=True):
        true = trajectory.lumped[name]
        (estimated,) = axes.plot(*thinned(trajectory.t, true + trajectory.lumped_errors[name]), linewidth=1.1)
        (own,) = axes.plot(*thinned(trajectory.t, true), color=TRUE_COLOUR, linewidth=1)
        legend_beside(axes, [(own, "plant"), (estimated, "estimate")])
        axes.set(xlim=(0, trajectory.t[-1]), ylabel=short(name), xlabel="time t" if name == names[-1] else "")
        axes.tick_params(labelbottom=name == names[-1])
        axes.yaxis.set_label_coords(-0.105, 0.5)
        axes.grid()
    return {"lumped.png": png(figure)}
