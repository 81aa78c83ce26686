"""The `regions` key: the value of each parameter on each tile."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter

from pie_cli import limits
from pie_cli.algebra.axis import Axis
from pie_cli.algebra.panels import Box
from pie_cli.algebra.spaces import Interval
from pie_cli.errors import SpecError, quoted
from pie_cli.model.scalars import Call, Scalar, size, substituted
from pie_cli.model.weights import Shape, part_on, tiled
from pie_cli.spec.document import Node, keyed, unknown
from pie_cli.spec.linear import Scope
from pie_cli.spec.places import snapped
from pie_cli.spec.spelling import box_text, number_text
from pie_cli.spec.syntax import normalised
from pie_cli.spec.tiles import boxes_of, cuts_in, joints_with, on_tiles

_FORM = "{x: [0, 0.2], k: 1.4}"


@dataclass(frozen=True)
class Region:
    """One box under `regions` as it was written: its range on each axis that it names, and its parameters' values."""

    node: Node
    spans: dict[str, Node]
    values: dict[str, Node]


def region_nodes(section: Node) -> dict[str, Node]:
    """The regions' entries, keyed as in a dotted key: by name, or by position in the list counted from 1."""
    if isinstance(section.value, dict):
        return section.value
    return {str(k): keyed(item, f"regions.{k}") for k, item in enumerate(section.items(), 1)}


def regions_of(section: Node, axes: Collection[str]) -> list[Region]:
    nodes = list(region_nodes(section).values())
    if len(nodes) > limits.TILES:
        raise section.error(f"there are {len(nodes):,} regions, and the limit is {limits.TILES}")
    regions = []
    for node in nodes:
        if not isinstance(node.value, dict) or not node.value:
            raise node.error(f"expected a list of boxes with their values, each on a line such as `- {_FORM}`")
        entries = {normalised(key): entry for key, entry in node.value.items()}
        if len(entries) < len(node.value):
            raise node.error("two keys of this region spell the same name")
        values = {name: entry for name, entry in entries.items() if name not in axes}
        for name, entry in values.items():
            if isinstance(entry.value, list):
                raise entry.error(
                    f"{quoted(name)} is no axis: the plant lies along {' and '.join(axes)}. A parameter takes one value"
                )
        regions.append(Region(node, {name: entries[name] for name in axes if name in entries}, values))
    return regions


