"""The stages from a spec to a result's files. The commands, the sweep and the Python API all call them."""

import logging
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from pie_cli.algebra.operator import PIOperator
from pie_cli.convert import PIE, convert, why_no_pie
from pie_cli.errors import SpecError, VerificationError, quoted
from pie_cli.model.posedness import check_well_posed
from pie_cli.model.spec import Spec
from pie_cli.model.status import ESTIMATOR, NO_CERTIFICATE
from pie_cli.numerics.trajectory import Trajectory
from pie_cli.proof.shapes import fitted
from pie_cli.spec.reader import is_parameter, with_overrides
from pie_cli.synthesis.result import Result, shown_bound
from pie_cli.workers import Overdue, isolated, publish

if TYPE_CHECKING:
    from pie_cli.logs.estimate import Estimate
    from pie_cli.results.export.model import Export

log = logging.getLogger(__name__)

#: The modules that later stages need. A command can import them while its synthesis runs in another process.
FOR_STORING = ("pie_cli.proof.certificate", "pie_cli.results.store")
FOR_SEARCHES = ("cvxopt.solvers", "threadpoolctl", "pie_cli.synthesis.design", "pie_cli.synthesis.moments.synthesis")
FOR_PLOTS = ("pie_cli.numerics.simulate", "pie_cli.results.plots", "pie_cli.results.report")


def to_pie(spec: Spec) -> PIE | None:
    """The spec's PIE, or None if `why_no_pie` gives a reason. An ill-posed problem is refused in both cases."""
    with spec.blaming():
        check_well_posed(fitted(spec.pde))
        return None if why_no_pie(spec.pde) else convert(spec.pde)


def check_sensors(spec: Spec, kind: str = ESTIMATOR) -> None:
    """Refuse to design an estimator for a plant that has no sensor."""
    if kind == ESTIMATOR and not spec.pde.sensors:
        cause = "this key is missing, and an estimator needs a sensor. `pie gain` bounds a plant that has none"
        raise SpecError(cause, "sensors", spec.file)


def synthesize(spec: Spec, kind: str = ESTIMATOR, imports: Iterable[str] = ()) -> tuple[Result, PIE | None]:
    """Convert, synthesise, invert and check, in a worker process and within the spec's time limit.

    `kind` is `ESTIMATOR` or `L2_GAIN`. This process imports the modules in `imports` while it waits. Returns the result
    and the PIE, which is None if a coefficient jumps or the time ran out with no certificate.
    """
    check_sensors(spec, kind)
    work, limit = partial(designed, spec, kind), spec.synthesis.time_limit
    try:
        result, U = isolated(work, limit, lambda: [import_module(name) for name in imports])
    except Overdue as overdue:
        result, U = out_of_time(spec, kind, overdue)
    return replace(result, spec=spec), convert(spec.pde, U) if U else None


def designed(spec: Spec, kind: str, converts: bool = True) -> tuple[Result, PIOperator | None]:
    """The part of `synthesize` that runs in the worker process.

    Returns the result and the PIE's state map U, which is None if there is no PIE or `converts` is false. Each interim
    result is published, so that it survives the time limit.
    """
    from threadpoolctl import threadpool_limits

    from pie_cli.synthesis.design import design

    start = time.perf_counter()
    pie = to_pie(spec) if converts else None
    seconds = round(time.perf_counter() - start, 4)

    def packed(result: Result) -> tuple[Result, PIOperator | None]:
        return replace(result, timings={"conversion": seconds, **result.timings}), pie.U if pie else None

    # The matrices are small, so more threads only wait for each other; and one gives the same digits each time.
    with threadpool_limits(1):
        return packed(design(spec, kind, lambda result: publish(packed(result))))


def out_of_time(spec: Spec, kind: str, overdue: Overdue) -> tuple[Result, PIOperator | None]:
    """The value that replaces that of `designed` when time runs out: the best certificate so far, or a failure."""
    cause = f"time limit of {spec.synthesis.time_limit:g} s ran out"
    advice = "Raise synthesis.time_limit"
    if not overdue.interim:
        message = f"the {cause}. {advice}"
        return Result(spec, kind, NO_CERTIFICATE, message=message, timed_out=True, warnings=spec.warnings), None
    result, U = overdue.interim[0]
    note = f"The {cause}, so this is the best certificate so far. {advice} for a lower γ."
    return replace(result, timed_out=True).warned(note), U


def other_plant(spec: Spec, settings: Sequence[str]) -> Spec:
    """The spec with other values for some parameters, each given as `NAME=VALUE`."""
    try:
        for setting in settings:
            if not is_parameter(spec.text, setting.partition("=")[0].strip()):
                raise SpecError(f"{quoted(setting)} sets no parameter; any other key goes with --set")
        plant = with_overrides(spec, settings)
        with plant.blaming():
            check_well_posed(fitted(plant.pde))
    except SpecError as error:
        if error.key and not error.key.startswith("--set"):
            raise SpecError(f"with these values, {error.key}: {error.cause}", "--plant") from None
        raise SpecError(error.cause, "--plant") from None
    return plant


