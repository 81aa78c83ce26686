"""A small basis that stands in for all polynomials of high degree: the low ones, and the plant's responses.

A Galerkin model on it has nearly the transfer functions of the whole one, and is small enough for dense algorithms.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from math import prod

import numpy as np
from scipy import linalg

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees, Extent, along, at_degree, outer, per_axis, shape_of
from pie_cli.model.pde import PDE
from pie_cli.model.weights import shapes_in
from pie_cli.numerics.bases import axis_bases, count_unknowns, first_degree, has_ends, state_basis
from pie_cli.numerics.mesh import Mesh
from pie_cli.numerics.operators import dynamics_operator, lifting
from pie_cli.numerics.pencil import Pencil, sparse_dynamics
from pie_cli.numerics.responses import principal, responses, shifts_between
from pie_cli.proof.readings import signals_matrix, signals_operator, times_capacity

#: With no more unknowns than these beyond the first model's, all polynomials are taken: on one axis, and on two.
_FEW_ON_LINE, _FEW_ON_RECTANGLE = 540, 180
#: The most responses that are kept, over all states; and the least singular value of a kept one, with each load's
#: response scaled to 1.
_MOST, _LEAST = 300, 1e-7
#: The sweeps over the shifts end when one adds less than this share to every response.
_SWEEP_TOLERANCE = 0.02
#: The values of `_SWEEP_TOLERANCE` and `_LEAST` on a mesh, for pure diffusion whose readings are all scalars. They
#: leave errors near 1e-5.
_FROM_BOTH_SIDES = 0.3, 1e-4
#: The responses to known inputs are resolved up to this many times the fields' slow rate.
FASTEST_INPUT = 1e8
#: A mesh may be far stiffer than a dense model, since only its responses go into one.
_STIFFEST_ON_MESH = 1e17
#: The most responses of each state on a mesh.
_MOST_ON_MESH = 500
#: Each state may keep this many responses, however many states there are.
_LEAST_PER_STATE = 30
#: The most unknowns where a model needs dense matrices: for each field if a reading is a field, in all if a coefficient
#: is a shape, and in all if a disturbance is a field.
_MOST_WITH_FIELD_READING, _MOST_WITH_SHAPE, _MOST_WITH_FIELD_DISTURBANCE = 1000, 3600, 5000
#: Those limits do not apply to a plant of one tile up to this degree, as long as it can be simulated.
_EXEMPT_DEGREE = 28
#: The shifts reach this many times the estimate of the fastest rate, and there are about so many in each decade.
_BEYOND_FASTEST, _SHIFTS_PER_DECADE = 3, 1.2
#: The moments of a signal along a line that get a response: if the other side has a function too, and if not.
_LINE_MOMENTS, _LINE_MOMENTS_ALONE = 20, 3
#: The moments of a field that get a response, if the other side has a field too.
_FIELD_MOMENTS = 9
#: The mean on each tile gets a response too, for up to this many tiles.
_MOST_TILE_MEANS = 30
#: This is added to a divisor that may be zero.
_TINY = 1e-300
#: The estimate of the growth rate is raised by this share, since it comes from a coarse model.
_GROWTH_MARGIN = 0.1


def is_whole(pde: PDE, degrees: Degrees) -> bool:
    """Whether the model at these degrees keeps all polynomials, and is not reduced to the plant's responses."""
    extra = count_unknowns(pde, degrees) - count_unknowns(pde, _low(pde, degrees))
    few = _FEW_ON_LINE if len(pde.axes) == 1 else _FEW_ON_RECTANGLE
    return extra <= few or not has_ends(pde)


