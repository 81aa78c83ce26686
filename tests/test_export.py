"""The exported estimator, loaded into python-control and connected to the independent plant."""

import json
from pathlib import Path

import control
import numpy as np
import pytest
from scipy.io import loadmat

from pie_cli import api
from reference import discretise
from reference.basis import polynomials
from reference.cases import edge_noise
from support import designed

DEGREE = 14


def exported(pie, r, *options):
    api.save_result(designed("edge-noise", f"r={r}"), "out", plots=False)
    report = json.loads(pie("export", "out", "--json", *options).stdout)
    return report, np.load(report["file"]) if report["file"].endswith("npz") else loadmat(
        report["file"], squeeze_me=True
    )


def connected(r, arrays):
    """The plant, with the sensors' values at the exported positions and z as outputs; and the estimator."""
    model = discretise(edge_noise(r), DEGREE)
    values = np.kron(np.eye(2), polynomials((0, 1), DEGREE, arrays["input_positions"][: DEGREE + 1]))
    plant = control.ss(
        model.A, model.B, np.vstack([values @ model.Cq, model.C]), np.vstack([values @ model.Dq, model.D])
    )
    dt = float(arrays["dt"])
    return (
        (plant.sample(dt) if dt else plant),
        control.ss(arrays["A"], arrays["B"], arrays["C"], arrays["D"], dt),
        model,
    )


@pytest.mark.parametrize(
    ("r", "options"),
    [
        (8, ()),
        (8, ("--order", 5, "--format", "mat")),
        (4, ("--order", 2)),
        (4, ("--dt", 0.01, "--order", 8)),
        (8, ("--dt", 0.002, "--order", 8)),
    ],
)
def test_the_reported_gamma_is_the_exported_models_own(pie, r, options):
    report, arrays = exported(pie, r, *options)
    plant, estimator, _ = connected(r, arrays)
    dt, frequencies = report["dt"], np.append(0, np.geomspace(0.1, 1500, 40))
    assert (
        estimator.nstates == report["order"] == (options[options.index("--order") + 1] if "--order" in options else 169)
    )
    assert np.abs(estimator.poles()).max() < 1 if dt else estimator.poles().real.max() < 0
    points = np.exp(1j * dt * frequencies[frequencies < np.pi / dt]) if dt else 1j * frequencies
    peak = max(np.linalg.norm(estimator(s)[:1] @ (of_w := plant(s))[:-1] - of_w[-1:]) for s in points)
    assert peak == pytest.approx(report["gamma_achieved"], rel=0.01)


@pytest.mark.parametrize("options", [("--order", 4), ("--order", 4, "--dt", 0.005)])
def test_the_estimate_follows_a_growing_plant(pie, options):
    _, arrays = exported(pie, 8, *options)
    plant, estimator, model = connected(8, arrays)
    poles, modes = np.linalg.eig(model.A)
    mode, rate = modes[:, poles.real.argmax()].real, poles.real.max()
    estimate = estimator(np.exp(rate * estimator.dt) if estimator.dt else rate).real @ plant.C[:-1] @ mode
    assert estimate == pytest.approx(np.concatenate([model.C @ mode, model.basis @ mode]), abs=1e-7)
    assert list(arrays["outputs"][:2]) == ["z", "u[0,0]"] and arrays["inputs"][0] == "q1[0]"


def test_an_unstable_model_is_refused(pie):
    api.save_result(designed("edge-noise"), "out", plots=False)
    assert "unstable" in pie("export", "out", "--dt", 3, code=3).stderr
    api.save_result(designed("edge-noise", "r=30"), "out", plots=False)
    assert "at least" in pie("export", "out", "--order", 2, code=2).stderr
    assert not list(Path("out").glob("estimator*"))
