"""One step of `ẋ = A x + B w`, by the matrix exponential or by explicit Euler."""

from dataclasses import dataclass
from math import ceil, comb, log2

import numpy as np

from pie_cli.algebra.legendre import Array

#: Where in a step the inputs are sampled, as fractions of it: its start, then three Gauss points. A jump at either
#: end of the step does not reach the Gauss points.
NODES = np.array([0, 0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5])
#: The matrix `[power, node]` from a step's samples to the coefficients of the parabola through its Gauss points.
PARABOLA = np.hstack([np.zeros((3, 1)), np.linalg.inv(np.vander(NODES[1:], increasing=True))])

#: Arithmetic on subnormal numbers is many times slower, so a state that has decayed this far is set to zero.
_NEGLIGIBLE = 1e-150
#: In a step with ‖A dt‖ below `_SHORT_STEP`, `_TERMS` terms of the exponential's series reach double precision.
_SHORT_STEP, _TERMS = 1 / 64, 7


@dataclass(frozen=True)
class Step:
    """One time step, `x ← transition @ x + Σ forcing[:, node] @ w(node)`, where the sum is over the `NODES`."""

    transition: Array
    #: The indices are `[state, node, input]`.
    forcing: Array

    def march(self, x: Array, inputs: Array) -> Array:
        """The initial state x and the state after each step, as rows. `inputs` is `[step, node, input]`."""
        states = np.empty((len(inputs) + 1, len(x)))
        states[0] = x if np.abs(x).max() > _NEGLIGIBLE else 0
        states[1:] = np.tensordot(inputs, self.forcing, ((1, 2), (1, 2)))
        for k in range(len(inputs)):
            states[k + 1] += self.transition @ states[k]
        return states


def exponential_step(A: Array, B: Array, dt: float) -> Step:
    """The step by the matrix exponential. It is exact for inputs that are parabolas within it, however stiff A is."""
    transition, responses = power_responses(A, B, dt, len(PARABOLA))
    return Step(transition, np.einsum("pn,psi->sni", PARABOLA, responses))


def euler_step(A: Array, B: Array, dt: float) -> Step:
    return Step(np.eye(len(A)) + dt * A, dt * B[:, None, :] * (NODES == 0)[:, None])


def longest_euler_step(poles: Array) -> float:
    """The step at which `|1 + dt λ|` reaches 1 for one of the decaying poles λ."""
    decaying = poles[poles.real < 0]
    return float(np.min(-2 * decaying.real / np.abs(decaying) ** 2, initial=np.inf))


def power_responses(A: Array, B: Array, dt: float, count: int) -> tuple[Array, Array]:
    """The transition matrix `exp(A dt)`, and the responses over one step to the inputs `(s/dt)ᵖ`.

    Response p is `∫ exp(A (dt − s)) B (s/dt)ᵖ ds` over the step, for each power p below `count`. Both come from a short
    step, doubled again and again. The exponential of one augmented matrix would do too, but a disturbance `f(x, y)`
    makes that matrix four times the size of A.
    """
    doublings = max(0, ceil(log2(np.linalg.norm(A, 1) / _SHORT_STEP) + log2(dt))) if A.any() else 0
    short, identity = np.ldexp(dt, -doublings), np.eye(len(A))
    # This is `exp(A short) − I`. Adding the identity would round away a slow mode's change in so short a step.
    change = short * A / _TERMS
    for k in range(_TERMS - 1, 0, -1):
        change = short * A / k @ (identity + change)

    powers = np.arange(count)[:, None, None]
    responses = np.zeros((count, *B.shape))
    term = short * B
    factors = 1 / (powers + 1)
    for k in range(_TERMS):  # Σ p!/(p + k + 1)! (A short)ᵏ B short
        responses += factors * term
        term, factors = short * (A @ term), factors / (powers + k + 2)

    binomials = np.array([[comb(p, i) for i in range(count)] for p in range(count)])
    for _ in range(doublings):  # On the second half, (1 + s)ᵖ expands into the lower powers.
        responses = (responses + change @ responses + np.tensordot(binomials, responses, 1)) / 2.0**powers
        change = 2 * change + change @ change
        change[np.abs(change) < _NEGLIGIBLE] = 0
    return identity + change, responses
