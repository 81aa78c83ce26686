"""How a command finds the stored gain for a spec or a folder."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from pie_cli.cli.shell import log
from pie_cli.errors import SpecError, VerificationError
from pie_cli.model.spec import Spec, differences
from pie_cli.model.status import L2_GAIN
from pie_cli.results import store
from pie_cli.results.naming import default_folder
from pie_cli.spec import load_spec, with_overrides
from pie_cli.synthesis.result import Result
from pie_cli.verify import verify


def of_model(overrides: Sequence[str]) -> list[str]:
    """The overrides without those under `simulation`, `data` and `ranges`, which cannot change the gain."""
    others = ("simulation", "data", "ranges")
    return [each for each in overrides if each.split("=")[0].split(".")[0].strip() not in others]


def find_gain(source: Path, overrides: Sequence[str], out: Path | None) -> tuple[Spec, Path, Result | None]:
    """The spec in a file or a result's folder, the folder where its result belongs, and that result if it is stored."""
    if source.is_dir():
        stored = _spec_in(source)
        spec = with_overrides(stored, overrides)
        folder = default_folder(spec.name, overrides) if differences(spec, stored) else source
        places = [source, out or folder, folder]
    else:
        spec = load_spec(source, overrides)
        folder = default_folder(spec.name, overrides)
        places = [out or folder, default_folder(spec.name, of_model(overrides))]
    result = _stored_for(spec, list(dict.fromkeys(places)), strict=source)
    if result is None:
        log.info("No gain is stored for this model")
    return spec, folder, result


def _spec_in(folder: Path) -> Spec:
    # `pie convert` leaves a spec with no result.
    if (folder / store.SPEC).exists() and not (folder / store.RESULT).exists():
        return replace(load_spec(folder / store.SPEC), name=folder.resolve().name)
    result = store.read(folder).result
    if result.kind == L2_GAIN:
        raise SpecError("this result is an L2 gain, so it has no estimator to run", file=str(folder))
    return result.spec


def _stored_for(spec: Spec, places: Sequence[Path], strict: Path) -> Result | None:
    """The first estimator in `places` that was made for this model and still verifies, or None.

    `strict` is the folder that the user named. Damage there is an error. It is also the only place from which a result
    is taken whose mean, standing for a point, crosses a cut.
    """
    for path in places:
        with suppress(SpecError, *(() if path == strict else (VerificationError,))):
            stored = store.read(path)
            if stored.made_for and stored.result.gain and not differences(spec, stored.made_for.spec):
                if stored.result.across_cuts and path != strict:
                    log.info("The gain in %s is for a mean that crosses a cut, so it is not used", path)
                    continue
                result = verify(replace(stored, result=replace(stored.result, spec=spec)))
                log.info("Using the gain in %s", path)
                return result
    return None
