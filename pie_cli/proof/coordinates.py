"""The coordinates y: for each state's moments, and the values and slopes that its conditions leave free."""

from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import product
from math import prod
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse

from pie_cli import limits
from pie_cli.algebra.axis import Axis, Piece
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degree, per_axis
from pie_cli.model.conditions import Ends, ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.weights import piece_degree, shapes_in

#: A state and its order of derivative along each axis: one entry of ξ.
Component: TypeAlias = tuple[int, ...]
#: Along each axis: None for the whole of it, or the number of a joint.
Where: TypeAlias = tuple[int | None, ...]


def components(states: int, order: int, dimension: int) -> list[Component]:
    """ξ, by state and then by rising order."""
    orders = [each for each in product(range(order + 1), repeat=dimension) if sum(each) <= order]
    return [(state, *each) for state in range(states) for each in sorted(orders, key=lambda o: (sum(o), o[-1]))]


def admissible(axis: Axis, ends: Ends, degree: int, slopes: bool) -> Array:
    """Orthonormal columns: the continuous series that meet the conditions on values or, with `slopes`, all of them."""
    low, high = ([axis.piece_ends(end, degree, order) for order in (0, 1)] for end in (0, 1))
    orders = (0, 1) if slopes else (0,)
    rows = [high[0][:-1] - low[0][1:]]
    if ends.periodic:
        rows += [low[order][:1] - high[order][-1:] for order in orders]
    else:
        for (value, slope), beta in zip(([t[:1] for t in low], [t[-1:] for t in high]), ends.robin, strict=True):
            rows += [value] if beta is None else [slope + float(beta) * value] * slopes
    conditions = np.vstack(rows)
    if not len(conditions):
        return np.eye(axis.size(degree))
    return linalg.qr((conditions / linalg.norm(conditions, axis=1)[:, None]).T)[0][:, len(conditions) :]


@dataclass(frozen=True)
class Line:
    """One state's coordinates along one axis.

    All that the proof takes of u follows from its moments up to K, a jet at each end, the value at each cut and,
    along a radius, one more moment on each piece: against a polynomial over r. Exactly one sum of `bubbles`, and of
    low polynomials that carry the jets, has the same. Its coefficients are the coordinates, since they make J banded.
    """

    axis: Axis
    ends: Ends
    K: int
    #: The derivatives that the storage bounds.
    order: int

    @cached_property
    def regularity(self) -> Array:
        """The derivatives that bound each coordinate: none for a moment, one for a value, two for a slope."""
        jets: list[float] = [1, 2] if self.ends.periodic else [2 if beta is None else 1 for beta in self.ends.robin]
        if self.axis.is_solid:
            jets[0] = np.inf
        pieces = len(self.axis.pieces)
        return np.array([0] * self.axis.size(self.K) + jets + [1] * (pieces - 1 + pieces * bool(self.axis.power)))

    @cached_property
    def _own(self) -> list[Array]:
        """The coordinates themselves: bubbles, jets, values at cuts, and the further bubbles."""
        starts = np.cumsum([self.axis.size(self.K), 2, len(self.axis.pieces) - 1])
        return np.split(np.eye(len(self.regularity)), starts)

    @cached_property
    def _values(self) -> Array:
        """`[joint, coordinate]`"""
        _, jets, cuts, _ = self._own
        low, high = jets[[0, 0]] if self.ends.periodic else jets * [[beta is not None] for beta in self.ends.robin]
        return np.vstack([low, cuts, high])

    @cached_property
    def _slopes(self) -> Array:
        """`[end, coordinate]`, for ends that are not driven."""
        jets = self._own[1]
        if self.ends.periodic:
            return jets[[1, 1]]
        return jets * [[1.0 if beta is None else -float(beta)] for beta in self.ends.robin]

    @cached_property
    def _moments(self) -> list[Array]:
        """Of u, of u′ and, where they follow too, of u″."""
        has_slopes = self.axis.is_plain and not any(self.ends.driven)
        flatness = 2 if has_slopes and self.order == 2 else 1
        moments = [self._of_polynomial(flatness, order) for order in range(flatness + 1)]
        if has_slopes and flatness == 1:  # By parts, `∫ q f″ = [q f′] − ∫ q′ f′`.
            ends = self.axis.pieces[0].end_terms(self.K) @ self._slopes
            moments.append(ends - self.axis.derivative(self.K).T @ moments[1])
        return moments

    def _of_polynomial(self, flatness: int, order: int) -> Array:
        (inner, _, _, further), pieces = self._own, self.axis.pieces
        moments = np.zeros_like(inner)
        for k, piece in enumerate(pieces):
            line, low = piece.legendre, 2 * flatness - 1
            bubbles = np.vstack([inner[k :: len(pieces)], further[k : k + 1]])
            plain = line.bubbles(len(bubbles), flatness, order) @ bubbles
            ends = [
                Piece(piece.interval, 0).values([-1, 1], low) @ line.derivative(low, each) for each in range(flatness)
            ]
            carriers = np.linalg.solve(np.vstack(ends), np.vstack([self._values[k : k + 2], self._slopes][:flatness]))
            plain[: low + 1] += line.derivative(low, order) @ carriers
            moments[k :: len(pieces)] = (piece.from_legendre(len(plain) - 1) @ plain)[: self.K + 1]
        return moments

    def rows(self, order: int, joint: int | None) -> Array | None:
        """The moments of a derivative, or its value at a joint. None where the coordinates do not give them."""
        if joint is None:
            return self._moments[order] if order < len(self._moments) else None
        if joint == 0 and self.axis.is_solid:
            return None
        if order == 0:
            return self._values[joint][None]
        # On a driven edge the slope is no multiple of the value.
        end = {0: 0, len(self.axis.pieces): 1}.get(joint)
        return None if order > 1 or end is None or self.ends.driven[end] else self._slopes[end][None]


