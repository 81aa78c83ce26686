"""The files that `pie estimate` writes."""

import hashlib
import json
import os
from pathlib import Path

import numpy as np

from pie_cli import FORMAT
from pie_cli.logs.estimate import Estimate, instability, sizes
from pie_cli.progress import progress
from pie_cli.results.beside import FileSet
from pie_cli.results.encoding import npz_bytes
from pie_cli.results.tables import FIELD, csv_header, estimate_rows
from pie_cli.spec import describe
from pie_cli.synthesis.result import Result

TABLE, SUMMARY, PLOT = "estimate.csv", "estimate.json", "estimate.png"
FILES = FileSet("estimate", PLOT, "estimate.html", (TABLE, SUMMARY, FIELD))
_ROWS_AT_ONCE = 2**14
#: A fit is suggested where the model alone misses a sensor by more than this many times its noise.
_FAR_OVER_NOISE = 20


def summary(result: Result, estimate: Estimate) -> dict[str, object]:
    """The content of estimate.json."""
    return {
        "format": FORMAT,
        "name": result.spec.name,
        "gamma": result.gamma,
        "model": _fingerprint(result),
        "logs": estimate.logs,
        "rows": len(estimate.t),
        "time_origin": estimate.origin,
        "errors": estimate.errors,
        "residuals": {name: sizes(values) for name, values in estimate.residuals.items()},
        "model_misses": dict(estimate.model_misses),
        "growth_rate": estimate.growth_rate,
        "causal": estimate.causal,
        "notes": notes(estimate),
        "warnings": estimate.warnings,
    }


def notes(estimate: Estimate) -> list[str]:
    """How to read the figures of an estimate, in plain words."""
    of_gamma = "γ is for the model: it bounds the real error only as far as the model is right."
    if any(rms is not None for rms in estimate.model_misses.values()):
        of_misses = (
            "A wrong model leaves the residual small, since the gain absorbs its error. So see by how much the model "
            "alone, with no gain, misses each sensor. If that is more than the real disturbances explain, the "
            "parameters are wrong, and the estimate may be off by as much or more."
        )
    else:
        of_misses = (
            "This model cannot run alone, since it is unstable or has a state that only the unknown inputs move. So "
            "nothing here tests it: a wrong model leaves the residual small too, since the gain absorbs its error."
        )
    if estimate.growth_rate > 0:
        return [instability(estimate.growth_rate), of_gamma, of_misses]
    return [*_advice_to_fit(estimate), of_gamma, of_misses]


def _advice_to_fit(estimate: Estimate) -> list[str]:
    """The note that points to `pie fit`, if the model alone misses a sensor by far more than its noise."""
    missed = [
        f"{name} by {rms / noise:,.0f} times its noise"
        for name, noise in estimate.noises.items()
        if (rms := estimate.model_misses.get(name)) and rms > _FAR_OVER_NOISE * noise > 0
    ]
    if not missed:
        return []
    return [
        f"Try `pie fit SPEC LOG... --over NAME`: the model alone misses {', and '.join(missed)}. Unless the real "
        "disturbances are that large, the spec's parameters are wrong, and so is this estimate."
    ]


def replacement_warnings(path: Path, result: Result, estimate: Estimate) -> list[str]:
    """A warning if the folder holds an estimate that came from other logs, from another result, or in another way."""
    try:
        earlier = json.loads((path / SUMMARY).read_bytes())
        logs = [str(log) for log in earlier["logs"]]
        name = earlier["name"]
        gamma = earlier["gamma"]
        same_logs = {os.path.realpath(log) for log in logs} == {os.path.realpath(log) for log in estimate.logs}
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return []
    fingerprint = _fingerprint(result)
    if (name, gamma, earlier.get("model", fingerprint)) != (result.spec.name, result.gamma, fingerprint):
        origin = f", made with another result ({name}, γ = {gamma})"
    elif bool(earlier.get("causal")) != estimate.causal:
        origin = ", made without --causal" if estimate.causal else ", made with --causal"
    elif not same_logs:
        origin = ""
    else:
        return []
    return [f"This estimate replaced the one from {', '.join(logs)} in {path}/{origin}. Use -o to keep both."]


def _fingerprint(result: Result) -> str:
    """A short hash that tells one model from another."""
    return hashlib.sha256(describe(result.spec).encode(errors="replace")).hexdigest()[:16]


def estimate_csv(estimate: Estimate) -> bytes:
    columns = estimate.columns
    parts = [csv_header(columns)]
    with progress("Writing", len(estimate.t)) as bar:
        for start in range(0, len(estimate.t), _ROWS_AT_ONCE):
            block = np.array([values[start : start + _ROWS_AT_ONCE] for values in columns.values()])
            parts.append(estimate_rows(block))
            bar.update(block.shape[1])
    return b"".join(parts)


def field_file(estimate: Estimate) -> dict[str, bytes]:
    """The file field.npz by its name, or nothing if no field was asked for."""
    return {FIELD: npz_bytes(estimate.field)} if estimate.field else {}
