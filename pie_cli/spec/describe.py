"""The model as it was understood, in the spec's own notation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from math import prod

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.series import Extent
from pie_cli.model.pde import ONE, PDE
from pie_cli.model.posedness import on_tile
from pie_cli.model.signals import Equation, Signal, Term, replaced
from pie_cli.model.spec import Spec
from pie_cli.model.weights import is_constant, times
from pie_cli.spec.radial import GEOMETRIES
from pie_cli.spec.spelling import (
    declared_text,
    derivative_text,
    edge_text,
    number_text,
    product_text,
    sum_text,
    trace_text,
)
from pie_cli.spec.weight_text import by_place, weight_text


def describe(spec: Spec) -> str:
    """The model as `pie convert` prints it."""
    pde, axes = spec.pde, spec.pde.axes
    radius, inputs = axes[0], [name for name in pde.inputs if name != ONE]
    body = f"{'solid' if radius.is_solid else 'hollow'} {GEOMETRIES[radius.power - 1]}, with the radius {radius.name}"
    sections = {
        "geometry": [body] if radius.power else [],
        "domain": [", ".join("{} in [{}, {}]".format(axis.name, *map(number_text, axis.interval)) for axis in axes)],
        "tiles": list(_tiles(pde)),
        "inputs": [", ".join(inputs)] if inputs else [],
        "disturbances": [", ".join(declared_text(w.name, w.space, axes) for w in pde.disturbances)],
        "pde": [line for row in pde.dynamics for line in _equation(pde, row)],
        "lumped": [line for row in pde.lumped for line in _equation(pde, row)],
        "boundary": list(_conditions(pde)),
        "outputs": [f"{output.name} = {_signal(pde, output)}" for output in pde.outputs],
        "sensors": [f"{sensor.name} = {_signal(pde, sensor)}" for sensor in pde.sensors],
    }
    return listing(sections)


def listing(sections: Mapping[str, Sequence[str]]) -> str:
    """The sections as text in two columns, with each section's name beside its first line."""
    return "\n".join(f"{'' if k else key:<14}{line}" for key, lines in sections.items() for k, line in enumerate(lines))


def _tiles(pde: PDE) -> Iterator[str]:
    cuts = (f"{a.name} = {', '.join(map(number_text, a.joints[1:-1]))}" for a in pde.axes if len(a.joints) > 2)
    if (count := len(pde.tiles)) > 1:
        yield f"{count}, cut at {' and at '.join(cuts)}"
        yield "across a cut, a field is continuous, and so is its slope times the weight of its second derivative"


def _equation(pde: PDE, equation: Equation) -> Iterator[str]:
    """The lines of one equation: a single one, or one for each group of tiles where its coefficients differ."""

    def text(row: Equation) -> str:
        return f"{product_text(weight_text(row.capacity, pde.axes), f'{row.name}_t')} = {_signal(pde, row)}"

    if not (any(equation.space) and len(pde.tiles) > 1):
        yield text(equation)
        return
    texts = list(map(cache(text), (on_tile(equation, tile) for tile in pde.tiles)))
    cases = by_place([axis.joints for axis in pde.axes], texts, pde.axes)
    yield from (f"{where}:  {own}" if len(cases) > 1 else own for where, own in cases)


