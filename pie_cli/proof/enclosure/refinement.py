"""The choice of boxes. Estimates steer it, but every error in the result is that of `cells`."""

import math
from dataclasses import dataclass, field
from heapq import nlargest

import numpy as np
from flint import fmpq

from pie_cli import limits
from pie_cli.algebra.panels import Box, Panels
from pie_cli.proof.enclosure.cells import Cell, cell_on, decays_of, degrees_for, panel_on, truncation
from pie_cli.proof.enclosure.costs import cost_at_point, cost_on_box
from pie_cli.proof.enclosure.ellipses import DEGREE, Decay
from pie_cli.proof.enclosure.expressions import Corners, Expression, box_of, corners_of
from pie_cli.proof.enclosure.joining import joined
from pie_cli.proof.enclosure.outcomes import Refusal, Work
from pie_cli.proof.enclosure.splitting import exact_cut, halves, steepest_axes

#: The error aimed for, relative to the function's size, and the L1 error past which an enclosure is of no use.
_TARGET, _USELESS = 3e-14, 0.25
#: As shares of an axis: no box is halved below the first, and one below the second is a sliver.
_THINNEST, _THIN = 2.0**-100, 2.0**-20
#: No error below this is worth a box.
_NOTHING = 1e-200
_LIMITS = f"within the limits of {limits.PANELS:,} panels and {limits.ENCLOSURE_STEPS:,} steps"


@dataclass(eq=False)
class _Leaf:
    cell: Cell
    #: Of the domain: along each axis, and in all.
    shares: list[float]
    share: float
    #: Estimates: of the function's magnitude, of the rounding in that, and of the least error on this box.
    size: float = 0.0
    noise: float = 0.0
    error: float = math.inf
    decays: dict[int, Decay] = field(default_factory=dict)
    cut: tuple[int, fmpq] | None = None
    #: The steps that its polynomial will take.
    owed: int = 0
    is_final: bool = False


@dataclass
class _Scale:
    peak: float = 0.0
    mean: float = 0.0
    noise: float = _NOTHING

    def allowed(self, leaf: _Leaf) -> float:
        """Small against the peak, and against the L1 norm."""
        return max(_TARGET * max(leaf.size, min(self.peak, self.mean / leaf.share)), self.noise)

    def is_met(self, leaf: _Leaf) -> bool:
        """Halving does not lower the error at a jump, so there only the L1 norm counts."""
        is_jump = leaf.cell.expression.has_kinks and not leaf.cut and leaf.error > 1e-6 * self.peak
        return leaf.error <= self.allowed(leaf) or (is_jump and leaf.error * leaf.share < 1e-15 * self.mean)


