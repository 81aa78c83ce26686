"""The model as it was understood, in the spec's own notation."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from math import prod

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.polynomial import fraction
from pie_cli.model.pde import ONE, PDE
from pie_cli.model.signals import Equation, Signal, Term, replaced
from pie_cli.model.spec import Spec
from pie_cli.model.weights import Shape, Weight, times
from pie_cli.spec.radial import GEOMETRIES
from pie_cli.spec.spelling import (
    declared_text,
    derivative_text,
    number_text,
    product_text,
    scalar_text,
    sum_text,
    trace_text,
)

_MOST_MONOMIALS = 12


def describe(spec: Spec) -> str:
    pde, axes = spec.pde, spec.pde.axes
    radius, inputs = axes[0], [name for name in pde.inputs if name != ONE]
    body = f"{'solid' if radius.is_solid else 'hollow'} {GEOMETRIES[radius.power - 1]}, with the radius {radius.name}"
    sections = {
        "geometry": [body] if radius.power else [],
        "domain": [", ".join("{} in [{}, {}]".format(axis.name, *map(number_text, axis.interval)) for axis in axes)],
        "inputs": [", ".join(inputs)] if inputs else [],
        "disturbances": [", ".join(declared_text(w.name, w.space, axes) for w in pde.disturbances)],
        "pde": [
            f"{product_text(_weight(row.capacity, axes), f'{row.name}_t')} = {_signal(pde, row)}"
            for row in pde.dynamics
        ],
        "boundary": list(_conditions(pde)),
        "outputs": [f"{output.name} = {_signal(pde, output)}" for output in pde.outputs],
        "sensors": [f"{sensor.name} = {_signal(pde, sensor)}" for sensor in pde.sensors],
    }
    return "\n".join(f"{'' if k else key:<14}{line}" for key, lines in sections.items() for k, line in enumerate(lines))


def _weight(weight: Weight, axes: Axes) -> str:
    if isinstance(weight, Shape):
        return product_text(_weight(weight.factor, axes), scalar_text(weight.scalar, axes, {}, "*"))
    if len(weight) > _MOST_MONOMIALS:
        degrees = (f"{degree} in {axis.name}" for degree, axis in zip(weight.degrees(), axes, strict=False))
        return f"(a polynomial of degree {' and '.join(degrees)})"
    monomials = [
        product_text(
            number_text(fraction(value)),
            "*".join(axis.name + f"^{p}" * (p > 1) for axis, p in zip(axes, powers, strict=False) if p),
        )
        for powers, value in sorted(weight.items())
    ]
    return f"({sum_text(monomials)})" if len(monomials) > 1 else sum_text(monomials)


def _signal(pde: PDE, signal: Signal) -> str:
    axes = pde.axes

    def state(term: Term) -> str:
        name, (radius, *_) = pde.states[term.operand], axes
        text = trace_text(name, term.order, term.places, axes)
        if isinstance(signal, Equation) and radius.power and term.order[0] == 2:
            slope = product_text(str(radius.power), derivative_text(name, replaced(term.order, 0, 1), axes))
            text = f"({text} + {slope}/{radius.name})"
        return _term(term, text, axes)

    def source(term: Term, name: str, space: tuple[bool, ...]) -> str:
        if not any(space) and not isinstance(term.weight, Shape) and term.weight.is_ground:
            term = Term.plain(term.operand, times(term.weight, _measure(term, axes)), axes)
        spans = tuple(place if isinstance(place, tuple) else None for place in term.places)
        return _term(replace(term, places=spans), "" if name == ONE else declared_text(name, space, axes), axes)

    ordered = sorted(signal.states, key=lambda term: (-sum(term.order), -term.order[0], term.operand))
    inputs = [source(term, pde.inputs[term.operand], (False,) * len(axes)) for term in signal.inputs]
    disturbances = [source(term, (w := pde.disturbances[term.operand]).name, w.space) for term in signal.disturbances]
    return sum_text([*map(state, ordered), *inputs, *disturbances])


def _measure(term: Term, axes: Axes) -> Fraction:
    spans = (axis.measure(at) for axis, at in zip(axes, term.places, strict=True) if isinstance(at, tuple))
    return prod(spans, start=Fraction(1))


def _term(term: Term, operand: str, axes: Axes) -> str:
    spans = {k: place for k, place in enumerate(term.places) if isinstance(place, tuple)}
    if not spans:
        return product_text(_weight(term.weight, axes), operand)
    whole = all(span == axes[k].interval for k, span in spans.items())
    ranges = "" if whole else "".join(f", ({number_text(lo)}, {number_text(hi)})" for lo, hi in spans.values())
    # `int` of a trace at one radius runs around the whole surface.
    around = axes[0].density(term.places[0]) if isinstance(term.places[0], Fraction) else Fraction(1)
    forms = [("int", 1 / around)] if around else []
    forms.append(("mean", _measure(term, axes)))
    texts = (f"{name}({product_text(_weight(times(term.weight, by), axes), operand)}{ranges})" for name, by in forms)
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

    for axis, rows in enumerate(pde.boundary.edges):
        for row in sorted(rows, key=lambda row: min((k % n, k // n % 2) for k, value in enumerate(row) if value)):
            entries, right = [(column, value) for column, value in enumerate(row) if value], "0"
            (state, end), *others = {(column % n, column // n % 2) for column, _ in entries}
            if not others and (state, axis, end) in driven:
                entries = [(column, value / entries[-1][1]) for column, value in reversed(entries)]
                right = _signal(pde, driven[state, axis, end])
            yield f"{sum_text(product_text(number_text(v), trace(axis, column)) for column, v in entries)} = {right}"
