"""The moment method's certificate, and its recheck: the whole of what `certified` rests on."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import degrees_of, shape_of
from pie_cli.errors import NotApplicable, VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.status import CERTIFIED
from pie_cli.proof.bound import is_definite, lower_bound
from pie_cli.proof.charges import charged
from pie_cli.proof.compression import Compressed, compress
from pie_cli.proof.coordinates import Coordinates, components, count_moments
from pie_cli.proof.defects import Mismatch, rebuilt_modes
from pie_cli.proof.energy import Energy
from pie_cli.proof.factored import Factored
from pie_cli.proof.pieces import FIT_DEGREE
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.storage import Storage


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
    #: The degree of the polynomials near the coefficients, the reserve's weights, and the leeway of each charge.
    fit_degree: int
    reserve: Array
    leeways: Array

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

    def compressed(self, pde: PDE) -> Compressed:
        """Steps 0 to 6 of the proof."""
        self._check_sizes(pde)
        self.storage.check(pde)
        Phi, y = rebuilt_modes(self.Phi, pde, self.storage), Coordinates(pde, self.storage.order, self.K)
        reserve = Reserve(pde.axes, dict(zip(y.xi, self.reserve.tolist(), strict=True)))
        energy, anchors = Energy(pde, self.storage, self.fit_degree, reserve), np.tensordot(self.anchors, Phi, 1)
        bound = Factored(pde, *lower_bound(energy, y, self.shifts, self.M), y, self.storage, anchors)
        return compress(pde, bound, energy.leftover, reserve, Phi)

    def _margin(self, pde: PDE, gain: Gain) -> float:
        compressed = self.compressed(pde)
        if self.leeways.shape != (len(compressed.charges),):
            raise VerificationError("the certificate does not charge the error of each shape")
        inequality = charged(compressed.inequality, compressed.charges, self.leeways)

        P, alpha = self.P, self.alpha
        mismatch = Mismatch.of(pde, self.storage, compressed.Phi, compressed.Psi, gain)
        if not ((P == P.T).all() and is_definite(P[None] - mismatch.least_P(alpha) * np.eye(len(P)))):
            raise VerificationError("the storage 𝒫 is not positive definite")
        defects = list(mismatch.defects(inequality, compressed.reserve, P, alpha))
        return inequality.margin(P, mismatch.W(P, alpha), alpha, self.gamma, defects)

    def _check_sizes(self, pde: PDE) -> None:
        degree = degrees_of(self.Phi, pde.axes)[0] if self.Phi.ndim == 2 + len(pde.axes) else -1
        n, k, xi = len(pde.states), len(self.P), components(len(pde.states), self.storage.order, len(pde.axes))
        shapes = {
            "Phi": (k, n, *shape_of(pde.axes, degree)),
            "P": (k, k),
            "anchors": (len(self.anchors), k),
            "shifts": (len(xi),),
            "reserve": (len(xi),),
        }
        fits = all(getattr(self, name).shape == shape for name, shape in shapes.items())
        fits &= self.storage.omega.shape == self.storage.twist.shape == (n, n)
        fits &= self.storage.stencil.shape == (1 + len(pde.axes),) and 0 <= self.fit_degree <= FIT_DEGREE
        if not (
            fits and 1 <= degree <= self.K <= limits.MOMENT_DEGREE and count_moments(pde, self.K) <= 2 * limits.MOMENTS
        ):
            raise VerificationError("the certificate's sizes do not fit the spec")
        if not (self.alpha > 0 and self.gamma > 0 and (self.reserve > 0).all() and (self.leeways > 0).all()):
            raise VerificationError("the certificate has a weight that is not positive")

    def _expanded(self, pde: PDE, gains: Array) -> Gain:
        """`Φ gains Ψ*`."""
        columns = np.split(gains, np.cumsum([len(tests) for tests in self.Psi]), axis=1)
        series = {
            sensor.name: np.tensordot(own @ _flat(tests), self.Phi, (0, 0))
            for sensor, tests, own in zip(pde.sensors, self.Psi, columns, strict=False)
        }
        return Gain.from_series(pde, series)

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
    """Format 1 has no reserve, and cannot pass the recheck before it is given one."""
    return MomentCertificate(
        gamma=float(arrays["gamma"]),
        gamma_min=float(arrays["gamma_min"]) if "gamma_min" in arrays else None,
        alpha=float(arrays["alpha"]),
        Psi=tuple(arrays[f"Psi{k}"] for k in range(sum(name.startswith("Psi") for name in arrays))),
        storage=Storage(arrays["omega"], arrays["stencil"], arrays["twist"]),
        M=int(arrays["M"]),
        K=int(arrays["K"]),
        fit_degree=int(arrays.get("fit_degree", 0)),
        **{name: arrays[name] for name in ("P", "W", "Phi", "anchors", "shifts")},
        **{name: arrays.get(name, np.zeros(0)) for name in ("reserve", "leeways")},
    )
