"""The lumped states and their estimates over time."""

from pie_cli.numerics.trajectory import Trajectory
from pie_cli.results.plots.canvas import TRUE_COLOUR, legend_beside, new_figure, place, png, short
from pie_cli.results.plots.curves import MOST_OUTPUTS, thinned


def lumped_plots(trajectory: Trajectory) -> dict[str, bytes]:
    if not (names := list(trajectory.lumped)[:MOST_OUTPUTS]):
        return {}
    some = f" (the first {len(names)} of {len(trajectory.lumped)})" * (len(names) < len(trajectory.lumped))
    figure = new_figure(9.3, 0.85 + 1.95 * len(names), f"The lumped states and their estimates{some}")
    for k, name in enumerate(names):
        axes, true = place(figure, 0.95, 0.5 + 1.95 * k, 6.3, 1.75), trajectory.lumped[name]
        (estimated,) = axes.plot(*thinned(trajectory.t, true + trajectory.lumped_errors[name]), linewidth=1.1)
        (own,) = axes.plot(*thinned(trajectory.t, true), color=TRUE_COLOUR, linewidth=1)
        legend_beside(axes, [(own, "plant"), (estimated, "estimate")])
        axes.set(xlim=(0, trajectory.t[-1]), ylabel=short(name), xlabel="time t" * (name == names[-1]))
        axes.tick_params(labelbottom=name == names[-1])
        axes.yaxis.set_label_coords(-0.105, 0.5)
        axes.grid()
    return {"lumped.png": png(figure)}
