"""The theorem's inequality, compressed to finitely many coordinates without loss of rigour."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import RING
from pie_cli.errors import VerificationError
from pie_cli.model.pde import PDE, Signal, Term
from pie_cli.proof.densities import root, row_basis
from pie_cli.proof.disturbances import Inputs, finite_inputs
from pie_cli.proof.edges import Component, Coordinates
from pie_cli.proof.functionals import Block, Reading, evaluate, signal_block
from pie_cli.proof.storage import Storage


@dataclass(frozen=True)
class Inequality:
    """`V̇ + |z|²/γ − γ‖w‖² ≤ vᵀ(2 cᵀ(P F + W G) + α Q + ZᵀZ/γ − γ diag(cost))v`, where v starts with c.

    The rest of v is the rest of ζ, then the disturbances' coordinates.
    """

    #: ċ without the gain, the sensors' moments, and the outputs.
    F: Array
    G: Array
    Z: Array
    Q: Array
    cost: Array
    #: The quadratic form `|ζ|²`, and the share of it that was given up for rounding.
    energy: Array
    rounding: float

    def constant(self, alpha: float, gamma: float) -> Array:
        """The terms without P and W."""
        return alpha * self.Q + self.Z.T @ self.Z / gamma - gamma * np.diag(self.cost)

    def margin(self, P: Array, W: Array, alpha: float, gamma: float) -> float:
        """The least eigenvalue of minus the form, scaled to a unit diagonal, less an allowance for rounding."""
        k = len(P)
        form, size = np.zeros_like(self.Q), np.zeros_like(self.Q)
        form[:k], size[:k] = P @ self.F + W @ self.G, abs(P) @ abs(self.F) + abs(W) @ abs(self.G)
        form = -(form + form.T + self.constant(alpha, gamma))
        size = size + size.T + alpha * abs(self.Q) + abs(self.Z).T @ abs(self.Z) / gamma + gamma * np.diag(self.cost)
        if not (np.isfinite(size).all() and (np.diag(form) > 0).all()):
            return -np.inf
        scale = np.outer(*[np.diag(form) ** -0.5] * 2)
        allowance = 8 * len(form) * np.finfo(float).eps * np.linalg.norm(size * scale)
        return float(linalg.eigvalsh(form * scale, subset_by_index=(0, 0))[0] - allowance)


class Factored:
    """`a(u) + Σ (anchor*𝒦u)² ≥ (1 − rounding) |Rᵀy|² + Σ τ_k ‖tail of ξ_k‖²`."""

    def __init__(
        self, J: Array, tails: dict[Component, float], y: Coordinates, storage: Storage, anchors: Array
    ) -> None:
        self.y, self.tails, self.storage = y, tails, storage
        rows, _ = evaluate([_inner_products(storage.apply(anchors, y.domain))], y, tails)
        lifted = rows.T @ rows
        lifted += J
        if not (np.diag(lifted) > 0).all():
            raise VerificationError("the modes miss a direction in which the energy is negative")
        self._scale = np.diag(lifted) ** -0.5
        lifted *= self._scale
        lifted *= self._scale[:, None]
        norm = linalg.norm(lifted.T, 1, check_finite=False)
        self._factor, failed = linalg.lapack.dpotrf(lifted.T, lower=True, overwrite_a=True)
        if failed:
            raise VerificationError("the modes miss a direction in which the energy is negative")
        # J's entries and its factor are right to a few units of the last place, which its condition magnifies.
        self.rounding = float(np.finfo(float).eps / linalg.lapack.dpocon(self._factor, norm, uplo="L")[0])

    def whitened(self, rows: Array) -> Array:
        """Rows on y, as rows on Rᵀy."""
        return linalg.solve_triangular(self._factor, (rows * self._scale).T, lower=True, check_finite=False).T


def compress(pde: PDE, bound: Factored, Phi: Array, Psi: Sequence[Array], anchors: Array) -> Inequality:
    """`Phi[mode, state, i, j]` are the modes, and `Psi[sensor][row, i, j]` the tests of each sensor.

    `bound` must have been factored with the anchors `anchors @ Phi`.
    """
    y, storage, k = bound.y, bound.storage, len(Phi)
    tests, one = storage.apply(Phi, y.domain), np.ones((1, 1, 1))
    signals: list[tuple[Signal, Array]] = [*zip(pde.sensors, Psi, strict=True), *((z, one) for z in pde.outputs)]
    stops = k + np.cumsum([len(each) for _, each in signals])
    tested = [(equation, tests[:, state], np.arange(k)) for state, equation in enumerate(pde.dynamics)]
    tested += [
        (signal, each, np.arange(stop - len(each), stop)) for (signal, each), stop in zip(signals, stops, strict=True)
    ]
    inputs = finite_inputs(pde, storage, tested)

    # ℓ = (c, a, q, z, b) = R₁ᵀζ, where ζ is the part of (Rᵀy, e) that its rows see.
    dynamics = [Reading(term, tests[:, state]) for state, row in enumerate(pde.dynamics) for term in row.states]
    blocks = [_inner_products(tests), Block("the modes' dynamics", k, dynamics)]
    blocks += [*(signal_block(signal, each, y.domain) for signal, each in signals), inputs.b]
    L, gram = evaluate(blocks, y, bound.tails)
    whitened = np.hstack([bound.whitened(L), root(gram)])
    Q1 = _span(whitened[:k], whitened[k:])
    R1 = (whitened @ Q1).T
    of_zeta, b = R1.T[k : k + stops[-1]], R1.T[k + stops[-1] :]
    spill, kappa = _spill(bound, inputs, tests, Phi, whitened[:k], Q1)

    # A remainder's coordinates and the spill both draw on the part of w that is left, so each gets half of its cost.
    share = 0.5 if len(spill) and inputs.remainders.size else 1.0
    of_w = np.hstack([inputs.matrix, inputs.remainders / np.sqrt(share)])
    r, m, f = len(R1), of_w.shape[1], len(spill)
    zeta = linalg.block_diag(linalg.inv(R1[:k, :k]).T, np.eye(r - k))  # ζ from (c, rest)
    rows = np.hstack([of_zeta @ zeta, -of_w, np.zeros((len(of_w), f))])
    energy = linalg.block_diag(zeta.T @ zeta, np.zeros((m + f, m + f)))

    # Q/2 bounds ⟨𝒦u, 𝒜u − Bw⟩ − cᵀċ.
    half = -(1 - bound.rounding) * energy
    half[:k, :k] += anchors.T @ anchors
    half[:k, : r + len(b)] -= rows[:k, : r + len(b)]
    half[r : r + len(b), :r] -= b @ zeta
    half[r + m :, :r] += spill @ zeta
    half[r + m :, r + m :] += kappa**2 / (4 * (1 - bound.rounding)) * np.eye(f)
    cost = np.repeat([0, 1, share], [r, m, f])
    outputs = len(pde.outputs)
    return Inequality(rows[:k], rows[k:-outputs], rows[-outputs:], half + half.T, cost, energy, bound.rounding)


def _span(first: Array, others: Array) -> Array:
    """Orthonormal columns: a basis of the first rows, then one of what the others add."""
    Q = linalg.qr(first.T, mode="economic")[0]
    rest = row_basis(others, apart_from=Q)
    return linalg.qr(np.hstack([Q, rest]), mode="economic")[0] if rest.size else Q


def _inner_products(functions: Array) -> Block:
    readings = [Reading(Term(state, RING.one), functions[:, state]) for state in range(functions.shape[1])]
    return Block("the modes", len(functions), readings)


def _spill(bound: Factored, inputs: Inputs, tests: Array, Phi: Array, c: Array, Q1: Array) -> tuple[Array, float]:
    """h and κ with `‖B*𝒦ρ‖ ≤ |hζ| + κ (the energy beyond ζ)^½`, for disturbances of any shape in the PDE."""
    if not (reach := inputs.reach).any():
        return np.zeros((0, Q1.shape[1])), 0.0
    y, storage, states = bound.y, bound.storage, np.flatnonzero(reach)
    moments, tail = np.zeros((len(states), (y.K + 1) ** 2, y.size)), 0.0
    for block, row in zip(moments, states, strict=True):
        on_tails = 0.0
        for state in np.flatnonzero(storage.omega[row]):
            for order, weight in storage.terms:
                factor = np.sqrt(reach[row]) * storage.omega[row, state] * weight
                block[:, y.slices[state]] += factor * y.rows((int(state), *order)).toarray()
                on_tails += factor**2 / bound.tails[int(state), *order]
        # Where Ω is diagonal, each row has tails of its own.
        tail = max(tail, on_tails) if np.count_nonzero(storage.omega) == len(reach) else tail + on_tails
    extra = len(Q1) - y.size
    N = linalg.block_diag(bound.whitened(moments.reshape(-1, y.size)), np.sqrt(tail) * np.eye(extra))
    padding = (0, y.K + 1 - Phi.shape[-1])
    of_modes = np.pad(tests[:, states] * np.sqrt(reach[states])[:, None, None], ((0, 0), (0, 0), padding, padding))
    N[: len(N) - extra] -= of_modes.reshape(len(Phi), -1).T @ c
    if not inputs.remainders[: len(Phi)].any():  # Then what is left of w does not reach the modes, so 𝒦Φ can go too.
        left, sizes, _ = linalg.svd(of_modes.reshape(len(Phi), -1).T, full_matrices=False)
        left = left[:, sizes > 1e-4 * sizes[0]]
        N[: len(left)] -= left @ (left.T @ N[: len(left)])
    inside = N @ Q1
    N -= inside @ Q1.T
    largest = linalg.eigvalsh(N @ N.T, subset_by_index=(len(N) - 1,) * 2)[0]
    return linalg.qr(inside, mode="economic")[1], float(np.sqrt(max(largest, tail) * (1 + 1e-9)))
