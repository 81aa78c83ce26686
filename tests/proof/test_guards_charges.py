"""Each charge, defect and allowance that `proof/` adds, where it is large and what it bounds comes close to it.

Whole proofs run with one or two modes and a low K, so that the rest of the state carries most of the answer.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg

from pie_cli import api, rounding
from pie_cli.algebra.axis import Axis
from pie_cli.algebra.legendre import resized
from pie_cli.algebra.panels import Panels
from pie_cli.algebra.polynomial import RING, X
from pie_cli.errors import VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.signals import Term
from pie_cli.model.weights import sample_weight, times
from pie_cli.proof import disturbances, shapes
from pie_cli.proof.charges import Charge, charged, disturbance_ratio, error_gram
from pie_cli.proof.coordinates import Coordinates
from pie_cli.proof.defects import Mismatch, admissible_modes
from pie_cli.proof.densities import Density, expand, root, row_basis
from pie_cli.proof.energy import energy_of
from pie_cli.proof.functionals import Reading
from pie_cli.proof.inequality import Defect
from pie_cli.proof.lower_bound import lower_bound
from pie_cli.proof.perturbation import Product
from pie_cli.proof.positivity import control_matrices
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.signal_norms import Square, output_squares, source_squares
from pie_cli.proof.tail_ratio import tail_ratio
from pie_cli.synthesis.moments import lmi
from small_proofs import COLD, HELD, L2, LAG, PLATE, lag, margin_of, plant, sketch
from support import designed

#: A shape that is 1 to nine digits, and the error with which `coarse` encloses it.
FLAT, ERROR = "exp(1e-10*x)", 0.1
#: With these weights, `‖ρ‖_d` is `√1e-3` times the plain norm.
RESERVE = np.array([1e-3, 1e-12])
U, SLOPE = (0, 0), (0, 1)


@pytest.fixture
def coarse(monkeypatch):
    """Makes the panels of every shape a tenth too small, with an error that says so."""
    enclose = shapes.enclose

    def smaller(*arguments):
        panels = enclose(*arguments)
        return Panels(panels.boxes, [(1 - ERROR) * own for own in panels.series], panels.errors + ERROR * panels.bound)

    def use(function):
        monkeypatch.setattr(shapes, "enclose", function)
        shapes._panels.cache_clear()
        shapes._joined.cache_clear()

    yield lambda: use(smaller)
    use(enclose)


def at_most(value, bound):
    """And so near that no part of the bound could go."""
    return 0.9 * bound <= value <= bound * (1 + 1e-7)


def response(reaction=0.0, conductivity=lambda x: 1 + 0 * x):
    """The steady response of a rod with cold ends, by finite volumes, on functions scaled to their norm."""
    flux = conductivity(np.linspace(0, 1, len(CELLS) + 1)) * len(CELLS) ** 2
    flux[[0, -1]] *= 2
    return linalg.inv(np.diag(flux[1:] + flux[:-1] - reaction) - np.diag(flux[1:-1], 1) - np.diag(flux[1:-1], -1))


CELLS = (np.arange(300) + 0.5) / 300
ONES, WAVE = np.ones(300) / 300**0.5, np.sin(2 * np.pi * CELLS) / 300**0.5
#: Series for the one mode. The first is odd, and so leaves the slowest mode of a rod to ρ. The second shares it.
ODD, SKEW = (0, 0, 0, 1), (1, 1.5, 0, 0)
RATES = 1j * np.logspace(-1, 2, 100)
HELD_DRIFT = np.abs((np.tanh(RATES**0.5) / RATES**0.5 - 1) / (RATES + 1)).max()

PLANTS = {
    "a fit's miss, on the mode": (
        {"pde": "u_t = u_xx + (8*sin(pi*x)^2 - 4)*u + w"},
        {},
        lambda: ONES @ response(8 * np.sin(np.pi * CELLS) ** 2 - 4) @ ONES,
    ),
    "a fit's miss, on the rest": (
        {"pde": "u_t = u_xx + (4*sin(pi*x)^2 - 2)*u + w"},
        {"degree": 3, "mix": ODD},
        lambda: ONES @ response(4 * np.sin(np.pi * CELLS) ** 2 - 2) @ ONES,
    ),
    "a source of any shape": (
        {"pde": "u_t = u_xx + 3*f", "disturbances": "f(x)"},
        {"degree": 3, "mix": ODD},
        lambda: 3 / 120**0.5,
    ),
    "an output that is a function": ({"z": "3*u"}, {"degree": 3, "mix": ODD}, lambda: 3 / 120**0.5),
    **{
        f"both, the source times {size}": (
            {"pde": f"u_t = u_xx + {size}*f", "z": "u", "disturbances": "f(x)"},
            {"degree": 3, "mix": ODD},
            lambda size=size: size / np.pi**2,
        )
        for size in (0.1, 10)
    },
    "both, on the mode and the rest": (
        {"pde": "u_t = u_xx + f", "z": "u", "disturbances": "f(x)"},
        {"degree": 3, "mix": SKEW},
        lambda: 1 / np.pi**2,
    ),
    "a disturbance beyond its coordinates": (
        {"z": "1e-3*int(u) + int(sin(20*pi*x)*f)", "disturbances": "w; f(x)"},
        {},
        lambda: 0.5**0.5,
    ),
    "a source beyond its coordinates, on the mode and the rest": (
        {"pde": "u_t = u_xx + sign((x - 0.25)*(x - 0.42)*(x - 0.58)*(x - 0.75))*f", "disturbances": "f(x)"},
        {"degree": 3, "mix": SKEW},
        lambda: 1 / 120**0.5,
    ),
    "a drift that jumps": (
        {
            "pde": "u_t = div((1 + step(x - 0.5))*grad(u)) + 3*step(0.5 - x)*u_x",
            "z": "u(1)",
            "boundary": "u(0) = 0; u_x(1) = w",
        },
        {"degree": 4},
        lambda: 0.5 + 2 * (np.exp(1.5) - 1) / 3,
    ),
    "a lifting under a reaction": (
        {"pde": LAG.replace("u_xx", "u_xx + u"), "z": "u(1)", "boundary": HELD},
        {"degree": 4},
        lambda: 1 / np.cos(1),
    ),
    "a lifting's rate": ({"pde": LAG, "z": "int(u) - s", "boundary": HELD}, {"degree": 4}, lambda: HELD_DRIFT),
    "a lifting's slope": (
        {
            "pde": "u_t = div((1 + 3*step(x - 0.5))*grad(u)); s_t = -s + w",
            "z": "u(0.5)",
            "boundary": "u(0) = 0; u(1) = s",
        },
        {"degree": 3},
        lambda: 0.8,
    ),
}


@pytest.mark.parametrize("name", PLANTS)
def test_a_small_proof_stays_above_the_truth(name, monkeypatch):
    """Any fit and any expansion of w are sound, so both are the shortest. The shapes' errors count as rounding."""
    monkeypatch.setattr(disturbances, "_SHAPE_EXTRA", 0)
    arguments, modes, truth = PLANTS[name]
    pde, truth = plant(**arguments), truth()
    certificate = replace(sketch(pde, **modes), fit_degree=0)
    shifts = certificate.shifts - 10 * (np.arange(len(certificate.shifts)) % 2 == 0) * pde.has_shaped_coefficients
    inequality = replace(certificate, shifts=shifts).compressed(pde).inequality
    gamma, _ = lmi.least_gamma(lmi.tightened(inequality, 1.0, truth, 1e-9), truth, 1e-3)
    assert 0.999 * truth <= gamma <= 2 * truth


