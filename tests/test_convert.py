import json
import random

import pytest
import sympy
import yaml

from pie_cli import api
from pie_cli.algebra.operator import identity, multiplier
from pie_cli.api import ETA, THETA, X, Y
from pie_cli.convert.state_map import boundary_values
from support import SPECS, edited, evaluate, spec

REGULAR = ["heat", "advection-robin", "coupled", "flux", "two-layers", "recycle"]


@pytest.mark.parametrize("name", REGULAR)
def test_v_is_the_derivative_of_T_v_and_T_v_meets_the_conditions(name):
    pde = spec(name).pde
    T = api.convert(spec(name)).T
    assert T.derivative(2, 2) == identity(pde.domain, T.source)
    values = boundary_values(T)
    rows = [
        values.range[
            min(k for k, entry in enumerate(row) if entry and k >= 16 * len(T.source) * any(row[16 * len(T.source) :]))
        ]
        for row in pde.boundary.E
    ]
    assert not (multiplier(pde.domain, tuple(rows), values.range, pde.boundary.E) @ values).entries


@pytest.mark.parametrize(
    ("name", "u"),
    [
        ("heat", ((X - 1) ** 4 - 1) * Y * (Y - 2)),
        ("flux", X**2 * (1 - X) * Y * (1 - Y) * (3 + X * Y)),
        ("advection-robin", (X**3 - 8 * X) * ((2 * Y - 1) ** 2 - 4)),
    ],
)
def test_u_is_T_of_its_derivative(name, u):
    assert api.convert(spec(name)).T.apply([u.diff(X).diff(X).diff(Y).diff(Y)]) == [u]


def test_insulated_and_periodic_axes_invert_the_second_derivative_less_the_mean():
    across, around = 2 * X**3 - 3 * X**2 + 5, Y**2 * (1 - Y) ** 2 + 1
    mean_across, mean_around = sympy.QQ(9, 2), sympy.QQ(31, 30)
    v = (across.diff(X).diff(X) - mean_across) * (around.diff(Y).diff(Y) - mean_around)
    assert api.convert(spec("insulated")).T.apply([v]) == [across * around]
    along, wave = X * (X - 4), Y * (1 - Y) * (1 - 2 * Y) + around
    assert api.convert(spec("pipe")).T.apply([2 * (wave.diff(Y).diff(Y) - mean_around)]) == [along * wave]


def test_the_published_example_has_the_kernels_of_min(pie):
    pie("convert", "heat.yaml", "-o", "out")
    with open("out/pie.json") as file:
        kernels = json.load(file)
    assert kernels["T"] == {"R11": [["theta*eta"]], "R12": [["y*theta"]], "R21": [["x*eta"]], "R22": [["x*y"]]}
    assert (kernels["A"]["R01"], kernels["A"]["R20"]) == ([["-eta"]], [["-x"]])
    assert api.convert(spec("heat")).A.kernel(1, 1) == [[8 * THETA * ETA]]


def test_a_patch_sensor_has_exact_kernels_too(pie):
    patch = "sensors={q: 'int(u, (0.25, 0.5), (0, 1)) + eta1'}"
    text = json.loads(pie("convert", "heat.yaml", "--set", patch, "--json").stdout)["Cq"]["R11"][0][0]
    value = sympy.sympify(text).subs({"theta": sympy.Rational(3, 8), "eta": sympy.Rational(1, 2)})
    assert value == (sympy.Rational(5, 128) + sympy.Rational(3, 64)) * sympy.Rational(3, 8)  # ∫ min(x, θ) ∫ min(y, η)


@pytest.mark.parametrize("seed", range(4))
def test_E_is_recognised_whatever_the_order_or_mix_of_its_rows(seed):
    document, rng = yaml.safe_load((SPECS / "corner-matrices.yaml").read_text()), random.Random(seed)
    E = document["matrices"]["E"]
    for _ in range(20):
        (i, j), factor = rng.sample(range(8), 2), rng.choice([-2, 1, 3])
        E[i] = [a + factor * b for a, b in zip(E[i], E[j], strict=True)]
    rng.shuffle(E)
    assert api.parse_spec(yaml.safe_dump(document)).pde.boundary == spec("corner").pde.boundary


def test_an_E_that_is_not_edge_by_edge_converts():
    text = edited(
        "[1, 0, 0, 0,", "[1, 0, 0, -0.5,", (SPECS / "corner-matrices.yaml").read_text()
    )  # u(0, 0) = u(1, 1)/2
    assert api.parse_spec(text).pde.boundary.edges is None
    (u,) = api.convert(api.parse_spec(text)).T.apply([1 + X * Y])
    assert evaluate(u, 0, 0) == pytest.approx(evaluate(u, 1, 1) / 2) and evaluate(u, 0, 0) != 0
    assert u.diff(X).diff(X).diff(Y).diff(Y) == 1 + X * Y


def test_the_matrix_form_gives_the_same_PIE():
    assert api.convert(spec("corner-matrices")) == api.convert(spec("corner"))
