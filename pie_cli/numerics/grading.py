"""Ever finer meshes, whose pieces shrink geometrically towards a plant's features.

Each next mesh has a higher degree and, at the sharp features, one more layer of pieces. This is the hp version of the
finite element method, which converges exponentially even beside jumps and corners.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import islice, pairwise
from math import ceil, pi, sqrt

from pie_cli import limits
from pie_cli.algebra.axis import Axis
from pie_cli.algebra.series import Degrees
from pie_cli.errors import NotApplicable
from pie_cli.model.conditions import ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.weak_form import check_order
from pie_cli.numerics.bases import has_ends
from pie_cli.numerics.features import Feature, features_of
from pie_cli.numerics.mesh import Mesh

#: Each piece is about this many times as long as its neighbour towards a feature.
_GROWTH = 6
#: A piece is left whole if it is no more than this many times as long as it should be.
_SLACK = 1.5
#: No cut is added closer to another than this share of its axis. Rounding would drown what such a piece adds.
_SHORTEST = 1e-6
#: The degree of the first mesh, for one axis and for two. It is lower where that would leave no room for a second mesh.
_FIRST_DEGREES, _LEAST_DEGREE = (8, 5), 2
#: What the next mesh adds to the degree and to the layers. The first of these steps that can be afforded is taken.
_STEPS = ((2, 1), (1, 1), (2, 0), (1, 0))
_MOST_MESHES = 8
#: A feature that is not sharp gets this many layers fewer. It needs layers only where a strong loss makes a thin
#: boundary layer.
_LAYERS_SPARED = 2
#: Where no cuts can be added, the degrees rise by this factor.
_DEGREE_FACTOR = 1.5


def finer_meshes(pde: PDE, degrees: Degrees, order: int) -> Iterator[Mesh]:
    """Ever finer meshes, as far as the size limit allows.

    They refine a model that has `order` states, and these degrees on the spec's own tiles.
    """
    most = _most_coefficients(pde, order)
    if _can_be_cut(pde):
        features = features_of(pde)
        for first_degree in range(_FIRST_DEGREES[len(pde.axes) - 1], _LEAST_DEGREE - 1, -1):
            grading = _Grading(pde, degrees, features, first_degree, most)
            if len([*islice(grading.meshes(), 2)]) == 2:
                return islice(grading.meshes(), _MOST_MESHES)
    return _raised_meshes(Mesh(pde.axes, degrees), most)


def coarser_mesh(mesh: Mesh) -> Mesh:
    return replace(mesh, degrees=tuple(max(int(n / _DEGREE_FACTOR), 1) for n in mesh.degrees))


def _can_be_cut(pde: PDE) -> bool:
    """Whether the mesh may have cuts of its own: the equations are of second order, with conditions edge by edge.

    Only the field itself is continuous across a cut, which is not enough for a higher order.
    """
    try:
        check_order(pde)
    except NotApplicable:
        return False
    return has_ends(pde)


def _most_coefficients(pde: PDE, order: int) -> int:
    """The most coefficients that one field may have on a mesh.

    It falls with `order`, since a model holds a column of coefficients for each of its states.
    """
    if not has_ends(pde):
        return limits.DENSE_MESH_COEFFICIENTS // len(pde.states)
    most = limits.SHAPED_MESH_COEFFICIENTS if pde.has_shaped_coefficients else limits.MESH_COEFFICIENTS
    return min(most, limits.MESH_VALUES // order) // len(pde.states)


def _raised_meshes(mesh: Mesh, most: int) -> Iterator[Mesh]:
    """Meshes on the spec's own tiles at rising degrees, with up to `most` coefficients for each field."""
    while True:
        mesh = replace(mesh, degrees=tuple(ceil(_DEGREE_FACTOR * n) for n in mesh.degrees))
        if mesh.size > most or max(mesh.degrees) > limits.MOMENT_DEGREE:
            return
        yield mesh


@dataclass(frozen=True)
class _Grading:
    """A sequence of meshes that are graded towards the features, with up to `most` coefficients for each field.

    The first mesh resolves the features, and about as much elsewhere as the spec's tiles do at `degrees`.
    """

    pde: PDE
    degrees: Degrees
    features: Sequence[Sequence[Feature]]
    first_degree: int
    most: int

    def meshes(self) -> Iterator[Mesh]:
        options = [(self.first_degree, 1), (self.first_degree, 0)]
        while affordable := [option for option in options if self._mesh(*option).size <= self.most]:
            degree, layers = affordable[0]
            yield self._mesh(degree, layers)
            options = [(degree + more, layers + deeper) for more, deeper in _STEPS]

    def _mesh(self, degree: int, layers: int) -> Mesh:
        axes = tuple(self._axis(k, layers) for k in range(len(self.pde.axes)))
        return Mesh(axes, (degree,) * len(axes))

    def _axis(self, k: int, layers: int) -> Axis:
        """Axis k with a cut at each feature, and with pieces that grow from there."""
        axis, shortest = self.pde.axes[k], _SHORTEST * self.pde.axes[k].length
        joints = [*axis.joints]
        for feature in self.features[k]:
            if min(abs(feature.position - joint) for joint in joints) >= shortest:
                joints.append(feature.position)

        # On a periodic axis, a feature near one end is also near the other.
        turns = (-1, 0, 1) if any(own[k].periodic for own in ends_of(self.pde)) else (0,)
        sizes = [
            (float(feature.position) + turn * axis.length, feature.size / _GROWTH ** _layers_at(feature, layers))
            for feature in self.features[k]
            for turn in turns
        ]

        def allowed(position: Fraction) -> float:
            beside_features = (size + (_GROWTH - 1) * abs(float(position) - at) for at, size in sizes)
            return max(shortest, min([*beside_features, self._length_to_match(k, float(position))]))

        cuts = [cut for low, high in pairwise(sorted(joints)) for cut in _cuts_between(low, high, allowed)]
        return axis.with_joints(sorted([*joints, *cuts]))

    def _length_to_match(self, k: int, position: float) -> float:
        """The length of a piece that resolves as much here as the spec's own piece does at its higher degree.

        A polynomial of a high degree resolves more near its ends, where its zeros crowd as Chebyshev's do.
        """
        ratios = self.first_degree / self.pde.axes[k].piece_degrees(self.degrees[k])
        near = [piece.legendre for piece in self.pde.axes[k].pieces]
        lengths = [
            pi * ratio * sqrt(abs((position - piece.lo) * (piece.hi - position)) + (ratio * piece.length) ** 2)
            for piece, ratio in zip(near, ratios, strict=True)
            if piece.lo <= position <= piece.hi
        ]
        return max(lengths, default=self.pde.axes[k].length)


def _layers_at(feature: Feature, layers: int) -> int:
    return layers if feature.is_sharp else max(layers - _LAYERS_SPARED, 0)


def _cuts_between(low: Fraction, high: Fraction, allowed: Callable[[Fraction], float]) -> Iterator[Fraction]:
    """Cut pieces of the allowed length off whichever end needs the shorter one, until the rest is short enough."""
    while True:
        rest, at_low, at_high = float(high - low), allowed(low), allowed(high)
        if rest <= _SLACK * min(at_low, at_high):
            return
        step = Fraction(f"{min(at_low, at_high, rest / 2):.3g}")
        if at_low <= at_high:
            low += step
            yield low
        else:
            high -= step
            yield high
