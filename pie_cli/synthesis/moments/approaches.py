"""The approaches that the search tries in turn, and what to tell the user if none of them finds a certificate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import per_axis
from pie_cli.errors import NoCertificate, NotApplicable, SearchExhausted
from pie_cli.model.conditions import ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.points import order_needed
from pie_cli.model.signals import Signal
from pie_cli.model.weak_form import check_order
from pie_cli.model.weights import polynomial_degree
from pie_cli.proof.bounded_moments import bounded_tests
from pie_cli.proof.coordinates import Coordinates
from pie_cli.proof.storage import GradientStorage, L2Storage
from pie_cli.proof.storage.gradient import check_smooth
from pie_cli.synthesis.moments.allowances import check_smooth_enough
from pie_cli.synthesis.moments.modes import sensor_degree
from pie_cli.synthesis.moments.storages import boosts
from pie_cli.synthesis.task import Task

_L2, _GRADIENT = L2Storage.order, GradientStorage.order
#: A signal's moments up to this degree show how much of it a storage can use.
_TRIAL_DEGREE = 6


@dataclass(frozen=True)
class Approach:
    """A kind of storage, and how the search may use it."""

    #: The number of derivatives that its energy bounds: 1 for the L2 storage, and 2 for the gradient storage.
    order: int
    #: Factors on the states' weights in it.
    boost: Array
    may_cut: bool
    #: Whether the same storage was already tried without cuts, so that even the first stage has some.
    starts_with_cuts: bool = False


def approaches(pde: PDE, task: Task) -> Iterator[Approach]:
    """The approaches to try, the most promising first.

    The L2 storage is the cheaper one, so it goes first unless it cannot use every sensor and lumped state in full. Only
    it can have cuts. Where they are likely to cost more than they bring, they wait until all else was tried.
    """
    uses_all = all(share == 1 for share in _usable_shares(pde, _L2, (*pde.sensors, *pde.lumped)))
    is_bounded = all(order_needed(term, pde.axes) <= _L2 for signal in pde.readings for term in signal.states)
    may_cut = task.may_cut and is_bounded
    cuts_wait = may_cut and (_allows_gradient_storage(pde) or _suits_high_degrees(pde))
    plain = np.ones(1)
    for order in (_L2, _GRADIENT) if uses_all else (_GRADIENT, _L2):
        cuts_now = may_cut and order == _L2 and not cuts_wait
        yield from (Approach(order, boost, cuts_now) for boost in (plain, *boosts(pde)))
    if cuts_wait:
        yield Approach(_L2, plain, may_cut=True, starts_with_cuts=True)


def cause_of_failure(pde: PDE, task: Task, obstacles: Mapping[int, NotApplicable]) -> NoCertificate:
    """The error to raise when no approach gave a candidate. `obstacles` says, by order, why a storage did not apply."""
    # Each of these raises a more telling error of its own, if there is one.
    ends_of(pde)
    check_order(pde)
    check_smooth_enough(pde)
    reasons = [str(error) for error in obstacles.values()]
    if obstacles.keys() == {_L2, _GRADIENT}:
        return NotApplicable(reasons[0] if reasons[0] in reasons[1] else "; ".join(reasons))
    order = _L2 if _GRADIENT in obstacles else _GRADIENT
    for sensor, share in zip(pde.sensors, _usable_shares(pde, order, pde.sensors), strict=True):
        if not share:
            return NotApplicable(f"sensor {sensor.name} reads more derivatives than the proof can bound")
    aside = "".join(f" ({reason})" for reason in reasons)
    failure = f"the moment method's inequality has no solution at the sizes it tried{aside}"
    if task.settings.modes:
        return SearchExhausted(f"{failure}. Raise synthesis.modes, or leave it out")
    return NoCertificate(f"{failure}. The problem may be close to unsolvable")


def _allows_gradient_storage(pde: PDE) -> bool:
    try:
        check_smooth(pde)
    except NotApplicable:
        return False
    return True


def _suits_high_degrees(pde: PDE) -> bool:
    """Whether the plant is one tile on two axes, with sources and outputs that are numbers.

    Its J is then cheap even at high degrees, and the modes can hold the sources' responses. A cut, in contrast, runs
    across the whole domain.
    """
    sources = (
        term for row in (*pde.dynamics, *(edge.value for edge in pde.boundary.driven)) for term in row.disturbances
    )
    spaces = [*(pde.disturbances[term.operand].space for term in sources), *(output.space for output in pde.outputs)]
    return len(pde.axes) > 1 and len(pde.tiles) == 1 and not any(map(any, spaces))


def _usable_shares(pde: PDE, order: int, signals: Sequence[Signal]) -> list[float]:
    """For each signal, the share of its first moments that the energy of a storage of this order bounds (Lemma 15)."""
    of_weights = max((polynomial_degree(term.weight) for signal in signals for term in signal.states), default=0)
    y = Coordinates(pde, order, _TRIAL_DEGREE + of_weights)
    shares = []
    for signal in signals:
        tests = bounded_tests(signal, y, sensor_degree(pde, signal, per_axis(_TRIAL_DEGREE, pde.axes)))
        shares.append(len(tests) / prod(tests.shape[1:]))
    return shares
