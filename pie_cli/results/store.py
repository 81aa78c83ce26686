"""A result as files, and back. docs/commands.md describes the format."""

import json
import platform
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from pie_cli import FORMAT, __version__
from pie_cli.algebra.legendre import Array
from pie_cli.convert import PIE
from pie_cli.convert.kernel_text import kernel_text
from pie_cli.errors import SpecError, VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.spec import Spec
from pie_cli.model.status import ESTIMATOR, L2_GAIN, NO_CERTIFICATE
from pie_cli.numerics.trajectory import Trajectory
from pie_cli.results.encoding import check_format, json_bytes, npz_bytes, read_npz, reading
from pie_cli.results.folder import opened
from pie_cli.spec import parse_spec
from pie_cli.spec.text import decode
from pie_cli.synthesis.methods import load_certificate
from pie_cli.synthesis.result import Result

RESULT, SPEC, PIE_FILE, GAIN, CERTIFICATE = "result.json", "spec.yaml", "pie.json", "gain.npz", "certificate.npz"
#: Where a failed run goes when the folder holds a good result.
FAILED_RESULT, FAILED_SPEC = "failed.json", "failed-spec.yaml"
_NUMBERS = ("gamma", "gamma_min", "gamma_achieved", "gamma_best", "gain_norm", "decay_rate")


def summary(result: Result, trajectory: Trajectory | None = None) -> dict[str, object]:
    """The content of result.json."""
    about_simulation = () if trajectory is None else trajectory.warnings
    return {
        "format": FORMAT,
        "name": result.spec.name,
        "kind": result.kind,
        "status": result.status,
        "method": result.method,
        **{name: getattr(result, name) for name in _NUMBERS},
        "noise_floor": result.noise_floor,
        "widened": result.widened,
        "message": result.message,
        "timed_out": result.timed_out,
        "warnings": [*result.warnings, *about_simulation],
        "fit_errors": result.spec.fit_errors,
        "details": result.details,
        "simulation": None if trajectory is None else {**trajectory.settings, "warnings": about_simulation},
        "timings": result.timings,
        "versions": _versions(),
    }


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "sympy", "picos", "cvxopt")}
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
    files = {RESULT: json_bytes(summary(result, trajectory)), SPEC: result.spec.text.encode()}
    if pie is not None:
        files[PIE_FILE] = pie_json(pie)
    if result.gain is not None:
        files[GAIN] = npz_bytes(result.gain.kernels)
    if (certificate := result.certificate) is not None:
        # With these, verify can say which file was edited.
        about = {"format": FORMAT, "method": certificate.method, "kind": result.kind, "spec": result.spec.text}
        about |= {"noise_floor": np.array(list(result.noise_floor.values()), float), "response": result.response or ()}
        about |= {"widened": np.array(result.widened, str), "widened_for": result.widened_for}
        files[CERTIFICATE] = npz_bytes(certificate.arrays() | about)
        files |= {name: text.encode() for name, text in certificate.files(result.problem).items()}
    return files


def save(path: Path, files: Mapping[str, bytes]) -> Path:
    """Replace pie's files in a folder, and return the file that tells of this run.

    A failure never replaces a good result. It goes beside it, under names of its own.
    """
    with opened(path, create=True) as folder:
        if RESULT in files and CERTIFICATE not in files and len(folder.read([RESULT, CERTIFICATE])) == 2:
            folder.update({FAILED_RESULT: files[RESULT], FAILED_SPEC: files[SPEC]})
            return path / FAILED_RESULT
        folder.replace(files, barred=(RESULT, GAIN, CERTIFICATE))
    return path / RESULT


def save_pie(path: Path, spec: Spec, kernels: bytes) -> Path:
    """A result for the same model stays in the folder. One for another model would no longer belong to its files."""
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
    """What a folder claims. Nothing in it has been checked against anything else."""

    path: Path
    result: Result
    #: The spec, kind and noise floors that the certificate was made for.
    made_for: tuple[Spec, str, tuple[float, ...]] | None
    pie_json: bytes | None
    #: What result.json lists under that name. Format 1 has none.
    widened: object = None


