"""The search's choices for the errors of shapes, which are the weights that are no polynomials.

The proof replaces each shape by polynomials, and pays for the difference. This module chooses the degree of the fits
(method.md, Lemma 7), the reserve (Lemma 6) and the weights in Young's inequality (Lemma 25). Any choice is sound, since
the recheck tests it. A poor one costs a higher γ, or the certificate.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.errors import NoCertificate, quoted
from pie_cli.model.lumped import opened
from pie_cli.model.pde import PDE
from pie_cli.model.weights import Weight, shapes_in
from pie_cli.proof.charges import Charge
from pie_cli.proof.coordinates import components
from pie_cli.proof.inequality import Inequality
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.shapes import FIT_DEGREE, error_bound, fit, weight_bound
from pie_cli.proof.storage import Storage

#: The degrees that are tried for a fit. A higher one misses less, but needs a higher K and fills in the matrix J.
_FIT_DEGREES = (2, 4, 6, 8, 12, 16, FIT_DEGREE)
#: A fit that misses no more than this share of its coefficient is not worth a higher degree.
_FIT_TOLERANCE = 1e-5
#: A smooth shape is fitted far better at the high degree than at the low one. If the miss has not even halved between
#: them, the shape is rough, and still higher degrees would cost time for nothing.
_LOW_FIT_DEGREE = 4
_HIGH_FIT_DEGREE = 12
#: A lower degree is preferred if it misses at most this many times as much as the best fit does.
_NEARLY_BEST_MISS = 1.5

#: The reserve's share of the energy. It must pay for the errors, but the energy beyond the modes loses as much. With
#: no shape it pays only for rounding, and a smooth shape's error is not much larger. A rim or a crease needs far more.
_RESERVE_WITHOUT_SHAPES = 1e-7
_RESERVE_FOR_SMOOTH_SHAPES = 1e-4
_RESERVE_FOR_ROUGH_SHAPES = 0.05
#: A shape counts as smooth if its panels miss it by at most this share of its size, which is near rounding.
_SMOOTH_SHAPE_ERROR = 1e-11

#: The responses are measured this share of a slow pole's size to the right of the poles. That is near enough to show
#: the slow modes, and far enough for an integrator's response to be finite.
_DISTANCE_FROM_POLES = 0.1
#: The sources count as large enough to move the outputs by this share of γ. Smaller ones would set no useful scale.
_LEAST_SOURCE_EFFECT = 1e-3
#: Every mode counts as driven by this share of the sources, so that a mode which they miss still has a size.
_BACKGROUND_SOURCE = 0.01
#: Limits on σ, as multiples of the value at which the charges together could take the whole cost of w. At the lower
#: limit they take a quarter of it at most. Above the upper one a source's charge saves next to nothing of that cost,
#: and caps α ever lower.
_LEAST_YOUNG_FACTOR = 2
_MOST_YOUNG_FACTOR = 1e3

#: A failed search is blamed on a shape whose polynomials miss it by more than this share of its size.
_BLAMED_ERROR = 0.01


def fit_degree_for(pde: PDE, storage: Storage, tolerance: float = _FIT_TOLERANCE) -> int:
    """The degree of the polynomials that stand for the plant's shaped coefficients in F (method.md, Lemma 7).

    It is the highest that any coefficient needs, or 0 if none is a shape. `tolerance` is the share of a coefficient's
    size that its fit may miss.
    """
    coefficients = {pairing.term.weight for pairing in storage.form(pde).states if shapes_in(pairing.term.weight)}
    return max((_degree_to_fit(shape, pde.axes, tolerance) for shape in coefficients), default=0)


def _degree_to_fit(shape: Weight, axes: Axes, tolerance: float) -> int:
    """The lowest degree that fits this shape about as well as the tolerance asks, or as its roughness allows."""
    size = weight_bound(shape, axes)
    misses = {}
    for degree in _FIT_DEGREES:
        _, remainder = fit(shape, axes, degree)
        misses[degree] = weight_bound(remainder, axes)
        is_accurate = misses[degree] <= tolerance * size
        has_stalled = degree >= _HIGH_FIT_DEGREE and misses[degree] > misses[_LOW_FIT_DEGREE] / 2
        if is_accurate or has_stalled:
            break
    least_miss = min(misses.values())
    return next(degree for degree, miss in misses.items() if miss <= _NEARLY_BEST_MISS * least_miss)


def reserve_share(pde: PDE, storage: Storage) -> float:
    """The share of the energy to set aside as the reserve (method.md, Lemma 6). It grows with the shapes' roughness."""
    form = storage.form(opened(pde).pde)
    terms = [pairing.term for pairing in (*form.states, *form.disturbances)]
    terms += [term for signal in pde.readings for term in signal.states]
    shapes = [term.weight for term in terms if shapes_in(term.weight)]
    if not shapes:
        return _RESERVE_WITHOUT_SHAPES
    if any(error_bound(shape, pde.axes) > _SMOOTH_SHAPE_ERROR * weight_bound(shape, pde.axes) for shape in shapes):
        return _RESERVE_FOR_ROUGH_SHAPES
    return _RESERVE_FOR_SMOOTH_SHAPES


