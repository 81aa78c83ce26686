"""The coordinates y: finitely many numbers that fix the moments of u and of its derivatives, up to the degrees K."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, reduce
from itertools import product
from math import prod
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import linalg, sparse

from pie_cli import limits
from pie_cli.algebra.axis import Axis, Piece
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degree, per_axis
from pie_cli.model.conditions import Ends, ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Place, replaced
from pie_cli.model.weights import piece_degree, shapes_in

#: One entry of ξ: a state, and then its order of derivative along each axis.
Component: TypeAlias = tuple[int, ...]
#: Along each axis, the number of a joint, or None for the whole axis.
Joints: TypeAlias = tuple[int | None, ...]

#: The derivatives in L2 that it takes to bound each kind of coordinate along one axis.
_FOR_MOMENT, _FOR_VALUE, _FOR_SLOPE, _UNBOUNDED = 0, 1, 2, np.inf


def components(states: int, order: int, dimension: int) -> list[Component]:
    """ξ: every derivative of every state up to this total order, by state and then by rising order."""
    orders = [orders for orders in product(range(order + 1), repeat=dimension) if sum(orders) <= order]
    orders.sort(key=lambda orders: (sum(orders), orders[-1]))
    return [(state, *each) for state in range(states) for each in orders]


def differentiated(component: Component, axis: int, times: int = 1) -> Component:
    """The entry of ξ with so many more derivatives along this axis."""
    return replaced(component, 1 + axis, component[1 + axis] + times)


def admissible(axis: Axis, ends: Ends, degree: int, slopes: bool) -> Array:
    """Orthonormal columns that span the continuous series which meet the Dirichlet and periodic conditions on values.

    They are zero beyond each piece's own degree. With `slopes`, they meet the Neumann and Robin conditions too, and
    have equal slopes at periodic ends unless the slope jumps there.
    """
    # By order of derivative, the rows that give it at the low or the high end of each piece
    low, high = ([axis.piece_ends(end, degree, order) for order in (0, 1)] for end in (0, 1))
    rows = [high[0][:-1] - low[0][1:]]
    if ends.periodic:
        orders = (0, 1) if slopes and not ends.slope_jumps else (0,)
        rows += [low[order][:1] - high[order][-1:] for order in orders]
    else:
        at_ends = (low[0][:1], low[1][:1]), (high[0][-1:], high[1][-1:])
        for (value, slope), beta in zip(at_ends, ends.robin, strict=True):
            if beta is None:
                rows.append(value)
            elif slopes:
                rows.append(slope + float(beta) * value)
    held = axis.is_held(degree)
    conditions, columns = np.vstack(rows)[:, held], np.eye(axis.size(degree))[:, held]
    if not len(conditions):
        return columns
    return columns @ linalg.qr((conditions / linalg.norm(conditions, axis=1)[:, None]).T)[0][:, len(conditions) :]


class _Kinds(NamedTuple):
    """The rows of the identity that pick each kind of coordinate along an axis.

    A *bubble* is a polynomial that vanishes at both ends of its piece. There is one for each moment up to K and, along
    a radius, one more on each piece.
    """

    bubbles: Array
    ends: Array
    cuts: Array
    radial_bubbles: Array


@dataclass(frozen=True)
class AxisCoordinates:
    """One state's coordinates along one axis.

    All that the proof takes of u follows from these numbers: its moments up to K, the value or slope that the condition
    at each end leaves free, the value at each cut and, along a radius, one more moment on each piece, against a
    polynomial over r. Exactly one piecewise polynomial shares them with u. It is a sum of Shen's bubble functions and
    of low polynomials that carry the values and slopes, and its coefficients are the coordinates. They make J banded.

    A piece may have a lower K of its own. Beyond that it has no coordinates, and the rows of its moments are zero.
    """

    axis: Axis
    ends: Ends
    K: int
    #: The number of derivatives that the storage bounds.
    order: int

    @cached_property
    def regularity(self) -> Array:
        """For each coordinate, the number of derivatives in L2 that bound it."""
        at_ends: list[float]
        if self.ends.periodic:
            at_ends = [_FOR_VALUE, _FOR_SLOPE]
        else:
            at_ends = [_FOR_SLOPE if beta is None else _FOR_VALUE for beta in self.ends.robin]
        if self.axis.is_solid:
            at_ends[0] = _UNBOUNDED
        pieces = len(self.axis.pieces)
        cuts, radial = pieces - 1, pieces if self.axis.power else 0
        of_moments = np.where(self.axis.is_held(self.K), _FOR_MOMENT, _UNBOUNDED)
        return np.array([*of_moments, *at_ends, *[_FOR_VALUE] * (cuts + radial)])

    def rows(self, order: int, joint: int | None) -> Array | None:
        """The moments of a derivative, or its value at a joint, as rows on the coordinates. None if it is unknown."""
        if joint is None:
            return self._moments[order] if order < len(self._moments) else None
        if joint == 0 and self.axis.is_solid:
            return None
        if order == 0:
            return self._values[joint][None]
        end = {0: 0, len(self.axis.pieces): 1}.get(joint)
        if order > 1 or end is None or not self.ends.gives_slope(end):
            return None
        return self._slopes[end][None]

    @cached_property
    def _kinds(self) -> _Kinds:
        starts = np.cumsum([self.axis.size(self.K), 2, len(self.axis.pieces) - 1])
        return _Kinds(*np.split(np.eye(len(self.regularity)), starts))

    @cached_property
    def _values(self) -> Array:
        """u at each joint, as rows on the coordinates."""
        ends = self._kinds.ends
        low, high = ends[[0, 0]] if self.ends.periodic else ends * [[beta is not None] for beta in self.ends.robin]
        return np.vstack([low, self._kinds.cuts, high])

    @cached_property
    def _slopes(self) -> Array:
        """u′ at each end, as rows on the coordinates. A row holds only where `Ends.gives_slope`."""
        if self.ends.periodic:
            return self._kinds.ends[[1, 1]]
        return self._kinds.ends * [[1.0 if beta is None else -float(beta)] for beta in self.ends.robin]

    @cached_property
    def _moments(self) -> list[Array]:
        """The moments of u, of u′ and, where the slopes at the ends are known, of u″."""
        has_slopes = self.axis.is_plain and self.ends.gives_slope(0) and self.ends.gives_slope(1)
        flatness = 2 if has_slopes and self.order == 2 else 1
        moments = [self._moments_of_polynomial(flatness, order) for order in range(flatness + 1)]
        if has_slopes and flatness == 1:  # By parts, ∫ φ u″ = [φ u′] − ∫ φ′ u′.
            at_ends = self.axis.pieces[0].end_terms(self.K) @ self._slopes
            moments.append(at_ends - self.axis.derivative(self.K).T @ moments[1])
        return moments

    def _moments_of_polynomial(self, flatness: int, order: int) -> Array:
        """The moments of a derivative of the polynomial that stands for u.

        With a `flatness` of 1 it shares u's values at the ends of each piece, and with 2 also its slopes.
        """
        kinds, pieces, low_degree = self._kinds, self.axis.pieces, 2 * flatness - 1
        moments = np.zeros_like(kinds.bubbles)
        for k, (piece, K) in enumerate(zip(pieces, self.axis.piece_degrees(self.K), strict=True)):
            legendre, straight = piece.legendre, Piece(piece.interval, 0)
            own = slice(k, self.axis.size(K), len(pieces))
            bubbles = np.vstack([kinds.bubbles[own], kinds.radial_bubbles[k : k + 1]])
            series = legendre.bubbles(len(bubbles), flatness, order) @ bubbles
            # Hermite interpolation gives the low polynomial that has those values and slopes.
            at_ends = [
                straight.values([-1, 1], low_degree) @ legendre.derivative(low_degree, n) for n in range(flatness)
            ]
            hermite = np.linalg.solve(np.vstack(at_ends), np.vstack([self._values[k : k + 2], self._slopes][:flatness]))
            series[: low_degree + 1] += legendre.derivative(low_degree, order) @ hermite
            moments[own] = (piece.from_legendre(len(series) - 1) @ series)[: K + 1]
        return moments


class Coordinates:
    """y: the products of the axes' coordinates that `order` derivatives in L2 bound (method.md, Lemma 9).

    For every u that meets the boundary conditions, `rows` times y gives the moments of each entry of ξ exactly, up to
    each tile's own degrees. The rows of the other moments up to K are zero, since those belong to the tail.
    """

    def __init__(self, pde: PDE, order: int, K: Degree) -> None:
        self.axes = pde.axes
        self.order = order
        self.K = per_axis(K, pde.axes)
        self.xi = components(len(pde.states), order, len(pde.axes))
        #: For each state, its coordinates along each axis.
        self.by_axis = [
            tuple(AxisCoordinates(axis, ends, n, order) for axis, ends, n in zip(pde.axes, own, self.K, strict=True))
            for own in _ends_after_lifting(pde)
        ]
        #: For each state, whether each product of its axes' coordinates is in y.
        self.kept = [reduce(np.add.outer, [each.regularity for each in own]).ravel() <= order for own in self.by_axis]
        stops = np.cumsum([kept.sum() for kept in self.kept])
        #: For each state, where its coordinates lie in y.
        self.slices = [slice(stop - kept.sum(), stop) for stop, kept in zip(stops, self.kept, strict=True)]
        self.size = int(stops[-1])
        self._rows: dict[tuple[Component, Joints], sparse.csr_array] = {}

    def rows(self, component: Component, joints: Joints | None = None) -> sparse.csr_array:
        """The moments of an entry of ξ, as rows on its own state's part of y.

        They are taken over the domain or, with `joints`, along an edge or at a corner. The matrix is shared between
        calls, so it must not be changed.
        """
        key = component, joints or (None,) * len(self.axes)
        if key not in self._rows:
            self._rows[key] = self._built_rows(*key)
        return self._rows[key]

    def _built_rows(self, component: Component, joints: Joints) -> sparse.csr_array:
        state, *orders = component
        factors = [each.rows(n, joint) for each, n, joint in zip(self.by_axis[state], orders, joints, strict=True)]
        assert all(factor is not None for factor in factors)
        # Within this order, the rows are zero on every product that is not kept.
        assert sum(orders) + sum(joint is not None for joint in joints) <= self.order
        on_all_products = sparse.csr_array(reduce(sparse.kron, map(sparse.csr_array, factors)))
        return on_all_products[:, self.kept[state]]

    def joints_at(self, places: Sequence[Place]) -> Joints:
        """The number of the joint along each axis whose place is a point. Each such point must be a joint."""
        by_axis = zip(self.axes, places, strict=True)
        return tuple(axis.joints.index(at) if isinstance(at, Fraction) else None for axis, at in by_axis)


def _ends_after_lifting(pde: PDE) -> list[tuple[Ends, ...]]:
    """The conditions on ũ. A lifting meets no condition on slopes, so every end of its state counts as driven."""
    ends = ends_of(pde)
    for edge in pde.boundary.driven:
        if edge.value.lumped and ends[edge.state][edge.axis].is_dirichlet(edge.end):
            ends[edge.state] = tuple(replace(own, driven=(True, True)) for own in ends[edge.state])
    return ends


def share_of_limit(pde: PDE, K: Degree) -> float:
    """About the size of y divided by its limit, found without building it."""
    on_tile = len(pde.states) * prod(per_axis(K, pde.axes, 3))
    on_all = count_moments(pde, K)
    most = limits.MOMENTS if varies(pde) else limits.BANDED_MOMENTS
    return max(
        max(per_axis(K, pde.axes)) / limits.MOMENT_DEGREE,
        on_tile / most,
        on_tile * on_all / most**2,
        on_all / limits.TILED_MOMENTS,
    )


def count_moments(pde: PDE, K: Degree) -> int:
    """About the size of y: the moments of all states on all tiles, with three more for the joints of each piece."""
    by_axis = zip(pde.axes, per_axis(K, pde.axes), strict=True)
    return len(pde.states) * prod(int((axis.piece_degrees(n) + 3).sum()) for axis, n in by_axis)


def varies(pde: PDE) -> bool:
    """Whether a coefficient varies within a tile, so that the tile's part of J is not banded."""
    return any(shapes_in(term.weight) or piece_degree(term.weight) for row in pde.dynamics for term in row.states)
