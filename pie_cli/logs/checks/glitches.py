"""Values of a sensor, alone or up to three in a row, that the plant cannot have caused.

They are a glitch if they leave both their neighbours by far more than the sensor's steps nearby, its noise, and what
the known inputs can have done in that time. So a step stays, and so does the answer to a pulse.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.logs.windows import largest, median, over_windows, smallest, upper_quartile

#: The steps on each side that show how fast the sensor moves.
_NEIGHBOURS = 8
#: The most samples in one glitch, and the samples on each side that its verdict takes.
_LONGEST = 3
_REACH = _NEIGHBOURS + _LONGEST
#: A glitch exceeds those steps by this factor, and by twice that at an end of the log.
_OVER_STEPS = 10
#: A glitch exceeds the residual that the spec's weights allow by this factor.
_OVER_NOISE = 30
#: With no look ahead a glitch cannot be told from the start of a step. So only a jump by this factor is held back.
_WILD = 500
#: A glitch exceeds the effect of the known inputs by this factor.
_OVER_INPUTS = 3
#: With fewer values nothing is known of the sensor's steps.
_FEWEST = 4
#: A glitch in a measured output exceeds the output's range by this factor, and its usual error by the next.
_OVER_RANGE, _OVER_ERROR = 2, 10
#: An output with fewer distinct values than this is set by a program, and its pulses are real.
_LEVELS = 10


class Glitches:
    """A finder of one sensor's glitches. Its methods take the samples, and the known inputs `[input, sample]` at them.

    `allowed` is the residual that the spec's weights allow. `reach` gives how far a step of 1 in each input moves the
    sensor within some time.
    """

    def __init__(self, allowed: float, reach: Callable[[float], Array]) -> None:
        self._allowed, self._reach = allowed, reach
        #: The last samples as rows: the times, the values and the inputs. The last `_open` still await their verdict.
        self._tail: Array | None = None
        self._open = 0

    def in_whole(self, t: Array, values: Array, inputs: Array) -> Array:
        """The indices of the glitches among all the samples."""
        return _excursions(values, _OVER_NOISE * self._allowed, partial(self._effect_around, t, inputs))

    def in_block(self, t: Array, values: Array, inputs: Array) -> tuple[Array, Array]:
        """The indices of the wild values among the next samples, and the glitches that were let through.

        A wild value is one that jumps so far that it is held back at once. The other glitches are found some samples
        late, when enough is known of what followed them. They come as `[2, glitch]`: their times and their values.
        """
        block = np.vstack([t, values, inputs])
        joined = block if self._tail is None else np.hstack([self._tail, block])
        count, known = joined.shape[1], joined.shape[1] - len(t)
        wild = self._wild(joined)
        first, last = known - self._open, max(count - _REACH, known - self._open)
        passed = self._passed(joined, wild, first, last)
        self._tail, self._open = joined[:, -2 * _REACH - 2 :].copy(), count - last
        return wild[wild >= known] - known, passed

    def at_end(self) -> Array:
        """The glitches that were let through among the last samples, as `[2, glitch]`: their times and values."""
        if self._tail is None:
            return np.zeros((2, 0))
        count = self._tail.shape[1]
        first, self._open = count - self._open, 0
        return self._passed(self._tail, self._wild(self._tail), first, count)

    def _passed(self, samples: Array, wild: Array, first: int, last: int) -> Array:
        at = self.in_whole(samples[0], samples[1], samples[2:])
        return samples[:2, np.setdiff1d(at[(at >= first) & (at < last)], wild)] if len(at) else np.zeros((2, 0))

    def _wild(self, samples: Array) -> Array:
        """The indices of the values that are glitches by the look of those before them."""
        jumps = np.abs(np.diff(samples[1], prepend=np.nan))
        at = np.flatnonzero(jumps > _WILD * self._allowed)
        if not len(at):
            return at
        at = at[jumps[at] > _OVER_STEPS * over_windows(largest, jumps, at, np.arange(-_NEIGHBOURS, 0))]
        return at[jumps[at] > self._effect_of_inputs(samples[0], samples[2:], at, np.arange(-2, 1))]

    def _effect_around(self, t: Array, inputs: Array, at: Array, width: int) -> Array:
        """A generous estimate of how far the inputs can move the `width` samples from each of `at` on."""
        return width * self._effect_of_inputs(t, inputs, at, np.arange(-2, width + 1))

    def _effect_of_inputs(self, t: Array, inputs: Array, at: Array, offsets: Array) -> Array:
        """A generous estimate of how far the inputs' changes at these offsets can move the samples `at`."""
        if not (len(inputs) and len(at)):
            return np.zeros(len(at))
        changes = [
            over_windows(largest, each, at, offsets) - over_windows(smallest, each, at, offsets) for each in inputs
        ]
        later = np.maximum(at, 1)
        # Rounded up to a power of two, so that few transfer functions need to be computed.
        durations = 2 ** np.ceil(np.log2(np.maximum(t[later] - t[later - 1], 1e-30)))
        gains = np.array([self._reach(duration) for duration in durations.tolist()])
        return np.asarray(_OVER_INPUTS * np.nansum(gains.T * changes, axis=0))


