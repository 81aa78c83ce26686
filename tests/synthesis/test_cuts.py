"""Plants with thin layers, small holes, unknown edges and high contrasts, which need cuts or a well-chosen margin."""

import json
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from pie_cli import api
from pie_cli.algebra.axis import Axis
from pie_cli.logs.along import to_series
from reference.body import Balance, Body, tiled
from reference.judgement import judge
from reference.plants import cooled, scalars
from reference.problem import Term
from support import HARD_SPECS, designed


@dataclass(frozen=True)
class Case:
    text: str
    body: Body
    #: The least γ of any estimator. What the gain achieves on the tests' own elements confirms it.
    best: float


def unknown_edge():
    text = (HARD_SPECS / "unknown-edge.yaml").read_text()
    balances = {"T": Balance([], 1, (6e-7,), held=[Term("top", x=0)])}
    signals = {"deep": [Term("T", x=0.15)]}, {"shallow": [Term("T", x=0.05), Term("n", 0.1)]}
    lumped = {"top": [Term("w", 2e-3), Term("top", -1e-3)]}
    return Case(text, Body(((0, 0.5),), balances, scalars("w n"), *signals, lumped=lumped), 0.09988)


def hot_face():
    text = (HARD_SPECS / "hot-face.yaml").read_text()
    balances = {"T": Balance(cooled("T", 2e-5, {"v": 5}, x=0.03), 1, (2e-7,), held=[Term("hot", x=0)])}
    signals = {"one": [Term("T", x=0.012)], "two": [Term("T", x=0.018)]}, {"tc": [Term("T", x=0.006), Term("n")]}
    return Case(text, Body(((0, 0.03),), balances, scalars("w v n"), *signals, lumped={"hot": [Term("w", 10)]}), 2.197)


def contrast():
    text = (HARD_SPECS / "contrast.yaml").read_text()
    layers = (0, 0.002), (0.04, 0.06), (0.06, 0.9)
    k = tiled(0.05, *zip((50, 0.03, 1.2), layers, strict=True))
    c = tiled(1e5, *zip((3.5e6, 1000, 2e6), layers, strict=True))
    sources = [*cooled("T", 20, {"w": 500}, x=0), *cooled("T", 8, {"v": 2}, x=1)]
    signals = {"core": [Term("T", x=0.06)]}, {"skin": [Term("T", x=0.002), Term("n")]}
    cuts = ((0, 0.002, 0.04, 0.06, 0.9, 1),)
    return Case(text, Body(cuts, {"T": Balance(sources, c, (k,))}, scalars("w v n"), *signals), 0.945)


def soil():
    held = [Term("top", x=0), Term("deep", x=1.5)]
    outputs = {f"z{depth}": [Term("T", x=depth / 100)] for depth in range(10, 70, 10)}
    sensors = {"z5": [Term("T", x=0.05), Term("n1", 0.1)], "z100": [Term("T", x=1), Term("n2", 0.1)]}
    lumped = {"top": [Term("w", 0.002)], "deep": [Term("v", 1e-5)]}
    body = Body(
        ((0, 1.5),), {"T": Balance([], 1, (5e-7,), held)}, scalars("w v n1 n2"), outputs, sensors, lumped=lumped
    )
    return Case((HARD_SPECS / "soil.yaml").read_text(), body, 0.186)


@cache
def solved(case):
    return api.synthesize(api.parse_spec(case().text))


@pytest.mark.parametrize("case", [unknown_edge, hot_face, contrast, soil])
def test_gamma_is_near_the_best_and_true_on_the_tests_own_elements(case, tmp_path):
    result = solved(case)
    api.save_result(result, tmp_path, plots=False)
    achieved = judge(case().body, tmp_path).achieved
    assert 0.99 * case().best <= achieved <= api.open_result(tmp_path).gamma <= 1.07 * case().best
    assert not result.warnings


def test_a_soil_with_thirty_times_the_ratio_of_source_to_noise(tmp_path):
    """The surface's error is then far above that of the outputs, which leaves little room for rounding."""
    case = soil()
    text = case.text.replace("0.002*w", "0.02*w").replace("0.1*n", "0.03*n")
    sensors = {name: [reading, replace(noise, weight=0.03)] for name, (reading, noise) in case.body.sensors.items()}
    body = replace(case.body, sensors=sensors, lumped=case.body.lumped | {"top": [Term("w", 0.02)]})
    api.save_result(result := api.synthesize(api.parse_spec(text)), tmp_path, plots=False)
    assert result.gamma / 1.07 <= judge(body, tmp_path).achieved <= result.gamma


