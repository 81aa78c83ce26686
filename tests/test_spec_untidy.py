"""Specs as people really write and save them give the same problem as the clean file."""

import codecs
from fractions import Fraction

import numpy as np
import pytest

from pie_cli import api
from pie_cli.algebra.polynomial import constant
from pie_cli.spec import describe
from support import HEAT, edited, evaluate, spec

CLEAN = api.parse_spec(HEAT)
CONDITIONS = HEAT[HEAT.index("boundary:") : HEAT.index("outputs:")]


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + HEAT.encode(),
        *(HEAT.encode(encoding) for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("# Wärme, 20 °C\n" + HEAT).encode("cp1252"),
        ("# теплота\n" + HEAT).encode("cp1251"),
        ("# 熱伝導\n" + HEAT).encode("shift_jis"),
        *(HEAT.replace("\n", ending).encode() for ending in ("\r\n", "\r", "\t\n", " \t \r\n")),
        HEAT.replace("  ", "\t").replace(": ", ":\t").encode(),
        HEAT.replace(" ", "\u00a0").encode(),
        f"---\n{HEAT}...\n\x1a".encode(),
        f"```yaml\n{HEAT}```\n".encode(),
        HEAT.replace("  q2", "\tq2").encode(),
    ],
    ids=range(17),
)
def test_encodings_and_white_space(content, tmp_path):
    (tmp_path / "heat.yaml").write_bytes(content)
    assert api.load_spec(tmp_path / "heat.yaml").pde == CLEAN.pde


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(
            ("r: 8", f"r: {text}")
            for text in ("8e0", '"8"', "08", "8.", "+8", "2^3", "2**3.0", "2³", "80E-1", "“8”", "sqrt(64)")
        ),
        ("r: 8", "a: 010, r: a - 2"),
        ("r: 8", "a: -.5, r: -16*a"),
        ("r: 8", "r: -2^2 + 2^3^0 + 10"),
        ("r*u", "r·u"),
        ("r*u", "−u×(−r)*π/pi"),
        ("r*u", "r*u + x^2*u - x²*u + (x**2.0 - x*x)*u_x"),
        ("u_xx + u_yy", "u_xx + u_yy + u_yx - u_xy"),
        ("u_xx + u_yy", "u_xx(x, y) + (2*u_yy)/2"),
        (CONDITIONS, "boundary: [u_y(x, 1) = 0, 0 = u(0, y), 3*u_x(1, y) == 0, u(x, 0) = 0]\n"),
        ("outputs:\n  z: int(u)", "outputs: {z: mean(u, (0, 1), (0, 1))}"),
        ("states: [u]", "states: u"),
        ("states: [u]\n", ""),
    ],
)
def test_spellings(old, new):
    assert api.parse_spec(edited(old, new)).pde == CLEAN.pde


@pytest.mark.parametrize(
    "name", ["E", "I", "S", "N", "gamma", "beta", "lambda", "on", "no", "null", "κ", "exp", "theta"]
)
def test_names_that_mean_something_elsewhere(name):
    text = edited("r*u", f"{name}*u", edited("r: 8", f"{name}: 1"))
    overridden = api.parse_spec(text, overrides=[f"{name}=8"])
    assert overridden.pde == api.parse_spec(overridden.text).pde == CLEAN.pde


def test_decimals_are_exact():
    assert spec("heat", "r=0.1 + 0.2").pde.coefficients[0, 0][0, 0] == constant(Fraction(3, 10))


def test_a_coefficient_that_is_no_polynomial_is_fitted_and_the_error_is_stated():
    fitted = spec("heat", "pde.u_t=u_xx + u_yy + exp(x)*cos(y)*u + w")
    x, y = np.meshgrid(*[np.linspace(0, 1, 41)] * 2)
    error = np.abs(evaluate(fitted.pde.coefficients[0, 0][0, 0], x, y) - np.exp(x) * np.cos(y)).max()
    assert 0 < error <= 1.01 * fitted.fit_errors["exp(x)*cos(y)"] < 1e-8
    assert "fitted" in fitted.warnings[0]


def test_a_narrow_spike_is_found_and_bounded():
    shape = (
        spec("heat", "pde.u_t=u_xx + u_yy + (1 + 50*exp(-((x - 0.3331)/0.0005)^2))*w")
        .pde.dynamics[0]
        .disturbances[0]
        .weight
    )
    assert 51 <= shape.bound < 51.01 and shape.error < 1e-9
    assert np.abs(np.array(shape.cuts[0]) - 0.3331).min() < 0.001


def test_the_model_as_understood():
    text = describe(spec("advection-robin"))
    assert "(1 + 0.25*x)*u_xx" in text and "u(2, y) + 2*u_x(2, y) = 0" in text and "tilt = int(y*u)" in text


def test_sixteen_states_are_allowed():
    names = [f"s{k}" for k in range(16)]
    equations = {f"{s}_t": f"{s}_xx + {s}_yy + {names[k - 1]} + w" for k, s in enumerate(names)}
    conditions = [f"{s}({at}) = 0" for s in names for at in ("0, y", "1, y", "x, 0", "x, 1")]
    text = f"disturbances: w\npde: {equations}\nboundary: {conditions}\noutputs: {{z: int(s0)}}"
    assert api.parse_spec(text).pde.states == tuple(names)
