"""A sampled estimator as C."""

import json
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
from jinja2 import Environment, StrictUndefined

from pie_cli import __version__
from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError
from pie_cli.model.pde import ONE
from pie_cli.model.status import CERTIFIED
from pie_cli.numerics.modal import modal
from pie_cli.numerics.rounding import RoundingError, rounding_error
from pie_cli.results.export.marks import marked_c
from pie_cli.results.export.model import Export, known_inputs
from pie_cli.synthesis.result import shown_bound

_FILES = ("estimator.c", "estimator.h")
_FLOAT = np.finfo(np.float32)


@dataclass(frozen=True)
class Code:
    """The generated C files, by name."""

    files: dict[str, bytes]
    #: The bound on the error of `float` against `double`, as a share of the inputs' effects on an estimate. It is None
    #: for code in `double`.
    float_error: float | None


def c_code(export: Export, is_float: bool) -> Code:
    """The files estimator.c and estimator.h for a sampled export. The code gives the scalar outputs only."""
    pde, result = export.result.plant, export.result
    count = sum(not any(z.space) for z in pde.outputs)
    constants = int(ONE not in pde.inputs)
    B, D = (np.pad(each, ((0, 0), (0, constants))) for each in (export.B, export.D[:count]))
    system = modal(export.A, B, export.C[:count], D)
    first, change = _banded(system.change)
    tables = {"change": change, "B": system.B, "C": system.C, "D": system.D, "steady": system.steady}
    if is_float and max(abs(each).max() for each in tables.values()) > _FLOAT.max:
        raise SpecError("a coefficient is too large for `float`; choose other units, or leave this out", "--float")
    error = rounding_error(system, float(_FLOAT.eps) / 2) if is_float else None

    def number(value: float) -> str:
        return str(np.float32(value if abs(value) >= _FLOAT.tiny else 0)) + "f" if is_float else repr(float(value))

    environment = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    environment.filters |= {"quoted": _quoted, "braced": _braced}
    values = {name: [[*map(number, row)] for row in table] for name, table in tables.items()} | {
        "version": __version__,
        "name": result.spec.name,
        "real": "float" if is_float else "double",
        "states": len(export.A),
        "dt": repr(export.dt),
        "first": [*map(str, first)],
        "inputs": [{"name": name, "role": _role(export, k)} for k, name in enumerate(export.inputs) if name != ONE],
        "outputs": export.outputs[:count],
        "is_proved": result.status == CERTIFIED,
        "bound": shown_bound(result.gamma or 0),
        "achieved": export.gamma_achieved,
        "leaks": export.leak_achieved,
        "warnings": export.warnings,
        "float_errors": _float_errors(export, error) if error else [],
    }
    templates = {name: files(__package__).joinpath(f"{name}.jinja").read_text("ascii") for name in _FILES}
    sources = {name: environment.from_string(text).render(values).encode() for name, text in templates.items()}
    return Code({name: marked_c(source) for name, source in sources.items()}, error.share if error else None)


def _float_errors(export: Export, error: RoundingError) -> list[list[str]]:
    """For each output, the terms of the bound on its rounding error. The samples of one sensor share a term."""
    count, signals = error.per_input.shape[1] - 1, list[list[int]]()
    names = [name.rpartition("[")[0] for name in export.inputs]
    is_sample = [np.isfinite(point).any() for point in export.input_points]
    for k in range(count):
        if k and is_sample[k] and is_sample[k - 1] and names[k] == names[k - 1]:
            signals[-1].append(k)
        else:
            signals.append([k])

    def terms(row: Array) -> Iterator[str]:
        for own in signals:
            indices = f"{own[0]}..{own[-1]}" if len(own) > 1 else own[0]
            yield f"{shown_bound(float(row[own].sum()), 2)} |in[{indices}]|"
        if row[count]:
            yield shown_bound(float(row[count]), 2)

    return [list(terms(row)) for row in error.per_input]


def _role(export: Export, index: int) -> str:
    """What the input with this index is, in words for a comment in the C code."""
    pde = export.result.plant
    if export.inputs[index] in known_inputs(pde) and index >= len(export.inputs) - len(pde.inputs):
        return "a known input"
    point = zip(pde.axes, export.input_points[index], strict=True)
    place = ", ".join(f"{_quoted(axis.name)} = {value:.9g}" for axis, value in point if np.isfinite(value))
    return f"a sensor's value at {place}" if place else "a sensor"


def _banded(matrix: Array) -> tuple[Array, Array]:
    """A matrix in banded storage: the first column of each row's window, and the windows as `[row, width]`.

    All windows have the least width that holds each row's nonzero entries and its diagonal.
    """
    is_used = (matrix != 0) | np.eye(len(matrix), dtype=bool)
    first = is_used.argmax(axis=1)
    beyond = len(matrix) - is_used[:, ::-1].argmax(axis=1)
    width = int((beyond - first).max())
    first = np.minimum(first, len(matrix) - width)
    return first, np.take_along_axis(matrix, first[:, None] + np.arange(width), axis=1)


def _quoted(name: str) -> str:
    """A name as an ASCII string of JSON, with nothing that could end a C comment, start one, or form a trigraph."""
    return re.sub(r"[*?\x7f]", lambda found: f"\\u{ord(found[0]):04x}", json.dumps(name))


def _braced(numbers: list[str]) -> str:
    return "{" + "\n     ".join(textwrap.wrap(", ".join(numbers), 110, break_on_hyphens=False)) + "}"