def charge_of(**arguments):
    """The one charge of a plant with one mode."""
    pde = plant(**arguments)
    (charge,) = replace(sketch(pde), reserve=RESERVE).compressed(pde).charges
    return charge


def test_the_test_of_an_error_is_the_mode_plus_the_rest(coarse):
    """With both equal to Φ, `‖test‖²_e` is 4e."""
    coarse()
    charge = charge_of(pde=f"u_t = u_xx + {FLAT}*w")
    assert at_most(4 * ERROR, np.sum(charge.columns[0] ** 2) + charge.on_rho * RESERVE[0])


def test_the_operand_of_an_error_is_the_mode_plus_the_rest(coarse):
    coarse()
    charge = charge_of(z=f"int({FLAT}*u)")
    assert at_most(4 * ERROR, charge.of_c[0, 0] + charge.of_rho * RESERVE[0])
    assert at_most(ERROR, np.sum(charge.columns[-1] ** 2))


@pytest.mark.parametrize(
    ("source", "size"), [("w", 3), ("f(x)", 1)], ids=["a number on a rod of length 3", "a function"]
)
def test_an_error_under_a_disturbance_takes_a_share_of_its_cost(coarse, source, size):
    coarse()
    charge = charge_of(
        pde=f"u_t = u_xx + {FLAT}*{source}",
        boundary="u(0) = 0; u(3) = 0",
        disturbances=source,
        more="domain: {x: [0, 3]}",
    )
    assert at_most(size * ERROR, charge.of_w)


