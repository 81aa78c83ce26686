"""The coordinates y: each state's moments, and the values and slopes that its conditions leave free."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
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

    They are the moments up to K, a jet at each end, the value at each cut and, along a radius, one more moment on
    each piece: against a polynomial over r.
    """

    axis: Axis
    ends: Ends
    K: int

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
        """The coordinates themselves: moments, jets, values at cuts, and the further moments."""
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
        """Of u, of u′ and, where they follow too, of u″. By parts, `∫ q f′ = [q f] − ∫ q′ f − p ∫ q f/r`."""
        (moments, _, _, further), pieces = self._own, self.axis.pieces
        first = -self.axis.derivative(self.K).T @ moments
        for k, piece in enumerate(pieces):
            first[k :: len(pieces)] += piece.end_terms(self.K) @ self._values[k : k + 2]
            if piece.power:
                known = np.vstack([moments[k :: len(pieces)], further[k]])
                first[k :: len(pieces)] -= piece.power * _over_r(piece, self.K) @ known
        if not self.axis.is_plain or any(self.ends.driven):
            return [moments, first]
        return [moments, first, pieces[0].end_terms(self.K) @ self._slopes - self.axis.derivative(self.K).T @ first]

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


def _over_r(piece: Piece, K: int) -> Array:
    """`∫ qᵢ f/r`, from the moments of f and one more.

    All are functions of the K + 2 moments σ under the weight `r^(p−1)`. The last is the one that f's own do not see.
    """
    L = piece.steps(K + 1)[-1]
    Q, R = linalg.qr(L[:, :-1])
    sigma = np.hstack([linalg.solve_triangular(R[:-1], Q[:, :-1].T).T, Q[:, -1:]])
    return linalg.solve_triangular(L, sigma, lower=True)[:-1] / piece.legendre.hi


class Coordinates:
    """y: for each state, the products of the axes' coordinates that `order` derivatives in L2 can bound."""

    def __init__(self, pde: PDE, order: int, K: Degree) -> None:
        self.axes, self.order, self.K = pde.axes, order, per_axis(K, pde.axes)
        self.xi = components(len(pde.states), order, len(pde.axes))
        self.lines = [[*map(Line, pde.axes, own, self.K)] for own in _ends(pde)]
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
        assert not full[:, ~self.kept[state]].count_nonzero()
        return full[:, self.kept[state]]


def _ends(pde: PDE) -> list[tuple[Ends, ...]]:
    """The lifting of a lumped Dirichlet value meets no condition on slopes, so it drives every end of its state."""
    ends = ends_of(pde)
    for edge in pde.boundary.driven:
        if edge.value.lumped and ends[edge.state][edge.axis].is_dirichlet(edge.end):
            ends[edge.state] = tuple(replace(own, driven=(True, True)) for own in ends[edge.state])
    return ends


def share_of_limit(pde: PDE, K: Degree) -> float:
    """About the size of y over its limit, before it is built. A tile's part of J is dense, and the whole sparse."""
    on_tile = len(pde.states) * prod(per_axis(K, pde.axes, 3))
    return max(
        max(per_axis(K, pde.axes)) / limits.MOMENT_DEGREE,
        on_tile / limits.MOMENTS,
        on_tile**2 * len(pde.tiles) / limits.MOMENTS**2,
        on_tile * len(pde.tiles) / limits.TILED_MOMENTS,
    )
