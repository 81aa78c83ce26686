"""Writing a result to files, and reading it back. docs/commands.md describes the format."""

import json
import platform
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from pie_cli import CERTIFICATE_FORMAT, FORMAT, __version__, limits
from pie_cli.convert import PIE
from pie_cli.convert.kernel_text import kernel_text
from pie_cli.errors import NoCertificate, SpecError, VerificationError
from pie_cli.model.spec import Spec
from pie_cli.model.status import ESTIMATOR, L2_GAIN, NO_CERTIFICATE
from pie_cli.numerics.trajectory import Trajectory
from pie_cli.results.arrays import Arrays, nested, up_to
from pie_cli.results.encoding import LARGEST_FILE, json_bytes, npz_bytes, read_npz, reading
from pie_cli.results.fields import NUMBERS, read_fields
from pie_cli.results.folder import opened
from pie_cli.results.layouts import (
    RATE_CERTIFICATE,
    certificate_arrays,
    certificate_in,
    cut_arrays,
    cuts_in,
    gain_in,
    rate_certificate_in,
)
from pie_cli.results.tables import FIELD, FRAMES
from pie_cli.spec import stored_spec
from pie_cli.spec.text import decode
from pie_cli.synthesis.result import Result

RESULT, SPEC, PIE_FILE, GAIN, CERTIFICATE = "result.json", "spec.yaml", "pie.json", "gain.npz", "certificate.npz"
#: Where a failed run goes when the folder holds a good result.
FAILED_RESULT, FAILED_SPEC = "failed.json", "failed-spec.yaml"
#: The table and the plot of `pie optimize`.
SEARCH_TABLE, SEARCH_PLOT = "optimize.csv", "optimize.png"
#: Where the table of a search grows while the folder still holds an earlier search with its result.
UNFINISHED_SEARCH = "optimize-unfinished.csv"


def summary(result: Result, trajectory: Trajectory | None = None) -> dict[str, object]:
    """The content of result.json."""
    about_simulation = () if trajectory is None else trajectory.warnings
    return {
        "format": FORMAT,
        "name": result.spec.name,
        "kind": result.kind,
        "status": result.status,
        "method": result.method,
        **{name: getattr(result, name) for name in NUMBERS},
        "growth_rate": result.growth_rate,
        "noise_floor": result.noise_floor,
        "widened": result.widened,
        "joints": {axis.name: [*map(float, axis.joints)] for axis in result.posed.axes},
        "optimized": result.optimized or None,
        "message": result.message,
        "timed_out": result.timed_out,
        "warnings": [*result.warnings, *about_simulation],
        "fit_errors": result.spec.fit_errors,
        "details": result.details,
        "simulation": None if trajectory is None else {**trajectory.settings, "warnings": about_simulation},
        "timings": result.timings,
        "versions": _versions(),
    }


def summary_json(result: Result, trajectory: Trajectory | None = None) -> bytes:
    return json_bytes(summary(result, trajectory))


@cache
def _versions() -> dict[str, str | None]:
    libraries: dict[str, str | None] = dict.fromkeys(("numpy", "scipy", "sympy", "picos", "cvxopt"))
    for name in libraries:
        with suppress(PackageNotFoundError):
            libraries[name] = version(name)
    return {"pie": __version__, "python": platform.python_version(), **libraries}


def pie_json(pie: PIE) -> bytes:
    return json_bytes({"format": FORMAT, **kernel_text(pie)})


def is_same_pie(first: bytes, second: bytes) -> bool:
    """Whether two pie.json hold the same kernels, whatever their formats."""
    try:
        return bool(json.loads(first) | {"format": FORMAT} == json.loads(second) | {"format": FORMAT})
    except (ValueError, TypeError, RecursionError):
        return False


def result_files(result: Result, pie: PIE | None, trajectory: Trajectory | None = None) -> dict[str, bytes]:
    """The files that store a result, by name, without its tables and plots."""
    files = {RESULT: summary_json(result, trajectory), SPEC: result.spec.text.encode()}
    if pie is not None:
        files[PIE_FILE] = pie_json(pie)
    if result.gain is not None:
        files[GAIN] = npz_bytes(result.gain.kernels)
    if (certificate := result.certificate) is not None:
        arrays = certificate_arrays(certificate) | {"response": result.response or ()} | problem_arrays(result)
        if result.rate_certificate is not None:
            arrays[RATE_CERTIFICATE] = nested(certificate_arrays(result.rate_certificate))
        files[CERTIFICATE] = npz_bytes(arrays)
        files |= {name: text.encode() for name, text in certificate.files(result.problem).items()}
    return files


def problem_arrays(result: Result) -> dict[str, Any]:
    """The arrays that record which problem a certificate is for. With them, verify can say which file was edited."""
    about = {"format": CERTIFICATE_FORMAT, "kind": result.kind, "spec": result.spec.text}
    floors = np.array(list(result.noise_floor.values()), float)
    about |= {"noise_floor": floors, "widened_for": result.widened_for, "widened": np.array(result.widened, str)}
    if result.widened_at_cuts and not result.across_cuts:
        about["means_in_tiles"] = 1
    return about | cut_arrays(result.cut_axes or ())


