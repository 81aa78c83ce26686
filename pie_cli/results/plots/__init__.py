"""Plots, as PNG bytes by file name. No file name holds any of the user's text."""

from collections.abc import Mapping

from pie_cli.model.spec import Spec
from pie_cli.numerics.trajectory import Trajectory
from pie_cli.results.plots.canvas import house_style
from pie_cli.results.plots.curves import errors_plot, response_plot
from pie_cli.results.plots.kernels import gain_plots
from pie_cli.results.plots.lumped import lumped_plots
from pie_cli.results.plots.search import search_plot
from pie_cli.results.plots.snapshots import history_plots, snapshot_plots
from pie_cli.results.plots.sweep import sweep_plot
from pie_cli.results.store import SEARCH_PLOT
from pie_cli.synthesis.result import Result

__all__ = ["result_plots", "simulation_plots", "sweep_plot"]


@house_style()
def result_plots(result: Result) -> dict[str, bytes]:
    """The gain's kernels, the frequency response and the search for its parameters, as far as the result has them."""
    plots: dict[str, bytes] = {}
    if result.gain is not None:
        plots |= gain_plots(result.plant, result.gain)
    if result.gamma is not None and result.response is not None:
        plots["response.png"] = response_plot(result, result.gamma, *result.response)
    if result.evaluations:
        plots[SEARCH_PLOT] = search_plot(result.evaluations, result.optimized)
    return plots


@house_style()
def simulation_plots(
    spec: Spec, trajectory: Trajectory, compare: Mapping[str, Trajectory] | None = None, label: str = ""
) -> dict[str, bytes]:
    """The errors over time, with those of `compare` laid over them, and the snapshots of `trajectory`."""
    runs = [(label or "this estimator", trajectory), *(compare or {}).items()]
    return {
        "errors.png": errors_plot(runs, [output.name for output in spec.pde.outputs if any(output.space)]),
        **lumped_plots(trajectory),
        **snapshot_plots(spec.pde, trajectory),
        **history_plots(spec.pde, trajectory),
    }
