"""The estimator's gain L."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import linalg

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array, resized
from pie_cli.algebra.series import (
    Degree,
    Degrees,
    Extent,
    along,
    at_degree,
    degrees_of,
    highest,
    per_axis,
    shape_of,
    within,
)
from pie_cli.model.pde import PDE


@dataclass(frozen=True)
class Gain:
    """The gain L in `û_t = 𝒜û + L(q̂ − q)`, in the spec's units. This is the content of gain.npz."""

    #: One array for each sensor, in the sensors' order: `G[state, i, j]`, with one more index for each axis along which
    #: the sensor varies. The coefficients are on Legendre polynomials on each piece, and the sensor's reading is
    #: integrated against them without the radial measure. The lumped states come last, each with its number in place of
    #: the first coefficient.
    kernels: Mapping[str, Array]
    axes: Axes
    #: For each sensor, the axes along which it varies.
    spaces: tuple[Extent, ...]
    fields: int

    def __hash__(self) -> int:
        return hash((self.axes, *self.kernels))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Gain)
            and (self.axes, self.spaces, self.fields) == (other.axes, other.spaces, other.fields)
            and list(self.kernels) == list(other.kernels)
            and all(np.array_equal(kernel, other.kernels[name]) for name, kernel in self.kernels.items())
        )

    @classmethod
    def of(cls, pde: PDE, kernels: Mapping[str, Array]) -> "Gain":
        """The gain with these kernels, on the plant's axes and for its sensors."""
        return cls(kernels, pde.axes, tuple(sensor.space for sensor in pde.sensors), len(pde.states))

    @classmethod
    def from_series(cls, pde: PDE, series: Sequence[tuple[Array, Array]], degrees: Sequence[int]) -> "Gain":
        """The gain from one pair of arrays for each sensor, in the form that the method `series` returns.

        `degrees` holds, for each sensor, the degree of the polynomials in which its reading is expanded.
        """
        kernels = {}
        for sensor, (fields, lumped), degree in zip(pde.sensors, series, degrees, strict=True):
            each = zip(pde.axes, degrees_of(fields, pde.axes), strict=True)
            plain = along(fields, [axis.in_legendre(n) for axis, n in each])
            own = within(pde.axes, sensor.space)
            numbers = resized(lumped.reshape(*lumped.shape, *[1] * len(pde.axes)), *(n - 1 for n in plain.shape[2:]))
            rows = np.moveaxis(np.concatenate([plain, numbers], axis=1), 0, -1)
            rows = rows.reshape(*rows.shape[:-1], *shape_of(own, degree))
            kernels[sensor.name] = along(rows, [axis.as_plain_test(degree) for axis in own])
        return cls.of(pde, kernels)

    @property
    def degrees(self) -> Degrees:
        """The highest polynomial degree along each axis, over both the state's indices and the sensors' indices."""
        found, count = [per_axis(0, self.axes)], len(self.axes)
        for kernel, space in zip(self.kernels.values(), self.spaces, strict=True):
            both = degrees_of(kernel, (*self.axes, *within(self.axes, space)))
            read = iter(both[count:])
            found += [both[:count], tuple(next(read) if varies else 0 for varies in space)]
        return highest(*found)

    @property
    def degree(self) -> int:
        return max(self.degrees)

    def sensor_degree(self, name: str) -> int:
        """The highest degree of the moments that the gain reads from this sensor. It is 0 for a scalar sensor."""
        own = within(self.axes, self.spaces[list(self.kernels).index(name)])
        return max(degrees_of(self.kernels[name], own), default=0)

    def series(self, name: str, sensor_degree: Degree) -> tuple[Array, Array]:
        """The image under L of each orthonormal polynomial m of one sensor's reading, up to `sensor_degree`.

        Returns the fields' part `[m, state, i, j]`, in the axes' orthonormal polynomials, and the lumped states' part
        `[m, lumped state]`.
        """
        space = self.spaces[list(self.kernels).index(name)]
        own = within(self.axes, space)
        degrees = within(per_axis(sensor_degree, self.axes), space)
        changes = [axis.in_legendre(n).T for axis, n in zip(own, degrees, strict=True)]
        read = along(at_degree(self.kernels[name], own, degrees), changes)
        plain = np.moveaxis(read.reshape(*read.shape[: 1 + len(self.axes)], -1), -1, 0)
        changes = [axis.in_legendre(n) for axis, n in zip(self.axes, degrees_of(plain, self.axes), strict=True)]
        fields = along(plain[:, : self.fields], [linalg.solve_triangular(each, np.eye(len(each))) for each in changes])
        return fields, plain.reshape(*plain.shape[:2], -1)[:, self.fields :, 0]

    def matrix(self, degree: Degree, sensor_degree: Degree) -> Array:
        """The matrix of L, from the sensors' coefficients to the fields' coefficients followed by the lumped states.

        The fields are expanded up to `degree`, and the sensors up to `sensor_degree`. There must be a sensor.
        """
        blocks = []
        for fields, lumped in (self.series(name, sensor_degree) for name in self.kernels):
            size = self.fields * prod(shape_of(self.axes, degree))
            blocks.append(np.hstack([at_degree(fields, self.axes, degree).reshape(len(fields), size), lumped]))
        return np.vstack(blocks).T

    @property
    def norm(self) -> float:
        """The operator norm of L. A lumped state adds its unweighted square to the squared norm of the state."""
        return float(np.linalg.norm(self.matrix(self.degrees, self.degrees), 2)) if self.kernels else 0.0
