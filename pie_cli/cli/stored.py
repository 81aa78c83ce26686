"""`pie verify` and `pie invert`."""

from pathlib import Path

import click

from pie_cli.cli import shell
from pie_cli.errors import SpecError


@click.command(short_help="Recheck a stored result, with no solver.")
@shell.folder
@shell.as_json
@shell.verbosity
def verify(folder: Path, as_json: bool) -> None:
    """Rebuild the inequality from the files in DIR, recheck it for the reported bound, and confirm L = P^-1 W.

    Every figure that is shown is computed again. Exits with 3, and says what disagrees, if the result does not hold.
    """
    from pie_cli import pipeline
    from pie_cli.cli.delivery import echo_stored

    echo_stored(pipeline.open_result(folder), folder, as_json, "verified")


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
