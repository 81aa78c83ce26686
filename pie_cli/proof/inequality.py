"""The matrix inequality, and its test."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.proof.truncation import TruncationBound
from pie_cli.rounding import EIGENVALUE_SHARE

#: Under the second scaling, the allowance for rounding takes about this share of the cost of w, at most.
_SHARE_OF_COST = 1e-3


@dataclass(frozen=True)
class Defect:
    """A further term of V̇/2, whose size is at most `(|left v| + of_rho ‖ρ‖_d) |right v|` (Lemma 26)."""

    left: Array
    of_rho: float
    right: Array


@dataclass(frozen=True)
class Inequality:
    """A bound on `V̇ + |z̃|²/γ − γ‖w‖²` by a quadratic form in the variables v. The bound is

        2 cᵀ(P · dynamics + W · sensors) v + vᵀ constant(α, γ) v − unused_reserve(α, γ) ‖ρ‖²_d.

    Here c stands for the modes' coordinates and the lumped states together, and v starts with it. Then come the rest
    of ζ, and the disturbances' coordinates.
    """

    #: f, g and z̃, as rows on v: ċ without the gain, the sensors' moments, and the error in the outputs.
    dynamics: Array
    sensors: Array
    outputs: Array
    #: The terms that α multiplies.
    Q: Array
    #: The weight of each variable's square in ‖w‖². It is zero for all but the disturbances' coordinates.
    cost: Array
    #: The terms that γ multiplies, from the errors of shapes that act on the state (Lemma 25).
    state_cost: Array
    #: The quadratic form `|ζ|²`, and the share ν of it that was given up for rounding. Only the search reads them.
    energy: Array
    rounding: float
    #: The bound of Lemma 20, if a source or an output needs it.
    truncation: TruncationBound | None
    #: The share of the cost of w that the errors of shapes leave.
    share_of_w: float = 1.0
    #: Those errors take `α²/γ` times the first of these from the reserve, and γ times the second.
    load_of_tests: float = 0.0
    load_of_operands: float = 0.0
    #: The largest α/γ for which Lemma 21 holds, before `share_of_w` lowers it.
    largest_ratio: float = np.inf

    def constant(self, alpha: float, gamma: float) -> Array:
        """The terms of the form that hold neither P nor W."""
        return (
            alpha * self.Q_with_truncation(alpha, gamma)
            + self.outputs.T @ self.outputs / gamma
            + gamma * (self.state_cost - np.diag(self.cost))
        )

    def Q_with_truncation(self, alpha: float, gamma: float) -> Array:
        """Q plus the bound of Lemma 20, at the least θ that pays for the sources and the outputs that are functions."""
        if self.truncation is None or not alpha:
            return self.Q
        for_sources = alpha * self.truncation.for_sources / self.share_of_w
        for_outputs = self.truncation.for_outputs / alpha
        form = self.truncation.form(max(for_sources, for_outputs) / (2 * gamma))
        return self.Q + 2 * np.pad(form, (0, len(self.Q) - len(form)))

    def unused_reserve(self, alpha: float, gamma: float) -> float:
        """The multiple of `‖ρ‖²_d` that the charges leave of 2α. It is −∞ where α/γ is too large for Lemma 21."""
        if alpha > self.largest_ratio * self.share_of_w * gamma:
            return -np.inf
        return 2 * alpha - alpha / gamma * self.load_of_tests * alpha - gamma * self.load_of_operands

    def with_disturbances(self, columns: Array) -> "Inequality":
        """With further disturbances at the cost γ, which act on the rows (f, g, z̃) by these columns."""
        added = columns.shape[1]
        rows = np.hstack([np.vstack([self.dynamics, self.sensors, self.outputs]), columns])
        dynamics, sensors, outputs = np.split(rows, np.cumsum([len(self.dynamics), len(self.sensors)]))
        return replace(
            self,
            dynamics=dynamics,
            sensors=sensors,
            outputs=outputs,
            Q=np.pad(self.Q, (0, added)),
            cost=np.append(self.cost, np.ones(added)),
            state_cost=np.pad(self.state_cost, (0, added)),
            energy=np.pad(self.energy, (0, added)),
        )

    def form(self, P: Array, W: Array, alpha: float, gamma: float) -> Array:
        """The matrix of the bound's quadratic form in v."""
        with_P_and_W = np.zeros_like(self.Q)  # The matrix of cᵀ(Pf + Wg)
        with_P_and_W[: len(P)] = P @ self.dynamics + W @ self.sensors
        return with_P_and_W + with_P_and_W.T + self.constant(alpha, gamma)

    def margin(self, P: Array, W: Array, alpha: float, gamma: float, defects: Sequence[Defect] = ()) -> float:
        """A number that is positive only if the bound, with the defects, is negative definite (method.md, Lemma 27).

        It is the first positive one of the `margins`, or else the last.
        """
        margin = -np.inf
        for margin, _ in self.margins(P, W, alpha, gamma, defects):
            if margin > 0:
                break
        return margin

    def margins(
        self, P: Array, W: Array, alpha: float, gamma: float, defects: Sequence[Defect] = ()
    ) -> Iterator[tuple[float, Array]]:
        """For each of two scalings of the variables: the margin, and the factor on each variable.

        A margin is the least eigenvalue of minus the scaled form, less an allowance for rounding. Any scaling is sound.
        There is none if the form cannot be negative definite.
        """
        form = -self.form(P, W, alpha, gamma)
        sizes = self._sizes_of_terms(P, W, alpha, gamma)
        reserve = self.unused_reserve(alpha, gamma)
        if not (np.isfinite(sizes).all() and (np.diag(form) > 0).all() and reserve > 0 and self.share_of_w > 0):
            return

        share, to_unit_diagonal = EIGENVALUE_SHARE * len(form), np.diag(form) ** -0.5
        for scale in (to_unit_diagonal, _with_smaller_w(to_unit_diagonal, sizes, self.cost > 0, share)):
            both = np.outer(scale, scale)
            scaled = [replace(defect, left=defect.left * scale, right=defect.right * scale) for defect in defects]
            rows = _outweighing(scaled, form * both, reserve)
            allowance = share * (np.linalg.norm(sizes * both) + np.linalg.norm(rows) ** 2)
            yield float(linalg.eigvalsh(form * both - rows.T @ rows, subset_by_index=(0, 0))[0] - allowance), scale

    def _sizes_of_terms(self, P: Array, W: Array, alpha: float, gamma: float) -> Array:
        """For each entry of the form, the sum of its terms' magnitudes. Its rounding is proportional to that."""
        with_P_and_W = np.zeros_like(self.Q)
        with_P_and_W[: len(P)] = abs(P) @ abs(self.dynamics) + abs(W) @ abs(self.sensors)
        return (
            with_P_and_W
            + with_P_and_W.T
            + alpha * (abs(self.Q) + abs(self.Q_with_truncation(alpha, gamma) - self.Q))
            + abs(self.outputs).T @ abs(self.outputs) / gamma
            + gamma * (abs(self.state_cost) + np.diag(self.cost))
        )