def glitches_in_truth(truth: Array, estimate: Array) -> Array:
    """The indices of the glitches in a measured output.

    An output has no weight for its noise, and may have a true pulse. So a glitch must also lie far from the estimate.
    """
    known = np.flatnonzero(np.isfinite(truth - estimate))
    values, errors = truth[known], np.abs(truth - estimate)[known]
    if len(np.unique(values)) < _LEVELS:
        return np.zeros(0, int)
    spread = float(np.ptp(np.percentile(values, [5, 95])))
    floor = max(_OVER_RANGE * spread, _OVER_ERROR * float(np.percentile(errors, 90)))
    at = _excursions(values, floor, lambda at, _: np.zeros(len(at)))
    return np.asarray(known[at[errors[at] > floor]])


def _excursions(values: Array, floor: float, explained: Callable[[Array, int], Array]) -> Array:
    """The indices of the values in short runs that leave both their neighbours by more than `floor`, and come back.

    `explained` takes the starts of some runs and their width, and gives the height up to which each may be real.
    """
    found = np.zeros(0, int)
    steps = np.abs(np.diff(values))
    if len(values) < _FEWEST or not (steps > floor).any():
        return found
    # A value at an end has one neighbour, which stands in for both.
    padded, last = np.pad(values, 1, "reflect"), len(values) - 1
    jumps = np.append(0, np.flatnonzero(steps > floor) + 1)
    for width in range(1, _LONGEST + 1):
        # Several values at an end may as well be one side of a step.
        at = jumps if width == 1 else jumps[(jumps > 0) & (jumps + width <= last)]
        before = padded[at]
        after = padded[at + width + 1]
        run = values[at[:, None] + np.arange(width)]
        height = np.maximum(run.min(axis=1) - np.maximum(before, after), np.minimum(before, after) - run.max(axis=1))
        is_high = height > np.maximum(floor, _OVER_STEPS * np.abs(before - after))
        at, height = at[is_high], height[is_high]

        beside = np.append(np.arange(-_NEIGHBOURS, -1), np.arange(width, width + _NEIGHBOURS - 1))
        usual = over_windows(upper_quartile, steps, at, beside)
        next_to = over_windows(largest, steps, at, np.array([-2, width]))
        is_end = (at == 0) | (at == last)
        is_abrupt = height > _OVER_STEPS * np.where(is_end, 2 * np.fmax(usual, next_to), usual)
        at, height = at[is_abrupt], height[is_abrupt]
        # The good values between two glitches leave their neighbours too, but they lie at the signal's own level.
        around = np.arange(-_REACH, width + _REACH)
        is_apart = np.abs(values[at] - over_windows(median, values, at, around)) > height / 2
        at = at[is_apart & (height > explained(at, width))]
        found = np.union1d(found, at[:, None] + np.arange(width))
    return found