def test_an_error_under_a_disturbance_counts_along_the_axis_that_it_lacks(coarse):
    coarse()
    boundary, more = PLATE.replace("(1,", "(3,"), "domain: {x: [0, 3], y: [0, 1]}"
    pde = plant(f"u_t = lap(u) + {FLAT}*n(y)", boundary=boundary, disturbances="n(y)", more=more)
    assert at_most(3 * ERROR, disturbance_ratio(pde, pde.dynamics[0].disturbances[0], ERROR))


def test_an_error_under_a_lumped_state_is_charged_to_it_in_its_unit(coarse):
    coarse()
    pde = plant(f"u_t = u_xx + {FLAT}*s; s_t = -s + w")
    (charge,) = replace(sketch(pde), units=np.array([5.0])).compressed(pde).charges
    assert at_most(25 * ERROR, charge.of_c[1, 1])


@pytest.mark.parametrize("pde", ["u_t = u_xx", "u_t = div((1 + step(x - 0.5))*grad(u))"], ids=["whole", "on a tile"])
def test_an_error_grows_with_its_shapes_factor(coarse, pde):
    coarse()
    pde = plant(f"{pde} + step(x - 0.5)*{FLAT}*w")
    weight = times(pde.dynamics[0].disturbances[0].weight, Fraction(7))
    assert at_most(7 * ERROR, shapes.error_bound(weight, pde.axes))
    gram = error_gram(Reading(Term.plain(0, weight, pde.axes), pde.axes[0].one()[None]), pde.axes)
    assert 3.5 * ERROR <= gram.item() <= 7.1 * ERROR


@pytest.mark.parametrize(
    ("of_w", "of_c", "truth"), [(0.5, 0.0, 1.5), (0.0, 0.5, 2.0)], ids=["in the source", "in the reaction"]
)
def test_no_weight_hides_an_error(of_w, of_c, truth):
    """One weight of `ċ = −c + w` may be off by a half."""
    charge = Charge(np.sqrt([[0.5], [0.0]]), 0.0, of_w, np.array([[of_c]]), 0.0)
    each = [charged(lag(), [charge], np.array([sigma])) for sigma in np.logspace(-1, 1, 11)]

    def holds(gamma):
        return any(margin_of(inequality, gamma, P) > 0 for inequality in each for P in np.logspace(-1, 1, 15))

    assert holds(2 * truth) and not holds(0.99 * truth)


def test_what_errors_take_of_w_and_of_the_reserve_is_handed_on():
    inequality = charged(lag(), [Charge(np.ones((2, 1)), 3.0, 1.0, np.zeros((1, 1)), 5.0)] * 2, np.array([2.0, 4.0]))
    assert inequality.share_of_w == 1 - 1 / 4 - 1 / 16
    assert (inequality.load_of_tests, inequality.load_of_operands) == (3 * (4 + 16), 5 / 4 + 5 / 16)


def test_the_recheck_charges_the_errors(coarse):
    text = f"disturbances: [w]\npde: ['u_t = u_xx + {FLAT}*w']\nboundary: [u(0) = 0, u(1) = 0]\noutputs: {{z: int(u)}}"
    result = api.l2_gain(api.parse_spec(text))
    coarse()
    with pytest.raises(VerificationError, match="does not hold"):
        replace(result.certificate, gamma=0.95 / 12).recheck(result.problem, 0, Gain.of(result.problem, {}))


def test_the_recheck_charges_a_gain_outside_the_modes():
    result = designed("rod")
    Phi = result.certificate.Phi[:, 0]
    outside = linalg.null_space(Phi)[:, 0] * result.gain.norm
    with pytest.raises(VerificationError, match="does not hold"):
        result.certificate.recheck(
            result.problem, 0, Gain.of(result.problem, {"tip": result.gain.kernels["tip"] + outside})
        )


def test_modes_are_made_to_meet_the_conditions():
    pde = plant()
    rebuilt = admissible_modes(np.array([[[1.0, 0.1, -0.5]]]), pde, L2)
    assert pde.axes[0].values([0, 1], 2) @ rebuilt[0, 0] == pytest.approx([0, 0], abs=1e-14)