def _signal(pde: PDE, signal: Signal) -> str:
    """A signal's sum of terms as text, with the highest derivatives first."""
    axes = pde.axes

    def state(term: Term) -> str:
        name, (radius, *_) = pde.states[term.operand], axes
        text = trace_text(name, term.order, term.places, axes)
        # Along a radius, the model's second derivative stands for the whole radial Laplacian, u_rr + p u_r/r.
        if isinstance(signal, Equation) and any(signal.space) and radius.power and term.order[0] == 2:
            slope = product_text(str(radius.power), derivative_text(name, replaced(term.order, 0, 1), axes))
            text = f"({text} + {slope}/{radius.name})"
        return _term(term, text, axes, signal.space)

    def source(term: Term, name: str, space: tuple[bool, ...]) -> str:
        if not any(space) and is_constant(term.weight):
            term = Term.plain(term.operand, times(term.weight, _measure(term, axes)), axes)
        spans = tuple(place if isinstance(place, tuple) else None for place in term.places)
        text = "" if name == ONE else declared_text(name, space, axes)
        return _term(replace(term, places=spans), text, axes, signal.space)

    ordered = sorted(signal.states, key=lambda term: (-sum(term.order), -term.order[0], term.operand))
    lumped = [source(term, pde.lumped[term.operand].name, (False,) * len(axes)) for term in signal.lumped]
    inputs = [source(term, pde.inputs[term.operand], (False,) * len(axes)) for term in signal.inputs]
    disturbances = [source(term, (w := pde.disturbances[term.operand]).name, w.space) for term in signal.disturbances]
    return sum_text([*map(state, ordered), *lumped, *inputs, *disturbances])


def _measure(term: Term, axes: Axes) -> Fraction:
    """The length, area or volume over which a term is integrated, or 1 if it is not integrated."""
    spans = (axis.measure(at) for axis, at in zip(axes, term.places, strict=True) if isinstance(at, tuple))
    return prod(spans, start=Fraction(1))


def _term(term: Term, operand: str, axes: Axes, space: Extent) -> str:
    """One term as text. An integral is written with `int` or with `mean`, whichever is shorter."""
    spans = {k: place for k, place in enumerate(term.places) if isinstance(place, tuple)}
    if not spans:
        return product_text(weight_text(term.weight, axes), operand)
    whole = all(span == axes[k].interval for k, span in spans.items())
    ranges = "" if whole else "".join(f", ({number_text(lo)}, {number_text(hi)})" for lo, hi in spans.values())
    if any(space):
        ranges = "".join(f", {axes[k].name}" for k in spans) + ranges
    # `int` of a trace at one radius runs around the whole surface.
    around = axes[0].density(term.places[0]) if isinstance(term.places[0], Fraction) and not any(space) else Fraction(1)
    forms = [("int", 1 / around)] if around else []
    forms.append(("mean", _measure(term, axes)))
    texts = (
        f"{name}({product_text(weight_text(times(term.weight, by), axes), operand)}{ranges})" for name, by in forms
    )
    return min(texts, key=len)


def _conditions(pde: PDE) -> Iterator[str]:
    if pde.boundary.edges is None:
        yield f"E Λ u = 0, with {len(pde.boundary.E)} rows that do not amount to conditions along whole edges"
        return
    n, anywhere = len(pde.states), (None,) * len(pde.axes)
    driven = {(edge.state, edge.axis, edge.end): edge.value for edge in pde.boundary.driven}

    def trace(axis: int, column: int) -> str:
        order, end = divmod(column // n, 2)
        places = replaced(anywhere, axis, pde.domain[axis][end])
        return trace_text(pde.states[column % n], pde.across(axis, order), places, pde.axes)

    without_rows = {(s, seam.axis) for seam in pde.boundary.seams if not seam.has_rows for s in seam.states}
    for axis, rows in enumerate(pde.boundary.edges):
        for row in sorted(rows, key=lambda row: min((k % n, k // n % 2) for k, value in enumerate(row) if value)):
            entries = [(column, value) for column, value in enumerate(row) if value]
            right = "0"
            (state, end), *others = {(column % n, column // n % 2) for column, _ in entries}
            is_on_slopes = not any(row[: 2 * n])
            if is_on_slopes and (state, axis) in without_rows:
                low, high = (edge_text(pde.axes, axis, end) for end in (0, 1))
                yield f"the flux of {pde.states[state]} is the same at {low} and at {high}"
                continue
            if not others and (state, axis, end) in driven:
                entries = [(column, value / entries[-1][1]) for column, value in reversed(entries)]
                right = _signal(pde, driven[state, axis, end])
            yield f"{sum_text(product_text(number_text(v), trace(axis, column)) for column, v in entries)} = {right}"
