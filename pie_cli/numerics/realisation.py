"""The estimator as a finite state-space system, reduced and sampled.

The error stays bounded beside a growing plant only if the estimator holds the plant's unstable modes exactly. So those
are split off first, and neither the reduction nor the sampling touches them.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.errors import NoCertificate, SpecError
from pie_cli.numerics.galerkin import GalerkinModel, System
from pie_cli.numerics.norms import frequency_response
from pie_cli.numerics.reduction import balancing, compressed
from pie_cli.numerics.riccati import whitening
from pie_cli.numerics.spectrum import Spectrum
from pie_cli.numerics.stepping import power_responses

#: The weights of the known inputs, relative to the noise, that the reduction tries. Of the reduced systems whose γ is
#: within the share `_TIE` of the least, the first is taken.
_INPUT_WEIGHTS, _TIE = (1.0, 0.2, 5.0), 0.003


@dataclass(frozen=True)
class Realisation:
    """A finite estimator: `ẋ = A x + B (q, inputs)` or, if it is sampled, `x⁺ = A x + B (q, inputs)`.

    Its estimate of the plant's state is `states @ x + direct @ inputs`.
    """

    A: Array
    B: Array
    states: Array
    direct: Array
    #: The H∞ norm from w to `ẑ − z`, with this system as the estimator.
    gamma: float
    #: The system from the known inputs to `ẑ − z`. If it is sampled, this is its bilinear transform to continuous time.
    leaks: System


class Realiser:
    """A builder of finite realisations of one estimator, at any order and any time step."""

    def __init__(self, plant: GalerkinModel, L: Array) -> None:
        self.plant, self._split = plant, Spectrum(plant.A).split(0.0)
        self._B, self._Bu, self._L = (self._split.left @ each for each in (plant.B, plant.Bu, L))
        self._C, self._Cq = plant.C @ self._split.right, plant.Cq @ self._split.right
        self._ranked = cache(self._ranking)

    @property
    def held(self) -> int:
        """The number of the plant's modes that do not decay. Every realisation keeps them."""
        return self._split.held

    @property
    def useful(self) -> int:
        """The order beyond which a reduced model gains nothing."""
        return self.held + self._ranked(*self._ways[-1])[0].shape[1]

    def realise(self, order: int | None = None, dt: float | None = None) -> Realisation:
        """The estimator reduced to `order` states and sampled with the step `dt`.

        With no `order` it keeps all its states, and with no `dt` it stays in continuous time. No way to reduce is the
        best at every order, so several are tried, and the one with the least γ is taken.
        """
        if order is None or order >= len(self.plant.A):
            found = [self._projected(np.eye(len(self.plant.A)), np.eye(len(self.plant.A)), dt)]
        elif order < self.held:
            cause = f"the plant has {self.held} modes that do not decay, so the order must be at least that"
            raise SpecError(cause, "--order")
        else:
            ranked, held = (self._ranked(*way) for way in self._ways), np.eye(self.held)
            kept = ([linalg.block_diag(held, each[:, : order - self.held]) for each in pair] for pair in ranked)
            found = [self._projected(into, out, dt) for into, out in kept]
        if not (stable := [system for system in found if system]):
            options = {"raise --order": order, "change --dt": dt}
            advice = ", or ".join(remedy for remedy, value in options.items() if value is not None)
            raise NoCertificate(
                f"the exported estimator would be unstable, so nothing was written; {advice}".rstrip("; ")
            )
        least = min(system.gamma for system in stable)
        return next(system for system in stable if system.gamma <= (1 + _TIE) * least)

    @property
    def _ways(self) -> list[tuple[bool, float]]:
        """The arguments of `_ranking` to try. The closed loop is tried only for a stable plant."""
        closed = [(True, weight) for weight in (_INPUT_WEIGHTS if self._Bu.any() else (1.0,))]
        return [(False, 1.0)] if self.held else [*closed, (False, 1.0)]

    def _ranking(self, is_closed: bool, weight: float) -> tuple[Array, Array]:
        """The left and right bases that balance the plant's stable part, with the most important states first.

        That part is driven by the sensors' noise through the gain, and by the known inputs times `weight`. If
        `is_closed`, the outputs observe it through the estimator's own dynamics. Otherwise the outputs and the sensors
        observe it through the plant's.
        """
        s, Dq = slice(self.held, None), self.plant.Dq  # s picks the stable modes.
        A, Bu = self._split.A[s, s], self._Bu[s]
        drive = (self._L @ compressed(Dq))[s]
        response, known = linalg.solve(A, drive), linalg.solve(A, Bu)
        # The inputs have no weights of their own, so they are measured against the noise.
        weights = weight * (linalg.norm(response) or 1) / np.maximum(linalg.norm(known, axis=0), 1e-300)
        drive = np.hstack([drive, Bu * weights])
        response = np.hstack([response, known * weights])
        readings = [self._C[:, s]] if is_closed else [self._C[:, s], (whitening(Dq) @ self._Cq)[:, s]]
        observed = np.vstack([rows / (linalg.norm(rows @ response) or 1) for rows in readings])
        F = A + self._L @ self._Cq if is_closed else None
        return balancing(A, drive, observed, float(-linalg.eigvals(A).real.max()), seen_through=F)[:2]

    def _projected(self, into: Array, out: Array, dt: float | None) -> Realisation | None:
        """The estimator projected by the left basis `into` and the right basis `out`; None if it is unstable."""
        plant, right = self.plant, self._split.right
        A, B = self._split.A, np.hstack([self._B, self._Bu])
        L, C, Cq = self._L, self._C, self._Cq
        u, s = slice(self.held), slice(self.held, None)  # These pick the unstable modes, and the stable ones.
        # The estimator is `ẋ = F x + G (q, inputs)`.
        F = into.T @ (A + L @ Cq) @ out
        G = into.T @ np.hstack([-L, self._Bu + L @ plant.Dqu])
        if dt is not None:
            F, (G,) = power_responses(F, G, dt, 1)
            A, (B,) = power_responses(A, B, dt, 1)
            # A reading q that is held over a step lags behind a growing mode. These columns make up for that.
            F[:, u] = into.T @ A[:, u] - G[:, : len(Cq)] @ Cq[:, u]

        # The joint system's states are the plant's stable part, and then the estimator's state less the plant's
        # unstable part.
        G_q, G_inputs = np.split(G, [len(Cq)], axis=1)
        joint = np.block([[A[s, s], np.zeros((len(A) - self.held, len(F)))], [G_q @ Cq[:, s], F]])
        drives = np.vstack([B[s], np.hstack([G_q @ plant.Dq, G_q @ plant.Dqu + G_inputs]) - into.T[:, u] @ B[u]])
        of_w, of_inputs = np.split(drives, [plant.B.shape[1]], axis=1)
        seen = np.hstack([-C[:, s], C @ out])
        as_continuous = System if dt is None else _bilinear
        is_usable = len(F) > 0 and np.isfinite(joint).all() and np.isfinite(drives).all()
        gamma = frequency_response(as_continuous(joint, of_w, seen, -plant.D)).norm if is_usable else np.inf
        if gamma == np.inf:
            return None
        # Known inputs cancel only in the whole model. What they would leave in a steady state is taken off directly.
        change = joint if dt is None else joint - np.eye(len(joint))
        steady = linalg.solve(change, of_inputs) if of_inputs.size else of_inputs
        direct = np.hstack([-right[:, s], right @ out]) @ steady
        return Realisation(F, G, right @ out, direct, gamma, as_continuous(joint, of_inputs, seen, plant.C @ direct))


def gains_of(system: System) -> list[float]:
    """The H∞ norm from each input alone."""
    return [
        frequency_response(replace(system, B=system.B[:, [k]], D=system.D[:, [k]])).norm
        for k in range(system.B.shape[1])
    ]


def _bilinear(A: Array, B: Array, C: Array, D: Array) -> System:
    """The continuous system with the same stability and H∞ norm as a discrete one."""
    inverse = linalg.inv(A + np.eye(len(A)))
    return System(np.eye(len(A)) - 2 * inverse, np.sqrt(2) * inverse @ B, np.sqrt(2) * C @ inverse, D - C @ inverse @ B)
