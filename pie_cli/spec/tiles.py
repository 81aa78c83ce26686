"""Coefficients that jump: those that hold a regional parameter, or a step of one axis.

In a scalar, a regional parameter is a variable whose name starts with `@`. `Names.regional` holds its values.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise, product
from math import prod
from typing import NamedTuple, TypeAlias

from pie_cli import limits
from pie_cli.algebra.panels import Box
from pie_cli.errors import SpecError, quoted
from pie_cli.model.scalars import Call, Scalar, add, multiply, size, substituted, variables
from pie_cli.model.signals import replaced
from pie_cli.model.slopes import slope
from pie_cli.model.weights import Shape, Tiled, Weight, part_on, shapes_in, tiled
from pie_cli.spec.cancelling import cancelled
from pie_cli.spec.names import Names
from pie_cli.spec.spelling import box_text, number_text, regional_text

#: For each axis, its low end, its cuts and its high end. The tiles lie between them.
Joints: TypeAlias = Sequence[Sequence[Fraction]]
#: An axis, and a position on it.
Cut: TypeAlias = tuple[int, Fraction]
#: The least width of a tile, as a share of its axis.
_THINNEST = Fraction(1, 10**9)


class Step(NamedTuple):
    """A `step` of an affine function of one axis. It jumps at `root`: from 0 to 1 if it `rises`, else from 1 to 0."""

    call: Call
    axis: int
    root: Fraction
    rises: bool


def boxes_of(joints: Joints) -> list[Box]:
    """The tiles between the joints, with the last axis running fastest."""
    return list(product(*map(pairwise, joints)))


def boxed(weight: Weight, names: Names) -> list[tuple[Weight, Box]]:
    """Each part of a weight, with the box on which it holds. A weight that does not jump has one part."""
    if isinstance(weight, Tiled):
        return list(zip(weight.parts, weight.boxes, strict=True))
    return [(weight, tuple(axis.interval for axis in names.axes))]


def joints_with(cuts: Iterable[Cut], names: Names) -> list[tuple[Fraction, ...]]:
    """The joints of each axis, with those of `cuts` added that lie inside it.

    Too many or too thin tiles are refused.
    """
    cuts = list(cuts)
    joints = [
        tuple(sorted({*axis.joints, *(at for j, at in cuts if j == k and axis.joints[0] < at < axis.joints[-1])}))
        for k, axis in enumerate(names.axes)
    ]
    if (count := prod(len(own) - 1 for own in joints)) > limits.TILES:
        each = " and ".join(
            f"{len(own) - 1:,} along {name}" for own, name in zip(joints, names.axis_names, strict=True)
        )
        cause = f"regions and steps cut the domain into {count:,} tiles ({each}), and the limit is {limits.TILES}"
        if len(joints) > 1:
            cause += ". Each cut runs through the whole domain, so boxes that share their sides make fewer"
        raise SpecError(cause)
    for own, name in zip(joints, names.axis_names, strict=True):
        for lo, hi in pairwise(own):
            if hi - lo < _THINNEST * (own[-1] - own[0]):
                raise SpecError(
                    f"the tile at {name} = {number_text(lo)} is only {float(hi - lo):.1e} wide, and the limit is "
                    f"{float(_THINNEST):g} of the axis. If its two sides are meant to be one, write them alike"
                )
    return joints


def steps_in(scalar: Scalar) -> list[Step]:
    return list(_named(scalar)[1].values())


def cuts_in(scalar: Scalar) -> list[Cut]:
    return [(step.axis, step.root) for step in steps_in(scalar)]


def may_jump(scalar: Scalar, names: Names) -> bool:
    return bool(names.regional_in(scalar) or cuts_in(scalar))


def on_tiles(scalar: Scalar, names: Names, joints: Joints | None = None) -> Weight:
    """A coefficient split by tile, with a `Shape` for each part, even for a number.

    The parts hold no regional parameter, and no step at a joint. `joints` defaults to those of the axes.
    """
    joints = joints or [axis.joints for axis in names.axes]
    named, steps = _named(scalar)
    # A step at a joint, or outside the domain, is constant on each tile.
    constant_steps = {
        key: step
        for key, step in steps.items()
        if step.root in (own := joints[step.axis]) or not own[0] < step.root < own[-1]
    }
    regional = names.regional_in(scalar)
    if not regional and not (constant_steps and any(len(own) > 2 for own in joints)):
        return Shape(scalar, "")
    kept = {key: step.call for key, step in steps.items() if key not in constant_steps}
    known: dict[tuple[Scalar, ...], Shape] = {}
    parts, boxes = [], boxes_of(joints)
    names.budget.spend(len(boxes) * (len(regional) + len(constant_steps)) // 4)
    for box in boxes:
        values = {name: _scalar(part_on(names.regional[name], box)) for name in regional}
        values |= {
            key: Fraction((box[step.axis][0] >= step.root) == step.rises) for key, step in constant_steps.items()
        }
        if (case := tuple(values.values())) not in known:
            names.budget.spend(size(named) * max(map(size, case)))
            try:
                known[case] = Shape(substituted(named, values | kept), "")
            except SpecError as error:
                where = box_text(box, names.axes)
                raise SpecError(f"in {quoted(names.text(scalar))}, for {where}: {error.cause}") from None
        parts.append(known[case])
    return tiled(joints, parts)


def uniform(scalar: Scalar, names: Names) -> Scalar:
    """The coefficient as one expression if it is the same on every tile, or else unchanged."""
    weight = on_tiles(scalar, names)
    return weight.scalar if isinstance(weight, Shape) else scalar


def jump_of(scalar: Scalar, k: int, names: Names) -> Fraction | None:
    """The lowest cut of axis k across which a coefficient cannot be shown to be continuous, or None."""
    cuts = cuts_in(scalar)
    if not names.regional_in(scalar) and all(axis != k for axis, _ in cuts):
        return None
    weight = on_tiles(scalar, names, joints_with(cuts, names))
    if not isinstance(weight, Tiled):
        return None
    meetings = {
        (box[k][0], _scalar(part_on(weight, replaced(box, k, box[k][0]))), _scalar(part)): None
        for part, box in boxed(weight, names)
    }
    return min((at for at, below, above in meetings if not _meet(below, above, k, at, names)), default=None)


def slope_on_tiles(scalar: Scalar, k: int, names: Names) -> Scalar:
    """A coefficient's derivative along axis k, inside each tile. The caller must deal with jumps between tiles."""
    letter, (named, steps) = "xy"[k], _named(scalar)
    if not names.regional_in(scalar) and all(step.axis != k for step in steps.values()):
        return slope(scalar, letter, names.budget)
    terms = [slope(named, letter, names.budget)]
    # The chain rule adds a term for each regional parameter that varies within a tile.
    for name in names.regional_in(scalar):
        table = names.regional[name]
        slopes = {part: Shape(slope(part.scalar, letter, names.budget), "") for part in set(shapes_in(table))}
        own = tiled(table.joints, [slopes[p] for p in table.parts]) if isinstance(table, Tiled) else slopes[table]
        if (inner := _regional(f"@{regional_text(name)}_{names.axes[k].name}|{name}", own, names)) != 0:
            terms.append(multiply(slope(named, name, names.budget), inner))
    return substituted(add(*terms), {key: step.call for key, step in steps.items()})


