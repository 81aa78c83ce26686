"""Identities that the stored arrays meet only nearly, and what that costs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import along, degrees_of
from pie_cli.errors import VerificationError
from pie_cli.model.conditions import ends_of
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Term
from pie_cli.proof.charges import weighted_gram
from pie_cli.proof.compression import Compressed
from pie_cli.proof.coordinates import admissible
from pie_cli.proof.densities import root
from pie_cli.proof.functionals import Reading
from pie_cli.proof.inequality import Defect, Inequality
from pie_cli.proof.pieces import error_bound, weight_bound
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.rounding import EPS, FILE_SHARE
from pie_cli.proof.storage import Storage


def rebuilt_modes(Phi: Array, pde: PDE, storage: Storage) -> Array:
    """Projected, so that they meet the conditions."""
    states = []
    for modes, own in zip(Phi.swapaxes(0, 1), ends_of(pde), strict=True):
        each = zip(pde.axes, own, degrees_of(modes, pde.axes), strict=True)
        bases = [admissible(axis, ends, degree, slopes=storage.order == 2) for axis, ends, degree in each]
        states.append(along(modes, [basis @ basis.T for basis in bases]))
    rebuilt = np.stack(states, axis=1)
    # The projection is right to rounding of what it was given, so that must not be much larger than what it leaves.
    before, after = (linalg.norm(each.reshape(*Phi.shape[:2], -1), axis=2) for each in (Phi, rebuilt))
    if not (after >= before / 2).all():
        raise VerificationError("the modes do not meet the boundary conditions")
    return rebuilt


@dataclass(frozen=True)
class Mismatch:
    """`Φ*𝒦Φ = I + E` and `L = (Φ gains + rest) Ψ*`. Both E and the rest are charged, so neither has to be tiny.

    Here L is the gain on ũ, and the lumped states' own follows in the last rows of `gains`.
    """

    pde: PDE
    storage: Storage
    Phi: Array
    E: Array
    #: A bound on the norm of what E itself is off by.
    doubt: float
    gains: Array
    #: `[moment, state, i, j]`
    rest: Array

    @classmethod
    def of(cls, pde: PDE, storage: Storage, compressed: Compressed, gain: Gain) -> "Mismatch":
        Phi = compressed.Phi
        gram, tests = storage.inner(Phi, Phi, pde), storage.tests(Phi, pde.axes)
        doubt = 0.0
        for state, equation in enumerate(pde.dynamics):
            f, g = (each[:, state].reshape(len(Phi), -1) for each in (tests, Phi))
            doubt += 4 * EPS * weight_bound(equation.capacity, pde.axes) * linalg.norm(np.abs(f) @ np.abs(g).T, 2)
            if error := error_bound(equation.capacity, pde.axes):
                doubt += error * linalg.norm(f, 2) * linalg.norm(g, 2)
        if not linalg.norm(gram - np.eye(len(Phi)), 2) < 0.5:  # Nearly dependent modes would magnify all rounding.
            raise VerificationError("the modes are far from orthonormal on this domain")
        parts = [(Phi[:0], np.zeros((0, len(pde.lumped)))), *_on_tests(pde, compressed.Psi, gain)]
        fields, lumped = map(np.concatenate, zip(*parts, strict=True))
        columns = fields - np.tensordot(lumped, compressed.liftings, 1)
        gains = np.linalg.solve(gram, storage.inner(Phi, columns, pde))
        rest = columns - np.tensordot(gains.T, Phi, 1)
        return cls(
            pde, storage, Phi, gram - np.eye(len(Phi)), doubt, np.vstack([gains, (lumped / compressed.units).T]), rest
        )

    def least_P(self, alpha: float) -> Array:
        """Bessel's inequality holds up to `1 + ‖E‖`, so the storage is positive if P exceeds this."""
        return alpha * (float(linalg.norm(self.E, 2)) + self.doubt) * self._on_modes

    def W(self, P: Array, alpha: float) -> Array:
        """`𝒫Φ = 𝒦Φ(P + (P − α)E)`."""
        return (P + (P - alpha * self._on_modes) @ np.pad(self.E, (0, len(P) - len(self.E)))) @ self.gains

    def defects(self, inequality: Inequality, reserve: Reserve, P: Array, alpha: float) -> Iterator[Defect]:
        axes, k = self.pde.axes, len(self.Phi)
        c, tests = np.eye(len(P), len(inequality.cost)), self.storage.tests(self.Phi, axes)
        shifted = (P - alpha * self._on_modes)[:k]
        yield Defect(self.doubt * shifted @ c, 0.0, self.gains[:k] @ inequality.G)
        for state, equation in enumerate(self.pde.dynamics):
            whole = Term.plain(state, equation.capacity, axes)
            # ⟨𝒫u, rest · g⟩, where 𝒫u = 𝒦(ΦPc + αρ)
            capacity, error = weight_bound(equation.capacity, axes), error_bound(equation.capacity, axes)
            of_rho = alpha * np.sqrt(reserve.load_of_test(self.storage, state, whole.order, whole.places))
            rest = (capacity + error) * _norms(self.rest[:, state]) @ inequality.G
            yield Defect(_norms(tests[:, state]) @ P[:k] @ c, of_rho, rest)
            if error:  # The true c has the capacity itself, not its pieces. In V̇/2 it multiplies (P − α)f + Wg.
                partner = shifted @ inequality.F + self.W(P, alpha)[:k] @ inequality.G
                of_modes, of_tests = (weighted_gram(Reading(whole, f[:, state]), axes) for f in (self.Phi, tests))
                of_rho = np.sqrt(error * reserve.load((state, *whole.order), whole.places))
                yield Defect(root(of_modes).T @ c[:k], of_rho, root(of_tests).T @ partner)

    @property
    def _on_modes(self) -> Array:
        """The identity, without the lumped states."""
        return np.diag(1.0 * (np.arange(len(self.gains)) < len(self.Phi)))


def _norms(functions: Array) -> Array:
    """R with `|R x| = ‖Σ xᵢ fᵢ‖`."""
    flat = functions.reshape(len(functions), int(np.prod(functions.shape[1:])))
    return np.asarray(np.linalg.qr(flat.T, mode="r"))


def _on_tests(pde: PDE, Psi: Sequence[Array], gain: Gain) -> Iterator[tuple[Array, Array]]:
    """`LΨ` for each sensor, on the fields and on the lumped states. The gain may read nothing else."""
    for sensor, tests in zip(pde.sensors, Psi, strict=True):
        flat, degree = tests.reshape(len(tests), prod(tests.shape[1:])), max(degrees_of(tests, pde.axes))
        fields, lumped = (np.tensordot(flat, part, 1) for part in gain.series(sensor.name, degree))
        covered = np.tensordot(flat.T, fields, 1), flat.T @ lumped
        kept = Gain.from_series(replace(pde, sensors=(sensor,)), [covered], [degree]).kernels[sensor.name]
        for part in (slice(len(pde.states)), *range(len(pde.states), len(kept))):  # Each has its own units.
            kernel = gain.kernels[sensor.name][part]
            if not np.abs(kept[part] - kernel).max() <= FILE_SHARE * len(flat.T) * np.abs(kernel).max():
                raise VerificationError(
                    f"the gain of sensor {sensor.name} has a part that the certificate does not cover"
                )
        yield fields, lumped
