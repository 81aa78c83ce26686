"""Chooses the storage's operator `𝒦 = mΩ(ω₀ − ω₁∂₁² − ω₂∂₂²)` (method.md, Lemma 4).

The energy is `∫ ξᵀFξ` and some further terms (Lemma 7). It has a lower bound only if it is elliptic, that is, if F is
positive definite on the highest derivatives. This module proposes weights Ω and ω and multiples of the null Lagrangian
(Lemma 8), and keeps those that make F clearly so. It then sets aside the absorption (Lemma 21) and the reserve
(Lemma 6). The recheck trusts none of its choices.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import cut_down, outer
from pie_cli.errors import NotApplicable
from pie_cli.model.conditions import ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Order
from pie_cli.model.weak_form import check_order
from pie_cli.model.weights import piece_degree, sample_weight, shapes_in
from pie_cli.proof.coordinates import components
from pie_cli.proof.energy import Energy, energy_of
from pie_cli.proof.positivity import control_matrices
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.shapes import error_bound, fitted
from pie_cli.proof.signal_norms import source_squares
from pie_cli.proof.storage import GradientStorage, L2Storage, Storage
from pie_cli.proof.storage.base import alike
from pie_cli.proof.storage.gradient import allows_parts, robin_feed
from pie_cli.synthesis.moments.allowances import fit_degree_for, reserve_for, reserve_share

#: The first storage with an `Elliptic.strength` above this is taken. The most is 1, so more tries could gain little.
_AMPLE_STRENGTH = 0.5
#: Below this strength the energy does not count as elliptic. The weights on its tails would be too small to use.
_LEAST_STRENGTH = 1e-6
#: The storage's weights need only the sizes of the coefficients, which cheap fits of this degree give.
_ROUGH_FIT_DEGREE = 2
#: The reserve grows by this many times a coefficient's error, since Lemma 25 charges it on the test and on the state.
_RESERVE_PER_ERROR = 4

#: The factors that `boosts` offers. A larger one weighs a state's rest more, but unbalances the states' couplings.
_BOOSTS = (8, 40)
#: A coupling that runs one way only is scaled to this share of the diffusion. A smaller share would disturb the energy
#: less, but would put the states' weights further apart.
_ONE_WAY_COUPLING = 0.3
#: The extra weight on balancing the second derivatives, which alone decide ellipticity. It is none at first, and then
#: so much that the other terms only break ties.
_EMPHASES_ON_DIFFUSION = (0, 1e3)
#: A pull of each state's scale towards 1. It is so weak that it only settles what the couplings leave free.
_PULL_TO_UNIT_SCALE = 1e-6
#: The Lyapunov equation is too ill-conditioned to use unless the diffusion's eigenvalues pass this share of its norm.
_LEAST_DIFFUSION_EIGENVALUE = 1e-6

#: ω₀ is this many times what it must outweigh: a Robin edge's feed, or a drift. More would be safer, but would leave
#: the storage relatively less weight on the gradient.
_OMEGA_0_FACTOR = 1.5
#: The gradient storage takes its term with ω₀ from the weak form once the drift asks for this many times the usual ω₀.
#: That is about the square of the Péclet number.
_STRONG_DRIFT = 400
#: The shares of the full null Lagrangian to try. The full one suits a Laplacian. Where the coefficients vary, it can
#: be too much for the points at which they are small.
_NULL_SHARES = (1, 0.7, 0.45, 0.25, 0.1, 0.03)
#: The null Lagrangian `(∂₁∂₂u)² − ∂₁²u ∂₂²u`, as a matrix on `(∂₁²u, ∂₁∂₂u, ∂₂²u)`.
_NULL_LAGRANGIAN = ((0, 0, -0.5), (0, 1, 0), (-0.5, 0, 0))

#: The values of θ₀ to try, as shares of the most that F allows. A larger θ₀ admits a larger α, but leaves less energy.
_ABSORBED_SHARES = (1, 0.8, 0.65, 0.5)
#: The shares of the null Lagrangian to try with them, since the absorption changes which multiple is best.
_NULL_SHARES_WITH_ABSORPTION = (0.5, 0.6, 0.75, 1)


@dataclass(frozen=True)
class Elliptic:
    """A storage with its energy, and a measure of how positive that energy is in the highest derivatives."""

    storage: Storage
    energy: Energy
    #: For each tile, the control matrices of F: at every point, F is at least some convex combination of them.
    points: list[Array]
    #: The largest number for which `strength · diag(diagonal)` lies below each control matrix's block on the highest
    #: derivatives. It is at most 1, and it is −∞ if `diagonal` is not positive.
    strength: float
    #: For each tile, the least weight that its control matrices put on the square of each highest derivative.
    diagonal: Array
    #: The degree of the polynomials that stand for shaped coefficients in F.
    fit_degree: int
    #: The reserve that was taken out of F. Every result of `elliptic_storage` has one.
    reserve: Reserve | None


def is_highest_derivative(pde: PDE, order: int) -> Array:
    """For each entry of ξ under a storage of this order, whether it is a derivative of that very order."""
    xi = components(len(pde.states), order, len(pde.axes))
    return np.array(xi)[:, 1:].sum(1) == order


def boosts(pde: PDE) -> list[Array]:
    """Further values of `boost` for `elliptic_storage` to try, each with one factor for every state.

    A source of any shape caps α times the weight on the state that it drives, and so does a source on an edge. The
    other states are under no such cap, so a heavier weight on them may lower γ. The list is empty if all states are
    driven in this way, or none is.
    """
    on_edges = {edge.state for edge in pde.boundary.driven if edge.value.disturbances or edge.value.lumped}

    def has_function_source(state: int) -> bool:
        return any(any(pde.disturbances[term.operand].space) for term in pde.dynamics[state].disturbances)

    is_capped = [state in on_edges or has_function_source(state) for state in range(len(pde.dynamics))]
    if all(is_capped) or not any(is_capped):
        return []
    return [np.where(is_capped, 1.0, boost) for boost in _BOOSTS]


def elliptic_storage(pde: PDE, order: int, boost: Array | float = 1.0) -> Elliptic:
    """A storage whose energy is elliptic for this plant, with its absorption and its reserve set aside.

    `order` is 1 for the L2 storage, and 2 for the gradient storage. `boost` multiplies the states' scales, so Ω gets
    its square. Raises `NotApplicable` if the plant breaks an assumption of the method, or no such storage is found.
    """
    ends_of(pde)  # This raises unless each state has its own boundary conditions.
    check_order(pde)
    elliptic = _strongest_storage(pde, order, boost)
    if elliptic.strength >= _LEAST_STRENGTH:
        elliptic = _with_reserve(pde, _with_absorption(pde, elliptic))
    if elliptic.strength < _LEAST_STRENGTH:
        cause = "the second derivatives are not uniformly elliptic"
        if order == GradientStorage.order:
            cause += ", or vary too much for the gradient storage"
        raise NotApplicable(cause)
    return elliptic


def _strongest_storage(pde: PDE, order: int, boost: Array | float) -> Elliptic:
    """The first of the proposed storages whose strength is ample or, failing that, the strongest."""
    tried = []
    for storage in _proposed_storages(pde, order, boost):
        elliptic = _measured(pde, storage, fit_degree_for(pde, storage))
        if elliptic.strength > _AMPLE_STRENGTH:
            return elliptic
        tried.append(elliptic)
    return max(tried, key=lambda elliptic: elliptic.strength)


def _measured(pde: PDE, storage: Storage, fit_degree: int, reserve: Reserve | None = None) -> Elliptic:
    """This storage with its energy (Lemma 7), and with the strength of that energy on the highest derivatives."""
    energy = energy_of(pde, storage, fit_degree, reserve)
    xi = components(len(pde.states), storage.order, len(pde.axes))
    points = [control_matrices(inside, xi, cut_down(pde.axes, tile)) for tile, inside in energy.inside.items()]

    is_highest = is_highest_derivative(pde, storage.order)
    blocks = [matrices[:, is_highest][:, :, is_highest] for matrices in points]
    diagonals = np.array([np.diagonal(block, axis1=1, axis2=2).min(0) for block in blocks])
    strength = -np.inf
    if (diagonals > 0).all():
        scaled = [block / np.sqrt(np.outer(own, own)) for block, own in zip(blocks, diagonals, strict=True)]
        strength = float(np.linalg.eigvalsh(np.concatenate(scaled)).min())
    return Elliptic(storage, energy, points, strength, diagonals, fit_degree, reserve)


def _with_reserve(pde: PDE, elliptic: Elliptic) -> Elliptic:
    """The same storage, with a reserve (Lemma 6) taken out of its energy."""
    storage = elliptic.storage
    highest_weights = elliptic.strength * elliptic.diagonal.min(0)
    reserve = reserve_for(pde, storage.order, highest_weights, reserve_share(pde, storage))
    shaped = [term for term in elliptic.energy.perturbation if shapes_in(term.weight)]
    errors = [_RESERVE_PER_ERROR * error_bound(term.weight, pde.axes) for term in shaped]
    return _measured(pde, storage, elliptic.fit_degree, reserve.covering(shaped, errors))


def _with_absorption(pde: PDE, elliptic: Elliptic) -> Elliptic:
    """A gradient storage that sets `θ₀ N_w` aside for the sources that are functions (Lemma 21).

    θ₀ limits α, and the rest of V decays by α times the energy that is left. So θ₀ and the null Lagrangian are chosen
    for the largest product of θ₀ and the strength that is left, which sets about half of the energy aside. An L2
    storage is returned as it is, and so is any storage for a plant without such sources.
    """
    storage = elliptic.storage
    if not isinstance(storage, GradientStorage):
        return elliptic
    squares = [*source_squares(pde, storage, storage.form(pde).disturbances)]
    if not squares:
        return elliptic

    # F, N_w and the null Lagrangian, as matrices on the second derivatives. This storage has only one tile.
    xi = components(len(pde.states), storage.order, len(pde.axes))
    is_highest = is_highest_derivative(pde, storage.order)
    scale = np.sqrt(np.outer(elliptic.diagonal[0], elliptic.diagonal[0]))
    F = elliptic.points[0][:, is_highest][:, :, is_highest] / scale
    rows = np.array([[square.factors.get(component, 0.0) for component in xi] for square in squares])[:, is_highest]
    N_w = rows.T @ rows / scale
    null = np.kron(storage.null_weights, _NULL_LAGRANGIAN if len(pde.axes) == 2 else 0) / scale

    def merit(choice: tuple[float, float]) -> float:
        theta, null_share = choice
        return float(theta * np.linalg.eigvalsh(F - (1 - null_share) * null - theta * N_w).min())

    largest_theta = 1 / np.linalg.eigvals(np.linalg.solve(F, N_w)).real.max()
    choices = product(largest_theta * np.array(_ABSORBED_SHARES), _NULL_SHARES_WITH_ABSORPTION)
    theta, null_share = max(choices, key=merit)
    storage = replace(storage, null_weights=null_share * storage.null_weights, source_weight=float(theta))
    return _measured(pde, storage, elliptic.fit_degree)


@dataclass(frozen=True)
class _Coefficients:
    """Averages over the domain of the plant's coefficients. Each derivative has a matrix `[equation, state]`."""

    mean: dict[Order, Array]
    root_mean_square: dict[Order, Array]


