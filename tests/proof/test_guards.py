"""Each refusal in `proof/`, on an input that meets it. `test_guards_charges.py` has what the proof adds instead."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg, sparse

from pie_cli import limits, rounding
from pie_cli.errors import NotApplicable, VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.lumped import opened
from pie_cli.model.weights import Shape
from pie_cli.proof.bounded_moments import bounded_tests
from pie_cli.proof.coercivity import coercive_bound, dense_factor, sparse_factor
from pie_cli.proof.coordinates import Coordinates
from pie_cli.proof.defects import Mismatch
from pie_cli.proof.lower_bound import LowerBound
from pie_cli.proof.positivity import is_definite
from pie_cli.proof.readings import lifting_series
from pie_cli.proof.signal_norms import output_squares
from pie_cli.proof.storage import GradientStorage, load_storage
from pie_cli.proof.truncation import TruncationBound
from small_proofs import COLD, CYLINDER, GRADIENT, HELD, L2, LAG, PLATE, lag, margin_of, plant, sketch
from support import designed


def changed(name, change):
    return lambda certificate: {name: change(getattr(certificate, name))}


def with_storage(**changes):
    return changed("storage", lambda storage: replace(storage, **changes))


MISFITS = {
    "a state more in Phi": changed("Phi", lambda Phi: np.tile(Phi, (1, 2, 1))),
    "a unit more": changed("units", lambda _: np.ones(1)),
    "a row less in P": changed("P", lambda P: P[1:, 1:]),
    "a column less in the anchors": changed("anchors", lambda anchors: anchors[:, 1:]),
    "a shift more": changed("shifts", lambda shifts: np.append(shifts, 1)),
    "a reserve more": changed("reserve", lambda reserve: np.append(reserve, 1)),
    "a state more in omega": with_storage(omega=np.eye(2)),
    "an axis more in the stencil": with_storage(stencil=np.eye(3)[0]),
    "a fit past the limit": changed("fit_degree", lambda _: 25),
    "modes beyond K": lambda certificate: {"K": (certificate.Phi.shape[-1] - 2,), "M": (5,)},
    "K past the limit": changed("K", lambda _: (limits.MOMENT_DEGREE + 1,)),
    "an axis more in K": changed("K", lambda K: 2 * K),
}
FAULTS = {
    **{name: (change, "sizes do not fit") for name, change in MISFITS.items()},
    **{
        f"negative {name}": (changed(name, np.negative), "a weight that is not positive")
        for name in ("alpha", "gamma", "reserve")
    },
    "a negative weight of a charge": (changed("young_weights", lambda _: -np.ones(1)), "a weight that is not positive"),
    "a weight for no charge": (
        changed("young_weights", lambda _: np.ones(1)),
        "does not charge the error of each shape",
    ),
    "a lower gamma": (changed("gamma", lambda gamma: 0.9 * gamma), "the inequality does not hold"),
    "a skew P": (changed("P", lambda P: P + 1e-12 * P[0, 0] * np.eye(len(P), k=1)), "𝒫 is not positive definite"),
    "a negative P": (changed("P", np.negative), "𝒫 is not positive definite"),
    "a negative omega": (with_storage(omega=-np.eye(1)), "weights are not positive definite"),
    "no low moment": (changed("M", lambda _: (0,)), "do not reach far enough"),
    "no high moment": (lambda certificate: {"M": (certificate.K[0] + 1,)}, "do not reach far enough"),
    "a negative tail": (changed("shifts", lambda shifts: shifts * [1e3, 1]), "do not reach far enough"),
    "shifts above F": (changed("shifts", lambda shifts: shifts * [1, 2]), "not positive at every point"),
    "no anchors": (changed("anchors", np.zeros_like), "the energy is negative"),
    "modes that are not zero on the held end": (
        changed("Phi", lambda Phi: Phi + 10 * (-1) ** np.arange(Phi.shape[-1]) * np.arange(Phi.shape[-1]) ** 0.5),
        "do not meet the boundary conditions",
    ),
    "long modes": (changed("Phi", lambda Phi: 1.3 * Phi), "far from orthonormal"),
    "the gradient storage on a driven edge": (
        lambda _: {"storage": GRADIENT, "shifts": np.ones(3), "reserve": np.ones(3)},
        "does not cover this spec: the gradient storage takes no edge with a disturbance",
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_faulty_certificate_is_refused(name):
    result, (change, cause) = designed("rod"), FAULTS[name]
    with pytest.raises(VerificationError, match=cause):
        replace(result.certificate, **change(result.certificate)).recheck(result.problem, 0, result.gain)


def test_a_certificate_past_the_limit_on_moments_is_refused(monkeypatch):
    result = designed("rod")
    monkeypatch.setattr(limits, "BANDED_MOMENTS", 4)
    with pytest.raises(VerificationError, match="sizes do not fit"):
        result.certificate.recheck(result.problem, 0, result.gain)


@pytest.mark.parametrize(("gamma", "holds"), [(1.01, True), (0.999, False)])
def test_large_terms_between_w_and_the_state_are_charged_to_w(gamma, holds):
    """The source's large weight cancels against the gain's. The lag that is left has the gain 1."""
    F, G = np.array([[-1.0, 1 + 2.0**40]]), np.array([[0.0, 1.0]])
    unknowns = np.eye(1), np.array([[-(2.0**40)]]), 1.0, gamma
    assert all((margin > 0) <= holds for margin, _ in lag(dynamics=F, sensors=G).margins(*unknowns))
    assert (lag(dynamics=F - [0, 2.0**40 - 2.0**20], sensors=G / 2**20).margin(*unknowns) > 0) == holds


def test_a_decay_rate_is_proved_too():
    result = designed("rod")
    assert result.certificate.recheck(result.problem, 0, result.gain)["lmi_margin"] > 0
    with pytest.raises(VerificationError):
        result.certificate.recheck(result.problem, 2 * result.decay_rate, result.gain)


def test_a_lumped_state_has_a_positive_unit():
    pde = plant(LAG, boundary=HELD)
    with pytest.raises(VerificationError, match="a weight that is not positive"):
        replace(sketch(pde), units=-np.ones(1)).compressed(pde)


def test_the_high_moments_reach_as_far_as_the_coefficients_degree():
    pde = plant("u_t = u_xx + x^3*u + w")
    certificate = sketch(pde)
    with pytest.raises(VerificationError, match="do not reach far enough"):
        replace(certificate, M=(certificate.K[0] - 2,)).compressed(pde)


@pytest.mark.parametrize("tile", [0, 1])
def test_every_tile_has_its_own_shifts_checked(tile):
    pde = plant("u_t = div((1 + 3*step(x - 0.5))*grad(u)) + w")
    certificate = sketch(pde)
    with pytest.raises(VerificationError, match="not positive at every point"):
        replace(certificate, shifts=certificate.shifts * (1 + np.eye(4)[2 * tile + 1])).compressed(pde)


PAIR = "u_t = u_xx + w; v_t = v_xx", f"{COLD}; v(0) = 0; v(1) = 0"
MIXING, ZERO = np.array([[1, 0.5], [0.5, 1]]), np.zeros((2, 2))


@pytest.mark.parametrize(
    ("pde", "boundary", "omega", "null_weights", "cause"),
    [
        (PAIR[0], PAIR[1].replace("v(1)", "v_x(1)"), MIXING, ZERO, "mixes states"),
        (PAIR[0], PAIR[1].replace("v(1)", "v_x(1)"), np.eye(2), MIXING, "mixes states"),
        (PAIR[0].replace("v_t", "(1 + x)*v_t"), PAIR[1], MIXING, ZERO, "mixes states"),
        (*PAIR, np.triu(MIXING), ZERO, "weights are not positive definite"),
        (*PAIR, np.diag([1.0, 0.0]), ZERO, "weights are not positive definite"),
        (*PAIR, np.ones((2, 2)) + 1e-12 * np.eye(2), ZERO, "weights are not positive definite"),
    ],
    ids=["unlike edges", "a null Lagrangian of unlike edges", "unlike capacities", "skew", "zero", "nearly singular"],
)
def test_the_weights_of_the_states_are_symmetric_and_positive(pde, boundary, omega, null_weights, cause):
    with pytest.raises(VerificationError, match=cause):
        GradientStorage(omega, GRADIENT.stencil, null_weights).check(plant(pde, boundary=boundary))
    if not null_weights.any():
        with pytest.raises(VerificationError, match=cause):
            replace(L2, omega=omega).check(plant(pde, boundary=boundary))


@pytest.mark.parametrize(
    ("stencil", "boundary"),
    [
        ((0, 0), COLD),
        ((1, -1), COLD),
        ((8, 1), "u_x(0) = 0; u_x(1) = 3*u(1)"),  # −∂² has an eigenvalue of −9.1.
        ((0.1, 1), "u_x(0) = -0.1*u(0); u_x(1) = 0"),  # And here of −0.103.
    ],
)
@pytest.mark.parametrize("storage", [L2, GRADIENT], ids=lambda storage: storage.name)
def test_the_storages_operator_is_positive(storage, stencil, boundary):
    with pytest.raises(VerificationError, match="operator is not positive"):
        replace(storage, stencil=np.array(stencil, float)).check(plant(boundary=boundary))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"pde": "u_t = lap(u) + w", "boundary": "u(1) = 0", "more": CYLINDER}, "no radius and no cut"),
        ({"pde": "u_t = div((1 + step(x - 0.5))*grad(u)) + w"}, "no radius and no cut"),
        ({"pde": "(1 + x)*u_t = u_xx + w"}, "no capacity that varies"),
        ({"boundary": "u(0) = 0; u_x(1) = w"}, "no edge with a disturbance"),
        ({"pde": LAG, "boundary": HELD}, "no edge with a disturbance"),
    ],
)
def test_the_gradient_storage_needs_a_smooth_plant(arguments, cause):
    with pytest.raises(NotApplicable, match=cause):
        GRADIENT.form(plant(**arguments))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"z": "u_x(0)"}, "cannot bound z"),
        ({"z": "u_xx"}, "cannot bound z"),
        ({"pde": "u_t = u_xx + w; s_t = u_x(0.5) - s"}, "cannot bound s"),
        ({"z": "exp(x)*u"}, "needs polynomial weights and scalar disturbances"),
        ({"z": "u + exp(x)*w"}, "needs polynomial weights and scalar disturbances"),
        ({"z": "u + f", "disturbances": "w; f(x)"}, "needs polynomial weights and scalar disturbances"),
        ({"pde": f"{LAG} + int(exp(x)*u)", "boundary": HELD}, "must have polynomial weights"),
        ({"pde": f"exp(x)*{LAG}", "boundary": HELD}, "must have polynomial weights"),
        ({"pde": f"{LAG} + int(f)", "boundary": HELD, "disturbances": "w; f(x)"}, "disturbances must be numbers"),
    ],
    ids=lambda value: value.get("z") or value["pde"] if isinstance(value, dict) else "",
)
def test_what_the_compression_cannot_hold_is_refused(arguments, cause):
    pde = plant(**arguments)
    with pytest.raises(NotApplicable, match=cause):
        sketch(pde).compressed(pde)


def test_a_function_with_too_many_moments_to_bound_is_refused(monkeypatch):
    pde = plant(z="u")
    monkeypatch.setattr(limits, "FUNCTION_MOMENTS", 3)
    with pytest.raises(NotApplicable, match="more than the limit of 3 moments"):
        sketch(pde).compressed(pde)


def test_a_function_that_holds_a_point_of_a_plate_is_refused():
    pde = plant("u_t = lap(u) + w", "u + u(1, 1)", PLATE)
    with pytest.raises(NotApplicable, match="holds a value at a point"):
        list(output_squares(pde, None))


@pytest.mark.parametrize(
    "boundary",
    [
        "u(0, y) = s; u_x(1, y) = 0; u(x, 0) = 0; u_y(x, 1) = 0",
        "u(0, y) = y*s; u_x(1, y) = 0; u(x, 0) = u(x, 1); u_y(x, 0) = u_y(x, 1)",
    ],
    ids=["corner", "seam"],
)
def test_a_dirichlet_value_may_not_make_the_field_jump(boundary):
    with pytest.raises(NotApplicable, match="jump at a corner or a seam"):
        opened(plant("u_t = lap(u); s_t = -s + w", boundary=boundary))


def test_a_dirichlet_value_has_a_polynomial_weight():
    """The spec's reader refuses any other first."""
    pde = plant(LAG, boundary=HELD)
    (edge,) = pde.boundary.driven
    value = edge.value.mapped(lambda term: replace(term, weight=Shape(Fraction(1), "a shape")))
    with pytest.raises(NotApplicable, match="is not one polynomial"):
        opened(replace(pde, boundary=replace(pde.boundary, driven=(replace(edge, value=value),))))


