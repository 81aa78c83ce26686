"""The moment method's certificate, and its recheck: the whole of what `certified` rests on."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import along
from pie_cli.errors import NotApplicable, VerificationError
from pie_cli.model.conditions import ends_of
from pie_cli.model.gain import Gain, line_of
from pie_cli.model.pde import PDE
from pie_cli.model.status import CERTIFIED
from pie_cli.proof.bound import is_definite, lower_bound
from pie_cli.proof.coordinates import Coordinates, admissible, count_moments
from pie_cli.proof.energy import Energy
from pie_cli.proof.factored import Factored
from pie_cli.proof.inequality import compress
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
    #: For each sensor, `[row, i, j]` on its own coefficients.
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
        """`L = 𝒫⁻¹𝒲 = Φ P⁻¹W Ψ*`: the inversion proposition in closed form, since 𝒫 maps Φ to 𝒦ΦP."""
        return self._expanded(pde, np.linalg.solve(self.P, self.W))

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
        too_large = self.K > limits.MOMENT_DEGREE or count_moments(pde, self.K) > 2 * limits.MOMENTS
        if too_large or len(pde.states) != self.Phi.shape[1]:
            raise VerificationError("the certificate's sizes do not fit the spec")
        self.storage.check(pde)
        self._check_modes(pde)
        y = Coordinates(pde, self.storage.order, self.K)
        J, tails = lower_bound(Energy(pde, self.storage), y, self.shifts, self.M)
        bound = Factored(pde, J, tails, y, self.storage, np.tensordot(self.anchors, self.Phi, 1))
        inequality = compress(pde, bound, self.Phi, self.Psi, self.anchors)
        return inequality.margin(self.P, self.P @ self._reduced(pde, gain), self.alpha, self.gamma)

    def _check_modes(self, pde: PDE) -> None:
        if not np.abs(self.storage.inner(self.Phi, self.Phi, pde) - np.eye(len(self.Phi))).max() <= _ROUNDING:
            raise VerificationError("the modes are not orthonormal on this domain")
        for modes, own in zip(self.Phi.swapaxes(0, 1), ends_of(pde), strict=True):
            bases = [
                admissible(axis, ends, axis.degree(size), slopes=self.storage.order == 2)
                for axis, ends, size in zip(pde.axes, own, modes.shape[1:], strict=True)
            ]
            if (
                not np.abs(along(modes, [basis @ basis.T for basis in bases]) - modes).max()
                <= _ROUNDING * abs(modes).max()
            ):
                raise VerificationError("the modes do not meet the boundary conditions")

    def _expanded(self, pde: PDE, gains: Array) -> Gain:
        """`Φ gains Ψ*`."""
        columns = np.split(gains, np.cumsum([len(tests) for tests in self.Psi]), axis=1)
        series = {
            sensor.name: np.tensordot(own @ _flat(tests), self.Phi, (0, 0))
            for sensor, tests, own in zip(pde.sensors, self.Psi, columns, strict=False)
        }
        return Gain.from_series(pde, series)

    def _reduced(self, pde: PDE, gain: Gain) -> Array:
        """The matrix of a gain that has the form `Φ · Ψ*`, as the proof needs."""
        parts = [np.zeros((len(self.Phi), 0))]
        for sensor, Psi in zip(pde.sensors, map(_flat, self.Psi), strict=True):
            line = line_of(pde.axes, sensor.space)
            series = gain.series(sensor.name, line.degree(Psi.shape[1]) if line else 0)
            parts.append(self.storage.inner(self.Phi, series, pde) @ Psi.T)
        reduced = np.hstack(parts)
        for name, kernel in self._expanded(pde, reduced).kernels.items():
            if not np.abs(kernel - gain.kernels[name]).max() <= _ROUNDING * np.abs(kernel).max():
                raise VerificationError(f"the gain of sensor {name} has a part that the certificate does not cover")
        return reduced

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


def _flat(tests: Array) -> Array:
    return tests.reshape(len(tests), max(tests.shape[1:]))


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
