"""An estimator against a plant with other parameters."""

import json

import numpy as np
import pandas as pd
import pytest

import cell_logs
from pie_cli import api
from support import designed

DRIVE = "simulation={t_end: 1500, dt: 1, inputs: {heat: 2*sin(t/100)^2, air: t/300}}"


def test_the_error_is_that_of_an_estimate_on_the_other_plants_log(pie):
    api.save_result(designed("battery"), "cell", plots=False)
    done = pie("simulate", "cell", "--plant", "k=0.3", "--plant", "R=0.014", "--set", DRIVE, "--no-plots")
    log, errors = pd.read_csv("cell/log.csv"), pd.read_csv("cell/simulation.csv").core_error
    skin, core = cell_logs.response(log.t, log.heat, log.air, k=0.3, radius=0.014, count=100)
    assert log.skin.to_numpy() == pytest.approx(skin, abs=2e-3)
    estimate = api.estimate(designed("battery"), log.assign(skin=skin), overrides=["data.start=0"]).outputs["core"]
    assert errors.to_numpy() == pytest.approx(estimate - core, abs=5e-3) and errors.abs().max() > 0.5
    assert "γ does not hold" in done.stderr and f"{errors.abs().max():.4g} at most" in done.stdout
    assert json.loads(pie("verify", "cell", "--json").stdout)["gamma"] == designed("battery").gamma


@pytest.mark.parametrize(("name", "plant"), [("quench", "k=16.00000001"), ("wall", "regions.1.x=[0, 0.2]")])
def test_nearly_the_same_plant_gives_the_usual_errors(name, plant):
    usual, other = (api.simulate(designed(name), plant=own) for own in ([], [plant]))
    for own, wanted in zip(
        (other.state_error, *other.output_errors.values(), *other.lumped_errors.values(), other.snapshots[1].error),
        (usual.state_error, *usual.output_errors.values(), *usual.lumped_errors.values(), usual.snapshots[1].error),
        strict=True,
    ):
        assert own == pytest.approx(wanted, abs=1e-5 * np.abs(wanted).max())


def test_a_plant_whose_cut_has_moved_settles_at_its_own_steady_state():
    plant = ["regions.2.x=[0.25, 0.3]", "regions.1.x=[0, 0.25]"]
    run = api.simulate(designed("wall"), ["simulation={t_end: 3e6, dt: 1e4, inputs: {indoors: 20}}"], plant=plant)
    flux = 20 / (1 / 25 + 0.25 / 1.4 + 0.05 / 0.035 + 0.012 / 0.25 + 1 / 8)
    last = {column.name: column.values[-1] for column in run.log}
    assert last["joint"] == pytest.approx(flux * (1 / 25 + 0.2 / 1.4), rel=1e-5)
    steady = {"t": [0, 1]} | {name: [value] * 2 for name, value in last.items()}
    wanted = api.estimate(designed("wall"), steady).outputs["joint"][0] - last["joint"]
    assert run.output_errors["joint"][-1] == pytest.approx(wanted, rel=1e-3) and abs(wanted) > 0.1


def test_an_estimator_with_cuts_of_its_own_meets_a_deeper_plant():
    text = """
        parameters: {L: 0.5}
        domain: {z: [0, L]}
        disturbances: [w, n]
        pde: [T_t = 6e-7*T_zz, top_t = (2*w - top)/1000]
        boundary: [T(0) = top, T(L) = 0]
        outputs: {deep: T(0.15)}
        sensors: {shallow: T(0.05) + 0.1*n}
    """
    result = api.synthesize(api.parse_spec(text))
    run = api.simulate(result, ["simulation={t_end: 3e6, dt: 1e4, inputs: {w: 1}}"], plant=["L=0.6"])
    shallow, deep = 2 * (1 - np.array([0.05, 0.15]) / 0.6)
    wanted = api.estimate(result, {"t": [0, 1], "shallow": [shallow] * 2}).outputs["deep"][0] - deep
    assert result.cut_axes and run.output_errors["deep"][-1] == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("kk=1", "did you mean `k`"),
        ("k=-1", "ill-posed"),
        ("simulation.dt=1", "sets no parameter"),
        ("k", "NAME=VALUE"),
    ],
)
def test_a_bad_plant_is_refused(setting, cause):
    with pytest.raises(api.SpecError, match=f"--plant: .*{cause}"):
        api.simulate(designed("battery"), plant=[setting])