def test_a_lifting_is_never_cut_short():
    pde = plant("u_t = lap(u); s_t = -s + w", boundary=PLATE.replace("u(0, y) = 0", "u(0, y) = y^3*s"))
    with pytest.raises(NotApplicable, match="too high a degree"):
        lifting_series(opened(pde), 2)


@pytest.mark.parametrize("z", ["u_xx", "u_x(0.5, y)", "exp(y)*u_x(0, y)", "y^9*u_x(0, y)", "u_x(0, y)"])
def test_no_moment_of_an_unbounded_signal_is_read(z):
    pde = plant("u_t = lap(u) + w", z, PLATE)
    assert not len(bounded_tests(pde.outputs[0], Coordinates(pde, 1, 8), 2))


def test_no_slope_is_read_from_the_value_of_a_lifted_field():
    """`int(u_yy)` is `−int(u(x, 1))` by the conditions, which ũ does not meet."""
    boundary = "u(0, y) = s; u_x(1, y) = 0; u_y(x, 0) = 0; u_y(x, 1) = -u(x, 1)"
    pde = plant("u_t = lap(u); s_t = -s + w", "int(u_yy)", boundary)
    assert not len(bounded_tests(pde.outputs[0], Coordinates(pde, 1, 8), 0))


@pytest.mark.parametrize("row", [0, 1], ids=["field", "lumped state"])
def test_a_gain_on_a_reading_that_is_not_bounded_is_refused(row):
    pde = plant("u_t = u_xx + s; s_t = -s + w", disturbances="w; n", more="sensors: {q: u_x(0) + n}")
    with pytest.raises(VerificationError, match="sensor q has a part that the certificate does not cover"):
        Mismatch.of(pde, L2, sketch(pde).compressed(pde), Gain.of(pde, {"q": np.outer(np.eye(2)[row], [1, 0, 0])}))


