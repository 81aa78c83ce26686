"""The Python API. What `__all__` lists stays compatible; every other module is private."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from pie_cli import pipeline
from pie_cli.algebra.operator import PIOperator, identity, multiplier
from pie_cli.algebra.polynomial import ETA, THETA, X, Y
from pie_cli.algebra.spaces import L2_X, L2_XY, L2_Y, REAL, UNIT_SQUARE, Rectangle
from pie_cli.convert import PIE
from pie_cli.errors import NoCertificate, PieError, SpecError, TimeLimit, VerificationError
from pie_cli.fitting.outcome import Fit
from pie_cli.logs.estimate import Estimate
from pie_cli.model.spec import Spec
from pie_cli.model.status import ESTIMATOR, L2_GAIN
from pie_cli.numerics.trajectory import Trajectory
from pie_cli.results import store
from pie_cli.results.export.model import Export
from pie_cli.results.tables import frames_file
from pie_cli.spec import load_spec, parse_spec, with_overrides
from pie_cli.synthesis.result import Result

__all__ = [
    "ETA",
    "L2_X",
    "L2_XY",
    "L2_Y",
    "PIE",
    "REAL",
    "THETA",
    "UNIT_SQUARE",
    "Estimate",
    "Export",
    "Fit",
    "NoCertificate",
    "PIOperator",
    "PieError",
    "Rectangle",
    "Result",
    "Spec",
    "SpecError",
    "TimeLimit",
    "Trajectory",
    "VerificationError",
    "X",
    "Y",
    "convert",
    "estimate",
    "export",
    "fit",
    "identity",
    "l2_gain",
    "load_spec",
    "multiplier",
    "open_result",
    "optimize",
    "parse_spec",
    "save_result",
    "simulate",
    "synthesize",
]


def convert(spec: Spec) -> PIE | None:
    """The partial integral equation (PIE) of a spec, in exact rationals, or None if a coefficient jumps."""
    return pipeline.to_pie(spec)


def synthesize(spec: Spec) -> Result:
    """Design an estimator, and bound the L2 gain γ from the disturbances to its error.

    Raises `NoCertificate` if no bound is found, or `TimeLimit` if the time runs out before one is.
    """
    return _found(pipeline.synthesize(spec, ESTIMATOR)[0])


def l2_gain(spec: Spec) -> Result:
    """Bound the plant's own L2 gain, from its disturbances to its outputs.

    Raises `NoCertificate` if no bound is found, or `TimeLimit` if the time runs out before one is.
    """
    return _found(pipeline.synthesize(spec, L2_GAIN)[0])


def simulate(result: Result, overrides: Sequence[str] = (), *, plant: Sequence[str] = ()) -> Trajectory:
    """Simulate the plant and its estimator, and return the error over time.

    Each override sets a key under `simulation`, as in `simulation.t_end=10`. Each item of `plant`, such as `k=0.3`,
    gives the plant another parameter than the estimator assumes.
    """
    return pipeline.simulate(_overridden(result, overrides), plant)[1]


def estimate(
    result: Result, *logs: object, overrides: Sequence[str] = (), field_at: Sequence[float] = (), causal: bool = False
) -> Estimate:
    """Run the estimator on logs: paths, data frames, mappings from names to arrays, or matrices.

    Each override sets a key under `data`, as in `data.start=20`. The estimate's `field` is for the times `field_at`.
    A `causal` estimate never looks ahead, and so has the numbers of a stream.
    """
    from pie_cli.logs.recording import record
    from pie_cli.logs.replay import replay

    result = _overridden(result, overrides)
    pipeline.check_sensors(result.spec)
    return replay(result, record(result.spec, logs), field_at, causal)


def fit(
    spec: Spec,
    *logs: object,
    over: Sequence[str] | Mapping[str, Sequence[float] | None],
    also: Sequence[object] = (),
    check: Sequence[object] = (),
    evaluations: int | None = None,
) -> Fit:
    """Fit parameters to the logs of one experiment, as `pie fit` does. The fit is computed, not proved.

    `over` is `["k", "h=10:100"]`, or `{"k": None, "h": (10, 100)}`. Each item of `also` is another experiment, as a log
    or a list of logs. Those of `check` are scored, but not fitted. The result's `spec` holds the fitted values.
    """
    from pie_cli.fitting.fit import fit as run_fit
    from pie_cli.studies.fit import request_for

    return run_fit(request_for(spec, logs, over, also, check, evaluations))


def export(
    result: Result,
    path: str | Path | None = None,
    *,
    order: int | str | None = None,
    dt: float | None = None,
    format: str | None = None,
    single: bool = False,
) -> Export:
    """The finite-dimensional estimator that `pie export` makes. It is also written to `path`, if that is given.

    `order`, `dt` and `format` are the command's options of those names. `single` is its `--float`.
    """
    from pie_cli.studies.export import Request

    request = Request(None if path is None else Path(path), format, order, dt, single)
    request.check()
    return request.fulfilled(result)


def optimize(
    spec: Spec,
    bounds: Mapping[str, Sequence[float]],
    *,
    seed: int = 0,
    jobs: int | None = None,
    evaluations: int | None = None,
) -> Result:
    """Search for the parameters with the least γ, and return the result for the best that were found.

    `bounds` gives each parameter's range, as in `{"px": (0.02, 0.28)}`. `jobs` is the number of processes, and
    `evaluations` the most points to try. The result's `optimized` holds the chosen values.

    Raises `NoCertificate` if no bound is found, or `TimeLimit` if the time runs out before one is.
    """
    from pie_cli.studies.grid import intervals_of
    from pie_cli.studies.optimize import optimized

    return _found(optimized(spec, intervals_of(bounds, spec.text), seed, jobs, evaluations)[0])


def save_result(
    result: Result, folder: str | Path, trajectory: Trajectory | None = None, *, plots: bool = True
) -> None:
    """Write the files that `pie synth` writes and, with a trajectory, those of `pie run`."""
    files = pipeline.files_of(result, convert(result.spec), trajectory, plots)
    store.save(Path(folder), files | frames_file(trajectory))


def open_result(folder: str | Path) -> Result:
    """A stored result, rechecked as by `pie verify`. Raises `VerificationError` if it does not hold."""
    return pipeline.open_result(Path(folder))


def _overridden(result: Result, overrides: Sequence[str]) -> Result:
    """The result with the overrides applied to its spec. Overrides that change the plant are refused."""
    spec = with_overrides(result.spec, overrides)
    if spec.pde != result.spec.pde:
        raise SpecError("these overrides change the model, so the gain is not theirs; synthesise again")
    return replace(result, spec=spec)


def _found(result: Result) -> Result:
    """The result, if it has a certificate. Otherwise the reason is raised as an error."""
    if result.certificate is None:
        raise (TimeLimit if result.timed_out else NoCertificate)(result.message)
    return result
