"""Each state's conditions along each axis, and the coordinates y that they leave free."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from pie_cli.algebra.legendre import Array, Axis, axes_of
from pie_cli.errors import NotApplicable
from pie_cli.model.pde import PDE

#: A state and its orders of derivative in x and y: one entry of ξ.
Component = tuple[int, int, int]


@dataclass(frozen=True)
class Ends:
    """One state's two conditions along one axis."""

    periodic: bool
    #: At the low and the high end, β in `u′ + β u = 0`. None stands for `u = 0`, and for periodic ends.
    robin: tuple[Fraction | None, Fraction | None] = (None, None)

    def is_dirichlet(self, end: int) -> bool:
        return not self.periodic and self.robin[end] is None

    @property
    def jets(self) -> Array:
        """`[order, end, free]`: the values and slopes at the ends, in terms of the two that are free."""
        if self.periodic:
            return np.array([[[1.0, 0], [1, 0]], [[0, 1], [0, 1]]])
        jets = np.zeros((2, 2, 2))
        for end, beta in enumerate(self.robin):
            jets[:, end, end] = (0, 1) if beta is None else (1, -float(beta))
        return jets

    @property
    def regularity(self) -> list[int]:
        """The derivatives that it takes to bound each free jet: one for a value, two for a slope."""
        return [1, 2] if self.periodic else [2 if beta is None else 1 for beta in self.robin]

    def polynomials(self, axis: Axis, degree: int) -> Array:
        """Orthonormal columns: the series that meet both conditions."""
        traces = np.vstack([axis.values([axis.lo, axis.hi], degree, order) for order in (0, 1)])
        if self.periodic:
            rows = traces[::2] - traces[1::2]
        else:
            rows = np.array(
                [
                    traces[k] if beta is None else traces[2 + k] + float(beta) * traces[k]
                    for k, beta in enumerate(self.robin)
                ]
            )
        return linalg.qr((rows / linalg.norm(rows, axis=1)[:, None]).T)[0][:, 2:]


def ends_of(pde: PDE) -> list[tuple[Ends, Ends]]:
    if pde.boundary.edges is None:
        raise NotApplicable("the boundary conditions do not hold edge by edge")
    n = len(pde.states)
    if any(
        len({column % n for column, value in enumerate(row) if value}) > 1
        for rows in pde.boundary.edges
        for row in rows
    ):
        raise NotApplicable("a boundary condition couples two states")
    along_x, along_y = (
        [
            _ends([row[state::n] for row in rows if any(row[state::n])], name, axis)
            for state, name in enumerate(pde.states)
        ]
        for axis, rows in zip("xy", pde.boundary.edges, strict=True)
    )
    return list(zip(along_x, along_y, strict=True))


def _ends(rows: list[tuple[Fraction, ...]], name: str, axis: str) -> Ends:
    """From rows in echelon form on `(u(lo), u(hi), u′(lo), u′(hi))`."""
    if rows == [(1, -1, 0, 0), (0, 0, 1, -1)]:
        return Ends(True)
    low, high = ([row[end::2] for row in rows if not any(row[1 - end :: 2])] for end in (0, 1))
    if len(low) + len(high) < len(rows):
        raise NotApplicable(f"a condition on {name} couples opposite edges in {axis} without being periodic")
    if len(low) != 1 or len(high) != 1:
        raise NotApplicable(f"{name} does not have one condition on each of the two edges in {axis}")
    first, second = (value / slope if slope else None for value, slope in (*low, *high))
    return Ends(False, (first, second))


@dataclass(frozen=True)
class Line:
    """Along one axis, the coordinates are the Legendre moments 0…K and the two free jets."""

    axis: Axis
    ends: Ends
    K: int

    @cached_property
    def jets(self) -> Array:
        """`[order, end, coordinate]`"""
        return np.concatenate([np.zeros((2, 2, self.K + 1)), self.ends.jets], axis=2)

    @cached_property
    def moments(self) -> list[Array]:
        """For u, u′ and u″, `[moment, coordinate]`: by parts, ∫ p f′ = [p f] − ∫ p′ f."""
        edge = self.axis.values([self.axis.lo, self.axis.hi], self.K).T * [-1, 1]
        result = [np.eye(self.K + 1, self.K + 3)]
        for jet in self.jets:
            result.append(edge @ jet - self.axis.derivative(self.K).T @ result[-1])
        return result

    def rows(self, order: int, end: int | None) -> Array:
        """The moments of a derivative, or its value at an end."""
        return self.moments[order] if end is None else self.jets[order, end][None]


class Coordinates:
    """y: for each state, the products of the two axes' coordinates that `order` derivatives in L2 can bound."""

    def __init__(self, pde: PDE, order: int, K: int) -> None:
        self.domain, self.order, self.K = pde.domain, order, K
        self.lines = [
            tuple(Line(axis, ends, K) for axis, ends in zip(axes_of(pde.domain), pair, strict=True))
            for pair in ends_of(pde)
        ]
        self.kept = [
            np.add.outer(*([0] * (K + 1) + line.ends.regularity for line in lines)).ravel() <= order
            for lines in self.lines
        ]
        stops = np.cumsum([kept.sum() for kept in self.kept])
        self.slices = [slice(stop - kept.sum(), stop) for stop, kept in zip(stops, self.kept, strict=True)]
        self.size = int(stops[-1])

    def rows(self, component: Component, ends: tuple[int | None, int | None] = (None, None)) -> sparse.csr_array:
        """The moments of a component, on its own state's coordinates: over the rectangle, an edge or a corner."""
        state, *orders = component
        along = zip(self.lines[state], orders, ends, strict=True)
        factors = [sparse.csr_array(line.rows(order, end)) for line, order, end in along]
        full = sparse.csr_array(sparse.kron(*factors))
        assert not full[:, ~self.kept[state]].count_nonzero()
        return full[:, self.kept[state]]


def components(states: int, order: int) -> list[Component]:
    """ξ, by state and then by rising order."""
    return [(state, total - j, j) for state in range(states) for total in range(order + 1) for j in range(total + 1)]
