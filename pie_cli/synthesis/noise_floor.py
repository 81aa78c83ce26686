"""Noise of any shape, added to sensors that have a noise-free part.

Without it the best γ is approached only as the gain grows without bound. A bound with it also holds without it.
"""

from collections.abc import Mapping

import numpy as np
from scipy import linalg

from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal, Term
from pie_cli.model.weights import sample_weight
from pie_cli.numerics.galerkin import GalerkinModel
from pie_cli.numerics.spectrum import Spectrum
from pie_cli.proof.readings import signals_matrix

_SHARE = 0.01
#: In place of a floor of 0 on a noise-free sensor, which no finite gain could make the best use of.
_LEAST_SHARE = 0.001
#: How the warning starts.
FLOOR_ADDED = "A noise floor was added to"


def choose_floors(
    pde: PDE, model: GalerkinModel, spectrum: Spectrum, given: Mapping[str, float]
) -> tuple[dict[str, float], list[str]]:
    """The floor of each sensor, and what to tell the user."""
    noisy = [sensor for sensor in pde.sensors if given.get(sensor.name)]
    free = _noise_free(pde, model, [sensor not in noisy for sensor in pde.sensors])
    floors, raised = {sensor.name: given.get(sensor.name, 0.0) for sensor in pde.sensors}, []
    for k in free:
        name = pde.sensors[k].name
        share = _LEAST_SHARE if name in given else _SHARE
        floors[name] = float(f"{share * _scale(pde, model, spectrum, k):.6g}")
        raised += [name] * (name in given)
    if not free:
        return floors, []
    listed = ", ".join(f"{pde.sensors[k].name} ({floors[pde.sensors[k].name]:.3g})" for k in free)
    notes = [
        f"{FLOOR_ADDED} {listed}. As written, part of {'these readings' if free[1:] else 'this reading'} "
        "is free of noise, so γ could keep falling while the gain grows without bound. The floor is noise of any "
        "shape with that weight. Every γ includes it, and the bound also holds without it. "
        "Set synthesis.noise_floor to change it."
    ]
    if raised:
        notes.append(
            f"A noise floor of 0 leaves {', '.join(raised)} with no best gain, so a small one is used instead."
        )
    return floors, notes


def _noise_free(pde: PDE, model: GalerkinModel, among: list[bool]) -> list[int]:
    """The sensors that take part in a combination of readings with no noise in it."""
    candidates = [k for k, included in enumerate(among) if included]
    blocks = [model.Dq[model.sensors[k]] for k in candidates]
    if not blocks:
        return []
    left, sizes, _ = linalg.svd(np.vstack([block / (linalg.norm(block, 2) or 1) for block in blocks]))
    silent = left[:, int((sizes > 1e-7).sum()) :]
    parts = np.split(silent, np.cumsum([len(block) for block in blocks]))
    return [
        k for k, part in zip(candidates, parts, strict=False) if linalg.norm(part) > 1e-4 or _fades(pde, pde.sensors[k])
    ]


def _fades(pde: PDE, sensor: Signal) -> bool:
    """Whether the noise on a line or a field vanishes at some point of it."""
    terms = [t for t in sensor.disturbances if _is_along(pde, sensor, t)]
    if not terms:
        return False
    count = 2401 if sum(sensor.space) == 1 else 241
    grid = [
        np.linspace(axis.lo, axis.hi, count if has else 1) for axis, has in zip(pde.axes, sensor.space, strict=True)
    ]
    weights = linalg.norm([sample_weight(term.weight, pde.axes, grid) for term in terms], axis=0)
    return bool(weights.min() < 1e-3 * weights.max())


def _is_along(pde: PDE, sensor: Signal, term: Term) -> bool:
    each = zip(pde.disturbances[term.operand].space, sensor.space, term.places, strict=True)
    return any(varies and along and place is None for varies, along, place in each)


def _scale(pde: PDE, model: GalerkinModel, spectrum: Spectrum, k: int) -> float:
    """The norm of the sensor's noise or, if it has none, of its response to the disturbances.

    The floor is a weight on noise whose own norm is taken along the sensor. So it must be a norm too, not a mean, for
    γ not to depend on the unit of length.
    """
    rows = model.sensors[k]
    squares = [
        linalg.norm(model.Dq[rows, columns]) ** 2 / (len(model.Dq[rows]) if w.space == pde.sensors[k].space else 1)
        for w, columns in zip(pde.disturbances, model.disturbances, strict=True)
    ]
    if sum(squares):
        return float(np.sqrt(sum(squares)))
    shift = max(0.0, spectrum.growth + spectrum.rate / 2, 2 * spectrum.growth)
    sight = linalg.solve((shift * np.eye(len(model.A)) - model.A).T, model.Cq[rows].T).T
    response, possible = linalg.norm(sight @ model.B, 2), linalg.norm(sight, 2) * linalg.norm(model.B, 2)
    # By a symmetry the disturbances may not reach it at all, and a sensor may read nothing whatever the state.
    is_blind = linalg.norm(model.Cq[rows]) < 1e-9 * linalg.norm(_unconstrained(pde, model, k))
    return 1.0 if is_blind else float(response if response > 1e-6 * possible else possible) or 1.0


def _unconstrained(pde: PDE, model: GalerkinModel, k: int) -> np.ndarray:
    return signals_matrix(pde, pde.sensors[k : k + 1], "states", model.degrees)
