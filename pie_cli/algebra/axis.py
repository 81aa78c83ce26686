"""An axis with its pieces and its measure, and the polynomials that are orthonormal on it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise
from math import pi

import numpy as np
from numpy.polynomial import legendre as leg
from numpy.typing import ArrayLike
from scipy import linalg

from pie_cli.algebra.legendre import Array, Legendre, gauss
from pie_cli.algebra.spaces import Interval

#: π as a spec has it: rounded once, and exact from there on.
PI = Fraction(repr(pi))
#: The measure of an axis is `_ANGLES[power] · r^power dr`, so that integrals are true volumes.
_ANGLES = (Fraction(1), 2 * PI, 4 * PI)
#: A drop takes no piece below this degree, which can match a value and a slope at both of its ends.
LEAST_PIECE_DEGREE = 3


@dataclass(frozen=True)
class Piece:
    """An interval, and the polynomials q₀, q₁, … that are orthonormal on it under the measure of `r^power`."""

    interval: Interval
    power: int

    @cached_property
    def legendre(self) -> Legendre:
        return Legendre.on(self.interval)

    def density(self, points: Array) -> Array:
        """The measure per unit of length at the points: 1, 2πr or 4πr²."""
        return float(_ANGLES[self.power]) * points**self.power

    def steps(self, degree: int) -> tuple[Array, ...]:
        """The changes of basis from Legendre's polynomials to this piece's, one for each power of r in the measure.

        Each is a bidiagonal L with `q_before = L q_after` and `r q_after = hi Lᵀ q_before`.
        """
        return _christoffel(float(self.interval[0] / self.interval[1]), self.power, degree) if self.power else ()

    def in_legendre(self, degree: int) -> Array:
        """The matrix `[n, i]` whose column i holds the Legendre coefficients of qᵢ."""
        change = np.eye(degree + 1) / np.sqrt(self.density(np.asarray(self.legendre.hi)))
        for L in self.steps(degree):
            change = linalg.solve_triangular(L, change, lower=True)
        return change.T

    def from_legendre(self, degree: int) -> Array:
        """The inverse of `in_legendre`, which is a banded matrix."""
        change = np.eye(degree + 1) * np.sqrt(self.density(np.asarray(self.legendre.hi)))
        for L in self.steps(degree):
            change = L.T @ change
        return change

    def values(self, points: ArrayLike, degree: int) -> Array:
        """The values `[point, i]` of each qᵢ. The points are given on the scale on which the piece is [−1, 1]."""
        values = leg.legvander(np.asarray(points, float), degree) * self.legendre.norms(degree)
        return values @ self.in_legendre(degree) if self.power else values

    def end_terms(self, degree: int) -> Array:
        """The boundary term of integration by parts, as a matrix `[i, end]`.

        Applied to `(f(lo), f(hi))`, it gives `qᵢ f · density` at the high end less that at the low end.
        """
        return self.values([-1, 1], degree).T * self.density(np.array(self.interval, float)) * [-1, 1]

    def derivative(self, degree: int) -> Array:
        """The matrix that differentiates a series. It is the upper triangle of `∫ (qᵢ qⱼ r^p)′ − p ∫ qᵢ qⱼ r^(p−1)`."""
        terms = self.end_terms(degree) @ self.values([-1, 1], degree)
        if self.power:
            lowered = linalg.solve_triangular(self.steps(degree)[-1], np.eye(degree + 1), lower=True)
            terms -= self.power / self.legendre.hi * lowered @ lowered.T
        return np.triu(terms, 1)

    def tail_constant(self, M: int) -> float:
        """A constant c for Poincaré's inequality beyond degree M: `Σ_{i>M} fᵢ² ≤ c Σ_{i≥M} (f′)ᵢ²`.

        Legendre's differential equation gives one such constant, times the ratio of the largest density to the
        smallest. Jacobi's gives one on [0, hi], and it holds for a hollow piece too, since f can be continued inwards
        as a constant. The smaller of the two is returned.
        """
        (lo, hi), p = self.interval, self.power
        plain = (hi - lo) ** 2 / (4 * (M + 1) * (M + 2))
        if not p:
            return float(plain)
        solid = hi**2 / (4 * (M + 1) * (M + p + 2))
        return float(min(solid, (hi / lo) ** p * plain) if lo else solid)


@lru_cache(maxsize=256)
def _christoffel(ratio: float, power: int, degree: int) -> tuple[Array, ...]:
    """The matrices of `Piece.steps` on the interval [ratio, 1], by Christoffel's transformation.

    If `L Lᵀ` is the matrix of multiplication by r under one weight, `Lᵀ L` is that matrix under r times the weight.
    """
    n = np.arange(1, degree + power + 1)
    beside = (1 - ratio) / 2 * n / np.sqrt(4 * n**2 - 1)
    times_r = (1 + ratio) / 2 * np.eye(len(n) + 1) + np.diag(beside, 1) + np.diag(beside, -1)
    steps = []
    for _ in range(power):
        L = np.linalg.cholesky(times_r)
        times_r = (L.T @ L)[:-1, :-1]
        steps.append(L[: degree + 1, : degree + 1])
    return tuple(steps)


@dataclass(frozen=True)
class Axis:
    """One axis of the domain, divided into pieces, with polynomials that are orthonormal on each piece.

    A *series* lists a function's coefficients on them, by degree and then by piece. Truncating a series therefore
    lowers the degree on every piece.
    """

    #: The spec's name for it. In polynomials the first axis is always x, and the second y.
    name: str
    #: The low end, any cuts, and the high end.
    joints: tuple[Fraction, ...]
    #: 0 for a straight axis, 1 for the radius of a cylinder, and 2 for that of a sphere.
    power: int = 0
    #: For each piece, how far its own degree lies below that of the axis; or empty, if none does. This changes no
    #: series. It is for those who choose polynomials, and lets a small piece have fewer of them.
    drops: tuple[int, ...] = ()

    @property
    def interval(self) -> Interval:
        return self.joints[0], self.joints[-1]

    @property
    def lo(self) -> float:
        return float(self.joints[0])

    @property
    def hi(self) -> float:
        return float(self.joints[-1])

    @property
    def length(self) -> float:
        return float(self.joints[-1] - self.joints[0])

    @property
    def legendre(self) -> Legendre:
        """The Legendre polynomials of the whole axis, regardless of its cuts and its measure."""
        return Legendre.on(self.interval)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        return tuple(Piece(ends, self.power) for ends in pairwise(self.joints))

    @property
    def is_solid(self) -> bool:
        """Whether the low end is r = 0, which is no edge."""
        return bool(self.power) and self.joints[0] == 0

    @property
    def is_plain(self) -> bool:
        """Whether the axis is straight and in one piece, so that its series are plain Legendre series."""
        return not self.power and len(self.pieces) == 1 and not self.drops

    def density(self, at: Fraction) -> Fraction:
        """The measure for each unit of length: 1, 2πr or 4πr²."""
        return _ANGLES[self.power] * at**self.power

    def measure(self, span: Interval | None = None) -> Fraction:
        """The length, area or volume of a span, by default of the whole axis."""
        lo, hi = span or self.interval
        return (self.density(hi) * hi - self.density(lo) * lo) / (self.power + 1)

    def size(self, degree: int) -> int:
        """The number of coefficients in a series of this degree."""
        return len(self.pieces) * (degree + 1)

    def degree(self, size: int) -> int:
        """The degree of a series with this many coefficients."""
        return size // len(self.pieces) - 1

    def degrees(self, degree: int) -> Array:
        """The polynomial degree of each coefficient in a series."""
        return np.repeat(np.arange(degree + 1), len(self.pieces))

    def piece_degrees(self, degree: int) -> Array:
        """The own degree of each piece, where the axis has this degree."""
        drops = np.array(self.drops or [0] * len(self.pieces))
        return np.maximum(degree - drops, min(degree, LEAST_PIECE_DEGREE))

    def is_held(self, degree: int) -> Array:
        """For each coefficient of a series of this degree, whether it lies within its piece's own degree."""
        return self.degrees(degree) <= np.tile(self.piece_degrees(degree), degree + 1)

    def with_joints(self, joints: Iterable[Fraction], drops: Iterable[int] = ()) -> "Axis":
        """An axis with the same name and measure, but with these pieces."""
        drops = tuple(drops)
        return Axis(self.name, tuple(joints), self.power, drops if any(drops) else ())

    def by_piece(self, block: Callable[[Piece], Array]) -> Array:
        """The matrix on series that acts on each piece by its own block."""
        blocks = np.array([block(piece) for piece in self.pieces])
        count, *batch, rows, columns = blocks.shape
        result = np.zeros((*batch, rows, count, columns, count))
        for k, each in enumerate(blocks):
            result[..., :, k, :, k] = each
        return result.reshape(*batch, rows * count, columns * count)

    def piece_at(self, points: ArrayLike) -> Array:
        """The index of the piece in which each point lies. A point on a cut belongs to the piece below."""
        return np.searchsorted([float(cut) for cut in self.joints[1:-1]], np.atleast_1d(np.asarray(points, float)))

    def values(self, points: ArrayLike, degree: int, order: int = 0) -> Array:
        """The basis polynomials' derivatives of the given order at the points, as `[point, coefficient]`.

        The points are floats. `quadrature.Rule` does the same for exact positions.
        """
        points, where = np.atleast_1d(np.asarray(points, float)), self.piece_at(points)
        values = np.zeros((len(points), degree + 1, len(self.pieces)))
        for k, piece in enumerate(self.pieces):
            values[where == k, :, k] = piece.values(
                2 * (points[where == k] - piece.legendre.lo) / piece.legendre.length - 1, degree
            )
        flat = values.reshape(len(points), self.size(degree))
        return flat @ self.derivative(degree, order) if order else flat

    def derivative(self, degree: int, order: int = 1) -> Array:
        """The square matrix that differentiates a series, piece by piece."""
        return _derivative(self, degree, order)

    def piece_ends(self, end: int, degree: int, order: int = 0) -> Array:
        """The basis polynomials' derivatives at the low (0) or high (1) end of each piece: `[piece, coefficient]`."""
        return self.by_piece(lambda piece: piece.values([2 * end - 1], degree)) @ self.derivative(degree, order)

    def one(self, span: Interval | None = None) -> Array:
        """The series of the function 1; or, given a span between two joints, of the function that is 1 only there."""
        lo, hi = span or self.interval
        return np.sqrt(
            [float(self.measure(ends)) if lo <= ends[0] and ends[1] <= hi else 0.0 for ends in pairwise(self.joints)]
        )

    def quadrature(self, degree: int, cuts: Iterable[float] = ()) -> tuple[Array, Array]:
        """Gauss points, and weights under the measure, that are exact up to `degree` between any two cuts."""
        cuts = (*cuts, *map(float, self.joints[1:-1]))
        points, weights = Legendre.on(self.interval).quadrature(degree + self.power, cuts)
        return points, weights * self.pieces[0].density(points)

    def products(self, factor: int, rows: int, columns: int) -> Array:
        """The matrices `[a, i, j]` that multiply a series by each Legendre polynomial `p_a` of the whole axis.

        The arguments are the highest degrees of `p_a`, of the product and of the series.
        """
        return _products(self, factor, rows, columns)

    def in_legendre(self, degree: int) -> Array:
        """The matrix from a series to the plain Legendre coefficients of the same function on each piece."""
        return self.by_piece(lambda piece: piece.in_legendre(degree))

    def as_plain_test(self, degree: int) -> Array:
        """The matrix that moves the axis's measure μ into a test function g.

        It takes the series of g to the Legendre coefficients of the h with `∫ g f dμ = ∫ h f dr` for every f.
        """
        return self.by_piece(
            lambda piece: linalg.solve_triangular(
                piece.in_legendre(degree + self.power), np.eye(degree + self.power + 1, degree + 1), trans="T"
            )
        )


Axes = tuple[Axis, ...]


@lru_cache(maxsize=256)
def _derivative(axis: Axis, degree: int, order: int) -> Array:
    return np.linalg.matrix_power(axis.by_piece(lambda piece: piece.derivative(degree)), order)


@lru_cache(maxsize=64)
def _products(axis: Axis, factor: int, rows: int, columns: int) -> Array:
    if axis.is_plain:
        return axis.legendre.products(factor, rows, columns)
    nodes, weights = gauss((factor + rows + columns + axis.power) // 2 + 1)

    def on(piece: Piece) -> Array:
        steps = (nodes + 1) / 2 * piece.legendre.length
        start = float(piece.interval[0] - axis.joints[0])
        measure = weights * piece.legendre.length / 2 * piece.density(piece.legendre.lo + steps)
        whole = Legendre(0.0, axis.length).values(start + steps, factor)
        left = whole.T[:, None, :] * piece.values(nodes, rows).T * measure
        a, i, j = np.ogrid[: factor + 1, : rows + 1, : columns + 1]
        # Exact zeros keep the matrices banded.
        return np.where(abs(i - j) <= a, left @ piece.values(nodes, columns), 0)

    return axis.by_piece(on)
