"""Random edits to stored folders. Each must end with exit 3, or leave a γ that is true on the reference model."""

import io
import json
import math
import random
import shutil
import zipfile
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
from click.testing import CliRunner

from campaigns import files_in
from pie_cli import api, pipeline
from pie_cli.cli import main
from pie_cli.results.encoding import npz_bytes
from pie_cli.synthesis.methods import load_certificate
from reference import Formula, Problem, Term, cases, discretise, edges, spec_text

RESULT, SPEC, GAIN, CERTIFICATE = "result.json", "spec.yaml", "gain.npz", "certificate.npz"
FIGURES = ("gamma_achieved", "gamma_best", "decay_rate", "gain_norm")
FORMAT_1 = Path(__file__).parent / "stored" / "format-1"
#: What the reference model may be off by, as a share of γ.
ACCURACY = 1e-5


def _plate(*terms, sensor=None, noise="", disturbance="", edge=("DN", "DN"), rate=0):
    noises = {"n": noise} if sensor else {}
    sensors = {"q": [sensor, Term("n", 0.1)]} if sensor else {}
    dynamics = {"u": [*cases.diffusion(), *terms]}
    return Problem(dynamics, edges("u", *edge), {"w": disturbance, **noises}, cases.TOTAL, sensors, decay_rate=rate)


_RISING, _BUMP = Formula("2*exp(x)", lambda x, y: 2 * np.exp(x)), Formula("cos(2*y)", lambda x, y: np.cos(2 * y))
PROBLEMS = {
    "gain": _plate(Term("u", 2), Term("w")),
    "nearly-unstable": _plate(Term("u", 4.9), Term("w")),
    "robin-drift": _plate(Term("u_x", -1), Term("w"), edge=(("D", 0.5), "NN"), rate=0.5),
    "any-shape": _plate(Term("u", 1), Term("w"), disturbance="xy"),
    "edge": _plate(Term("u", 8), Term("w"), sensor=Term("u", x=1), noise="y"),
    "corner": _plate(Term("u", 6), Term("w"), sensor=Term("u", x=1, y=1), rate=1),
    "shaped": _plate(Term("u", _RISING), Term("w", _BUMP), sensor=Term("u", 1, (0.5, 1), (0.5, 1), mean=True)),
}
#: Those that 0.1.0 stored: one with noise floors, and one from the Gram method.
OLD = {
    "heat": cases.heat(),
    "mixed": replace(cases.mixed(), disturbances={"w": "", "n": ""}, sensors=cases.thermometer().sensors),
}


@dataclass
class Folder:
    """Its files, and the problem that its certificate is said to be for."""

    files: dict
    problem: Problem

    def fields(self):
        return json.loads(self.files[RESULT])

    def arrays(self, name=CERTIFICATE):
        return dict(np.load(io.BytesIO(self.files[name])))

    def set_fields(self, **changes):
        self.files[RESULT] = json.dumps(self.fields() | changes).encode()

    def set_arrays(self, **changes):
        self.files[CERTIFICATE] = npz_bytes(self.arrays() | changes)

    def set_gamma(self, gamma):
        self.set_fields(gamma=gamma, gamma_min=gamma)
        self.set_arrays(gamma=gamma, gamma_min=gamma)

    def set_problem(self, problem):
        self.problem, text = problem, spec_text(problem)
        self.files[SPEC] = text.encode()
        self.set_arrays(spec=text)
        self.files.pop("pie.json", None)

    def invert(self):
        """As a forger would, with the product's own code."""
        if GAIN in self.files:
            arrays = self.arrays()
            gain = load_certificate(str(arrays["method"]), arrays).gain(_parsed(str(arrays["spec"])).pde)
            self.files[GAIN] = npz_bytes(gain.kernels)
            self.set_fields(gain_norm=gain.norm)

    def write(self, path):
        shutil.rmtree(path, ignore_errors=True)
        path.mkdir()
        for name, content in self.files.items():
            (path / name).write_bytes(content)
        return path


_parsed = cache(api.parse_spec)


@cache
def _files(name):
    if name in OLD:
        return files_in(FORMAT_1 / name)
    spec = _parsed(spec_text(PROBLEMS[name]))
    result = (api.synthesize if spec.pde.sensors else api.l2_gain)(spec)
    return pipeline.files_of(result, api.convert(spec), plots=False)


def untouched(name):
    return Folder(dict(_files(name)), (PROBLEMS | OLD)[name])


