"""How far two models of one plant differ in their responses to what drives it, as the estimate would show it."""

from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.model.pde import ONE, PDE
from pie_cli.numerics.galerkin import GalerkinModel
from pie_cli.numerics.spectrum import Spectrum
from pie_cli.numerics.subspace import FASTEST_INPUT, slow_rates

#: The responses are compared at this many frequencies in each decade.
_PER_DECADE = 2
#: A drive's effect is its largest response up to this many times the fields' slow rate, or at the frequency itself.
_SLOW_BAND = 100
#: A response that grows with the frequency, as the flux at a driven Dirichlet edge does, counts up to this multiple.
_GROWING_BAND = 1e5
#: An effect counts as at least this share of what the same response would give if it were spread over the body.
_LEAST_EFFECT = 0.02
#: An output that a drive moves by less than this share of what the sensors alone would suggest is not moved by it.
_UNMOVED = 1e-3


class Drive(NamedTuple):
    """A known input, the constants, or a lumped state that acts on a field."""

    name: str
    #: Its index among the plant's inputs, or among its lumped states.
    number: int
    is_input: bool

    @property
    def label(self) -> str:
        if not self.is_input:
            return f"the lumped state {self.name}"
        return "the spec's constants" if self.name == ONE else f"the input {self.name}"


def drives_of(pde: PDE) -> list[Drive]:
    """The known inputs, and the lumped states that act on a field.

    The list is empty if only disturbances act on the fields, since the synthesis has then seen all responses.
    """
    sources = [*pde.dynamics, *(edge.value for edge in pde.boundary.driven)]
    acting = sorted({term.operand for source in sources for term in source.lumped})
    if not acting and not any(source.inputs for source in sources):
        return []
    known = [Drive(name, k, is_input=True) for k, name in enumerate(pde.inputs)]
    return known + [Drive(pde.lumped[k].name, k, is_input=False) for k in acting]


@dataclass(frozen=True)
class Discrepancy:
    """The greatest errors between two models over all frequencies, in arrays `[reading, drive]`."""

    readings: list[str]
    drives: list[Drive]
    #: `shares` is each error as a share of the drive's effect on the reading. `errors` is the same error in the
    #: reading's unit, for each unit of the drive.
    shares: Array
    errors: Array

    @property
    def worst(self) -> float:
        return float(self.shares.max())

    def __add__(self, other: "Discrepancy") -> "Discrepancy":
        return replace(self, shares=self.shares + other.shares, errors=self.errors + other.errors)

    def __mul__(self, factor: float) -> "Discrepancy":
        return replace(self, shares=factor * self.shares, errors=factor * self.errors)

    def described(self, tolerance: float) -> dict[str, str]:
        """The errors that exceed the share `tolerance` of a drive's effect, in words, keyed by the drive's label."""
        found = {}
        for drive, shares, errors in zip(self.drives, self.shares.T, self.errors.T, strict=True):
            parts = [
                f"{_percent(share)} of the effect on {reading}{_in_units(drive, error)}"
                for reading, share, error in zip(self.readings, shares, errors, strict=True)
                if share > tolerance
            ]
            if parts:
                found[drive.label] = ", and ".join(parts)
        return found


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def _in_units(drive: Drive, error: float) -> str:
    if not drive.is_input:
        return ""
    return f" ({error:.2g})" if drive.name == ONE else f" ({error:.2g} for each unit of {drive.name})"


