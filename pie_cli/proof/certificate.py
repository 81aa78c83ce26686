"""The moment method's certificate, and its recheck: the whole of what `certified` rests on."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from math import prod

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees, as_stored, degrees_of, shape_of
from pie_cli.errors import NotApplicable, VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.lumped import opened
from pie_cli.model.pde import PDE
from pie_cli.model.points import order_needed
from pie_cli.model.status import CERTIFIED
from pie_cli.proof.bound import is_definite, lower_bound
from pie_cli.proof.charges import charged
from pie_cli.proof.compression import Compressed, compress
from pie_cli.proof.coordinates import Coordinates, components, share_of_limit
from pie_cli.proof.defects import Mismatch, rebuilt_modes
from pie_cli.proof.energy import Energy
from pie_cli.proof.factored import Factored
from pie_cli.proof.pieces import FIT_DEGREE
from pie_cli.proof.readings import lifting_series
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.storage import Storage


@dataclass(frozen=True)
class MomentCertificate:
    """`𝒫 = α𝒦 + 𝒦Φ(P − αI)(𝒦Φ)*` and `𝒲 = 𝒦Φ W Ψ*`, with the numbers that bound the energy from below.

    P and W have further rows for the lumped states, which count in multiples of `units`.
    """

    gamma: float
    gamma_min: float | None
    alpha: float
    P: Array
    W: Array
    #: `[mode, state, i, j]`
    Phi: Array
    units: Array
    #: For each sensor, `[row, i, j]` on its own coefficients.
    Psi: tuple[Array, ...]
    storage: Storage
    #: `a(u) + |anchors · c|²` is positive.
    anchors: Array
    #: `F − diag(shifts)` is positive definite on each tile. Moments up to M are low, and up to K coordinates.
    shifts: Array
    M: Degrees
    K: Degrees
    #: The degree of the polynomials near the coefficients, the reserve's weights, and the leeway of each charge.
    fit_degree: int
    reserve: Array
    leeways: Array

    method, status = "moments", CERTIFIED

    def details(self, pde: PDE) -> dict[str, object]:
        return {
            "storage": "L2" if self.storage.order == 1 else "gradient",
            "modes": len(self.Phi),
            "mode_degree": as_stored(degrees_of(self.Phi, pde.axes)),
            "sensor_moments": self.W.shape[1],
            "K": as_stored(self.K),
        }

    def warnings(self, pde: PDE) -> list[str]:
        return [
            f"The gain does not use sensor {sensor.name}: "
            + (
                "it reads more derivatives than the proof can bound."
                if any(order_needed(term, pde.axes) > self.storage.order for term in sensor.states)
                else "no gain was proved to do better than none, so γ is the plant's own L2 gain."
            )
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
        read = [n if len(tests) else None for n, tests in zip(self._sensor_degrees(pde), self.Psi, strict=True)]
        return compress(pde, bound, energy.leftover, reserve, Phi, self.units, read)

    def _margin(self, pde: PDE, gain: Gain) -> float:
        compressed = self.compressed(pde)
        if self.leeways.shape != (len(compressed.charges),):
            raise VerificationError("the certificate does not charge the error of each shape")
        inequality = charged(compressed.inequality, compressed.charges, self.leeways)

        P, alpha = self.P, self.alpha
        mismatch = Mismatch.of(pde, self.storage, compressed, gain)
        if not ((P == P.T).all() and is_definite(P[None] - mismatch.least_P(alpha))):
            raise VerificationError("the storage 𝒫 is not positive definite")
        defects = list(mismatch.defects(inequality, compressed.reserve, P, alpha))
        return inequality.margin(P, mismatch.W(P, alpha), alpha, self.gamma, defects)

    def _check_sizes(self, pde: PDE) -> None:
        if not len(self.M) == len(self.K) == self.Phi.ndim - 2 == len(pde.axes):
            raise VerificationError("the certificate's sizes do not fit the spec")
        degree = degrees_of(self.Phi, pde.axes)
        n, k, xi = len(pde.states), len(self.Phi), components(len(pde.states), self.storage.order, len(pde.axes))
        shapes = {
            "Phi": (k, n, *shape_of(pde.axes, degree)),
            "units": (len(pde.lumped),),
            "P": (k + len(pde.lumped),) * 2,
            "anchors": (len(self.anchors), k),
            "shifts": (len(pde.tiles) * len(xi),),
            "reserve": (len(xi),),
        }
        fits = all(getattr(self, name).shape == shape for name, shape in shapes.items())
        fits &= self.storage.omega.shape == self.storage.twist.shape == (n, n)
        fits &= self.storage.stencil.shape == (1 + len(pde.axes),) and 0 <= self.fit_degree <= FIT_DEGREE
        fits &= all(1 <= n <= K <= limits.MOMENT_DEGREE for n, K in zip(degree, self.K, strict=True))
        if not (fits and share_of_limit(pde, self.K) <= 4):
            raise VerificationError("the certificate's sizes do not fit the spec")
        if not all(np.all(each > 0) for each in (self.alpha, self.gamma, self.reserve, self.leeways, self.units)):
            raise VerificationError("the certificate has a weight that is not positive")

    def _sensor_degrees(self, pde: PDE) -> list[int]:
        return [max(degrees_of(tests, pde.axes)) for tests in self.Psi]

    def _expanded(self, pde: PDE, gains: Array) -> Gain:
        """`Φ gains Ψ*`. A lumped state that is a Dirichlet value moves the field with it."""
        liftings, series = lifting_series(opened(pde), degrees_of(self.Phi, pde.axes)), []
        for tests, own in zip(self.Psi, np.split(gains, np.cumsum([*map(len, self.Psi)]), axis=1), strict=False):
            of_modes, lumped = np.split((own @ tests.reshape(len(tests), prod(tests.shape[1:]))).T, [len(self.Phi)], 1)
            lumped = lumped * self.units
            series.append((np.tensordot(of_modes, self.Phi, 1) + np.tensordot(lumped, liftings, 1), lumped))
        return Gain.from_series(pde, series, self._sensor_degrees(pde))

    def arrays(self) -> dict[str, Array]:
        values = {field.name: getattr(self, field.name) for field in fields(self)} | vars(self.storage)
        values |= {f"Psi{k}": tests for k, tests in enumerate(self.Psi)}
        return {
            name: np.asarray(int(value) if isinstance(value, bool) else value)
            for name, value in values.items()
            if name not in ("Psi", "storage") and value is not None
        }

    def files(self, pde: PDE) -> dict[str, str]:
        return {}


def load(arrays: Mapping[str, Array]) -> MomentCertificate:
    """Format 1 has one M and K for both axes. It has no reserve, and cannot pass the recheck before it gets one."""
    M, K = (tuple(np.broadcast_to(arrays[name], len(arrays["stencil"]) - 1).tolist()) for name in ("M", "K"))
    by_parts, spares_corners = (bool(arrays.get(name, False)) for name in ("by_parts", "spares_corners"))
    fold = float(arrays.get("fold", 0))
    return MomentCertificate(
        gamma=float(arrays["gamma"]),
        gamma_min=float(arrays["gamma_min"]) if "gamma_min" in arrays else None,
        alpha=float(arrays["alpha"]),
        Psi=tuple(arrays[f"Psi{k}"] for k in range(sum(name.startswith("Psi") for name in arrays))),
        storage=Storage(arrays["omega"], arrays["stencil"], arrays["twist"], by_parts, fold, spares_corners),
        M=M,
        K=K,
        fit_degree=int(arrays.get("fit_degree", 0)),
        **{name: arrays[name] for name in ("P", "W", "Phi", "anchors", "shifts")},
        **{name: arrays.get(name, np.zeros(0)) for name in ("units", "reserve", "leeways")},
    )
