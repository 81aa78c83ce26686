"""The choice of the degree at which to simulate. Degrees are those of the PIE's state v, two below those of u."""

from math import prod

import numpy as np

from pie_cli import limits
from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array, resized
from pie_cli.algebra.series import Degree, at_degree, per_axis, within
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.settings import Formula
from pie_cli.model.spec import Spec
from pie_cli.model.weights import shapes_in
from pie_cli.numerics.bases import has_ends
from pie_cli.numerics.sampling import grid_on

#: The automatic degree of v lies between these, unless the gain needs more or the states or tiles are many.
_LEAST_DEGREE, _MOST_DEGREE = 12, 22
#: The least automatic degree for a plant with one axis, where a high degree costs little.
_DEGREE_ON_ONE_AXIS = 26
#: The cost is cubic in the unknowns, so beyond this many the model keeps only what its signals reach.
AFFORDABLE_UNKNOWNS = 1500
#: Small tiles need no high degree, so they share this many unknowns unless the gain or a formula needs more.
_SHARED_UNKNOWNS = 600
#: The share of its norm that the automatic degree may cut from a gain, and from a formula.
_GAIN_TAIL, _FORMULA_TAIL = 1e-4, 1e-3
#: The inputs' shapes are sampled at these shares of the simulation. They are uneven, to miss the zeros of a wave.
_SAMPLED_TIMES = (0.0, 0.013, 0.11, 0.37, 0.83)


def unknowns(pde: PDE, degree: Degree) -> int:
    """The number of the fields' unknowns at this degree of v on each tile, with two conditions along each axis."""
    return len(pde.states) * prod(
        len(axis.pieces) * n - 1 for axis, n in zip(pde.axes, per_axis(degree, pde.axes, 2), strict=True)
    )


def gain_tail(gain: Gain, degree: Degree) -> float:
    """The largest share of a sensor's kernel for the fields, in norm, that lies beyond the given degree of u."""
    each = zip(gain.kernels.values(), gain.spaces, strict=True)
    own = per_axis(degree, gain.axes)
    tails = (
        _tail(kernel[: gain.fields], (*gain.axes, *within(gain.axes, space)), (*own, *within(own, space)))
        for kernel, space in each
    )
    return max(tails, default=0.0)


def automatic_degree(spec: Spec, gain: Gain) -> Degree:
    """The lowest affordable degree of v at which u resolves the gain and the formulas.

    If none resolves the gain, the result is the gain's own degrees, or the highest affordable degree where the model
    cannot be reduced.
    """
    pde = spec.pde
    least = _LEAST_DEGREE if pde.axes[1:] else _DEGREE_ON_ONE_AXIS
    most = _highest(pde, AFFORDABLE_UNKNOWNS)
    if len(pde.tiles) > 1:
        least = min(least, _highest(pde, _SHARED_UNKNOWNS))
    # A disturbance's shape may be narrow.
    if any(shapes_in(term.weight) for row in pde.dynamics for term in row.disturbances):
        least = max(least, min(_MOST_DEGREE, _highest(pde, _SHARED_UNKNOWNS)))
    least = _degree_for_formulas(spec, range(least, min(most, _MOST_DEGREE)))
    holding = (d for d in range(least, most + 1) if gain_tail(gain, d + 2) <= _GAIN_TAIL)
    is_reducible = has_ends(pde) and spec.simulation.integrator != "euler"
    return next(holding, tuple(max(n - 2, min(least, most)) for n in gain.degrees) if is_reducible else most)


def _highest(pde: PDE, count: int) -> int:
    """The highest degree of v that has at most `count` unknowns. At −1, u is linear on each tile."""
    return next((degree for degree in range(limits.SIMULATION_DEGREE, -1, -1) if unknowns(pde, degree) <= count), -1)


def _degree_for_formulas(spec: Spec, candidates: range) -> int:
    """The first candidate degree at which u resolves the initial states, and the inputs' shapes at a few times.

    If none does, the result is the degree after the last candidate.
    """
    settings, axes = spec.simulation, spec.pde.axes
    if not candidates:
        return candidates.start
    grid = grid_on(axes, candidates.stop + 8)
    times = (settings.t_end or 0.0) * np.array(_SAMPLED_TIMES)
    inputs = [source for source in settings.inputs.values() if isinstance(source, Formula)]
    shapes = [grid.series(grid.sample(formula, times)) for formula in inputs] + [
        grid.series(grid.sample(formula, times[:1]))
        for formula in (*settings.initial.values(), *settings.estimate.values())
    ]
    holding = (d for d in candidates if all(_tail(shape, axes, d + 2) <= _FORMULA_TAIL for shape in shapes))
    return next(holding, candidates.stop)


def _tail(series: Array, axes: Axes, degree: Degree) -> float:
    """The share of a series's norm that lies beyond `degree`. Every index but the first belongs to one of the axes."""
    if not series.any():
        return 0.0
    series = series / np.abs(series).max()
    kept = resized(at_degree(series, axes, degree), *(size - 1 for size in series.shape[1:]))
    return float(np.linalg.norm(series - kept) / np.linalg.norm(series))
