"""The end of every command that makes a result: simulate, write the folder, and tell the user."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import click

from pie_cli import pipeline
from pie_cli.cli.shell import aligned
from pie_cli.convert import PIE
from pie_cli.errors import NoCertificate, TimeLimit
from pie_cli.logs.estimate import sizes
from pie_cli.model.spec import Spec
from pie_cli.model.status import CERTIFIED, ESTIMATOR
from pie_cli.numerics.trajectory import Trajectory
from pie_cli.results.folder import check_writable
from pie_cli.synthesis.instability import fed_edges, is_unstable
from pie_cli.synthesis.result import Result, shown_bound

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Delivery:
    """Where and how a command delivers its result. `compare` holds the folders of estimators to overlay."""

    folder: Path
    as_json: bool
    plots: bool
    simulates: bool = False
    compare: Sequence[Path] = ()
    #: Whether the result is only a step towards another, to which stdout belongs.
    is_aside: bool = False
    #: The `NAME=VALUE` of each parameter in which the simulated plant differs from the estimator's model.
    plant: Sequence[str] = ()

    def synthesize(self, spec: Spec, kind: str = ESTIMATOR) -> Result:
        """Synthesise for the spec, and deliver the result."""
        others = self._prepare(spec)
        log.info("%s for %s", "Synthesising an estimator" if kind == ESTIMATOR else "Bounding the L2 gain", spec.name)
        result, pie = pipeline.synthesize(spec, kind, pipeline.FOR_STORING + pipeline.FOR_PLOTS * self.plots)
        self.finish(result, pie, others)
        return result

    def reuse(self, result: Result) -> None:
        """Deliver a stored result. The folder keeps the record of its synthesis, but only rechecked figures show."""
        from pie_cli.verify import without_record

        self.finish(without_record(result), pipeline.to_pie(result.spec), self._prepare(result.spec), result)

    def _prepare(self, spec: Spec) -> dict[Path, Result]:
        """Refuse what can be refused before any time is spent, and open the results to compare with."""
        check_writable(self.folder)
        if self.plant:
            pipeline.other_plant(spec, self.plant)
        if self.simulates and (spec.simulation.degree is not None or spec.simulation.dt is not None):
            from pie_cli.numerics.simulate import check_simulation

            check_simulation(spec)
        return {path: pipeline.open_result(path) for path in self.compare}

    def finish(
        self, result: Result, pie: PIE | None, others: dict[Path, Result] | None = None, record: Result | None = None
    ) -> None:
        """Simulate if asked to, write the folder, and print the summary. A result with no certificate then raises.

        `others` holds the estimators to compare with. `record` is the stored result that is being reused, if any, whose
        record of the synthesis stays in result.json.
        """
        from pie_cli.results import store
        from pie_cli.results.tables import frames_file

        trajectory, curves = None, dict[str, Trajectory]()
        if self.simulates and result.gain is not None:
            result, trajectory = pipeline.simulate(result, self.plant)
            for path, other in (others or {}).items():
                label = pipeline.label(other)
                if label in (*curves, pipeline.label(result)):
                    label += f" ({path.resolve().name})"
                curves[label] = pipeline.simulate_beside(other, result.spec, trajectory, self.plant)
        files = pipeline.files_of(result, pie, trajectory, self.plots, curves) | frames_file(trajectory)
        kept = replace(record, timings={**record.timings, **result.timings}) if record else result
        written = store.save(self.folder, files | {store.RESULT: store.summary_json(kept, trajectory)})
        told_on_opening = []
        if record is not None:
            from pie_cli.verify import opening_warnings

            told_on_opening = opening_warnings(result)
        for warning in (*result.warnings, *(trajectory.warnings if trajectory else ())):
            if warning not in told_on_opening:
                log.warning("%s", warning)
        where = f"{self.folder}/" if written.name == store.RESULT else f"{written}; the rest is an earlier run's result"
        if self.is_aside:
            log.info("%s", summary_text(result, where))
        else:
            text = summary_text(result, where, _plant_rows(self.plant, trajectory))
            click.echo(files[store.RESULT].decode().rstrip() if self.as_json else text)
        if result.certificate is None:
            raise TimeLimit(result.message) if result.timed_out else NoCertificate(f"no certificate: {result.message}")


def _plant_rows(plant: Sequence[str], trajectory: Trajectory | None) -> list[tuple[str, str]]:
    """The rows of a summary that say what a plant with other parameters does to the estimates."""
    if not plant or trajectory is None:
        return []
    rows = [("plant", f"{', '.join(plant)}; the errors against it are simulated, and no γ bounds them")]
    for name, errors in trajectory.output_errors.items():
        size = sizes(errors)
        rows.append(("error", f"{name}: {size['rms']:.4g} RMS, {size['max']:.4g} at most, {errors[-1]:.4g} at the end"))
    return rows


def echo_stored(
    result: Result, folder: Path, as_json: bool, done: str, more: Mapping[str, object] | None = None
) -> None:
    """Print the figures of a verified result that were checked or computed again.

    `done` says what the command did, such as "verified". `more` holds further keys for the JSON.
    """
    from pie_cli.results.encoding import json_bytes
    from pie_cli.results.store import summary
    from pie_cli.verify import without_record

    shown = without_record(result)
    if as_json:
        return click.echo(json_bytes({**summary(shown), **(more or {})}).decode().rstrip())
    click.echo(summary_text(shown, f"{folder}/, {done}"))


def summary_text(result: Result, where: str, more: Sequence[tuple[str, str]] = ()) -> str:
    """The summary of a result that a command prints. `where` is the text of its row `files`, after any `more` rows."""
    bound = "certified γ" if result.status == CERTIFIED else "bound γ"
    is_estimator = result.kind == ESTIMATOR
    holds = (
        "proved for the PDE itself" if result.status == CERTIFIED else "holds up to the solver's residual; not a proof"
    )
    figures = [
        (bound, result.gamma, holds),
        ("achieved γ", result.gamma_achieved, f"of this {'gain' if is_estimator else 'plant'}, on a Galerkin model"),
        (
            "best γ",
            result.gamma_best if is_estimator else None,
            "of any estimator on that model; an estimate, not a bound",
        ),
        ("gain norm", result.gain_norm, "with the lumped states in their own units" if result.spec.pde.lumped else ""),
        ("decay rate", result.decay_rate, f"of the {'error' if is_estimator else 'plant'}, on that model"),
        ("residual", result.details.get("kernel_residual"), "of the kernels' equalities, relative"),
    ]
    rows = [("status", result.status + (f" (method: {result.method})" if result.gamma else ""))]
    rows += [
        (name, f"{_digits(value, name == bound):<12} {note}")
        for name, value, note in figures
        if isinstance(value, float)
    ]
    if is_unstable(result):
        rows.append(
            ("growth rate", f"{result.growth_rate:<12.6g} of the plant, which is unstable, on a Galerkin model")
        )
        rows += [("", f"The edge at {edge} feeds {state}.") for state, edge in fed_edges(result)]
    rows += assumed(result)
    if result.optimized:
        rows.append(("optimized", ", ".join(f"{name} = {value!r}" for name, value in result.optimized.items())))
        if result.status == CERTIFIED:
            rows.append(("", "γ is proved at this point. That it is the optimum is not proved."))
    return aligned([*rows, *more, ("files", where)])


def assumed(result: Result) -> list[tuple[str, str]]:
    """The rows that say how the problem behind each γ differs from the spec."""
    from pie_cli.synthesis.widening import size_of_means

    rows = []
    if floors := ", ".join(f"{name}: {floor:.3g}" for name, floor in result.noise_floor.items() if floor):
        rows.append(("noise floor", floors))
    if widened := ", ".join(result.widened):
        rows.append(("widened", f"{widened}: a mean over {size_of_means(result)} stands for each point"))
    return rows


def _digits(value: float, is_bound: bool) -> str:
    return shown_bound(value) if is_bound else f"{value:.6g}"
