"""The estimator's gain L."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.axis import Axes, Axis
from pie_cli.algebra.legendre import Array, resized
from pie_cli.algebra.series import Extent, along, at_degree, degrees_of
from pie_cli.model.pde import PDE


@dataclass(frozen=True)
class Gain:
    """L in `û_t = 𝒜û + L(q̂ − q)`, in the spec's units: the content of gain.npz."""

    #: In the order of the sensors: `G[state, i, j]` for a scalar one, and with a last index m for one along a line.
    #: One axis has no j. The polynomials are Legendre's, and the sensor's are integrated with no measure.
    kernels: Mapping[str, Array]
    axes: Axes
    #: Of each sensor.
    spaces: tuple[Extent, ...]

    @classmethod
    def of(cls, pde: PDE, kernels: Mapping[str, Array]) -> "Gain":
        return cls(kernels, pde.axes, tuple(sensor.space for sensor in pde.sensors))

    @classmethod
    def from_series(cls, pde: PDE, series: Mapping[str, Array]) -> "Gain":
        """From `[m, state, i, j]` for each sensor, in the polynomials that are orthonormal under the axes' measures."""
        kernels = {}
        for sensor in pde.sensors:
            own = series[sensor.name]
            plain = along(
                own, [axis.in_legendre(n) for axis, n in zip(pde.axes, degrees_of(own, pde.axes), strict=True)]
            )
            if line := line_of(pde.axes, sensor.space):
                kernels[sensor.name] = np.tensordot(plain, line.as_plain_test(line.degree(len(own))), (0, 1))
            else:
                kernels[sensor.name] = plain[0]
        return cls.of(pde, kernels)

    @property
    def degree(self) -> int:
        sizes = [
            zip((*self.axes, line_of(self.axes, space)), kernel.shape[1:], strict=False)
            for kernel, space in zip(self.kernels.values(), self.spaces, strict=True)
        ]
        return max((axis.degree(size) for each in sizes for axis, size in each if axis), default=0)

    def series(self, name: str, sensor_degree: int) -> Array:
        """As `from_series` takes them: L of each of the sensor's own polynomials, up to a degree."""
        kernel, line = self.kernels[name], line_of(self.axes, self.spaces[list(self.kernels).index(name)])
        if line:
            tests = line.in_legendre(sensor_degree)
            plain = np.tensordot(tests, resized(kernel, len(tests) - 1), (0, -1))
        else:
            plain = kernel[None]
        changes = (axis.in_legendre(n) for axis, n in zip(self.axes, degrees_of(plain, self.axes), strict=True))
        return along(plain, [linalg.solve_triangular(change, np.eye(len(change))) for change in changes])

    def matrix(self, degree: int, sensor_degree: int) -> Array:
        """From the sensors' coefficients to those of `L q`. There must be a sensor."""
        blocks = [at_degree(self.series(name, sensor_degree), self.axes, degree) for name in self.kernels]
        return np.vstack([block.reshape(len(block), -1) for block in blocks]).T

    @property
    def norm(self) -> float:
        """The operator norm of L."""
        return float(np.linalg.norm(self.matrix(self.degree, self.degree), 2)) if self.kernels else 0.0


def line_of(axes: Axes, space: Extent) -> Axis | None:
    """The axis along which a sensor varies."""
    return axes[space.index(True)] if any(space) else None
