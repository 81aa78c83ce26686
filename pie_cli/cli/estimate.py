"""`pie estimate`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pie_cli.cli import shell
from pie_cli.cli.shell import log
from pie_cli.errors import SpecError, quoted

if TYPE_CHECKING:
    from pie_cli.logs.estimate import Estimate
    from pie_cli.synthesis.result import Result


@click.command(short_help="Run an estimator on measured logs.")
@click.argument("source", metavar="(SPEC or DIR)", type=shell.PATH)
@click.argument("logs", metavar="LOG...", type=shell.PATH, nargs=-1, required=True)
@click.option(
    "-o",
    "--out",
    type=shell.PATH,
    metavar="DIR",
    help="The folder to write to. [default: outputs/<result's name>-<first log's name>]",
)
@click.option(
    "--field-at",
    multiple=True,
    metavar="T1,T2,...",
    help="Write the estimated field at these times to field.npz.",
)
@click.option("--causal", is_flag=True, help="Never look ahead: give the numbers of a stream, or of firmware.")
@shell.overrides
@shell.as_json
@shell.no_plots
@shell.verbosity
def estimate(
    source: Path,
    logs: tuple[Path, ...],
    out: Path | None,
    field_at: tuple[str, ...],
    causal: bool,
    overrides: tuple[str, ...],
    as_json: bool,
    no_plots: bool,
) -> None:
    """Run the estimator for SPEC, or in DIR, on logs in CSV, .xlsx or .npz. If none is stored, synthesise it first.

    Each log may have its own clock. The spec's `data` key says which columns hold which signals. A camera's frames
    come in an .npz. With - as the log, read rows from stdin, and write a row of the estimate to stdout for each.

    \b
    Example:  pie estimate battery.yaml temperatures.csv electrical.csv
    """
    from pie_cli import pipeline
    from pie_cli.cli.delivery import Delivery
    from pie_cli.cli.gains import find_gain, of_model
    from pie_cli.logs.field import field_times
    from pie_cli.logs.recording import record
    from pie_cli.logs.replay import replay
    from pie_cli.results import estimates
    from pie_cli.results.naming import default_folder
    from pie_cli.spec import with_overrides

    is_stream = Path("-") in logs
    if is_stream and (len(logs) > 1 or out or as_json):
        raise SpecError("a stream is the only log, and its estimate goes to stdout: it takes no -o and no --json", "-")
    if is_stream and field_at:
        raise SpecError("a stream writes no files, so it has no field.npz", "--field-at")
    times = [_time(text) for each in field_at for text in each.split(",")]
    # The gain is stored without the overrides that belong to these logs alone.
    model, home, result = find_gain(source, of_model(overrides), out)
    others = [override for override in overrides if override not in of_model(overrides)]
    spec = with_overrides(model, others)
    pipeline.check_sensors(spec)
    name = source.resolve().name if source.is_dir() else spec.name
    folder = out or default_folder(f"{name}-{logs[0].stem}", overrides)
    if not is_stream:
        estimates.FILES.check_folder(folder, logs)
        recording = record(spec, logs)  # A bad log is refused before time is spent on a synthesis.
        field_times(spec.pde, recording.t, times, "--field-at")
    result = result or Delivery(home, False, not (no_plots or is_stream), is_aside=True).synthesize(model)
    result = replace(result, spec=spec)
    if is_stream:
        return _stream(result)
    made = replay(result, recording, times, causal)
    if not out:
        made = replace(made, warnings=(*made.warnings, *estimates.replacement_warnings(folder, result, made)))
    files = pipeline.estimate_files(result, made, not no_plots) | estimates.field_file(made)
    estimates.FILES.save(folder, files)
    for warning in made.warnings:
        if warning not in result.warnings:  # Those were told when the result was made or opened.
            log.warning("%s", warning)
    click.echo(files[estimates.SUMMARY].decode().rstrip() if as_json else _summary_text(result, made, folder))


def _time(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        cause = f"{quoted(text)} is no number. Give times as in the column `t` of estimate.csv, such as 10,20.5"
        raise SpecError(cause, "--field-at") from None


def _stream(result: "Result") -> None:
    from pie_cli.logs.stream import stream
    from pie_cli.results.tables import csv_header, estimate_rows

    # `read1` gives what has arrived, and waits only if that is nothing.
    names, blocks = stream(result, iter(lambda: sys.stdin.buffer.read1(2**16), b""))  # type: ignore[union-attr]
    click.echo(csv_header(names), nl=False)
    for block in blocks:
        click.echo(estimate_rows(block), nl=False)


def _summary_text(result: "Result", made: "Estimate", folder: Path) -> str:
    from pie_cli.logs.estimate import sizes
    from pie_cli.results.estimates import notes
    from pie_cli.synthesis.result import shown_bound

    def size(name: str, figures: dict[str, float]) -> str:
        if figures["max"] >= 0:
            return f"{name}: {figures['rms']:.4g} RMS, {figures['max']:.4g} at most"
        return f"{name}: none"

    def miss(name: str, rms: float | None) -> str:
        return f"{name}: none" if rms is None else f"{name}: {rms:.4g} RMS, by the model alone"

    span = f"{len(made.t):,}, from t = {made.t[0]:.12g} to {made.t[-1]:.12g}"
    if made.origin:
        span += f", counted from {made.origin}"
    if made.causal:
        span += ", with no look ahead"
    rows = [
        ("rows", span),
        *(("error", size(name, figures)) for name, figures in made.errors.items()),
        *(("residual", size(name, sizes(values))) for name, values in made.residuals.items()),
        *(("model misses", miss(name, rms)) for name, rms in made.model_misses.items()),
    ]
    if result.gamma is not None:
        rows.append(("γ", f"{shown_bound(result.gamma)}, for the model"))
    return shell.aligned([*rows, *shell.note_rows(notes(made)), ("files", f"{folder}/")])
