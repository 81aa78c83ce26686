"""An estimate as files."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from pie_cli import FORMAT
from pie_cli.errors import SpecError
from pie_cli.logs.estimate import Estimate, sizes
from pie_cli.progress import progress
from pie_cli.results.encoding import npz_bytes
from pie_cli.results.folder import check_writable, opened
from pie_cli.results.tables import FIELD, csv_header, estimate_rows
from pie_cli.synthesis.result import Result

TABLE, SUMMARY, PLOT, REPORT = "estimate.csv", "estimate.json", "estimate.png", "report.html"
#: The report's name in a folder that holds a result or a sweep, which have a report of their own.
REPORT_BESIDE = "estimate.html"
_ROWS_AT_ONCE = 2**14


def summary(result: Result, estimate: Estimate) -> dict[str, object]:
    """The content of estimate.json."""
    return {
        "format": FORMAT,
        "name": result.spec.name,
        "gamma": result.gamma,
        "logs": estimate.logs,
        "rows": len(estimate.t),
        "time_origin": estimate.origin,
        "errors": estimate.errors,
        "residuals": {name: sizes(values) for name, values in estimate.residuals.items()},
        "warnings": estimate.warnings,
    }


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
    return {FIELD: npz_bytes(estimate.field)} if estimate.field else {}


def check_folder(path: Path, logs: Sequence[Path]) -> None:
    check_writable(path)
    for log in logs:
        if log.exists() and any(own.exists() and log.samefile(own) for own in (path / TABLE, path / FIELD)):
            raise SpecError("the estimate would take this log's place; choose another folder with -o", file=str(log))


def save(path: Path, files: Mapping[str, bytes]) -> None:
    """Replace an earlier estimate, and leave all else that pie has in the folder."""
    with opened(path, create=True) as folder:
        is_shared = bool({*folder.owned} - {TABLE, SUMMARY, PLOT, REPORT, FIELD}) or (path / "result.json").exists()
        report = REPORT_BESIDE if is_shared else REPORT
        named = {report if name == REPORT else name: content for name, content in files.items()}
        folder.update(named, stale={PLOT, report, FIELD} & {*folder.owned} - {*named})