def mismatched(pde, scale=1.0):
    """For one mode of this length, and a gain of twice the unit mode."""
    certificate = sketch(pde)
    compressed = replace(certificate, Phi=scale * certificate.Phi, reserve=RESERVE).compressed(pde)
    gain = Gain.of(pde, {sensor.name: 2 * certificate.Phi[0] for sensor in pde.sensors})
    return Mismatch.of(pde, L2, compressed, gain), compressed


def bound_on(mismatch, compressed, P, alpha, v, rho):
    """Of all the defects, for a ρ of this plain norm."""
    defects = mismatch.defects(compressed.inequality, compressed.reserve, np.array([[P]]), alpha)
    return sum(
        (linalg.norm(d.left @ v) + d.of_rho * RESERVE[0] ** 0.5 * rho) * linalg.norm(d.right @ v) for d in defects
    )


SENSED = {"disturbances": "w; n", "more": "sensors: {q: int(u) + n}"}


def test_a_mode_that_is_too_long_changes_w_and_the_least_p():
    """𝒫 maps it to `α + 1.21 (P − α)` times itself."""
    mismatch, _ = mismatched(plant(**SENSED), 1.1)
    assert mismatch.W(np.array([[3.0]]), 10.0).item() == pytest.approx((10 + 1.21 * (3 - 10)) * 2 / 1.1)
    assert 10 + 1.21 * (mismatch.least_P(10.0).item() - 10) >= 0


def test_the_recheck_asks_for_that_least_p():
    pde = plant()
    certificate = sketch(pde)
    with pytest.raises(VerificationError, match="𝒫 is not positive definite"):
        replace(certificate, Phi=1.1 * certificate.Phi, alpha=10.0).recheck(pde, 0, Gain.of(pde, {}))


def test_the_error_in_the_modes_gram_matrix_is_charged():
    mismatch, compressed = mismatched(plant(**SENSED))
    assert mismatch.error_of_E > 1e-16
    mismatch, v = replace(mismatch, error_of_E=0.1), np.eye(len(compressed.inequality.cost))[0]
    g = abs(compressed.inequality.sensors @ v).item()
    assert at_most((10 - 3) * 0.1 * 2 * g, bound_on(mismatch, compressed, 3, 10, v, 0))
    assert at_most(10 * 0.1, mismatch.least_P(10.0).item())


@pytest.mark.parametrize("capacity", ["4", f"4*{FLAT}"])
def test_the_rest_of_the_gain_is_charged(coarse, capacity):
    """With a rest and a ρ that both equal the mode, `⟨𝒫u, rest⟩ = (P c + α) ⟨Φ, mΦ⟩`."""
    coarse()
    mismatch, compressed = mismatched(plant(f"{capacity}*u_t = u_xx + w", **SENSED))
    v, size = np.eye(len(compressed.inequality.cost))[0], linalg.norm(mismatch.Phi)
    added = [bound_on(each, compressed, 3, 2, v, size) for each in (replace(mismatch, rest=mismatch.Phi), mismatch)]
    assert at_most((3 + 2) * 4 * size**2 * abs(compressed.inequality.sensors @ v).item(), added[0] - added[1])


def test_the_error_of_a_capacity_is_charged(coarse):
    """With ρ equal to the mode, c is off by `2e ‖Φ‖²`. It multiplies `(P − α) f + W g`."""
    coarse()
    mismatch, compressed = mismatched(plant(f"{FLAT}*u_t = u_xx + w", **SENSED))
    inequality, size = compressed.inequality, linalg.norm(mismatch.Phi)
    assert at_most(ERROR * size**2, mismatch.error_of_E)
    v = np.eye(len(inequality.cost))[0]
    partner = ((3 - 2) * inequality.dynamics + 3 * mismatch.gains @ inequality.sensors) @ v
    assert at_most(
        2 * ERROR * size**2 * abs(partner.item()), bound_on(replace(mismatch, error_of_E=0), compressed, 3, 2, v, size)
    )


@pytest.mark.parametrize(
    "defects",
    [[Defect(np.eye(1, 2), 0.0, 0.6 * np.eye(1, 2))], [Defect(np.zeros((1, 2)), 0.6**0.5, np.eye(1, 2))] * 2],
    ids=["on v", "two on the rest"],
)
def test_defects_come_off_the_margin(defects):
    """Each list adds up to 1.2 c² to V̇, where the form has room for 1 c²."""
    assert margin_of(lag(), 1e3, 0.5) > 0 > margin_of(lag(), 1e3, 0.5, defects)