def is_affordable(pde: PDE, degrees: Degrees) -> bool:
    """Whether a model at these degrees is within the size limits.

    The limits are lower where dense matrices are needed: for a signal that is a field on two axes, and for a
    coefficient that is a shape, even on an edge.
    """
    count = count_unknowns(pde, degrees)
    exempt = max(first_degree(pde), _EXEMPT_DEGREE) if len(pde.tiles) == 1 else first_degree(pde)
    if count <= limits.SIMULATION_UNKNOWNS and max(degrees) <= exempt:
        return True
    if count > limits.MODEL_UNKNOWNS or max(degrees) > limits.MOMENT_DEGREE:
        return False
    if any(sum(signal.space) > 1 for signal in pde.readings):
        return count // len(pde.states) <= _MOST_WITH_FIELD_READING
    of_edges = (term.weight for edge in pde.boundary.driven for term in edge.value.states)
    if pde.has_shaped_coefficients or any(map(shapes_in, of_edges)):
        return count <= _MOST_WITH_SHAPE
    if any(sum(w.space) > 1 for w in pde.disturbances):
        return count <= _MOST_WITH_FIELD_DISTURBANCE
    return True


def model_basis(pde: PDE, degrees: Degrees) -> Array:
    """The model's basis, as orthonormal columns of the fields' coefficients. Each belongs to one state."""
    if is_whole(pde, degrees):
        return state_basis(pde, degrees)
    return linalg.block_diag(*map(np.hstack, by_state(pde, degrees)))


