"""The axes, tiles and coefficients of a random body, each as text for its spec and as a function for its `Body`."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from reference.body import tiled
from reference.problem import Formula, Term
from reference.random_plant import rounded

ONE = Formula("1", lambda x, y: 1)


def times(*factors):
    """The product of numbers and formulas. In a formula's text, `{x}` and `{y}` stand for the axes."""
    formulas = [f if callable(f) else Formula(f"{f:.10g}", lambda x, y, f=f: f) for f in factors]
    texts = [f"({f.text})" if f.text.startswith("-") else f.text for f in formulas if f.text != "1"]
    return Formula("*".join(texts) or "1", lambda x, y: np.prod(np.broadcast_arrays(*(f(x, y) for f in formulas)), 0))


@dataclass(frozen=True)
class Sum:
    """Part of an equation."""

    text: str = ""
    terms: tuple = ()

    def __add__(self, other):
        return Sum(" + ".join(filter(None, (self.text, other.text))), (*self.terms, *other.terms))


class Layout:
    """Places lie on a grid of 5% of each side, so that no element of the reference is thin."""

    def __init__(self, rng):
        self.rng, self.tags = rng, set()
        self.axes = "xy" if self.has("2D", 1 / 3) else "x"
        self.power = rng.choice([0, 0, 1, 2] if self.axes == "x" else [0, 0, 1])
        self.tags.add(("straight", "cylinder", "sphere")[self.power])
        self.names = dict(
            zip(self.axes, "rz" if self.power else rng.choice(["xy", "xy", ("s", "depth")]), strict=False)
        )
        self.length = rng.choice([1e-3, 0.05, 20]) if self.has("units", 0.3) else 1
        self.ends = {axis: self._ends(axis) for axis in self.axes}
        self.is_solid = bool(self.power) and self.ends["x"][0] == 0
        counts = rng.choice([(0,), (1,), (1,), (2,), (2,), (3,)])
        if self.axes == "xy":
            counts = rng.choice([(0, 0), (0, 0), (1, 0), (0, 1), (2, 0), (0, 2), (1, 1), (1, 1)])
        self.joints = {
            axis: [self.at(axis, k) for k in (0, *sorted(rng.sample(range(2, 19, 2), count)), 20)]
            for axis, count in zip(self.axes, counts, strict=True)
        }
        self.is_tiled = any(counts)
        self.parameters, self.regions = {}, []

    def has(self, tag, probability):
        if chosen := self.rng.random() < probability:
            self.tags.add(tag)
        return chosen

    def number(self, low, high, unit=1):
        """Uniform in its logarithm."""
        return rounded(unit * low * (high / low) ** self.rng.random())

    def at(self, axis, twentieths):
        lo, hi = self.ends[axis]
        return rounded(lo + twentieths * (hi - lo) / 20, 8) if twentieths < 20 else hi

    def span(self, axis):
        start = self.rng.randrange(16)
        return self.at(axis, start), self.at(axis, min(20, start + self.rng.randrange(2, 9)))

    def measure(self, axes):
        sizes = {axis: np.ptp(self.ends[axis]) for axis in self.axes}
        sizes["x"] = (1, np.pi, 4 * np.pi / 3)[self.power] * np.ptp(np.power(self.ends["x"], self.power + 1))
        return np.prod([sizes[axis] for axis in axes])

    def coefficient(self, name, size, contrast=10, jumps=0.7, varies=0.25):
        """Positive and near `size`. It may jump by up to `contrast` either way, and vary within the tiles."""
        value, name = rounded(size), f"{name}{len(self.parameters)}"
        self.parameters[name], formula = value, Formula(name, lambda x, y: value)
        if self.is_tiled and self.has(f"jumping-{name.rstrip('0123456789')}", jumps):
            if self.has("step", 0.3):
                rise = rounded(self.number(1 / contrast, contrast) - 1)
                box = self.steps()
                formula = times(formula, Formula(f"(1 + {rise}*{box.text})", lambda x, y: 1 + rise * box(x, y)))
            else:
                self.tags.add("regions")
                boxes = [
                    (self.number(1 / contrast, contrast, value), self.box()) for _ in range(self.rng.randint(1, 2))
                ]
                for own, box in boxes:
                    self.regions.append({self.names[axis]: list(span) for axis, span in box.items()} | {name: own})
                formula = Formula(name, tiled(value, *((own, *map(box.get, self.axes)) for own, box in boxes)))
        return times(formula, self.smooth()) if self.has("varying", varies) else formula

    def box(self):
        """Some of the tiles, but not all. An axis that it covers is left out."""
        while True:
            spans = {axis: self.rng.choice([*pairwise(own), self._some(own)]) for axis, own in self.joints.items()}
            if box := {axis: span for axis, span in spans.items() if span != self.ends[axis]}:
                return box

    def steps(self):
        box, factors = self.box(), []
        for axis, (lo, hi) in box.items():
            factors += [f"step({{{axis}}} - {lo})"] * (lo > self.ends[axis][0])
            factors += [f"step({hi} - {{{axis}}})"] * (hi < self.ends[axis][1])
        return Formula("*".join(factors), tiled(0, (1, *map(box.get, self.axes))))

    def smooth(self, axes=None, exponential=0.15):
        """A positive function near 1, of one axis."""
        axis, slope = self.rng.choice(axes or self.axes), self.rng.choice([self.number(0.3, 2), -self.number(0.2, 0.6)])
        lo, side = self.ends[axis][0], rounded(np.ptp(self.ends[axis]), 8)
        share = f"(({{{axis}}} - {lo})/{side})"
        if self.has("not-polynomial", exponential):
            text, function = f"exp({slope}*{share})", lambda s: np.exp(slope * s)
        elif self.rng.random() < 0.3:
            text, function = f"(1 + {slope}*{share}^2)", lambda s: 1 + slope * s**2
        else:
            text, function = f"(1 + {slope}*{share})", lambda s: 1 + slope * s
        return Formula(text, lambda x, y: function(((x if axis == "x" else y) - lo) / side))

    def shape(self):
        """Of a source."""
        if self.is_tiled and self.has("patch-source", 0.35):
            return self.steps()
        return self.smooth() if self.rng.random() < 0.6 else ONE

    def written(self, formula, **place):
        """A formula in the spec's own axes, at any positions given."""
        return formula.text.format(**self.names | {axis: f"({at})" for axis, at in place.items()})

    def trace(self, of, slope="", **place):
        arguments = ", ".join(str(place.get(axis, self.names[axis])) for axis in self.axes)
        return f"{of}{f'_{self.names[slope]}' if slope else ''}({arguments})"

    def source(self, name, weight, **edge):
        return Sum(f"{self.written(weight, **edge)}*{name}".removesuffix("*1"), (Term(name, weight, **edge),))

    def _some(self, joints):
        return tuple(sorted(self.rng.sample(joints, 2)))

    def _ends(self, axis):
        hollow = self.power and axis == "x" and self.has("hollow", 0.45)
        lo = self.number(0.2, 2) if hollow else 0 if self.power else self.rng.choice([0, 0, -0.5, 1.2])
        return rounded(lo * self.length, 8), rounded((lo + round(self.rng.uniform(0.6, 1.8), 1)) * self.length, 8)
