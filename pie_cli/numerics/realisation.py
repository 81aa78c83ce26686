"""The estimator as a finite state-space system, reduced and sampled.

The error stays bounded beside a growing plant only if the estimator holds the plant's unstable modes exactly. So those
are split off first, and neither the reduction nor the sampling touches them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.errors import NoCertificate, SpecError
from pie_cli.numerics.galerkin import Plant, System
from pie_cli.numerics.norms import frequency_response
from pie_cli.numerics.reduction import balancing, compressed
from pie_cli.numerics.riccati import whitening
from pie_cli.numerics.spectrum import Spectrum
from pie_cli.numerics.stepping import power_responses


@dataclass(frozen=True)
class Realisation:
    """`ẋ = A x + B q`, or `x⁺ = A x + B q`. The plant's state is estimated as `states @ x`."""

    A: Array
    B: Array
    states: Array
    #: The H∞ norm from w to `ẑ − z`, with this system as the estimator.
    gamma: float


def realise(plant: Plant, L: Array, order: int | None = None, dt: float | None = None) -> Realisation:
    split = Spectrum(plant.A).split(0.0)
    A, held = split.A, split.held
    B, L, C, Cq = split.left @ plant.B, split.left @ L, plant.C @ split.right, plant.Cq @ split.right
    u, s = slice(held), slice(held, None)

    into = out = np.eye(len(A))
    if order is not None and order < len(A):
        if order < max(held, 1):
            raise SpecError(
                f"the plant has {held} modes that do not decay, so the order must be at least that", "--order"
            )
        into, out = (
            linalg.block_diag(np.eye(held), each[:, : order - held]) for each in _ranked(A, L, C, Cq, plant.Dq, held)
        )
    F, G = into.T @ (A + L @ Cq) @ out, -into.T @ L
    if dt is not None:
        (F, (G,)), (A, (B,)) = power_responses(F, G, dt, 1), power_responses(A, B, dt, 1)
        # A held q lags behind a growing mode. These columns make up for it.
        F[:, u] = into.T @ A[:, u] - G @ Cq[:, u]

    # The states are the plant's stable part, and the estimator's less the plant's unstable part.
    error = System(
        np.block([[A[s, s], np.zeros((len(A) - held, len(F)))], [G @ Cq[:, s], F]]),
        np.vstack([B[s], G @ plant.Dq - into.T[:, u] @ B[u]]),
        np.hstack([-C[:, s], C @ out]),
        -plant.D,
    )
    gamma = frequency_response(error if dt is None else _bilinear(error)).norm
    if gamma == np.inf:
        advice = ", or ".join(["raise --order"] * (order is not None) + ["shorten --dt"] * (dt is not None))
        raise NoCertificate(f"the exported estimator would be unstable, so nothing was written; {advice}".rstrip("; "))
    return Realisation(F, G, split.right @ out, gamma)


def _ranked(A: Array, L: Array, C: Array, Cq: Array, Dq: Array, held: int) -> tuple[Array, Array]:
    """Balance the stable part between the sensors' noise and what it feeds: the outputs, and the gain's input."""
    whiten = whitening(Dq)
    drive, stable = (L @ compressed(Dq))[held:], A[held:, held:]
    slowest = float(-linalg.eigvals(stable).real.max())
    readings = [C[:, held:], whiten @ Cq[:, held:]]
    response = linalg.solve(stable, drive)
    sight = np.vstack([rows / (linalg.norm(rows @ response) or 1) for rows in readings])
    return balancing(stable, drive, sight, slowest)[:2]


def _bilinear(system: System) -> System:
    """The continuous system with the same stability and H∞ norm as a discrete one."""
    inverse = linalg.inv(system.A + np.eye(len(system.A)))
    A, B = np.eye(len(inverse)) - 2 * inverse, inverse @ system.B
    return System(A, np.sqrt(2) * B, np.sqrt(2) * system.C @ inverse, system.D - system.C @ B)
