"""Problems with no certificate, sensors with no noise, and solvers that misbehave."""

import json
from pathlib import Path

import cvxopt.solvers
import numpy as np
import pytest

from pie_cli import api
from pie_cli.synthesis import solver
from pie_cli.synthesis.moments import lmi, margin
from reference import discretise
from reference.cases import CASES
from support import designed, spec


@pytest.mark.parametrize(
    ("command", "overrides", "message"),
    [
        ("synth", ["sensors={q: 0*u(1, y) + eta1}"], "no sensor sees an unstable mode, with the eigenvalue 3.0652"),
        (
            "synth",
            ["r=30", "sensors={q: int(u) + eta1}"],
            "no sensor sees an unstable mode, with the eigenvalue 5.32599",
        ),
        ("synth", ["sensors={q: int(u) + eta1}", "synthesis.decay_rate=20"], "more slowly than the 20 asked for"),
        ("synth", ["synthesis.gamma=0.01"], "the best γ of any estimator is about 0.01704"),
        ("gain", [], "unstable, with a growth rate of 3.0652"),
        ("gain", ["r=4", "synthesis.gamma=0.7"], "the plant's L2 gain is about 0.711515"),
    ],
)
def test_what_rules_a_certificate_out_is_said(pie, command, overrides, message):
    result = pie(command, "heat.yaml", "-o", "out", "--json", *(f"--set={text}" for text in overrides), code=3)
    fields = json.loads(result.stdout)
    assert message in result.stderr and message in fields["message"]
    assert (fields["status"], fields["gamma"]) == ("no-certificate", None) and not Path("out/gain.npz").exists()


@pytest.mark.parametrize(
    "sensors",
    ["{q: u(1, y)}", "{q: u(1, 1)}", "{a: u(1, y) + 0.1*n1(y), b: u(1, y) + 0.1*n1(y)}", "{q: u(1, y) + y*n1(y)}"],
)
def test_a_noise_free_part_gets_a_floor_and_an_explanation(sensors):
    result = designed("edge-noise", f"sensors={sensors}")
    assert result.status == "certified" and all(result.noise_floor.values()) and "noise floor" in result.warnings[0]
    assert result.gamma <= 1.07 * result.gamma_best


def test_a_floor_that_is_given_is_used_and_explained_no_further():
    result = designed("heat", "synthesis.noise_floor=0.1")
    assert result.noise_floor == {"q1": 0.1, "q2": 0.1} and not result.warnings
    assert result.gamma_best == pytest.approx(0.0972, rel=1e-2)


def _sabotaged(kind):
    honest, rng = cvxopt.solvers.conelp, np.random.default_rng(0)

    def conelp(*arguments, **options):
        if kind == "raises":
            raise ZeroDivisionError("float division by zero")
        options["options"]["maxiters"] = 2 if kind == "stops early" else 40
        answer = honest(*arguments, **options) | {"status": "optimal"}
        for name in ("x", "z"):
            values = np.asarray(answer[name])
            values *= {"lies": 3 + rng.normal(size=values.shape), "exaggerates": 1.5, "returns NaN": np.nan}.get(
                kind, 1
            )
        return answer

    return conelp


@pytest.mark.parametrize("kind", ["lies", "exaggerates", "returns NaN", "stops early", "raises"])
def test_a_bad_solver_never_gives_a_false_bound(kind, monkeypatch):
    monkeypatch.setattr(cvxopt.solvers, "conelp", _sabotaged(kind))
    result = api.synthesize(spec("edge-noise"))  # The Riccati point stands in.
    assert discretise(CASES["edge-noise"].problem).error_system(result.gain.kernels).norm() <= result.gamma
    with pytest.raises(api.NoCertificate):
        api.l2_gain(spec("mixed", "synthesis.degrees=[0, 1, 0]"))


def test_a_search_that_claims_too_much_is_caught_by_the_recheck(monkeypatch):
    honest = lmi.filter_at
    monkeypatch.setattr(lmi, "filter_at", lambda inequality, alpha, gamma: honest(inequality, alpha, 1.2 * gamma))
    monkeypatch.setattr(margin, "_measured", lambda *_: [(1.0, np.zeros((1, 1)))] * 2)
    truth = discretise(CASES["edge-noise"].problem).best_gamma()
    with pytest.raises(api.NoCertificate, match="does not hold"):
        api.synthesize(spec("edge-noise", f"synthesis.gamma={1.01 * truth}"))