@lru_cache(maxsize=3)
def by_state(pde: PDE, degrees: Degrees) -> list[tuple[Array, Array]]:
    """For each state, two sets of orthonormal columns: the low polynomials, and what the responses add to them."""
    low, pencil = _low(pde, degrees), Pencil(pde, degrees)
    shape = shape_of(pde.axes, low)
    coarse = [
        at_degree(reduce(np.kron, own).T.reshape(-1, *shape), pde.axes, degrees)
        .reshape(-1, prod(shape_of(pde.axes, degrees)))
        .T
        for own in axis_bases(pde, low)
    ]
    fastest = _BEYOND_FASTEST * pencil.fastest_rate
    found = _responses_by_state(pencil, _loads(pde, degrees), *slow_rates(pde), fastest, _SWEEP_TOLERANCE)
    each = zip(coarse, found, axis_bases(pde, degrees), strict=True)
    most = max(_MOST // len(coarse), _LEAST_PER_STATE)
    return [(basis, beyond(basis, own, most, bases)) for basis, own, bases in each]


def response_basis(pde: PDE, mesh: Mesh) -> Array:
    """Orthonormal columns on a mesh that span the responses to the known inputs and to the lumped states.

    Each column belongs to one state. Where the conditions do not hold edge by edge, all polynomials are taken.
    """
    meshed, (growth, rate) = mesh.holding(pde), slow_rates(pde)
    if not has_ends(pde):
        return state_basis(meshed, mesh.degrees)
    pencil = Pencil(meshed, mesh.degrees, _STIFFEST_ON_MESH)
    numbers = [signal for signal in pde.readings if not any(signal.space)]
    loads = _known_sources(meshed, mesh.degrees), signals_matrix(meshed, numbers, "states", mesh.degrees).T
    # If the basis holds the responses of both a source and a reading, the error is the product of the two errors.
    is_forgiving = len(numbers) == len(pde.readings) and _only_diffuses(pde)
    tolerance, least = _FROM_BOTH_SIDES if is_forgiving else (_SWEEP_TOLERANCE, _LEAST)
    fastest = min(_BEYOND_FASTEST * pencil.fastest_rate, 10 * FASTEST_INPUT * rate)
    found = _responses_by_state(pencil, loads, growth, rate, fastest, tolerance)
    each = zip(found, axis_bases(meshed, mesh.degrees, stiffest=_STIFFEST_ON_MESH), strict=True)
    return _sorted_by_rate(pde, mesh, [beyond(own[:, :0], own, _MOST_ON_MESH, bases, least) for own, bases in each])


def _only_diffuses(pde: PDE) -> bool:
    """Whether there is one field and no drift. Otherwise fronts can travel, which take many more responses."""
    return len(pde.states) == 1 and not any(1 in term.order for term in pde.dynamics[0].states)


def extended(pde: PDE, mesh: Mesh, basis: Array, columns: Array) -> Array:
    """A `response_basis`, extended by these columns as far as the mesh holds them. Each belongs to one state."""
    if not has_ends(pde):
        return basis
    blocks = []
    for state, bases in enumerate(axis_bases(mesh.holding(pde), mesh.degrees, stiffest=_STIFFEST_ON_MESH)):
        rows = slice(state * mesh.size, (state + 1) * mesh.size)
        own, further = (each[rows][:, each[rows].any(axis=0)] for each in (basis, columns))
        blocks.append(np.hstack([own, beyond(own, _within(further, bases), further.shape[1], bases)]))
    return _sorted_by_rate(pde, mesh, blocks)


def _sorted_by_rate(pde: PDE, mesh: Mesh, blocks: Sequence[Array]) -> Array:
    """One basis from each state's orthonormal columns, rotated so that each column decays at about one rate.

    Otherwise every column would have a share in the fastest rate, whose rounding error would swamp the slowest.
    """
    dynamics, turned = sparse_dynamics(mesh.holding(pde), mesh.degrees), []
    for state, basis in enumerate(blocks):
        rows = slice(state * mesh.size, (state + 1) * mesh.size)
        projected = basis.T @ (dynamics[rows, rows] @ basis)
        turned.append(basis @ np.linalg.eigh(projected + projected.T).eigenvectors)
    return turned[0] if len(turned) == 1 else linalg.block_diag(*turned)


def _responses_by_state(
    pencil: Pencil, loads: tuple[Array, Array], growth: float, rate: float, fastest: float, tolerance: float
) -> list[Array]:
    """For each state, columns that span its responses to the first loads, and the adjoint's to the second."""
    resolvents = {
        shift: pencil.resolvent(growth + shift) for shift in shifts_between(rate, fastest, _SHIFTS_PER_DECADE)
    }
    found = [[empty] for empty in pencil.series(np.zeros((pencil.M.shape[0], 0)))]
    for is_adjoint, columns in zip((False, True), loads, strict=True):
        used = pencil.loads(columns[:, columns.any(axis=0)])
        if used.size:
            X = responses(resolvents, used / (np.abs(used).max(0) + _TINY), is_adjoint, tolerance, pencil.M)
            for own, series in zip(found, pencil.series(X.reshape(len(X), -1)), strict=True):
                series = series.reshape(len(series), *X.shape[1:])  # Each load and each state has its own units.
                own.append((series / (linalg.norm(series, axis=(0, 1)) + _TINY)).reshape(len(series), -1))
    return [np.hstack(own) for own in found]


def beyond(basis: Array, columns: Array, most: int, bases: Sequence[Array], least: float = _LEAST) -> Array:
    """Up to `most` orthonormal columns that span what `columns` add to `basis`, within the span of the axes' `bases`.

    Directions whose singular value is `least` or less are dropped.
    """
    if not columns.size:
        return columns
    left, sizes = principal(columns - basis @ (basis.T @ columns), most)
    # A small component is a difference of large ones, so its rounding must be taken out.
    left = _within(left[:, sizes > least], bases)
    return linalg.qr(left - basis @ (basis.T @ left), mode="economic")[0] if left.size else left


def _within(columns: Array, bases: Sequence[Array]) -> Array:
    """The projection of each column onto the span of the axes' orthonormal bases."""
    series = columns.T.reshape(columns.shape[1], *map(len, bases))
    return along(series, [own @ own.T for own in bases]).reshape(len(series), len(columns)).T


def _low(pde: PDE, degrees: Degrees) -> Degrees:
    return tuple(min(n, first_degree(pde)) for n in degrees)


@lru_cache(maxsize=4)
def slow_rates(pde: PDE) -> tuple[float, float]:
    """A rate that the fields alone grow no faster than, and a typical rate of their slow modes. Both are estimates."""
    degrees = per_axis(first_degree(pde) if len(pde.states) < 3 else min(first_degree(pde), 6), pde.axes)
    basis = state_basis(pde, degrees)
    A = basis.T @ (dynamics_operator(pde, "states", degrees) @ basis)[: len(basis)]
    M = basis.T @ times_capacity(pde, degrees, basis)
    rates = linalg.eigvalsh(-(A + A.T) / 2, (M + M.T) / 2)
    rate = float(rates[min(3 * len(pde.states), len(rates) - 1)] - rates[0]) / 4 or 1.0
    if rates[0] > rate / 4:
        return 0.0, rate
    poles = np.sort(linalg.eigvals(linalg.solve(M, A)).real)
    rate = min(rate, float(poles[-1] - poles[-min(3 * len(pde.states) + 1, len(poles))]) / 4 or rate)
    return max(0.0, poles[-1] + _GROWTH_MARGIN * abs(poles[-1]) + rate / 2), rate


def _loads(pde: PDE, degrees: Degrees) -> tuple[Array, Array]:
    """The loads of the plant and of its adjoint: columns for all that drives the fields, and all that reads them.

    The responses to one side alone give the transfer functions. So a signal that is a function needs many moments only
    if the other side has such a signal too.
    """
    size = len(pde.states) * prod(shape_of(pde.axes, degrees))
    readings = (*pde.outputs, *pde.sensors, *pde.lumped)
    drive = dynamics_operator(pde, "disturbances", degrees)
    entering = {j for i, j, _ in drive.integrals if i < len(pde.states)}
    of_w = [w.space for w in pde.disturbances]
    of_z = [signal.space for signal in readings]
    axes_of_sources = max((sum(of_w[j]) for j in entering), default=0)
    axes_of_readings = max(map(sum, of_z))
    disturbing = (drive @ _low_moments(pde, degrees, of_w, axes_of_readings))[:size]
    # A gain feeds each moment of a line back, as a source would.
    picked = _low_moments(pde, degrees, of_z, max(axes_of_sources, 1))
    read = signals_operator(pde, readings, "states", degrees).T @ picked
    return np.hstack([disturbing, _known_sources(pde, degrees)]), read


def _known_sources(pde: PDE, degrees: Degrees) -> Array:
    """What the known inputs and the lumped states put into the fields' equations, also as Dirichlet values."""
    lifted = np.hstack([lifting(pde, part, degrees) for part in ("inputs", "lumped")])
    sources = [
        *(dynamics_operator(pde, part, degrees).matrix() for part in ("inputs", "lumped")),
        dynamics_operator(pde, "states", degrees) @ lifted,
        times_capacity(pde, degrees, lifted),
    ]
    return np.hstack([each[: len(lifted)] for each in sources])


def _low_moments(pde: PDE, degrees: Degrees, spaces: Sequence[Extent], opposite: int) -> Array:
    """Columns that pick each signal's lowest moments from the coefficients of all the signals.

    `opposite` is the most axes along which a signal on the other side (sources or readings) varies.
    """
    picked = []
    for space in spaces:
        if sum(space) == 1:
            count = _LINE_MOMENTS if opposite else _LINE_MOMENTS_ALONE
        else:
            count = _FIELD_MOMENTS if sum(space) == opposite == 2 else 1
        each = zip(pde.axes, degrees, space, strict=True)
        ranks = outer([1 + axis.degrees(n) if varies else np.ones(1) for axis, n, varies in each]).ravel()
        count = max(count, min(int((ranks == 1).sum()), _MOST_TILE_MEANS))
        picked.append(np.equal.outer(np.arange(len(ranks)), np.argsort(ranks, kind="stable")[:count]))
    return linalg.block_diag(*picked).astype(float)
