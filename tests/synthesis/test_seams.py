"""Materials that differ across a periodic seam, against closed forms and the tests' own elements."""

import numpy as np
import pytest

from pie_cli import api
from pie_cli.errors import NotApplicable
from pie_cli.model.weak_form import weak_form
from pie_cli.numerics.galerkin import galerkin
from pie_cli.proof.bounded_moments import bounded_tests
from pie_cli.proof.coordinates import Coordinates
from pie_cli.proof.storage.gradient import check_smooth
from pie_cli.spec import describe, weak_lines
from reference import System
from reference.body import Balance, Body, tiled
from reference.elements import assemble
from reference.judgement import judge
from reference.problem import Term
from reference.random_bodies import draw

TWO_MATERIALS = "parameters: {k: 1}\nregions: [{x: [0.3, 1], k: 0.05}]\n"
EQUAL_FLUXES, EQUAL_SLOPES = "k*T_x(0) = k*T_x(1)", "T_x(0) = T_x(1)"
#: The conductivity 1 + x y has the ratio 1 + y across the seam.
TUBE = """
    disturbances: [w]
    pde: ["T_t = div((1 + x*y)*grad(T)) + x*w"]
    boundary: ["T(0, y) = T(1, y)", "T_x(0, y) = (1 + y)*T_x(1, y)", "T(x, 0) = 0", "T_y(x, 1) = 0"]
    outputs: {z: "int(T(0, y))"}
"""


def ring(pde, slopes, more="", z="T(0)"):
    lists = f"disturbances: [w]\npde: ['{pde}']\nboundary: ['T(0) = T(1)', '{slopes}']\n"
    return api.parse_spec(f"{more}{lists}outputs:\n  z: {z}\n")


def assert_gain(spec, exact, slack=1.005, digits=6):
    """Both the Galerkin model and the certificate must agree with `exact`."""
    model = galerkin(spec.pde, 20 if len(spec.pde.axes) == 1 else 10)
    assert System(model.A, model.B, model.C, model.D).norm() == pytest.approx(exact, rel=10**-digits)
    result = api.l2_gain(spec)
    assert result.status == "certified" and exact <= result.gamma <= slack * exact
    return result


def test_a_ring_of_two_materials_has_its_closed_form():
    """Only the first material is heated. About the middle of each arc, the steady field is a cosh."""
    first, second = np.sqrt(2 / 1), np.sqrt(2 / 0.05)
    heated, other = 1 * first * np.tanh(first * 0.15), 0.05 * second * np.tanh(second * 0.35)
    spec = ring("T_t = div(k*grad(T)) - 2*T + step(0.3 - x)*w", EQUAL_FLUXES, TWO_MATERIALS)
    assert_gain(spec, heated / (heated + other) / 2)
    assert api.convert(spec) is None and "periodic in x" in weak_lines(spec.pde)[-1]


@pytest.mark.parametrize(
    ("pde", "slopes", "conductivity"),
    [
        ("(1 + x)*T_t = ((1 + 4*x)*T_x)_x + T_x - T + x*w", "T_x(0) = 5*T_x(1)", lambda x, y: 1 + 4 * x),
        ("T_t = (((1 + 4*x)*T_x)_x + T_x - T + x*w)/(1 + x)", "T_x(0) = 5*T_x(1)", lambda x, y: 1 + 4 * x),
        ("(1 + x)*T_t = (exp(x)*T_x)_x + T_x - T + x*w", "T_x(0) = exp(1)*T_x(1)", lambda x, y: np.exp(x)),
    ],
    ids=["polynomial", "divided by the capacity", "shape"],
)
def test_a_conductivity_that_varies_round_a_ring(pde, slopes, conductivity):
    sources = [Term("T_x"), Term("T", -1), Term("w", lambda x, y: x)]
    balance = Balance(sources, lambda x, y: 1 + x, (conductivity, conductivity))
    body = Body(((0, 1),), {"T": balance}, {"w": ""}, {"z": [Term("T", x=0)]}, periodic="x")
    assert_gain(ring(pde, slopes), assemble(body, 24).norm())


def test_a_ratio_that_varies_along_the_seam():
    def conductivity(x, y):
        return 1 + x * y

    balance = Balance([Term("w", lambda x, y: x)], 1, (conductivity, conductivity), [Term("1", 0, y=0)])
    body = Body(((0, 1), (0, 1)), {"T": balance}, {"w": ""}, {"z": [Term("T", x=0, y=(0, 1))]}, periodic="x")
    spec = api.parse_spec(TUBE)
    assert_gain(spec, assemble(body, 14).norm(), slack=1.01, digits=4)
    assert api.convert(spec) is None and "the flux of T is the same at x = 0 and at x = 1" in describe(spec)


