"""Tables as CSV."""

import csv
import io
from collections.abc import Mapping

import numpy as np

from pie_cli.algebra.legendre import Array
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
            name = column.name
            while name in names.values():
                name += f"_{column.kind}"
            names[column.kind, column.name] = name
        place = "" if column.position is None else f"[{column.position:.15g}]"
        columns[names[column.kind, column.name] + place] = column.values
    return table_csv(columns, 15)  # An estimator's error can be many digits below an unstable plant's signals.


def table_csv(columns: Mapping[str, Array], digits: int = 10) -> bytes:
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(map(as_text, columns))
    table = io.BytesIO()
    table.write(header.getvalue().encode())
    row = b",".join([b"%%.%dg" % digits] * len(columns)) + b"\n"
    for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
        block = np.column_stack([values[start : start + _ROWS_AT_ONCE] for values in columns.values()])
        table.write(row * len(block) % tuple((block + 0.0).ravel().tolist()))  # Adding 0 turns −0 into 0.
    return table.getvalue()