def reserve_for(pde: PDE, order: int, highest: Array, share: float) -> Reserve:
    """A reserve whose weights d are a `share` of the energy's own (method.md, Lemma 6).

    `highest` holds the energy's weights on the derivatives of the storage's `order`, state by state. To compare
    derivatives of different orders, take a wave with half a period along each axis. On that wave, each term of the
    reserve is the `share` of the weakest of its state's highest terms. So the choice does not depend on units.
    """
    xi = components(len(pde.states), order, len(pde.axes))
    orders = np.array(xi)[:, 1:]
    squared_wavenumbers = [(np.pi / axis.length) ** 2 for axis in pde.axes]
    on_wave = np.prod(squared_wavenumbers**orders, axis=1)  # ‖ξ_k‖²/‖u‖² for each entry of ξ
    highest_terms = highest * on_wave[orders.sum(1) == order]
    weakest_term = highest_terms.reshape(len(pde.states), -1).min(1)

    weights = {}
    for component, square in zip(xi, on_wave, strict=True):
        state = component[0]
        weights[component] = float(share * weakest_term[state] / square)
    return Reserve(pde.axes, weights)


def young_weights_for(inequality: Inequality, charges: Sequence[Charge], gamma: float) -> tuple[Array, Array]:
    """The weight σ of each charge (method.md, Lemma 25), and an estimate of the share of γ that each will cost.

    A charge adds a disturbance that grows with σ, and a cost that falls with it. Each σ makes the two about equal, when
    both are measured against the plant's own signals. `inequality` is the one without the charges, and `gamma` is about
    the γ that will be proved.
    """
    if not charges:
        return np.zeros(0), np.zeros(0)
    row_sizes, response = _typical_sizes(inequality, gamma)

    young_weights = []
    shares_of_gamma = []
    for charge in charges:
        test_size = linalg.norm(charge.columns / row_sizes[:, None], 2) if charge.columns.size else 0.0
        operand_size = np.sqrt(charge.of_w + max(np.trace(response.T @ charge.of_c @ response), 0))
        young_weights.append(_young_weight(charge, test_size, operand_size, len(charges)))
        shares_of_gamma.append(operand_size * test_size)
    return np.array(young_weights), np.array(shares_of_gamma)


def _typical_sizes(inequality: Inequality, gamma: float) -> tuple[Array, Array]:
    """The scales against which a charge is measured, for disturbances of unit size.

    The first array has a size for each of the rows (f, g, z̃): that of the sources, of that row's noise, and γ. The
    columns of the second are the responses of the modes' coordinates c to the disturbances.
    """
    states = len(inequality.dynamics)
    is_disturbance = inequality.cost > 0
    A = inequality.dynamics[:, :states]
    B = inequality.dynamics[:, is_disturbance]
    resolvent = _slow_resolvent(A)

    output_gain = linalg.norm(inequality.outputs[:, :states] @ resolvent)
    least_source = _LEAST_SOURCE_EFFECT * gamma / output_gain if output_gain else 0.0
    source_size = max(linalg.norm(B), least_source) or 1.0
    background = _BACKGROUND_SOURCE * source_size / np.sqrt(states) * np.eye(states)
    response = resolvent @ np.hstack([B, background])

    noise_sizes = linalg.norm(inequality.sensors[:, is_disturbance], axis=1)
    row_sizes = [
        np.full(states, source_size),
        np.where(noise_sizes > 0, noise_sizes, 1),
        np.full(len(inequality.outputs), gamma),
    ]
    return np.concatenate(row_sizes), response


def _slow_resolvent(A: Array) -> Array:
    """`(sI − A)⁻¹` at a real s to the right of all poles. It stands for the steady gain, even of an unstable A."""
    poles = linalg.eigvals(A)
    slow_rate = np.sort(np.abs(poles))[min(1, len(A) - 1)]  # The second slowest, since the slowest may be zero
    s = 2 * max(poles.real.max(), 0) + _DISTANCE_FROM_POLES * slow_rate
    return linalg.inv(s * np.eye(len(A)) - A)


def _young_weight(charge: Charge, test_size: float, operand_size: float, charge_count: int) -> float:
    """The σ that makes `σ · test_size` equal to `operand_size / σ`, kept within its limits."""
    # With this σ, the charge could take its equal part of the whole cost of w.
    critical = operand_size * np.sqrt(charge_count)
    sigma = 1.0
    if operand_size * test_size:
        sigma = max(np.sqrt(operand_size / test_size), _LEAST_YOUNG_FACTOR * critical)
    is_source = charge.on_rho and charge.of_w  # The term is a disturbance in a field's equation.
    return min(sigma, _MOST_YOUNG_FACTOR * critical) if is_source else sigma


def check_smooth_enough(pde: PDE) -> None:
    """Raise `NoCertificate`, and name the shape, if the plant has one that polynomials approximate badly.

    This is for after a failed search. Such a shape is then the likely cause, and the Gram method would do no better.
    """
    errors = {}
    for signal in (*pde.dynamics, *(edge.value for edge in pde.boundary.driven), *pde.readings):
        is_reading = signal in pde.readings
        for term in (*signal.states, *signal.disturbances, *signal.lumped):
            if shapes := shapes_in(term.weight):
                is_coefficient = not is_reading and term in signal.states
                errors[shapes[0].label] = _relative_error(term.weight, pde.axes, is_coefficient)
    rough = [label for label, error in errors.items() if error > _BLAMED_ERROR]
    if rough:
        label = min(rough, key=len)  # The shortest is the user's own term, and not its slope.
        raise NoCertificate(f"{quoted(label)} is too narrow or too rough for the proof at the sizes it can reach")


def _relative_error(shape: Weight, axes: Axes, is_coefficient: bool) -> float:
    """The share of a shape's size that its panels miss. For a coefficient, what its fit misses is added."""
    error = error_bound(shape, axes)
    if is_coefficient:
        _, remainder = fit(shape, axes, _HIGH_FIT_DEGREE)
        if remainder:
            error += weight_bound(remainder, axes)
    return error / (weight_bound(shape, axes) or 1)
