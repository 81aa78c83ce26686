"""`pie export`."""

from pathlib import Path

import click

from pie_cli.cli import shell
from pie_cli.cli.shell import log
from pie_cli.errors import SpecError


@click.command(short_help="Write the estimator for python-control or MATLAB.")
@shell.folder
@click.option("--format", "file_format", type=click.Choice(["npz", "mat"]), help="The file's format. [default: npz]")
@click.option("--order", type=click.IntRange(min=1), metavar="N", help="Reduce the estimator to at most N states.")
@click.option(
    "--dt", type=click.FloatRange(1e-100, 1e100), metavar="STEP", help="Discretise it with this sampling time."
)
@click.option("-o", "--out", type=shell.PATH, metavar="PATH", help="A folder, or a .npz or .mat file. [default: DIR]")
@shell.as_json
@shell.verbosity
def export(
    folder: Path, file_format: str | None, order: int | None, dt: float | None, out: Path | None, as_json: bool
) -> None:
    """Write the estimator in DIR as a finite state-space system, from sensor values to the estimates.

    The certificate is for the PDE estimator, so the exported model's own achieved bound is reported.

    \b
    Example:  pie export outputs/heat --format mat --order 12 --dt 0.001
    """
    from pie_cli import pipeline
    from pie_cli.results.encoding import json_bytes
    from pie_cli.results.export import estimator_arrays, export_bytes, write_export
    from pie_cli.results.folder import check_writable

    named = out.suffix[1:] if out is not None and out.suffix in (".npz", ".mat") and not out.is_dir() else None
    if named and file_format not in (None, named):
        raise SpecError(f"the file's ending, .{named}, is not that of --format {file_format}", "--out")
    if dt is not None and not dt > 0:
        raise SpecError("must be a positive number", "--dt")
    file_format = file_format or named or "npz"
    path = out if named and out else (out or folder) / f"estimator.{file_format}"
    check_writable(path.parent)
    result = pipeline.open_result(folder)
    arrays = estimator_arrays(result, order, dt)
    write_export(path, export_bytes(arrays, file_format), folder)
    achieved, shape = arrays["gamma_achieved"], arrays["B"].shape
    if achieved > 1.001 * (result.gamma or 0):
        log.warning("The exported model's γ, %.6g, is above the PDE estimator's bound of %.6g.", achieved, result.gamma)
    report = {
        "file": str(path),
        "order": shape[0],
        "inputs": shape[1],
        "dt": dt,
        "gamma_achieved": achieved,
        "gamma": result.gamma,
    }
    lines = [
        f"order        {shape[0]}, with {shape[1]} inputs, in {f'steps of {dt:g}' if dt else 'continuous time'}",
        f"achieved γ   {achieved:<12.6g} of this model, against a Galerkin model of the plant; not a certificate",
        f"file         {path}",
    ]
    click.echo(json_bytes(report).decode().rstrip() if as_json else "\n".join(lines))
