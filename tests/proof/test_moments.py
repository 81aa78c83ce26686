"""The moment method's lemmas one by one, and the five ways to a false certificate."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

from campaigns import SEEDS
from pie_cli import api
from pie_cli.algebra.axis import Axis
from pie_cli.algebra.series import along, at_degree, derivative, is_held, outer, per_axis, shape_of
from pie_cli.errors import NotApplicable
from pie_cli.numerics.bases import axis_bases
from pie_cli.numerics.operators import dynamics_operator
from pie_cli.proof.coordinates import Coordinates
from pie_cli.proof.functionals import evaluate, signal_block
from pie_cli.proof.lower_bound import lower_bound
from pie_cli.proof.readings import signals_matrix
from pie_cli.synthesis.moments.shifts import low_degree
from pie_cli.synthesis.moments.storages import boosts, elliptic_storage
from reference import Problem, Term, discretise, edges
from reference.cases import CASES, HEAT_EDGES, TOTAL, diffusion, thermometer
from reference.random_specs import draw
from support import designed, spec

ONE = np.ones((1, 1, 1))
#: Spares the search for their number, and is too many for the SDP.
FEW_MODES = "synthesis.modes=20"


def rough_function(pde, degree, rng, decay):
    """A series that meets the conditions and reaches far beyond K."""
    envelope = outer(
        [(1.0 + axis.degrees(n)) ** -decay for axis, n in zip(pde.axes, per_axis(degree, pde.axes), strict=True)]
    )
    return np.array(
        [along(rng.normal(size=envelope.shape) * envelope, [b @ b.T for b in own]) for own in axis_bases(pde, degree)]
    )


def by_tile(series, axes):
    """The squared norm on each tile."""
    shape = [size for axis in axes for size in (-1, len(axis.pieces))]
    shape[::2] = [size // len(axis.pieces) for axis, size in zip(axes, series.shape, strict=True)]
    return (series**2).reshape(shape).sum(tuple(range(0, len(shape), 2)))


def coordinates_and_tails(u, y):
    """y, by least squares on all of ξ's moments, and the squared norm of each component's tail on each tile."""
    values, tails = np.zeros(y.size), {}
    for state, at in enumerate(y.slices):
        own = [k for k in y.xi if k[0] == state]
        full = [derivative(u[state], y.axes, k[1:]) for k in own]
        low = [at_degree(series, y.axes, y.K) * is_held(y.axes, y.K) for series in full]
        rows = np.vstack([y.rows(k).toarray() for k in own])
        scale = np.linalg.norm(rows, axis=1) + 1e-3
        units = np.linalg.norm(rows / scale[:, None], axis=0)
        values[at] = np.linalg.lstsq(rows / scale[:, None] / units, np.ravel(low) / scale)[0] / units
        tails |= {k: by_tile(a, y.axes) - by_tile(b, y.axes) for k, a, b in zip(own, full, low, strict=True)}
    return values, tails


def with_cuts(pde, drops):
    """The same plant, with each axis in two pieces, whose degrees are lower by the `drops`."""
    joints = [(lo, lo + (hi - lo) * 3 / 10, hi) for lo, hi in pde.domain]
    return replace(pde, axes=tuple(a.with_joints(own, drops) for a, own in zip(pde.axes, joints, strict=True)))


ROBIN = "boundary=[u_x(0, y) = 3*u(0, y), u_x(1, y) = 0.5*u(1, y), u_y(x, 0) = -u(x, 0), u_y(x, 1) = -2*u(x, 1)]"
PLANTS = [("advection-robin",), ("strip",), ("pipe",), ("coupled",), ("heat", ROBIN)]


FEEDING = "boundary=[c_r(0.2) = -c(0.2) + v, c_r(1) = 0.5*c(1)]"
VARYING = "pde=[(1 + r^2)*c_t = div((2 + r)*grad(c)) + 3*r*c_r - c_r]"
REAL_PLANTS = [
    ("battery",),
    ("rod",),
    ("ambient", "boundary=[u_x(0, y) = y*u(0, y) + v1, u(1, y) = 0, u_y(x, 0) = (1 + x)*u(x, 0), u_y(x, 1) = 0]"),
    ("large-cell",),
    ("particle", VARYING),
    ("particle", VARYING, "domain={r: [0.2, 1]}", FEEDING),
]


@pytest.mark.parametrize(
    ("plant", "order", "drops"),
    [
        *((plant, order, None) for plant in PLANTS for order in (1, 2)),
        *((plant, 1, drops) for plant in REAL_PLANTS for drops in (None, (0, 0), (4, 0))),
        *((("pipe",), 1, drops) for drops in ((0, 0), (0, 3))),
    ],
    ids=lambda value: str(value[0]) if isinstance(value, tuple) else value,
)
def test_the_energy_bound_is_exact_on_low_polynomials_and_holds_on_rough_ones(plant, order, drops):
    pde, rng = spec(*plant).pde.unforced().per_capacity(), np.random.default_rng(0)
    pde = with_cuts(pde, drops) if drops else pde
    elliptic = elliptic_storage(pde, order)
    M, K, shifts = low_degree(elliptic, pde, 8)
    y, top = Coordinates(pde, order, K), per_axis(K, pde.axes, 6)
    found = lower_bound(elliptic.energy, y, shifts, M)
    J, weights = found.J, found.tails
    for degree, decays in ((M, [2]), (top, [0, 3, 5])):
        A = dynamics_operator(pde, "states", per_axis(degree, pde.axes))
        for u in (rough_function(pde, degree, rng, decay) for decay in decays):
            energy = -elliptic.storage.tests(u[None], pde.axes).ravel() @ (A @ u.reshape(-1, 1))[:, 0]
            values, tails = coordinates_and_tails(at_degree(u, pde.axes, top), y)
            bound = values @ J @ values + sum(np.sum(weights[k] * tails[k]) for k in tails)
            bound += sum(
                d * np.sum(derivative(u[k[0]], pde.axes, k[1:]) ** 2) for k, d in elliptic.reserve.weights.items()
            )
            assert bound == pytest.approx(energy, rel=1e-6) if degree == M else bound <= energy


@pytest.mark.parametrize("power", [0, 1, 2])
@pytest.mark.parametrize("inner", [0, Fraction(1, 1000), Fraction(9, 10)])
def test_the_tail_constant_holds_and_is_not_wasteful(power, inner):
    axis, M = Axis("r", (2 * Fraction(inner), Fraction(2)), power), 7
    worst = np.linalg.svd(axis.derivative(60)[M:, M + 1 :], compute_uv=False)[-1] ** -2
    assert worst <= axis.pieces[0].tail_constant(M) <= 2 * worst


@pytest.mark.parametrize(
    ("plant", "order", "output"),
    [
        ("heat", 1, "mean(u, (0.2, 0.3), (0.5, 0.9))"),
        ("heat", 1, "int(exp(3*y)*u(1, y), (0, 0.4))"),
        ("heat", 1, "int(u(0.3, y))"),
        ("heat", 1, "mean(y*u, (0.3, 0.3001), (0.5, 0.9))"),
        ("heat", 2, "mean(u, (0.3, 0.3001), (0.9999, 1))"),
        ("particle", 1, "mean(c, (0.001, 0.0015))"),
        ("heat", 2, "u(0.3, 0.6)"),
        ("heat", 2, "u(1, 0.6)"),
        ("heat", 2, "int(sin(9*x)*u_xy)"),
        ("particle", 1, "c(0.03)"),
        ("particle", 1, "c(0.7)"),
        ("large-cell", 1, "mean(T(0.01, z))"),
        ("large-cell", 1, "int(T(0.004, z), (0.1, 0.15))"),
    ],
)
@pytest.mark.parametrize("drops", [None, (5, 0), (0, 5)])
def test_a_shaped_functional_is_its_row_plus_a_bounded_remainder(plant, order, output, drops):
    pde = spec(plant, f"outputs={{z: '{output}'}}").pde.unforced()
    pde = with_cuts(pde, drops) if drops and order == 1 else pde
    y, rng = Coordinates(pde, order, 9), np.random.default_rng(1)
    on_tiles = 10 ** rng.uniform(-2, 2, shape_of(pde.axes, 0))
    weights = {
        k: on_tiles * np.prod([axis.length ** (2 * i) for axis, i in zip(pde.axes, k[1:], strict=True)]) for k in y.xi
    }
    L, gram = evaluate([signal_block(pde.outputs[0], np.ones([1] * (1 + len(pde.axes))), pde.axes)], y, weights)
    for degree in (9, 22):
        u = rough_function(with_cuts(pde, (0, 0)) if pde.axes[0].drops else pde, degree, rng, 3)
        exact = signals_matrix(pde, pde.outputs, "states", degree) @ u.ravel()
        values, tails = coordinates_and_tails(at_degree(u, pde.axes, 22), y)
        tail = max(sum(np.sum(weights[k] * tails[k]) for k in tails), 0)
        assert abs(exact - L @ values)[0] <= np.sqrt(gram[0, 0] * tail) + 1e-9 * abs(exact[0]) + 1e-12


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
        evaluate([signal_block(pde.outputs[0], ONE, pde.axes)], Coordinates(pde, 1, 8), {})
    model = discretise(replace(CASES["edge-noise"].problem, outputs={"z": [Term("u", x=1, y=1)]}), 16)
    assert model.best_gamma() <= designed("edge-noise", "outputs.z=int(u_xy)").gamma <= 1.07 * model.best_gamma()


@pytest.mark.parametrize("output", ["u_x(1)", "int(u_xx)"])
def test_a_slope_on_a_driven_edge_is_never_taken_from_the_value(output):
    pde = spec("rod", f"outputs.total={output}").pde.unforced()
    with pytest.raises(NotApplicable, match="cannot bound total"):
        evaluate([signal_block(pde.outputs[0], ONE[0], pde.axes)], Coordinates(pde, 1, 8), {})


def test_a_disturbance_of_any_shape_along_an_edge():
    """Its mean acts as a scalar does, and the steady response to that is `1 + x` for `u_x(1, y) = 1`."""
    conditions = "boundary=[u_x(0, y) = u(0, y), u_x(1, y) = n1(y), u_y(x, 0) = 0, u_y(x, 1) = 0]"
    assert 1.5 <= api.l2_gain(spec("edge-noise", conditions, "pde.u_t=u_xx + u_yy")).gamma <= 1.501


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
        (("outputs.z=u_xy(0, 0)",), "cannot bound z"),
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
    tags = {tag for seed in SEEDS for tag in draw(seed).tags}
    assert {"robin", "drift", "2-state", "unstable", "rectangle"} <= tags


def test_a_plant_that_needs_such_a_sensor_is_refused_by_name():
    with pytest.raises(api.NoCertificate, match="sensor q reads more derivatives"):
        designed("corner", "sensors.q=u_xy(0, 0) + 0.1*n", "synthesis.method=moments")


def test_a_fixed_gamma_just_above_the_best_is_met():
    assert designed("edge-noise", "synthesis.gamma=0.04386").gamma == 0.04386


@pytest.mark.parametrize(("name", "settings"), [("flux", []), ("coupled", [FEW_MODES])], ids=["flux", "coupled"])
def test_an_estimator_against_a_source_of_any_shape(name, settings):
    problem, state = CASES[name].problem, spec(name).pde.states[0]
    equation = f"pde.{state}_t=" + spec(name).text.split(f"{state}_t: ")[1].splitlines()[0] + " + f"
    declared = ", ".join(f"{w}({axes})" if axes else w for w, axes in problem.disturbances.items())
    result = designed(name, f"disturbances=[{declared}, f(x, y)]", equation, *settings)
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
        FEW_MODES,
    )
    dynamics = {"u": [*diffusion(), Term("u", 8), Term("f", lambda x, y: np.exp(-x)), Term("n", 0.3)]}
    outputs = {"z": [*TOTAL["z"], Term("n", 0.1, y=(0, 0.3)), Term("f", 0.2, (0.5, 0.7), (0, 1))]}
    sensors = {"q": [Term("u", x=1), Term("n", lambda x, y: 0.1 * np.exp(y)), Term("f", 0.05, (0.2, 0.4), (0.1, 0.5))]}
    model = discretise(Problem(dynamics, HEAT_EDGES, {"f": "xy", "n": "y"}, outputs, sensors), 14)
    assert model.error_system(result.gain.kernels).norm() <= result.gamma <= 1.15 * result.gamma_best


def test_a_state_that_no_source_of_any_shape_drives_may_get_more_weight():
    overrides = ("disturbances=[w1(x, y), w2, n]", "pde.a_t=a_xx + a_yy - h + w1", "sensors.q=h(1, 1) + 0.01*n")
    result = designed("coupled", *overrides, "outputs.z=int(h)", "synthesis.modes=20")
    assert result.gamma <= 1.08 * result.gamma_best
    weights = np.diag(elliptic_storage(result.problem, 2, boosts(result.problem)[0]).storage.omega)
    assert weights[1] > 10 * weights[0]
