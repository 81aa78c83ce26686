"""The check that does not use the certificate at all: the error's poles and H∞ norm on a Galerkin model."""

from pie_cli import limits
from pie_cli.errors import VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.numerics.galerkin import GalerkinModel, galerkin
from pie_cli.numerics.norms import Response, frequency_response
from pie_cli.numerics.operators import affordable_degree

#: What the model's own error may add to the norm, and take from the decay rate.
_ACCURACY = 1e-6
#: Of the first model of a plant with several tiles.
_UNKNOWNS = 400


def first_degree(pde: PDE) -> int:
    """The degree of v on the model that a synthesis starts with."""
    states = len(pde.states)
    degree = 26 if len(pde.axes) == 1 else 12 if states < 3 else 10 if states < 6 else 8 if states < 20 else 6
    if len(pde.tiles) == 1:
        return degree
    return max(affordable_degree(pde, _UNKNOWNS, degree + 2), affordable_degree(pde, 3 * _UNKNOWNS, 3)) - 2


def confirm(pde: PDE, degree: int, gain: Gain, gamma: float, decay_rate: float) -> tuple[GalerkinModel, Response]:
    """The model that was used, and the response. One that disagrees is refined before it is believed."""
    while True:
        model = galerkin(pde, degree)
        response = frequency_response(model.error_system(model.gain_matrix(gain)))
        if response.norm <= gamma * (1 + _ACCURACY) and response.decay_rate >= decay_rate * (1 - _ACCURACY):
            return model, response
        finer = affordable_degree(pde, limits.SIMULATION_UNKNOWNS // 2, degree + 8) - 2
        if degree >= 60 // len(pde.axes) or finer <= degree:
            break
        degree = finer
    if response.norm > gamma and response.decay_rate > 0:
        raise VerificationError(f"on the Galerkin model the H∞ norm is {response.norm:.6g}, above γ = {gamma:.6g}")
    raise VerificationError(f"on the Galerkin model the decay rate is only {response.decay_rate:.6g}")