def read(path: Path, with_gain: bool = True) -> Stored:
    if not path.is_dir():
        raise SpecError(
            "expected a result's folder, but this is a file" if path.exists() else "there is no such folder",
            file=str(path),
        )
    with opened(path) as folder:
        files = folder.read([RESULT, SPEC, PIE_FILE, GAIN, CERTIFICATE])
    if RESULT not in files and CERTIFICATE not in files:
        raise SpecError("this folder holds no result; `pie synth SPEC` makes one", file=str(path))

    def content(name: str) -> bytes:
        if name not in files:
            advice = " `pie invert` writes it again." * (name == GAIN)
            raise VerificationError(f"{path / name} is missing.{advice}".rstrip("."))
        return files[name]

    with reading(path / RESULT):
        fields = json.loads(content(RESULT))
        check_format(fields.get("format"), path / RESULT)
        name = str(fields["name"])
    spec = _spec(content(SPEC), name, path / SPEC)
    with reading(path / RESULT):
        result = _result(fields, spec)
    if result.status == NO_CERTIFICATE:
        return Stored(path, result, None, files.get(PIE_FILE))

    arrays = read_npz(content(CERTIFICATE), path / CERTIFICATE)
    with reading(path / CERTIFICATE):
        check_format(int(arrays["format"]), path / CERTIFICATE)
        text = str(arrays["spec"])
        original = spec if text == spec.text else _spec(text.encode(), name, path / CERTIFICATE)
        made_for = original, str(arrays["kind"]), tuple(arrays["noise_floor"].tolist())
        frequencies, gains = map(tuple, arrays["response"].tolist())
        certificate, widened_for = load_certificate(str(arrays["method"]), arrays), int(arrays.get("widened_for", 0))
        result = replace(result, certificate=certificate, response=(frequencies, gains), widened_for=widened_for)
    if with_gain and result.kind == ESTIMATOR:
        result = replace(result, gain=_gain(read_npz(content(GAIN), path / GAIN), original, path / GAIN))
    return Stored(path, result, made_for, files.get(PIE_FILE), fields.get("widened", []))


def _spec(content: bytes, name: str, path: Path) -> Spec:
    try:
        return parse_spec(decode(content, str(path)), name, file=str(path))
    except SpecError as error:
        raise VerificationError(f"the stored spec is damaged: {error}") from None


def _result(fields: dict[str, Any], spec: Spec) -> Result:
    if fields["kind"] not in (ESTIMATOR, L2_GAIN):
        raise ValueError(f"the kind {fields['kind']!r} is unknown")
    about_simulation = (fields.get("simulation") or {}).get("warnings", ())
    return Result(
        spec=spec,
        kind=fields["kind"],
        status=str(fields["status"]),
        method=fields["method"],
        noise_floor={name: float(floor) for name, floor in fields["noise_floor"].items()},
        message=fields["message"],
        timed_out=bool(fields["timed_out"]),
        warnings=tuple(str(warning) for warning in fields["warnings"] if warning not in about_simulation),
        timings={stage: float(seconds) for stage, seconds in fields["timings"].items()},
        details=dict(fields["details"]),
        **{name: None if fields[name] is None else float(fields[name]) for name in _NUMBERS},  # type: ignore[arg-type]
    )


def _gain(arrays: Mapping[str, Array], spec: Spec, path: Path) -> Gain:
    if set(arrays) != {sensor.name for sensor in spec.pde.sensors}:
        raise VerificationError(f"{path} does not hold one array for each sensor")
    for sensor in spec.pde.sensors:
        kernel = arrays[sensor.name]
        fits = (
            kernel.ndim == 1 + len(spec.pde.axes) + any(sensor.space)
            and len(kernel) == len(spec.pde.states)
            and kernel.size
        )
        if not (fits and kernel.dtype.kind == "f" and np.isfinite(kernel).all()):
            raise VerificationError(f"{path} is damaged: the array of sensor {sensor.name} is not a gain's")
    return Gain.of(spec.pde, {sensor.name: arrays[sensor.name] for sensor in spec.pde.sensors})