def test_seven_layers_with_contrasts_of_ten_thousand():
    result = api.synthesize(api.load_spec(HARD_SPECS / "stack.yaml"))
    assert 4.9 <= result.gamma_achieved <= result.gamma <= 1.07 * 4.94


def hollow(geometry, radius):
    return api.parse_spec(
        f"geometry: {geometry}\ndomain: {{r: [{radius}, 1]}}\ndisturbances: [w]\npde: [T_t = lap(T)]\n"
        f"boundary: [T(1) = 0, -T_r({radius}) = w]\noutputs: {{z: T({radius})}}"
    )


@pytest.mark.parametrize(
    ("geometry", "radius", "exact"), [("cylinder", 1e-4, 1e-4 * np.log(1e4)), ("sphere", 1e-3, 1e-3 * (1 - 1e-3))]
)
def test_the_cuts_crowd_towards_a_small_hole(geometry, radius, exact):
    result = api.l2_gain(hollow(geometry, radius))
    assert exact <= result.gamma <= 1.002 * exact and result.gamma_achieved == pytest.approx(exact, rel=1e-4)
    lengths = np.diff(np.array(result.plant.axes[0].joints, float))
    assert len(lengths) > 2 and (np.diff(lengths) > 0).all() and lengths[0] < 20 * radius


def test_every_command_takes_a_result_with_cuts(pie):
    inputs = "simulation: {t_end: 3e5, inputs: {w: sin(t/2e4)}}"
    Path("edge.yaml").write_text(f"{unknown_edge().text}{inputs}")
    fields = json.loads(pie("run", "edge.yaml", "-o", "out", "--no-plots", "--json").stdout)
    joints = fields["joints"]["z"]
    assert len(joints) > 2 and np.load("out/gain.npz")["shallow"].shape[1] % (len(joints) - 1) == 0
    assert len(set(api.open_result("out").plant.axes[0].piece_degrees(14))) > 1

    pie("estimate", "out", "out/log.csv", "-o", "estimate", "--no-plots")
    estimate, log = (
        np.genfromtxt(name, delimiter=",", names=True) for name in ("estimate/estimate.csv", "out/log.csv")
    )
    assert np.abs(estimate["deep"] - log["deep"]).max() < 0.01 * np.abs(log["deep"]).max()
    pie("export", "out", "--order", "6")
    assert np.load("out/estimator.npz")["joints1"].tolist() == joints
    assert json.loads(pie("verify", "out", "--json").stdout)["joints"] == fields["joints"]


def test_a_plant_of_the_papers_class_keeps_one_tile():
    """With so few modes the gap stays wide, and another plant would get cuts at the rims of this small sensor."""
    result = designed("corner", "sensors.q=mean(u, (0.69, 0.71), (0.39, 0.41)) + 1e-3*n", "synthesis.modes=3")
    assert len(result.plant.tiles) == 1 and result.gamma_min > 1.02 * result.gamma_best


def as_texts(*joints):
    return np.array([str(joint) for joint in joints])


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("joints1", lambda own: own[::-1], "do not fit the spec"),
        ("joints1", lambda own: as_texts(*own[:-1], "2/5"), "do not fit the spec"),
        ("joints1", lambda own: as_texts(own[0], "1e-2", *own[2:]), "other than fractions"),
        ("joints1", lambda own: as_texts(own[0], Fraction(own[1]) / 2, *own[2:]), "P⁻¹W|modes|does not hold"),
        ("drops1", lambda own: own + 1, "leaves no piece"),
        ("drops1", lambda own: 10 * own, "does not hold|modes|do not reach"),
    ],
)
def test_edited_cuts_do_not_verify(name, change, message, tmp_path):
    api.save_result(solved(unknown_edge), tmp_path, plots=False)
    arrays = dict(np.load(tmp_path / "certificate.npz"))
    np.savez(tmp_path / "certificate.npz", **arrays | {name: change(arrays[name])})
    with pytest.raises(api.VerificationError, match=message):
        api.open_result(tmp_path)


def test_a_line_of_few_sensors_is_interpolated_across_the_searchs_cuts():
    whole = Axis("x", (Fraction(0), Fraction(1)))
    cut = whole.with_joints(map(Fraction, ("0", "0.3", "0.32", "1")), (0, 4, 0))
    positions, everywhere = np.linspace(0, 1, 7), np.linspace(0, 1, 50)
    series = to_series(cut, positions, 8, whole) @ positions**3
    assert cut.values(everywhere, 8) @ series == pytest.approx(everywhere**3, abs=1e-9)
