"""A real plant as plain data: a balance of what is stored, conducted and fed in.

The first axis is called x and the second y, whatever the spec calls them. Weights are functions of both, also in 1D.
They may jump at the cuts between elements.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from reference.problem import Term


@dataclass(frozen=True)
class Balance:
    """`capacity · u_t = div(conductivity · grad u) + sources`. An edge is insulated unless a term names it."""

    #: Terms per volume. A pair confines one to a patch, and a number makes it the flow *into* the body, per area.
    sources: list
    capacity: float | Callable = 1
    #: Along x and along y.
    conductivity: tuple = (1, 1)
    #: On each edge that a term names, u is the sum of those terms. `Term("1", 0, x=0)` holds it at zero.
    held: list = field(default_factory=list)


@dataclass(frozen=True)
class Body:
    #: For each axis, its ends and the cuts between its elements.
    cuts: tuple
    balances: dict
    #: The variables of each disturbance: "", "x", "y" or "xy".
    disturbances: dict
    outputs: dict
    sensors: dict = field(default_factory=dict)
    #: The known numbers, with "1" for the constants. Terms may name "1" with a zero weight in any case.
    inputs: tuple = ()
    #: 1 for a cylinder and 2 for a sphere.
    power: int = 0
    #: The time derivative of each state that is a number, in terms such as a scalar sensor has.
    lumped: dict = field(default_factory=dict)
    #: The axis whose ends are joined, if any.
    periodic: str = ""

    @property
    def axes(self):
        return "xy"[: len(self.cuts)]

    def variables(self, name):
        return self.axes if name in self.balances else self.disturbances.get(name, "")

    def free_variables(self, signal):
        return "".join(
            axis
            for axis in self.axes
            if any(getattr(term, axis) is None and axis in self.variables(term.name) for term in signal)
        )

    def with_floors(self, floors):
        """With a further noise of any shape on each sensor, of these weights."""
        added = {name: weight for name, weight in floors.items() if weight}
        noises = {f"floor{name}": self.free_variables(self.sensors[name]) for name in added}
        sensors = {name: [*self.sensors[name], Term(f"floor{name}", weight)] for name, weight in added.items()}
        return replace(self, disturbances=self.disturbances | noises, sensors=self.sensors | sensors)

    def widened(self, names):
        """With a mean over 2% of each side for each point in these signals, by the rule in docs/spec.md."""

        def each(signals):
            return {name: [*map(self._wide, terms)] if name in names else terms for name, terms in signals.items()}

        return replace(self, outputs=each(self.outputs), sensors=each(self.sensors), lumped=each(self.lumped))

    def _wide(self, term):
        ends = {axis: (cuts[0], cuts[-1]) for axis, cuts in zip(self.axes, self.cuts, strict=True)}
        points = {axis: at for axis in self.axes if np.isscalar(at := getattr(term, axis))}
        on_centre = self.power and term.x == 0
        if term.name not in self.balances or not (on_centre or len(points) == 2):
            return term
        edges = [axis for axis, at in points.items() if at in ends[axis] and not (on_centre and axis == "x")]
        spans = {}
        for axis in points.keys() - edges[:1]:
            (lo, hi), size = ends[axis], 0.02 * np.ptp(ends[axis])
            start = np.clip(points[axis] - size / 2, lo, hi - size)
            spans[axis] = (start, start + size)
        return replace(term, mean=True, **spans)


def tiled(default, *regions):
    """A weight from `(value, along x)` or `(value, along x, along y)`. A later box wins, and None is a whole axis."""

    def weight(x, y):
        values = np.full(np.broadcast(x, y).shape, float(default))
        for value, *box in regions:
            inside = True
            for at, span in zip((x, y), box, strict=False):
                inside = inside & (span is None or (span[0] <= at) & (at <= span[1]))
            values = np.where(inside, value, values)
        return values

    return weight