def check_edit(seed, scratch):
    """The kind of edit, and `refused` or `true`. Anything else fails."""
    rng = random.Random(seed)
    (name,) = rng.choices([*PROBLEMS, *OLD], [3, 3, 3, 2, 3, 2, 2, 1, 0.5])
    folder, before = untouched(name), untouched(name).fields()
    with np.errstate(all="ignore"):
        if is_consistent := rng.random() < 0.4:
            _forge(rng, folder)
        else:
            rng.choice([_one_array] * 5 + [_one_field] * 3 + [_one_file] * 2)(rng, folder)
    kind = "consistent" if is_consistent else "one file"

    # The Gram method's residual proves nothing without the second opinions.
    with proof_alone() if is_consistent and before["method"] == "moments" else nullcontext():
        run = CliRunner().invoke(main, ["verify", str(folder.write(Path(scratch) / "edited")), "--json"])
    assert run.exit_code in (0, 3) and "Traceback" not in run.output, run.output
    if run.exit_code == 3:
        return kind, "refused"
    shown = json.loads(run.stdout)
    assert (shown["status"], shown["gamma_min"]) == (before["status"], None)
    assert api.parse_spec(folder.files[SPEC].decode()).pde == _parsed(_text_of(folder, name)).pde
    assert true_gamma(folder, shown["noise_floor"]) <= shown["gamma"] * (1 + ACCURACY)
    if not is_consistent:
        assert all(math.isclose(shown[each] or 0, before[each] or 0, rel_tol=1e-3) for each in FIGURES), shown
    return kind, "true"


def proof_alone():
    return mock.patch("pie_cli.verify.seconded", lambda result, *_: (result, None))


def true_gamma(folder, floors):
    model = discretise(folder.problem, 12, floors)
    system = model.error_system(folder.arrays(GAIN)) if folder.problem.sensors else model
    return system.norm_at_rate(folder.problem.decay_rate)


def _text_of(folder, name):
    return _files(name)[SPEC].decode() if folder.problem is untouched(name).problem else spec_text(folder.problem)


def _near_one(rng):
    return 1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-13, -0.01)


def _factor(rng):
    return rng.choice([_near_one(rng)] * 3 + [10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-20, 20)])


def _noise(rng, array):
    size = 10 ** rng.uniform(-15, 0) * np.abs(array).max(initial=0)
    return size * np.random.default_rng(rng.getrandbits(32)).standard_normal(array.shape)


# Edits that all files agree on


def _forge(rng, folder):
    """Mostly a claim that is false, with changes to the certificate that might hide it."""
    folder.files.pop("pie.json")
    claim = rng.choice([_lower_gamma] * 3 + [_harder_spec] * 3 + [_other_floors, None, None])
    if claim:
        claim(rng, folder)
    is_gram = folder.fields()["method"] == "gram"
    covers = [_perturb] if is_gram else [_perturb] * 4 + [_new_gain, _huge_alpha, _rescale, _other_sizes, _as_format_1]
    for cover in rng.choices(covers, k=rng.choice([0, 1, 1, 2, 3]) if claim else 1):
        cover(rng, folder)
    with suppress(Exception):
        folder.invert()


def _lower_gamma(rng, folder):
    fields = folder.fields()
    below = fields["gamma_achieved"] * (1 - 10 ** rng.uniform(-4.5, -0.3))
    folder.set_gamma(rng.choice([below] * 4 + [fields["gamma"] * (1 - 10 ** rng.uniform(-9, -2))]))


def _harder_spec(rng, folder):
    problem, size = folder.problem, round(10 ** rng.uniform(-4, 1), 6)
    more = {"dynamics": [Term("u", size), Term("w", size), Term("u_x", size), Term("u_xx", -min(size, 0.5))]}
    more |= {"outputs": [Term("u", size, **cases.WHOLE)], "decay_rate": []}
    part = rng.choice(["dynamics"] * 3 + ["outputs", "decay_rate"])
    if part == "decay_rate":
        return folder.set_problem(replace(problem, decay_rate=round(problem.decay_rate + size, 6)))
    ((name, terms),) = getattr(problem, part).items()
    folder.set_problem(replace(problem, **{part: {name: [*terms, rng.choice(more[part])]}}))


def _other_floors(rng, folder):
    floors = {name: (floor or 0.01) * _factor(rng) for name, floor in folder.fields()["noise_floor"].items()}
    folder.set_fields(noise_floor=floors)
    folder.set_arrays(noise_floor=np.array([*floors.values()], float))


def _perturb(rng, folder):
    arrays, fixed = folder.arrays(), ("gamma", "gamma_min", "noise_floor", "response")
    name = rng.choice([name for name, array in arrays.items() if array.dtype == float and name not in fixed])
    array = arrays[name] * _factor(rng) if rng.random() < 0.5 else arrays[name] + _noise(rng, arrays[name])
    is_symmetric = name in ("P", "omega") or name.startswith("Q")
    folder.set_arrays(**{name: (array + array.T) / 2 if is_symmetric else array})


def _new_gain(rng, folder):
    arrays = folder.arrays()
    folder.set_arrays(P=arrays["P"] * _factor(rng), W=arrays["W"] * _factor(rng) + _noise(rng, arrays["W"]))


def _huge_alpha(rng, folder):
    """Modes that are not quite orthonormal then make 𝒫 indefinite."""
    arrays, ratio = folder.arrays(), 10 ** rng.uniform(6, 18)
    share, stretch = ratio ** rng.random(), 1 + rng.choice([-1, 1, 1]) * 10 ** rng.uniform(-15, -8)
    changed = {"alpha": arrays["alpha"] * ratio / share, "P": arrays["P"] / share, "W": arrays["W"] / share}
    folder.set_arrays(**changed, Phi=arrays["Phi"] * stretch)


