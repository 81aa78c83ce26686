"""Where a plant's responses are not smooth: at the rims of its sources, at its edges, and between its materials.

The weights are sampled to find these places. No proof rests on them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise, product
from math import prod

import numpy as np
from numpy.polynomial import legendre

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.quadrature import Rule
from pie_cli.algebra.series import along
from pie_cli.model.conditions import ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.scalars import Call, Scalar, evaluate
from pie_cli.model.signals import Signal
from pie_cli.model.weights import Tiled, Weight, shapes_in
from pie_cli.proof.shapes import parts_of

#: A weight is cut into pieces on which polynomials of this degree approximate it.
_PROFILE_DEGREE = 4
#: On each piece, the polynomial's running integral may be off by this share of the weight's whole integral.
_MISPLACED = 2e-3
#: A weight is sampled in at least this many cells along each axis.
_LEAST_CELLS = 48
#: The samples in each cell. With fewer, a polynomial could fit them all and those of a far smaller neighbour too.
_POINTS_IN_CELL = _PROFILE_DEGREE + 2
#: A product of sums is multiplied out into at most this many terms.
_MOST_SUMMANDS = 256


@dataclass(frozen=True)
class Feature:
    """A position on an axis that must be a joint of the mesh."""

    position: Fraction
    #: The length over which a response changes beside it.
    size: float
    #: Whether a response is likely to have a thin layer or a singularity here, so that ever smaller pieces help.
    is_sharp: bool


def features_of(pde: PDE) -> list[list[Feature]]:
    """For each axis, the features of the responses to the known inputs and to the lumped states."""
    found: list[list[Feature]] = [[*_material_features(pde, k)] for k in range(len(pde.axes))]
    for row in pde.dynamics:
        for weight in dict.fromkeys([row.capacity, *_weights(row)]):
            for k, rims in enumerate(_rims(weight, pde.axes)):
                found[k] += [Feature(position, 2 * width, is_sharp=False) for position, width in rims]
    for k, axis in enumerate(pde.axes):
        for end, position in enumerate(axis.interval):
            values = [edge.value for edge in pde.boundary.driven if (edge.axis, edge.end) == (k, end)]
            depth = axis.pieces[-end].legendre.length
            for weight in dict.fromkeys(weight for value in values for weight in _weights(value)):
                for other, rims in enumerate(_rims(weight, pde.axes)):
                    found[other] += [Feature(at, width, is_sharp=True) for at, width in rims]
                    depth = min([depth, *(width for _, width in rims)])  # A small patch heats as deep as it is wide.
            if values or _loses_heat(pde, k, end):
                found[k].append(Feature(position, depth, is_sharp=True))
    return found


@lru_cache(maxsize=4)
def kinks_of(pde: PDE) -> list[list[Fraction]]:
    """For each axis, the positions at which a signal's weight changes abruptly: its points and its patches' rims.

    A response to that signal, or its adjoint's, is less smooth there.
    """
    kinks: list[set[Fraction]] = [set() for _ in pde.axes]
    signals = (*pde.dynamics, *(edge.value for edge in pde.boundary.driven), *pde.readings)
    terms = [term for signal in signals for term in (*signal.states, *signal.disturbances, *signal.lumped)]
    for term in terms:
        for own, place in zip(kinks, term.places, strict=True):
            if place is not None:
                own.update(place if isinstance(place, tuple) else [place])
    for weight in {*(row.capacity for row in pde.dynamics), *(term.weight for term in terms)}:
        for own, rims in zip(kinks, _rims(weight, pde.axes), strict=True):
            own.update(position for position, _ in rims)
    return [sorted(own) for own in kinks]


def _weights(signal: Signal) -> list[Weight]:
    """The weights of a signal's terms, except those of the disturbances, which the synthesis has resolved."""
    return [term.weight for term in (*signal.states, *signal.inputs, *signal.lumped)]


def _loses_heat(pde: PDE, k: int, end: int) -> bool:
    """Whether some field has a Dirichlet or a Robin condition at this end of axis k."""
    return any(not own[k].periodic and own[k].robin[end] != 0 for own in ends_of(pde))


def _material_features(pde: PDE, k: int) -> Iterator[Feature]:
    """A feature at each cut of axis k at which a weight may jump. The search's own cuts are none of these.

    A thin layer counts as a small feature only if the other axis has a piece that is as small.
    """
    axis = pde.axes[k]
    others = [piece.legendre.length for other in pde.axes if other is not axis for piece in other.pieces]
    signals = (*pde.dynamics, *(edge.value for edge in pde.boundary.driven))
    weights = [*(row.capacity for row in pde.dynamics), *(weight for signal in signals for weight in _weights(signal))]
    jumps = {joint for weight in weights if isinstance(weight, Tiled) for joint in weight.joints[k]}
    for cut, pair in zip(axis.joints[1:-1], pairwise(axis.pieces), strict=True):
        if cut not in jumps:
            continue
        thin, thick = sorted(piece.legendre.length for piece in pair)
        yield Feature(cut, min(thick, max(thin, min(others, default=thick))), is_sharp=True)


