"""The solution of `ẋ = A x + B u` mode by mode, which is exact for inputs that are linear between the samples."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.numerics.galerkin import System

#: The relative rounding error, as it adds up over the steps that a mode remembers.
_ROUNDING = 1e-14
#: Evenly spaced steps are taken in blocks of this many.
_BLOCK = 12
#: The most inputs times outputs for which blocks are used. A block needs a matrix `_BLOCK²` times that size, which is
#: too large with a camera.
_MOST_PAIRS = 2**14
#: Steps count as even if they differ by this share, beyond the rounding of the times themselves.
_EVEN = 1e-9
#: Below this product of a pole and a step, the step's weights come from their Taylor series.
_SMALL = 1e-3
#: The shares by which A is changed at random, in turn, until its eigenvectors are well enough conditioned.
_PERTURBATIONS = (0, 1e-12, 1e-10, 1e-8, 1e-6)
#: That change is relative to each row of A. This share of it is relative to A's largest entry, for rows near zero.
_ABSOLUTE_PART = 1e-6
#: No larger change is tried once the error is below this, or below what the next change would itself cause.
_GOOD_ENOUGH, _NEXT_IS_LARGER_BY = 1e-8, 100


@dataclass(frozen=True)
class Modes:
    """Some modes of a system, with coordinates `z = left @ x` that add `Re(right @ z)` to the state x.

    A complex mode stands for its conjugate too.
    """

    poles: Array
    left: Array
    right: Array
    #: The system's B and C in the coordinates z.
    B: Array
    C: Array

    def march(self, z: Array, t: Array, u: Array, kept: Array) -> tuple[Array, Array]:
        """The outputs `Re(C z)` as `[output, time]`, and z at the indices `kept`, as `[mode, kept]`.

        `z` is the value at the first of the times `t`, and `u` is `[input, time]`.
        """
        steps = np.diff(t)
        blocks_pay = len(steps) > 4 * _BLOCK and len(u) * len(self.C) <= _MOST_PAIRS
        if blocks_pay and np.ptp(steps) <= _EVEN * steps[0] + 2 * np.spacing(max(-t[0], t[-1])):
            return self._march_evenly(z, steps.mean(keepdims=True), u, kept)
        distinct, which = np.unique(steps, return_inverse=True)  # A logger's clock ticks, so few of them differ.
        decay, before, after = (each.take(which, axis=1) for each in _weights(self.poles, distinct))
        forcing = self.B @ u
        values = _recurrence(z, decay, before * forcing[:, :-1] + after * forcing[:, 1:])
        return (self.C @ values).real, values[:, kept]

    def _march_evenly(self, z: Array, step: Array, u: Array, kept: Array) -> tuple[Array, Array]:
        """The same as `march`, for steps of one length.

        With `s = z − after B u`, a step is `s⁺ = decay s + G u`, so a block of steps is a product of matrices.
        """
        decay, before, after = _weights(self.poles, step)
        G = (decay * after + before) * self.B
        direct = after * self.B
        powers = decay ** np.arange(_BLOCK + 1)
        inputs = np.zeros((-(-u.shape[1] // _BLOCK), _BLOCK, len(u)))
        inputs.reshape(-1, len(u))[: u.shape[1]] = u.T
        flat = inputs.reshape(len(inputs), -1)
        # First find s at the start of each block.
        to_end = (powers[:, -2::-1, None] * G[:, None]).reshape(len(z), -1)
        starts = _recurrence(z - direct @ u[:, 0], powers[:, -1:], to_end @ flat[:-1].T)

        # Within a block, the output is the free response from its start plus the inputs times the impulse response.
        seen = self.C * powers.T[:-1, None]
        impulse = np.concatenate([[self.C @ direct], seen[:-1] @ G]).real
        lags = np.arange(_BLOCK)[:, None] - np.arange(_BLOCK)
        causal = np.where((lags >= 0)[..., None, None], impulse[lags], 0)
        within = causal.transpose(1, 3, 0, 2).reshape(flat.shape[1], -1)
        y = (starts.T @ seen.reshape(-1, len(z)).T).real + flat @ within

        # The kept states follow in the same way from the start of their block.
        block, offset = np.divmod(kept, _BLOCK)
        of_earlier_steps = np.where(lags[offset] > 0, powers[:, lags[offset] - 1], 0)
        since = np.einsum("nki,kin->nk", of_earlier_steps, inputs[block] @ G.T)
        values = powers[:, offset] * starts[:, block] + since + direct @ u[:, kept]
        return y.reshape(-1, len(self.C))[: u.shape[1]].T, values


def _recurrence(first: Array, decay: Array, forcing: Array) -> Array:
    """The solution of `z⁺ = decay z + forcing` from `first`, as `[mode, time]`.

    All modes together are one bidiagonal system, which BLAS solves.
    """
    values = np.hstack([first[:, None], forcing])
    band = np.zeros((*values.shape, 2), values.dtype)
    band[:, :-1, 1] = -decay
    solve = linalg.get_blas_funcs("tbsv", (band,))
    return solve(1, band.reshape(-1, 2).T, values.ravel(), lower=1, diag=1, overwrite_x=1).reshape(values.shape)


def _weights(poles: Array, steps: Array) -> tuple[Array, Array, Array]:
    """The weights `[mode, step]` of the exact step `z⁺ = decay z + before f + after f⁺`, for a linear forcing f."""
    x = np.outer(poles, steps)
    growth, is_small = np.expm1(x), np.abs(x) < _SMALL
    small, large = x[is_small], np.where(is_small, 1, x)
    # `mean` is (eˣ − 1)/x and `late` is (eˣ − 1 − x)/x². For small x these cancel, so their Taylor series are used.
    mean = growth / large
    late = (mean - 1) / large
    late[is_small] = 1 / 2 + small * (1 / 6 + small * (1 / 24 + small / 120))
    mean[is_small] = 1 + small * late[is_small]
    return growth + 1, (mean - late) * steps, late * steps


def diagonalised(system: System) -> tuple[list[Modes], float]:
    """The real modes and the complex ones, and about the relative error that they bring.

    With a strong drift, or equal poles in a chain, eigenvectors are parallel to rounding. A random change of A by a
    share δ then brings their condition down to about 1/δ (Davies's approximate diagonalisation).
    """
    F = system.A
    noise = np.random.default_rng(0).standard_normal(F.shape) / np.sqrt(len(F))
    size = np.abs(F).max() or 1.0
    tries = []
    for share in _PERTURBATIONS:
        poles, right = linalg.eig(F + share * (F @ noise + _ABSOLUTE_PART * size * noise.T))
        singular = linalg.svdvals(right)
        tries.append((share + _ROUNDING * singular[0] / max(singular[-1], 1e-300), poles, right))
        if min(error for error, *_ in tries) < max(_GOOD_ENOUGH, _NEXT_IS_LARGER_BY * share):
            break
    error, poles, right = min(tries, key=lambda each: each[0])
    # Inverting the real and imaginary parts keeps each pair exactly conjugate.
    real, upper = poles.imag == 0, poles.imag > 0
    left = np.linalg.inv(np.hstack([right[:, real].real, right[:, upper].real, right[:, upper].imag]))
    of_real, first, second = np.split(left, np.cumsum([real.sum(), upper.sum()]))
    groups = (poles[real].real, of_real, right[:, real].real), (poles[upper], first - 1j * second, right[:, upper])
    return [Modes(p, W, V, W @ system.B, system.C @ V) for p, W, V in groups if len(p)], float(error)
