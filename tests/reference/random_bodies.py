"""Random real plants, each as a spec and as a `Body`: layers, radii, driven edges, lumped states and fields."""

import random
from dataclasses import dataclass, replace

import numpy as np
import yaml

from reference.body import Balance, Body
from reference.elements import assemble
from reference.problem import Term
from reference.random_layout import ONE, Layout, Sum, times
from reference.random_plant import rounded

TIME_LIMIT = 45


@dataclass(frozen=True)
class RandomBody:
    text: str
    body: Body
    decay_rate: float
    tags: tuple


def draw(seed):
    """The first plant of this seed for which some estimator exists."""
    rng = random.Random(seed)
    while True:
        plant = _Plant(rng)
        body = plant.body()
        model = assemble(body.with_floors(plant.floors), 6 if plant.axes == "x" else 3)
        if model.best_gamma(plant.decay_rate) < 1e3 * plant.output_size:
            return RandomBody(plant.text(), body, plant.decay_rate, tuple(sorted(plant.tags)))


class _Plant(Layout):
    """Drawn in units in which the sides, conductivities and capacities are near 1."""

    def __init__(self, rng):
        super().__init__(rng)
        self.k, self.c = (rng.choice([0.05, 15]), rng.choice([1e3, 2e6])) if "units" in self.tags else (1, 1)
        self.rate, self.density = self.k / self.c / self.length**2, self.k / self.length**2
        self.fields = ["T", "U"] if self.has("two-fields", 0.2 if self.axes == "x" else 0.08) else ["T"]
        self.periodic = self.axes[-1] if (self.axes == "xy" or not self.power) and self.has("periodic", 0.06) else ""
        self.disturbances, self.inputs, self.lumped = {}, [], {}
        self.equations, self.conditions, self.inflows = {}, [], []
        self.held = {name: [] for name in self.fields}
        self.balances = {name: self._balance(name) for name in self.fields}
        self.outputs = {f"z{k}": self._output() for k in range(1, 3 if self.has("two-outputs", 0.25) else 2)}
        self.sensors = {f"q{k + 1}": self._sensor() for k in range(rng.choice([1, 2, 2, 3]))}
        self.decay_rate = self.number(0.02, 0.2, self.rate) if self.has("decay-rate", 0.08) else 0
        self._add_noise()

    def body(self):
        def terms(signals):
            return {name: list(signal.terms) for name, signal in signals.items()}

        cuts, signals = tuple(map(tuple, self.joints.values())), (terms(self.outputs), terms(self.sensors))
        known, lumped = (*self.inputs, "1"), terms(self.lumped)
        return Body(cuts, self.balances, dict(self.disturbances), *signals, known, self.power, lumped, self.periodic)

    def text(self):
        spec = {
            "geometry": ("", "cylinder", "sphere")[self.power],
            "domain": {self.names[axis]: list(ends) for axis, ends in self.ends.items()},
            "parameters": self.parameters,
            "regions": self.regions,
            "states": [*self.fields, *self.lumped],
            "inputs": self.inputs,
            "disturbances": [
                f"{name}({', '.join(map(self.names.get, axes))})" if axes else name
                for name, axes in self.disturbances.items()
            ],
            "pde": [*self.equations.values(), *(f"{name}_t = {right.text}" for name, right in self.lumped.items())],
            "boundary": self.conditions,
            "outputs": {name: signal.text for name, signal in self.outputs.items()},
            "sensors": {name: signal.text for name, signal in self.sensors.items()},
            "synthesis": {"time_limit": TIME_LIMIT} | ({"decay_rate": self.decay_rate} if self.decay_rate else {}),
        }
        text = yaml.safe_dump({key: value for key, value in spec.items() if value}, sort_keys=False, width=10**6)
        return text.replace("+ -", "- ")

    def _balance(self, name):
        k = self.coefficient("k", self.number(0.5, 2, self.k), 30 if self.axes == "x" else 10)
        c = self.coefficient("c", self.number(0.5, 2, self.c), jumps=0.6, varies=0.2)
        conductivity, flow = (k, k), f"div({self.written(k)}*grad({name}))"
        if self.axes == "xy" and not self.power and self.has("anisotropic", 0.25):
            conductivity = k, self.coefficient("k", self.number(0.3, 3, self.k))
            along = zip(conductivity, self.names.values(), strict=True)
            flow = " + ".join(f"({self.written(own)}*{name}_{axis})_{axis}" for own, axis in along)
        inside = self._transport(name) + self._sources(name)
        if self.has("divided-by-capacity", 0.25):
            self.equations[name] = f"{name}_t = ({flow})/({self.written(c)}) + ({inside.text})/({self.written(c)})"
        else:
            self.equations[name] = f"{self.written(c)}*{name}_t = {flow} + {inside.text}"
        inflow, held = self._edges(name, dict(zip(self.axes, conductivity, strict=False)))
        return Balance([*inside.terms, *inflow], c, conductivity, held)

    def _transport(self, name):
        total, sign = Sum(), 1 if self.has("growth", 0.15) else -1
        if sign > 0 or self.rng.random() < 0.6:
            total += self.source(name, times(sign, self.coefficient("a", self.number(0.2, 2, self.density), 3, 0.4)))
        for axis in self.axes:
            if not (axis == "x" and self.is_solid) and self.has("drift", 0.2):
                speed = self.coefficient("b", self.number(0.3, 2, self.k / self.length), 2, 0.5)
                speed = times(self.rng.choice([-1, 1]), speed)
                total += Sum(f"{self.written(speed)}*{name}_{self.names[axis]}", (Term(f"{name}_{axis}", speed),))
        for other in self.fields:
            if other != name:
                total += self.source(other, self.coefficient("g", self.number(0.3, 2, self.density), 3, 0.3))
        return total

    def _sources(self, name):
        def shaped(of, size=1):
            return self.source(of, times(self.number(0.5, 3, size * self.density), self.shape()))

        if self.has("field-source", 0.2):
            axes = self.axes if self.rng.random() < 0.7 else self.rng.choice(self.axes)
            total = shaped(self._disturbance(axes), self.measure(axes) ** 0.5)
        else:
            total = shaped(self._disturbance())
        if self.has("known-source", 0.3):
            total += shaped(self._known())
        if self.has("lumped-source", 0.15):
            total += shaped(self._wandering(name))
        return total

    def _edges(self, name, conductivity):
        inflow, held, kinds = [], [], {}
        for axis, (lo, hi) in self.ends.items():
            if axis == self.periodic:
                k = conductivity[axis]
                values = [self.trace(name, **{axis: at}) for at in (lo, hi)]
                flux = [f"{self.written(k, **{axis: at})}*{self.trace(name, axis, **{axis: at})}" for at in (lo, hi)]
                self.conditions += [" = ".join(values), " = ".join(flux)]
            else:
                ends = [(lo, "-"), (hi, "")][axis == "x" and self.is_solid :]
                kinds |= {(axis, at, sign): self.rng.choice("DNNRRR") for at, sign in ends}
        self.held[name] = [(axis, at) for (axis, at, _), kind in kinds.items() if kind == "D"]
        for (axis, at, sign), kind in kinds.items():
            edge, along = {axis: at}, self.axes.replace(axis, "")
            if kind == "D":
                # A value that jumps at a corner has infinite energy.
                meets = any(other != axis for other, _ in self.held[name])
                value = Sum() if meets else self._held_value(name, edge)
                self.conditions.append(f"{self.trace(name, **edge)} = {value.text or 0}")
                held += value.terms or [Term("1", 0, **edge)]
                continue
            h = self.coefficient("h", self.number(0.3, 8, self.k / self.length), 8, 0.5 * bool(along), 0.2)
            entering = self._drive(name, h, edge, along)
            if kind == "R":
                loss = Term(name, times(-1, h), **edge)
                entering += Sum(f"-{self.written(h, **edge)}*{self.trace(name, **edge)}", (loss,))
                self.inflows.append((name, edge, entering))
            flux = f"{sign}{self.written(conductivity[axis], **edge)}*{self.trace(name, axis, **edge)}"
            self.conditions.append(f"{flux} = {entering.text or 0}")
            inflow += entering.terms
        self.tags |= {{"D": "held", "N": "flux", "R": "robin"}[kind] + "-edge" for kind in kinds.values()}
        return inflow, held

    def _held_value(self, name, edge):
        value = Sum()
        if self.has("lumped-dirichlet", 0.45):
            along = self.axes.replace(*edge, "").replace(self.periodic, "")
            weight = self.smooth(along, 0) if along and self.rng.random() < 0.3 else times(self.number(0.5, 2))
            value += self.source(self._wandering(name), weight, **edge)
        if self.has("known-dirichlet", 0.3):
            value += self.source(self._known(), ONE, **edge)
        return value

    def _drive(self, name, h, edge, along):
        total, share = Sum(), 1 / len(self.axes)
        if self.has("disturbed-edge", 0.35 * share):
            axes = along if along and self.has("edge-noise-of-any-shape", 0.3) else ""
            size = self.number(0.1, 1, self.measure(axes) ** 0.5)
            total += self.source(self._disturbance(axes), times(size, h), **edge)
        if self.has("known-edge", 0.3 * share):
            total += self.source(self._known(), h, **edge)
        if self.has("lumped-edge", 0.25 * share):
            total += self.source(self._wandering(name, edge), h, **edge)
        return total

    def _disturbance(self, axes=""):
        self.disturbances[name := f"w{len(self.disturbances) + 1}"] = axes
        return name

    def _known(self):
        if self.has("constant", 0.3):
            return "1"
        self.inputs.append(name := f"known{len(self.inputs) + 1}")
        return name

    def _lump(self, right, leak):
        """A new lumped state, with the rate `right − leak · state`."""
        name = f"m{len(self.lumped) + 1}"
        self.lumped[name] = right + self.source(name, times(-leak)) if leak else right
        return name

    def _wandering(self, field, edge=None):
        """Driven by a disturbance. As a coolant or a thermostat, it also follows the field."""
        leak = self.number(0.2, 5, self.rate)
        right = self.source(self._disturbance(), times(self.number(0.3, 2, self.rate)))
        if self.has("coupled-both-ways", 0.45):
            reading = self._on_edge(field, edge) if edge else self._number(field)
            right += _scaled(rounded(self.rng.choice([0.8, 0.5, -1]) * leak), reading)
        elif self.has("integrator", 0.3):
            leak = 0
        if self.has("known-in-lumped", 0.2):
            right += self.source(self._known(), times(rounded(self.rate)))
        return self._lump(right, leak)

    def _on_edge(self, field, edge):
        if self.axes == "x":
            return Sum(self.trace(field, **edge), (Term(field, **edge),))
        along = self.axes.replace(*edge, "")
        return Sum(f"mean({self.trace(field, **edge)})", (Term(field, mean=True, **edge, **{along: self.ends[along]}),))

    def _edge(self):
        axis = self.rng.choice(self.axes)
        return {axis: self.ends[axis][1 if axis == "x" and self.is_solid else self.rng.randrange(2)]}

    def _is_held(self, field, place):
        return any(edge in self.held[field] for edge in place.items())

    def _number(self, field):
        """A scalar reading."""
        kind = self.rng.choice(["mean", "patch", "edge", "point"] + ["point"] * (self.axes == "x"))
        if kind == "edge" and not self._is_held(field, edge := self._edge()):
            return self._on_edge(field, edge)
        if kind == "point":
            steps = [0, 20, *range(21)]
            place = {axis: self.at(axis, self.rng.choice(steps)) for axis in self.axes}
            if not self._is_held(field, place):
                self.tags.add("point")
                return Sum(self.trace(field, **place), (Term(field, **place),))
        if kind == "patch":
            spans = {axis: self.span(axis) for axis in self.axes}
            return Sum(f"mean({field}, {', '.join(map(str, spans.values()))})", (Term(field, mean=True, **spans),))
        weight = self.coefficient("p", 1, 3, 0.3)
        if self.has("integral", 0.4):
            weight = times(rounded(1 / self.measure(self.axes)), weight)
            return Sum(f"int({self.written(weight)}*{field})", (Term(field, weight, **self.ends),))
        return Sum(f"mean({self.written(weight)}*{field})", (Term(field, weight, mean=True, **self.ends),))

    def _function(self, field, role):
        """The whole field, a line, or an integral along one axis; scaled to the size of a mean."""
        kind, axis = self.rng.choice(["field", "line", "line", "along"]), self.rng.choice(self.axes)
        place = self._edge() if self.rng.random() < 0.6 else {axis: self.at(axis, self.rng.randrange(1, 20))}
        if self.axes == "x" or kind == "field" or (kind == "line" and self._is_held(field, place)):
            kind, free, weight = "field", self.axes, self.coefficient("p", 1, 3, 0.2, 0.15)
            reading = Sum(f"{self.written(weight)}*{field}", (Term(field, weight),))
        elif kind == "line":
            free, reading = self.axes.replace(*place, ""), Sum(self.trace(field, **place), (Term(field, **place),))
        else:
            free, word = self.axes.replace(axis, ""), self.rng.choice(["int", "mean"])
            term = Term(field, mean=word == "mean", **{axis: self.ends[axis]})
            reading = Sum(f"{word}({field}, {self.names[axis]})", (term,))
            reading = _scaled(rounded(1 / self.measure(axis)), reading) if word == "int" else reading
        self.tags.add(f"{kind}-{role}")
        return _scaled(rounded(self.measure(free) ** -0.5), reading)

    def _output(self):
        field = self.rng.choice(self.fields)
        if self.lumped and self.has("lumped-output", 0.3):
            return self.source(self.rng.choice(list(self.lumped)), ONE)
        if self.rng.random() < 0.25:
            return self._function(field, "output")
        output = self._number(field)
        if self.has("feedthrough", 0.08):
            output += self.source(self._disturbance(), times(self.number(0.003, 0.03)))
        return output + self.source(self._known(), ONE) if self.has("known-in-output", 0.1) else output

    def _sensor(self):
        field = self.rng.choice(self.fields)
        if self.lumped and self.has("lumped-sensor", 0.1):
            return self.source(self.rng.choice(list(self.lumped)), ONE)
        if self.rng.random() < (0.08 if self.axes == "x" else 0.25):
            sensor = self._function(field, "sensor")
        elif self.axes == "x" and self.inflows and self.has("flux-sensor", 0.08):
            sensor = self._flux()
        else:
            sensor = self._number(field)
            if self.has("slow-probe", 0.25):
                speed = self.number(1, 30, self.rate)
                sensor = self.source(self._lump(_scaled(speed, sensor), speed), ONE)
        if self.has("bias", 0.12):
            leak = self.number(0.05, 1, self.rate)
            drift = self.source(self._disturbance(), times(self.number(0.02, 0.3, leak)))
            size = rounded(self.measure(self._along(sensor)) ** -0.5)
            sensor += self.source(self._lump(drift, leak), times(size))
        return sensor + self.source(self._known(), ONE) if self.has("known-in-sensor", 0.1) else sensor

    def _flux(self):
        """Through a Robin edge, where it is what the condition says."""
        field, edge, entering = self.rng.choice(self.inflows)
        sign = "-" * (edge["x"] == self.ends["x"][0])
        text = f"{sign}{self.written(self.balances[field].conductivity[0], **edge)}*{self.trace(field, 'x', **edge)}"
        return _scaled(rounded(self.length / self.k), Sum(text, entering.terms))

    def _along(self, signal):
        """The axes along which a signal varies."""
        return Body(tuple(self.ends.values()), self.balances, self.disturbances, {}).free_variables(signal.terms)

    def _add_noise(self):
        """In proportion to each sensor's response to the disturbances."""
        body, self.floors = self.body(), {}
        model = assemble(body, 6 if self.axes == "x" else 3)
        response = abs(model.disturbed.response(2 * max(model.growth, 0) + self.rate / 2))
        self.output_size, start = np.linalg.norm(response[: len(model.C)], 2), len(model.C)
        for name, sensor in self.sensors.items():
            along = self._along(sensor)
            rows = np.prod([model.forms.meshes[axis].shapes(np.zeros(1)).size for axis in along], dtype=int)
            size = np.linalg.norm(response[start : (start := start + rows)], 2)
            noise = self.number(0.03, 1, size or 1)
            if self.has("noise-free-sensor", 0.04):
                self.floors[name] = noise
            else:
                self.sensors[name] = sensor + self.source(self._disturbance(along), times(noise))


def _scaled(factor, signal):
    terms = (replace(term, weight=times(factor, term.weight)) for term in signal.terms)
    return Sum(f"{factor}*({signal.text})", tuple(terms))
