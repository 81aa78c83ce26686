"""The model as it was understood, in the spec's own notation."""

from collections.abc import Iterable
from fractions import Fraction

from pie_cli.algebra.polynomial import Poly, fraction
from pie_cli.model.pde import PDE, Shape, Signal, Term
from pie_cli.model.spec import Spec

_MOST_MONOMIALS = 12


def describe(spec: Spec) -> str:
    pde = spec.pde
    sections = {
        "domain": [
            ", ".join(
                f"{name} in [{_number(lo)}, {_number(hi)}]" for name, (lo, hi) in zip("xy", pde.domain, strict=True)
            )
        ],
        "disturbances": [", ".join(_disturbance(pde, k) for k in range(len(pde.disturbances)))],
        "pde": [f"{equation.name}_t = {_signal(pde, equation)}" for equation in pde.dynamics],
        "boundary": _conditions(pde),
        "outputs": [f"{output.name} = {_signal(pde, output)}" for output in pde.outputs],
        "sensors": [f"{sensor.name} = {_signal(pde, sensor)}" for sensor in pde.sensors],
    }
    return "\n".join(f"{'' if k else key:<14}{line}" for key, lines in sections.items() for k, line in enumerate(lines))


def _number(value: Fraction) -> str:
    return f"{float(value):.10g}"


def _sum(terms: Iterable[str]) -> str:
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _times(factor: str, operand: str) -> str:
    return {"1": operand, "-1": f"-{operand}"}.get(factor, f"{factor}*{operand}") if operand else factor


def _weight(weight: Poly | Shape) -> str:
    if isinstance(weight, Shape):
        return f"({weight.text})"
    if len(weight) > _MOST_MONOMIALS:
        return "(a polynomial of degree {} in x and {} in y)".format(*weight.degrees()[:2])
    monomials = [
        _times(
            _number(fraction(value)),
            "*".join(v + f"^{p}" * (p > 1) for v, p in zip("xy", powers[:2], strict=True) if p),
        )
        for powers, value in sorted(weight.items())
    ]
    return f"({_sum(monomials)})" if len(monomials) > 1 else _sum(monomials)


def _disturbance(pde: PDE, k: int) -> str:
    name, variables = pde.disturbances[k].name, pde.disturbances[k].space.variables
    return f"{name}({variables})" if variables else name


def _state(name: str, order: tuple[int, ...], places: tuple) -> str:
    text = name + "_" * any(order) + "x" * order[0] + "y" * order[1]
    arguments = [_number(at) if isinstance(at, Fraction) else axis for axis, at in zip("xy", places, strict=True)]
    return text if arguments == ["x", "y"] else f"{text}({', '.join(arguments)})"


def _signal(pde: PDE, signal: Signal) -> str:
    def text(term: Term, operand: str) -> str:
        spans = {k: place for k, place in enumerate(term.places) if isinstance(place, tuple)}
        whole = all(span == pde.domain[k] for k, span in spans.items())
        ranges = "" if whole else "".join(f", ({_number(lo)}, {_number(hi)})" for lo, hi in spans.values())
        product = _times(_weight(term.weight), operand)
        return f"int({product}{ranges})" if spans else product

    ordered = sorted(signal.states, key=lambda term: (-sum(term.order), -term.order[0], term.operand))
    states = [text(term, _state(pde.states[term.operand], term.order, term.places)) for term in ordered]
    return _sum(states + [text(term, _disturbance(pde, term.operand)) for term in signal.disturbances])


def _conditions(pde: PDE) -> list[str]:
    if pde.boundary.edges is None:
        return [f"E Λ u = 0, with {len(pde.boundary.E)} rows that do not amount to conditions along whole edges"]

    def trace(axis: int, column: int) -> str:
        (order, end), state = divmod(column // len(pde.states), 2), pde.states[column % len(pde.states)]
        step = 1 - 2 * axis
        return _state(state, (order, 0)[::step], (pde.domain[axis][end], None)[::step])

    return [
        _sum(_times(_number(value), trace(axis, column)) for column, value in enumerate(row) if value) + " = 0"
        for axis, rows in enumerate(pde.boundary.edges)
        for row in rows
    ]
