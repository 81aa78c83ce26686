"""An edited or damaged result never verifies, and one that an earlier release stored always does."""

import json
import os
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import edits
from campaigns import files_in
from pie_cli import api
from reference import Term, cases, edges
from support import designed, edited

STORED = Path(__file__).parent / "stored"


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def edit_npz(path, **changes):
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {name: change(arrays.get(name)) for name, change in changes.items()})


def edit_spec(folder, old, new):
    (folder / "spec.yaml").write_text(edited(old, new))


def forge_gamma(folder):
    edit_json(folder / "result.json", gamma=0.0175)
    edit_npz(folder / "certificate.npz", gamma=lambda _: 0.0175)


def forge_spec(folder):
    edit_spec(folder, "+ w\n", "+ 1.1*w\n")
    edit_npz(folder / "certificate.npz", spec=lambda _: (folder / "spec.yaml").read_text())
    (folder / "pie.json").unlink()


def truncate(path):
    path.write_bytes(path.read_bytes()[:200])


def repeat_gamma(folder):
    (folder / "result.json").write_text((folder / "result.json").read_text().replace("{", '{"gamma": 0.001,', 1))


def claim_shape(folder, shape):
    (folder / "certificate.npz").write_bytes(edits.with_header((folder / "certificate.npz").read_bytes(), "P", shape))


