"""The moment method's certificate, and its recheck, which carries out the theorem of docs/method.md."""

from collections.abc import Mapping
from dataclasses import dataclass, field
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
from pie_cli.proof.charges import charged
from pie_cli.proof.coercivity import coercive_bound
from pie_cli.proof.compression import Compressed, compress
from pie_cli.proof.coordinates import Coordinates, components, share_of_limit
from pie_cli.proof.cutoff import Cutoff
from pie_cli.proof.defects import Mismatch, admissible_modes
from pie_cli.proof.energy import energy_of
from pie_cli.proof.lower_bound import lower_bound
from pie_cli.proof.positivity import is_definite
from pie_cli.proof.readings import lifting_series
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.shapes import FIT_DEGREE
from pie_cli.proof.storage import Storage, load_storage
from pie_cli.proof.truncation import TruncationChoices

#: The recheck takes up to this many times the coordinates that the search may choose.
_MOST_TIMES_THE_LIMIT = 4


@dataclass(frozen=True)
class MomentCertificate:
    """The numbers that prove a bound γ. None is trusted: `recheck` tests every condition that the lemmas put on them.

    They define the paper's `𝒫 = α𝒦 + 𝒦Φ(P − αI)(𝒦Φ)*` and `𝒲 = 𝒦Φ W Ψ*`.
    """

    gamma: float
    #: The least γ that the search reached, before its back-off. Nothing is proved of it.
    gamma_min: float | None
    alpha: float
    #: P and W have a row for each mode, and then one for each lumped state. The recheck does not read this W: it
    #: takes W from the gain (Lemma 26).
    P: Array
    W: Array
    #: The modes Φ, as `[mode, state, i, j]`.
    Phi: Array
    #: Each lumped state counts in multiples of its unit.
    units: Array
    #: Ψ: for each sensor, `[row, i, j]` holds the tests that the gain reads it against. The recheck takes only their
    #: degree, and whether there are any, and builds them again (Lemma 15).
    Psi: tuple[Array, ...]
    storage: Storage
    #: Each row combines the modes into one anchor (Lemma 13).
    anchors: Array
    #: δ for each tile in turn (Lemma 11).
    shifts: Array
    #: The moments up to the degrees M are the low ones, and those up to K are coordinates.
    M: Degrees
    K: Degrees
    #: The degree of the polynomials that stand for shaped coefficients in F (Lemma 7).
    fit_degree: int
    #: The weights d, one for each entry of ξ (Lemma 6).
    reserve: Array
    #: The weights σ, one for each charge (Lemma 25).
    young_weights: Array
    truncation: TruncationChoices = field(default_factory=TruncationChoices)

    method, status = "moments", CERTIFIED

    def recheck(self, pde: PDE, decay_rate: float, gain: Gain) -> dict[str, float]:
        """Prove that this gain keeps `‖z̃‖ ≤ γ‖w‖` on this plant, and decays at this rate (method.md, the Theorem).

        `decay_rate` is the shift that `Problem.claims` gives this certificate, which is zero if another proves μ.
        Returns the margin of the matrix inequality, or raises a `VerificationError` that names what fails.
        """
        try:
            margin = self._margin(pde.shifted(decay_rate), gain)
        except NotApplicable as error:
            raise VerificationError(f"the moment method's proof does not cover this spec: {error}") from None
        if not margin > 0:
            raise VerificationError(f"the inequality does not hold at γ = {self.gamma:.6g} for this spec and gain")
        return {"lmi_margin": margin}

    def _margin(self, pde: PDE, gain: Gain) -> float:
        """The margin of Lemma 27, for a plant that is already shifted by the decay rate."""
        compressed = self.compressed(pde)
        if self.young_weights.shape != (len(compressed.charges),):
            raise VerificationError("the certificate does not charge the error of each shape")
        inequality = charged(compressed.inequality, compressed.charges, self.young_weights)  # Lemma 25

        P, alpha = self.P, self.alpha
        mismatch = Mismatch.of(pde, self.storage, compressed, gain)  # Lemma 26
        if not ((P == P.T).all() and is_definite(P[None] - mismatch.least_P(alpha))):
            raise VerificationError("the storage 𝒫 is not positive definite")
        defects = list(mismatch.defects(inequality, compressed.reserve, P, alpha))
        return inequality.margin(P, mismatch.W(P, alpha), alpha, self.gamma, defects)  # Lemma 27

    def compressed(self, pde: PDE) -> Compressed:
        """The finite inequality for this plant. It depends on neither P, W nor the gain."""
        self._check_sizes(pde)
        storage = self.storage
        storage.check(pde)  # Lemma 4
        Phi = admissible_modes(self.Phi, pde, storage)
        y = Coordinates(pde, storage.order, self.K)  # Lemma 9
        reserve = Reserve(pde.axes, dict(zip(y.xi, self.reserve.tolist(), strict=True)))  # Lemma 6
        energy = energy_of(pde, storage, self.fit_degree, reserve)  # Lemma 7
        bound = lower_bound(energy, y, self.shifts, self.M)  # Lemma 11
        if cutoff := self.truncation.cutoff:
            bound = cutoff.taken_from(bound)  # Lemma 20
        coercive = coercive_bound(pde, storage, bound, np.tensordot(self.anchors, Phi, 1))  # Lemma 13
        degrees = [n if len(tests) else None for n, tests in zip(self._sensor_degrees(pde), self.Psi, strict=True)]
        # Lemma 22
        return compress(pde, coercive, energy.perturbation, reserve, Phi, self.units, degrees, self.truncation)

    def _check_sizes(self, pde: PDE) -> None:
        """Raise a `VerificationError` unless each stored number has the type, the size and the sign of its kind."""
        reals = self.P, self.Phi, self.units, self.anchors, self.shifts, self.reserve, self.young_weights
        if any(array.dtype != np.float64 for array in reals) or not all(isinstance(n, int) for n in (*self.M, *self.K)):
            raise VerificationError("the certificate's degrees are not integers, or its arrays not doubles")
        if not self._fits(pde):
            raise VerificationError("the certificate's sizes do not fit the spec")
        weights = self.alpha, self.gamma, self.reserve, self.young_weights, self.units
        of_cutoff = np.array(self.truncation.cutoff.weights if self.truncation.cutoff else ())
        if not all(np.all(weight > 0) for weight in (*weights, of_cutoff)):
            raise VerificationError("the certificate has a weight that is not positive")

    def _fits(self, pde: PDE) -> bool:
        """Whether each array has the shape that the plant needs, and the degrees are within their limits."""
        if not len(self.M) == len(self.K) == self.Phi.ndim - 2 == len(pde.axes):
            return False
        modes, degrees = len(self.Phi), degrees_of(self.Phi, pde.axes)
        xi = components(len(pde.states), self.storage.order, len(pde.axes))
        cutoff, pieces = self.truncation.cutoff, sum(len(axis.pieces) for axis in pde.axes)
        return (
            self.Phi.shape == (modes, len(pde.states), *shape_of(pde.axes, degrees))
            and self.units.shape == (len(pde.lumped),)
            and self.P.shape == (modes + len(pde.lumped),) * 2
            and self.anchors.shape == (len(self.anchors), modes)
            and self.shifts.shape == (len(pde.tiles) * len(xi),)
            and self.reserve.shape == (len(xi),)
            and self.storage.fits(pde)
            and (cutoff is None or (len(cutoff.degrees), len(cutoff.weights)) == (pieces, len(pde.states)))
            and all(n <= max(self.K) for n in self._sensor_degrees(pde))
            and 0 <= self.fit_degree <= FIT_DEGREE
            and all(1 <= n <= K <= limits.MOMENT_DEGREE for n, K in zip(degrees, self.K, strict=True))
            and share_of_limit(pde, self.K) <= _MOST_TIMES_THE_LIMIT
        )

    def _sensor_degrees(self, pde: PDE) -> list[int]:
        """For each sensor, the highest degree of its stored tests."""
        return [max(degrees_of(tests, pde.axes)) for tests in self.Psi]

    # Nothing below is part of the proof: `recheck` takes the gain as it is given.

    def gain(self, pde: PDE) -> Gain:
        """`L = 𝒫⁻¹𝒲 = Φ P⁻¹W Ψ*`. This is the paper's inversion in closed form, since 𝒫 maps Φ to 𝒦ΦP."""
        gains = np.linalg.solve(self.P, self.W)
        liftings = lifting_series(opened(pde), degrees_of(self.Phi, pde.axes))
        by_sensor = np.split(gains, np.cumsum([len(tests) for tests in self.Psi]), axis=1)
        series = []
        for tests, sensor_gains in zip(self.Psi, by_sensor, strict=False):
            on_coefficients = sensor_gains @ tests.reshape(len(tests), prod(tests.shape[1:]))
            on_modes, on_lumped = np.split(on_coefficients.T, [len(self.Phi)], 1)
            on_lumped = on_lumped * self.units
            # A lumped state that is a Dirichlet value moves the field with it.
            series.append((np.tensordot(on_modes, self.Phi, 1) + np.tensordot(on_lumped, liftings, 1), on_lumped))
        return Gain.from_series(pde, series, self._sensor_degrees(pde))

    def details(self, pde: PDE) -> dict[str, object]:
        """The certificate's sizes, for result.json."""
        return {
            "storage": self.storage.name,
            "modes": len(self.Phi),
            "mode_degree": as_stored(degrees_of(self.Phi, pde.axes)),
            "sensor_moments": self.W.shape[1],
            "K": as_stored(self.K),
        }

    def warnings(self, pde: PDE) -> list[str]:
        """A warning for each sensor that the gain does not use."""
        warnings = []
        for sensor, tests in zip(pde.sensors, self.Psi, strict=True):
            if len(tests):
                continue
            if any(order_needed(term, pde.axes) > self.storage.order for term in sensor.states):
                cause = "it reads more derivatives than the proof can bound"
            else:
                cause = "no gain was proved to do better than none, so γ is the plant's own L2 gain"
            warnings.append(f"The gain does not use sensor {sensor.name}: {cause}.")
        return warnings

    def arrays(self) -> dict[str, Array]:
        """The contents of certificate.npz, from which `load` makes this certificate again."""
        names = ("gamma", "gamma_min", "alpha", "P", "W", "Phi", "units", "anchors", "shifts", "M", "K", "fit_degree")
        values = {name: getattr(self, name) for name in names}
        values |= {"reserve": self.reserve, "leeways": self.young_weights, **self.storage.arrays()}
        if self.truncation.uses_tiles:
            values["uses_tiles"] = 1
        if cutoff := self.truncation.cutoff:
            values |= {"cutoff_degrees": cutoff.degrees, "cutoff_weights": cutoff.weights}
        values |= {f"Psi{number}": tests for number, tests in enumerate(self.Psi)}
        return {name: np.asarray(value) for name, value in values.items() if value is not None}

    def files(self, pde: PDE) -> dict[str, str]:
        """This method adds no text file to a result's folder."""
        return {}