def problem_in(arrays: Arrays, name: str, likely: Spec | None = None) -> Result:
    """The problem that `problem_arrays` recorded, as a result with no certificate.

    If the spec `likely` has the recorded text, it is used, which saves parsing that text again.
    """
    version = arrays.version()
    text = str(arrays.texts("spec"))
    spec = likely if likely and likely.text == text else _spec(text.encode(), name, version, arrays.path)
    kind = arrays.choice("kind", (ESTIMATOR, L2_GAIN))
    sensors = [sensor.name for sensor in spec.pde.sensors] if kind == ESTIMATOR else []
    if kind == ESTIMATOR and not sensors:
        raise arrays.damaged("kind", "is that of an estimator, but the spec has no sensor")
    if ((floors := arrays.reals("noise_floor", (len(sensors),))) < 0).any():
        raise arrays.damaged("noise_floor", "is negative")
    made = Result(spec, kind, NO_CERTIFICATE, noise_floor=dict(zip(sensors, floors.tolist(), strict=True)))
    if version > 1:
        made = replace(made, widened_for=int(arrays.counts("widened_for", 0, 2)))
        if tuple(arrays.texts("widened", (up_to(2 * limits.SIGNALS + limits.STATES),)).tolist()) != made.widened:
            raise arrays.damaged("widened", "does not agree with `widened_for` and the spec")
        is_recorded = version > 2 and "means_in_tiles" in arrays
        stays_in_tiles = is_recorded and bool(arrays.counts("means_in_tiles", 0, 1))
        made = replace(made, across_cuts=bool(made.widened_at_cuts) and not stays_in_tiles)
    return replace(made, cut_axes=cuts_in(arrays, spec.pde.axes)) if version > 2 else made


def save(path: Path, files: Mapping[str, bytes]) -> Path:
    """Replace pie's files in a folder, and return the file that tells of this run.

    While the gain is the same, what was exported from it stays, and so does the record of its search.
    A failure never replaces a good result. It goes beside it, under names of its own.
    """
    with opened(path, create=True) as folder:
        if RESULT in files and CERTIFICATE not in files and len(folder.read([RESULT, CERTIFICATE])) == 2:
            folder.update({FAILED_RESULT: files[RESULT], FAILED_SPEC: files[SPEC]})
            return path / FAILED_RESULT
        is_reused = GAIN in files and _is_same(folder.read([GAIN, SPEC]), files)
        search = () if SEARCH_TABLE in files else (SEARCH_TABLE, SEARCH_PLOT)
        lasting = [name for name in folder.owned if is_reused and (is_export(name) or name in search)]
        folder.replace(files, (RESULT, GAIN, CERTIFICATE), lasting)
    return path / RESULT


def save_search_so_far(path: Path, table: bytes) -> None:
    """Write the table of a search that has no result yet. An earlier search keeps its table and plot until it has."""
    with opened(path, create=True) as folder:
        if all((path / name).is_file() for name in (SEARCH_TABLE, RESULT, CERTIFICATE)):
            folder.update({UNFINISHED_SEARCH: table})
        else:
            folder.update({SEARCH_TABLE: table}, stale={SEARCH_PLOT} & {*folder.owned})


def _is_same(old: Mapping[str, bytes], new: Mapping[str, bytes]) -> bool:
    """Whether the files of two results hold the same gain for the same plant."""
    if old.get(GAIN) != new[GAIN] or SPEC not in old:
        return False
    with suppress(SpecError, ValueError):
        return old[SPEC] == new[SPEC] or stored_spec(old[SPEC].decode()).pde == stored_spec(new[SPEC].decode()).pde
    return False


def has_result(path: Path) -> bool:
    """Whether the folder holds a result, or any remains of one."""
    return any((path / name).exists() for name in (RESULT, GAIN, CERTIFICATE))


def is_export(name: str) -> bool:
    """Whether a file that pie wrote into a result's folder is an export, judged by its name."""
    return name.endswith((".npz", ".mat", ".c", ".h")) and name not in (GAIN, CERTIFICATE, FRAMES, FIELD)


def save_pie(path: Path, spec: Spec, kernels: bytes) -> Path:
    """Write pie.json, and return its path.

    A result for the same model stays in the folder. One for another model is removed, since it would not match.
    """
    with opened(path, create=True) as folder:
        earlier = folder.read([RESULT, SPEC, PIE_FILE])
        if (
            RESULT in earlier
            and SPEC in earlier
            and (is_same_pie(earlier.get(PIE_FILE, b""), kernels) or earlier[SPEC] == spec.text.encode())
        ):
            folder.update({PIE_FILE: kernels})
        else:
            folder.replace({SPEC: spec.text.encode(), PIE_FILE: kernels}, barred=(RESULT, GAIN, CERTIFICATE))
    return path / PIE_FILE