@pytest.mark.parametrize("override", ["outputs.z=0*int(u)", "pde.u_t=u_xx + u_yy", "outputs.z=w"])
def test_a_degenerate_problem_runs_to_the_end(pie, override):
    fields = json.loads(pie("run", "edge-noise.yaml", "--set", override, "--json").stdout)
    assert fields["status"] == "certified" and fields["gamma"] == pytest.approx(
        1.05 * (override == "outputs.z=w"), abs=1e-3
    )


@pytest.mark.parametrize("command", [api.synthesize, api.l2_gain])
def test_an_output_that_a_symmetry_keeps_at_zero_gets_a_bound_clear_of_rounding(command):
    plant = ("pde.u_t=u_xx + u_yy - u + w", "outputs.z=int((1 - 2*y)*u)")
    result = command(spec("insulated", *plant, "synthesis.modes=8"))  # No number of modes comes near a best γ of 0.
    assert result.gamma_achieved < 1e-11 < result.gamma < 1e-4


HOLLOW = "geometry: {}\ndomain: {{r: [{}, 1]}}\npde: [T_t = lap(T)]\nboundary: [-T_r({}) = w, T(1) = 0]"
PLATE = "domain: {x: [0, 2], y: [0, 3]}\npde: [T_t = lap(T)]\nboundary: "


@pytest.mark.parametrize(
    ("plant", "output", "steady"),
    [
        (HOLLOW.format("cylinder", 0.5, 0.5), "T(0.5)", 0.5 * np.log(2)),
        (HOLLOW.format("cylinder", 0.999, 0.999), "T(0.999)", -0.999 * np.log(0.999)),
        (HOLLOW.format("sphere", 0.1, 0.1), "T(0.1)", 0.09),
        (PLATE + "[T(0, y) = 0, T_x(2, y) = w, T(x, 0) = T(x, 3), T_y(x, 0) = T_y(x, 3)]", "mean(T)", 1),
        (PLATE + "[T_x(0, y) = T(0, y), T_x(2, y) = 0, T_y(x, 0) = 0, T_y(x, 3) = w]", "int(T_xx)", 2),
    ],
    ids=["pipe", "thin pipe", "shell", "periodic", "second derivative"],
)
def test_pure_conduction_from_a_driven_edge_has_its_steady_gain(plant, output, steady):
    result = api.l2_gain(api.parse_spec(f"{plant}\ndisturbances: [w]\noutputs: {{z: {output}}}"))
    assert steady <= result.gamma <= 1.002 * steady and result.gamma_achieved == pytest.approx(steady, rel=1e-4)


def test_picos_poses_the_same_program():
    """The least t with `[[t, x], [x, t]] ⪰ 0` and `x = 3` is 3, and its multiplier is `[[1, −1], [−1, 1]]/2`."""
    cone = solver.LMI(np.zeros((2, 2)), np.array([[1.0, 0, 0, 1], [0, 1, 1, 0]]))
    program = solver.Program(np.array([1.0, 0]), [cone], np.array([[0.0, 1]]), np.array([3.0]))
    direct = solver.minimise(program, "cvxopt", 50, 1e-8, 1e-8)
    for x, (dual,) in ((direct.x, direct.multipliers), solver._through_picos(program, "cvxopt", 50, 1e-8, 1e-8)[1:]):
        assert np.ravel(x) == pytest.approx([3, 3]) and np.ravel(dual) == pytest.approx([0.5, -0.5, -0.5, 0.5])


def test_where_neither_method_applies_there_is_one_cause():
    text = (
        "{disturbances: [w], pde: [u_t = u_xx + w], boundary: [u(0) = 2*u(1), u_x(0) = u_x(1)], outputs: {z: int(u)}}"
    )
    with pytest.raises(api.NoCertificate, match=r"^a condition on u couples opposite edges[^.]*\. That must change"):
        api.l2_gain(api.parse_spec(text))
