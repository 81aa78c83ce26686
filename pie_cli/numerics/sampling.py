"""A simulation's initial states and inputs, from formulas and seeds to Legendre coefficients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pie_cli.algebra.legendre import Array, Axis, axes_of
from pie_cli.algebra.spaces import Rectangle, Space
from pie_cli.model.settings import Formula, GaussianNoise
from pie_cli.model.spec import Spec
from pie_cli.numerics.stepping import NODES

#: Noise along an axis is drawn independently on this many equal cells, so that it does not depend on the degree.
NOISE_CELLS = 16
_LEAST_POINTS = 48


@dataclass(frozen=True)
class Grid:
    """Quadrature for the functions of a space. An axis that the space lacks has one point, of weight 1."""

    points: tuple[Array, ...]
    weights: tuple[Array, ...]
    #: For each axis, `[point, i]`.
    polynomials: tuple[Array, ...]

    def sample(self, formula: Formula, times: Array) -> Array:
        """`[time, x, y]`"""
        x, y = self.points
        values = formula.function(times[:, None, None], x[None, :, None], y[None, None, :])
        return np.broadcast_to(values, (len(times), len(x), len(y)))

    def series(self, values: Array) -> Array:
        along_x, along_y = (p * w[:, None] for p, w in zip(self.polynomials, self.weights, strict=True))
        return along_x.T @ values @ along_y

    def values(self, series: Array) -> Array:
        return self.polynomials[0] @ series @ self.polynomials[1].T

    def norms(self, values: Array) -> Array:
        """The L2 norm over the last two axes."""
        return np.sqrt(values**2 @ self.weights[1] @ self.weights[0])


def grid_on(domain: Rectangle, space: Space, degree: int, panels: int = 1) -> Grid:
    def along(axis: Axis, present: bool) -> tuple[Array, Array, Array]:
        if not present:
            return np.array([axis.lo]), np.ones(1), np.ones((1, 1))
        cuts = np.linspace(axis.lo, axis.hi, panels + 1)[1:-1]
        points, weights = axis.quadrature(2 * max(degree + 8, _LEAST_POINTS), cuts)
        return points, weights, axis.values(points, degree)

    return Grid(*zip(*map(along, axes_of(domain), space), strict=True))


def driven(spec: Spec) -> list[int]:
    """The positions of the disturbances that have an input. The others are zero."""
    return [k for k, disturbance in enumerate(spec.pde.disturbances) if disturbance.name in spec.simulation.inputs]


def input_samples(spec: Spec, degree: int, pieces: Sequence[Array], dt: float) -> Iterator[Array]:
    """For the times that start the steps of each piece, `[step, node, coefficient]` of the driven disturbances."""
    streams = []
    for k in driven(spec):
        disturbance = spec.pde.disturbances[k]
        source = spec.simulation.inputs[disturbance.name]
        if isinstance(source, GaussianNoise):
            # One generator for each disturbance, so that changing one input leaves the others' noise as it was.
            generator = np.random.default_rng([spec.simulation.seed, k])
            streams.append(_noise(source, generator, spec.pde.domain, disturbance.space, degree, pieces))
        else:
            streams.append(_formula(source, grid_on(spec.pde.domain, disturbance.space, degree), pieces, dt))
    for times, *blocks in zip(pieces, *streams, strict=True):
        yield np.concatenate([np.zeros((len(times), len(NODES), 0)), *blocks], axis=2)


def _formula(formula: Formula, grid: Grid, pieces: Sequence[Array], dt: float) -> Iterator[Array]:
    for times in pieces:
        nodes = np.minimum(times[:, None] + dt * NODES, pieces[-1][-1])  # It need not exist after the end.
        yield grid.series(grid.sample(formula, nodes.ravel())).reshape(*nodes.shape, -1)


def _noise(
    noise: GaussianNoise,
    generator: np.random.Generator,
    domain: Rectangle,
    space: Space,
    degree: int,
    pieces: Sequence[Array],
) -> Iterator[Array]:
    along_x, along_y = (
        _cell_integrals(axis, degree) if present else np.ones((1, 1))
        for axis, present in zip(axes_of(domain), space, strict=True)
    )
    for times in pieces:
        cells = np.sqrt(noise.variance) * generator.standard_normal((len(times), len(along_x), len(along_y)))
        yield (along_x.T @ cells @ along_y).reshape(len(times), 1, -1).repeat(len(NODES), axis=1)


def _cell_integrals(axis: Axis, degree: int) -> Array:
    """`[cell, i]`: ∫ pᵢ over each cell."""
    ends = np.linspace(axis.lo, axis.hi, NOISE_CELLS + 1)
    return np.diff(axis.values(ends, degree + 1) @ axis.integral(degree), axis=0)
