"""The estimator's gain L, as Legendre series."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pie_cli.algebra.legendre import Array, resized


@dataclass(frozen=True)
class Gain:
    """L in `û_t = 𝒜û + L(q̂ − q)`, in the spec's units: the content of gain.npz."""

    #: In the order of the sensors. `G[state, i, j, m]` for a sensor along a line, `G[state, i, j]` for a scalar one.
    kernels: Mapping[str, Array]

    @property
    def degree(self) -> int:
        return max((int(max(kernel.shape[1:])) - 1 for kernel in self.kernels.values()), default=0)

    def matrix(self, degree: int, sensor_degree: int) -> Array:
        """From the sensors' Legendre coefficients to those of `L q`. There must be a sensor."""
        blocks = [
            resized(kernel, *(degree, degree, sensor_degree)[: kernel.ndim - 1]) for kernel in self.kernels.values()
        ]
        return np.hstack([block.reshape(len(block) * (degree + 1) ** 2, -1) for block in blocks])

    @property
    def norm(self) -> float:
        """The operator norm of L."""
        return float(np.linalg.norm(self.matrix(self.degree, self.degree), 2)) if self.kernels else 0.0
