"""The modes Φ, in the order of their use, and the degrees of the sensors' tests Ψ.

The first modes are the lowest eigenfunctions of the energy, which serve as anchors (Lemma 13). Then come the slowest
modes of 𝒜, which the gain must move. The others are principal components of responses, from two *sides*: the plant's
responses to its sources, and its adjoint's responses to the outputs and the sensors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees, Extent, shape_of, slices_of, within
from pie_cli.model.lumped import opened
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Signal
from pie_cli.numerics.bases import with_lumped
from pie_cli.numerics.galerkin import on_basis
from pie_cli.numerics.refinement import unresolved
from pie_cli.numerics.responses import dense_resolvents, principal, responses, shifts_between
from pie_cli.numerics.units import lumped_units
from pie_cli.proof.perturbation import Product, products_matrix
from pie_cli.proof.readings import lifting_series
from pie_cli.proof.storage import Storage
from pie_cli.synthesis.moments.mode_basis import has_field_source, orthonormal_basis, orthonormalised, within_pieces
from pie_cli.synthesis.moments.ranking import Side, merged

#: The responses count up to this many times the plant's slow rate. They count at every frequency if an edge is driven,
#: or if some pieces are so small that they have a lower degree.
_BAND = 1e3
#: A drift widens that band to this many times the size of the skew part of 𝒜.
_BAND_OF_DRIFT = 100
#: The responses are taken at this many real shifts in each decade, until a pass over them adds less than this share.
_SHIFTS_PER_DECADE, _SWEEP_TOLERANCE = 1.3, 0.02
#: A response is weighted by this power of its frequency. At −½, each decade would count alike.
_POWER_OF_FREQUENCY = -0.35
#: The responses to the sources and the outputs have the weight 1. These are the weights of those to the lowest
#: eigenfunctions, and to all sensors together.
_WEIGHT_OF_LOWEST, _WEIGHT_OF_SENSORS = 1e-4, 0.5
#: A principal component of at least this weight is among the first modes to try.
_NOTABLE_WEIGHT = 1e-3
#: A slow mode of 𝒜 is a mode of its own if this much of it lies outside the lowest eigenfunctions.
_NOTABLE_PART = 1e-4
#: The slowest modes of 𝒜 are found by this many steps of inverse iteration.
_INVERSE_ITERATIONS = 20
#: The gain reads about this many moments of a whole field, and a line's moments up to this degree.
_MOMENTS_OF_FIELD, _DEGREE_OF_LINE = 130, 60
#: Of a signal that is a function, the responses to this many combinations of its moments count.
_COMBINATIONS_OF_FUNCTION = 40
#: This many leading components of a side show which axis needs a higher degree.
_LEADING = 30
#: No side counts as resolved better than to this share of its squared size.
_BEST_RESOLVED = 1e-20


@dataclass(frozen=True)
class Modes:
    """The modes for one storage and one choice of degrees, and what the search learns from finding them."""

    #: `[mode, state, i, j]`, orthonormal in 𝒦.
    Phi: Array
    #: For each of the lowest eigenfunctions, what must be added to its energy to bring that to `rate`.
    lifts: Array
    #: The number of modes that hold a notable share of the responses.
    notable: int
    #: A typical gap between the energy's lowest eigenvalues.
    rate: float
    #: The units of the lumped states.
    units: Array
    #: For each axis, its share of what the responses hold in their highest degrees.
    needs: Array
    #: Whether the sources are few enough for the modes to hold their responses.
    follow_sources: bool
    #: No candidate can do with fewer modes than this.
    fewest: int


def sensor_degree(pde: PDE, sensor: Signal, degrees: Degrees) -> int:
    """The degree up to which the gain reads a sensor's moments, if the modes have these degrees."""
    degree = min(within(degrees, sensor.space), default=0)
    if sum(sensor.space) < 2:
        return min(degree, _DEGREE_OF_LINE)
    return next((n for n in range(degree, 0, -1) if prod(shape_of(pde.axes, n)) <= _MOMENTS_OF_FIELD), 0)