@dataclass(frozen=True)
class Stored:
    """What a folder claims. Each part has the right type and size, but nothing has been verified."""

    path: Path
    result: Result
    #: The problem that the certificate was made for, as `problem_in` gives it.
    made_for: Result | None
    pie_json: bytes | None
    #: The signals that result.json lists under `widened`.
    widened: tuple[str, ...] = ()
    #: The format version of certificate.npz.
    format: int = FORMAT


def read(path: Path, with_gain: bool = True) -> Stored:
    """Read a result's folder, without verifying its claims. If `with_gain` is false, gain.npz is not decoded."""
    files = _files(path)

    def content(name: str) -> bytes:
        if name not in files:
            advice = " `pie invert` writes it again." * (name == GAIN)
            raise VerificationError(f"{path / name} is missing.{advice}".rstrip("."))
        return files[name]

    def arrays_in(name: str) -> Arrays:
        return Arrays(read_npz(content(name), path / name), path / name)

    fields = read_fields(content(RESULT), path / RESULT)
    result = _result(fields, _spec(content(SPEC), fields["name"], fields["format"], path / SPEC))
    if result.status == NO_CERTIFICATE:
        return Stored(path, result, None, files.get(PIE_FILE))

    arrays = arrays_in(CERTIFICATE)
    version = arrays.version()
    with using(path / CERTIFICATE):
        made = problem_in(arrays, fields["name"], result.spec)
        arrays.reals("response", (2, up_to(limits.VALUES)), 308)  # For other programs; pie computes it again.
        if result.kind != made.kind:
            raise VerificationError(f"{path / RESULT} gives kind as {result.kind}, but the certificate has {made.kind}")
        rate_certificate = rate_certificate_in(arrays, made.problem, version)
        with advising(version):
            certificate = certificate_in(arrays, made.problem, version)
    gain = gain_in(arrays_in(GAIN), made.problem) if with_gain and made.kind == ESTIMATOR else None
    result = replace(result, certificate=certificate, rate_certificate=rate_certificate, gain=gain)
    result = replace(result, widened_for=made.widened_for, across_cuts=made.across_cuts, cut_axes=made.cut_axes)
    return Stored(path, result, made, files.get(PIE_FILE), tuple(fields["widened"]), version)


@contextmanager
def using(path: Path) -> Iterator[None]:
    """Report any failure in computing with a stored file as a `VerificationError` of that file, not a user's error."""
    try:
        with reading(path), np.errstate(all="ignore"):
            yield
    except (SpecError, NoCertificate) as error:
        raise VerificationError(f"{path} does not verify: {error}") from None


@contextmanager
def advising(version: int) -> Iterator[None]:
    """Add advice to synthesise again to a failure of a format 1 result, which may fail although nobody edited it."""
    try:
        yield
    except VerificationError as error:
        if version > 1:
            raise
        raise VerificationError(
            f"{error}. Release 0.1.0 wrote this result, and its checks could miss that. "
            "Synthesise again, with `pie synth` or `pie gain`"
        ) from None


def _files(path: Path) -> dict[str, bytes]:
    if not path.is_dir():
        raise SpecError(
            "expected a result's folder, but this is a file" if path.exists() else "there is no such folder",
            file=str(path),
        )
    sizes = dict.fromkeys((RESULT, SPEC), 8 * limits.FILE_BYTES) | dict.fromkeys(
        (PIE_FILE, GAIN, CERTIFICATE), LARGEST_FILE
    )
    with opened(path) as folder:
        for name, most in sizes.items():
            if (path / name).is_file() and (path / name).stat().st_size > most:
                raise VerificationError(f"{path / name} is damaged: it is larger than {most:,} bytes")
        files = folder.read(sizes)
    if RESULT not in files and CERTIFICATE not in files:
        raise SpecError("this folder holds no result; `pie synth SPEC` makes one", file=str(path))
    return files


def _spec(content: bytes, name: str, version: int, path: Path) -> Spec:
    with advising(version):
        try:
            return stored_spec(decode(content, str(path)), name, file=str(path))
        except SpecError as error:
            raise VerificationError(f"the stored spec is damaged, or is now refused: {error}") from None


def _result(fields: Mapping[str, Any], spec: Spec) -> Result:
    about_simulation = set((fields["simulation"] or {}).get("warnings", ()))
    return Result(
        spec=spec,
        noise_floor={name: float(floor) for name, floor in fields["noise_floor"].items()},
        optimized=fields["optimized"] or {},
        details={} if fields["growth_rate"] is None else {"growth_rate": fields["growth_rate"]},
        warnings=tuple(warning for warning in fields["warnings"] if warning not in about_simulation),
        **{name: fields[name] for name in ("kind", "status", "method", "message", "timed_out", "timings")},
        **{name: None if fields[name] is None else float(fields[name]) for name in NUMBERS},  # type: ignore[arg-type]
    )
