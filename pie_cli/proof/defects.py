"""Identities that the stored arrays meet only nearly, and what that costs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod

import numpy as np
from scipy import linalg

from pie_cli import rounding
from pie_cli.algebra.compensated import compensated_product
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import along, at_degree, degrees_of, highest
from pie_cli.errors import VerificationError
from pie_cli.model.conditions import ends_of
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Term
from pie_cli.proof.charges import error_gram
from pie_cli.proof.compression import Compressed
from pie_cli.proof.coordinates import admissible
from pie_cli.proof.densities import root
from pie_cli.proof.functionals import Reading
from pie_cli.proof.inequality import Defect, Inequality
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.shapes import error_bound, weight_bound
from pie_cli.proof.storage import Storage


def admissible_modes(Phi: Array, pde: PDE, storage: Storage) -> Array:
    """The stored modes, projected on the polynomials that meet the boundary conditions. The proof uses only these."""
    states = []
    for modes, state_ends in zip(Phi.swapaxes(0, 1), ends_of(pde), strict=True):
        by_axis = zip(pde.axes, state_ends, degrees_of(modes, pde.axes), strict=True)
        bases = [admissible(axis, ends, degree, storage.needs_slope_conditions) for axis, ends, degree in by_axis]
        states.append(along(modes, [basis @ basis.T for basis in bases]))
    projected = np.stack(states, axis=1)
    # The projection is right to rounding of what it was given, so that must not be much larger than what it leaves.
    before, after = (linalg.norm(modes.reshape(*Phi.shape[:2], -1), axis=2) for modes in (Phi, projected))
    if not (after >= rounding.LEAST_PROJECTED_NORM * before).all():
        raise VerificationError("the modes do not meet the boundary conditions")
    return projected


@dataclass(frozen=True)
class Mismatch:
    """How far the modes are from orthonormal, and the gain from their span (method.md, Lemma 26).

    `(𝒦Φ)*Φ = I + E` and `L = (Φ gains + rest) Ψ*`. `gains` is the lemma's X. Here L is the gain on ũ, and that on
    the lumped states follows in the last rows of `gains`. E enters `W` and `least_P`, and the rest is one of the
    `defects`, so neither has to be as small as rounding.
    """

    pde: PDE
    storage: Storage
    Phi: Array
    E: Array
    #: A bound on the norm of the error in E, from rounding and from the panels of a capacity.
    error_of_E: float
    gains: Array
    #: `[sensor moment, state, i, j]`
    rest: Array

    @classmethod
    def of(cls, pde: PDE, storage: Storage, compressed: Compressed, gain: Gain) -> "Mismatch":
        """Measure E and the rest. Raises a `VerificationError` if E is large, or the gain reads anything but Ψ."""
        Phi = compressed.Phi
        gram = storage.inner(Phi, Phi, pde)
        E = gram - np.eye(len(Phi))
        if not linalg.norm(E, 2) < rounding.MOST_GRAM_DEFECT:
            raise VerificationError("the modes are far from orthonormal on this domain")
        parts = [(Phi[:0], np.zeros((0, len(pde.lumped)))), *_gain_on_moments(pde, compressed, gain)]
        on_fields, on_lumped = map(np.concatenate, zip(*parts, strict=True))
        columns = on_fields - np.tensordot(on_lumped, compressed.liftings, 1)
        on_modes = np.linalg.solve(gram, storage.inner(Phi, columns, pde))
        rest = columns - np.tensordot(on_modes.T, Phi, 1)
        gains = np.vstack([on_modes, (on_lumped / compressed.units).T])
        return cls(pde, storage, Phi, E, _error_of_gram(pde, storage, Phi), gains, rest)

    def least_P(self, alpha: float) -> Array:
        """V is positive if P exceeds this matrix, since Bessel's inequality holds up to `1 + ‖E‖`."""
        return alpha * (float(linalg.norm(self.E, 2)) + self.error_of_E) * self._identity_on_modes

    def W(self, P: Array, alpha: float) -> Array:
        """The W that belongs to the gain as it is written. It follows from `𝒫Φ = 𝒦Φ(P + (P − α)E)`."""
        of_E = (P - alpha * self._identity_on_modes) @ np.pad(self.E, (0, len(P) - len(self.E)))
        # The terms of P · gains can cancel by many digits, and the final test allows only for rounding in W's own size.
        return compensated_product(P, self.gains) + of_E @ self.gains

    def defects(self, inequality: Inequality, reserve: Reserve, P: Array, alpha: float) -> Iterator[Defect]:
        """Bounds on the terms of V̇/2 that the inequality leaves out, even with that W.

        The first two kinds use the c of a capacity's panels. The difference from the true c, times the error in E or
        the rest of the gain, is of second order and is not charged.
        """
        axes, modes, g = self.pde.axes, len(self.Phi), inequality.sensors
        c, tests = np.eye(len(P), len(inequality.cost)), self.storage.tests(self.Phi, axes)
        P_less_alpha = (P - alpha * self._identity_on_modes)[:modes]

        # The error in E multiplies (P − α)c and the gain's part on the modes.
        yield Defect(self.error_of_E * P_less_alpha @ c, 0.0, self.gains[:modes] @ g)

        for state, equation in enumerate(self.pde.dynamics):
            term = Term.plain(state, equation.capacity, axes)
            capacity, error = weight_bound(equation.capacity, axes), error_bound(equation.capacity, axes)

            # The rest of the gain adds ⟨𝒫u, rest · g⟩, where 𝒫u = 𝒦(ΦPc + αρ).
            of_rho = alpha * np.sqrt(reserve.load_of_test(self.storage, state, term.order, term.places))
            rest = (capacity + error) * _norm_factor(self.rest[:, state]) @ g
            yield Defect(_norm_factor(tests[:, state]) @ P[:modes] @ c, of_rho, rest)

            # The true c holds the capacity itself, and not its panels. The difference multiplies (P − α)f + Wg.
            if error:
                multiplied = P_less_alpha @ inequality.dynamics + self.W(P, alpha)[:modes] @ g
                of_modes = root(error_gram(Reading(term, self.Phi[:, state]), axes))
                of_tests = root(error_gram(Reading(term, tests[:, state]), axes))
                of_rho = np.sqrt(error * reserve.load((state, *term.order), term.places))
                yield Defect(of_modes.T @ c[:modes], of_rho, of_tests.T @ multiplied)

    @property
    def _identity_on_modes(self) -> Array:
        """A matrix of P's size, which is the identity on the modes and zero on the lumped states."""
        return np.diag(1.0 * (np.arange(len(self.gains)) < len(self.Phi)))


