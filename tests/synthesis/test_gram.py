"""The Gram method at d2 = 1, which is quick. benchmarks/gram.py runs the higher degrees."""

import json
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy

from pie_cli import api
from pie_cli.algebra.operator import PIOperator
from pie_cli.algebra.projection import project
from pie_cli.synthesis.gram.basis import WEIGHTINGS, basis
from pie_cli.synthesis.gram.expression import ONE, SQUARE, Expression, self_adjoint
from pie_cli.synthesis.gram.theorem import matching_for
from reference import Term, discretise
from reference.cases import CASES
from support import spec

LOW = "synthesis.degrees=[0, 1, 0]"
SENSED = ("disturbances=[w, n(y)]", "sensors.q=u(1, y) + 0.1*n(y)", LOW)


def test_expressions_follow_the_exact_algebra():
    pie = api.convert(spec("advection-robin"))
    T, A, Cq = (each.on(SQUARE) for each in (pie.T, pie.A, pie.Cq.polynomial))
    exact = Cq @ (T.adjoint() @ (2 * A + 3 * T))
    numeric = Expression.of({ONE: Cq}) @ (Expression.of({ONE: T}).adjoint() @ Expression.of({1: A, 2: T}))
    assert project(numeric.at(np.array([1.0, 2, 3])), 4, 4) == pytest.approx(project(exact, 4, 4), abs=1e-11)


def test_the_equalities_are_independent_and_match_an_exact_gram_form():
    pie = api.convert(spec("edge-noise"))
    matching = matching_for(pie, (0, 1, 0))
    spaces = (api.REAL, *pie.B.polynomial.source, api.L2_XY)
    rows = [
        (signal, {(f, g): Fraction(p * q) for f, p in x for g, q in y})
        for signal, roles in enumerate(matching.roles)
        for x in basis(roles[0], 1, 0)
        for y in basis(roles[1], 1, 0)
    ]
    weights = np.random.default_rng(0).integers(-3, 4, len(rows))
    parts = [
        int(w) * PIOperator(SQUARE, (api.L2_XY,), spaces, {(0, at): k})
        for w, (at, k) in zip(weights, rows, strict=True)
    ]
    Z = sum(parts[1:], parts[0])
    expression = self_adjoint([[Expression.of({ONE: -(Z.adjoint() @ Z)})]])
    Q = [np.outer(weights, weights), *(np.zeros((matching.starts(w)[-1],) * 2) for w in WEIGHTINGS[1:])]
    equalities = matching.equalities(expression, 1)
    assert matching.residual(expression, np.ones(1), Q) < 1e-12 and np.abs(equalities.unmatched).max() < 1e-9
    assert equalities.on_gram[0] @ Q[0].ravel() == pytest.approx(-equalities.on_scalars[:, 0], abs=1e-8)
    assert np.linalg.matrix_rank(equalities.on_gram[0].toarray()) == matching.count() == len(equalities.on_scalars)


def test_auto_falls_back_says_why_and_claims_no_proof(pie):
    fields = json.loads(pie("gain", "mixed.yaml", "--set", LOW, "--json", "-o", "out", "--no-plots").stdout)
    assert (fields["status"], fields["method"]) == ("solver-tolerance", "gram")
    assert "u_xxyy is a derivative of order 4" in fields["warnings"][0]
    assert CASES["mixed"].l2_gain <= fields["gamma"] <= 0.171 and fields["details"]["kernel_residual"] < 1e-5
    assert "not a proof" in pie("verify", "out").stdout


@pytest.mark.parametrize("fixed", [[], ["--set", "synthesis.gamma=0.15"]])
def test_an_estimator_goes_through_the_whole_pipeline(pie, fixed):
    fields = json.loads(
        pie("run", "mixed.yaml", *(f"--set={text}" for text in SENSED), *fixed, "--json", "-o", "out").stdout
    )
    problem = replace(
        CASES["mixed"].problem, disturbances={"w": "", "n": "y"}, sensors={"q": [Term("u", x=1), Term("n", 0.1)]}
    )
    gain, model = np.load("out/gain.npz"), discretise(problem)
    assert fields["status"] == "solver-tolerance" and gain["q"].shape == (1, 25, 25, 25)
    assert model.best_gamma() <= model.error_system(gain).norm() <= fields["gamma"] <= 0.15
    assert {"gain.png", "errors.png", "simulation.csv"} <= {path.name for path in Path("out").iterdir()}
    pie("verify", "out")

    # P L = W, for q = 1, from the exact kernels. At d1 = 0, P is a constant plus an operator of rank one.
    exact = json.loads(Path("out/gain-exact.json").read_text())
    x, y, theta, eta = sympy.symbols("x y theta eta")
    P, W = ({name: sympy.sympify(matrix[0][0]) for name, matrix in exact[key].items()} for key in "PW")
    image = W["R00"] + sympy.integrate(W["R01"], (eta, 0, y)) + sympy.integrate(W["R02"], (eta, y, 1))
    L = sum(gain["q"][0, i, j, 0] * _legendre(i, x) * _legendre(j, y) for i in range(3) for j in range(3))
    rank_one = sympy.integrate(sympy.expand(P.get("R11", 0) * L.subs({x: theta, y: eta})), (theta, 0, 1), (eta, 0, 1))
    at = {x: 0.3, y: 0.8}
    assert float((P["R00"] * L + rank_one).subs(at)) == pytest.approx(float(image.subs(at)), rel=1e-8)


def _legendre(degree, variable):
    return (2 * degree + 1) ** 0.5 * sympy.legendre(degree, 2 * variable - 1)


def test_units_do_not_matter():
    plain = api.synthesize(spec("mixed", *SENSED))
    scaled = api.synthesize(
        spec(
            "mixed",
            *SENSED,
            "domain={x: [2, 2.01], y: [0, 100]}",
            "pde.u_t=50*(1e-4*u_xx + 1e4*u_yy - 0.1*u_xxyy + u + w)",
            "boundary=[u(2, y) = 0, u_x(2.01, y) = 0, u(x, 0) = 0, u_y(x, 100) = 0]",
            "outputs.z=1e6*mean(u)",
            "sensors.q=7*u(2.01, y) + 7*n(y)",
        )
    )
    assert scaled.gamma == pytest.approx(1e6 * plain.gamma, rel=1e-2)
    assert scaled.gamma_achieved == pytest.approx(1e6 * plain.gamma_achieved, rel=5e-2)


@pytest.mark.parametrize(
    ("name", "overrides", "code", "message"),
    [
        ("mixed", [LOW, "synthesis.gamma=0.152"], 3, "Raise synthesis.degrees"),
        ("mixed", ["synthesis.degrees=[0, 0, 0]"], 3, "synthesis.degrees"),
        ("mixed", ["outputs.z=mean(u, (0, 0.5), (0, 1))"], 3, "it needs polynomial kernels"),
        ("two-layers", ["synthesis.degrees=[4, 4, 4]"], 2, "the limit is"),
    ],
)
def test_a_failure_says_what_to_change(pie, name, overrides, code, message):
    assert (
        message in pie("gain", f"{name}.yaml", "--no-plots", *(f"--set={text}" for text in overrides), code=code).stderr
    )
