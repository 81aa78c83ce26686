"""The real plants, from outside: pie's files, applied to the tests' own spectral elements."""

import json

import numpy as np
import pytest
from scipy import linalg

from pie_cli import api
from reference import System
from reference.plants import PLANTS
from reference.variants import VARIANTS
from support import designed

ALL = PLANTS | VARIANTS


def result_of(name):
    plant = ALL[name]
    return api.synthesize(api.parse_spec(plant.text, name)) if plant.text else designed(name, *plant.overrides)


def responses(system, points):
    T, U = linalg.rsf2csf(*linalg.schur(system.A))
    B, C = U.conj().T @ system.B, system.C @ U
    return np.array([C @ linalg.solve_triangular(s * np.eye(len(T)) - T, B) + system.D for s in points])


def connected(model, arrays, points):
    """By frequency: the error for each disturbance and for each known input, and the latter's effect on z."""
    body, count = model.forms.body, len(model.C)
    assert list(arrays["outputs"][:count]) == list(body.outputs)
    sensors = len(arrays["inputs"]) - len(body.inputs)
    assert list(arrays["inputs"][sensors:]) == list(body.inputs)
    if along := "".join(map(body.free_variables, body.sensors.values())):
        sampling = model.forms.meshes[along].shapes(arrays["input_positions"][:sensors])
    else:
        assert list(arrays["inputs"][:sensors]) == list(body.sensors)
        sampling = np.eye(sensors)
    estimator = responses(System(arrays["A"], arrays["B"], arrays["C"][:count], arrays["D"][:count]), points)
    of_w, of_known = responses(model.disturbed, points), responses(model.known, points)
    errors = [estimator[..., :sensors] @ sampling @ of[:, count:] - of[:, :count] for of in (of_w, of_known)]
    return errors[0], errors[1] + estimator[..., sensors:], of_known[:, :count]


@pytest.mark.parametrize("name", [name for name, plant in PLANTS.items() if plant.best])
def test_the_references_best_gamma_is_the_tabulated_one(name):
    assert PLANTS[name].model.best_gamma() == pytest.approx(PLANTS[name].best, rel=PLANTS[name].accuracy)


def test_the_references_poles_are_roots_of_bessel_functions():
    assert PLANTS["battery"].model.growth == pytest.approx(-0.00183999472, rel=1e-8)
    assert np.sort(PLANTS["particle"].model.poles.real)[-2:] == pytest.approx([-20.1907286, 0], abs=1e-7)


@pytest.mark.parametrize("name", ALL)
def test_a_plant_is_certified_near_the_best(name, pie, tmp_path):
    """One test for all that a result is checked for, so that parallel workers do not each synthesise it."""
    api.save_result(result_of(name), "out", plots=False)
    plant, record = ALL[name], json.loads((tmp_path / "out" / "result.json").read_text())
    model = plant.model
    best = plant.best or model.best_gamma()
    assert record["status"] == "certified" and best <= record["gamma"] <= plant.limit * best
    assert record["gamma_best"] == pytest.approx(best, rel=2e-3)
    assert sorted(record["widened"]) == sorted(plant.widened) and not any(record["noise_floor"].values())

    achieved = model.error_system(np.load("out/gain.npz"), list(record["joints"].values())).norm()
    assert best <= achieved <= record["gamma"]
    assert record["gamma_achieved"] == pytest.approx(achieved, rel=2e-3)
    pie("verify", "out")
    if len(model.C) == len(plant.body.outputs) and name != "camera":
        pie("export", "out")
        assert_keeps_gamma_and_cancels_what_is_known(model, np.load("out/estimator.npz"), record)


def assert_keeps_gamma_and_cancels_what_is_known(model, arrays, record):
    rate, count = -linalg.eigvals(arrays["A"]).real.max(), len(model.C)
    assert rate > 0
    frequencies = rate * np.geomspace(1e-3, 1e4, 57)
    error, leak, effect = connected(model, arrays, 1j * frequencies)
    assert 0.99 * record["gamma_achieved"] <= linalg.norm(error, 2, axis=(1, 2)).max() <= record["gamma"]
    # A mode that does not decay has no peak, and would excuse any leak. So the effect is taken at the estimator's pace.
    leak, effect = linalg.norm(leak, axis=1), linalg.norm(effect[frequencies > 0.9 * rate], axis=1)
    assert (leak.max(axis=0) <= 0.01 * effect.max(axis=0)).all()
    if model.growth > -1e-9:
        poles, modes = linalg.eig(model.A)
        mode = modes[:, poles.real.argmax()].real
        estimator = System(arrays["A"], arrays["B"], arrays["C"][:count], arrays["D"][:count]).response(model.growth)
        assert estimator[:, : len(model.Cq)] @ model.Cq @ mode == pytest.approx(model.C @ mode, rel=1e-6, abs=1e-9)