def simulate(result: Result, plant: Sequence[str] = ()) -> tuple[Result, Trajectory]:
    """Simulate the estimator. Returns the result, with the seconds taken added to its timings, and the trajectory.

    Each item of `plant` is a `NAME=VALUE` that changes a parameter of the plant, but not of the estimator.
    """
    from pie_cli.numerics import simulate as numerics

    if result.gain is None:
        raise SpecError(f"{result.spec.name} has no estimator to simulate: {result.message or 'it is an L2 gain'}")
    start = time.perf_counter()
    spec = _as_simulated(result, result.spec)
    if plant:
        other = replace(other_plant(result.spec, plant), simulation=spec.simulation)
        trajectory = numerics.simulate(spec, result.gain, result.galerkin_degrees, _as_simulated(result, other))
        trajectory = replace(
            trajectory,
            plant=other,
            settings={**trajectory.settings, "plant": tuple(plant)},
            warnings=(_about_plant(plant, is_same=other.pde == result.spec.pde), *trajectory.warnings),
        )
    else:
        trajectory = numerics.simulate(spec, result.gain, result.galerkin_degrees)
    return replace(result, timings={**result.timings, "simulation": round(time.perf_counter() - start, 4)}), trajectory


def _about_plant(plant: Sequence[str], is_same: bool) -> str:
    if is_same:
        return f"The plant with {', '.join(plant)} is the estimator's own model, so --plant changes nothing."
    return f"The simulated plant has {', '.join(plant)}, which the estimator does not know. γ does not hold for it."


def _as_simulated(result: Result, spec: Spec) -> Spec:
    """A spec with the result's widened points and further cuts. The noise floor is not simulated."""
    from pie_cli.numerics.mesh import with_cuts_of

    cut_axes = result.cut_axes and tuple(map(with_cuts_of, result.cut_axes, result.spec.pde.axes, spec.pde.axes))
    return replace(spec, pde=replace(result, spec=spec, noise_floor={}, cut_axes=cut_axes).plant)


def simulate_beside(other: Result, spec: Spec, trajectory: Trajectory, plant: Sequence[str] = ()) -> Trajectory:
    """Simulate the estimator `other` on its own plant, with the initial state, inputs and noise of `trajectory`.

    `plant` changes the parameters of that plant, as for `simulate`.
    """
    from pie_cli.numerics.simulate import on_grid_of

    theirs = other.spec.pde
    if any(getattr(theirs, part) != getattr(spec.pde, part) for part in ("axes", "states", "disturbances")):
        raise SpecError(f"{other.spec.name} has another domain, other states or other disturbances", "--compare")
    settings = on_grid_of(spec, trajectory).simulation
    return simulate(replace(other, spec=replace(other.spec, simulation=settings)), plant)[1]


def estimate_files(result: Result, made: "Estimate", plots: bool = True) -> dict[str, bytes]:
    """The contents of an estimate's folder, by file name."""
    from pie_cli.results import estimates
    from pie_cli.results.encoding import json_bytes

    summary = estimates.summary(result, made)
    files = {estimates.TABLE: estimates.estimate_csv(made), estimates.SUMMARY: json_bytes(summary)}
    if plots:
        from pie_cli.results.beside import REPORT
        from pie_cli.results.plots.estimate import estimate_plot
        from pie_cli.results.report import report_html

        picture = {estimates.PLOT: estimate_plot(result.spec.name, result.plant, made)}
        files |= {**picture, REPORT: report_html(result, picture, (), summary).encode(errors="replace")}
    return files


def label(result: Result) -> str:
    """The label of an estimator's curves in a plot."""
    return f"γ = {shown_bound(result.gamma or 0, 4)}"


def files_of(
    result: Result,
    pie: PIE | None,
    trajectory: Trajectory | None = None,
    plots: bool = True,
    compare: Mapping[str, Trajectory] | None = None,
) -> dict[str, bytes]:
    """The contents of a result's folder, by file name. `compare` holds other estimators' trajectories, by label."""
    from pie_cli.results.store import SEARCH_TABLE, result_files
    from pie_cli.results.tables import log_csv, rows_csv, simulation_csv

    files = result_files(result, pie, trajectory)
    if result.evaluations:
        files[SEARCH_TABLE] = rows_csv(result.evaluations[0], result.evaluations)
    if trajectory is not None:
        files["simulation.csv"] = simulation_csv(trajectory)
        files |= {"log.csv": log_csv(trajectory)} if trajectory.log else {}
    if plots:
        from pie_cli.results.plots import result_plots, simulation_plots
        from pie_cli.results.report import report_html

        pictures = result_plots(result)
        if trajectory is not None:
            pictures |= simulation_plots(trajectory.plant or result.spec, trajectory, compare, label(result))
        page = report_html(result, pictures, () if trajectory is None else trajectory.warnings)
        files |= {**pictures, "report.html": page.encode(errors="replace")}
    return files


def open_result(path: Path, with_gain: bool = True) -> Result:
    """Read a stored result and verify it. If `with_gain` is false, the gain is computed from P and W, not read."""
    from pie_cli.results.store import read
    from pie_cli.verify import verify

    return verify(read(path, with_gain))


def open_export(path: Path, beside: Result | None = None) -> "Export | None":
    """Read an exported model and verify its bounds. Returns None if it claims no bound.

    `beside` is the result in whose folder the model lies, if any. The model must be for the same plant.
    """
    from pie_cli.results.export.files import read
    from pie_cli.synthesis.widening import crossing_warnings
    from pie_cli.verify import verify_export

    if (claimed := read(path, beside.spec if beside else None)) is None:
        return None
    if beside and claimed.result.plant != beside.plant:
        raise VerificationError(f"{path} was exported from a result for another plant. Export it again")
    if beside is None:  # Otherwise the result has given the same warning.
        for warning in crossing_warnings(claimed.result):
            log.warning("%s: %s", path, warning)
    return verify_export(claimed, path)
