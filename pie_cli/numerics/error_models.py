"""The equation of an estimator's error in a simulation, for the plant of its own model or for another one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.model.pde import PDE
from pie_cli.numerics.galerkin import GalerkinModel, System
from pie_cli.numerics.mesh import Mesh


@dataclass(frozen=True)
class OwnError:
    """The error against the estimator's own model. Its state is `x̂ − x`, and the known inputs cancel in it."""

    model: GalerkinModel
    error: System

    def system(self, columns: Sequence[int]) -> System:
        """The system from these coefficients of w, and then the known inputs, to `ẑ − z`."""
        padding = ((0, 0), (0, self.model.Bu.shape[1]))
        B, D = (np.pad(each[:, columns], padding) for each in (self.error.B, self.error.D))
        return System(self.error.A, B, self.error.C, D)

    def start(self, state: Array, estimate: Array) -> Array:
        """The error's own state, from those of the plant and of the estimator."""
        return estimate - state

    def series(self, errors: Array, inputs: Array) -> Array:
        """The series of `û − u` on the plant's mesh, from the error's state and the known inputs."""
        return self.model.series(errors)

    def numbers(self, errors: Array, inputs: Array) -> Array:
        """The errors of the lumped states."""
        return self.model.numbers(errors)

    def field_norms(self, errors: Array, inputs: Array) -> Array:
        """The L2 norm of `û − u` for each row.

        The fields' basis is orthonormal, and orthogonal to what the lumped states carry into the fields.
        """
        size, free = self.model.field_basis.shape
        carried = np.linalg.qr(self.model.basis[:size, free:]).R
        return np.linalg.norm(np.hstack([errors[:, :free], errors[:, free:] @ carried.T]), axis=1)


class MismatchedError:
    """The error against a plant with other parameters. Its state is x and then x̂, since nothing cancels.

    It has the methods of `OwnError`. The two models have the same signals, on axes whose cuts and ends may differ.
    Fields are compared on the plant's mesh.
    """

    def __init__(self, pde: PDE, plant: GalerkinModel, estimator: GalerkinModel, L: Array) -> None:
        self._plant = plant
        of_plant = Mesh(plant.axes, plant.degrees)
        of_estimator = Mesh(estimator.axes, estimator.degrees)

        def as_read(rows: Array) -> Array:
            """The effect on the estimator of the plant's sensors."""
            return -L @ of_plant.projected(rows, of_estimator, [sensor.space for sensor in pde.sensors])

        def as_output(rows: Array) -> Array:
            return of_estimator.projected(rows, of_plant, [output.space for output in pde.outputs])

        closed = estimator.A + L @ estimator.Cq
        self._A = np.block([[plant.A, np.zeros((len(plant.A), len(closed)))], [as_read(plant.Cq), closed]])
        self._B = np.vstack([plant.B, as_read(plant.Dq)])
        self._Bu = np.vstack([plant.Bu, estimator.Bu + L @ estimator.Dqu + as_read(plant.Dqu)])
        self._C = np.hstack([-plant.C, as_output(estimator.C)])
        self._Du = as_output(estimator.Du) - plant.Du

        fields, lumped = np.split(
            np.hstack([estimator.basis, estimator.lifting]), [len(estimator.basis) - plant.lumped]
        )
        estimated = np.vstack([estimator.mesh.projected(fields, plant.mesh, pde.extents("states")), lumped])
        of_states, of_inputs = np.hsplit(estimated, [len(closed)])
        # These take x, x̂ and the known inputs to the coefficients of `û − u`, and to the lumped states' errors.
        difference = np.hstack([-plant.basis, of_states, of_inputs - plant.lifting])
        self._fields, self._lumped = np.split(difference, [len(difference) - plant.lumped])
        self._root = np.asarray(np.linalg.qr(self._fields, mode="r"))

    def system(self, columns: Sequence[int]) -> System:
        B = np.hstack([self._B[:, columns], self._Bu])
        D = np.hstack([-self._plant.D[:, columns], self._Du])
        return System(self._A, B, self._C, D)

    def start(self, state: Array, estimate: Array) -> Array:
        return np.append(state, estimate)

    def series(self, errors: Array, inputs: Array) -> Array:
        return (self._fields @ np.append(errors, inputs)).reshape(-1, *self._plant.mesh.shape)

    def numbers(self, errors: Array, inputs: Array) -> Array:
        return np.hstack([errors, inputs]) @ self._lumped.T

    def field_norms(self, errors: Array, inputs: Array) -> Array:
        return np.linalg.norm(np.hstack([errors, inputs]) @ self._root.T, axis=1)


ErrorModel = OwnError | MismatchedError
