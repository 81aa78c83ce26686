"""Checks that CI runs on a few seeds, and benchmarks/campaigns.py on many."""

import hashlib
import json
import os
import random
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

import yaml

from pie_cli import api
from pie_cli.examples import examples
from pie_cli.model.posedness import check_well_posed
from pie_cli.proof.shapes import fitted
from pie_cli.spec import describe, weak_lines
from reference import discretise, heaters
from reference.random_specs import draw

#: For a process that finds no `fork` and no `fcntl`.
ELSEWHERE = os.environ | {
    "PYTHONPATH": os.pathsep.join(
        [str(Path(__file__).with_name("elsewhere")), *filter(None, [os.environ.get("PYTHONPATH")])]
    )
}
#: What the Galerkin model may be off by, as a share of γ.
ACCURACY = 2e-3
#: Of the random specs that CI checks. The seeds between them have no feature that these lack.
SEEDS = (3, 4, 6, 7, 8, 9, 10, 11, 12, 13)
#: Of the bodies with heaters that CI checks: quick ones, with one axis and with two.
HEATER_SEEDS = (0, 3, 16, 37, 38)


def check_random_spec(seed):
    """γ over the best on the independent model, once `best ≤ achieved ≤ γ` is confirmed there."""
    drawn = draw(seed)
    result = api.synthesize(api.parse_spec(drawn.text))
    assert result.status == "certified"
    least, most = {1: (16, 26), 2: (16, 19)}.get(len(drawn.problem.dynamics), (13, 15))
    degree = min(max(result.gain.degree + 3, least), most)
    rate = drawn.problem.decay_rate
    for more in (0, 6):  # A model that barely holds the gain can have a false unstable mode under a flux sensor.
        model = discretise(drawn.problem, degree + more, result.noise_floor)
        if (achieved := model.error_system(result.gain.kernels).norm_at_rate(rate)) < float("inf"):
            break
    best = model.best_gamma()
    assert best - ACCURACY * result.gamma <= achieved <= result.gamma * (1 + 1e-5), (best, achieved, result.gamma)
    assert result.gamma_best <= result.gamma_achieved <= result.gamma * (1 + 1e-6)
    return result.gamma / (model.best_gamma(rate) if rate else best)


def check_heaters(seed):
    """The estimate's greatest error as a share of an input's effect, and whether a warning had to cover it.

    Each input of a random body starts steady, and then moves at the body's own pace and at that of its smallest heater.
    The effect on an output that the input hardly reaches counts as 1% of its greatest effect on any.
    """
    body = heaters.draw(seed)
    result = api.synthesize(api.parse_spec(body.text))
    spans = [place for heater in body.heaters for place in heater.place if isinstance(place, tuple)]
    quick = body.k / body.c / min([hi - lo for lo, hi in (*spans, *body.outputs["other"])]) ** 2
    worst, is_warned = 0.0, False
    for moving in body.inputs:
        log = heaters.exact_log(body, moving, (10 * body.slow_rate, quick))
        estimate = api.estimate(result, log)
        largest = max(abs(log[name]).max() for name in body.outputs)
        for name in body.outputs:
            errors, floor = abs(estimate.outputs[name] - log[name]), largest / 100
            share = max(errors[0] / max(abs(log[name][0]), floor), errors.max() / max(abs(log[name]).max(), floor))
            pattern = rf"response to the input {moving} .* ([\d.]+)% of the effect on {name}\b"
            stated = [float(found[1]) / 100 for each in estimate.warnings if (found := re.search(pattern, each))]
            assert share <= max([0.005, *stated]), (moving, name, share, estimate.warnings)
            worst, is_warned = max(worst, share), is_warned or bool(stated)
        assert all("The model that runs" in warning for warning in estimate.warnings), estimate.warnings
    return worst, is_warned


_PIECES = [
    *"()[]{},:=^*/+-.#&!|>'\"\t\n _xytuw019e²π·−\\%@`\0\x85\ufeff",
    *("u_xx", "u_xy", "u(1, y)", "u_x(x, 0)", "int(", "mean(", "sin(", "exp(", "sqrt(", "log(", "abs(", "step(", "**"),
    *("1e308", "1e-400", "9^9^9", "/0", "/x", "^0.5", "^-1", "^x", "n(y)", ", (0, 1)", "*a", "&a ", "<<: ", "? ", "- "),
    *(".nan", "null", "[]", "{}", "\nsynthesis: {", "\nmatrices: {", "gamma: ", "degrees: [", "A11: ", "C2: ", "---\n"),
    *("lap(", "div(", "grad(", ")_x", ")_r", ")_t", "_t", "_tt", "/r", "r*", "T(0)", " + 20", " = ", ", t", ", t - 1"),
    *("\ngeometry: sphere\n", "\ngeometry: cylinder\n", "\ninputs: [", "\ndomain: {r: [0, 1]}\n", "point_size: "),
    *(
        "\nregions: [{x: [0, 0.5], k: 2}]\n",
        "\n  - {k: ",
        "x: [0.1, 0.3], ",
        "k*",
        "/c",
        ", x)",
        ", y, (0, 1)",
        "probe",
    ),
]


