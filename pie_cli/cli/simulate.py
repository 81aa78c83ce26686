"""`pie simulate`, and how it finds a stored gain."""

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
    from pie_cli.model.status import L2_GAIN
    from pie_cli.results import store
    from pie_cli.spec import load_spec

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