def with_regions(section: Node, regions: list[Region], defaults: Mapping[str, Node], scope: Scope) -> Scope:
    """The scope with its axes cut at the regions' sides and steps, and each regional parameter's value on each tile.

    `defaults` holds the entries under `parameters` that give the values outside the boxes.
    """
    whole = tuple(axis.interval for axis in scope.axes)
    # Each layer is a box with its values. The defaults cover the whole domain, and a later layer wins.
    layers = [(whole, {name: (node, scope.scalar(node)) for name, node in defaults.items()})]
    for region in regions:
        box = tuple(_span(region.spans.get(axis.name), axis, scope) for axis in scope.axes)
        layers.append((box, {name: (node, scope.scalar(node, "xy")) for name, node in region.values.items()}))
    cuts = [(k, at) for box, _ in layers for k, span in enumerate(box) for at in span]
    cuts += [cut for _, given in layers for _, value in given.values() for cut in cuts_in(value)]
    with section.blamed():
        joints = joints_with(cuts, scope)
        scope = replace(scope, axes=tuple(replace(a, joints=own) for a, own in zip(scope.axes, joints, strict=True)))
        known: dict[tuple[int, ...], dict[str, Scalar]] = {}
        columns: list[dict[str, Scalar]] = []
        for tile, covering in zip(boxes_of(joints), _coverings(joints, [box for box, _ in layers]), strict=True):
            if covering not in known:
                scope.budget.spend(sum(len(layers[k][1]) for k in covering))
                given = {name: each for k in covering for name, each in layers[k][1].items()}
                _check_complete(given, tile, regions, scope)
                known[covering] = _resolved(given, tile, scope)
            columns.append(known[covering])
        for name in list(scope.regional):
            scope.budget.spend(len(columns) // 4)
            _store(name, [column[name] for column in columns], scope)
    return scope


def check_used(regions: list[Region], declared: Collection[str], scope: Scope) -> None:
    """Refuse a name that only regions give and that no expression uses, since it is likely misspelt."""
    for region in regions:
        for name, node in region.values.items():
            if name not in declared and name not in scope.used:
                raise node.error(
                    f"{unknown('parameter', name, [*declared, *sorted(scope.used)])} "
                    "(it is not under `parameters`, and no expression uses it)"
                )


def _span(node: Node | None, axis: Axis, scope: Scope) -> Interval:
    if node is None:
        return axis.interval
    if not isinstance(node.value, list) or len(node.value) != 2:
        raise node.error("expected two numbers, [start, end]; a decimal is written 0.5")
    lo, hi = (snapped(scope.number(item), axis) for item in node.value)
    text = f"{axis.name} in [{number_text(lo)}, {number_text(hi)}]"
    if lo >= hi:
        raise node.error(f"the box has no size: {text} must start below its end")
    if lo < axis.interval[0] or hi > axis.interval[1]:
        ends = ", ".join(map(number_text, axis.interval))
        raise node.error(f"the box reaches outside the domain: {text} is not within [{ends}]")
    return lo, hi


def _coverings(joints: list[tuple[Fraction, ...]], boxes: list[Box]) -> list[tuple[int, ...]]:
    """For each tile, the indices of the boxes that hold it."""
    result = [set(range(len(boxes)))]
    for k, own in enumerate(joints):
        ranges = [range(own.index(box[k][0]), own.index(box[k][1])) for box in boxes]
        along = [{j for j, pieces in enumerate(ranges) if piece in pieces} for piece in range(len(own) - 1)]
        result = [before & holders for before in result for holders in along]
    return [tuple(sorted(holders)) for holders in result]


def _check_complete(given: Collection[str], tile: Box, regions: list[Region], scope: Scope) -> None:
    """Refuse a tile on which some regional parameter has no value."""
    counts = {name[1:]: sum(name[1:] in region.values for region in regions) for name in scope.regional}
    if all(name in given for name in counts):
        return
    # The name that the fewest regions give is the likeliest to be misspelt.
    name = min((name for name in counts if name not in given), key=counts.__getitem__)
    node = next(region.values[name] for region in regions if name in region.values)
    hint = unknown("parameter", name, [other for other in (*counts, *scope.parameters) if other != name])
    raise node.error(
        f"`{name}` has no value for {box_text(tile, scope.axes)}: no region gives it there, and it is not under "
        f"`parameters`, which holds the values outside the boxes{hint[hint.find(';') :] if hint.endswith('?') else ''}"
    )


def _resolved(given: Mapping[str, tuple[Node, Scalar]], tile: Box, scope: Scope) -> dict[str, Scalar]:
    """The regional parameters' values on one tile, keyed by their variables, such as `@k`.

    A value that names another regional parameter takes that one's value on the same tile.
    """
    needs = {f"@{name}": scope.regional_in(value) for name, (_, value) in given.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = [name[1:] for name in error.args[1][1:]]
        name = max(circle, key=lambda name: given[name][0].key.startswith("regions"))
        through = "".join(f", through `{other}`" for other in circle[:3] if other != name)
        raise given[name][0].error(
            f"`{name}` is defined from itself{through}: in a region, a name means its value in that region. "
            f"Give the value outside a name of its own, such as `{name}0`"
        ) from None
    values: dict[str, Scalar] = {}
    for name in order:
        node, value = given[name[1:]]
        scope.budget.spend(size(value) * max((size(values[other]) for other in needs[name]), default=1))
        try:
            values[name] = substituted(value, values)
        except SpecError as error:
            raise node.error(f"for {box_text(tile, scope.axes)}: {error.cause}") from None
        if _depth(values[name]) > limits.NESTING:
            raise node.error(
                f"with its parameters written out, this is nested deeper than the limit of {limits.NESTING}"
            )
    return values


def _depth(scalar: Scalar) -> int:
    return 1 + max(map(_depth, scalar.arguments)) if isinstance(scalar, Call) else 0


def _store(name: str, values: list[Scalar], scope: Scope) -> None:
    """Enter a parameter's `values`, one for each tile, in the scope, with their steps evaluated.

    A parameter that is the same number everywhere becomes a plain one.
    """
    joints = [axis.joints for axis in scope.axes]
    flat = {value: on_tiles(value, scope) for value in set(values)}
    table = tiled(joints, [part_on(flat[value], box) for value, box in zip(values, boxes_of(joints), strict=True)])
    if isinstance(table, Shape) and isinstance(table.scalar, Fraction):
        scope.parameters[name[1:]] = table.scalar
        del scope.regional[name]
    else:
        scope.regional[name] = table
