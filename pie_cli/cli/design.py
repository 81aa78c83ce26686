"""The commands that start from a spec."""

from pathlib import Path

import click

from pie_cli.cli import shell


def _design(
    spec: Path, out: Path | None, overrides: tuple[str, ...], is_gain: bool = False, **delivery: object
) -> None:
    from pie_cli.cli.delivery import Delivery
    from pie_cli.model.status import ESTIMATOR, L2_GAIN
    from pie_cli.results.naming import default_folder
    from pie_cli.spec import load_spec

    loaded = load_spec(spec, overrides)
    folder = out or default_folder(loaded.name, overrides, "-gain" if is_gain and loaded.pde.sensors else "")
    Delivery(folder, **delivery).synthesize(loaded, L2_GAIN if is_gain else ESTIMATOR)  # type: ignore[arg-type]


@click.command(short_help="Synthesise an estimator, simulate it, and plot.")
@shell.from_spec
@shell.compare
def run(
    spec: Path, out: Path | None, overrides: tuple[str, ...], as_json: bool, no_plots: bool, compare: tuple[Path, ...]
) -> None:
    """Convert SPEC to a PIE, synthesise an estimator, invert its gain, and simulate it.

    \b
    Example:  pie run heat.yaml --set r=4
    """
    _design(spec, out, overrides, as_json=as_json, plots=not no_plots, simulates=True, compare=compare)


@click.command(short_help="Synthesise an estimator: its bound and its gain.")
@shell.from_spec
def synth(spec: Path, out: Path | None, overrides: tuple[str, ...], as_json: bool, no_plots: bool) -> None:
    """Find an estimator for SPEC, with a bound on the H-infinity norm of its error.

    \b
    Example:  pie synth heat.yaml --set synthesis.gamma=1
    """
    _design(spec, out, overrides, as_json=as_json, plots=not no_plots)


@click.command(short_help="Certify the plant's own L2 gain.")
@shell.from_spec
def gain(spec: Path, out: Path | None, overrides: tuple[str, ...], as_json: bool, no_plots: bool) -> None:
    """Bound the L2 gain from the disturbances to the outputs of SPEC, which also proves that the plant is stable.

    Sensors are ignored. A spec that has some gets the folder outputs/<spec name>-gain, to spare its estimator.

    \b
    Example:  pie gain heat.yaml --set r=4
    """
    _design(spec, out, overrides, is_gain=True, as_json=as_json, plots=not no_plots)


@click.command(short_help="Write the PIE, and show the model as understood.")
@shell.from_spec
def convert(spec: Path, out: Path | None, overrides: tuple[str, ...], as_json: bool, no_plots: bool) -> None:
    """Write the exact kernels of SPEC's PIE to pie.json, and print the model as it was understood.

    A plant whose coefficients jump has no PIE, and its weak form is printed instead.

    \b
    Example:  pie convert heat.yaml --json
    """
    from pie_cli import pipeline
    from pie_cli.convert import why_no_pie
    from pie_cli.results import store
    from pie_cli.results.encoding import json_bytes
    from pie_cli.results.folder import check_writable
    from pie_cli.results.naming import default_folder
    from pie_cli.spec import describe, listing, load_spec, weak_lines

    loaded = load_spec(spec, overrides)
    folder = out or default_folder(loaded.name, overrides)
    check_writable(folder)
    pie = pipeline.to_pie(loaded)
    if pie is None:
        cause, lines = why_no_pie(loaded.pde), weak_lines(loaded.pde)
        content = json_bytes({"format": store.FORMAT, "no_pie": cause, "weak_form": lines})
        rest = {"files": [f"none: there is no PIE, since {cause}"], "weak form": lines}
    else:
        content = store.pie_json(pie)
        rest = {"files": [str(store.save_pie(folder, loaded, content))]}
    for warning in loaded.warnings:
        shell.log.warning("%s", warning)
    click.echo(content.decode().rstrip() if as_json else f"{describe(loaded)}\n{listing(rest)}")
