"""The moment method's lemmas one by one, and the four ways to a false certificate."""

from dataclasses import replace

import numpy as np
import pytest

from pie_cli import api
from pie_cli.algebra.legendre import axes_of
from pie_cli.algebra.spaces import L2_XY
from pie_cli.errors import NotApplicable
from pie_cli.proof.bound import lower_bound
from pie_cli.proof.edges import Coordinates, components, ends_of
from pie_cli.proof.functionals import evaluate, signal_block
from pie_cli.proof.readings import signals_matrix
from pie_cli.synthesis.moments.choices import elliptic_storage, shifts_for
from reference import Problem, Term, discretise, edges
from reference.cases import CASES, HEAT_EDGES, TOTAL, diffusion, thermometer
from reference.random_specs import draw
from support import designed, spec

ONE = np.ones((1, 1, 1))


def rough_function(pde, degree, rng, decay):
    """A series that meets the conditions and reaches far beyond K."""
    envelope = (1.0 + np.arange(degree + 1)) ** -decay
    series = []
    for pair in ends_of(pde):
        x, y = (ends.polynomials(axis, degree) for ends, axis in zip(pair, axes_of(pde.domain), strict=True))
        series.append(x @ x.T @ (rng.normal(size=(degree + 1,) * 2) * np.outer(envelope, envelope)) @ y @ y.T)
    return np.array(series)


def coordinates_and_tails(u, y):
    """y, by least squares on all of ξ's moments, and the squared norm of each component's tail."""
    (x_axis, y_axis), degree = axes_of(y.domain), u.shape[-1] - 1
    values, tails = np.zeros(y.size), {}
    for state, at in enumerate(y.slices):
        own = [k for k in components(len(u), y.order) if k[0] == state]
        full = [x_axis.derivative(degree, i) @ u[state] @ y_axis.derivative(degree, j).T for _, i, j in own]
        low = [series[: y.K + 1, : y.K + 1].ravel() for series in full]
        rows = np.vstack([y.rows(k).toarray() for k in own])
        scale = np.linalg.norm(rows, axis=1) + 1e-3
        values[at] = np.linalg.lstsq(rows / scale[:, None], np.concatenate(low) / scale)[0]
        tails |= {k: np.sum(a**2) - np.sum(b**2) for k, a, b in zip(own, full, low, strict=True)}
    return values, tails


ROBIN = "boundary=[u_x(0, y) = 3*u(0, y), u_x(1, y) = 0.5*u(1, y), u_y(x, 0) = -u(x, 0), u_y(x, 1) = -2*u(x, 1)]"
PLANTS = [("advection-robin",), ("strip",), ("pipe",), ("coupled",), ("heat", ROBIN)]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("plant", PLANTS, ids=[plant[0] for plant in PLANTS])
def test_the_energy_bound_is_exact_on_low_polynomials_and_holds_on_rough_ones(plant, order):
    pde, rng = spec(*plant).pde, np.random.default_rng(0)
    elliptic = elliptic_storage(pde, order)
    M = next(M for M in range(8, 40) if shifts_for(elliptic, pde, M) is not None)
    y = Coordinates(pde, order, M + elliptic.energy.degree + 1)
    J, weights = lower_bound(elliptic.energy, y, shifts_for(elliptic, pde, M), M)
    for degree, decay in ((M, 2), (y.K + 8, 0), (y.K + 8, 3), (y.K + 8, 5)):
        u = rough_function(pde, degree, rng, decay)
        A = signals_matrix(pde.dynamics, "states", (L2_XY,) * len(u), pde.domain, degree)
        energy = -elliptic.storage.apply(u[None], pde.domain).ravel() @ A @ u.ravel()
        values, tails = coordinates_and_tails(np.pad(u, ((0, 0), *[(0, y.K + 8 - degree)] * 2)), y)
        bound = values @ J @ values + sum(weights[k] * tails[k] for k in tails)
        assert bound == pytest.approx(energy, rel=1e-6) if degree == M else bound <= energy


@pytest.mark.parametrize(
    ("order", "output"),
    [
        (1, "mean(u, (0.2, 0.3), (0.5, 0.9))"),
        (1, "int(exp(3*y)*u(1, y), (0, 0.4))"),
        (1, "int(u(0.3, y))"),
        (2, "u(0.3, 0.6)"),
        (2, "u(1, 0.6)"),
        (2, "int(sin(9*x)*u_xy)"),
    ],
)
def test_a_shaped_functional_is_its_row_plus_a_bounded_remainder(order, output):
    pde = spec("heat", f"outputs.z={output}").pde
    y, rng = Coordinates(pde, order, 9), np.random.default_rng(1)
    weights = dict.fromkeys(components(1, order), 2.0)
    L, gram = evaluate([signal_block(pde.outputs[0], ONE, pde.domain)], y, weights)
    for degree in (9, 22):
        u = rough_function(pde, degree, rng, 3)
        exact = signals_matrix(pde.outputs, "states", (L2_XY,), pde.domain, degree) @ u.ravel()
        values, tails = coordinates_and_tails(np.pad(u, ((0, 0), *[(0, 22 - degree)] * 2)), y)
        assert abs(exact - L @ values)[0] <= np.sqrt(gram[0, 0] * 2 * max(sum(tails.values()), 0)) + 1e-9


