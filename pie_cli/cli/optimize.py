"""`pie optimize`."""

from functools import partial
from pathlib import Path

import click

from pie_cli.cli import shell


@click.command(short_help="Find the parameters, such as a sensor's place, with the least bound.")
@shell.from_spec
@click.option("--over", multiple=True, required=True, metavar="NAME=LOW:HIGH", help="A parameter, and its bounds.")
@click.option("--seed", type=int, default=0, metavar="N", help="Of the search. [default: 0]")
@click.option("--evaluations", type=int, metavar="N", help="The most points to try. [default: 200 for two parameters]")
@shell.jobs
def optimize(
    spec: Path,
    out: Path | None,
    overrides: tuple[str, ...],
    as_json: bool,
    no_plots: bool,
    over: tuple[str, ...],
    seed: int,
    evaluations: int | None,
    jobs: int | None,
) -> None:
    """Search within the bounds, and write an ordinary result for the best point to outputs/<spec name>-optimized.

    The bound at that point is proved. That no other point is better is not. optimize.csv lists all that were tried.

    \b
    Example:  pie optimize steel-placement.yaml --over px=0.02:0.28 --over py=0.02:0.18
    """
    from pie_cli.cli.delivery import Delivery
    from pie_cli.results.folder import check_writable
    from pie_cli.results.naming import default_folder
    from pie_cli.results.store import save_search_so_far
    from pie_cli.spec import load_spec
    from pie_cli.studies.grid import read_intervals
    from pie_cli.studies.optimize import optimized

    loaded = load_spec(spec, overrides)
    intervals = read_intervals(over, loaded.text)
    path = out or default_folder(loaded.name, overrides, "-optimized")
    check_writable(path)
    write = partial(save_search_so_far, path)
    Delivery(path, as_json, not no_plots).finish(*optimized(loaded, intervals, seed, jobs, evaluations, write))
