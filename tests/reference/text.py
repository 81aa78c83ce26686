"""A problem, written as a spec."""


def spec_text(problem):
    """Every weight must be a number or a `Formula`."""
    (a, b), (c, d) = problem.domain
    declared = [name + (f"({', '.join(axes)})" if axes else "") for name, axes in problem.disturbances.items()]
    sections = {
        "disturbances": [f"- {name}" for name in declared],
        "pde": [f"{name}_t: {_sum(problem, signal)}" for name, signal in problem.dynamics.items()],
        "boundary": [f"- {_sum(problem, signal)} = 0" for signal in problem.boundary],
        "outputs": [f"{name}: {_sum(problem, signal)}" for name, signal in problem.outputs.items()],
        "sensors": [f"{name}: {_sum(problem, signal)}" for name, signal in problem.sensors.items()],
        "synthesis": [f"decay_rate: {problem.decay_rate}"] if problem.decay_rate else [],
    }
    lines = [f"domain: {{x: [{a}, {b}], y: [{c}, {d}]}}", f"states: [{', '.join(problem.dynamics)}]"]
    for key, entries in sections.items():
        lines += [f"{key}:", *(f"  {entry}" for entry in entries)] if entries else []
    return "\n".join(lines) + "\n"


def _sum(problem, signal):
    return " + ".join(_term(problem, term) for term in signal).replace("+ -", "- ")


def _term(problem, term):
    places, variables = {"x": term.x, "y": term.y}, problem.variables(term.name)
    spans = {axis: place for axis, place in places.items() if isinstance(place, tuple)}
    points = {axis: place for axis, place in places.items() if place is not None and axis not in spans}
    text = term.of
    if points or (variables and term.name in problem.disturbances):
        text += f"({', '.join(str(points.get(axis, axis)) for axis in variables)})"
    if callable(term.weight):
        text = f"({term.weight.text})*{text}"
    elif term.weight != 1:
        text = f"{term.weight}*{text}"
    if not spans:
        return text
    whole = all(span == problem.domain["xy".index(axis)] for axis, span in spans.items())
    if not whole or len(spans) + len(points) < len(variables):
        text += "".join(f", ({lo}, {hi})" for lo, hi in spans.values())
    return f"{'mean' if term.mean else 'int'}({text})"
