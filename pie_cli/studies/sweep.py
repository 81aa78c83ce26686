"""A sweep's folder: one result for each point, and sweep.csv."""

import csv
import io
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from pie_cli import FORMAT
from pie_cli.errors import PieError
from pie_cli.model.spec import Spec
from pie_cli.results import store
from pie_cli.results.folder import opened
from pie_cli.results.journal import write_whole
from pie_cli.results.lock import lock
from pie_cli.results.naming import folder_name
from pie_cli.results.tables import as_text
from pie_cli.spec.reader import canonical_text
from pie_cli.studies.executors import Outcomes
from pie_cli.studies.point import FIGURES, Point, cells_of

TABLE, PLOT = "sweep.csv", "sweep.png"
Row = dict[str, Any]


@dataclass(frozen=True)
class Study:
    spec: Spec
    kind: str
    axes: Mapping[str, Sequence[str]]
    path: Path

    @property
    def size(self) -> int:
        return prod(map(len, self.axes.values()))

    @property
    def columns(self) -> dict[str, str]:
        """The column of each axis. A parameter may be called `gamma`."""
        return {name: f"parameters.{name}" if name in (*FIGURES, "folder", "message") else name for name in self.axes}

    def run(self, execute: Callable[[Iterator[Point]], Outcomes], progress: Callable[[Row, bool], None]) -> list[Row]:
        """Solve the points that have no result yet. `progress` gets each row, and whether it is new."""
        self.path.mkdir(parents=True, exist_ok=True)
        with lock(self.path):
            rows = {point.index: self._row(point, cells) for point in self._points() if (cells := self._stored(point))}
            for row in rows.values():
                progress(row, False)
            self._write(rows)
            (self.path / PLOT).unlink(missing_ok=True)
            waiting = (point for point in self._points() if point.index not in rows)
            with closing(execute(waiting)) as outcomes, (self.path / TABLE).open("ab", buffering=0) as table:
                for point, outcome in outcomes:
                    if outcome.files:
                        store.save(self._folder(point), outcome.files)
                    rows[point.index] = self._row(point, outcome.cells, bool(outcome.files))
                    table.write(_line(rows[point.index].values()))
                    progress(rows[point.index], True)
            self._write(rows)
        return [rows[index] for index in sorted(rows)]

    def plot(self, rows: Sequence[Row]) -> None:
        from pie_cli.results.plots import sweep_plot

        write_whole(
            self.path / PLOT, sweep_plot({self.columns[name]: values for name, values in self.axes.items()}, rows)
        )

    def _points(self) -> Iterator[Point]:
        for index, values in enumerate(product(*self.axes.values())):
            overrides = tuple(f"{name}={value}" for name, value in zip(self.axes, values, strict=True))
            yield Point(index, self.spec.text, self.spec.name, self.kind, overrides)

    def _folder(self, point: Point) -> Path:
        return self.path / folder_name("", point.overrides)

    def _stored(self, point: Point) -> Row | None:
        """The cells of a finished result for this very spec. A point that ran out of time is tried again."""
        if not self._folder(point).is_dir():
            return None
        with opened(self._folder(point)) as folder:
            files = folder.read([store.RESULT, store.SPEC, store.FAILED_RESULT, store.FAILED_SPEC])
        for result, spec in ((store.RESULT, store.SPEC), (store.FAILED_RESULT, store.FAILED_SPEC)):
            with suppress(PieError, ValueError, KeyError, TypeError):
                summary = json.loads(files[result])
                is_same = canonical_text(files[spec].decode()) == canonical_text(point.text, point.overrides)
                if (
                    is_same
                    and summary["format"] <= FORMAT
                    and (summary["kind"], summary["timed_out"]) == (self.kind, False)
                ):
                    return cells_of(summary)
        return None

    def _row(self, point: Point, cells: Mapping[str, Any], has_folder: bool = True) -> Row:
        values = (override.partition("=")[2] for override in point.overrides)
        row: Row = dict(zip(self.columns.values(), values, strict=True)) | {name: cells.get(name) for name in FIGURES}
        return row | {
            "folder": str(self._folder(point)) if has_folder else None,
            "message": cells.get("message") or None,
        }

    def _write(self, rows: Mapping[int, Row]) -> None:
        header = _line([*self.columns.values(), *FIGURES, "folder", "message"])
        write_whole(self.path / TABLE, header + b"".join(_line(rows[index].values()) for index in sorted(rows)))


def _line(cells: Any) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(
        "" if cell is None else as_text(" ".join(str(cell).splitlines())) for cell in cells
    )
    return text.getvalue().encode(errors="surrogateescape")