def test_drift_is_not_made_symmetric():
    result = designed("edge-noise", "pde.u_t=u_xx + u_yy - 9*u_x + 4*u_y + r*u + w")
    problem = CASES["edge-noise"].problem
    drifting = replace(problem, dynamics={"u": [*problem.dynamics["u"], Term("u_x", -9), Term("u_y", 4)]})
    model = discretise(drifting, 16)
    assert (
        model.best_gamma()
        <= model.error_system(result.gain.kernels).norm()
        <= result.gamma
        <= 1.07 * model.best_gamma()
    )


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (("skew",), "u_xy meets a corner"),
        (("pipe", "pde.u_t=u_xx + (1 + y)*u_yy + w1"), "jumps across a periodic seam"),
        (
            (
                "coupled",
                "pde.a_t=a_xx + a_yy + 0.2*h_xx + w1",
                "boundary=[a(0, y) = 0, a_x(1, y) = 0, a(x, 0) = a(x, 1) = 0,"
                " h(0, y) = h(1, y) = 0, h(x, 0) = h_y(x, 1) = 0]",
            ),
            "h diffuses into a, but their boundary conditions differ",
        ),
    ],
)
def test_an_edge_term_with_a_derivative_is_never_dropped(plant, cause):
    with pytest.raises(NotApplicable, match=cause):
        elliptic_storage(spec(*plant).pde, 1)
    assert designed(*plant).details["storage"] == "gradient"


def test_a_row_on_a_missing_coordinate_is_never_dropped():
    pde = spec("edge-noise", "outputs.z=int(u_xy)").pde
    with pytest.raises(NotApplicable, match="cannot bound z"):
        evaluate([signal_block(pde.outputs[0], ONE, pde.domain)], Coordinates(pde, 1, 8), {})
    model = discretise(replace(CASES["edge-noise"].problem, outputs={"z": [Term("u", x=1, y=1)]}), 16)
    assert model.best_gamma() <= designed("edge-noise", "outputs.z=int(u_xy)").gamma <= 1.07 * model.best_gamma()


def test_noise_on_an_edge_keeps_its_norm_whatever_the_edges_length():
    domain = ((0, 1), (0, 4))
    sensors = {"q": [Term("u", x=1), Term("n", 0.3)]}
    dynamics, outputs = {"u": [*diffusion(), Term("u", 3), Term("w")]}, {"z": [Term("u", 1, *domain)]}
    best = discretise(
        Problem(dynamics, edges("u", "DN", "NN", domain), {"w": "", "n": "y"}, outputs, sensors, domain)
    ).best_gamma()
    conditions = "boundary=[u(0, y) = 0, u_x(1, y) = 0, u_y(x, 0) = 0, u_y(x, 4) = 0]"
    result = designed(
        "skew", "domain={y: [0, 4]}", "pde.u_t=u_xx + u_yy + 3*u + w", conditions, "sensors.q=u(1, y) + 0.3*n(y)"
    )
    assert best <= result.gamma <= 1.07 * best


def test_the_recheck_refuses_a_certificate_for_another_problem():
    result = designed("edge-noise")
    for change, certificate in (("r=9", result.certificate), ("r=8", replace(result.certificate, gamma=0.0438))):
        other = spec("edge-noise", change)
        with pytest.raises(api.VerificationError):
            certificate.recheck(other.pde, 0, result.gain)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (("pde.u_t=u_xx + u_yy - 0.1*u_xxyy + w",), "u_xxyy is a derivative of order 4"),
        (("pde.u_t=u_xx - u + w",), "not uniformly elliptic"),
        (
            ("boundary=[u(0, y) = 0.5*u(1, y), u_x(1, y) = 0.5*u_x(0, y), u(x, 0) = 0, u_y(x, 1) = 0]",),
            "without being periodic",
        ),
        (("outputs.z=u_x(0.5, 0.5)",), "cannot bound z"),
    ],
)
def test_a_broken_assumption_is_named(overrides, cause):
    with pytest.raises(api.NoCertificate, match=cause):
        designed("edge-noise", "synthesis.method=moments", *overrides)