def pack_with_bzip2(folder):
    with zipfile.ZipFile(folder / "gain.npz", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("q1.npy", bytes(100))


EDITS = [
    (lambda d: edit_json(d / "result.json", gamma=0.01), "gives gamma as 0.01"),
    (lambda d: edit_json(d / "result.json", noise_floor={"q1": 1, "q2": 1}), "gives noise_floor"),
    (lambda d: edit_json(d / "result.json", gain_norm=1), "gives gain_norm"),
    (lambda d: edit_npz(d / "gain.npz", q2=lambda gain: 1.000001 * gain), "is not P⁻¹W: the kernel of sensor q2"),
    (lambda d: edit_npz(d / "gain.npz", q1=lambda gain: gain[..., :3]), "is not P⁻¹W"),
    (lambda d: edit_npz(d / "gain.npz", q1=lambda gain: np.nan * gain), "damaged"),
    (lambda d: edit_spec(d, "r: 8", "r: 7.999"), "it differs in pde"),
    (lambda d: edit_spec(d, "u_x(1, y) = 0", "u(1, y) = 0"), "it differs in boundary"),
    (lambda d: edit_spec(d, "simulation:", "synthesis: {decay_rate: 5}\nsimulation:"), "it differs in synthesis"),
    (lambda d: edit_spec(d, "r: 8", "r: ["), "the stored spec is damaged"),
    (lambda d: edit_json(d / "pie.json", T={}), "is not the PIE of the stored spec"),
    (forge_gamma, "the inequality does not hold at γ = 0.0175"),
    (forge_spec, "the inequality does not hold"),
    (lambda d: edit_npz(d / "certificate.npz", shifts=lambda shifts: 2 * np.abs(shifts)), "not positive"),
    (lambda d: edit_npz(d / "certificate.npz", anchors=lambda anchors: 0 * anchors), "energy is negative"),
    (lambda d: edit_npz(d / "certificate.npz", K=lambda K: K + 10**6), "sizes"),
    (lambda d: edit_npz(d / "certificate.npz", Phi=lambda _: np.zeros(3)), "damaged"),
    (lambda d: edit_json(d / "result.json", kind="l2-gain"), "gives kind as l2-gain"),
    (lambda d: edit_json(d / "result.json", widened=["q1"]), "gives widened as"),
    (lambda d: edit_json(d / "result.json", gamma="0.02"), "the field `gamma` is not a finite number"),
    (lambda d: edit_json(d / "result.json", decay_rate=np.nan), "the field `decay_rate` is not a finite number"),
    (lambda d: edit_json(d / "result.json", warnings=[1]), "the field `warnings` is not a list of texts"),
    (lambda d: edit_json(d / "result.json", name="\ud800"), "the field `name` is not a text"),
    (repeat_gamma, "the field `gamma` is there twice"),
    (lambda d: os.truncate(d / "result.json", 10**8), "result.json is damaged: it is larger than"),
    (lambda d: edit_npz(d / "gain.npz", q1=lambda gain: gain.astype("f4")), "`q1` has the type float32"),
    (lambda d: edit_npz(d / "gain.npz", q3=lambda _: np.ones(1)), "`q3` does not belong"),
    (lambda d: claim_shape(d, (10**12,)), "`P` cannot be read: its header does not describe its data"),
    (pack_with_bzip2, "is not packed as NumPy packs"),
    (lambda d: edit_json(d / "result.json", format=99), "from a newer version of pie"),
    (lambda d: edit_npz(d / "certificate.npz", format=lambda _: 99), "from a newer version of pie"),
    *(
        (lambda d, name=name: truncate(d / name), f"{name} is damaged")
        for name in ("result.json", "gain.npz", "certificate.npz")
    ),
    (lambda d: (d / "certificate.npz").unlink(), "certificate.npz is missing"),
]


@pytest.mark.parametrize(("edit", "message"), EDITS, ids=[message for _, message in EDITS])
def test_what_disagrees_is_named(pie, stored, edit, message):
    edit(stored)
    assert message in pie("verify", stored, code=3).stderr


DAMAGE = [
    ("anchors", lambda a: a.astype("i1"), "has the type int8, not float64"),
    ("P", lambda a: a.astype(complex), "has the type complex128"),
    ("W", lambda a: a.astype(a.dtype.newbyteorder()), "has another machine's byte order"),
    ("alpha", lambda a: a.astype(str), "has the type text"),
    ("omega", lambda a: a.astype(bool), "has the type bool"),
    ("M", lambda a: a + 0.5, "has the type float64, not int64"),
    ("gamma", lambda a: a[None], "has the shape [1], not []"),
    ("Phi", lambda a: a[..., :1], "has the shape"),
    ("Phi", lambda a: np.pad(a, ((0, 0), (0, 0), (0, 9), (0, 9))), "has the shape"),
    ("Psi1", lambda a: a[:, :-1], "has the shape"),
    ("W", lambda a: a[:, :-1], "has the shape"),
    ("anchors", lambda a: np.tile(a, (50, 1)), "has the shape"),
    ("noise_floor", lambda a: a[:1], "has the shape"),
    ("noise_floor", lambda a: -a, "is negative"),
    ("twist", lambda a: a + np.inf, "is not finite"),
    ("response", lambda a: a * np.nan, "is not finite"),
    ("alpha", lambda a: a * 1e200, "has a magnitude outside"),
    ("anchors", lambda a: a * 1e-170, "has a magnitude outside"),
    ("P", lambda a: a * np.logspace(0, -200, len(a)), "has a magnitude outside"),
    ("P", lambda a: a + np.eye(len(a), k=1), "is not symmetric"),
    ("reserve", lambda a: a[:0], "has the shape"),
    ("reserve", lambda a: 0 * a, "is not positive"),
    ("gamma_min", lambda a: -a, "is not positive"),
    ("K", lambda K: K + 220, "is outside the sizes"),
    ("fit_degree", lambda _: -1, "is outside the sizes"),
    ("widened_for", lambda _: 3, "is outside the sizes"),
    ("kind", lambda _: "other", "is not estimator or l2-gain"),
    ("Psi2", lambda _: np.ones((1, 1, 1)), "does not belong"),
]
GRAM_DAMAGE = [
    ("degrees", lambda a: a + 4, "is outside the sizes"),
    ("units", lambda a: -a, "is not positive"),
    ("values", lambda a: np.append(a, 1.0), "has the shape"),
    ("Q1", lambda a: a[:-1, :-1], "has the shape"),
    ("Q0", np.tril, "is not symmetric"),
]


@pytest.mark.parametrize(("name", "change", "fault"), DAMAGE + GRAM_DAMAGE)
def test_a_damaged_array_is_named(pie, stored, name, change, fault):
    folder = shutil.copytree(STORED / "format-1/mixed", "gram") if (name, change, fault) in GRAM_DAMAGE else stored
    edit_npz(Path(folder) / "certificate.npz", **{name: change})
    assert f"certificate.npz is damaged: the array `{name}` {fault}" in pie("verify", folder, code=3).stderr


def test_a_gram_result_is_never_certified(pie):
    folder = Path(shutil.copytree(STORED / "format-1/mixed", "gram"))
    edit_json(folder / "result.json", status="certified")
    assert "gives status as certified" in pie("verify", folder, code=3).stderr
    edit_json(folder / "result.json", method="moments")
    edit_npz(folder / "certificate.npz", method=lambda _: "moments")
    assert "is missing" in pie("verify", folder, code=3).stderr


def test_modes_that_are_nearly_orthonormal_do_not_make_an_unstable_plant_stable(pie):
    """With `Φ*Φ = 1 + 8e-12` and α/P = 1e14, 𝒫 is negative on the constants, which grow."""
    folder = edits.untouched("gain")
    dynamics = {"u": [*cases.diffusion(), Term("u"), Term("w")]}
    folder.set_problem(replace(folder.problem, dynamics=dynamics, boundary=edges("u", "NN", "NN")))
    folder.set_gamma(2.0)
    folder.set_arrays(alpha=1e11, P=[[1e-3]], W=np.zeros((1, 0)), anchors=[[2.0]], shifts=[-1.54, 0.9, 0.9])
    folder.set_arrays(Phi=(1 + 4e-12) * np.eye(1, 25).reshape(1, 1, 5, 5), M=[4, 4], K=[5, 5])
    with edits.proof_alone():
        assert "𝒫 is not positive definite" in pie("verify", folder.write(Path("forged")), code=3).stderr


def test_the_closed_loop_is_a_second_opinion(pie, stored, monkeypatch):
    monkeypatch.setattr("pie_cli.verify._rechecked", lambda certificate, *_: (certificate, {}))
    monkeypatch.setattr("pie_cli.synthesis.acceptance.confirm_inequality", lambda *_: None)
    monkeypatch.setattr("pie_cli.limits.SIMULATION_UNKNOWNS", 400)
    forge_gamma(stored)
    assert "on the Galerkin model the H∞ norm is" in pie("verify", stored, code=3).stderr


@pytest.mark.parametrize(
    "command",
    [
        ["verify"],
        ["verify", "--json"],
        ["invert", "--json", "--no-plots"],
        ["invert", "-o", "new"],
        ["simulate", "--json"],
        ["export"],
    ],
    ids=" ".join,
)
def test_an_edited_figure_is_never_shown_or_copied(pie, stored, command):
    true, details = designed("heat"), {"galerkin_degree": 777_777, "kernel_residual": 0.777777}
    edit_json(stored / "result.json", details=details, gamma_min=0.00777777)
    edit_json(stored / "result.json", **dict.fromkeys(("gamma_achieved", "gamma_best", "decay_rate"), 0.777777))
    edit_json(stored / "result.json", warnings=["777777"], timings={"checks": 777777}, fit_errors={"u": 777777})
    edit_npz(stored / "certificate.npz", response=lambda a: 0 * a + 777777, gamma_min=lambda _: 0.00777777)
    keys = list(json.loads((stored / "result.json").read_text()))

    run = pie(command[0], stored, *command[1:])
    assert "777777" not in run.output and "gives another gamma_achieved" in run.stderr
    if "--json" in command:
        shown = json.loads(run.stdout)
        assert list(shown) == keys and shown["gamma_min"] is None and shown["details"] == pytest.approx(true.details)
    assert not any("777777" in page.read_text() for page in Path().glob("*/report.html"))
    if command[0] == "simulate" or "new" in command:
        folder = Path("new") if "new" in command else stored
        fields = json.loads((folder / "result.json").read_text())
        assert all(fields[name] == pytest.approx(getattr(true, name)) for name in (*edits.FIGURES, "details"))
        assert np.load(folder / "certificate.npz")["response"].max(1) == pytest.approx(np.max(true.response, 1))


@pytest.mark.parametrize("seed", range(25))
def test_a_random_edit_is_refused_or_leaves_the_bound_true(seed, tmp_path):
    edits.check_edit(seed, tmp_path)


def test_a_comment_or_a_simulation_setting_may_be_edited(pie, stored):
    edit_spec(stored, "t_end: 5", "t_end: 7  # longer")
    assert "verified" in pie("verify", stored).stdout


def test_a_folder_without_a_result(pie):
    assert "no such folder" in pie("verify", "nowhere", code=2).stderr
    assert "holds no result" in pie("verify", ".", code=2).stderr


@pytest.mark.parametrize("name", ["heat", "mixed", "steel-plate", "fitted", "any-shape", "millimetre"])
def test_a_result_from_an_earlier_release_opens_whole(pie, name):
    original = STORED / "format-1" / name
    shutil.copytree(original, "old")
    result, claimed = api.open_result("old"), json.loads((original / "result.json").read_text())
    assert (result.status, result.gamma, result.gamma_min) == (
        claimed["status"],
        claimed["gamma"],
        claimed["gamma_min"],
    )
    assert list(result.warnings) == ([] if name == "fitted" else claimed["warnings"])
    assert all(getattr(result, name) == pytest.approx(claimed[name], rel=1e-4) for name in edits.FIGURES)
    assert all((kernel == np.load(original / "gain.npz")[name]).all() for name, kernel in result.gain.kernels.items())
    assert "Using the gain" in pie("simulate", "old", "--no-plots").stderr
    pie("export", "old", "--order", "6")
    fields = json.loads(Path("old/result.json").read_text())
    assert (fields["format"], fields["gamma_min"], fields["warnings"]) == (2, result.gamma_min, list(result.warnings))


@pytest.mark.parametrize("name", ["battery", "wall", "lag"])
def test_so_does_one_of_format_2_with_its_export(pie, name):
    original = STORED / "format-2" / name
    claimed, model = json.loads((original / "result.json").read_text()), np.load(original / "estimator.npz")
    found = json.loads(pie("verify", shutil.copytree(original, "old"), "--json").stdout)
    assert all(found[key] == claimed[key] for key in ("status", "gamma", "widened", "joints", "noise_floor"))
    assert all(found[key] == pytest.approx(claimed[key], rel=1e-4) for key in edits.FIGURES)
    assert found["exports"][0]["gamma_certified"] == model["gamma_certified"]
    assert "Using the gain" in pie("simulate", "old", "--no-plots").stderr


def test_so_does_one_with_an_output_along_a_cut_and_one_certificate_for_its_decay_rate():
    result = api.open_result(STORED / "format-2/lines")
    assert result.gamma == pytest.approx(0.415596, rel=1e-5) and result.rate_certificate is None


def test_so_does_one_of_format_3_with_cuts_and_a_certificate_for_its_decay_rate():
    result = api.open_result(STORED / "format-3/cuts")
    assert result.cut_axes and result.rate_certificate
    assert result.gamma_achieved <= result.gamma < 1.1 * result.gamma_achieved


def test_so_does_one_of_format_3_with_a_cutoff():
    assert api.open_result(STORED / "format-3/cutoff").certificate.truncation.cutoff


def test_so_does_the_gain_from_a_source_of_any_shape():
    assert api.open_result(STORED / "format-1/gain-field").gamma == pytest.approx(0.17112, rel=1e-5)


def test_one_with_a_fitted_diffusivity_drift_and_reaction_inverts_to_the_same_gain(pie):
    original = STORED / "format-1/fitted"
    pie("invert", shutil.copytree(original, "old"), "-o", "new", "--no-plots")
    assert np.load("new/gain.npz")["q"] == pytest.approx(np.load(original / "gain.npz")["q"], abs=1e-9)
    assert not any(b"fitted coefficient" in content for content in files_in("new").values())


def test_a_true_gain_holds_though_its_shifts_leave_no_room_for_a_rough_slope(pie):
    """`(0.1 + x^1.5)*u_xx`, with a γ that is 0.02% above the plant's gain. Below that gain, nothing completes it."""
    folder = Path(shutil.copytree(STORED / "format-1/rough-diffusivity", "old"))
    assert json.loads(pie("verify", folder, "--json").stdout)["gamma"] == pytest.approx(0.527008, abs=1e-6)
    edit_json(folder / "result.json", gamma=0.5268, gamma_min=0.5268)
    edit_npz(folder / "certificate.npz", gamma=lambda _: 0.5268, gamma_min=lambda _: 0.5268)
    with edits.proof_alone():
        assert "does not hold at γ = 0.5268" in pie("verify", folder, code=3).stderr


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("spot", "the inequality does not hold"),
        ("hot-line", "the energy has no proved bound"),
        ("int8", "`anchors` has the type int8"),
        ("unstable", "𝒫 is not positive definite"),
    ],
)
def test_a_false_result_from_an_earlier_release_must_be_synthesised_again(pie, name, cause):
    shutil.copytree(STORED / "false-1" / name, "old")
    with edits.proof_alone():
        message = pie("verify", "old", code=3).stderr
    assert cause in message and "Synthesise again" in message
    assert files_in("old") == files_in(STORED / "false-1" / name)


def test_so_must_one_whose_spec_is_now_refused(pie):
    folder = edits.untouched("heat")
    text = edited("+ w\n", "+ tan(2*x)*w\n", folder.files["spec.yaml"].decode())
    folder.files["spec.yaml"] = text.encode()
    folder.set_arrays(spec=text)
    for command in ("verify", "simulate"):
        message = pie(command, folder.write(Path("old")), code=3).stderr
        assert "tan(2*x)" in message and "Synthesise again" in message
