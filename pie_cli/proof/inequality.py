"""The theorem's inequality, compressed to finitely many coordinates without loss of rigour."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.blocks import Blocks
from pie_cli.algebra.legendre import Array
from pie_cli.model.pde import PDE
from pie_cli.proof.densities import root, row_basis
from pie_cli.proof.disturbances import finite_disturbances
from pie_cli.proof.factored import Factored, inner_products
from pie_cli.proof.functionals import Block, evaluate, paired, signal_block
from pie_cli.proof.spill import spill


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


def compress(pde: PDE, bound: Factored, Phi: Array, Psi: Sequence[Array], anchors: Array) -> Inequality:
    """`Phi[mode, state, i, j]` are the modes, and `Psi[sensor][row, i, j]` the tests of each sensor.

    `bound` must have been factored with the anchors `anchors @ Phi`.
    """
    y, form, k = bound.y, bound.storage.form(pde), len(Phi)
    tests, one = bound.storage.tests(Phi, y.axes), np.ones((1,) * (1 + len(y.axes)))
    of_u, of_w = ([paired(pairing, tests, y.axes) for pairing in part] for part in (form.states, form.disturbances))
    blocks = [Block("the modes' dynamics", k, of_u, of_w)]
    blocks += [signal_block(sensor, each, y.axes) for sensor, each in zip(pde.sensors, Psi, strict=True)]
    blocks += [signal_block(output, one, y.axes) for output in pde.outputs]
    finite = finite_disturbances(pde, bound.storage, form.disturbances, blocks)

    # ζ is the part of (Rᵀy, e) that the rows of ℓ see.
    ell = Blocks(c=k, signals=len(finite.sources), b=finite.b.count)
    L, gram = evaluate([inner_products(pde, tests), *blocks, finite.b], y, bound.tails)
    rows = ell.split(np.hstack([bound.whitened(L), root(gram)]))
    seen = _span(rows["c"], np.vstack([rows["signals"], rows["b"]]))
    h, kappa = spill(pde, form.disturbances, bound, tests, rows["c"], seen, bool(finite.remainders[:k].any()))

    # From here on, each name is the matrix that gives that quantity from v.
    v = Blocks(
        c=k,
        rest=seen.shape[1] - k,
        sources=finite.b.count,
        noises=finite.noises.shape[1],
        remainders=finite.remainders.shape[1],
        spilt=len(h),
    )
    c, sources, noises, remainders, spilt = map(v.pick, ("c", "sources", "noises", "remainders", "spilt"))
    zeta = np.vstack([linalg.inv(rows["c"] @ seen[:, :k]) @ c, v.pick("rest")])
    b = rows["b"] @ seen @ zeta
    # The remainders and the spill both draw on the part of w that is left, so each gets half of its cost.
    share = 0.5 if len(spilt) and len(remainders) else 1.0
    signals = Blocks(f=k, g=sum(map(len, Psi)), z=len(pde.outputs))
    known = rows["signals"] @ seen @ zeta - finite.sources @ sources - finite.noises @ noises
    f, g, z = signals.split(known - finite.remainders @ remainders / np.sqrt(share)).values()

    # Q/2 bounds ⟨𝒦u, 𝒜u − Bw⟩ − cᵀf. What the remainders add to both of these is in the spill.
    energy, kept = zeta.T @ zeta, 1 - bound.rounding
    half = -kept * energy + (anchors @ c).T @ (anchors @ c) - sources.T @ b - c.T @ signals.split(known)["f"]
    half += spilt.T @ (h @ zeta) + kappa**2 / (4 * kept) * spilt.T @ spilt
    cost = v.pick("sources", "noises", "remainders").sum(0) + share * spilt.sum(0)
    return Inequality(f, g, z, half + half.T, cost, energy, bound.rounding)


def _span(first: Array, others: Array) -> Array:
    """Orthonormal columns: a basis of the first rows, then one of what the others add."""
    Q = linalg.qr(first.T, mode="economic")[0]
    rest = row_basis(others, apart_from=Q)
    return linalg.qr(np.hstack([Q, rest]), mode="economic")[0] if rest.size else Q