class Coordinates:
    """y: for each state, the products of the axes' coordinates that `order` derivatives in L2 can bound."""

    def __init__(self, pde: PDE, order: int, K: Degree) -> None:
        self.axes, self.order, self.K = pde.axes, order, per_axis(K, pde.axes)
        self.xi = components(len(pde.states), order, len(pde.axes))
        self.lines = [[*map(partial(Line, order=order), pde.axes, own, self.K)] for own in _ends(pde)]
        self.kept = [reduce(np.add.outer, [line.regularity for line in lines]).ravel() <= order for lines in self.lines]
        stops = np.cumsum([kept.sum() for kept in self.kept])
        self.slices = [slice(stop - kept.sum(), stop) for stop, kept in zip(stops, self.kept, strict=True)]
        self.size = int(stops[-1])

    def rows(self, component: Component, where: Where | None = None) -> sparse.csr_array:
        """The moments of a component, on its own state's coordinates: over the domain, an edge or a corner."""
        state, *orders = component
        factors = [
            line.rows(order, joint)
            for line, order, joint in zip(self.lines[state], orders, where or (None,) * len(orders), strict=True)
        ]
        assert all(factor is not None for factor in factors)
        full = sparse.csr_array(reduce(sparse.kron, map(sparse.csr_array, factors)))
        assert sum(orders) + sum(joint is not None for joint in where or ()) <= self.order
        return full[:, self.kept[state]]


def _ends(pde: PDE) -> list[tuple[Ends, ...]]:
    """The lifting of a lumped Dirichlet value meets no condition on slopes, so it drives every end of its state."""
    ends = ends_of(pde)
    for edge in pde.boundary.driven:
        if edge.value.lumped and ends[edge.state][edge.axis].is_dirichlet(edge.end):
            ends[edge.state] = tuple(replace(own, driven=(True, True)) for own in ends[edge.state])
    return ends


def share_of_limit(pde: PDE, K: Degree) -> float:
    """About the size of y over its limit, before it is built. A coefficient that varies fills a tile's part of J in."""
    on_tile = len(pde.states) * prod(per_axis(K, pde.axes, 3))
    most = limits.MOMENTS if varies(pde) else limits.BANDED_MOMENTS
    return max(
        max(per_axis(K, pde.axes)) / limits.MOMENT_DEGREE,
        on_tile / most,
        on_tile**2 * len(pde.tiles) / most**2,
        on_tile * len(pde.tiles) / limits.TILED_MOMENTS,
    )


def varies(pde: PDE) -> bool:
    """Whether a coefficient does so within a tile."""
    return any(shapes_in(t.weight) or piece_degree(t.weight) for row in pde.dynamics for t in row.states)