def _averaged_coefficients(pde: PDE) -> _Coefficients:
    """The averages of the coefficients, by quadrature. On a radius they are taken in dr, without its density."""
    states = len(pde.states)
    degree = max((piece_degree(term.weight) for equation in pde.dynamics for term in equation.states), default=0)
    points, weights = zip(*(replace(axis, power=0).quadrature(2 * degree) for axis in pde.axes), strict=True)
    shares = outer([along_axis / along_axis.sum() for along_axis in weights]).ravel()

    averages = _Coefficients({}, {})
    for order in product(range(3), repeat=len(pde.axes)):
        values = np.zeros((states, states, len(shares)))
        for equation, term in pde.terms_of(order):
            values[equation, term.operand] += sample_weight(term.weight, pde.axes, points).ravel()
        averages.mean[order] = values @ shares
        averages.root_mean_square[order] = np.sqrt(values**2 @ shares)
    return averages


def _proposed_storages(pde: PDE, order: int, boost: Array | float) -> Iterator[Storage]:
    """Storages of this order that may make the energy elliptic, the likeliest first."""
    approximate = fitted(pde, _ROUGH_FIT_DEGREE)
    for weights in _state_weights(approximate):
        omega = weights * np.outer(boost, boost)
        if order == L2Storage.order:
            yield L2Storage(omega, stencil=np.eye(1 + len(pde.axes))[0])  # ω₀ = 1, and no derivatives
        else:
            yield from _gradient_storages(pde, approximate, omega)