def _with_smaller_w(scale: Array, sizes: Array, is_w: Array, share: float) -> Array:
    """The scaling with a further factor on the coordinates of w, which moves most of the allowance onto them.

    Where a strong source drives a lumped state, the largest terms by far are those between w and the state. The cost of
    w can spare a thousandth for their rounding, but the state's own terms cannot spare a millionth.
    """
    scaled = sizes * np.outer(scale, scale)
    between, among_states = np.linalg.norm(scaled[is_w][:, ~is_w]), np.linalg.norm(scaled[~is_w][:, ~is_w])
    # With the factor t, the allowance is about share · (among_states + t · between), and w pays 1/t² times that.
    factor = max(share * between / _SHARE_OF_COST, np.sqrt(share * among_states / _SHARE_OF_COST))
    return np.where(is_w, min(factor, 1) * scale, scale)


def _outweighing(defects: Sequence[Defect], form: Array, reserve: float) -> Array:
    """Rows whose squares, together with `reserve · ‖ρ‖²_d`, outweigh twice the defects, by Young's inequality.

    Any positive weights in that inequality are sound. These take about the least from the positive definite `form`.
    """
    try:
        factor = linalg.cholesky(form, lower=True)
    except linalg.LinAlgError:
        factor = np.eye(len(form))

    def size(rows: Array) -> float:
        return linalg.norm(linalg.solve_triangular(factor, rows.T, lower=True).ravel())

    rows = [np.zeros((0, len(form)))]
    for defect in defects:
        # With an equal part b of the reserve, 2 of_rho ‖ρ‖_d |right v| ≤ b ‖ρ‖²_d + of_rho² |right v|² / b.
        rows.append(defect.of_rho * np.sqrt(len(defects) / reserve) * defect.right)
        if defect.left.any() and defect.right.any():
            # 2 |left v| |right v| ≤ |weight · left v|² + |right v / weight|²
            weight = np.sqrt(size(defect.right)) / np.sqrt(size(defect.left))
            rows += [defect.left * weight, defect.right / weight]
    return np.vstack(rows)
