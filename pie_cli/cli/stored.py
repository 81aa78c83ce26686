"""`pie verify` and `pie invert`."""

from pathlib import Path

import click

from pie_cli.cli import shell
from pie_cli.errors import SpecError, VerificationError


@click.command(short_help="Recheck a stored result, with no solver.")
@shell.folder
@shell.as_json
@shell.verbosity
def verify(folder: Path, as_json: bool) -> None:
    """Rebuild the inequality from the files in DIR, recheck it for the reported bound, and confirm L = P^-1 W.

    So it does for each model that was exported there with a bound. DIR may also be such a file, or hold only that.
    Every figure that is shown is computed again. Exits with 3, and says what disagrees, if anything does not hold.
    """
    from pie_cli import pipeline
    from pie_cli.cli import export
    from pie_cli.cli.delivery import echo_stored
    from pie_cli.results.encoding import json_bytes
    from pie_cli.results.export.files import is_model, models_in
    from pie_cli.results.store import has_result

    paths = []
    if is_model(folder):
        paths = [folder]
    elif folder.is_dir():
        paths = models_in(folder)
    result = pipeline.open_result(folder) if not paths or has_result(folder) else None
    models = [model for path in paths if (model := pipeline.open_export(path, result))]
    texts = [export.summary_text(each, f"{each.files[0]}, verified") for each in models]
    reports = [*map(export.report, models)]
    if result:
        echo_stored(result, folder, as_json, "verified", {"exports": reports} if models else {})
        click.echo("".join(f"\n{text}\n" for text in texts if not as_json), nl=False)
    elif not models:
        raise VerificationError(f"{paths[0]} has no certificate, so there is nothing to verify")
    else:
        click.echo(json_bytes(reports[0] | {"exports": reports}).decode().rstrip() if as_json else "\n\n".join(texts))


@click.command(short_help="Compute the gain from the stored operators.")
@shell.folder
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
    from pie_cli.verify import without_record

    result = pipeline.open_result(folder, with_gain=False)
    if result.gain is None:
        raise SpecError("this result is an L2 gain, so it has no estimator's gain", file=str(folder))
    if out is not None and out.resolve() != folder.resolve():
        return Delivery(out, as_json, not no_plots).reuse(result)
    files = pipeline.files_of(without_record(result), None, plots=not no_plots)
    with opened(folder) as target:  # The rest, a simulation included, still belongs to this gain.
        target.update(
            {name: content for name, content in files.items() if name == GAIN or not (folder / name).exists()}
        )
    echo_stored(result, folder, as_json, "inverted")