def mutated_spec(seed):
    """A bundled spec, or one drawn in the engineer's notation, after a few random edits, as bytes."""
    rng = random.Random(seed)
    is_drawn = rng.random() < 0.4
    text = _drawn_plant(rng) if is_drawn else re.sub("#.*\n", "", rng.choice(_bundled()))
    names = re.findall(r"\b(?:[xyrzuTcwkh]|th|depth|heat|probe)\b", text) or ["x"]
    for _ in range(rng.choice([0, 0, 0, 1, 1, 2] if is_drawn else [1, 1, 1, 2, 2, 3, 6])):
        at, lines = rng.randrange(len(text) + 1), text.splitlines(keepends=True) or [""]
        words = list(re.finditer(r"[\w.]+", text))
        match rng.randrange(7):
            case 0:
                text = text[:at] + text[at + rng.choice([1, 1, 3, 20]) :]
            case 1:
                lines.insert(rng.randrange(len(lines)), rng.choice(lines))
                text = "".join(lines)
            case 2:
                lines.pop(rng.randrange(len(lines)))
                text = "".join(lines)
            case 3 | 4 | 5 if words:
                word = rng.choice(words)
                factor = _expression(rng, 2, names)
                new = rng.choice([rng.choice(words)[0], _expression(rng, 3, names), f"{factor}*{word[0]}"])
                text = text[: word.start()] + new + text[word.end() :]
            case _:
                text = text[:at] + rng.choice(_PIECES) * rng.choice([1, 1, 1, 2, 300]) + text[at:]
    content = bytearray(text.encode(rng.choice(["utf-8"] * 8 + ["utf-16", "cp1252"]), errors="replace"))
    if content and rng.random() < 0.03:
        content[rng.randrange(len(content))] = rng.randrange(256)
    return bytes(content)


@cache
def _bundled():
    return list(examples().values())


def _expression(rng, depth, names):
    if depth == 0 or rng.random() < 0.25:
        return rng.choice([*rng.choices(names, k=6), "0", "1", "2", "0.5", "-1", "30", "1e-90", "1e90", "pi", "t"])
    first, second = (_expression(rng, depth - 1, names) for _ in range(2))
    if rng.random() < 0.55:
        return f"({first} {rng.choice('+-*/^')} {second})"
    if rng.random() < 0.3:
        return rng.choice([f"lap({first})", f"div({first}*grad({second}))", f"({first})_{rng.choice([*names, 't'])}"])
    name = rng.choice(["sin", "tan", "exp", "log", "sqrt", "abs", "step", "asin", "erf", "cosh", "int", "max", "u"])
    return f"{name}({first}, {second})" if name in ("max", "u") else f"{name}({first})"


def _drawn_plant(rng):
    """Mostly valid, so that it reaches the product rule, 1/r, edges, integrals, tiles and lumped states."""
    geometry = rng.choice(["", "cylinder", "cylinder", "sphere"])
    axes = rng.choice([("x", "y"), ("r", "z"), ("th", "depth")])[: 1 if geometry == "sphere" else rng.choice([1, 2])]
    r, lo = axes[0], rng.choice([0, 0, 0.5])

    has_regions, has_steps, has_probe = (rng.random() < share for share in (0.45, 0.25, 0.4))

    def k(jumps=0.4):
        a, b = rng.choices(axes, k=2)
        jumping = ["k", "c", "h", "k/c", f"k*(1 + {a})"] * has_regions + [f"(1 + 3*step({a} - 1))"] * has_steps
        if jumping and rng.random() < jumps:
            return rng.choice(jumping)
        tame = ["2", "0.3", "1", f"(1 + {a})", f"(2 + {a}*{b})^2", f"exp({a})", f"1/(3 + {a})", f"(2 + sin({a} - {b}))"]
        return rng.choice(tame) if rng.random() < 0.93 else _expression(rng, 3, axes)

    def source():
        return f"{k()}*{rng.choice(['w', 'heat', '20', '(heat - 1)', *['probe'] * has_probe])}"

    def region():
        box = {axis: sorted(rng.sample([lo, 0.75, 1, 1.5, 2], 2)) for axis in axes if rng.random() < 0.8}
        return box | {name: rng.choice([k(0), k(0), k(0.3)]) for name in rng.sample("kch", rng.choice([1, 2]))}

    def trace(axis, end, slope=False):
        return f"T{f'_{axis}' * slope}({', '.join(str(end) if name == axis else name for name in axes)})"

    def condition(axis, end):
        value, slope = trace(axis, end), trace(axis, end, True)
        kinds = [
            f"{value} = {k()}*heat" + " + probe" * has_probe,
            f"{k()}*{slope} = {source()}",
            f"-{k()}*{slope} = {k()}*({value} - {source()})",
        ]
        return rng.choice([*kinds, f"{slope} = 0"])

    p = {"": 0, "cylinder": 1, "sphere": 2}[geometry]
    fluxes = [f"div({k(0.9)}*grad(T))", f"div({k(0.9)}*grad(T))/{k()}", f"({r}^{p}*{k()}*T_{r})_{r}/{r}^{p}"]
    diffusion = rng.choice([f"{k(0.1)}*lap(T)", *fluxes]) + rng.choice(["", f" - {k()}*T_{rng.choice(axes)}"])
    ends = [(axis, end) for axis in axes for end in (lo, 2) if not (geometry and (axis, end) == (r, 0))]
    read = rng.choice(["T", f"{k()}*T", trace(*rng.choice(ends)), f"T - {trace(r, lo)}"])
    integral = f"{rng.choice(['int', 'mean'])}({read} - {source()})"
    sensed = rng.choice([trace(*rng.choice(ends)), f"{k(1)}*{trace(r, 1, True)}", "T", "probe" if has_probe else "T"])
    plant = {
        "geometry": geometry or None,
        "domain": {axis: [lo, 2] for axis in axes},
        "parameters": {"k": 1, "c": 2, "h": "3*k"},
        "regions": [region() for _ in range(rng.choice([1, 2, 4]) * has_regions)],
        "inputs": ["heat"],
        "disturbances": ["w", "n"],
        "pde": [f"{k()}*T_t = {diffusion} + {source()}", *[f"2*probe_t = mean({read}) - probe + w"] * has_probe],
        "boundary": [condition(*end) for end in ends],
        "outputs": {"z": rng.choice([integral, integral, read, f"mean(T, {rng.choice(axes)})"])},
        "sensors": {"q": f"{rng.choice([trace(*rng.choice(ends)), sensed])} + n + {rng.choice(['0', '273', 'heat'])}"},
        "simulation": {"initial": k(), "inputs": {"heat": "sin(t)"}},
    }
    return yaml.safe_dump(plant, sort_keys=False, width=10**6)