def refined(expression: Expression, domain: Box, work: Work) -> Panels | Refusal:
    whole, scale = corners_of(domain), _Scale()
    leaves = [_leaf(expression, whole, whole, scale, work)]
    while True:
        if refusal := _bound(leaves, whole, scale, work):
            return refusal
        scale = _scale_of(leaves)
        unmet = [leaf for leaf in leaves if not (leaf.is_final or scale.is_met(leaf))]
        worst = nlargest(min(8 + len(leaves) // 4, limits.PANELS - len(leaves)), unmet, key=_loss)
        spare = limits.ENCLOSURE_STEPS - sum(leaf.owed for leaf in leaves)
        work.steps += 2 * len(leaves)
        if not worst or work.steps > spare:
            return _finished(leaves, [leaf for leaf in unmet if not leaf.cut] or unmet, scale, work)
        children = {}
        for leaf in worst:
            # While the panels last, the order matters little.
            if work.steps <= spare and _loss(leaf) * (4 if 3 * len(leaves) > limits.PANELS else 1e3) >= _loss(worst[0]):
                children[leaf] = _split(leaf, whole, scale, work)
                spare += leaf.owed - sum(child.owed for child in children[leaf])
        leaves = [child for leaf in leaves for child in children.get(leaf, [leaf])]


def _bound(leaves: list[_Leaf], whole: Corners, scale: _Scale, work: Work) -> Refusal | None:
    """Split, in place, those on which the function has no bound. Depth first, to find a pole soon."""
    pending = [leaf for leaf in reversed(leaves) if leaf.error == math.inf]
    leaves[:] = [leaf for leaf in leaves if leaf.error < math.inf]
    owed = sum(leaf.owed for leaf in leaves)
    while pending:
        leaf = pending.pop()
        if leaf.error < math.inf:
            leaves.append(leaf)
            owed += leaf.owed
        elif leaf.is_final:
            return Refusal("is not finite, or not real, at {place}", box_of(leaf.cell.box))
        elif work.steps + owed > limits.ENCLOSURE_STEPS or len(leaves) + len(pending) + 2 > limits.PANELS:
            return Refusal(f"could not be proved finite and real near {{place}}, {_LIMITS}", box_of(leaf.cell.box))
        else:
            pending += reversed(_split(leaf, whole, scale, work))
    return None


def _loss(leaf: _Leaf) -> float:
    return leaf.error * leaf.share


def _scale_of(leaves: list[_Leaf]) -> _Scale:
    peak, noise = max(leaf.size for leaf in leaves), max(leaf.noise for leaf in leaves)
    return _Scale(peak, sum(leaf.size * leaf.share for leaf in leaves), max(_NOTHING, 1e6 * noise))


def _leaf(expression: Expression, box: Corners, whole: Corners, scale: _Scale, work: Work) -> _Leaf:
    cell = cell_on(expression, box)
    shares = [max(float((hi - lo) / (b - a)), 1e-150) for (lo, hi), (a, b) in zip(box, whole, strict=True)]
    leaf = _Leaf(cell, shares, math.prod(shares), max(0, abs(cell.middle) - cell.spread), error=cell.spread)
    work.steps += 50 + 2 * cost_on_box(expression)
    expression, cost = cell.expression, cost_on_box(cell.expression)
    leaf.cut = exact_cut(expression, box)
    if leaf.error == math.inf or leaf.error <= scale.allowed(leaf) * 1e-3 or leaf.cut:
        return leaf
    if expression.has_kinks and min(shares) > _THIN:
        return leaf
    point = cell_on(expression, tuple((at := lo + (hi - lo) * fmpq(4142, 9973), at) for lo, hi in box))
    if point.spread < math.inf:
        leaf.size, leaf.noise = abs(point.middle), point.spread * (point.spread > 1e-12 * abs(point.middle))
    decays, error = decays_of(cell), scale.allowed(leaf)
    work.steps += cost + sum(10 + cost * (1 + len(decay.bounds)) for decay in decays.values())
    work.steps += 2 * cost * len(expression.axes - set(decays))
    leaf.decays, least = decays, truncation(decays, dict.fromkeys(decays, DEGREE))
    steps = 60 + math.prod(n + 1 for n in degrees_for(decays, error).values()) * cost_at_point(expression)
    if len(decays) == len(expression.axes):
        leaf.error, leaf.owed = min(leaf.error, least), steps * (least < leaf.error)
    elif decays and min(shares[k] for k in expression.axes - set(decays)) <= _THIN:
        # On a sliver along a kink or a singularity, only the other axis is interpolated.
        leaf.error, leaf.owed = panel_on(cell, decays, error)[1], steps
        work.steps += steps
    return leaf


def _split(leaf: _Leaf, whole: Corners, scale: _Scale, work: Work) -> list[_Leaf]:
    cell, errors = leaf.cell, {k: decay.error(DEGREE) for k, decay in leaf.decays.items()}
    if leaf.cut:
        axes = set()
    elif cell.spread == math.inf:
        axes = set(cell.blamed)
    elif errors and (len(errors) == len(cell.expression.axes) or (leaf.owed and 4 * max(errors.values()) > leaf.error)):
        axes = {max(errors, key=errors.__getitem__)}
    elif errors or len(cell.expression.axes) < 2:
        axes = set(cell.expression.axes) - set(errors)
    else:
        axes = steepest_axes(cell.expression, cell.box)
        work.steps += 3 * cost_on_box(cell.expression)
    axes = {k for k in axes if leaf.shares[k] > _THINNEST}
    if not (axes or leaf.cut):
        leaf.is_final = True
        return [leaf]
    cut = leaf.cut or (max(sorted(axes), key=leaf.shares.__getitem__), None)
    return [_leaf(cell.expression, half, whole, scale, work) for half in halves(cell.box, *cut)]


def _finished(leaves: list[_Leaf], unmet: list[_Leaf], scale: _Scale, work: Work) -> Panels | Refusal:
    # Beside a rim's error, digits on the other boxes would buy nothing.
    rough = max(unmet, key=_loss, default=None)
    panels = []
    for leaf in leaves:
        spared = 1e-4 * min(rough.error, _loss(rough) / leaf.share) if rough else 0
        error = max(scale.allowed(leaf), spared)
        panels.append(panel_on(leaf.cell, leaf.decays if leaf.owed else {}, error))
        work.steps += leaf.owed
    shares = np.array([leaf.share for leaf in leaves])
    losses = shares * [error for _, error in panels]
    norm = shares @ [max(abs(series[0, 0]), np.abs(series).sum() / 4) for series, _ in panels]
    if not losses.sum() <= _USELESS * norm + 1e3 * scale.noise:
        cause = f"is too rough near {{place}}: no useful bound on its error is proved {_LIMITS}"
        return Refusal(cause, box_of(leaves[int(losses.argmax())].cell.box))
    boxes, series, errors = joined([(leaf.cell.box, *panel) for leaf, panel in zip(leaves, panels, strict=True)])
    return Panels(list(map(box_of, boxes)), [each[:, 0] if len(boxes[0]) == 1 else each for each in series], errors)