def trace_constant(axis, at, of_value, of_slope):
    """The largest `f(at)² / (of_value ‖f‖² + of_slope ‖f′‖²)` on the polynomials of degree 30."""
    value, D = axis.values(float(at), 30)[0], axis.derivative(30)
    return value @ np.linalg.solve(of_value * np.eye(len(D)) + of_slope * D.T @ D, value)


AXES = [Axis("x", (Fraction(lo), Fraction(1, 10)), power) for lo, power in ((0, 0), (0, 2), ("0.01", 1))]


@pytest.mark.parametrize("axis", AXES, ids=["straight", "sphere", "tube"])
@pytest.mark.parametrize("of_slope", [1e-4, 1e2])
def test_a_trace_is_bounded_by_the_reserve_and_by_the_tails(axis, of_slope):
    weights = {U: 1.0, SLOPE: of_slope}
    reserve, tails = Reserve((axis,), weights), {k: np.array([weight]) for k, weight in weights.items()}
    for at in (*filter(axis.density, axis.interval), Fraction(3, 100)):
        worst = trace_constant(axis, at, 1.0, of_slope)
        assert worst <= reserve.load(U, (at,))
        assert at not in axis.interval or worst <= tail_ratio([Square({U: 1.0}, (at,))], (axis,), tails)
        more = reserve.covering([Product(U, U, RING.one, (at,))], [3.0]).weights
        assert 3 * trace_constant(axis, at, more[U] - 1.0, more[SLOPE] - of_slope) <= 1


def test_the_reserve_outweighs_a_product():
    base = Reserve(AXES[:1], {U: 1.0, SLOPE: 4.0})
    more = base.covering([Product(U, SLOPE, RING.one, (None,))], [3.0]).weights
    assert at_most(3.0, 2 * ((more[U] - 1) * (more[SLOPE] - 4)) ** 0.5)


def test_a_test_draws_on_the_reserve_of_each_state_that_it_mixes():
    reserve = Reserve(AXES[:1], {(0, 0): 1.0, (1, 0): 4.0})
    storage = replace(L2, omega=np.array([[3.0, 2.0], [2.0, 3.0]]))
    u, v = 3.0, 0.5
    assert at_most((3 * u + 2 * v) ** 2, reserve.load_of_test(storage, 0, (0,), (None,)) * (u**2 + 4 * v**2))


def on_constants(squares, pde):
    """Their sum, where every state is 1."""
    sizes = [
        np.prod([float(a.measure()) for a, at in zip(pde.axes, s.places, strict=True) if at is None]) for s in squares
    ]
    return sum(
        size * sum(f for k, f in s.factors.items() if not any(k[1:])) ** 2
        for s, size in zip(squares, sizes, strict=True)
    )


LONG = {"boundary": PLATE.replace("(1,", "(3,"), "more": "domain: {x: [0, 3], y: [0, 1]}"}


def test_the_squares_of_sources_bound_them():
    pde = plant("u_t = lap(u) + 2*n(y)", disturbances="n(y)", **LONG)
    assert at_most((2 * 3) ** 2, on_constants([*source_squares(pde, L2, L2.form(pde).disturbances)], pde))
    pde = plant("u_t = u_xx + f; v_t = v_xx + f", boundary="u(0) = u(1) = 0; v(0) = v(1) = 0", disturbances="f(x)")
    storage = replace(L2, omega=np.eye(2))
    assert at_most(4, on_constants([*source_squares(pde, storage, storage.form(pde).disturbances)], pde))


@pytest.mark.parametrize(("z", "norm"), [("2*u", 12), ("int(u, x)", 9), ("u + u(3, y)", 12), ("u + mean(u)", 12)])
def test_the_squares_of_outputs_bound_them(z, norm):
    pde = plant("u_t = lap(u) + w", z, **LONG)
    assert at_most(norm, on_constants([*output_squares(pde, None)], pde))


def test_an_output_along_an_inner_line_is_bounded_through_the_slope_across_it():
    pde = plant("u_t = lap(u) + w", "u(0.5, y)", PLATE)
    squares = output_squares(pde, Reserve(pde.axes, {(0, 0, 0): 1.0, (0, 1, 0): 1.0}))
    sizes = {k: factor**2 for square in squares for k, factor in square.factors.items()}
    assert trace_constant(pde.axes[0], 0.5, sizes[0, 0, 0], sizes[0, 1, 0]) <= 1


