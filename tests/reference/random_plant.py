"""The random rectangle, conditions, differential operator and sources of `random_specs`."""

from itertools import permutations

import numpy as np

from reference.problem import UNIT_SQUARE, Formula, Term, edges


def rounded(value, digits=3):
    return float(f"{value:.{digits}g}")


class Plant:
    """Drawn in units of `length` and `rate`, in which the sides and the diffusivities are near 1."""

    def __init__(self, rng, count):
        self.rng, self.tags = rng, {f"{count}-state"}
        self.states = ["u", "v", "s"][:count]
        self.length, self.rate = 1, 1
        if self.has("units", 0.25):
            self.length, self.rate = rng.choice([1e-3, 0.1, 30]), rng.choice([1e-4, 1, 3600])
        self.domain = UNIT_SQUARE
        if self.length != 1 or self.has("rectangle", 0.55):
            self.domain = (self._interval(), self._interval())
        self.kinds = self._edge_kinds()
        self.boundary = [row for state in self.states for row in edges(state, *self.kinds[state], self.domain)]
        self.dynamics = {state: self._transport(state) for state in self.states}
        self._couple()
        self.disturbances = {}
        self._add_sources()

    def has(self, tag, probability):
        if chosen := self.rng.random() < probability:
            self.tags.add(tag)
        return chosen

    def number(self, low, high, unit=1):
        return rounded(self.rng.uniform(low, high) * unit)

    def signed(self, low, high, unit=1):
        return self.rng.choice([-1, 1]) * self.number(low, high, unit)

    def inside(self, axis, low=0.15, high=0.85):
        lo, hi = self.domain[axis]
        return rounded(lo + round(self.rng.uniform(low, high), 2) * (hi - lo), 8)

    def span(self, axis):
        start = self.rng.uniform(0.02, 0.6)
        return self.inside(axis, start, start), self.inside(axis, start + 0.1, start + 0.38)

    def varying(self, size, variables="xy", both=False):
        """A positive polynomial near `size`, of degree one or two in one or both of the variables."""
        factors = {}
        for axis in variables if both or self.rng.random() < 0.4 else self.rng.choice(variables):
            lo, hi = self.domain["xy".index(axis)]
            slope = self.rng.choice([self.number(0.3, 2), -self.number(0.2, 0.6)])
            factors[axis] = (slope, lo, rounded(hi - lo, 8), self.rng.choice([1, 1, 2]))
        size = rounded(size)

        def function(x, y):
            value = size
            for axis, (slope, lo, length, power) in factors.items():
                value = value * (1 + slope * (({"x": x, "y": y}[axis] - lo) / length) ** power)
            return value

        parts = [f"(1 + {a}*(({axis} - {lo})/{length})^{power})" for axis, (a, lo, length, power) in factors.items()]
        return Formula(_tidy("*".join([str(size), *parts])), function)

    def _interval(self):
        lo = self.rng.choice([0, 0, round(self.rng.uniform(-2, 3), 1)])
        return rounded(lo * self.length, 8), rounded((lo + round(self.rng.uniform(0.5, 2), 2)) * self.length, 8)

    def _edge_kinds(self):
        periodic = self.rng.randrange(2) if self.has("periodic", 0.15) else None
        insulated = self.has("insulated", 0.12)

        def one_state():
            return [
                "periodic" if axis == periodic else "NN" if insulated else (self._end(-1), self._end(1))
                for axis in (0, 1)
            ]

        shared = one_state()
        kinds = {state: one_state() if k and self.rng.random() < 0.6 else shared for k, state in enumerate(self.states)}
        if any(own != shared for own in kinds.values()):
            self.tags.add("unlike-edges")
        return kinds

    def _end(self, outward):
        if self.has("robin", 0.15):
            return outward * self.number(0.2, 4, 1 / self.length)
        if self.has("robin-feeding", 0.07):
            return -outward * self.number(0.1, 0.9, 1 / self.length)
        return self.rng.choice("DN")

    def _transport(self, state):
        unit, speed = self.rate * self.length**2, self.rate * self.length
        along_x = along_y = self.number(0.6, 1.8, unit)
        if self.has("anisotropic", 0.3):
            along_y = self.number(0.6, 1.8, unit)
        if self.has("variable-diffusion", 0.3):
            along_x = self.varying(along_x)
            along_y = along_x if self.rng.random() < 0.6 else along_y
        terms = [Term(f"{state}_xx", along_x), Term(f"{state}_yy", along_y)]
        if self.has("u_xy", 0.15):
            terms.append(Term(f"{state}_xy", self.signed(0.1, 0.6, unit * (0.15 if callable(along_x) else 1))))
        for axis in "xy":
            if self.has("drift", 0.25):
                size = self.signed(0.3, 2.5, speed)
                terms.append(Term(f"{state}_{axis}", self.varying(size / 2) if self.rng.random() < 0.3 else size))
        if self.has("variable-reaction", 0.25):
            terms.append(Term(state, self.varying(self.signed(0.5, 2, self.rate))))
        return terms

    def _couple(self):
        """Each state drives every other, so that any sensor sees every mode."""
        for state, other in permutations(self.states, 2):
            terms = self.dynamics[state]
            terms.append(Term(other, self.signed(0.8, 3, self.rate)))
            if self.has("cross-drift", 0.1):
                terms.append(Term(f"{other}_{self.rng.choice('xy')}", self.signed(0.2, 1, self.rate * self.length)))
            if "variable-diffusion" not in self.tags and self.has("cross-diffusion", 0.25):
                weight = self.signed(0.05, 0.18, self.rate * self.length**2)
                terms += [Term(f"{other}_xx", weight), Term(f"{other}_yy", weight)]

    def _add_sources(self):
        for k in range(self.rng.choice([1, 1, 2, len(self.states)])):
            if self.has("gaussian-source", 0.2):
                shape = self._gaussian()
            else:
                shape = self.varying(self.rate) if self.rng.random() < 0.6 else self.rate
            self._add_source(f"w{k + 1}", "", shape)
        if self.has("field-source", 0.15):
            size = self.number(0.3, 1, self.rate * self.length)
            self._add_source("f", "xy", self.varying(size) if self.has("weighted-field", 0.25) else size)
        if self.has("line-source", 0.08):
            self._add_source("g", self.rng.choice("xy"), self.varying(self.rate * self.length**0.5))

    def _add_source(self, name, variables, weight):
        self.disturbances[name] = variables
        self.dynamics[self.rng.choice(self.states)].append(Term(name, weight))

    def _gaussian(self):
        a, b, height = self.inside(0), self.inside(1), self.number(1, 4, self.rate)
        spread = self.number(0.03, 0.2, np.ptp(self.domain[0]) * np.ptp(self.domain[1]))
        return Formula(
            _tidy(f"{height}*exp(-((x - {a})^2 + (y - {b})^2)/{spread})"),
            lambda x, y: height * np.exp(-((x - a) ** 2 + (y - b) ** 2) / spread),
        )


def _tidy(text):
    return text.replace("+ -", "- ").replace("- -", "+ ").replace("^1", "")