def _state_weights(pde: PDE) -> Iterator[Array]:
    """Matrices Ω to try: diagonal ones that balance the couplings between the states, and then a full one.

    Balancing undoes the choice of the states' units. The full matrix is for cross-diffusion that is too strong for any
    diagonal one.
    """
    states = len(pde.states)
    if states == 1:
        yield np.ones((1, 1))
        return
    coefficients = _averaged_coefficients(pde)
    wavenumbers = np.array([np.pi / axis.length for axis in pde.axes])
    all_couplings, diffusive_couplings = _relative_couplings(coefficients, wavenumbers)
    for emphasis in _EMPHASES_ON_DIFFUSION:
        scales = _balancing_scales(all_couplings, diffusive_couplings, emphasis)
        yield np.diag(scales**2)

    # Take the diffusion D in the last of those scales. The solution of `DᵀΩ + ΩD = ‖D‖ I` makes ΩD positive definite.
    # Lemma 4 lets Ω couple only states that are alike.
    diffusion = sum(coefficients.mean[pde.across(axis, 2)] * k**2 for axis, k in enumerate(wavenumbers))
    diffusion = diffusion * alike(pde) * np.outer(scales, 1 / scales)
    size = linalg.norm(diffusion)
    if linalg.eigvals(diffusion).real.min() > _LEAST_DIFFUSION_EIGENVALUE * size:
        omega = linalg.solve_continuous_lyapunov(diffusion.T, np.eye(states) * size) * np.outer(scales, scales)
        yield (omega + omega.T) / 2 * alike(pde)


