"""Chooses the noise floor: noise of any shape that is added to sensors which have a noise-free part.

Without it, the best γ is approached only as the gain grows without bound. A bound that is proved with the floor also
holds without it (method.md, "The noise floor" and Lemma 1).
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import linalg

from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal, Term
from pie_cli.model.weights import sample_weight
from pie_cli.numerics.galerkin import GalerkinModel
from pie_cli.numerics.spectrum import Spectrum
from pie_cli.proof.readings import signals_matrix

#: The words with which the warning starts.
FLOOR_ADDED = "A noise floor was added to"

#: The floor, as a share of the sensor's own scale. A lower floor gives a lower γ, but a larger gain.
_DEFAULT_SHARE = 0.01
#: The share that replaces a floor of 0 on a noise-free sensor, for which no finite gain would be the best.
_LEAST_SHARE = 0.001
#: A floor is rounded to this many digits, so that it is a short decimal and does not change with rounding error.
_FLOOR_DIGITS = 6

#: A combination of readings counts as noise-free if its noise is at most this, with each sensor's noise scaled to 1.
_NEGLIGIBLE_NOISE = 1e-7
#: A sensor takes part in those combinations if its weight in them is above this. Less is put down to rounding.
_LEAST_PART = 1e-4
#: Noise counts as vanishing at a point where its weight is below this share of its peak.
_VANISHING_WEIGHT = 1e-3
#: The samples along each axis in the search for such a point. More would find narrower dips, at the cost of time.
_SAMPLES_ON_LINE = 2401
_SAMPLES_ON_FIELD = 241

#: A sensor reads nothing if the boundary conditions leave it less than this share of its weights, which is rounding.
_BLIND_SHARE = 1e-9
#: The disturbances miss a sensor if its response is at most this share of the largest that their size allows.
_MISSED_SHARE = 1e-6


def choose_floors(
    pde: PDE, model: GalerkinModel, spectrum: Spectrum, given: Mapping[str, float]
) -> tuple[dict[str, float], list[str]]:
    """The noise floor of every sensor by name, and the warnings that tell the user of those that were added.

    `given` holds the floors that the spec sets. A positive one is kept. Any other sensor gets a floor if part of its
    reading is free of noise on the Galerkin `model`, and 0 otherwise. `spectrum` holds that model's poles.
    """
    floors = {sensor.name: given.get(sensor.name, 0.0) for sensor in pde.sensors}
    without_floor = [index for index, sensor in enumerate(pde.sensors) if not floors[sensor.name]]
    added = {}
    for index in _noise_free_sensors(pde, model, without_floor):
        name = pde.sensors[index].name
        share = _LEAST_SHARE if name in given else _DEFAULT_SHARE
        floor = share * _sensor_scale(pde, model, spectrum, index)
        added[name] = float(f"{floor:.{_FLOOR_DIGITS}g}")
    return floors | added, _warnings(added, given)


def _warnings(added: Mapping[str, float], given: Mapping[str, float]) -> list[str]:
    """A warning that lists the floors that were added, and another if any of them replaces a given floor of 0."""
    if not added:
        return []
    listed = ", ".join(f"{name} ({floor:.3g})" for name, floor in added.items())
    readings = "these readings" if len(added) > 1 else "this reading"
    warnings = [
        f"{FLOOR_ADDED} {listed}. As written, part of {readings} "
        "is free of noise, so γ could keep falling while the gain grows without bound. The floor is noise of any "
        "shape with that weight. Every γ includes it, and the bound also holds without it. "
        "Set synthesis.noise_floor to change it."
    ]
    if overruled := [name for name in added if name in given]:
        warnings.append(
            f"A noise floor of 0 leaves {', '.join(overruled)} with no best gain, so a small one is used instead."
        )
    return warnings


def _noise_free_sensors(pde: PDE, model: GalerkinModel, candidates: Sequence[int]) -> list[int]:
    """The indices of those candidates that take part in a noise-free combination of readings, or whose noise vanishes.

    Such combinations make up the left null space of the candidates' rows of D_q.
    """
    if not candidates:
        return []
    noises = [model.Dq[model.sensors[index]] for index in candidates]
    left, singular_values, _ = linalg.svd(np.vstack([noise / (linalg.norm(noise, 2) or 1) for noise in noises]))
    rank = np.count_nonzero(singular_values > _NEGLIGIBLE_NOISE)
    parts = np.split(left[:, rank:], np.cumsum([len(noise) for noise in noises[:-1]], dtype=int))
    return [
        index
        for index, part in zip(candidates, parts, strict=True)
        if linalg.norm(part) > _LEAST_PART or _noise_vanishes_somewhere(pde, pde.sensors[index])
    ]


def _noise_vanishes_somewhere(pde: PDE, sensor: Signal) -> bool:
    """Whether the sensor has noise of any shape, whose weight vanishes at some point of its line or its field.

    D_q does not show this, since no polynomial of the model is confined to such a point.
    """
    terms = [term for term in sensor.disturbances if _varies_along(pde, sensor, term)]
    if not terms:
        return False
    samples = _SAMPLES_ON_LINE if sum(sensor.space) == 1 else _SAMPLES_ON_FIELD
    grid = [
        np.linspace(axis.lo, axis.hi, samples if runs_along else 1)
        for axis, runs_along in zip(pde.axes, sensor.space, strict=True)
    ]
    weights = linalg.norm([sample_weight(term.weight, pde.axes, grid) for term in terms], axis=0)
    return bool(weights.min() < _VANISHING_WEIGHT * weights.max())


def _varies_along(pde: PDE, sensor: Signal, term: Term) -> bool:
    """Whether this term passes its disturbance on point by point, along an axis that both it and the sensor have."""
    by_axis = zip(pde.disturbances[term.operand].space, sensor.space, term.places, strict=True)
    return any(
        noise_has_axis and sensor_has_axis and place is None for noise_has_axis, sensor_has_axis, place in by_axis
    )


def _sensor_scale(pde: PDE, model: GalerkinModel, spectrum: Spectrum, index: int) -> float:
    """The size of which a sensor's floor is a share: the norm of its noise or, if it has none, of its response.

    The floor is a weight on noise whose own norm is taken along the sensor. So it must be a norm too, not a mean, for
    γ not to depend on the unit of length. The scale is 1 if the sensor has neither noise nor a response.
    """
    if noise := _noise_norm(pde, model, index):
        return noise
    if _reads_nothing(pde, model, index):
        return 1.0
    return _response_norm(model, spectrum, index) or 1.0


def _noise_norm(pde: PDE, model: GalerkinModel, index: int) -> float:
    """The root of the sum of the squared norms with which the disturbances enter a sensor directly."""
    rows = model.Dq[model.sensors[index]]
    squares = []
    for disturbance, columns in zip(pde.disturbances, model.disturbances, strict=True):
        square = linalg.norm(rows[:, columns]) ** 2
        if disturbance.space == pde.sensors[index].space:
            square /= len(rows)  # Such noise enters each of the sensor's moments, and counts only once.
        squares.append(square)
    return float(np.sqrt(sum(squares)))


def _reads_nothing(pde: PDE, model: GalerkinModel, index: int) -> bool:
    """Whether a sensor reads zero on each state that meets the boundary conditions, as on a Dirichlet edge."""
    on_all_polynomials = signals_matrix(pde, pde.sensors[index : index + 1], "states", model.degrees)
    return bool(linalg.norm(model.Cq[model.sensors[index]]) < _BLIND_SHARE * linalg.norm(on_all_polynomials))


def _response_norm(model: GalerkinModel, spectrum: Spectrum, index: int) -> float:
    """The norm of a sensor's response `C_q (sI − A)⁻¹B` to the disturbances.

    s is 0 for a plant that is well damped, and lies to the right of the poles otherwise. Where a symmetry keeps the
    disturbances from reaching the sensor, the result is the largest response that sources of their size could cause.
    """
    s = max(0.0, spectrum.growth + spectrum.rate / 2, 2 * spectrum.growth)
    from_sources = linalg.solve((s * np.eye(len(model.A)) - model.A).T, model.Cq[model.sensors[index]].T).T
    response = linalg.norm(from_sources @ model.B, 2)
    largest = linalg.norm(from_sources, 2) * linalg.norm(model.B, 2)
    return float(response if response > _MISSED_SHARE * largest else largest)
