"""The sizes of a stage: where they start, how they grow, and how much of them the search can afford."""

from dataclasses import dataclass
from math import prod

from pie_cli import limits
from pie_cli.algebra.axis import LEAST_PIECE_DEGREE
from pie_cli.algebra.series import Degrees, degrees_of, highest, per_axis
from pie_cli.model.pde import PDE
from pie_cli.numerics.bases import affordable_degree, first_degree
from pie_cli.numerics.mesh import Mesh
from pie_cli.numerics.refinement import raised
from pie_cli.numerics.subspace import is_affordable, is_whole
from pie_cli.proof.certificate import MomentCertificate
from pie_cli.proof.coordinates import count_moments, share_of_limit, varies
from pie_cli.proof.storage import Storage
from pie_cli.synthesis.moments.cuts import Refiner
from pie_cli.synthesis.moments.functions import cut_along_outputs, dense_order
from pie_cli.synthesis.moments.modes import Modes
from pie_cli.synthesis.moments.shifts import stiffer
from pie_cli.synthesis.task import Task

#: The modes' first degree, on one axis and on two. With several tiles it is lowered to stay within so many unknowns.
_FIRST_DEGREES, _FIRST_UNKNOWNS = (14, 10), 400
#: The modes' highest degree. It leaves room for M and K.
_HIGHEST_DEGREE = limits.MOMENT_DEGREE - 20
#: M lies this far above the modes' degree. Further would make the tails heavier, and cost coordinates.
_M_ABOVE_MODES = 4
#: It lies only half as far above with a degree below `_LOW_DEGREE`, or with at least `_MANY_STATES` states.
_LOW_DEGREE, _MANY_STATES = 10, 4
#: K is not known before a stage is built, so the test of the proof's limits takes it to be this far above M.
_K_ABOVE_M = 4

#: One step multiplies the degrees by at least these factors, on one axis and on two, and by at most the next.
_LEAST_STEPS, _LONGEST_STEP = (1.8, 1.4), 2.2
#: If the modes follow the sources, their degrees rise by this power of the factor that the tails ask for.
_POWER_FOR_MODES = 0.4
#: A step for the tails multiplies the coordinates by a factor between these.
_LEAST_FACTOR, _MOST_FACTOR = 2, 25
#: If a step cannot be afforded, these powers of it are tried.
_SHORTER_STEPS = (0.7, 0.5, 0.3)
#: A step of more than this factor rests on a guess, so it may reach only the next share of the budget.
_LEAP, _SHARE_FOR_LEAP = 4, 0.35
#: A step with cuts multiplies the coordinates by at most this factor, unless there are no more than the next number.
_MOST_GROWTH_BY_CUTS, _FEW_COORDINATES = 3, 3000
#: A gap above 1 (100%) multiplies that limit, by this factor at most, since one long step is quicker than two.
_BOLDEST = 2

#: The budget is the number of coordinates that a stage may have. A higher one would close more gaps, and take longer.
#: This is the budget where J is banded.
_BUDGET_IF_BANDED = 20_000
#: This is the budget for one tile where a coefficient that varies fills J in. It grows with the root of the tiles.
_BUDGET_IF_FILLED = 6000
#: This is the highest order of the dense matrix that a source or an output needs if it is a function (Lemma 20).
_BUDGET_IF_DENSE = 1700
#: Pairs of a share of the budget and a gap in γ. Beyond that share, so narrow a gap is not worth another step. With a
#: driven edge the gap closes more slowly.
_WORTHWHILE_GAPS = ((0.1, 0.016),)
_WORTHWHILE_GAPS_IF_DRIVEN = ((0.1, 0.016), (0.35, 0.05), (0.6, 0.12))
#: Below this share of the budget, a stage takes next to no time.
_CHEAP_SHARE = 0.03


@dataclass(frozen=True)
class Sizes:
    """The pieces of a stage, the degrees of its modes, and the least M for its bound on the energy."""

    #: The plant, whose axes hold the pieces and their drops.
    pde: PDE
    degrees: Degrees
    M: Degrees

    @classmethod
    def for_modes(cls, pde: PDE, degrees: Degrees) -> "Sizes":
        """The sizes with the least M that suits modes of these degrees."""
        saves_coordinates = len(pde.states) >= _MANY_STATES or min(degrees) < _LOW_DEGREE
        above = _M_ABOVE_MODES // 2 if saves_coordinates else _M_ABOVE_MODES
        return cls(pde, degrees, per_axis(degrees, pde.axes, above))

    def share_of_budget(self, storage: Storage) -> float:
        """The share of what the search can afford. It is infinite beyond the proof's own limits."""
        pde = self.pde
        if share_of_limit(pde, per_axis(self.M, pde.axes, _K_ABOVE_M)) > 1:
            return float("inf")
        count = count_moments(pde, self.M)
        budget = _BUDGET_IF_FILLED * len(pde.tiles) ** 0.5 if varies(pde) else _BUDGET_IF_BANDED
        return max(count / budget, dense_order(pde, storage, self.M) / _BUDGET_IF_DENSE)

    def worthwhile_gap(self, storage: Storage) -> float:
        """The least gap in γ that is worth more work of this size."""
        gaps = _WORTHWHILE_GAPS_IF_DRIVEN if self.pde.boundary.driven else _WORTHWHILE_GAPS
        share = self.share_of_budget(storage)
        return max((gap for least_share, gap in gaps if share > least_share), default=0.0)

    def is_cheap(self, storage: Storage) -> bool:
        return self.share_of_budget(storage) < _CHEAP_SHARE


