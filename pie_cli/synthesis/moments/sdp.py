"""The LMI as a semidefinite program in P and α, at a fixed γ."""

import logging

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.proof.inequality import Inequality
from pie_cli.synthesis import solver as adapter
from pie_cli.synthesis.moments.lmi import Point
from pie_cli.synthesis.solver import LMI, Program

log = logging.getLogger(__name__)

#: α may move this far from its start. Without a bound the solve drifts.
_ALPHA_RANGE = 8


def largest_storage(inequality: Inequality, start: Point, solver: str) -> Point | None:
    """Maximise t subject to `P ⪰ t I`: the larger P, the smaller the gain.

    By the projection lemma, a W exists if the form is negative where the sensors read zero, and where c is zero.
    """
    k, alpha, gamma = len(start.Y), start.alpha, start.gamma
    # In these coordinates P_start is the identity, and so is about the form on the rest of v.
    values, vectors = linalg.eigh(start.Y)
    if values[0] <= 0 or (inequality.truncation and inequality.truncation.for_outputs):  # That holds for one α alone.
        return None
    S = vectors * np.sqrt(values)
    rest = linalg.inv(linalg.cholesky(-inequality.constant(alpha, gamma)[k:, k:]))
    change = linalg.block_diag(S, rest)
    F = (vectors / np.sqrt(values)).T @ inequality.dynamics @ change
    speeds = np.append((np.abs(np.diag(F)) + linalg.norm(F[:, k:], axis=1) ** 2) ** -0.5, np.ones(len(rest)))
    change, F = change * speeds, F * speeds
    G = inequality.sensors @ change
    unseen = linalg.qr((G / np.maximum(linalg.norm(G, axis=1), 1e-300)[:, None]).T)[0][:, len(G) :]
    of_alpha, fixed = (
        change.T @ each @ change
        for each in (alpha * inequality.Q_with_truncation(alpha, gamma), inequality.constant(0, gamma))
    )

    i, j = np.triu_indices(k)
    units = np.zeros((len(i), k, k))
    units[np.arange(len(i)), i, j] = units[np.arange(len(i)), j, i] = 1
    flows = (unseen[:k] * speeds[:k, None]).T @ units @ (F @ unseen)

    def lmi(constant: Array, of_P: Array | float, of_alpha: Array | float, of_t: Array | float) -> LMI:
        slopes = np.zeros((len(i) + 2, *constant.shape))
        slopes[:-2], slopes[-2], slopes[-1] = of_P, of_alpha, of_t
        return LMI((constant + constant.T) / 2, (slopes + slopes.transpose(0, 2, 1)).reshape(len(slopes), -1) / 2)

    # Where c is zero, the form is `−I + (α/α_start − 1) of_alpha`, which only bounds α.
    slopes = linalg.eigvalsh(of_alpha[k:, k:])
    lowest = max(1 / _ALPHA_RANGE, 1 + 0.99 / min(slopes[0], -1e-9))
    # A bound on sources that are functions holds for every α up to its own.
    is_capped = inequality.truncation or inequality.largest_ratio < np.inf
    highest = min(1 if is_capped else _ALPHA_RANGE, 1 + 0.99 / max(slopes[-1], 1e-9))
    constraints = [
        lmi(-unseen.T @ fixed @ unseen, -2 * flows, -unseen.T @ of_alpha @ unseen, 0),
        lmi(np.zeros((k, k)), units, 0, -np.diag(values / values[-1])),
        lmi(np.diag([-lowest, highest]), 0, np.diag([1, -1]), 0),
    ]
    # A little weight on the rest of P keeps it from sinking where t does not hold it up.
    cost = -np.append(0.1 * (i == j) * np.sqrt(values / values[-1])[i], (0, 1))
    solution = adapter.minimise(Program(cost, constraints), solver, iterations=25, gap=1e-3, residual=1e-5)
    log.debug("The SDP in %d variables ended %s", len(i) + 2, solution.status)
    if solution.x is None or solution.x[-2] <= 0:
        return None
    P = np.tensordot(solution.x[:-2], units, 1)
    if linalg.eigvalsh(P)[0] <= 0 or solution.x[-1] < 0.9:  # The start is feasible, so this is no optimum.
        return None
    return Point(alpha * float(solution.x[-2]), gamma, S @ linalg.inv(P) @ S.T)
