"""Lower bounds on γ: by finite elements for a coefficient, and by series for an estimator."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import linalg, sparse

from reference.narrow_features import Feature, gauss, outer


class Elements:
    """Linear elements for `u_t = −𝒦u + w`, `z = int(u)`. 𝒦 is symmetric, so they underestimate the gain."""

    def __init__(self, feature):
        self.feature, self.axes = feature, feature.axes
        self.meshes = {axis: axis.mesh(2000 if len(self.axes) == 1 else 64) for axis in self.axes}
        self.kept = {axis: slice(axis.ends[0] == "D", -1 if axis.ends[1] == "D" else None) for axis in self.axes}
        halves = {axis: np.convolve(np.diff(mesh), [0.5, 0.5]) for axis, mesh in self.meshes.items()}
        self.load = outer([halves[axis][self.kept[axis]] for axis in self.axes]).ravel()

    def _form(self, axis, weight, slopes=False):
        mesh = self.meshes[axis]
        (x, dx), h = gauss(mesh), np.diff(mesh)[:, None]
        up, down = (1 / h, -1 / h) if slopes else ((x - mesh[:-1, None]) / h, (mesh[1:, None] - x) / h)
        left, both, right = ((dx * weight(axis, x) * pair).sum(1) for pair in (down**2, up * down, up**2))
        matrix = sparse.diags([both, np.append(left, 0) + np.append(0, right), both], [-1, 0, 1], format="csr")
        return matrix[self.kept[axis], self.kept[axis]]

    def stiffness(self, weight=lambda axis, x: 1):
        return sum(reduce(sparse.kron, [self._form(a, weight, a is b) for a in self.axes]) for b in self.axes)

    def mass(self, weight):
        return reduce(sparse.kron, [self._form(axis, weight) for axis in self.axes])

    def reaction(self):
        """The form of the feature. For a disc it is that of the cells inside, which is smaller."""
        if not self.feature.is_round:
            return self.mass(self.feature.factor)

        def column(k):
            spans = {"x": (k - 1, k), "y": (0, int(np.sqrt(64 - k**2)))}
            return lambda a, x: np.digitize(8 * abs(x - a.centre) / a.width, spans[a.name]) == 1

        return sum(self.mass(column(k)) for k in range(1, 8))

    def robin(self, across, weight):
        size = len(self.meshes[across][self.kept[across]])
        end = sparse.diags(1.0 * (np.arange(size) == (size - 1) * (across.ends[1] == "N")))
        return reduce(sparse.kron, [end if axis is across else self._form(axis, weight) for axis in self.axes])

    def solve(self, form):
        upper = sparse.triu(form, format="coo")
        band = np.zeros(((upper.col - upper.row).max() + 1, len(self.load)))
        band[upper.row - upper.col - 1, upper.col] = upper.data
        return linalg.solveh_banded(band, self.load)

    def gain(self, form):
        """Infinite if the form is not positive, for then the plant is unstable."""
        try:
            return self.load @ self.solve(form)
        except linalg.LinAlgError:
            return np.inf


@dataclass(frozen=True)
class Watched:
    """`u_t = Δu + w` and `z = int(u)`, with a sensor `q`: a number, or a function along the feature's own axis."""

    feature: Feature
    #: For a number, its series and the norm of its noise. Along a line, the two weights at the rule's points.
    reading: np.ndarray
    noise: np.ndarray | float
    is_line: bool = False

    def least(self, floor=0):
        """No estimator does better, at frequency 0."""
        f, noise = self.feature, np.maximum(self.noise**2 + floor**2, 1e-100)
        if not self.is_line:
            signal = f.steady(f.one, self.reading) ** 2 / noise
        else:
            (line,), state = f.varying, self._on_edge(f.one / f.rates)
            values = state @ line.tests / line.rule[1]
            signal = line.rule[1] @ ((self.reading * values) ** 2 / noise)
        return f.steady(f.one, f.one) / np.sqrt(1 + signal)

    def _on_edge(self, series):
        k = [axis.centre for axis in self.feature.axes].index(None)
        across = self.feature.axes[k]
        return np.tensordot(across.modes(across.free_end[0])[:, 0], series, (0, k))

    def achieved(self, kernel, floor):
        """The error's largest response at a few frequencies, for `kernel` as in gain.npz."""
        f, L = self.feature, kernel[0] if self.is_line else kernel[0][..., None]
        for k, axis in enumerate(f.axes):
            L = np.moveaxis(np.tensordot(axis.tests @ axis.legendre(L.shape[k]), L, (1, k)), 0, k)
        sources, eye = np.concatenate([f.one[..., None], L], -1), np.eye(L.shape[-1])
        if self.is_line:
            (line,) = f.varying
            p = line.legendre(len(eye))
            read, noise = (p.T * self.reading) @ line.tests.T, (p.T * line.rule[1] * self.noise**2) @ p
        else:
            noise = self.noise**2 * eye
        responses = []
        for s in 1j * f.rates.min() * np.array([0, 0.3, 1, 3, 10, 30]):
            states = sources / (s + f.rates)[..., None]
            z = np.tensordot(f.one, states, len(f.axes))
            q = read @ self._on_edge(states) if self.is_line else np.tensordot(self.reading, states, len(f.axes))[None]
            if s == 0 and linalg.det(eye - q[:, 1:].real) <= 0:  # It is 1 at s = ∞, so the error has a real pole > 0.
                return np.inf
            K = linalg.solve((eye - q[:, 1:]).T, z[1:])
            responses.append(np.hypot(abs(z[0] + K @ q[:, 0]), abs(K @ (noise + floor**2 * eye) @ K.conj()) ** 0.5))
        return max(responses)
