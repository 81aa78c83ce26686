"""Random second-order parabolic problems with edge-by-edge conditions, each as a spec and as a `Problem`."""

import random
from dataclasses import dataclass, replace

import numpy as np

from reference.model import discretise
from reference.problem import Problem, Term
from reference.random_plant import Plant, rounded
from reference.text import spec_text

#: Enough to place the growth rate and to size the noise.
_ROUGH_DEGREE = 7


@dataclass(frozen=True)
class RandomSpec:
    seed: int
    text: str
    problem: Problem
    tags: tuple


def draw(seed, states=None):
    """The problem of this seed, with one to three states unless their number is given."""
    rng = random.Random(seed)
    plant = Plant(rng, states or rng.choice([1, 1, 1, 1, 2, 2, 3]))
    outputs = {f"z{k + 1}": [_output(plant)] for k in range(2 if plant.has("two-outputs", 0.3) else 1)}
    sensors = {f"q{k + 1}": [_sensor(plant)] for k in range(rng.choice([1, 1, 2, 2, 3]))}
    problem = Problem(plant.dynamics, plant.boundary, plant.disturbances, outputs, sensors, plant.domain)
    problem = _with_noise(plant, _with_growth(plant, problem))
    if plant.has("decay-rate", 0.15):
        problem = replace(problem, decay_rate=plant.number(0.2, 1, plant.rate))
    return RandomSpec(seed, spec_text(problem), problem, tuple(sorted(plant.tags)))


def _output(plant):
    rng, state = plant.rng, plant.rng.choice(plant.states)
    if plant.has("patch-output", 0.2):
        return Term(state, 1, plant.span(0), plant.span(1), mean=True)
    if plant.has("derivative-output", 0.2):
        return Term(f"{state}_{rng.choice('xy')}", plant.varying(plant.length), *plant.domain, mean=True)
    if plant.has("second-derivative-output", 0.04):
        of = f"{state}_{rng.choice(['xx', 'xy', 'yy'])}"
        return Term(of, plant.varying(plant.length**2, both=True), *plant.domain, mean=True)
    size = rng.choice([1e-6, 1e6]) if "two-outputs" not in plant.tags and plant.has("scaled-output", 0.1) else 1
    return Term(state, plant.varying(size) if rng.random() < 0.4 else size, *plant.domain, mean=plant.length != 1)


def _sensor(plant):
    rng, state = plant.rng, plant.rng.choice(plant.states)
    held = {(axis, end): plant.kinds[state][axis][end] == "D" for axis in (0, 1) for end in (0, 1)}
    free, cold = ([edge for edge in held if held[edge] == value] for value in (False, True))
    corners = [(i, j) for i in (0, 1) for j in (0, 1) if not (held[0, i] or held[1, j])]
    odds = {"edge": 8 * bool(free), "edge-mean": 2 * bool(free), "flux": 2 * bool(cold), "corner": bool(corners)}
    odds |= {"patch": 3, "point": 1.5, "line": 0.7}
    (kind,) = rng.choices(list(odds), list(odds.values()))
    plant.tags.add(f"{kind}-sensor")
    if kind == "patch":
        return Term(state, 1, plant.span(0), plant.span(1), mean=True)
    if kind == "point":
        return Term(state, 1, plant.inside(0), plant.inside(1))
    if kind == "corner":
        return Term(state, 1, *(ends[end] for ends, end in zip(plant.domain, rng.choice(corners), strict=True)))
    if kind == "line":
        axis = rng.randrange(2)
        return Term(state, **{"xy"[axis]: plant.inside(axis)})
    axis, end = rng.choice(cold if kind == "flux" else free)
    across, along, at = "xy"[axis], "yx"[axis], plant.domain[axis][end]
    if kind == "edge-mean":
        return Term(state, mean=True, **{across: at, along: plant.domain[1 - axis]})
    weight = plant.varying(1, along) if plant.has("weighted-sensor", 0.25) else 1
    return Term(f"{state}_{across}" if kind == "flux" else state, weight, **{across: at})


def _with_growth(plant, problem):
    """Add the reaction that makes the plant stable, or mildly unstable."""
    growth = plant.rng.uniform(0.2, 2.5) if plant.has("unstable", 0.55) else -plant.rng.uniform(0.3, 4)
    reaction = rounded(growth * plant.rate - discretise(problem, _ROUGH_DEGREE).growth, 4)
    return replace(problem, dynamics={name: [*terms, Term(name, reaction)] for name, terms in plant.dynamics.items()})


def _with_noise(plant, problem):
    """Add noise and feedthrough, each in proportion to its signal's response to the sources."""
    model = discretise(problem, _ROUGH_DEGREE)
    response = np.linalg.solve((max(model.growth, 0) + 3 * plant.rate) * np.eye(len(model.A)) - model.A, model.B)
    disturbances, sensors, start = dict(problem.disturbances), {}, 0
    for k, (name, terms) in enumerate(problem.sensors.items()):
        along = problem.free_variables(terms)
        rows = model.Cq[start : (start := start + (_ROUGH_DEGREE + 1) ** len(along))]
        size, noise = np.linalg.norm(rows @ response, 2) * 10 ** plant.rng.uniform(-1.3, 0.3), []
        # A number that is added all along a line has a norm that grows with the line's length.
        flat = size / np.sqrt(np.ptp(plant.domain["xy".index(along)])) if along else size
        if not plant.has("noise-free-sensor", 0.08):
            scalar = along and plant.has("scalar-noise-on-line", 0.12)
            disturbances[f"n{k + 1}"] = "" if scalar else along
            varies = along and plant.has("weighted-noise", 0.15)
            weight = flat if scalar else size
            noise.append(Term(f"n{k + 1}", plant.varying(weight, along) if varies else rounded(weight)))
        if plant.has("shared-disturbance", 0.12):
            noise.append(Term("w1", plant.signed(0.2, 0.8, flat)))
        sensors[name] = [*terms, *noise]
    outputs = dict(problem.outputs)
    if plant.has("feedthrough", 0.15):
        name = plant.rng.choice([name for name, variables in disturbances.items() if not variables])
        outputs["z1"] = [*outputs["z1"], Term(name, plant.signed(0.05, 0.4, np.linalg.norm(model.C[0] @ response)))]
    return replace(problem, disturbances=disturbances, sensors=sensors, outputs=outputs)
