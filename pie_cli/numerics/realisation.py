"""The estimator as a finite state-space system, reduced and sampled.

The error stays bounded beside a growing plant only if the estimator holds the plant's unstable modes exactly. So those
are split off first, and neither the reduction nor the sampling touches them.
"""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Realisation:
    """`ẋ = A x + B (q, inputs)`, or `x⁺` so. The estimate of the plant's is `states @ x + direct @ inputs`."""

    A: Array
    B: Array
    states: Array
    direct: Array
    #: The H∞ norm from w to `ẑ − z`, with this system as the estimator.
    gamma: float


def realise(plant: GalerkinModel, L: Array, order: int | None = None, dt: float | None = None) -> Realisation:
    split = Spectrum(plant.A).split(0.0)
    A, held = split.A, split.held
    B, L, C, Cq = split.left @ plant.B, split.left @ L, plant.C @ split.right, plant.Cq @ split.right
    Bu, u, s = split.left @ plant.Bu, slice(held), slice(held, None)

    into = out = np.eye(len(A))
    if order is not None and order < len(A):
        if order < max(held, 1):
            raise SpecError(
                f"the plant has {held} modes that do not decay, so the order must be at least that", "--order"
            )
        into, out = (
            linalg.block_diag(np.eye(held), each[:, : order - held])
            for each in _ranked(A, Bu, L, C, Cq, plant.Dq, held)
        )
    F, G = into.T @ (A + L @ Cq) @ out, into.T @ np.hstack([-L, Bu + L @ plant.Dqu])
    B = np.hstack([B, Bu])
    if dt is not None:
        (F, (G,)), (A, (B,)) = power_responses(F, G, dt, 1), power_responses(A, B, dt, 1)
        # A held q lags behind a growing mode. These columns make up for it.
        F[:, u] = into.T @ A[:, u] - G[:, : len(Cq)] @ Cq[:, u]

    # The states are the plant's stable part, and the estimator's less the plant's unstable part.
    G_q, G_inputs = np.split(G, [len(Cq)], axis=1)
    joint = np.block([[A[s, s], np.zeros((len(A) - held, len(F)))], [G_q @ Cq[:, s], F]])
    drives = np.vstack([B[s], np.hstack([G_q @ plant.Dq, G_q @ plant.Dqu + G_inputs]) - into.T[:, u] @ B[u]])
    of_w, of_inputs = np.split(drives, [plant.B.shape[1]], axis=1)
    error = System(joint, of_w, np.hstack([-C[:, s], C @ out]), -plant.D)
    gamma = frequency_response(error if dt is None else _bilinear(error)).norm
    if gamma == np.inf:
        advice = ", or ".join(["raise --order"] * (order is not None) + ["shorten --dt"] * (dt is not None))
        raise NoCertificate(f"the exported estimator would be unstable, so nothing was written; {advice}".rstrip("; "))
    # Known inputs cancel only in the whole model. What they would leave in a steady state is taken off directly.
    steady = linalg.solve(joint - np.eye(len(joint)) * (dt is not None), of_inputs) if of_inputs.size else of_inputs
    return Realisation(F, G, split.right @ out, np.hstack([-split.right[:, s], split.right @ out]) @ steady, gamma)


def _ranked(A: Array, Bu: Array, L: Array, C: Array, Cq: Array, Dq: Array, held: int) -> tuple[Array, Array]:
    """Balance the stable part between noise and known inputs on one side, and outputs and sensors on the other."""
    whiten = whitening(Dq)
    drive, stable = (L @ compressed(Dq))[held:], A[held:, held:]
    slowest = float(-linalg.eigvals(stable).real.max())
    readings = [C[:, held:], whiten @ Cq[:, held:]]
    response, known = linalg.solve(stable, drive), linalg.solve(stable, Bu[held:])
    # The inputs have no weights, so each counts as much as the noise.
    weights = (linalg.norm(response) or 1) / np.maximum(linalg.norm(known, axis=0), 1e-300)
    drive, response = np.hstack([drive, Bu[held:] * weights]), np.hstack([response, known * weights])
    sight = np.vstack([rows / (linalg.norm(rows @ response) or 1) for rows in readings])
    return balancing(stable, drive, sight, slowest)[:2]


def _bilinear(system: System) -> System:
    """The continuous system with the same stability and H∞ norm as a discrete one."""
    inverse = linalg.inv(system.A + np.eye(len(system.A)))
    A, B = np.eye(len(inverse)) - 2 * inverse, inverse @ system.B
    return System(A, np.sqrt(2) * B, np.sqrt(2) * system.C @ inverse, system.D - system.C @ B)
