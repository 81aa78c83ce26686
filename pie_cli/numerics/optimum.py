"""The least γ of any estimator on a finite plant."""

import numpy as np
from scipy import linalg

from pie_cli.numerics.galerkin import Plant
from pie_cli.numerics.reduction import balancing
from pie_cli.numerics.riccati import bisect, standard_form
from pie_cli.numerics.spectrum import Spectrum


def best_gamma(plant: Plant, spectrum: Spectrum, decay_rate: float = 0.0) -> float:
    """By bisection on the filter's Riccati equation. Infinite if no gain makes the error decay at the given rate."""
    left, noise, _ = linalg.svd(plant.Dq / _nonzero(linalg.norm(plant.Dq, axis=1))[:, None], full_matrices=False)
    whiten = (left / np.maximum(noise, 1e-8)).T / _nonzero(linalg.norm(plant.Dq, axis=1))
    Cq, Dq = whiten @ plant.Cq, whiten @ plant.Dq
    shift = max(spectrum.growth, -decay_rate) + spectrum.rate / 2
    resolvent = linalg.lu_factor(shift * np.eye(len(plant.A)) - plant.A)
    of_z, of_q = (linalg.lu_solve(resolvent, rows.T, trans=1).T for rows in (plant.C, Cq))

    # A mode that must be moved needs a gain even if no disturbance reaches it, so a faint one is added.
    source = linalg.norm(plant.B) or 1 / (linalg.norm(of_q) or 1)
    B = np.hstack([plant.B, 1e-5 * source * spectrum.basis])
    guess = float(linalg.norm(of_z @ B) + linalg.norm(plant.D)) or float(linalg.norm(of_z) * source) or 1.0
    readings = np.vstack([plant.C / guess, Cq / (min(linalg.norm(of_q @ B), 1e3) or 1)])
    left, hankel, right = balancing(
        plant.A, np.hstack([plant.B, 1e-2 * source * spectrum.basis]), readings, shift, shift - spectrum.growth
    )
    kept = hankel > 1e-8 * hankel.max(initial=0)
    left, right, k, wider = left[:, kept], right[:, kept], int(kept.sum()), ((0, 0), (0, spectrum.basis.shape[1]))
    if k == 0:
        return max(float(linalg.norm(plant.D, 2)), 1e-6 * guess)

    w = np.vstack([left.T @ B, np.pad(Dq, wider), np.pad(plant.D, wider) / guess])
    w = linalg.qr(w.T, mode="r")[0][: len(w)].T
    A = left.T @ plant.A @ right + decay_rate * np.eye(k)
    F, G, Z = np.split(np.hstack([np.vstack([A, Cq @ right, plant.C @ right / guess]), w]), [k, k + len(Cq)])
    cost = np.diag(np.arange(F.shape[1]) >= k)

    def holds(gamma: float) -> bool:
        problem = standard_form(F, G, Z.T @ Z / gamma**2 - cost)
        return problem is not None and problem.least_covariance() is not None

    high = next((gamma for gamma in (2, 50, 1e4, 1e7, 1e10) if holds(gamma)), None)
    return np.inf if high is None else guess * bisect(holds, 1e-6, high, 2e-6)


def _nonzero(norms: np.ndarray) -> np.ndarray:
    return np.where(norms > 0, norms, 1)
