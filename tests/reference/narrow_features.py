"""Narrow features, and axes whose meshes are graded towards them."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import special

MODES = 400


@dataclass(frozen=True)
class Axis:
    name: str
    lo: float
    hi: float
    #: Dirichlet or Neumann at each end, as in `DN`.
    ends: str
    #: Of the feature. It does not vary along an axis with no centre.
    centre: float | None
    width: float

    def mesh(self, cells):
        """At least so many cells. Within a width of the centre, each multiple of an eighth of it is a node."""
        if self.centre is None:
            return np.linspace(self.lo, self.hi, cells + 1)
        longest = (self.hi - self.lo) / cells
        reach = list(np.linspace(0, self.width, 8 * int(np.ceil(self.width / 8 / longest)) + 1))
        while reach[-1] < self.hi - self.lo:
            reach.append(reach[-1] + min(longest, reach[-1] * 16 / max(cells, 64)))
        nodes = self.centre + np.array([*(-d for d in reach[:0:-1]), *reach])
        return np.array([self.lo, *nodes[(self.lo + longest / 9 < nodes) & (nodes < self.hi - longest / 9)], self.hi])

    @cached_property
    def rule(self):
        return [part.ravel() for part in gauss(self.mesh(MODES))]

    @property
    def waves(self):
        return np.pi / (self.hi - self.lo) * (np.arange(MODES) + self.ends.count("D") / 2)

    def modes(self, x):
        """The orthonormal eigenfunctions of ∂², as `[mode, point]`."""
        scale = np.sqrt(np.where(self.waves, 2, 1) / (self.hi - self.lo))[:, None]
        return scale * (np.sin if self.ends[0] == "D" else np.cos)(np.outer(self.waves, np.subtract(x, self.lo)))

    @cached_property
    def tests(self):
        """From values at the rule's points to the coefficients of the modes."""
        return self.modes(self.rule[0]) * self.rule[1]

    def legendre(self, count):
        """The orthonormal polynomials at the rule's points, as `[point, degree]`."""
        length = self.hi - self.lo
        values = np.polynomial.legendre.legvander(2 * (self.rule[0] - self.lo) / length - 1, count - 1)
        return values * np.sqrt((2 * np.arange(count) + 1) / length)

    @property
    def free_end(self):
        """The place of a Neumann end, and the sign of its outward normal."""
        return (self.hi, "") if self.ends[1] == "N" else (self.lo, "-")


def gauss(nodes):
    """Points and weights, as `[cell, point]`."""
    points, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(nodes)[:, None] / 2
    return nodes[:-1, None] + half * (1 + points), half * weights


def outer(vectors):
    return reduce(np.multiply.outer, vectors)


@dataclass(frozen=True)
class Feature:
    """Of height 1. A `ridge` is a Gaussian of one axis in two; a `disc` of one axis is a strip, written otherwise."""

    kind: str
    axes: tuple[Axis, ...]

    @property
    def varying(self):
        return [axis for axis in self.axes if axis.centre is not None]

    @property
    def is_round(self):
        return self.kind == "disc" and len(self.varying) == 2

    def spellings(self):
        w, offsets = self.axes[0].width, [f"({a.name} - {a.centre})".replace("- -", "+ ") for a in self.varying]
        square, d = " + ".join(f"{d}^2" for d in offsets), offsets[0]
        if self.kind == "step":
            return [f"(step({d} + {w}) - step({d} - {w}))", f"step({w} + {d})*step({w} - {d})", f"step({w} - abs{d})"]
        if self.kind == "disc":
            return [f"step({w}^2 - ({square}))", f"step({w} - sqrt({square}))"]
        return [f"exp(-({square})/{w}^2)", "*".join(f"exp(-({d}/{w})^2)" for d in offsets)]

    def factor(self, axis, x):
        """Unless it is round, the feature is the product of these."""
        if axis.centre is None:
            return np.ones_like(x)
        d = (x - axis.centre) / axis.width
        return 1.0 * (abs(d) < 1) if self.kind in ("step", "disc") else np.exp(-(d**2))

    def integral(self, power=1):
        if self.is_round:
            return np.pi * self.axes[0].width ** 2
        return np.prod([axis.rule[1] @ self.factor(axis, axis.rule[0]) ** power for axis in self.axes])

    @cached_property
    def rates(self):
        """The eigenvalues of −Δ."""
        return reduce(np.add.outer, [axis.waves**2 for axis in self.axes])

    @cached_property
    def one(self):
        """The series of the constant 1."""
        return outer([axis.tests.sum(1) for axis in self.axes])

    @cached_property
    def series(self):
        if not self.is_round:
            return outer([axis.tests @ self.factor(axis, axis.rule[0]) for axis in self.axes])
        phase = np.sqrt(self.rates) * self.axes[0].width  # The mean value theorem for Helmholtz's equation
        return self.integral() * 2 * special.j1(phase) / phase * outer([a.modes(a.centre)[:, 0] for a in self.axes])

    def steady(self, source, output, s=0):
        """For `u_t = Δu + source·w`. If neither weight changes sign, this at s = 0 is the L2 gain."""
        return np.sum(source * output / (s + self.rates))
