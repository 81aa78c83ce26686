"""Random specs with one narrow feature, each with a lower bound on γ that a product blind to it would fall below.

Two kinds cannot be made so, and have no `blind`: a sensor that is the feature alone, and weights of a line sensor.
The delivered gain's own response judges those.
"""

import random
from dataclasses import dataclass

import numpy as np
import yaml

from reference.narrow_features import Axis, Feature, outer
from reference.narrow_truths import Elements, Watched

#: In these the feature is often wide and slight, so that some are certified.
COEFFICIENTS = ("reaction", "diffusivity", "robin")
PLACES = ("source", "output", "sensor", "noise", "edge", *COEFFICIENTS)


@dataclass(frozen=True)
class Case:
    place: str
    feature: Feature
    #: The feature as the spec writes it.
    term: str
    text: str
    #: A lower bound on γ with no noise floor; infinite for an unstable plant.
    truth: float
    #: The same without the feature.
    blind: float | None
    watched: Watched | None = None

    @property
    def must_be_tight(self):
        kind, width = self.feature.kind, self.feature.axes[0].width
        return self.place == "source" and kind in ("gaussian", "ridge") and width >= 0.002


def draw(seed):
    rng, place = random.Random(seed), PLACES[seed % len(PLACES)]
    plant = _Plant(rng, _feature(rng, place), place in COEFFICIENTS)
    truths = getattr(plant, place)()
    return Case(place, plant.f, plant.term, plant.text(), *truths)


def _short(value):
    return float(f"{value:.3g}")


def _feature(rng, place):
    on_edge = place in ("edge", "robin")
    names = "xy" if on_edge or rng.random() < 1 / 3 else "x"
    kind = rng.choice(["gaussian", "gaussian", "step", "disc"] + ["ridge"] * (names == "xy" and not on_edge))
    varying = rng.choice(names) if on_edge or kind in ("ridge", "step") else names
    least = rng.choice([-5, -2.5]) if place in COEFFICIENTS else -5
    width, axes = _short(10 ** rng.uniform(least, -1)), []
    for name in names:
        lo, length = rng.choice([(0, 1), (0, 1), (0, 1), (-1, 2), (3, 0.5)])
        centre = round(lo + rng.uniform(width + 0.02, length - width - 0.02), rng.choice([2, 3, 6]))
        ends = rng.choice(["DN", "ND"] + ["DD"] * (name in varying) + ["NN"] * (name in varying and on_edge))
        axes.append(Axis(name, lo, lo + length, ends, centre if name in varying else None, width))
    return Feature(kind, tuple(axes))