def test_the_published_second_derivative_sensors():
    result = designed("edge-noise", "sensors={q: u_xx(x, 1) + 3*n2(x)}")
    sensors = {"q": [Term("u_xx", y=1), Term("n2", 3)]}
    model = discretise(replace(CASES["edge-noise"].problem, sensors=sensors), 18)
    assert result.status == "certified" and model.error_system(result.gain.kernels).norm() <= result.gamma


def test_a_sensor_that_cannot_be_bounded_is_left_out_with_a_warning():
    result = designed("corner", "disturbances=[w, n, m]", "sensors.twist=u_xy(0, 0) + m")
    assert not result.gain.kernels["twist"].any() and any(
        "does not use sensor twist" in text for text in result.warnings
    )
    assert result.gamma >= discretise(thermometer()).best_gamma()


def test_a_source_of_any_shape_under_a_weight():
    dynamics = {"u": [*diffusion(), Term("u", 3), Term("f", lambda x, y: np.exp(-3 * x) * (y > 0))]}
    exact = discretise(Problem(dynamics, HEAT_EDGES, {"f": "xy"}, TOTAL), 14).l2_gain()
    result = api.l2_gain(
        spec("heat", "disturbances=f(x, y)", "sensors={}", "simulation={}", "pde.u_t=u_xx + u_yy + 3*u + exp(-3*x)*f")
    )
    assert exact <= result.gamma <= 1.001 * exact


def test_the_random_specs_cover_the_class():
    tags = {tag for seed in range(3, 15) for tag in draw(seed).tags}
    assert {"robin", "drift", "2-state", "unstable", "rectangle"} <= tags


def test_a_plant_that_needs_such_a_sensor_is_refused_by_name():
    with pytest.raises(api.NoCertificate, match="sensor q reads more derivatives"):
        designed("corner", "sensors.q=u_x(0, 0.5) + 0.1*n")


def test_a_fixed_gamma_just_above_the_best_is_met():
    assert designed("edge-noise", "synthesis.gamma=0.04386").gamma == 0.04386


@pytest.mark.parametrize("name", ["flux", "coupled"])
def test_an_estimator_against_a_source_of_any_shape(name):
    problem, state = CASES[name].problem, spec(name).pde.states[0]
    equation = f"pde.{state}_t=" + spec(name).text.split(f"{state}_t: ")[1].splitlines()[0] + " + f"
    declared = ", ".join(f"{w}({axes})" if axes else w for w, axes in problem.disturbances.items())
    result = designed(name, f"disturbances=[{declared}, f(x, y)]", equation)
    dynamics = problem.dynamics | {state: [*problem.dynamics[state], Term("f")]}
    model = discretise(replace(problem, dynamics=dynamics, disturbances=problem.disturbances | {"f": "xy"}), 14)
    assert model.error_system(result.gain.kernels).norm() <= result.gamma <= 1.07 * model.best_gamma()


def test_patches_on_disturbances_of_any_shape():
    result = designed(
        "edge-noise",
        "disturbances=[f(x, y), n(y)]",
        "pde.u_t=u_xx + u_yy + r*u + exp(-x)*f + 0.3*n",
        "outputs.z=int(u) + 0.1*int(n, (0, 0.3)) + 0.2*int(f, (0.5, 0.7), (0, 1))",
        "sensors={q: u(1, y) + 0.1*exp(y)*n + 0.05*int(f, (0.2, 0.4), (0.1, 0.5))}",
    )
    dynamics = {"u": [*diffusion(), Term("u", 8), Term("f", lambda x, y: np.exp(-x)), Term("n", 0.3)]}
    outputs = {"z": [*TOTAL["z"], Term("n", 0.1, y=(0, 0.3)), Term("f", 0.2, (0.5, 0.7), (0, 1))]}
    sensors = {"q": [Term("u", x=1), Term("n", lambda x, y: 0.1 * np.exp(y)), Term("f", 0.05, (0.2, 0.4), (0.1, 0.5))]}
    model = discretise(Problem(dynamics, HEAT_EDGES, {"f": "xy", "n": "y"}, outputs, sensors), 20)
    assert model.error_system(result.gain.kernels).norm() <= result.gamma <= 1.15 * model.best_gamma()


def test_a_state_that_no_shaped_source_drives_gets_more_weight():
    overrides = ("disturbances=[w1(x, y), w2, n]", "pde.a_t=a_xx + a_yy - h + w1", "sensors.q=h(1, 1) + 0.01*n")
    result = designed("coupled", *overrides, "outputs.z=int(h)", "synthesis.modes=20")
    weights = np.diag(result.certificate.storage.omega)
    assert result.gamma <= 1.08 * result.gamma_best and weights[1] > 10 * weights[0]
