"""`pie simulate`."""

from pathlib import Path

import click

from pie_cli.cli import shell
from pie_cli.cli.shell import log
from pie_cli.errors import SpecError


@click.command(short_help="Simulate the stored gain, and plot the errors.")
@click.argument("source", metavar="[SPEC or DIR]", type=shell.PATH, required=False)
@shell.out
@shell.overrides
@click.option(
    "--plant", multiple=True, metavar="NAME=VALUE", help="Give the plant another parameter than the estimator assumes."
)
@shell.compare
@shell.as_json
@shell.no_plots
@shell.verbosity
def simulate(
    source: Path | None,
    out: Path | None,
    overrides: tuple[str, ...],
    plant: tuple[str, ...],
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
    from pie_cli.cli.gains import find_gain

    spec, folder, result = find_gain(source or _newest(), overrides, out)
    delivery = Delivery(out or folder, as_json, not no_plots, simulates=True, compare=compare, plant=plant)
    if result is None:
        delivery.synthesize(spec)
    else:
        delivery.reuse(result)


def _newest() -> Path:
    from pie_cli.results.naming import OUTPUTS

    results = [path.with_name("result.json") for path in OUTPUTS.glob("[!.]*/gain.npz")]
    if not (results := [path for path in results if path.exists()]):
        raise SpecError(f"there is no estimator under {OUTPUTS}/; name a spec or a result's folder")
    folder = max(results, key=lambda path: path.stat().st_mtime_ns).parent
    log.info("Taking the newest result, %s", folder)
    return folder
