"""The commands that start from a stored result."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pie_cli.cli import shell
from pie_cli.cli.shell import log
from pie_cli.errors import SpecError, VerificationError

if TYPE_CHECKING:
    from pie_cli.model.spec import Spec
    from pie_cli.synthesis.result import Result

_folder = click.argument("folder", metavar="DIR", type=shell.PATH)


@click.command(short_help="Recheck a stored result, with no solver.")
@_folder
@shell.as_json
@shell.verbosity
def verify(folder: Path, as_json: bool) -> None:
    """Rebuild the inequality from the files in DIR, recheck it for the reported bound, and confirm L = P^-1 W.

    Exits with 3, and says what disagrees, if the result does not hold.
    """
    from pie_cli import pipeline
    from pie_cli.cli.delivery import echo_stored

    echo_stored(pipeline.open_result(folder), folder, as_json, "verified")


@click.command(short_help="Compute the gain from the stored operators.")
@_folder
@shell.out
@shell.as_json
@shell.no_plots
@shell.verbosity
def invert(folder: Path, out: Path | None, as_json: bool, no_plots: bool) -> None:
    """Compute L = P^-1 W from the certificate in DIR, recheck it, and write gain.npz and its plots."""
    from pie_cli import pipeline
    from pie_cli.cli.delivery import Delivery, echo_stored
    from pie_cli.results.folder import opened
    from pie_cli.results.store import GAIN

    result = pipeline.open_result(folder, with_gain=False)
    if result.gain is None:
        raise SpecError("this result is an L2 gain, so it has no estimator's gain", file=str(folder))
    if out is not None and out.resolve() != folder.resolve():
        return Delivery(out, as_json, not no_plots).reuse(result)
    files = pipeline.files_of(result, None, plots=not no_plots)
    with opened(folder) as target:  # The rest, a simulation included, still belongs to this gain.
        target.update(
            {name: content for name, content in files.items() if name == GAIN or not (folder / name).exists()}
        )
    echo_stored(result, folder, as_json, "inverted")


@click.command(short_help="Simulate the stored gain, and plot the errors.")
@click.argument("source", metavar="[SPEC or DIR]", type=shell.PATH, required=False)
@shell.out
@shell.overrides
@shell.compare
@shell.as_json
@shell.no_plots
@shell.verbosity
def simulate(
    source: Path | None,
    out: Path | None,
    overrides: tuple[str, ...],
    compare: tuple[Path, ...],
    as_json: bool,
    no_plots: bool,
) -> None:
    """Simulate the estimator that is stored for SPEC, or in DIR. If there is none for this model, synthesise it first.

    With no argument, take the newest result under outputs/.

    \b
    Example:  pie simulate outputs/heat --set simulation.t_end=10 --compare outputs/other
    """
    from pie_cli.cli.delivery import Delivery
    from pie_cli.model.spec import differences
    from pie_cli.results.naming import default_folder
    from pie_cli.spec import load_spec, parse_spec

    source = source or _newest()
    of_model = [override for override in overrides if not override.strip().startswith("simulation")]
    if source.is_dir():
        stored = _spec_in(source)
        spec = parse_spec(stored.text, stored.name, overrides, stored.file)
        folder = out or (default_folder(spec.name, overrides) if differences(spec, stored) else source)
        places = [source, folder]
    else:
        spec = load_spec(source, overrides)
        folder = out or default_folder(spec.name, overrides)
        places = [folder, default_folder(spec.name, of_model)]
    delivery = Delivery(folder, as_json, not no_plots, simulates=True, compare=compare)
    result = _stored_for(spec, places, strict=source)
    if result is None:
        log.info("No gain is stored for this model")
        return delivery.synthesize(spec)
    delivery.reuse(result)


def _spec_in(folder: Path) -> "Spec":
    from pie_cli.results import store
    from pie_cli.spec import load_spec
    from pie_cli.synthesis.result import L2_GAIN

    if (folder / store.SPEC).exists() and not (folder / store.RESULT).exists():  # As `pie convert` leaves it
        return replace(load_spec(folder / store.SPEC), name=folder.resolve().name)
    result = store.read(folder).result
    if result.kind == L2_GAIN:
        raise SpecError("this result is an L2 gain, so it has no estimator to simulate", file=str(folder))
    return result.spec


def _newest() -> Path:
    from pie_cli.results.naming import OUTPUTS

    results = [path.with_name("result.json") for path in OUTPUTS.glob("[!.]*/gain.npz")]
    if not (results := [path for path in results if path.exists()]):
        raise SpecError(f"there is no estimator under {OUTPUTS}/; name a spec or a result's folder")
    folder = max(results, key=lambda path: path.stat().st_mtime_ns).parent
    log.info("Taking the newest result, %s", folder)
    return folder


def _stored_for(spec: "Spec", places: Sequence[Path], strict: Path) -> "Result | None":
    """The first estimator that was made for this model and still verifies. Damage in `strict` is an error."""
    from pie_cli.model.spec import differences
    from pie_cli.results import store
    from pie_cli.verify import verify

    for path in places:
        with suppress(SpecError, *(() if path == strict else (VerificationError,))):
            stored = store.read(path)
            if stored.made_for and stored.result.gain and not differences(spec, stored.made_for[0]):
                result = verify(replace(stored, result=replace(stored.result, spec=spec)))
                log.info("Using the gain in %s", path)
                return result
    return None


@click.command(short_help="Write the estimator for python-control or MATLAB.")
@_folder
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
