"""Writing an exported model, and reading it back. Its file holds its certificates, so it verifies anywhere."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np

from pie_cli import FORMAT, limits
from pie_cli.algebra.legendre import Array
from pie_cli.errors import SpecError, VerificationError
from pie_cli.model.spec import Spec
from pie_cli.results.arrays import Arrays, nested, up_to
from pie_cli.results.encoding import LARGEST_FILE, npz_bytes, read_npz, reading
from pie_cli.results.export.marks import marked_mat
from pie_cli.results.export.model import Bound, Export, known_inputs, output_names
from pie_cli.results.folder import opened
from pie_cli.results.layouts import certificate_arrays, certificate_in
from pie_cli.results.store import is_export, problem_arrays, problem_in, using
from pie_cli.synthesis.result import Result

STEM, FORMATS = "estimator", ("npz", "mat", "c")
#: `pie verify` checks these in a folder, whether or not pie lists them as its own there.
USUAL_MODELS = (f"{STEM}.npz", f"{STEM}.mat")
_NAMES = ("inputs", "outputs")
#: The true number of dimensions of each scalar and vector, since MATLAB gives every array two.
_DIMENSIONS = dict.fromkeys(("format", "dt", "degree", "gamma_achieved", "gamma_certified"), 0) | dict.fromkeys(
    (*_NAMES, "leak_achieved", "leak_certified", "certificate", "input_positions", "joints1", "joints2"), 1
)


def destination(out: Path, file_format: str | None) -> tuple[Path, str]:
    """The file to write (for C, the first of the two) and its format.

    `out` is a file if its ending is that of a format, and otherwise a folder.
    """
    ending = out.suffix[1:] if out.suffix[1:] in FORMATS and not out.is_dir() else None
    if file_format not in (None, *FORMATS):
        raise SpecError(f"must be one of {', '.join(FORMATS)}", "--format")
    if ending and file_format not in (None, ending):
        raise SpecError(f"the file's ending, .{ending}, is not that of --format {file_format}", "--out")
    if ending == "c" and out.stem != STEM:
        raise SpecError(f"name a folder, which gets {STEM}.c and {STEM}.h", "--out")
    file_format = file_format or ending or "npz"
    return out if ending else out / f"{STEM}.{file_format}", file_format


def model_bytes(export: Export, file_format: str) -> bytes:
    """The export as the content of an .npz or .mat file. Its certificates are packed into the array `certificate`."""
    arrays = export.arrays()
    bounds = {_key(k): bound for k, bound in enumerate((export.bound, *export.leaks.values()))}
    if proofs := {key: bound.certificate for key, bound in bounds.items() if bound.certificate}:
        packed = {key: nested(certificate_arrays(each)) for key, each in proofs.items()}
        arrays["certificate"] = nested(problem_arrays(export.result) | packed)
    if file_format == "npz":
        return npz_bytes(arrays)
    from scipy.io import savemat

    file = io.BytesIO()
    savemat(file, arrays | {name: np.array(arrays[name], dtype=object) for name in _NAMES}, oned_as="column")
    return marked_mat(file.getvalue())


def is_model(path: Path) -> bool:
    return path.suffix in (".npz", ".mat") and is_export(path.name) and path.is_file()


def models_in(folder: Path) -> list[Path]:
    """The exported models in a folder: those that pie lists as its own, and any with one of the usual names."""
    with opened(folder) as found:
        names = sorted({*filter(is_export, found.owned), *USUAL_MODELS})
    return [folder / name for name in names if is_model(folder / name)]


def read(path: Path, likely: Spec | None = None) -> Export | None:
    """The model and the bounds that a file claims, not yet verified. None if it claims no proof."""
    arrays = Arrays(_arrays_in(path), path)
    arrays.version()
    if "certificate" not in arrays:
        for name, shape in (("gamma_certified", ()), ("leak_certified", (up_to(limits.SIGNALS),))):
            if name in arrays and not np.isnan(arrays.figures(name, shape)).all():
                raise arrays.damaged(name, "has no certificate beside it")
        return None
    proofs = arrays.nested("certificate")
    with using(path):
        export = _model(arrays, problem_in(proofs, path.stem, likely))
        known = known_inputs(export.result.plant)
        claims = [float(arrays.figures("gamma_certified")), *arrays.figures("leak_certified", (len(known),)).tolist()]
        bounds = []
        for k, (source, claimed) in enumerate(zip((None, *known), claims, strict=True)):
            found = (
                certificate_in(proofs.nested(_key(k)), export.problem(source), FORMAT) if _key(k) in proofs else None
            )
            bounds.append(Bound(np.nan, found))
            if not np.array_equal(claimed, bounds[k].certified, equal_nan=True):
                what = "gamma_certified" if source is None else f"leak_certified of {source}"
                raise VerificationError(
                    f"{path} gives {what} as {claimed}, but its certificate has {bounds[k].certified}"
                )
        proofs.passed()
    if not any(bound.certificate for bound in bounds):
        return None
    return replace(export, bound=bounds[0], leaks=dict(zip(known, bounds[1:], strict=True)), files=(path,))


def _model(arrays: Arrays, made: Result) -> Export:
    pde = made.plant
    degree = int(arrays.counts("degree", 0, limits.MOMENT_DEGREE))
    inputs = [*(sensor.name for sensor in pde.sensors), *pde.inputs]
    outputs = output_names(pde, degree)
    for name, expected in zip(_NAMES, (inputs, outputs), strict=True):
        if arrays.texts(name, (len(expected),)).tolist() != expected:
            raise arrays.damaged(name, "does not list those of the spec")
    n = len(arrays.reals("A", (up_to(limits.PROVED_ORDER, 1),) * 2))
    shapes = {"A": (n, n), "B": (n, len(inputs)), "C": (len(outputs), n), "D": (len(outputs), len(inputs))}
    A, B, C, D = (arrays.reals(name, shape) for name, shape in shapes.items())
    points = np.full((len(inputs), len(pde.axes)), np.nan)
    export = Export(made, A, B, C, D, float(arrays.reals("dt")), inputs, outputs, degree, points, Bound(np.nan))
    for name, expected in export.arrays().items():  # The domain and its joints fix the coefficients' meaning.
        if name.startswith(("domain", "joints")) and (arrays.reals(name, np.shape(expected)) != expected).any():
            raise arrays.damaged(name, "is not that of the spec")
    return export


def _arrays_in(path: Path) -> dict[str, Array]:
    if path.stat().st_size > LARGEST_FILE:
        raise VerificationError(f"{path} is damaged: it is larger than {LARGEST_FILE:,} bytes")
    if path.suffix != ".mat":
        return read_npz(path.read_bytes(), path)
    from scipy.io import loadmat

    with reading(path):
        arrays = {name: array for name, array in loadmat(path).items() if not name.startswith("__")}
        arrays |= {name: np.array([cell.item() for cell in arrays[name].flat]) for name in _NAMES}
        return arrays | {name: arrays[name].reshape((-1,) * n) for name, n in _DIMENSIONS.items() if name in arrays}


def _key(number: int) -> str:
    return f"input{number}" if number else "disturbances"