def regional_at(scalar: Scalar, k: int, at: Fraction, names: Names) -> Scalar:
    """The coefficient with each regional parameter evaluated at the position `at` of axis k.

    A jump there is refused.
    """
    values = {}
    for name in names.regional_in(scalar):
        table, axes = names.regional[name], names.axes
        joints = table.joints if isinstance(table, Tiled) else tuple(axis.interval for axis in axes)
        sides = [span for span in pairwise(joints[k]) if span[0] <= at <= span[1]]
        joints, parts = replaced(joints, k, axes[k].interval), []
        for box in boxes_of(joints):
            first, *others = (_scalar(part_on(table, replaced(box, k, side))) for side in sides)
            if not all(_meet(first, other, k, at, names) for other in others):
                raise SpecError(
                    f"`{regional_text(name)}` jumps at {axes[k].name} = {number_text(at)}, so it has no one value there"
                )
            names.budget.spend(size(first))
            parts.append(Shape(substituted(first, {"xy"[k]: at}), ""))
        values[name] = _regional(f"{name}|{k}={at}", tiled(joints, parts), names)
    return substituted(scalar, values) if values else scalar


def _regional(name: str, table: Weight, names: Names) -> Scalar:
    """A coefficient for `table`: its expression if it has only one, or else a new regional variable `name`."""
    if isinstance(table, Shape):
        return table.scalar
    names.regional[name] = table
    return name


def _scalar(part: Weight) -> Scalar:
    assert isinstance(part, Shape)
    return part.scalar


def _meet(below: Scalar, above: Scalar, k: int, at: Fraction, names: Names) -> bool:
    """Whether two expressions can be shown to be equal at the position `at` of axis k."""
    if below == above:
        return True
    try:
        gap = substituted(add(above, multiply(Fraction(-1), below)), {"xy"[k]: at})
    except SpecError:
        return False
    return cancelled(gap, names.budget) == 0


def _named(scalar: Scalar) -> tuple[Scalar, dict[str, Step]]:
    """The coefficient with a variable (`#0`, `#1`, …) in place of each `Step`, and the step of each variable."""
    keys: dict[Step, str] = {}

    def named(part: Scalar) -> Scalar:
        if not isinstance(part, Call):
            return part
        if part.name == "Heaviside" and (used := variables(part)) in ({"x"}, {"y"}):
            gradient, offset = _affine(part.arguments[0]) or (0, 0)
            if gradient:
                step = Step(part, "xy".index(used.pop()), -Fraction(offset) / gradient, gradient > 0)
                return keys.setdefault(step, f"#{len(keys)}")
        return Call(part.name, tuple(map(named, part.arguments)))

    return named(scalar), {key: step for step, key in keys.items()}


def _affine(scalar: Scalar) -> tuple[Fraction, Fraction] | None:
    """The pair (a, b) if a function of one variable is written as `a x + b`, or else None."""
    if not isinstance(scalar, Call):
        return (Fraction(0), scalar) if isinstance(scalar, Fraction) else (Fraction(1), Fraction(0))
    if scalar.name not in ("+", "*"):
        return None
    a, b = Fraction(0), Fraction(scalar.name == "*")
    for part in map(_affine, scalar.arguments):
        if part is None or (scalar.name == "*" and a and part[0]):
            return None
        a, b = (a + part[0], b + part[1]) if scalar.name == "+" else (a * part[1] + b * part[0], b * part[1])
    return a, b