def ranked_modes(pde: PDE, storage: Storage, degrees: Degrees, most: int, perturbation: Sequence[Product]) -> Modes:
    """Up to `most` modes of these degrees. `perturbation` is the part of the energy that J does not hold."""
    model = _Model(pde, storage, degrees, perturbation)
    field_source = has_field_source(pde)
    forward = model.side(model.responses_to_sources(), is_endless=field_source)
    adjoint = model.side(model.responses_to_readings(), is_endless=any(all(z.space) for z in pde.outputs))

    directions, sizes = principal(model.beyond_lowest(model.slowest_modes), model.lowest)
    slowest = directions[:, sizes > _NOTABLE_PART]
    ranked = linalg.qr(merged(slowest, (forward, adjoint), most) / model.stiffness, mode="economic")[0]
    columns = np.hstack([model.vectors[:, : model.lowest], model.vectors[:, model.lowest :] @ ranked])
    Phi = within_pieces(model.functions(columns[:, : max(most, model.lowest)]), pde, degrees)

    follow_sources = bool(forward.sizes[:1].any()) and not field_source
    leading = forward if follow_sources else adjoint
    return Modes(
        Phi=orthonormalised(Phi, pde, storage),
        lifts=np.maximum(model.rate - model.energies[: model.lowest], 0),
        notable=model.lowest + slowest.shape[1] + int((leading.sizes > _NOTABLE_WEIGHT).sum()),
        rate=model.rate,
        units=model.units_of_lumped(),
        needs=leading.needs,
        follow_sources=follow_sources,
        fewest=model.lowest,
    )