def test_definite_means_with_room_for_rounding():
    assert is_definite(np.array([[[1e-20, 0.5], [0.5, 1e20]]]))
    assert not is_definite(np.ones((1, 2, 2)) + 1e-12 * np.eye(2))


#: The sparse factor's stand-in for the anchors is the last coordinate of each.
NOT_POSITIVE = {
    "a negative diagonal": np.diag([-1.0, 1.0]),
    "a negative pivot": linalg.block_diag([[1, 2], [2, 1]], 1.0),
    "a zero pivot": linalg.block_diag(np.ones((2, 2)), 1.0),
    "a pivot off the diagonal": linalg.block_diag([[1, 1, 0], [1, 1, 1], [0, 1, 1]], 1.0),
    "positive only with its stand-in": np.array([[1, 1.2], [1.2, 1]]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", NOT_POSITIVE)
def test_a_matrix_that_is_not_positive_has_no_factor(name):
    J = NOT_POSITIVE[name]
    S = np.zeros((1, len(J)))
    assert dense_factor(sparse.csr_array(J), S) is None
    assert sparse_factor(sparse.csr_array(J), S, [sparse.csr_array(np.eye(len(J))[-1:])]) is None


def test_the_sparse_factor_takes_its_stand_ins_out_again():
    """Without the stand-in this J is singular, and the anchor holds it only weakly."""
    J, S = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]]), np.full((1, 3), 1e-3)
    factor = sparse_factor(sparse.csr_array(J), S, [sparse.csr_array(np.eye(1, 3))])
    rows = factor.whitened(np.eye(3))
    assert rows @ rows.T == pytest.approx(linalg.inv(J + S.T @ S))
    assert factor.condition > np.linalg.cond(J + S.T @ S) ** 0.5 / 10