def _rescale(rng, folder):
    """The same 𝒫 in other units, up to where products underflow."""
    arrays, s = folder.arrays(), 10.0 ** rng.choice([rng.randint(-8, 8), rng.randint(-75, 75)])
    powers = {"omega": 2, "twist": 2, "shifts": 2, "reserve": 2, "Phi": -1, "alpha": -2, "P": -2, "W": -1}
    folder.set_arrays(**{name: arrays[name] * s**power for name, power in powers.items() if name in arrays})


def _other_sizes(rng, folder):
    arrays = folder.arrays()
    name = rng.choice([name for name in ("K", "M", "fit_degree", "anchors") if name in arrays])
    folder.set_arrays(**{name: arrays[name][1:] if name == "anchors" else arrays[name] + rng.randint(-6, 4)})


def _as_format_1(rng, folder):
    later = ("reserve", "leeways", "fit_degree", "widened", "widened_for")
    arrays = {name: array for name, array in folder.arrays().items() if name not in later}
    folder.files[CERTIFICATE] = npz_bytes(arrays | {"format": 1})
    folder.set_fields(format=1)


# Edits to one file


def _one_array(rng, folder):
    file = rng.choice([CERTIFICATE] * 5 + [GAIN] * (GAIN in folder.files))
    arrays = folder.arrays(file)
    array = arrays.pop(name := rng.choice(list(arrays)))
    if rng.random() < 0.06:
        folder.files[file] = with_header(folder.files[file], name, rng.choice([(10**12,), (0, 10**15), (-1,), (3,)]))
        return
    with suppress(ValueError, TypeError, OverflowError, IndexError):  # Then the array is missing.
        arrays[name] = rng.choice([_other_type, _other_shape, _other_values, _other_values])(rng, array)
    folder.files[file] = npz_bytes(arrays)


def with_header(content, name, shape):
    """An npz in which one array claims this shape."""
    buffer, header = io.BytesIO(), io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(buffer, "w") as new:
        for member in old.namelist():
            new.writestr(member, header.getvalue() + bytes(8) if member == f"{name}.npy" else old.read(member))
    return buffer.getvalue()


def _other_type(rng, array):
    types = ["i1", "u1", "i4", "i8", "u8", "f2", "f4", "f8", "g", ">f8", ">i8", "c16", "?", "U30", "S30", "m8[s]"]
    return array.astype(rng.choice([*types, [("a", "f8")]]))


def _other_shape(rng, array):
    axis = rng.randrange(max(array.ndim, 1))
    return rng.choice(
        [
            lambda: array[None],
            lambda: array[0],
            lambda: array.T,
            array.ravel,
            lambda: np.delete(array, -1, axis),
            lambda: array.take([], axis),
            lambda: np.concatenate([array, array], axis),
            lambda: np.pad(array, [(0, rng.choice([1, 3]) * (k >= axis)) for k in range(array.ndim)]),
        ]
    )()


def _other_values(rng, array):
    if array.dtype.kind == "U":
        return np.array(rng.choice(["", "gram", "moments", "estimator", "l2-gain", _other_spec(rng).decode()]))
    if array.dtype.kind == "i":
        return np.array(rng.choice([array + 1, array - 1, -array, 0 * array, array + 200, array + 2**62]))
    if rng.random() < 0.6:
        return array * rng.choice([_factor(rng)] * 4 + [0, -1, 10.0 ** rng.randint(-320, 308)])
    array = array.copy()
    array.flat[rng.randrange(array.size)] = rng.choice([np.nan, np.inf, -np.inf, 0, 5e-324, 1e308, rng.gauss(0, 1)])
    return array


def _one_field(rng, folder):
    fields = folder.fields()
    within = rng.choice([fields] * 4 + [fields["details"], fields["noise_floor"] or fields])
    value = within.pop(name := rng.choice(list(within)))
    odd = [None, True, -1, 0, 10**400, 1e308, math.nan, math.inf, "", "certified", "\ud800", [], [[]], {}, {"a": []}]
    if isinstance(value, float) and rng.random() < 0.6:
        within[name] = rng.choice([value * _factor(rng)] * 3 + [str(value), [value]])
    elif rng.random() < 0.85:
        within[name] = rng.choice(odd)
    folder.files[RESULT] = json.dumps(fields).encode()


def _other_spec(rng):
    return spec_text(rng.choice(list(PROBLEMS.values()))).encode()


def _one_file(rng, folder):
    content = folder.files.pop(name := rng.choice([*folder.files, SPEC]))
    at = rng.randrange(len(content))
    edited = rng.choice(
        [
            None,
            content[:at],
            content[:at] + content[at + rng.choice([1, 8, 100]) :],
            content[:at] + bytes([rng.randrange(256)]) + content[at + 1 :],
            rng.choice([b"", b"[" * 100_000, b"null", rng.randbytes(300), *folder.files.values()]),
            _other_spec(rng) if name == SPEC else _files(rng.choice(list(PROBLEMS))).get(name),
        ]
    )
    if edited is not None:
        folder.files[name] = edited
