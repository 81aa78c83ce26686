"""The estimation error over time."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from reference.basis import analyser


class ErrorHistory(NamedTuple):
    #: The L2 norm of `û − u` at each time.
    state_error: np.ndarray
    #: `ẑ − z` at each time, by output.
    output_errors: dict


def simulate_error(model, gain, times, initial=None, inputs=None):
    """The error at evenly spaced `times`, starting from the projection of `initial[state](x, y)`, which is `û − u`.

    `inputs[disturbance]` is a function of t, x and y, taken as linear over each step, or for a scalar disturbance an
    array with a value for each time, held until the next. What is left out is zero.
    """
    problem, error = model.problem, model.error_system(gain)
    coefficients = analyser(problem.domain, model.degree, "xy")
    state = model.basis.T @ np.concatenate([coefficients((initial or {}).get(name, 0)) for name in problem.dynamics])
    values, changes = _sampled_inputs(model, times, inputs or {})
    used = np.flatnonzero(abs(values).max(axis=0))
    values, changes, n, m = values[:, used], changes[:, used], len(state), len(used)

    # The input and its change over the step join the state.
    generator = np.zeros((n + 2 * m, n + 2 * m))
    generator[:n, : n + m] = np.hstack([error.A, error.B[:, used]]) * (times[1] - times[0])
    generator[n : n + m, n + m :] = np.eye(m)
    step = linalg.expm(generator)[:n]
    states = [state]
    for value, change in zip(values[:-1], changes, strict=True):
        states.append(step @ np.concatenate([states[-1], value, change]))
    outputs = error.C @ np.transpose(states) + error.D[:, used] @ values.T
    return ErrorHistory(linalg.norm(states, axis=1), dict(zip(problem.outputs, outputs, strict=True)))


def _sampled_inputs(model, times, inputs):
    assert inputs.keys() <= model.problem.disturbances.keys()
    values, changes = [], []
    for name, variables in model.problem.disturbances.items():
        given = inputs.get(name, np.zeros((len(times), (model.degree + 1) ** len(variables))))
        if callable(given):
            coefficients = analyser(model.problem.domain, model.degree, variables)
            values.append(np.array([coefficients(partial(given, t)) for t in times]))
        else:
            values.append(np.reshape(given, (len(times), -1)))
        changes.append(np.diff(values[-1], axis=0) * callable(given))
    return np.hstack(values), np.hstack(changes)
