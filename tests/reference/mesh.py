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

    @property
    def interval(self):
        return self.cuts[0], self.cuts[-1]

    def area(self, at):
        return (1, 2 * np.pi, 4 * np.pi)[self.power] * np.asarray(at, float) ** self.power

    def quadrature(self, between=None):
        """Points and plain weights, piece by piece."""
        lo, hi = between or self.interval
        ends = [lo, *(cut for cut in self.cuts if lo < cut < hi), hi]
        return np.hstack([gauss(piece, self.degree + EXTRA_POINTS) for piece in pairwise(ends)])

    @cached_property
    def nodes(self):
        inner = (legendre.Legendre.basis(self.degree).deriv().roots() + 1) / 2
        pieces = [[*(lo + (hi - lo) * inner), hi] for lo, hi in pairwise(self.cuts)]
        return np.concatenate([self.cuts[:1], *pieces])

    def nodal(self, at, order=0):
        """`[point, node]`: a derivative of the continuous functions that are 1 at one Lobatto node."""
        values = np.zeros((len(at), len(self.nodes)))
        for k, (piece, inside) in enumerate(self._pieces(at)):
            own = slice(k * self.degree, (k + 1) * self.degree + 1)
            lagrange = linalg.inv(polynomials(piece, self.degree, self.nodes[own]))
            values[inside, own] = polynomials(piece, self.degree, at[inside], order) @ lagrange
        return values

    def shapes(self, at):
        """`[point, i]`: functions that may jump at the cuts, orthonormal under the measure."""
        points, weights = self.quadrature()
        plain = self._broken(points)
        root = linalg.cholesky(plain.T * (weights * self.area(points)) @ plain)
        return self._broken(at) @ linalg.inv(root)

    def _broken(self, at):
        return np.hstack([polynomials(piece, self.degree, at) * inside[:, None] for piece, inside in self._pieces(at)])

    def _pieces(self, at):
        which = np.searchsorted(self.cuts[1:-1], at)
        return [(piece, which == k) for k, piece in enumerate(pairwise(self.cuts))]
