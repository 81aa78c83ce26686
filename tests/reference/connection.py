"""An exported estimator, fed by the independent plant."""

import numpy as np
from scipy import linalg

from reference.systems import System


def responses(system, points):
    T, U = linalg.rsf2csf(*linalg.schur(system.A))
    B, C = U.conj().T @ system.B, system.C @ U
    return np.array([C @ linalg.solve_triangular(s * np.eye(len(T)) - T, B) + system.D for s in points])


def joined(model, arrays, points):
    """By frequency: the error for each disturbance and for each known input, and the latter's effect on z."""
    body, count = model.forms.body, len(model.C)
    assert list(arrays["outputs"][:count]) == list(body.outputs)
    sensors = len(arrays["inputs"]) - len(body.inputs)
    assert list(arrays["inputs"][sensors:]) == list(body.inputs)
    if along := "".join(map(body.free_variables, body.sensors.values())):
        sampling = model.forms.meshes[along].shapes(arrays["input_positions"][:sensors])
    else:
        assert list(arrays["inputs"][:sensors]) == list(body.sensors)
        sampling = np.eye(sensors)
    estimator = responses(System(arrays["A"], arrays["B"], arrays["C"][:count], arrays["D"][:count]), points)
    of_w, of_known = responses(model.disturbed, points), responses(model.known, points)
    errors = [estimator[..., :sensors] @ sampling @ of[:, count:] - of[:, :count] for of in (of_w, of_known)]
    return errors[0], errors[1] + estimator[..., sensors:], of_known[:, :count]