def test_the_condition_of_the_energy_is_charged_until_it_is_too_much(monkeypatch):
    pde = plant()
    y = Coordinates(pde, 1, 4)

    def share(gap):
        J = linalg.block_diag([[1, 1 - gap], [1 - gap, 1]], np.eye(y.size - 2))
        return coercive_bound(pde, L2, LowerBound(y, sparse.csr_array(J), {}), np.zeros((1, 1, 3))).rounding

    assert share(1) > 1e-12 and share(1e-12) > 1e-9
    with pytest.raises(VerificationError, match="energy is negative"):  # As far as rounding can tell
        share(1e-15)
    monkeypatch.setattr(rounding, "MOST_OF_ENERGY", 1e-9)
    with pytest.raises(VerificationError, match="too ill-conditioned"):
        share(1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "changes",
    [
        {"dynamics": np.array([[1.0, 1.0]])},
        {"dynamics": np.array([[-1.0, np.nan]])},
        {"load_of_tests": 5.0},
        {"load_of_operands": 1.1},
        {"share_of_w": -1.0},
        {"truncation": TruncationBound(np.eye(1, 2), np.array([5.0]), 5.0, 1.0, 0.0)},
        {"truncation": TruncationBound(np.eye(1, 2), np.array([5.0]), 5.0, 0.0, 1.0)},
        {"truncation": TruncationBound(np.zeros((1, 2)), np.zeros(1), 3.0, 1.0, 0.0), "share_of_w": 0.5},
    ],
    ids=[
        "growth",
        "not finite",
        "tests overdraw the reserve",
        "operands overdraw the reserve",
        "errors take all of w",
        "sources outweigh the energy",
        "outputs outweigh the energy",
        "sources outweigh it at the cost that errors leave",
    ],
)
def test_an_inequality_with_no_margin(changes):
    assert margin_of(lag()) > 0
    assert margin_of(lag(**changes)) == -np.inf


