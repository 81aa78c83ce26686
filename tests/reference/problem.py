"""A PDE with its outputs and sensors, as plain data."""

from collections.abc import Callable
from dataclasses import dataclass, field

UNIT_SQUARE = ((0, 1), (0, 1))


@dataclass(frozen=True)
class Formula:
    """A function of x and y that can also be written into a spec."""

    text: str
    function: Callable

    def __call__(self, x, y):
        return self.function(x, y)


@dataclass(frozen=True)
class Term:
    """`weight(x, y)` times a derivative of a state (`"u"`, `"u_xy"`) or a disturbance, then read along each axis.

    Each of `x` and `y` is None to leave that variable free, a number to evaluate there, or a pair to integrate
    between. With `mean`, the integrals are divided by their lengths.
    """

    of: str
    weight: float | Callable = 1
    x: float | tuple | None = None
    y: float | tuple | None = None
    mean: bool = False

    @property
    def name(self):
        return self.of.partition("_")[0]

    def order(self, axis):
        return self.of.partition("_")[2].count(axis)


@dataclass(frozen=True)
class Problem:
    """Every signal is a list of terms to add up."""

    #: The time derivative of each state.
    dynamics: dict
    #: Signals that are zero: along an edge, or at corners.
    boundary: list
    #: The variables of each disturbance: "", "x", "y" or "xy".
    disturbances: dict
    outputs: dict
    sensors: dict = field(default_factory=dict)
    domain: tuple = UNIT_SQUARE
    #: The rate of decay that the spec asks for.
    decay_rate: float = 0

    def variables(self, name):
        return "xy" if name in self.dynamics else self.disturbances[name]

    def free_variables(self, signal):
        return "".join(
            axis
            for axis in "xy"
            if any(getattr(term, axis) is None and axis in self.variables(term.name) for term in signal)
        )


def edges(state, along_x, along_y, domain=UNIT_SQUARE):
    """One state's four conditions. Each axis is "periodic", or has for its low and high end one of:

    "D" for `u = 0`, "N" for `u′ = 0`, or a number b for `u′ + b u = 0`, where `u′` is `u_x` or `u_y` at both ends.
    """
    conditions = []
    for axis, kinds, (lo, hi) in zip("xy", (along_x, along_y), domain, strict=True):
        value, slope = state, f"{state}_{axis}"
        if kinds == "periodic":
            conditions += [[Term(of, 1, **{axis: lo}), Term(of, -1, **{axis: hi})] for of in (value, slope)]
            continue
        for kind, end in zip(kinds, (lo, hi), strict=True):
            weights = {"D": {value: 1}, "N": {slope: 1}}.get(kind, {slope: 1, value: kind})
            conditions.append([Term(of, weight, **{axis: end}) for of, weight in weights.items()])
    return conditions
