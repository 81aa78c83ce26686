"""Tables as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.numerics.trajectory import Trajectory
from pie_cli.results.encoding import npz_bytes

#: The files of arrays that go beside log.csv and estimate.csv, respectively.
FRAMES, FIELD = "frames.npz", "field.npz"
_ROWS_AT_ONCE = 4096


def as_text(cell: str) -> str:
    """The cell, with an apostrophe in front if a spreadsheet would run it as a formula. Numbers stay as they are."""
    if not (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))):
        return cell
    try:
        return cell if np.isfinite(float(cell)) else f"'{cell}"
    except ValueError:
        return f"'{cell}"


def simulation_csv(trajectory: Trajectory) -> bytes:
    """The content of simulation.csv.

    Its columns are `t`, `state_error`, `<output>_error` for each output, the scalar disturbances, and then `<lumped
    state>_error`.
    """
    columns = {"t": trajectory.t, "state_error": trajectory.state_error}
    of_outputs, of_lumped = (
        [(f"{name}_error", values) for name, values in errors.items()]
        for errors in (trajectory.output_errors, trajectory.lumped_errors)
    )
    for name, values in (*of_outputs, *trajectory.disturbances.items(), *of_lumped):
        while name in columns:  # An output named `state`, say
            name += "_"
        columns[name] = values
    return table_csv(columns)


def log_csv(trajectory: Trajectory) -> bytes:
    """The content of log.csv: `t`, the known inputs, the noisy sensors and the true outputs."""
    columns = {"t": trajectory.t[: len(trajectory.log[0].values)]}
    for column in trajectory.log:
        columns[column.name + ("" if column.position is None else f"[{column.position:.15g}]")] = column.values
    return table_csv(columns, 15)  # An estimator's error can be many digits below an unstable plant's signals.


def frames_file(trajectory: Trajectory | None) -> dict[str, bytes]:
    """The file frames.npz by its name, which goes beside log.csv for a plant with a camera. Otherwise nothing."""
    return {FRAMES: npz_bytes(trajectory.frames)} if trajectory and trajectory.frames else {}


def table_csv(columns: Mapping[str, Array], digits: int = 10) -> bytes:
    table = io.BytesIO()
    table.write(csv_header(columns))
    for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        block = np.column_stack([values[start : start + _ROWS_AT_ONCE] for values in columns.values()])
        table.write(_rows(block, [b"%%.%dg" % digits] * len(columns)))
    return table.getvalue()


def rows_csv(header: Iterable[str], rows: Iterable[Mapping[str, object]]) -> bytes:
    """The table of a sweep or a search as CSV. Each cell is one line of text, and None is an empty cell."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for cells in (header, *(row.values() for row in rows)):
        writer.writerow("" if cell is None else as_text(" ".join(str(cell).splitlines())) for cell in cells)
    return text.getvalue().encode(errors="surrogateescape")


def csv_header(names: Iterable[str]) -> bytes:
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(map(as_text, names))
    return header.getvalue().encode()


def estimate_rows(columns: Array) -> bytes:
    """Rows of estimate.csv, from an array `[column, row]` whose first column is the time.

    The time keeps all its digits, since it may be Unix time. A value that is not known is an empty cell.
    """
    return _rows(columns.T, [b"%r", *[b"%.12g"] * (len(columns) - 1)]).replace(b"nan", b"")


def _rows(block: Array, formats: list[bytes]) -> bytes:
    return (b",".join(formats) + b"\n") * len(block) % tuple((block + 0.0).ravel().tolist())  # + 0 turns −0 into 0.