@pytest.mark.parametrize("weak", ["step(0.5 - x)", "step(x - 0.5)"])
def test_a_tail_has_the_weight_of_its_own_tile(weak):
    pde = plant(f"u_t = div((10 - 9*{weak})*grad(u)) + w")
    certificate = sketch(pde)
    bound = lower_bound(energy_of(pde, L2, 0), Coordinates(pde, 1, certificate.K), certificate.shifts, certificate.M)
    of_weak, of_strong = bound.tails[SLOPE][:: 1 if weak == "step(0.5 - x)" else -1]
    assert 0 < of_weak <= 1 < of_strong <= 10


def test_the_tail_of_a_truncated_square_is_paid_for():
    """Beyond K, the bound keeps less than half of the energy of `u_x`."""
    pde = plant("u_t = u_xx + sin(40*x)*w", "u_x")
    certificate = sketch(pde)
    truncation = certificate.compressed(pde).inequality.truncation
    assert truncation.largest >= 2 / certificate.shifts[1]
    assert linalg.norm(truncation.rows[:, 1:], 2) ** 2 >= 2 / certificate.shifts[1]


def test_the_share_for_rounding_comes_off_the_energy(monkeypatch):
    pde = plant(z="u")
    before = sketch(pde).compressed(pde).inequality
    monkeypatch.setattr(rounding, "ENERGY_SHARE", 0.5)
    after = sketch(pde).compressed(pde).inequality
    assert pytest.approx(before.energy, abs=1e-8) == after.Q - before.Q
    assert after.truncation.values == pytest.approx(2 * before.truncation.values)
    assert before.truncation.values[0] > 1e-14 * before.truncation.values[-1]


def test_a_form_that_is_negative_only_by_cancellation_has_no_margin():
    assert margin_of(lag(dynamics=np.array([[1e15, 0.0]]), Q=np.diag([-2e15 - 4, 0]))) < 0


def test_bernstein_coefficients_are_rounded_down():
    assert control_matrices({(U, U): X**0}, [U], AXES[:1]).max() < 1 - 1e-15


def test_gram_matrices_are_rounded_up(coarse):
    """Each is singular in exact arithmetic."""
    coarse()
    pde = plant(f"u_t = u_xx + {FLAT}*w")
    twins = Density(np.arange(2), None, lambda rules: np.ones((2, len(rules[0].weights))), ((),), (0,))
    errors = error_gram(Reading(pde.dynamics[0].disturbances[0], np.ones((2, 1))), pde.axes) / ERROR
    R = root(np.ones((2, 2)))
    assert all(linalg.eigvalsh(gram)[0] > 5e-15 for gram in (expand([twins], pde.axes, (2,))[2], errors, R @ R.T))


def test_no_row_is_dropped_for_being_small():
    assert row_basis(np.array([[1.0, 0, 0], [1.0, 1e-30, 0]])).shape == (3, 2)


@pytest.mark.parametrize(
    ("reaction", "boundary"),
    [("exp(8*x)", COLD), ("exp(-2000*(x - 0.37)^2)", COLD), ("abs(x - 0.3)*abs(y - 0.6)", PLATE)],
)
def test_the_allowance_of_a_term_covers_the_subtraction_of_its_fit(reaction, boundary):
    """The reference moves the fit to each box in exact arithmetic. No Legendre polynomial exceeds 1 in size there."""
    pde = plant(f"u_t = lap(u) + {reaction}*u + w", boundary=boundary)
    (weight,) = (term.weight for term in pde.dynamics[0].states if not any(term.order))
    fit, miss = shapes.fit(weight, pde.axes, shapes.FIT_DEGREE)
    whole, computed = (shapes.parts_of(each, pde.axes)[0] for each in (weight, miss))
    largest = np.abs(sample_weight(fit, pde.axes, [np.linspace(0, 1, 100)] * len(pde.axes))).max()
    for box, own, difference in zip(whole.boxes, whole.series, computed.series, strict=True):
        degrees = np.array(difference.shape) - 1
        reference = resized(own, *degrees) - resized(shapes._series(fit, box), *degrees)
        assert np.abs(difference - reference).sum() < rounding.TERM_SHARE / 4 * largest
