"""`pie fit`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pie_cli.cli import shell
from pie_cli.cli.shell import log
from pie_cli.errors import SpecError

if TYPE_CHECKING:
    from pie_cli.fitting.outcome import Fit, FittedValue, Misfit


@click.command(short_help="Fit a spec's parameters to measured logs.")
@shell.from_spec
@click.argument("logs", metavar="LOG...", type=shell.PATH, nargs=-1, required=True)
@click.option(
    "--over", multiple=True, required=True, metavar="NAME[=LOW:HIGH]", help="A parameter to fit, and its bounds."
)
@click.option("--also", multiple=True, metavar="A.csv,B.csv", help="The logs of another experiment to fit.")
@click.option(
    "--check", multiple=True, metavar="A.csv,B.csv", help="The logs of an experiment to score, but not to fit."
)
@click.option("--evaluations", type=int, metavar="N", help="The most trial points of a search. [default: 100]")
def fit(
    spec: Path,
    out: Path | None,
    overrides: tuple[str, ...],
    as_json: bool,
    no_plots: bool,
    logs: tuple[Path, ...],
    over: tuple[str, ...],
    also: tuple[str, ...],
    check: tuple[str, ...],
    evaluations: int | None,
) -> None:
    """Fit parameters of SPEC to the logs of one experiment, and write fitted.yaml to outputs/<spec name>-fit.

    It says how well each parameter is known, and what the logs cannot tell. A fit is computed, not proved. The logs
    are read as by `pie estimate`, and no synthesis is needed.

    \b
    Example:  pie fit battery.yaml temperatures.csv electrical.csv --over k --over h=10:100 --over cp
    """
    from pie_cli.fitting.fit import fit as run_fit
    from pie_cli.results import fits
    from pie_cli.results.naming import default_folder
    from pie_cli.spec import parse_spec
    from pie_cli.spec.text import read_text
    from pie_cli.studies.fit import request_for

    text = read_text(spec)
    loaded = parse_spec(text, spec.stem, overrides, str(spec))
    others, checks = ([_paths(option) for option in options] for options in (also, check))
    every_log = [path for paths in (logs, *others, *checks) for path in paths]
    if Path("-") in every_log:
        raise SpecError("a fit needs whole logs, so it cannot read a stream", "-")
    request = request_for(loaded, logs, over, others, checks, evaluations)
    folder = out or default_folder(loaded.name, overrides, "-fit")
    fits.FILES.check_folder(folder, [spec, *every_log])

    made = run_fit(replace(request, text=text, overrides=overrides))
    files = fits.fit_files(made, not no_plots)
    fits.FILES.save(folder, files)
    for warning in made.warnings:
        log.warning("%s", warning)
    click.echo(files[fits.SUMMARY].decode().rstrip() if as_json else _summary_text(made, folder))


def _paths(option: str) -> list[Path]:
    """The logs of one experiment. Commas part them, unless the whole text names a file."""
    if os.path.isfile(option):
        return [Path(option)]
    return [Path(part.strip()) for part in option.split(",") if part.strip()]


def _summary_text(made: "Fit", folder: Path) -> str:
    from pie_cli.results.fits import notes

    rows = [("status", "computed" if made.converged else "computed, but not converged")]
    rows += [("parameter", f"{name}: {_value(own)}") for name, own in made.parameters.items()]
    rows += [("product", f"{name}: {_value(own)}") for name, own in made.combinations.items()]
    for name, output in made.outputs.items():
        if not output.determined:
            rows.append(("output", f"{name}: not determined, since it depends on {', '.join(output.depends_on)}"))
    rows += [("misfit", line) for line in _misfit(made.misfit)]
    rows += [("check", f"{line}, in {each.logs[0]}") for each in made.checks for line in _misfit(each.misfit)]
    return shell.aligned([*rows, *shell.note_rows(notes(made)), ("files", f"{folder}/")])


def _value(own: "FittedValue") -> str:
    known = f"95% from {own.low:.5g} to {own.high:.5g}" if own.determined else "not determined"
    return f"{own.value:.5g}, {known}; it was {own.start:.5g}"


def _misfit(misfit: "Misfit") -> list[str]:
    return [f"{name}: {rms['after']:.3g} RMS; it was {rms['before']:.3g}" for name, rms in misfit.items()]
