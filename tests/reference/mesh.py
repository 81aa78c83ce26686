"""Spectral elements along one axis, under the measure of a line, a cylinder or a sphere."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from reference.basis import EXTRA_POINTS, gauss, polynomials


@dataclass(frozen=True)
class Mesh:
    cuts: tuple
    degree: int
    #: 0 along a line, 1 for the radius of a cylinder, and 2 for that of a sphere.
    power: int = 0
    #: Whether the two ends are one node.
    periodic: bool = False

    @property
    def interval(self):
        return self.cuts[0], self.cuts[-1]

    def area(self, at):
        return (1, 2 * np.pi, 4 * np.pi)[self.power] * np.asarray(at, float) ** self.power

    def quadrature(self, between=None, joints=()):
        """Points and plain weights, piece by piece. The integrand may also jump at the joints."""
        lo, hi = between or self.interval
        ends = [lo, *(cut for cut in sorted({*self.cuts, *joints}) if lo < cut < hi), hi]
        return np.hstack([gauss(piece, self.degree + EXTRA_POINTS) for piece in pairwise(ends)])

    @cached_property
    def nodes(self):
        return self._lobatto[:-1] if self.periodic else self._lobatto

    @cached_property
    def _lobatto(self):
        inner = (legendre.Legendre.basis(self.degree).deriv().roots() + 1) / 2
        pieces = [[*(lo + (hi - lo) * inner), hi] for lo, hi in pairwise(self.cuts)]
        return np.concatenate([self.cuts[:1], *pieces])

    def nodal(self, at, order=0):
        """`[point, node]`: a derivative of the continuous functions that are 1 at one Lobatto node."""
        values = np.zeros((len(at), len(self._lobatto)))
        for k, (piece, inside) in enumerate(self._pieces(at)):
            own = slice(k * self.degree, (k + 1) * self.degree + 1)
            lagrange = linalg.inv(polynomials(piece, self.degree, self._lobatto[own]))
            values[inside, own] = polynomials(piece, self.degree, at[inside], order) @ lagrange
        if self.periodic:
            values[:, 0] += values[:, -1]
        return values[:, : len(self.nodes)]

    def shapes(self, at):
        """`[point, i]`: functions that may jump at the cuts, orthonormal under the measure."""
        return self._broken(at) @ self._orthonormaliser

    @cached_property
    def _orthonormaliser(self):
        points, weights = self.quadrature()
        plain = self._broken(points)
        return linalg.inv(linalg.cholesky(plain.T * (weights * self.area(points)) @ plain))

    def _broken(self, at):
        return np.hstack([polynomials(piece, self.degree, at) * inside[:, None] for piece, inside in self._pieces(at)])

    def _pieces(self, at):
        which = np.searchsorted(self.cuts[1:-1], at)
        return [(piece, which == k) for k, piece in enumerate(pairwise(self.cuts))]


def by_piece(joints, count, at):
    """`[point, degree · pieces + piece]`: the first `count` polynomials of an axis of gain.npz."""
    pieces, which = list(pairwise(joints)), np.searchsorted(joints[1:-1], at)
    assert count % len(pieces) == 0
    parts = [polynomials(piece, count // len(pieces) - 1, at) * (which == k)[:, None] for k, piece in enumerate(pieces)]
    return np.stack(parts, axis=-1).reshape(len(at), count)
