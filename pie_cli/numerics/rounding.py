"""How far rounding can move the outputs of a sampled system that is computed in short arithmetic.

The analysis is the usual one of first order in the unit roundoff u. A sum of n products is off by at most n u times
the sum of their magnitudes, and by one u more because the coefficients are rounded too. Each step so disturbs the
state. The most that a bounded disturbance can do to an output is its bound times the absolute sum of the impulse
response. Those sums are computed numerically, so the result is no proof.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.numerics.modal import Modal

#: The samples of a response in each doubling of its time. More are slower, and a little more accurate.
_SAMPLES_PER_DOUBLING = 32
#: A response has died away once all entries of the transition matrix are below this.
_DIED_AWAY = 1e-6
#: Past 2 to this power of steps, a mode does not decay in double precision.
_MOST_DOUBLINGS = 64
#: The share of its size by which an input is taken to move. A temperature is mostly offset, and an estimate such as a
#: flux follows only its changes, while rounding follows all of it.
SWING = 0.1
#: An input has no effect on an output if the modes' parts in it cancel to this share, as by a symmetry.
_CANCELLED = 1e-6


@dataclass(frozen=True)
class RoundingError:
    """Output j is off by at most `Σ per_input[j, k] · size[k]`, if input k is never larger than `size[k]`."""

    per_input: Array
    #: `[output, input]`: the size of an input's effect, for each unit of that input. It is the steady effect, or the
    #: peak after a step of `SWING` if that is more.
    effects: Array

    @property
    def share(self) -> float:
        """The largest error as a share of the effect of the input that causes it."""
        has_effect = self.effects > 0
        return float((self.per_input[has_effect] / self.effects[has_effect]).max(initial=0))


def rounding_error(system: Modal, roundoff: float) -> RoundingError:
    """The error of the exported C code, if its inputs, its coefficients and each operation are rounded by this share.

    The code starts in the steady state of its first inputs.
    """
    change = system.change
    B = system.B
    C = system.C
    D = system.D
    steady = system.steady
    states, input_gains, step_peaks = np.zeros(B.shape), abs(D), abs(D)
    state_gains, largest_effects = np.zeros(C.shape), np.zeros(C.shape)
    for steps, of_inputs, on_outputs in _impulse_responses(system):
        states += steps * abs(of_inputs)
        input_gains = input_gains + steps * abs(C @ of_inputs)
        state_gains += steps * abs(on_outputs)
        largest_effects = np.maximum(largest_effects, abs(on_outputs))
        step_peaks = np.maximum(step_peaks, abs((C - on_outputs) @ steady + D))

    # The change is two sums that are added, and it is then added to the state.
    in_a_step = states + _sum_error(change, 1) @ states + _sum_error(B, 1)
    in_the_output = _sum_error(C, 1) @ states + _sum_error(D, 1)
    at_the_start = _sum_error(steady, 0)
    total = state_gains @ in_a_step + in_the_output + largest_effects @ at_the_start + input_gains
    effects = np.maximum(abs(C @ steady + D), SWING * step_peaks)
    effects[effects < _CANCELLED * (abs(C) @ abs(steady))] = 0
    return RoundingError(roundoff * total, effects)


def _sum_error(matrix: Array, further_additions: int) -> Array:
    """Each entry's magnitude, times the roundings that it meets in its row's product with a vector.

    Those are its own, that of its product, and one for each addition from its own on. Adding a zero is exact.
    """
    is_used = matrix != 0
    from_here_on = np.cumsum(is_used[:, ::-1], axis=1)[:, ::-1]
    additions = np.minimum(from_here_on, is_used.sum(axis=1, keepdims=True) - 1)
    return np.asarray(abs(matrix) * (2 + additions + further_additions))


def _impulse_responses(system: Modal) -> Iterator[tuple[float, Array, Array]]:
    """Samples of `Aᵗ B` and `C Aᵗ` at ever longer strides, each with the steps that it stands for."""
    stride, transition = 1.0, np.eye(len(system.change)) + system.change
    of_inputs, on_outputs = system.B, system.C
    for doubling in range(_MOST_DOUBLINGS):
        for _ in range(_SAMPLES_PER_DOUBLING * (1 if doubling else 2)):
            yield stride, of_inputs, on_outputs
            of_inputs, on_outputs = transition @ of_inputs, on_outputs @ transition
        if abs(np.linalg.matrix_power(transition, 2 * _SAMPLES_PER_DOUBLING)).max() < _DIED_AWAY:
            break
        stride, transition = 2 * stride, transition @ transition