def load(arrays: Mapping[str, Array]) -> MomentCertificate:
    """The certificate whose `arrays()` these are.

    Format 1 has one M and one K for both axes. It has no reserve, and cannot pass the recheck before it is given one.
    """
    dimension = len(arrays["stencil"]) - 1
    sensors = sum(name.startswith("Psi") for name in arrays)
    cutoff = None
    if "cutoff_degrees" in arrays:
        cutoff = Cutoff(tuple(arrays["cutoff_degrees"].tolist()), tuple(arrays["cutoff_weights"].tolist()))
    return MomentCertificate(
        gamma=float(arrays["gamma"]),
        gamma_min=float(arrays["gamma_min"]) if "gamma_min" in arrays else None,
        alpha=float(arrays["alpha"]),
        P=arrays["P"],
        W=arrays["W"],
        Phi=arrays["Phi"],
        units=arrays.get("units", np.zeros(0)),
        Psi=tuple(arrays[f"Psi{number}"] for number in range(sensors)),
        storage=load_storage(arrays),
        anchors=arrays["anchors"],
        shifts=arrays["shifts"],
        M=tuple(np.broadcast_to(arrays["M"], dimension).tolist()),
        K=tuple(np.broadcast_to(arrays["K"], dimension).tolist()),
        fit_degree=int(arrays.get("fit_degree", 0)),
        reserve=arrays.get("reserve", np.zeros(0)),
        young_weights=arrays.get("leeways", np.zeros(0)),
        truncation=TruncationChoices(cutoff, uses_tiles=bool(arrays.get("uses_tiles", 0))),
    )