def read_mutated(seed, folder):
    """Whether the spec was accepted. Anything but a `SpecError` escapes."""
    path = Path(folder) / "mutated.yaml"
    path.write_bytes(mutated_spec(seed))
    try:
        spec = api.load_spec(path)
    except api.SpecError as error:
        assert error.file == str(path) and error.cause
        return False
    assert api.parse_spec(spec.text).pde == spec.pde and describe(spec)
    with suppress(api.SpecError):
        check_well_posed(fitted(spec.pde))
    assert len(spec.pde.tiles) == 1 or weak_lines(spec.pde)
    return True


def files_in(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if not path.name.startswith(".")}


def _started(spec, folder, r, environment):
    command = [sys.executable, "-m", "pie_cli", "run", spec, "-o", folder, f"--set=r={r}", "--no-plots", "-q"]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment)


def run_a_pair(spec, folder, values, environment=None):
    """Two runs into one folder at once. Returns the value whose result it holds."""
    runs = [_started(spec, folder, r, environment) for r in values]
    assert [run.wait() for run in runs] == [0, 0]
    files, result = files_in(folder), api.open_result(folder)
    (r,) = (r for r in values if f"r: {r}," in files["spec.yaml"].decode())
    listed = json.loads(files.pop("pie-files.json"))["files"]
    assert listed.keys() == files.keys() and result.gamma == json.loads(files["result.json"])["gamma"]
    assert all(digest in (None, hashlib.sha256(files[name]).hexdigest()) for name, digest in listed.items())
    return r


def kill_a_run(spec, folder, r, delay, after_draft=False, environment=None):
    """Kill `pie run` after `delay`, counted from its start or from its first write. Returns `old` or `new`."""
    before = files_in(folder)
    with _started(spec, folder, r, environment) as run:
        draft = Path(folder) / ".pie-draft"
        stale = draft.stat().st_mtime_ns if draft.exists() else None
        while after_draft and run.poll() is None:
            try:
                if draft.stat().st_mtime_ns != stale:
                    break
            except FileNotFoundError:
                time.sleep(1e-4)
        time.sleep(delay)
        if run.poll() is None:
            os.kill(run.pid, signal.SIGKILL)
    found = files_in(folder)  # As a program other than pie would find it
    result = api.open_result(folder)  # This finishes a change that was decided.
    after = files_in(folder)
    # With no exchange of folders, files can be missing meanwhile. Then result.json is, and the rest are from one run.
    is_part = "result.json" not in found and any(found.items() <= each.items() for each in (before, after))
    assert found in (before, after) or (environment and is_part)
    if after == before:
        return "old"
    assert after.keys() == before.keys() and f"r: {r}," in after["spec.yaml"].decode()
    assert all(after[name] != before[name] for name in ("result.json", "gain.npz", "certificate.npz", "simulation.csv"))
    assert result.gamma == json.loads(after["result.json"])["gamma"]
    return "new"
