"""Identities that the stored arrays meet only nearly, and what that costs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import along, degrees_of
from pie_cli.errors import VerificationError
from pie_cli.model.conditions import ends_of
from pie_cli.model.gain import Gain, line_of
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Term
from pie_cli.model.weights import Shape
from pie_cli.proof.charges import weighted_gram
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
    """`Φ*𝒦Φ = I + E` and `L = (Φ gains + rest) Ψ*`. Both E and the rest are charged, so neither has to be tiny."""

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
    def of(cls, pde: PDE, storage: Storage, Phi: Array, Psi: Sequence[Array], gain: Gain) -> "Mismatch":
        gram, tests = storage.inner(Phi, Phi, pde), storage.tests(Phi, pde.axes)
        doubt = 0.0
        for state, equation in enumerate(pde.dynamics):
            f, g = (each[:, state].reshape(len(Phi), -1) for each in (tests, Phi))
            doubt += 4 * EPS * weight_bound(equation.capacity, pde.axes) * linalg.norm(np.abs(f) @ np.abs(g).T, 2)
            if isinstance(equation.capacity, Shape):
                doubt += error_bound(equation.capacity, pde.axes) * linalg.norm(f, 2) * linalg.norm(g, 2)
        if not linalg.norm(gram - np.eye(len(Phi)), 2) < 0.5:  # Nearly dependent modes would magnify all rounding.
            raise VerificationError("the modes are far from orthonormal on this domain")
        columns = np.concatenate([Phi[:0], *_on_tests(pde, Psi, gain)])
        gains = np.linalg.solve(gram, storage.inner(Phi, columns, pde))
        return cls(pde, storage, Phi, gram - np.eye(len(Phi)), doubt, gains, columns - np.tensordot(gains.T, Phi, 1))

    def least_P(self, alpha: float) -> float:
        """Bessel's inequality holds up to `1 + ‖E‖`, so the storage is positive if P exceeds this."""
        return alpha * (float(linalg.norm(self.E, 2)) + self.doubt)

    def W(self, P: Array, alpha: float) -> Array:
        """`𝒫Φ = 𝒦Φ(P + (P − α)E)`."""
        return (P + (P - alpha * np.eye(len(P))) @ self.E) @ self.gains

    def defects(self, inequality: Inequality, reserve: Reserve, P: Array, alpha: float) -> Iterator[Defect]:
        axes, k = self.pde.axes, len(P)
        c, tests, shifted = np.eye(k, len(inequality.cost)), self.storage.tests(self.Phi, axes), P - alpha * np.eye(k)
        yield Defect(self.doubt * shifted @ c, 0.0, self.gains @ inequality.G)
        for state, equation in enumerate(self.pde.dynamics):
            whole = Term.plain(state, equation.capacity, axes)
            # ⟨𝒫u, rest · g⟩, where 𝒫u = 𝒦(ΦPc + αρ)
            capacity, error = weight_bound(equation.capacity, axes), 0.0
            if isinstance(equation.capacity, Shape):
                error = error_bound(equation.capacity, axes)
            of_rho = alpha**2 * reserve.load_of_test(self.storage, state, whole.order, whole.places)
            rest = (capacity + error) * _norms(self.rest[:, state]) @ inequality.G
            yield Defect(_norms(tests[:, state]) @ P @ c, of_rho, rest)
            if error:  # The true c has the capacity itself, not its pieces. In V̇/2 it multiplies (P − α)f + Wg.
                partner = shifted @ inequality.F + self.W(P, alpha) @ inequality.G
                of_modes, of_tests = (weighted_gram(Reading(whole, f[:, state]), axes) for f in (self.Phi, tests))
                of_rho = error * reserve.load((state, *whole.order), whole.places)
                yield Defect(root(of_modes).T @ c, of_rho, root(of_tests).T @ partner)


def _norms(functions: Array) -> Array:
    """R with `|R x| = ‖Σ xᵢ fᵢ‖`."""
    flat = functions.reshape(len(functions), int(np.prod(functions.shape[1:])))
    return np.asarray(np.linalg.qr(flat.T, mode="r"))


def _on_tests(pde: PDE, Psi: Sequence[Array], gain: Gain) -> Iterator[Array]:
    """`LΨ` for each sensor. The gain may read nothing else."""
    for sensor, tests in zip(pde.sensors, Psi, strict=True):
        line, flat = line_of(pde.axes, sensor.space), tests.reshape(len(tests), max(tests.shape[1:]))
        columns = np.tensordot(flat, gain.series(sensor.name, line.degree(flat.shape[1]) if line else 0), 1)
        alone = replace(pde, sensors=(sensor,))
        kept, kernel = (
            Gain.from_series(alone, {sensor.name: np.tensordot(flat.T, columns, 1)}),
            gain.kernels[sensor.name],
        )
        if not np.abs(kept.kernels[sensor.name] - kernel).max() <= FILE_SHARE * len(flat.T) * np.abs(kernel).max():
            raise VerificationError(f"the gain of sensor {sensor.name} has a part that the certificate does not cover")
        yield columns