class _Model:
    """A Galerkin model of the plant in coordinates that are orthonormal in 𝒦, with the spectrum of its energy."""

    def __init__(self, pde: PDE, storage: Storage, degrees: Degrees, perturbation: Sequence[Product]) -> None:
        self._pde, self._degrees = pde, degrees
        self._basis = orthonormal_basis(pde, storage, degrees)
        self._size = size = self._basis.shape[1]
        functions = self._basis.T.reshape(size, len(pde.states), *shape_of(pde.axes, degrees))
        liftings = lifting_series(opened(pde), degrees)
        plant = on_basis(pde, with_lumped(self._basis, liftings.reshape(len(liftings), len(self._basis)).T), degrees)
        tests = linalg.block_diag(storage.tests(functions, pde.axes).reshape(size, -1), np.eye(len(liftings)))
        # These have the lumped states last. `_A_of_fields` has none.
        self._A, self._B, self._C, self._Cq = tests @ plant.A, tests @ plant.B, plant.C, plant.Cq
        self._A_of_fields = self._A[:size, :size]

        energy = -self._A_of_fields
        if perturbation:  # J holds the energy without these terms.
            absorbed = absorption.products if (absorption := storage.absorption(pde)) else ()
            energy = energy - products_matrix([*perturbation, *absorbed], functions, pde.axes)
        self.energies, self.vectors = linalg.eigh((energy + energy.T) / 2, driver="evd")
        least, later = self.energies[0], self.energies[min(3 * len(pde.states), size - 1)]
        #: A typical gap between the lowest eigenvalues. The floor is for a plant whose lowest ones are all equal.
        self.rate = float(max(later - least, 1e-6 * abs(least)) / 4)
        #: The number of eigenfunctions whose energy is too low to do without an anchor.
        self.lowest = max(1, int((self.energies < self.rate / 2).sum()))
        #: The root of each other eigenfunction's relative energy. What the modes leave out counts by its energy.
        self.stiffness = np.sqrt(1 + (self.energies[self.lowest :] - least) / self.rate)[:, None]

        shifts = shifts_between(self.rate, self._highest_frequency(), _SHIFTS_PER_DECADE)
        self._resolvents = dense_resolvents(self._A_of_fields - self._growth() * np.eye(size), shifts)
        self._smoothed = next(iter(self._resolvents.values()))
        # A lumped state that is a Dirichlet value drives the fields through its rate too (Lemma 3).
        self._of_rates = storage.inner(functions, liftings, pde) if liftings.any() else np.zeros((size, len(liftings)))
        self._A[:size, size:] -= self.rate * self._of_rates

    def functions(self, columns: Array) -> Array:
        """The series `[column, state, i, j]` of columns in the model's coordinates."""
        shape = shape_of(self._pde.axes, self._degrees)
        return (self._basis @ columns).T.reshape(columns.shape[1], len(self._pde.states), *shape)

    def beyond_lowest(self, columns: Array) -> Array:
        """The columns' parts on all but the lowest eigenfunctions, in coordinates whose length is the energy's root."""
        return self.stiffness * (self.vectors[:, self.lowest :].T @ columns)

    @cached_property
    def slowest_modes(self) -> Array:
        """Orthonormal columns that span the slowest modes of 𝒜 itself."""
        columns = self.vectors[:, : self.lowest]
        for _ in range(_INVERSE_ITERATIONS):
            columns = linalg.qr(self._smoothed(columns, False), mode="economic")[0]
        return columns

    def responses_to_sources(self) -> list[Array]:
        """The weighted responses to the disturbances and the lumped states, as columns."""
        size, B = self._size, self._B[: self._size]
        is_scalar = self._are_scalar([w.space for w in self._pde.disturbances])
        # A source of any shape is smoothed first, or it would make all modes alike.
        return [
            self._response(B[:, is_scalar], 1),
            self._response(self._smoothed(B[:, ~is_scalar], False), 1),
            self._response(self.vectors[:, : self.lowest], _WEIGHT_OF_LOWEST),
            *(self._response(load[:, None], 1) for load in (*self._A[:size, size:].T, *self._of_rates.T)),
        ]

    def responses_to_readings(self) -> list[Array]:
        """The adjoint's weighted responses to the outputs, the lumped states' equations and the sensors."""
        pde, size = self._pde, self._size
        C, is_scalar = self._C[:, :size], self._are_scalar([z.space for z in pde.outputs])
        found = [
            self._response(C[is_scalar].T, 1, True),
            self._response(self._smoothed(C[~is_scalar].T, True), 1, True),
        ]
        found += [self._response(row[:, None], len(pde.lumped) ** -0.5, True) for row in self._A[size:, :size]]
        spaces = [sensor.space for sensor in pde.sensors]
        for space, rows in zip(spaces, slices_of(pde.axes, self._degrees, spaces), strict=True):
            loads = self._Cq[rows, :size].T
            loads = self._smoothed(loads, True) if sum(space) > 1 else loads
            found.append(self._response(loads, _WEIGHT_OF_SENSORS / np.sqrt(len(spaces)), True))
        return found

    def side(self, parts: Sequence[Array], is_endless: bool) -> Side:
        """The principal components of one side's responses. It `is_endless` if a signal of it is a whole field."""
        columns = np.hstack([np.zeros((self._size, 0)), *parts])
        components, sizes = principal(self.beyond_lowest(columns), self._size)
        leading = self.functions(self.vectors[:, self.lowest :] @ (components * sizes / self.stiffness)[:, :_LEADING])
        needs = unresolved(self._pde, leading)
        unresolved_share = 1.0 if is_endless else needs.sum() / (unresolved(self._pde, leading, 1).sum() or 1)
        floor = (sizes**2).sum() * max(unresolved_share, _BEST_RESOLVED)
        return Side(components, sizes, floor, needs / (needs.sum() or 1))

    def units_of_lumped(self) -> Array:
        if not self._pde.lumped:
            return np.zeros(0)
        above_growth = max(0, -self.energies[0]) + self.rate
        return lumped_units(self._A, self._B, np.vstack([self._C, self._Cq]), len(self._pde.lumped), above_growth)

    def _response(self, loads: Array, weight: float, is_adjoint: bool = False) -> Array:
        """Columns that span the responses to the loads over the band. Their norm together is `weight`."""
        if not loads.any():
            return loads[:, :0]
        if loads.shape[1] > _COMBINATIONS_OF_FUNCTION:
            directions, sizes = principal(loads, _COMBINATIONS_OF_FUNCTION)
            loads = directions * sizes
        Z = responses(self._resolvents, loads / np.abs(loads).max(), is_adjoint, _SWEEP_TOLERANCE)
        Z = (Z * np.resize([*self._resolvents], Z.shape[1])[:, None] ** _POWER_OF_FREQUENCY).reshape(self._size, -1)
        return weight * Z / linalg.norm(Z)

    def _highest_frequency(self) -> float:
        if self._pde.boundary.driven or any(axis.drops for axis in self._pde.axes):
            return float(self.energies[-1])
        A, smooth = self._A_of_fields, self.vectors[:, : 4 * self.lowest + 8]
        drift = float(linalg.norm((A - A.T) @ smooth, 2))
        return float(min(max(_BAND * self.rate, _BAND_OF_DRIFT * drift), self.energies[-1]))

    def _growth(self) -> float:
        """A shift that makes the fields stable. With a drift, the least energy would ask for far too much."""
        A, least = self._A_of_fields, self.energies[0]
        if least > -self.rate or linalg.norm(A - A.T) < self.rate:
            return float(max(0, self.rate / 2 - least))
        return float(max(0, 1.1 * linalg.eigvals(A).real.max() + self.rate / 2))

    def _are_scalar(self, spaces: Sequence[Extent]) -> Array:
        """For each coefficient of signals with these extents, whether its signal is one number."""
        sizes = [prod(shape_of(self._pde.axes, self._degrees, space)) for space in spaces]
        return np.repeat([not any(space) for space in spaces], sizes)