def _error_of_gram(pde: PDE, storage: Storage, Phi: Array) -> float:
    """A bound on the norm of the error in the computed `(𝒦Φ)*Φ`."""
    tests, total = storage.tests(Phi, pde.axes), 0.0
    for state, equation in enumerate(pde.dynamics):
        left, right = tests[:, state].reshape(len(Phi), -1), Phi[:, state].reshape(len(Phi), -1)
        capacity = weight_bound(equation.capacity, pde.axes)
        total += rounding.MODES_GRAM_SHARE * capacity * linalg.norm(np.abs(left) @ np.abs(right).T, 2)
        if error := error_bound(equation.capacity, pde.axes):
            total += error * linalg.norm(left, 2) * linalg.norm(right, 2)
    return total


def _norm_factor(functions: Array) -> Array:
    """A matrix whose product with any coefficients is as long as that combination of the functions."""
    flat = functions.reshape(len(functions), prod(functions.shape[1:]))
    return np.asarray(np.linalg.qr(flat.T, mode="r"))


def _gain_on_moments(pde: PDE, compressed: Compressed, gain: Gain) -> Iterator[tuple[Array, Array]]:
    """`LΨ` for each sensor: on the fields, as series of the modes' degrees, and on the lumped states.

    A gain of a lower degree is padded with zeros.

    Raises a `VerificationError` unless `L = LΨΨ*` to the file's rounding, and those degrees hold all of the gain.
    """
    degrees = degrees_of(compressed.Phi, pde.axes)
    for sensor, tests in zip(pde.sensors, compressed.Psi, strict=True):
        flat, degree = tests.reshape(len(tests), prod(tests.shape[1:])), max(degrees_of(tests, pde.axes))
        fields, lumped = (np.tensordot(flat, part, 1) for part in gain.series(sensor.name, degree))
        series = np.tensordot(flat.T, fields, 1), flat.T @ lumped
        covered = Gain.from_series(replace(pde, sensors=(sensor,)), [series], [degree]).kernels[sensor.name]
        # The fields are compared together, and each lumped state by itself, since it has its own unit.
        for part in (slice(len(pde.states)), *range(len(pde.states), len(covered))):
            written = gain.kernels[sensor.name][part]
            if not np.abs(covered[part] - written).max() <= rounding.FILE_SHARE * len(flat.T) * np.abs(written).max():
                raise VerificationError(
                    f"the gain of sensor {sensor.name} has a part that the certificate does not cover"
                )
        if highest(degrees, degrees_of(fields, pde.axes)) != degrees:
            raise VerificationError(f"the gain of sensor {sensor.name} has a higher degree than the modes")
        yield at_degree(fields, pde.axes, degrees), lumped