@pytest.mark.parametrize("diffusivity", ["1", "(1 + 1e-9*x)"])
@pytest.mark.parametrize("K", [12, 21, 60])
def test_rounding_does_not_damp_a_mode_whose_reaction_cancels_its_diffusion(diffusivity, K):
    """Where u is the mode, ρ is zero and Q must not be negative. A large α would make any such error a false γ."""
    pde = plant(f"u_t = {diffusivity}*u_xx + 9.8696*u + w")
    nodes = np.polynomial.legendre.leggauss(11)[0]
    sine = np.polynomial.legendre.legfit(nodes, np.cos(np.pi * nodes / 2), 10) / np.sqrt(2 * np.arange(11) + 1)
    certificate = sketch(pde, 10, sine)
    bare = replace(certificate, anchors=np.zeros((0, 1)), reserve=1e-12 * certificate.reserve, K=(K,), M=(K - 1,))
    inequality = bare.compressed(pde).inequality
    Q = inequality.Q[np.ix_(inequality.cost == 0, inequality.cost == 0)]
    assert Q[0, 0] - Q[0, 1:] @ linalg.solve(Q[1:, 1:], Q[1:, 0]) > 1e-11


@pytest.mark.parametrize("changes", [{"fold": -1.0}, {"fold": 0.1}, {"by_parts": True}])
def test_the_l2_storage_has_no_absorption_and_no_parts(changes):
    with pytest.raises(VerificationError, match="settings do not fit its order"):
        load_storage(L2.arrays() | changes)


def test_the_absorbed_share_is_not_negative():
    with pytest.raises(VerificationError, match="settings do not fit its order"):
        replace(GRADIENT, source_weight=-1.0).check(plant())


def test_a_diffusivity_that_is_a_shape_does_not_go_by_parts():
    with pytest.raises(NotApplicable, match="by parts only where"):
        list(replace(GRADIENT, by_parts=True).pairings(plant("u_t = exp(x)*u_xx + w")))


def test_alpha_may_not_pass_what_the_absorption_paid_for():
    assert margin_of(lag(largest_ratio=0.51)) > 0 and margin_of(lag(largest_ratio=0.49)) == -np.inf
