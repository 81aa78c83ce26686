"""A real plant as plain data: a balance of what is stored, conducted and fed in.

The first axis is called x and the second y, whatever the spec calls them. Weights are functions of both, also in 1D.
"""

from collections.abc import Callable
from dataclasses import dataclass, field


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
