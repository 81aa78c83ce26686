"""An edited or damaged result never verifies, and one that an earlier release stored always does."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from pie_cli import api
from support import edited


def edit_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def edit_npz(path, **changes):
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {name: change(arrays[name]) for name, change in changes.items()})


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
    (lambda d: edit_npz(d / "certificate.npz", K=lambda _: 10**6), "sizes"),
    (lambda d: edit_npz(d / "certificate.npz", Phi=lambda _: np.zeros(3)), "damaged"),
    (lambda d: edit_json(d / "result.json", format=3), "from a newer version of pie"),
    (lambda d: edit_npz(d / "certificate.npz", format=lambda _: 3), "from a newer version of pie"),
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


def test_a_comment_or_a_simulation_setting_may_be_edited(pie, stored):
    edit_spec(stored, "t_end: 5", "t_end: 7  # longer")
    assert "verified" in pie("verify", stored).stdout


def test_a_folder_without_a_result(pie):
    assert "no such folder" in pie("verify", "nowhere", code=2).stderr
    assert "holds no result" in pie("verify", ".", code=2).stderr


@pytest.mark.parametrize(
    "original", sorted((Path(__file__).parent / "stored").glob("format-*/*")), ids=lambda path: path.name
)
def test_a_result_from_an_earlier_release_opens_whole(pie, original):
    shutil.copytree(original, "old")
    result, claimed = api.open_result("old"), json.loads((original / "result.json").read_text())
    assert (result.status, result.gamma, list(result.warnings)) == (
        claimed["status"],
        claimed["gamma"],
        claimed["warnings"],
    )
    assert all((kernel == np.load(original / "gain.npz")[name]).all() for name, kernel in result.gain.kernels.items())
    assert "Using the gain" in pie("simulate", "old", "--no-plots").stderr
    pie("export", "old", "--order", "6")
