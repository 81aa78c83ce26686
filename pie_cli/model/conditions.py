"""Each state's own conditions along each axis, for plants whose conditions hold edge by edge."""

from dataclasses import dataclass
from fractions import Fraction

from pie_cli.algebra.polynomial import Rows, constant
from pie_cli.errors import NotApplicable
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal, Term, replaced

#: The two rows of periodic ends, on `(u(lo), u(hi), u′(lo), u′(hi))`.
_EQUAL_VALUES, _EQUAL_SLOPES = (1, -1, 0, 0), (0, 0, 1, -1)


@dataclass(frozen=True)
class Ends:
    """One state's two conditions along one axis."""

    periodic: bool
    #: At the low and the high end, β in `u′ + β u = …`. None stands for `u = …`, and for periodic ends.
    robin: tuple[Fraction | None, Fraction | None] = (None, None)
    #: Whether the right side is anything but zero.
    driven: tuple[bool, bool] = (False, False)
    #: Whether periodic ends form a `Seam`, where the flux is continuous and the two slopes need not be equal.
    slope_jumps: bool = False

    def gives_slope(self, end: int) -> bool:
        """Whether the slope at this end is free, a fixed multiple of the value, or equal to that at the other end."""
        return not (self.driven[end] or self.slope_jumps)

    def is_dirichlet(self, end: int) -> bool:
        return not self.periodic and self.robin[end] is None


def ends_of(pde: PDE) -> list[tuple[Ends, ...]]:
    """Each state's conditions along each axis, indexed `[state][axis]`.

    Raises `NotApplicable` unless each state has, along each axis, either periodic ends or one condition at each end.
    """
    if pde.boundary.edges is None:
        raise NotApplicable("the boundary conditions do not hold edge by edge")
    by_axis = [_ends_along(pde, k, rows) for k, rows in enumerate(pde.boundary.edges)]
    return list(zip(*by_axis, strict=True))


def flux_advice(pde: PDE, state: int, k: int) -> str:
    """A phrase that shows how to join the ends of axis k so that a state's flux is continuous."""
    name, names = pde.states[state], tuple(axis.name for axis in pde.axes)
    slope = pde.derivative_name(state, pde.across(k, 1))
    low, high = (", ".join(replaced(names, k, f"{float(at):.15g}")) for at in pde.domain[k])
    return f"`c*{name}_t = div(k*grad({name})) + …` has a continuous flux under `k*{slope}({low}) = k*{slope}({high})`"


def _ends_along(pde: PDE, k: int, rows: Rows) -> list[Ends]:
    """Each state's conditions along axis k, from that axis's rows in `Boundary.edges`."""
    n = len(pde.states)
    on_seam = {state for seam in pde.boundary.seams if seam.axis == k for state in seam.states}
    for row in rows:
        involved = {column % n for column, value in enumerate(row) if value}
        if len(involved) > 1 and not involved <= on_seam:
            raise NotApplicable("a boundary condition couples two states")
    return [
        Ends(periodic=True, slope_jumps=True)
        if state in on_seam
        else _ends(pde, state, k, [row[state::n] for row in rows if any(row[state::n])])
        for state in range(n)
    ]


def _ends(pde: PDE, state: int, k: int, rows: list[tuple[Fraction, ...]]) -> Ends:
    """One state's conditions along axis k, from its rows in echelon form on `(u(lo), u(hi), u′(lo), u′(hi))`."""
    name, axis = pde.states[state], pde.axes[k].name
    if rows == [_EQUAL_VALUES, _EQUAL_SLOPES]:
        return Ends(periodic=True)
    low, high = ([row[end::2] for row in rows if not any(row[1 - end :: 2])] for end in (0, 1))
    if len(low) + len(high) < len(rows):
        advice = f" ({flux_advice(pde, state, k)})" if _EQUAL_VALUES in rows else ""
        raise NotApplicable(f"a condition on {name} couples opposite edges in {axis} without being periodic{advice}")
    if len(low) != 1 or len(high) != 1:
        raise NotApplicable(f"{name} does not have one condition on each of the two edges in {axis}")
    first, second = (value / slope if slope else None for value, slope in (*low, *high))
    driven = {edge.end for edge in pde.boundary.driven if (edge.state, edge.axis) == (state, k)}
    return Ends(False, (first, second), (0 in driven, 1 in driven))


def edge_value(pde: PDE, state: int, axis: int, end: int) -> Signal:
    """The right side of a condition, as a signal along its edge."""
    for edge in pde.boundary.driven:
        if (edge.state, edge.axis, edge.end) == (state, axis, end):
            return edge.value
    return Signal(pde.states[state], tuple(k != axis for k in range(len(pde.axes))))


def slope_on(pde: PDE, state: int, axis: int, end: int, beta: Fraction) -> Signal:
    """The derivative `u′` across an edge, as its condition `u′ + βu = value` gives it: `value − βu`."""
    value = edge_value(pde, state, axis, end)
    plain = Term.plain(state, constant(-beta), pde.axes)
    own = Term(state, plain.weight, plain.order, replaced(plain.places, axis, pde.domain[axis][end]))
    return value.plus([Signal(value.name, value.space, (own,))]) if beta else value
