"""The check that does not use the certificate at all: the error's poles and H∞ norm on a Galerkin model."""

import numpy as np

from pie_cli.algebra.series import per_axis
from pie_cli.errors import VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.numerics.galerkin import GalerkinModel, galerkin
from pie_cli.numerics.norms import Response, frequency_response
from pie_cli.numerics.refinement import raised

#: The share that the model's own error may add to the norm, and take from the decay rate.
_ACCURACY = 1e-6
#: The relative rounding error of a pole, and the most that it may add to that share.
_ROUNDING, _MOST_FOR_ROUNDING = 1e-16, 0.1
#: A model that disagrees is refined at most this many times, each time by this factor in its degrees.
_REFINEMENTS, _GROWTH = 2, 1.5


def confirm(
    pde: PDE, model: GalerkinModel, gain: Gain, gamma: float, decay_rate: float
) -> tuple[GalerkinModel, Response]:
    """Check that the gain achieves γ and the decay rate on a Galerkin model, or raise `VerificationError`.

    A model that disagrees is refined before it is believed. Returns the model that was used, and the error's frequency
    response on it.
    """
    for retries in range(_REFINEMENTS, -1, -1):
        response = frequency_response(model.error_system(model.gain_matrix(gain)))
        # A very slow pole is known only to within the rounding error of the fastest.
        rounding = min(_ROUNDING * np.abs(response.poles).max() / np.abs(response.poles).min(), _MOST_FOR_ROUNDING)
        if response.norm <= gamma * (1 + _ACCURACY + rounding) and response.decay_rate >= decay_rate * (1 - _ACCURACY):
            return model, response
        if not retries or (finer := raised(pde, model.degrees, np.ones(len(pde.axes)), _GROWTH)) is None:
            break
        model = galerkin(pde, per_axis(finer, pde.axes, -2))
    if response.norm > gamma and response.decay_rate > 0:
        raise VerificationError(f"on the Galerkin model the H∞ norm is {response.norm:.6g}, above γ = {gamma:.6g}")
    raise VerificationError(f"on the Galerkin model the decay rate is only {response.decay_rate:.6g}")
