"""`pie export`."""

from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING

import click

from pie_cli.cli import shell

if TYPE_CHECKING:
    from pie_cli.results.export.model import Bound, Export


@click.command(short_help="Write a finite estimator, for Python, MATLAB or C.")
@shell.folder
@click.option("--format", "file_format", type=click.Choice(["npz", "mat", "c"]), help="What to write. [default: npz]")
@click.option("--order", metavar="N|auto", help="Reduce it to at most N states, or to as few as cost 5% of the bound.")
@click.option("--dt", type=float, metavar="STEP", help="Discretise it with this sampling time.")
@click.option("--float", "is_float", is_flag=True, help="In C, compute with float instead of double.")
@click.option("-o", "--out", type=shell.PATH, metavar="PATH", help="A folder, or a .npz or .mat file. [default: DIR]")
@shell.as_json
@shell.verbosity
def export(
    folder: Path,
    file_format: str | None,
    order: str | None,
    dt: float | None,
    is_float: bool,
    out: Path | None,
    as_json: bool,
) -> None:
    """Write the estimator in DIR as a finite state-space system, from sensors and known inputs to the estimates.

    With --order and no --dt, a bound is proved for that very model against the PDE, if the plant is stable.

    \b
    Examples:  pie export outputs/battery --order auto --format mat
               pie export outputs/battery --order 4 --dt 1 --format c -o firmware
    """
    from pie_cli import pipeline
    from pie_cli.results.encoding import json_bytes
    from pie_cli.studies.export import Request

    is_number = order and order.isascii() and order.isdigit() and len(order) < 100
    request = Request(out or folder, file_format, int(order) if order and is_number else order, dt, is_float)
    request.check()
    made = request.fulfilled(pipeline.open_result(folder))
    files = " and ".join(map(str, made.files))
    click.echo(json_bytes(report(made)).decode().rstrip() if as_json else summary_text(made, files))


def report(made: "Export") -> dict[str, object]:
    """The object that `--json` prints. A bound that was not proved becomes null in the JSON."""
    return {
        "file": str(made.files[0]),
        "order": len(made.A),
        "inputs": len(made.inputs),
        "dt": made.dt or None,
        "gamma": made.result.gamma,
        "gamma_achieved": made.gamma_achieved,
        "gamma_certified": made.gamma_certified,
        "leak_achieved": made.leak_achieved,
        "leak_certified": made.leak_certified,
        "noise_floor": made.result.noise_floor,
        "widened": made.result.widened,
        "message": made.bound.obstacle or None,
        "float_error": made.float_error,
        "warnings": made.warnings,
    }


def summary_text(made: "Export", where: str) -> str:
    from pie_cli.cli.delivery import assumed
    from pie_cli.model.pde import ONE
    from pie_cli.synthesis.result import shown_bound

    def leak(name: str, bound: "Bound") -> str:
        if bound.certificate:
            shown = shown_bound(bound.certified, 3)
            return f"{shown:<12} proved, from {name} to the error; {bound.achieved:.3g} on that model"
        if not isfinite(bound.achieved):
            return f"{'none':<12} is proved from {name} to the error"
        why = "" if bound.obstacle in ("", made.bound.obstacle) else f", since {bound.obstacle}"
        return f"{bound.achieved:<12.3g} from {name} to the error, on that model; not proved{why}"

    time = f"steps of {made.dt:g}" if made.dt else "continuous time"
    proved = (
        f"{shown_bound(made.gamma_certified):<12} proved for this very model against the PDE"
        if made.bound.certificate
        else ""
    )
    rows = [
        ("order", f"{len(made.A)}, with {len(made.inputs)} input{'s' if len(made.inputs) > 1 else ''}, in {time}"),
        ("certified γ", proved or f"{'none':<12} {made.bound.obstacle}"),
    ]
    if isfinite(made.gamma_achieved):
        rows.append(
            ("achieved γ", f"{made.gamma_achieved:<12.6g} of this model, against a Galerkin model; not a certificate")
        )
    rows += [("leak", leak(*each)) for each in made.leaks.items()]
    if any(bound.certificate for bound in (made.bound, *made.leaks.values())):
        outputs = ", ".join(z.name for z in made.result.plant.outputs)
        constants = "; what the spec's constants leave in it is not bounded" if ONE in made.inputs else ""
        rows.append(("error", f"of {outputs}, and of no other row{constants}"))
    rows += assumed(made.result)
    if made.float_error is not None:
        note = "against double, at most, as a share of each input's effect; computed, not proved"
        rows.append(("float error", f"{shown_bound(made.float_error, 2):<12} {note}"))
        rows.append(("", "estimator.h bounds it in each estimate's own unit. It grows with the inputs' offsets."))
    return shell.aligned([*rows, ("file", where)])