def first_sizes(pde: PDE, task: Task, may_cut: bool) -> Sizes:
    """The sizes to start at: small ones, unless the Galerkin model needed high degrees to come near the best γ."""
    if isinstance(task.earlier, MomentCertificate):
        return Sizes(pde, degrees_of(task.earlier.Phi, pde.axes), task.earlier.M)
    pde = cut_along_outputs(pde) if may_cut else pde
    first = _FIRST_DEGREES[len(pde.axes) - 1]
    if len(pde.tiles) > 1:
        first = affordable_degree(pde, _FIRST_UNKNOWNS, first)
    degrees = task.degrees if max(task.degrees) > first_degree(pde) else per_axis(first, pde.axes)
    degrees = highest(degrees, tuple(max(axis.drops) + LEAST_PIECE_DEGREE if axis.drops else 0 for axis in pde.axes))
    degrees = tuple(min(n, _HIGHEST_DEGREE) for n in degrees)
    return Sizes.for_modes(pde, highest(degrees, task.given.degrees) if task.given else degrees)


def with_higher_degrees(sizes: Sizes, storage: Storage, modes: Modes, for_tails: float, is_far: bool) -> Sizes | None:
    """The next sizes on the same pieces, or None if no larger ones can be afforded.

    `for_tails` is the factor on the coordinates that the tails ask for, or 1. What the modes leave of the sources sets
    how much the tails cost. So if the modes follow the sources, their degrees take a large part of that factor, and all
    of the step while γ `is_far` from the best.
    """
    step = _LEAST_STEPS[len(sizes.pde.axes) - 1]
    if modes.follow_sources and is_far:
        step, for_tails = _LONGEST_STEP, 1
    elif modes.follow_sources:
        step = min(max(step, for_tails**_POWER_FOR_MODES), _LONGEST_STEP)
    factor = 1.0  # The factor on the coordinates, which raising M must give
    if for_tails != 1:
        # The higher degrees already lower the tails' cost by about step², since a source's residual falls as 1/degree².
        left_for_M = for_tails / step**2 if modes.follow_sources else for_tails
        factor = min(max(left_for_M, _LEAST_FACTOR), _MOST_FACTOR)
    for power in (1, *_SHORTER_STEPS):
        larger = _raised(sizes, modes, step**power, factor**power)
        allowed = _SHARE_FOR_LEAP if power == 1 and factor > _LEAP else 1
        if larger != sizes and larger.share_of_budget(storage) <= allowed:
            return larger
    return None


def _raised(sizes: Sizes, modes: Modes, step: float, factor: float) -> Sizes:
    """The sizes with about `step` times the degrees that need it, and at least `factor` times the coordinates."""
    pde, M = sizes.pde, sizes.M
    degrees = tuple(min(n, _HIGHEST_DEGREE) for n in raised(pde, sizes.degrees, modes.needs, step) or sizes.degrees)
    if not is_whole(pde, degrees):  # The second opinions can then use the same responses as the modes.
        degrees = highest(degrees, per_axis(first_degree(pde), pde.axes))
    while prod(M) < factor * prod(sizes.M):
        M = stiffer(pde, M)
    M = tuple(min(n, _HIGHEST_DEGREE + _M_ABOVE_MODES) for n in M)
    return Sizes(pde, degrees, highest(M, Sizes.for_modes(pde, degrees).M))


def with_finer_pieces(sizes: Sizes, storage: Storage, refiner: Refiner, gap: float) -> Sizes | None:
    """The next sizes with cuts and a degree for each piece, or None if no finer ones can be afforded."""
    boldness = min(max(gap, 1), _BOLDEST)
    most = boldness * max(_MOST_GROWTH_BY_CUTS * count_moments(sizes.pde, sizes.M), _FEW_COORDINATES)

    def sizes_on(mesh: Mesh) -> Sizes:
        return Sizes.for_modes(mesh.holding(sizes.pde), mesh.degrees)

    def can_afford(mesh: Mesh) -> bool:
        finer = sizes_on(mesh)
        is_leap = count_moments(finer.pde, finer.M) > most
        return not is_leap and is_affordable(finer.pde, finer.degrees) and finer.share_of_budget(storage) <= 1

    mesh = refiner.refined(Mesh(sizes.pde.axes, sizes.degrees), gap, can_afford)
    return None if mesh is None else sizes_on(mesh)