def test_cross_diffusion_keeps_the_whole_flux_continuous():
    """Since U is driven as T is, and the fluxes are symmetric, T = U solves the ring with the conductivity k + 0.02."""
    spec = api.parse_spec(f"""{TWO_MATERIALS}
disturbances: [w]
pde: ["T_t = (k*T_x + 0.02*U_x)_x - T + x*w", "U_t = (k*U_x + 0.02*T_x)_x - U + x*w"]
boundary:
  - T(0) = T(1)
  - U(0) = U(1)
  - k*T_x(0) + 0.02*U_x(0) = k*T_x(1) + 0.02*U_x(1)
  - k*U_x(0) + 0.02*T_x(0) = k*U_x(1) + 0.02*T_x(1)
outputs:
  z: T(0)
""")
    conductivity = tiled(1.02, (0.07, (0.3, 1)))
    balance = Balance([Term("T", -1), Term("w", lambda x, y: x)], 1, (conductivity, conductivity))
    body = Body(((0, 0.3, 1),), {"T": balance}, {"w": ""}, {"z": [Term("T", x=0)]}, periodic="x")
    assert_gain(spec, assemble(body, 16).norm())


@pytest.mark.parametrize("seed", [136, 222])
def test_an_estimator_on_a_ring_achieves_its_gamma(seed, tmp_path):
    drawn = draw(seed)
    api.save_result(api.synthesize(api.parse_spec(drawn.text)), tmp_path, plots=False)
    result, found = api.open_result(tmp_path), judge(drawn.body, tmp_path, drawn.decay_rate)
    assert result.spec.pde.boundary.seams
    assert result.status == "certified" and found.achieved <= result.gamma <= 1.07 * found.best


@pytest.mark.parametrize(
    "slopes", [EQUAL_SLOPES, "T_x(0) = 20*T_x(1)", "k*T_x(0) = -k*T_x(1)", "T_x(0) = 0.0501*T_x(1)"]
)
def test_other_conditions_on_the_slopes_are_no_continuous_flux(slopes):
    spec = ring("T_t = div(k*grad(T)) - T + w", slopes, TWO_MATERIALS)
    assert not spec.pde.boundary.seams
    with pytest.raises(api.NoCertificate, match=r"continuous flux under `k\*T_x\(0\) = k\*T_x\(1\)`"):
        api.l2_gain(spec)


def test_a_varying_ratio_must_be_that_of_the_conductivities():
    with pytest.raises(api.SpecError, match="unless it keeps the equation's own flux continuous"):
        api.parse_spec(TUBE.replace("(1 + y)*T_x", "(1 + y^2)*T_x"))


def test_the_ratio_must_be_right_on_every_tile():
    text = TUBE.replace("(1 + x*y)", "k").replace("(1 + y)*T_x", "2*T_x")
    whole, half = (f"    parameters: {{k: 1}}\n    regions: [{{x: [0.5, 1], y: [0, {top}], k: 2}}]" for top in (1, 0.5))
    assert weak_form(api.parse_spec(text + whole).pde).states
    with pytest.raises(NotApplicable, match="without being periodic"):
        weak_form(api.parse_spec(text + half).pde)


def test_the_proof_takes_no_slope_to_be_continuous_across_a_seam():
    """With equal slopes, `int(T_xx)` is zero, and the gradient storage applies. Neither holds if they jump."""
    smooth = ring("T_t = T_xx - T + w", EQUAL_SLOPES, z="int(T_xx)").pde
    kinked = ring("T_t = ((1 + x)*T_x)_x - T + w", "T_x(0) = 2*T_x(1)", z="int(T_xx)").pde
    assert [len(bounded_tests(pde.outputs[0], Coordinates(pde, 1, 8), 0)) for pde in (smooth, kinked)] == [1, 0]
    with pytest.raises(NotApplicable, match="no seam"):
        check_smooth(kinked)


def test_equal_slopes_keep_their_meaning_on_a_smooth_ring():
    """The gradient storage proves this plant as it is written, although its flux jumps at the seam."""
    spec = ring("T_t = (T_xx - T + w)/(1 + x)", EQUAL_SLOPES)
    assert not spec.pde.boundary.seams and spec.pde.dynamics[0].capacity == 1
    assert_gain(spec, 1.0, slack=1.02)
