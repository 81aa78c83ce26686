"""Tables as CSV."""

import csv
import io
from collections.abc import Iterable, Mapping

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.model.data import free_name
from pie_cli.numerics.trajectory import Trajectory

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
    """`t`, `state_error`, `<output>_error` for each output, then the scalar disturbances."""
    columns = {"t": trajectory.t, "state_error": trajectory.state_error}
    errors = [(f"{name}_error", values) for name, values in trajectory.output_errors.items()]
    for name, values in (*errors, *trajectory.disturbances.items()):
        while name in columns:  # An output named `state`, say
            name += "_"
        columns[name] = values
    return table_csv(columns)


def log_csv(trajectory: Trajectory) -> bytes:
    """`t`, the known inputs, the noisy sensors and the true outputs. A name that is taken gets its kind appended."""
    columns, names = {"t": trajectory.t[: len(trajectory.log[0].values)]}, {("", "t"): "t"}
    for column in trajectory.log:
        if (column.kind, column.name) not in names:
            names[column.kind, column.name] = free_name(column.name, f"_{column.kind}", {*names.values()})
        place = "" if column.position is None else f"[{column.position:.15g}]"
        columns[names[column.kind, column.name] + place] = column.values
    return table_csv(columns, 15)  # An estimator's error can be many digits below an unstable plant's signals.


def table_csv(columns: Mapping[str, Array], digits: int = 10) -> bytes:
    table = io.BytesIO()
    table.write(csv_header(columns))
    for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        block = np.column_stack([values[start : start + _ROWS_AT_ONCE] for values in columns.values()])
        table.write(_rows(block, [b"%%.%dg" % digits] * len(columns)))
    return table.getvalue()


def csv_header(names: Iterable[str]) -> bytes:
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(map(as_text, names))
    return header.getvalue().encode()


def estimate_rows(columns: Array) -> bytes:
    """The time keeps all its digits, since it may be Unix time. A value that is not known is an empty cell."""
    return _rows(columns.T, [b"%r", *[b"%.12g"] * (len(columns) - 1)]).replace(b"nan", b"")


def _rows(block: Array, formats: list[bytes]) -> bytes:
    return (b",".join(formats) + b"\n") * len(block) % tuple((block + 0.0).ravel().tolist())  # + 0 turns −0 into 0.
