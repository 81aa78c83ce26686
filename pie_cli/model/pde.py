"""A linear PDE on a rectangle, with its outputs and sensors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TypeAlias

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import RING, Poly, constant
from pie_cli.algebra.spaces import Interval, Rectangle, Space
from pie_cli.model.boundary import Boundary

#: What a term does along one axis: nothing, evaluate at a point, or integrate over an interval.
Place: TypeAlias = Fraction | Interval | None

#: A `Shape` is a polynomial of this degree, up to its `error`, on each of its panels.
SHAPE_DEGREE = 16


@dataclass(frozen=True)
class Shape:
    """A bounded function of x and y that is not a polynomial, such as a Gaussian source."""

    #: The expression in `x` and `y`, in SymPy's spelling, with the parameters replaced by their values.
    text: str
    #: Its values at arrays of x and y that broadcast together.
    function: Callable[[Array, Array], Array] = field(compare=False)
    #: For each axis, the inner points at which to cut the rectangle into panels.
    cuts: tuple[tuple[float, ...], tuple[float, ...]] = field(compare=False)
    #: A proved upper bound on its magnitude.
    bound: float = field(compare=False)
    #: The L2 distance to the panels' polynomials, relative to its own norm.
    error: float = field(compare=False)


@dataclass(frozen=True)
class Term:
    """One state or disturbance: differentiated, multiplied by `weight`, then evaluated or integrated by `places`.

    An operand counts as constant along an axis that it lacks. Along an axis where the place is None and the
    signal has no variable, neither the operand nor the weight varies.
    """

    operand: int
    weight: Poly | Shape
    order: tuple[int, int] = (0, 0)
    places: tuple[Place, Place] = (None, None)


@dataclass(frozen=True)
class Signal:
    """A sum of terms: a state's time derivative, an output (a number), or a sensor (a number, or along a line)."""

    name: str
    space: Space
    states: tuple[Term, ...]
    disturbances: tuple[Term, ...]


@dataclass(frozen=True)
class Disturbance:
    name: str
    space: Space


@dataclass(frozen=True)
class PDE:
    """The paper's system. In `dynamics`, every place is None and the weight of every state is a polynomial."""

    domain: Rectangle
    dynamics: tuple[Signal, ...]
    boundary: Boundary
    disturbances: tuple[Disturbance, ...]
    outputs: tuple[Signal, ...]
    sensors: tuple[Signal, ...]

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(equation.name for equation in self.dynamics)

    @property
    def coefficients(self) -> dict[tuple[int, int], dict[tuple[int, int], Poly]]:
        """The paper's `A_ij`, as `{(i, j): {(row, column): entry}}` without zeros."""
        sums: dict[tuple[int, int], dict[tuple[int, int], Poly]] = {}
        for row, equation in enumerate(self.dynamics):
            for term in equation.states:
                entries = sums.setdefault(term.order, {})
                entries[row, term.operand] = entries.get((row, term.operand), RING.zero) + term.weight
        kept = {order: {at: entry for at, entry in entries.items() if entry} for order, entries in sums.items()}
        return {order: entries for order, entries in kept.items() if entries}

    def shifted(self, rate: float) -> "PDE":
        """The PDE with `𝒜 + rate`."""
        if not rate:
            return self
        equations = (replace(row, states=(*row.states, Term(k, constant(rate)))) for k, row in enumerate(self.dynamics))
        return replace(self, dynamics=tuple(equations))

    def with_floor(self, floors: Mapping[str, float]) -> "PDE":
        """With noise of any shape on each sensor that has a floor. These disturbances come after the PDE's own."""
        disturbances, sensors = list(self.disturbances), []
        for sensor in self.sensors:
            if floor := floors.get(sensor.name):
                term = Term(len(disturbances), constant(floor))
                disturbances.append(Disturbance(f"noise floor of {sensor.name}", sensor.space))
                sensor = replace(sensor, disturbances=(*sensor.disturbances, term))
            sensors.append(sensor)
        return replace(self, disturbances=tuple(disturbances), sensors=tuple(sensors))


def is_polynomial(term: Term, domain: Rectangle) -> bool:
    """Whether the weight is a polynomial, and each place is an end of its axis, the whole of it, or None."""
    return not isinstance(term.weight, Shape) and all(
        place in (None, interval, *interval) for place, interval in zip(term.places, domain, strict=True)
    )