def _relative_couplings(coefficients: _Coefficients, wavenumbers: Array) -> tuple[Array, Array]:
    """How strongly each state drives each equation: through all terms, and through the second derivatives alone.

    Both are measured on a wave with these wavenumbers, against the geometric mean of the two states' own diffusion.
    """
    on_wave = {order: size * np.prod(wavenumbers**order) for order, size in coefficients.root_mean_square.items()}
    of_all = np.asarray(sum(on_wave.values()))
    of_diffusion = np.asarray(sum(size for order, size in on_wave.items() if sum(order) == 2))
    own = np.diag(of_diffusion)
    roots = np.sqrt(np.where(own > 0, own, np.max(of_diffusion) or 1))
    return of_all / np.outer(roots, roots), of_diffusion / np.outer(roots, roots)


def _balancing_scales(all_couplings: Array, diffusive_couplings: Array, emphasis: float) -> Array:
    """Scales for the states that make each coupling about as large as its reverse, by least squares on logarithms."""
    states = len(all_couplings)
    equations = np.vstack(
        [
            _balance_equations(all_couplings),
            emphasis * _balance_equations(diffusive_couplings),
            _PULL_TO_UNIT_SCALE * np.eye(states, states + 1),
        ]
    )
    return np.exp(linalg.lstsq(equations[:, :states], equations[:, states])[0])


def _balance_equations(couplings: Array) -> Array:
    """Linear equations `[left side | right side]` on the logarithms of the scales s, one for each coupling.

    Scaling multiplies `couplings[i, j]` by `s[i]/s[j]`, and its reverse by the inverse of that. The two become equal
    where `log s[i] − log s[j] = log(reverse / coupling) / 2`.
    """
    states = len(couplings)
    identity = np.eye(states)
    equations = []
    for i, j in zip(*couplings.nonzero(), strict=True):
        if i != j:
            reverse = couplings[j, i] or _ONE_WAY_COUPLING**2 / couplings[i, j]
            equations.append([*(identity[i] - identity[j]), np.log(reverse / couplings[i, j]) / 2])
    return np.array(equations).reshape(-1, states + 1)


def _gradient_storages(pde: PDE, approximate: PDE, omega: Array) -> Iterator[GradientStorage]:
    """Gradient storages with this Ω. On two axes they have less and less of the null Lagrangian (Lemma 8).

    `approximate` is the plant with fits for its coefficients, from which the sizes are taken.
    """
    coefficients = _averaged_coefficients(approximate)
    diffusions = [coefficients.mean[pde.across(axis, 2)] for axis in range(len(pde.axes))]
    drifts = [coefficients.root_mean_square[pde.across(axis, 1)] for axis in range(len(pde.axes))]

    # ω₁ and ω₂ follow the diffusivities, so that 𝒦 resembles −𝒜. They are scaled to make `Σ ωᵢ / lengthᵢ² = 1`.
    axis_weights = np.array([abs(np.trace(diffusion)) or 1.0 for diffusion in diffusions])
    axis_weights /= sum(weight / axis.length**2 for weight, axis in zip(axis_weights, pde.axes, strict=True))

    # Lemma 4 needs ω₀ above the feed of the Robin edges.
    usual_omega_0 = 1 + _OMEGA_0_FACTOR * robin_feed(approximate, axis_weights.tolist())
    omega_0_for_drift = _omega_0_for_drift(drifts, diffusions, axis_weights)
    by_parts = bool(omega_0_for_drift > _STRONG_DRIFT * usual_omega_0 and allows_parts(pde))
    stencil = np.array([omega_0_for_drift if by_parts else usual_omega_0, *axis_weights])
    storage = GradientStorage(omega, stencil, np.zeros_like(omega), by_parts=by_parts, pairs_corners=True)
    if len(pde.axes) == 1:
        yield storage
        return

    # This multiple trades all of the energy's term in u_xx u_yy for one in u_xy². For the Laplacian, it turns
    # (u_xx + u_yy)² into u_xx² + 2 u_xy² + u_yy².
    full = omega @ (axis_weights[1] * diffusions[0] + axis_weights[0] * diffusions[1]) * alike(approximate)
    for share in _NULL_SHARES:
        yield replace(storage, null_weights=share * (full + full.T) / 2)


def _omega_0_for_drift(drifts: list[Array], diffusions: list[Array], axis_weights: Array) -> float:
    """An ω₀ at which the weak form's squared slopes outweigh the drift's products of slopes and second derivatives."""
    peclet_per_length = [
        linalg.norm(drift) / (linalg.norm(diffusion) or np.inf)
        for drift, diffusion in zip(drifts, diffusions, strict=True)
    ]
    return _OMEGA_0_FACTOR * float(axis_weights @ np.square(peclet_per_length))
