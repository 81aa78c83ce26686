"""A linear PDE on one or two axes, with its outputs and sensors."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise, product

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.polynomial import RING, Poly, constant, fraction
from pie_cli.algebra.series import Extent, domain_of
from pie_cli.algebra.spaces import Interval
from pie_cli.model.boundary import Boundary
from pie_cli.model.signals import Disturbance, Equation, Order, Signal, Term
from pie_cli.model.weights import is_constant, is_poly, shapes_in, times

#: The name of the input that carries a spec's constants.
ONE = "1"


@dataclass(frozen=True)
class PDE:
    """A plant: the equations of its fields (`dynamics`), their boundary conditions, and its signals."""

    axes: Axes
    dynamics: tuple[Equation, ...]
    boundary: Boundary
    disturbances: tuple[Disturbance, ...]
    outputs: tuple[Signal, ...]
    sensors: tuple[Signal, ...]
    #: The names of the known signals, which are scalars. `ONE` comes last, if the spec has constants.
    inputs: tuple[str, ...] = ()
    #: The equations of the states that are numbers. Each has a constant capacity, and reads what a scalar sensor can.
    lumped: tuple[Equation, ...] = ()

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the states that are fields. Lumped states are not included."""
        return tuple(equation.name for equation in self.dynamics)

    @property
    def readings(self) -> tuple[Signal, ...]:
        """All that reads the fields at points, along lines or in integrals: lumped equations, sensors and outputs."""
        return (*self.lumped, *self.sensors, *self.outputs)

    @property
    def tiles(self) -> list[tuple[Interval, ...]]:
        """The boxes into which the axes' cuts divide the domain, each as one interval for each axis."""
        return list(product(*(pairwise(axis.joints) for axis in self.axes)))

    @property
    def domain(self) -> tuple[Interval, ...]:
        return domain_of(self.axes)

    @property
    def coefficients(self) -> dict[Order, dict[tuple[int, int], Poly]]:
        """The paper's coefficients `A_ij`, as `{(i, j): {(row, column): entry}}` without zeros.

        `(i, j)` is the order of the derivative. Every weight on a state must be a polynomial.
        """
        sums: dict[Order, dict[tuple[int, int], Poly]] = {}
        for row, equation in enumerate(self.dynamics):
            for term in equation.states:
                entries = sums.setdefault(term.order, {})
                entries[row, term.operand] = entries.get((row, term.operand), RING.zero) + term.weight
        kept = {order: {at: entry for at, entry in entries.items() if entry} for order, entries in sums.items()}
        return {order: entries for order, entries in kept.items() if entries}

    @property
    def has_shaped_coefficients(self) -> bool:
        """Whether a field's equation has a capacity, or a weight on a field, that holds a shape (a non-polynomial)."""
        weights = [row.capacity for row in self.dynamics]
        weights += [term.weight for row in self.dynamics for term in row.states]
        return any(map(shapes_in, weights))

    def terms_of(self, order: Order) -> Iterator[tuple[int, Term]]:
        """The equations' terms with this derivative of a state, each with its row."""
        return ((r, term) for r, row in enumerate(self.dynamics) for term in row.states if term.order == order)

    def extents(self, part: str) -> list[Extent]:
        """The axes along which each operand of one kind varies.

        `part` is "states", "disturbances", "inputs" or "lumped".
        """
        if part == "disturbances":
            return [w.space for w in self.disturbances]
        return [(part == "states",) * len(self.axes)] * len(getattr(self, part))

    def across(self, axis: int, derivatives: int) -> Order:
        """The `Order` of a derivative that is taken `derivatives` times along one axis, and not along the other."""
        return tuple(derivatives if k == axis else 0 for k in range(len(self.axes)))

    def derivative_name(self, state: int, order: Order) -> str:
        """A state's derivative as a spec writes it, such as `u_xx`."""
        suffix = "".join(axis.name * count for axis, count in zip(self.axes, order, strict=True))
        return f"{self.states[state]}_{suffix}" if suffix else self.states[state]

    def departures(self) -> Iterator[str]:
        """A phrase for each feature that puts this plant outside the paper's class.

        Known inputs inside the domain are not such a feature.
        """
        if len(self.axes) == 1:
            yield "a plant with one axis"
        if power := self.axes[0].power:
            yield ("a cylinder", "a sphere")[power - 1]
        if len(self.tiles) > 1:
            yield "regions"
        if not self.boundary.has_all_rows:
            yield "a seam along which the ratio of the conductivities varies"
        if self.lumped:
            yield "a lumped state"
        if any(any(output.space) for output in self.outputs):
            yield "an output that is a function"
        if len(self.axes) == 2 and any(all(sensor.space) for sensor in self.sensors):
            yield "a sensor that is a whole field"
        if not all(is_constant(equation.capacity) for equation in self.dynamics):
            yield "a capacity that varies"
        for part, what in (
            ("states", "a Robin coefficient that varies"),
            ("disturbances", "a disturbance on an edge"),
            ("inputs", "a known value on an edge"),
        ):
            if any(getattr(edge.value, part) for edge in self.boundary.driven):
                yield what

    def shifted(self, rate: float) -> "PDE":
        """The PDE with `𝒜 + rate` in place of 𝒜, which moves every pole to the right by `rate`."""
        if not rate:
            return self
        equations = (
            replace(row, states=(*row.states, Term.plain(k, times(row.capacity, constant(rate)), self.axes)))
            for k, row in enumerate(self.dynamics)
        )
        lumped = (
            replace(row, lumped=(*row.lumped, Term.plain(k, times(row.capacity, constant(rate)), self.axes)))
            for k, row in enumerate(self.lumped)
        )
        return replace(self, dynamics=tuple(equations), lumped=tuple(lumped))

    def with_floor(self, floors: Mapping[str, float]) -> "PDE":
        """The plant with a new noise, of any shape, on each sensor that has a noise floor.

        `floors` holds the noises' weights by sensor. The new disturbances come after the PDE's own.
        """
        disturbances, sensors = list(self.disturbances), []
        for sensor in self.sensors:
            if floor := floors.get(sensor.name):
                term = Term.plain(len(disturbances), constant(floor), self.axes)
                disturbances.append(Disturbance(f"noise floor of {sensor.name}", sensor.space))
                sensor = replace(sensor, disturbances=(*sensor.disturbances, term))
            sensors.append(sensor)
        return replace(self, disturbances=tuple(disturbances), sensors=tuple(sensors))

    def unforced(self) -> "PDE":
        """The plant without its known inputs, which cancel in an estimator's error."""
        edges = (replace(edge, value=replace(edge.value, inputs=())) for edge in self.boundary.driven)
        driven = tuple(edge for edge in edges if edge.value.states or edge.value.disturbances or edge.value.lumped)
        return replace(
            self,
            dynamics=tuple(replace(row, inputs=()) for row in self.dynamics),
            boundary=replace(self.boundary, driven=driven),
            outputs=tuple(replace(output, inputs=()) for output in self.outputs),
            sensors=tuple(replace(sensor, inputs=()) for sensor in self.sensors),
            inputs=(),
            lumped=tuple(replace(row, inputs=()) for row in self.lumped),
        )

    def per_capacity(self) -> "PDE":
        """The same plant, with each constant capacity divided out."""
        return replace(
            self, dynamics=tuple(map(_per_capacity, self.dynamics)), lumped=tuple(map(_per_capacity, self.lumped))
        )


def _per_capacity(equation: Equation) -> Equation:
    if equation.capacity == 1 or not is_poly(equation.capacity) or not equation.capacity.is_ground:
        return equation
    share = 1 / fraction(equation.capacity.LC)
    return replace(equation.mapped(lambda term: replace(term, weight=times(term.weight, share))), capacity=RING.one)
