"""The estimator's gain L."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import linalg

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array, resized
from pie_cli.algebra.series import Extent, along, at_degree, degrees_of, shape_of, within
from pie_cli.model.pde import PDE


@dataclass(frozen=True)
class Gain:
    """L in `û_t = 𝒜û + L(q̂ − q)`, in the spec's units: the content of gain.npz."""

    #: In the order of the sensors: `G[state, i, j]`, with one more index for each axis along which the sensor varies.
    #: The polynomials are Legendre's on each piece, and the sensor's are integrated with no measure. The lumped states
    #: come last, each with its number in place of the first coefficient.
    kernels: Mapping[str, Array]
    axes: Axes
    #: Of each sensor.
    spaces: tuple[Extent, ...]
    fields: int

    @classmethod
    def of(cls, pde: PDE, kernels: Mapping[str, Array]) -> "Gain":
        return cls(kernels, pde.axes, tuple(sensor.space for sensor in pde.sensors), len(pde.states))

    @classmethod
    def from_series(cls, pde: PDE, series: Sequence[tuple[Array, Array]], degrees: Sequence[int]) -> "Gain":
        """From what `series` gives for each sensor, at these degrees."""
        kernels = {}
        for sensor, (fields, lumped), degree in zip(pde.sensors, series, degrees, strict=True):
            each = zip(pde.axes, degrees_of(fields, pde.axes), strict=True)
            plain, own = along(fields, [axis.in_legendre(n) for axis, n in each]), within(pde.axes, sensor.space)
            numbers = resized(lumped.reshape(*lumped.shape, *[1] * len(pde.axes)), *(n - 1 for n in plain.shape[2:]))
            rows = np.moveaxis(np.concatenate([plain, numbers], axis=1), 0, -1)
            rows = rows.reshape(*rows.shape[:-1], *shape_of(own, degree))
            kernels[sensor.name] = along(rows, [axis.as_plain_test(degree) for axis in own])
        return cls.of(pde, kernels)

    @property
    def degree(self) -> int:
        degrees = [
            max(degrees_of(kernel, (*self.axes, *within(self.axes, space))))
            for kernel, space in zip(self.kernels.values(), self.spaces, strict=True)
        ]
        return max(degrees, default=0)

    def series(self, name: str, sensor_degree: int) -> tuple[Array, Array]:
        """L of each of the sensor's own polynomials m: `[m, state, i, j]` in the axes' own, and `[m, lumped state]`."""
        own = within(self.axes, self.spaces[list(self.kernels).index(name)])
        read = along(
            at_degree(self.kernels[name], own, sensor_degree), [axis.in_legendre(sensor_degree).T for axis in own]
        )
        plain = np.moveaxis(read.reshape(*read.shape[: 1 + len(self.axes)], -1), -1, 0)
        changes = (axis.in_legendre(n) for axis, n in zip(self.axes, degrees_of(plain, self.axes), strict=True))
        fields = along(plain[:, : self.fields], [linalg.solve_triangular(each, np.eye(len(each))) for each in changes])
        return fields, plain.reshape(*plain.shape[:2], -1)[:, self.fields :, 0]

    def matrix(self, degree: int, sensor_degree: int) -> Array:
        """From the sensors' coefficients to those of `L q`, followed by its lumped rows. There must be a sensor."""
        blocks = []
        for fields, lumped in (self.series(name, sensor_degree) for name in self.kernels):
            size = self.fields * prod(shape_of(self.axes, degree))
            blocks.append(np.hstack([at_degree(fields, self.axes, degree).reshape(len(fields), size), lumped]))
        return np.vstack(blocks).T

    @property
    def norm(self) -> float:
        """The operator norm of L. A lumped state counts with its plain square."""
        return float(np.linalg.norm(self.matrix(self.degree, self.degree), 2)) if self.kernels else 0.0