class Comparison:
    """A comparison of models that have the same signals as `given`, whose estimator has the gain matrix L."""

    def __init__(self, pde: PDE, given: GalerkinModel, L: Array) -> None:
        self._drives = drives_of(pde)
        _, rate = slow_rates(pde)
        growth = Spectrum(given.A).growth
        shift = 1.1 * max(growth, 0) + rate / 2
        decades = int(np.log10(FASTEST_INPUT))
        frequencies = np.append(0, rate * np.logspace(0, decades, _PER_DECADE * decades + 1))
        #: The points of the complex plane at which the responses are compared. Zero is the steady state.
        self._points = np.append(shift + 1j * frequencies, [0] if growth < 0 else [])
        self._is_slow = (self._points.real > 0) & (self._points.imag <= _SLOW_BAND * rate)
        self._is_fast = self._points.imag > _GROWING_BAND * rate

        count, estimated = len(given.C), len(given.C) + given.lumped
        self._rows = [*given.outputs, *(slice(k, k + 1) for k in range(count, estimated))]
        self._rows += [slice(estimated + at.start, estimated + at.stop) for at in given.sensors]
        self._readings = [signal.name for signal in (*pde.outputs, *pde.lumped, *pde.sensors)]
        C, _ = _readings(given)
        #: What the estimator adds to each estimate for an error in the model's sensor readings.
        self._corrections = transfer(given.A + L @ given.Cq, L, C[:estimated], self._points)

        resolvent = linalg.lu_factor(shift * np.eye(len(given.A)) - given.A)
        sensitivities = (shift - growth) * linalg.lu_solve(resolvent, C.T, trans=1).T
        states = given.basis @ linalg.lu_solve(resolvent, self._sources(given))
        states[:, : len(pde.inputs)] += given.lifting
        spreads = linalg.norm(states[: len(states) - given.lumped], axis=0)
        self._least = _LEAST_EFFECT * np.outer([linalg.norm(sensitivities[rows]) for rows in self._rows], spreads)
        #: The responses of the latest models. Each holds a large basis, so the earlier ones are let go.
        self._latest = deque[tuple[GalerkinModel, Array]](maxlen=3)

    def between(self, model: GalerkinModel, finer: GalerkinModel) -> Discrepancy:
        """The error of an estimator that runs on the first model, if the second one is the plant."""
        exact = self._responses(finer)
        difference = self._responses(model) - exact
        errors = self._sizes(difference + self._through_sensors(difference))
        effects, suggested = self._effects(exact), self._effects(self._through_sensors(exact))
        errors[self._is_fast[:, None, None] & (effects > effects[0])] = 0
        effects = np.where(effects < _UNMOVED * suggested, suggested, effects)
        shares = errors / np.maximum(np.maximum(effects, self._least), np.finfo(float).tiny)
        return Discrepancy(self._readings, self._drives, shares.max(axis=0), errors.max(axis=0))

    def _responses(self, model: GalerkinModel) -> Array:
        """The model's frequency responses, as `[complex frequency, row of a reading, drive]`."""
        responses = next((known for other, known in self._latest if other is model), None)
        if responses is None:
            C, direct = _readings(model)
            responses = transfer(model.A, self._sources(model), C, self._points)
            responses[:, :, : direct.shape[1]] += direct
            self._latest.append((model, responses))
        return responses

    def _sources(self, model: GalerkinModel) -> Array:
        """The input matrix, with a column for each drive. A lumped state is driven through its own time derivative."""
        first = model.tests.shape[1] - model.lumped
        lumped = [first + drive.number for drive in self._drives if not drive.is_input]
        return np.hstack([model.Bu, model.tests[:, lumped]])

    def _through_sensors(self, responses: Array) -> Array:
        """What the sensors' rows of these responses add to the estimates. They add nothing to themselves."""
        of_sensors = responses[:, self._corrections.shape[1] :]
        return np.concatenate([self._corrections @ of_sensors, np.zeros_like(of_sensors)], axis=1)

    def _sizes(self, responses: Array) -> Array:
        """The sizes `[point, reading, drive]` of responses: the magnitude of a number, or the L2 norm of a function."""
        return np.stack([linalg.norm(responses[:, rows], axis=1) for rows in self._rows], axis=1)

    def _effects(self, responses: Array) -> Array:
        """The sizes of responses, each raised to at least its largest size in the slow band."""
        sizes = self._sizes(responses)
        return np.maximum(sizes, sizes[self._is_slow].max(axis=0))


def _readings(model: GalerkinModel) -> tuple[Array, Array]:
    """The matrices on x and on the known inputs that give the outputs, the lumped states and the sensors."""
    first = len(model.basis) - model.lumped
    return (
        np.vstack([model.C, model.basis[first:], model.Cq]),
        np.vstack([model.Du, model.lifting[first:], model.Dqu]),
    )


def transfer(A: Array, B: Array, C: Array, points: Array) -> Array:
    """The transfer matrix `C (s − A)⁻¹ B` at each point s."""
    T, U = linalg.rsf2csf(*linalg.schur(A))
    sources, readings = U.conj().T @ B, C @ U
    return np.array([readings @ linalg.solve_triangular(s * np.eye(len(T)) - T, sources) for s in points])
