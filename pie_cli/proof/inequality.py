"""The theorem's inequality on finitely many coordinates, and its test."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.proof.rounding import EPS


@dataclass(frozen=True)
class Defect:
    """A further term of V̇/2, of at most `(|left v| + of_rho ‖ρ‖_d) |right v|`."""

    left: Array
    of_rho: float
    right: Array


@dataclass(frozen=True)
class Spill:
    """Squares of ρ, from sources and outputs that are functions, that are folded into the energy.

    θ times their sum, less the energy beyond ζ, is at most `θ Σ (rowsᵢ v)² / (1 − θ valuesᵢ)` while `θ · largest < 1`.
    """

    rows: Array
    values: Array
    largest: float
    #: θ must reach these multiples of α/(2γ), for the sources, and of 1/(2αγ), for the outputs.
    for_sources: float
    for_outputs: float

    def form(self, theta: float) -> Array:
        """θ is rounded up, so that a search at one α/γ forms it once."""
        mantissa, exponent = np.frexp(theta)
        if (theta := float(np.ldexp(np.ceil(mantissa * 2**40), exponent - 40))) not in self._last:
            weights = theta / (1 - theta * self.values) if theta * self.largest < 1 else np.nan
            self._last.clear()
            self._last[theta] = self.rows.T * weights @ self.rows
        return self._last[theta]

    @cached_property
    def _last(self) -> dict[float, Array]:
        return {}


@dataclass(frozen=True)
class Inequality:
    """`V̇ + |z|²/γ − γ‖w‖² ≤ vᵀ(2 cᵀ(P F + W G) + α Q_θ + ZᵀZ/γ + γ (leak − diag(cost)))v − spare ‖ρ‖²_d`.

    Here c stands for the modes' coordinates and the lumped states together, and v starts with it. Then come
    the rest of ζ, and the disturbances' coordinates.
    """

    #: ċ without the gain, the sensors' moments, and the outputs.
    F: Array
    G: Array
    Z: Array
    Q: Array
    cost: Array
    #: What the errors of shapes on the state cost.
    leak: Array
    #: The quadratic form `|ζ|²`, and the share of it that was given up for rounding.
    energy: Array
    rounding: float
    spill: Spill | None
    #: The share of the cost of w that those errors leave, and what they take of the reserve: per α²/γ, and per γ.
    share_of_w: float = 1.0
    loads: tuple[float, float] = (0.0, 0.0)
    #: Where the energy itself has paid for the sources that are functions, it has done so up to this α/γ.
    most_alpha: float = np.inf

    def constant(self, alpha: float, gamma: float) -> Array:
        """The terms without P and W."""
        return alpha * self.folded(alpha, gamma) + self.Z.T @ self.Z / gamma + gamma * (self.leak - np.diag(self.cost))

    def folded(self, alpha: float, gamma: float) -> Array:
        """`Q_θ`. The worst disturbance beyond the coordinates gains `(α²/γ)‖B*𝒦ρ‖²`; an output, `‖Cρ‖²/γ`."""
        if self.spill is None or not alpha:
            return self.Q
        form = self.spill.form(
            max(alpha * self.spill.for_sources / self.share_of_w, self.spill.for_outputs / alpha) / (2 * gamma)
        )
        return self.Q + 2 * np.pad(form, (0, len(self.Q) - len(form)))

    def spare(self, alpha: float, gamma: float) -> float:
        if alpha > self.most_alpha * self.share_of_w * gamma:
            return -np.inf
        return 2 * alpha - alpha / gamma * self.loads[0] * alpha - gamma * self.loads[1]

    def with_disturbances(self, columns: Array) -> "Inequality":
        """With further ones at the cost γ, which act on the rows (f, g, z) by these columns."""
        F, G, Z = np.split(
            np.hstack([np.vstack([self.F, self.G, self.Z]), columns]), np.cumsum([len(self.F), len(self.G)])
        )
        Q, leak, energy = (np.pad(each, (0, columns.shape[1])) for each in (self.Q, self.leak, self.energy))
        return replace(
            self, F=F, G=G, Z=Z, Q=Q, cost=np.append(self.cost, np.ones(columns.shape[1])), leak=leak, energy=energy
        )

    def margin(self, P: Array, W: Array, alpha: float, gamma: float, defects: Sequence[Defect] = ()) -> float:
        """The least eigenvalue of minus the form, scaled to a unit diagonal, less what defects and rounding may add."""
        k, spare = len(P), self.spare(alpha, gamma)
        form, size = np.zeros_like(self.Q), np.zeros_like(self.Q)
        form[:k], size[:k] = P @ self.F + W @ self.G, abs(P) @ abs(self.F) + abs(W) @ abs(self.G)
        form = -(form + form.T + self.constant(alpha, gamma))
        size = (
            size
            + size.T
            + alpha * (abs(self.Q) + abs(self.folded(alpha, gamma) - self.Q))
            + abs(self.Z).T @ abs(self.Z) / gamma
        )
        size += gamma * (abs(self.leak) + np.diag(self.cost))
        if not (np.isfinite(size).all() and (np.diag(form) > 0).all() and spare > 0 and self.share_of_w > 0):
            return -np.inf
        scale = np.diag(form) ** -0.5
        form, size = form * np.outer(scale, scale), size * np.outer(scale, scale)
        squares = _squares(form, [replace(d, left=d.left * scale, right=d.right * scale) for d in defects], spare)
        allowance = 8 * len(form) * EPS * (np.linalg.norm(size) + np.linalg.norm(squares) ** 2)
        return float(linalg.eigvalsh(form - squares.T @ squares, subset_by_index=(0, 0))[0] - allowance)


def _squares(form: Array, defects: Sequence[Defect], spare: float) -> Array:
    """Rows whose squares outweigh the defects, by `2ab ≤ ta² + b²/t`. Any t will do; this one costs the form least."""
    try:
        factor = linalg.cholesky(form, lower=True)
    except linalg.LinAlgError:
        factor = np.eye(len(form))
    rows = [np.zeros((0, len(form)))]
    for defect in defects:
        rows.append(defect.of_rho * np.sqrt(len(defects) / spare) * defect.right)  # An equal part of what is spare
        if defect.left.any() and defect.right.any():
            a, b = (linalg.solve_triangular(factor, each.T, lower=True).ravel() for each in (defect.left, defect.right))
            weight = np.sqrt(linalg.norm(b)) / np.sqrt(linalg.norm(a))
            rows += [defect.left * weight, defect.right / weight]
    return np.vstack(rows)
