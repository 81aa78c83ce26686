"""One point of a sweep. It travels as text and comes back as bytes, so a worker needs no shared disk."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pie_cli import pipeline
from pie_cli.deadline import Died
from pie_cli.errors import SpecError
from pie_cli.results.store import RESULT
from pie_cli.spec import parse_spec

#: Beside a result's own statuses: a spec that is wrong at this point, no result in time, and any other failure.
INVALID, TIMEOUT, ERROR = "invalid", "timeout", "error"
FIGURES = ("status", "gamma", "gain_norm", "gamma_achieved", "gamma_best", "method")


@dataclass(frozen=True)
class Point:
    index: int
    text: str
    name: str
    kind: str
    overrides: tuple[str, ...]


@dataclass(frozen=True)
class Outcome:
    #: `FIGURES` and `message`.
    cells: Mapping[str, Any]
    files: Mapping[str, bytes] = field(default_factory=dict)


def solve(point: Point) -> Outcome:
    try:
        result, pie = pipeline.synthesize(parse_spec(point.text, point.name, point.overrides), point.kind)
        files = pipeline.files_of(result, pie, plots=False)
    except SpecError as error:
        return Outcome({"status": INVALID, "message": str(error)})
    except Exception as error:  # Whatever befalls one point, the rest go on.
        return failure(error)
    return Outcome(cells_of(json.loads(files[RESULT])), files)


def failure(error: BaseException) -> Outcome:
    return Outcome(
        {"status": ERROR, "message": str(error) if isinstance(error, Died) else f"{type(error).__name__}: {error}"}
    )


def cells_of(summary: Mapping[str, Any]) -> dict[str, Any]:
    """From the content of result.json."""
    cells = {name: summary[name] for name in FIGURES} | {"message": summary["message"] or " ".join(summary["warnings"])}
    return cells | {"status": TIMEOUT} if summary["timed_out"] and summary["gamma"] is None else cells
