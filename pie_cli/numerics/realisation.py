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
from pie_cli.numerics.reduction import balancing
from pie_cli.numerics.spectrum import spectrum_of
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
    right, left, held = _split(plant.A)
    A, B, C, Cq, L = left @ plant.A @ right, left @ plant.B, plant.C @ right, plant.Cq @ right, left @ L
    A[:held, held:] = A[held:, :held] = 0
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
    return Realisation(F, G, right @ out, gamma)


def _split(A: Array) -> tuple[Array, Array, int]:
    """A change of state and its inverse that put the modes which do not decay in a block of their own; their count."""
    spectrum = spectrum_of(A)
    held, basis = len(spectrum.block), linalg.qr(spectrum.basis)[0] if len(spectrum.block) else np.eye(len(A))
    T, mixing = basis.T @ A @ basis, np.zeros_like(A)
    if 0 < held < len(A):
        mixing[:held, held:] = linalg.solve_sylvester(T[:held, :held], -T[held:, held:], -T[:held, held:])
    return basis @ (np.eye(len(A)) + mixing), (np.eye(len(A)) - mixing) @ basis.T, held


def _ranked(A: Array, L: Array, C: Array, Cq: Array, Dq: Array, held: int) -> tuple[Array, Array]:
    """Balance the stable part between the sensors' noise and what it feeds: the outputs, and the gain's input."""
    noise = linalg.cholesky(Dq @ Dq.T + 1e-12 * np.diag((Dq**2).sum(1)), lower=True)
    drive, stable = (L @ noise)[held:], A[held:, held:]
    slowest = float(-linalg.eigvals(stable).real.max())
    readings = [C[:, held:], linalg.solve_triangular(noise, Cq[:, held:], lower=True)]
    response = linalg.solve(stable, drive)
    sight = np.vstack([rows / (linalg.norm(rows @ response) or 1) for rows in readings])
    left, _, right = balancing(stable, drive, sight, 0.0, slowest)
    return left, right


def _bilinear(system: System) -> System:
    """The continuous system with the same stability and H∞ norm as a discrete one."""
    inverse = linalg.inv(system.A + np.eye(len(system.A)))
    A, B = np.eye(len(inverse)) - 2 * inverse, inverse @ system.B
    return System(A, np.sqrt(2) * B, np.sqrt(2) * system.C @ inverse, system.D - system.C @ B)
