"""The moment method's certificate, and its recheck: the whole of what `certified` rests on."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array, axes_of, resized
from pie_cli.algebra.separable import SeparableOperator, invert_separable
from pie_cli.errors import NotApplicable, VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.status import CERTIFIED
from pie_cli.proof.bound import is_definite, lower_bound
from pie_cli.proof.edges import Coordinates, ends_of
from pie_cli.proof.energy import Energy
from pie_cli.proof.inequality import Factored, compress
from pie_cli.proof.storage import Storage

#: What rounding may leave of an identity between stored arrays.
_ROUNDING = 1e-11


@dataclass(frozen=True)
class MomentCertificate:
    """`𝒫 = α𝒦 + 𝒦Φ(P − αI)(𝒦Φ)*` and `𝒲 = 𝒦Φ W Ψ*`, with the numbers that bound the energy from below."""

    gamma: float
    gamma_min: float | None
    alpha: float
    P: Array
    W: Array
    #: `[mode, state, i, j]`
    Phi: Array
    #: For each sensor, `[row, i, j]` on its own Legendre coefficients.
    Psi: tuple[Array, ...]
    storage: Storage
    #: `a(u) + |anchors · c|²` is positive.
    anchors: Array
    #: `F − diag(shifts)` is positive definite. Moments up to M are low, and those up to K are coordinates.
    shifts: Array
    M: int
    K: int

    method, status = "moments", CERTIFIED

    @property
    def details(self) -> dict[str, object]:
        return {
            "storage": "L2" if self.storage.order == 1 else "gradient",
            "modes": len(self.Phi),
            "mode_degree": self.Phi.shape[-1] - 1,
            "sensor_moments": self.W.shape[1],
            "K": self.K,
        }

    def warnings(self, pde: PDE) -> list[str]:
        return [
            f"The gain does not use sensor {sensor.name}: it reads more derivatives than the proof can bound."
            for sensor, tests in zip(pde.sensors, self.Psi, strict=True)
            if not len(tests)
        ]

    def gain(self, pde: PDE) -> Gain:
        """`L = 𝒫⁻¹𝒲`."""
        tests = self.storage.apply(self.Phi, pde.domain)
        if self.storage.order == 1:
            area = np.prod([axis.length for axis in axes_of(pde.domain)])
            R0 = self.alpha * np.sqrt(area) * self.storage.stencil[0] * self.storage.omega[:, :, None, None]
            P = SeparableOperator(pde.domain, R0, tests, self.P - self.alpha * np.eye(len(self.P)))
            L = invert_separable(P).apply(np.tensordot(self.W.T, tests, 1), self.Phi.shape[-1] - 1)
            gains = np.tensordot(tests, L, ((1, 2, 3), (1, 2, 3)))
        else:  # This 𝒫 is no PI operator, but it maps the modes' span onto that of 𝒦Φ.
            gains = np.zeros_like(self.W)
        # The proposition subtracts terms of the size of α. One step of refinement wins those digits back.
        return self._expanded(pde, gains + np.linalg.solve(self.P, self.W - self.P @ gains))

    def recheck(self, pde: PDE, decay_rate: float, gain: Gain) -> dict[str, float]:
        try:
            margin = self._margin(pde.shifted(decay_rate), gain)
        except NotApplicable as error:
            raise VerificationError(f"the moment method's proof does not cover this spec: {error}") from None
        if not margin > 0:
            raise VerificationError(f"the inequality does not hold at γ = {self.gamma:.6g} for this spec and gain")
        return {"lmi_margin": margin}

    def _margin(self, pde: PDE, gain: Gain) -> float:
        if not (self.alpha > 0 and self.gamma > 0 and (self.P == self.P.T).all() and is_definite(self.P[None])):
            raise VerificationError("P is not positive definite")
        if len(pde.states) * (self.K + 3) ** 2 > 2 * limits.MOMENTS or len(pde.states) != self.Phi.shape[1]:
            raise VerificationError("the certificate's sizes do not fit the spec")
        self.storage.check(pde)
        self._check_modes(pde)
        y = Coordinates(pde, self.storage.order, self.K)
        J, tails = lower_bound(Energy(pde, self.storage), y, self.shifts, self.M)
        bound = Factored(J, tails, y, self.storage, np.tensordot(self.anchors, self.Phi, 1))
        inequality = compress(pde, bound, self.Phi, self.Psi, self.anchors)
        return inequality.margin(self.P, self.P @ self._reduced(pde, gain), self.alpha, self.gamma)

    def _check_modes(self, pde: PDE) -> None:
        gram = np.tensordot(self.storage.apply(self.Phi, pde.domain), self.Phi, ((1, 2, 3), (1, 2, 3)))
        if not np.abs(gram - np.eye(len(gram))).max() <= _ROUNDING:
            raise VerificationError("the modes are not orthonormal on this rectangle")
        for modes, pair in zip(self.Phi.transpose(1, 0, 2, 3), ends_of(pde), strict=True):
            x, y = (
                ends.polynomials(axis, modes.shape[-1] - 1)
                for ends, axis in zip(pair, axes_of(pde.domain), strict=True)
            )
            if not np.abs(x @ x.T @ modes @ y @ y.T - modes).max() <= _ROUNDING * np.abs(modes).max():
                raise VerificationError("the modes do not meet the boundary conditions")

    def _expanded(self, pde: PDE, gains: Array) -> Gain:
        """`Φ gains Ψ*`."""
        columns = np.split(gains, np.cumsum([len(tests) for tests in self.Psi]), axis=1)
        kernels = {}
        for sensor, tests, own in zip(pde.sensors, self.Psi, columns, strict=False):
            kernel = np.tensordot(self.Phi, own @ tests.reshape(len(tests), max(tests.shape[1:])), (0, 0))
            kernels[sensor.name] = kernel if any(sensor.space) else kernel[..., 0]
        return Gain(kernels)

    def _reduced(self, pde: PDE, gain: Gain) -> Array:
        """The matrix of a gain that has the form `Φ · Ψ*`, as the proof needs."""
        tests, parts = self.storage.apply(self.Phi, pde.domain), [np.zeros((len(self.Phi), 0))]
        for sensor, Psi in zip(pde.sensors, self.Psi, strict=True):
            kernel = gain.kernels[sensor.name].reshape(*self.Phi.shape[1:], max(Psi.shape[1:]))
            parts.append(np.tensordot(tests, kernel, 3) @ Psi.reshape(len(Psi), kernel.shape[-1]).T)
        reduced = np.hstack(parts)
        for name, kernel in self._expanded(pde, reduced).kernels.items():
            if not np.abs(kernel - gain.kernels[name]).max() <= _ROUNDING * np.abs(kernel).max():
                raise VerificationError(f"the gain of sensor {name} has a part that the certificate does not cover")
        return reduced

    def apply_P(self, pde: PDE, functions: Array) -> Array:
        """𝒫 of each of `functions[f, state, i, j]`, which have at least the modes' degree."""
        degree = functions.shape[-1] - 1
        tests = resized(self.storage.apply(self.Phi, pde.domain), degree, degree)
        c = np.tensordot(functions, tests, ((1, 2, 3), (1, 2, 3)))
        low_rank = np.tensordot(c @ (self.P - self.alpha * np.eye(len(self.P))), tests, 1)
        return self.alpha * self.storage.apply(functions, pde.domain) + low_rank

    def arrays(self) -> dict[str, Array]:
        values = {field.name: getattr(self, field.name) for field in fields(self)} | vars(self.storage)
        values |= {f"Psi{k}": tests for k, tests in enumerate(self.Psi)}
        return {
            name: np.asarray(value)
            for name, value in values.items()
            if name not in ("Psi", "storage") and value is not None
        }

    def files(self, pde: PDE) -> dict[str, str]:
        return {}


def load(arrays: Mapping[str, Array]) -> MomentCertificate:
    return MomentCertificate(
        gamma=float(arrays["gamma"]),
        gamma_min=float(arrays["gamma_min"]) if "gamma_min" in arrays else None,
        alpha=float(arrays["alpha"]),
        Psi=tuple(arrays[f"Psi{k}"] for k in range(sum(name.startswith("Psi") for name in arrays))),
        storage=Storage(arrays["omega"], arrays["stencil"], arrays["twist"]),
        M=int(arrays["M"]),
        K=int(arrays["K"]),
        **{name: arrays[name] for name in ("P", "W", "Phi", "anchors", "shifts")},
    )