def _rims(weight: Weight, axes: Axes) -> list[list[tuple[Fraction, float]]]:
    """For each axis, the positions at which a shape changes abruptly, each with the width of the part beside it.

    Each summand is judged by itself, since a weak chip still has a hot spot beside a strong one or a large constant.
    """
    rims: list[dict[Fraction, float]] = [{} for _ in axes]
    panels, _ = parts_of(weight, axes)
    if panels is None or not shapes_in(weight):
        return [[] for _ in axes]
    # The boxes of a shape's enclosure end at its jumps, and crowd wherever it is narrow.
    rules = [
        Rule.over(axis, _POINTS_IN_CELL, cuts=_subdivided(sorted({end for box in panels.boxes for end in box[k]})))
        for k, axis in enumerate(axes)
    ]
    for summand in dict.fromkeys(each for shape in shapes_in(weight) for each in _summands(shape.scalar)):
        for k, profile in _profiles(summand, rules):
            joints = _smooth_pieces(rules[k], profile)
            widths = [float(high - low) for low, high in pairwise(joints)]
            for position, width in zip(joints[1:-1], map(min, pairwise(widths)), strict=True):
                if position not in axes[k].joints:
                    rims[k][position] = min(width, rims[k].get(position, width))
    return [[*each.items()] for each in rims]


def _summands(scalar: Scalar) -> list[Scalar]:
    """The terms of a coefficient once its products are multiplied out, as far as there are not too many."""
    if not isinstance(scalar, Call) or scalar.name not in ("+", "*"):
        return [scalar]
    parts = [_summands(argument) for argument in scalar.arguments]
    if scalar.name == "+":
        return [summand for part in parts for summand in part]
    if prod(map(len, parts)) > _MOST_SUMMANDS:
        return [scalar]
    return [Call("*", factors) for factors in product(*parts)]


def _profiles(summand: Scalar, rules: Sequence[Rule]) -> Iterator[tuple[int, Array]]:
    """A summand's profiles, each with the number of its axis.

    A profile along one axis is the integral over the other of the summand's positive part, or of its negative part.
    """
    points = np.ix_(*(rule.radii for rule in rules))
    with np.errstate(all="ignore"):  # A region's value need not be defined outside that region.
        values = np.nan_to_num(evaluate(summand, dict(zip("xy", points, strict=False))), posinf=0, neginf=0)
    values = np.broadcast_to(values, [len(rule.weights) for rule in rules])
    for sign in (1, -1):
        part = np.maximum(sign * values, 0)
        for k, rule in enumerate(rules) if part.any() else ():
            yield k, along(part, [None if other is rule else other.weights[None] for other in rules]).ravel()


def _subdivided(ends: list[Fraction]) -> list[Fraction]:
    """Cuts that divide the intervals between `ends` evenly, into at least `_LEAST_CELLS` cells in all.

    Where an enclosure has few boxes, each holds a polynomial of a high degree, which needs more samples.
    """
    parts = -(-_LEAST_CELLS // (len(ends) - 1))
    return [low + (high - low) * Fraction(k, parts) for low, high in pairwise(ends) for k in range(parts)]


def _smooth_pieces(rule: Rule, profile: Array) -> list[Fraction]:
    """The joints of few pieces, made of the rule's cells, on each of which the profile is nearly a polynomial."""
    allowed = _MISPLACED * float(rule.weights @ profile)
    joints, first = [rule.cells[0][0]], 0
    for last, (low, _) in enumerate(rule.cells):
        span = slice(first * rule.count, (last + 1) * rule.count)
        if (
            last > first
            and np.ptp(profile[span])
            and _misplaced(rule.radii[span], rule.weights[span], profile[span]) > allowed
        ):
            joints.append(low)
            first = last
    return [*joints, rule.cells[-1][1]]


def _misplaced(points: Array, weights: Array, profile: Array) -> float:
    """The most by which the running integral of the nearest polynomial misses that of the profile."""
    polynomials = legendre.legvander(2 * (points - points[0]) / np.ptp(points) - 1, _PROFILE_DEGREE)
    roots = np.sqrt(weights)
    nearest = polynomials @ np.linalg.lstsq(polynomials * roots[:, None], profile * roots)[0]
    return float(np.abs(np.cumsum(weights * (profile - nearest))).max())