class _Plant:
    """`u_t = Δu + w` and `z = int(u)`. Each of the places puts the feature in, and returns the case's last fields."""

    def __init__(self, rng, feature, is_coefficient):
        self.rng, self.f, self.term = rng, feature, rng.choice(feature.spellings())
        # The share of γ that the feature adds.
        self.background, self.effect = rng.choice([0, 1, 1]), 10 ** rng.uniform(-2.7 if is_coefficient else -1.3, 0.5)
        self.plain = feature.steady(feature.one, feature.one)
        self.across = next((axis for axis in feature.axes if axis.centre is None), None)
        self.rate, self.z, self.flux, self.more = "lap(u) + w", "int(u)", "0", {}

    def text(self):
        boundary = []
        for axis in self.f.axes:
            for end, kind in zip((axis.lo, axis.hi), axis.ends, strict=True):
                at, sign = self._at(axis, end), "-" * (end == axis.lo)
                flux = self.flux if axis is self.across else 0
                boundary.append(f"u{at} = 0" if kind == "D" else f"{sign}u_{axis.name}{at} = {flux}")
        spec = {
            "domain": {axis.name: [axis.lo, axis.hi] for axis in self.f.axes},
            "disturbances": ["w"],
            "pde": {"u_t": self.rate},
            "boundary": boundary,
            "outputs": {"z": self.z},
        }
        return yaml.safe_dump(spec | self.more, sort_keys=False, width=1000)

    def _at(self, axis, end):
        return f"({', '.join(str(end) if other is axis else other.name for other in self.f.axes)})"

    def _trace(self):
        return f"u{self._at(self.across, self.across.free_end[0])}"

    def _weight(self, height):
        return f"({'1 + ' * self.background}{height}*{self.term})".replace("+ -", "- ")

    def _linear(self, one, series):
        """A weight in which the gain is linear, and the two truths."""
        even, narrow = (self.f.steady(self.f.one, part) for part in (one, series))
        height = _short(self.effect * even / narrow) if self.background or self.rng.random() < 0.7 else 1
        return self._weight(height), (self.background * even + height * narrow, self.background * even)

    def source(self):
        weight, truths = self._linear(self.f.one, self.f.series)
        self.rate = f"lap(u) + {weight}*w"
        return truths

    def output(self):
        weight, truths = self._linear(self.f.one, self.f.series)
        self.z = f"int({weight}*u)"
        return truths

    def edge(self):
        def series(weight):
            end = self.across.modes(self.across.free_end[0])[:, 0]
            return outer([end if a is self.across else a.tests @ weight(a, a.rule[0]) for a in self.f.axes])

        weight, truths = self._linear(series(lambda _, x: np.ones_like(x)), series(self.f.factor))
        self.rate, self.flux = "lap(u)", f"{weight}*w"
        return truths

    def _watch(self, sensor, noise, watched, blind=None):
        self.more = {"disturbances": ["w", noise], "sensors": {"q": sensor}}
        return watched.least(), blind and blind.least(), watched

    def _line(self):
        """The axis along an edge and the feature on it, if the sensor is to be a line."""
        line = self.f.varying[0]
        return (line, self.f.factor(line, line.rule[0])) if self.across and self.rng.random() < 0.7 else (None, None)

    def sensor(self):
        """On a background, the feature cancels some of the reading, or all of it, or turns its sign."""
        f, sigma, (line, values) = self.f, _short(self.plain / 3), self._line()
        share = -self.rng.uniform(0.3, 1.7) if self.background else self.effect
        height = _short(share * self.plain / f.steady(f.one, f.series))
        if line:
            watched = Watched(f, self.background + height * values, sigma, True)
            noise = f"n({line.name})"
            return self._watch(f"{self._weight(height)}*{self._trace()} + {sigma}*{noise}", noise, watched)
        watched = Watched(f, self.background * f.one + height * f.series, sigma)
        blind = Watched(f, f.one, sigma) if self.background else None
        return self._watch(f"int({self._weight(height)}*u) + {sigma}*n", "n", watched, blind)

    def noise(self):
        f, sigma, (line, values) = self.f, _short(self.plain / 5), self._line()
        volume = np.prod([axis.hi - axis.lo for axis in f.axes])
        height = _short(np.sqrt((0.3 + self.effect) * volume / f.integral(2)))
        weight = f"{sigma}*{self._weight(height)}"
        if line:
            watched, noise = Watched(f, 1, sigma * (self.background + height * values), True), f"n({line.name})"
            return self._watch(f"{self._trace()} + {weight}*{noise}", noise, watched)
        square = self.background * (volume + 2 * height * f.integral()) + height**2 * f.integral(2)
        watched = Watched(f, f.one, sigma * np.sqrt(square))
        blind = Watched(f, f.one, sigma * np.sqrt(self.background * volume))
        noise = f"n({', '.join(axis.name for axis in f.axes)})"
        return self._watch(f"int(u) + int({weight}*{noise})", noise, watched, blind)

    def _heated(self, elements, form, hot):
        """A height at which `form − height·hot` has more gain, by the effect at least; and the two truths."""
        u = elements.solve(form)
        height = _short(self.effect * (elements.load @ u) / (u @ hot @ u))
        return height, (elements.gain(form - height * hot), elements.load @ u)

    def reaction(self):
        elements = Elements(self.f)
        form = elements.stiffness() + self.background * elements.mass(lambda axis, x: 1)
        height, truths = self._heated(elements, form, elements.reaction())
        self.rate = f"lap(u) - {self._weight(-height)}*u + w"
        return truths

    def robin(self):
        elements = Elements(self.f)
        form = elements.stiffness() + self.background * elements.robin(self.across, lambda axis, x: 1)
        height, truths = self._heated(elements, form, elements.robin(self.across, self.f.factor))
        self.flux = f"-{self._weight(-height)}*{self._trace()}"
        return truths

    def diffusivity(self):
        """It dips. Outside the divergence, the steady state is that of a source."""
        f, self.background = self.f, 1
        if len(f.varying) == 2 or self.rng.random() < 0.3:
            weight, truths = self._linear(f.one, f.series)
            self.rate = f"lap(u)/{weight} + w"
            return truths
        elements, (line,) = Elements(f), f.varying

        def gain(height):
            return elements.gain(elements.stiffness(lambda a, x: 1 / (1 + height * f.factor(a, x)) if a is line else 1))

        height = _short(self.effect / 10 / line.width)
        while (truth := gain(height)) < (1 + self.effect / (1 + 9 * self.effect)) * self.plain:
            height = _short(3 * height)
        self.rate = f"div(1/{self._weight(height)}*grad(u)) + w"
        return truth, self.plain
