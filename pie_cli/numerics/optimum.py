"""The least γ of any estimator on a finite plant."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.numerics.galerkin import GalerkinModel, Plant
from pie_cli.numerics.reduction import balancing, compressed
from pie_cli.numerics.riccati import bisect, standard_form, whitening
from pie_cli.numerics.spectrum import Spectrum

#: The slow modes end at a gap between decay rates, which is sought from this share of the typical rate up to that rate.
_LEAST_CUT = 0.2
#: Hankel singular values below this are truncated. With precise sensors the limit is lower, down to the second value.
_NEGLIGIBLE_HANKEL, _LEAST_HANKEL = 1e-6, 1e-9
#: Below this share of the responses' sizes, rounding would decide γ.
_RESOLVED = 1e-6
#: The disturbance that is added on each slow mode, as a share of the size of the true ones.
_FAINT = 1e-7
#: Each test costs the cube of the order, so above this order the bisection stops at a coarse tolerance.
_LARGE_ORDER, _COARSE_TOLERANCE = 60, 3e-4
#: A guess at γ is used only if it is above this share of the responses' sizes.
_LEAST_GUESS = 1e-5
#: The ratios between the ends of the brackets that are tried beside a guess, in turn.
_BRACKETS = (1.002, 1.02, 1.2)
#: A bracket is bisected until about this many times narrower, apart from the first, which gets the full tolerance.
_NARROWING = 60
#: With no bracket near a guess, these multiples of the responses' sizes are tried in turn as its upper end.
_UPPER_ENDS = (2, 50, 1e4, 1e7, 1e10)


def best_gamma(
    plant: Plant, spectrum: Spectrum, decay_rate: float = 0.0, near: float | None = None, tolerance: float = 1e-5
) -> float:
    """The least γ of any estimator on this finite plant, by bisection on the filter's Riccati equation.

    It is infinite if no gain makes the error decay at the given rate. `near` is a guess at the result, which shortens
    the bisection, and `tolerance` is relative.
    """
    # The slow modes stay as they are, and the rest are balanced and truncated.
    cut = _gap_above(decay_rate, spectrum)
    split, whiten = spectrum.split(cut), whitening(plant.Dq)
    held, A = split.held, split.A + decay_rate * np.eye(len(split.A))
    B = split.left @ plant.B
    C, Cq = plant.C @ split.right, whiten @ plant.Cq @ split.right

    # Estimate the sizes of the responses, so that γ is sought as a multiple of `unit`, whatever the units.
    shift = max(spectrum.growth + decay_rate, 0) + spectrum.rate / 2
    resolvent = linalg.lu_factor(shift * np.eye(len(A)) - A)
    of_z, of_q = (linalg.lu_solve(resolvent, rows.T, trans=1).T for rows in (C, Cq))
    source = float(linalg.norm(B) or 1 / (linalg.norm(of_q) or 1))
    unit = float(linalg.norm(of_z @ B) + linalg.norm(plant.D) or linalg.norm(of_z) * source or 1)
    if spectrum.growth + decay_rate >= 0 and of_q.any():  # To move a mode at all lets the sensors' noise in.
        unit += float(linalg.norm(of_z) / linalg.norm(of_q))
    precision = float(linalg.norm(of_q @ B))
    left = right = np.eye(len(A), held)
    if held < len(A):
        readings = np.vstack([C / unit, Cq / (precision or 1)])[:, held:]
        *bases, hankel = balancing(A[held:, held:], B[held:], readings, cut - decay_rate)
        kept = hankel > np.clip(_NEGLIGIBLE_HANKEL / (precision or 1), _LEAST_HANKEL, _NEGLIGIBLE_HANKEL)
        left, right = (linalg.block_diag(np.eye(held), basis[:, kept]) for basis in bases)
    if (k := right.shape[1]) == 0:
        return max(float(linalg.norm(plant.D, 2)), _RESOLVED * unit)

    # A mode that must be moved needs a gain even if no disturbance reaches it, so a faint one is added.
    w = np.vstack([left.T @ B, whiten @ plant.Dq, plant.D / unit])
    w = compressed(np.hstack([w, _FAINT * source * np.eye(len(w), held)]))
    # These rows give ẋ, the sensors and the outputs from the k states and the disturbances.
    F, G, Z = np.split(np.hstack([np.vstack([left.T @ A, Cq, C / unit]) @ right, w]), [k, k + len(Cq)])
    of_outputs, cost = Z.T @ Z, np.diag(np.arange(F.shape[1]) >= k)

    def holds(gamma: float) -> bool:
        problem = standard_form(F, G, of_outputs / gamma**2 - cost)
        return problem is not None and problem.least_covariance() is not None

    tolerance = tolerance if k <= _LARGE_ORDER else _COARSE_TOLERANCE
    return unit * _least_that(holds, None if near is None else near / unit, tolerance)


def _gap_above(decay_rate: float, spectrum: Spectrum) -> float:
    """A rate a little above `decay_rate`, in the middle of the widest gap between the modes' own rates there."""
    lowest = decay_rate + _LEAST_CUT * spectrum.rate
    highest = decay_rate + spectrum.rate
    rates = np.sort(np.append(-spectrum.poles.real, [lowest, highest]))
    rates = rates[(lowest <= rates) & (rates <= highest)]
    return float(rates[np.diff(rates).argmax()] + np.diff(rates).max() / 2)


def _least_that(holds: Callable[[float], bool], guess: float | None, tolerance: float) -> float:
    """The least γ that `holds`, or infinity. Narrow brackets beside the `guess` are tried before a wide one."""
    if guess is not None and guess > _LEAST_GUESS:
        is_above = not holds(guess)
        for ratio in _BRACKETS:
            low, high = (guess, guess * ratio) if is_above else (guess / ratio, guess)
            if holds(high) if is_above else not holds(low):
                # A γ that is far from the guess has not converged with the degree yet, so fewer digits are enough.
                return bisect(holds, low, high, max(tolerance, (ratio - _BRACKETS[0]) / _NARROWING))
    top = next((gamma for gamma in _UPPER_ENDS if holds(gamma)), None)
    return np.inf if top is None else bisect(holds, _RESOLVED, top, tolerance)


def least_resolved(plant: GalerkinModel, spectrum: Spectrum, states: int) -> float:
    """The γ below which rounding error would decide the result. `states` is the number of fields.

    The best γ is lower than this where a symmetry keeps w from reaching z.
    """
    adjoint = linalg.solve((max(spectrum.growth, 0) + spectrum.rate) * np.eye(len(plant.A)) - plant.A.T, plant.C.T)
    count = len(plant.A) - plant.lumped
    fields = plant.basis[: len(plant.basis) - plant.lumped, :count]

    def by_state(columns: Array) -> list[Array]:
        return [*np.split(fields @ columns[:count], states), *columns[count:]]

    # The products are taken state by state, so that the states' units cancel.
    pairs = zip(by_state(adjoint), by_state(plant.B), strict=True)
    return _RESOLVED * float(sum(linalg.norm(seen) * linalg.norm(driven) for seen, driven in pairs) or _RESOLVED)
