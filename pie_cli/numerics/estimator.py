"""An estimator on a Galerkin model of its plant."""

from functools import lru_cache

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degree, per_axis
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.numerics.galerkin import GalerkinModel, galerkin
from pie_cli.numerics.running import RunningModel, running_model
from pie_cli.numerics.subspace import is_affordable

#: The degree that the pieces across an edge share if a known input drives that edge. A quick change of the input leaves
#: a thin boundary layer there.
_ACROSS_FED_EDGE = 24


@lru_cache(maxsize=1)  # A script may run one estimator on many logs.
def finite_estimator(plant: PDE, gain: Gain, degree: Degree) -> RunningModel:
    """The model on which the estimator `x̂′ = A x̂ + Bu·inputs + L(q̂ − q)` runs.

    It starts from the `degree` of the model that checked the gain, and is refined for the known inputs.
    """
    fed = {edge.axis for edge in plant.boundary.driven if edge.value.inputs}
    finer = tuple(
        max(n, _ACROSS_FED_EDGE // len(axis.pieces)) if k in fed else n
        for k, (axis, n) in enumerate(zip(plant.axes, per_axis(degree, plant.axes), strict=True))
    )
    model = galerkin(plant, finer if is_affordable(plant, per_axis(finer, plant.axes, 2)) else degree)
    return running_model(plant, gain, model)


def scalar_outputs(pde: PDE, model: GalerkinModel) -> dict[str, int]:
    """The row of z for each output that is a number."""
    return {z.name: at.start for z, at in zip(pde.outputs, model.outputs, strict=True) if not any(z.space)}


def scalar_readings(pde: PDE, model: GalerkinModel) -> tuple[Array, Array]:
    """The matrices on x and on the known inputs that give the scalar outputs, and then the lumped states."""
    rows = list(scalar_outputs(pde, model).values())
    first = len(model.basis) - model.lumped
    return np.vstack([model.C[rows], model.basis[first:]]), np.vstack([model.Du[rows], model.lifting[first:]])
