"""Changes to the signals that move the model. They show how far a fit rests on the logs' sampling and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import minimum_filter1d

from pie_cli.fitting.experiment import Experiment
from pie_cli.logs.samples import Samples


@dataclass(frozen=True)
class Distortion:
    """One such change. The default leaves the signals as they were logged, and linear between their samples."""

    #: Whether the signals stand for smooth curves between their samples.
    is_curved: bool = False
    #: The RMS of white noise that is added to all that a filter reads, in units of each channel's noise.
    noise: float = 0.0

    def inputs(self, experiment: Experiment) -> Sequence[Samples]:
        """The known inputs."""
        return self._shaped(experiment.inputs)

    def channels(self, experiment: Experiment) -> Sequence[Samples]:
        """The channels as a filter reads them. The added noise is the same at every trial point."""
        channels = self._shaped(experiment.channels)
        if not self.noise:
            return channels
        generator = np.random.default_rng(0)
        return [
            replace(channel, values=generator.normal(channel.values, self.noise * unit))
            for channel, unit in zip(channels, experiment.noises, strict=True)
        ]

    def _shaped(self, signals: Sequence[Samples]) -> Sequence[Samples]:
        return [*map(_curved, signals)] if self.is_curved else signals


def _curved(samples: Samples) -> Samples:
    """Samples whose straight lines have the same local means as a smooth curve through the given ones.

    Over a step h, a chord lies above its curve by `h² f″ / 12` on average. The correction is a difference of flows
    between the samples, so it keeps the signal's integral on an uneven clock. Beside a gap, the shorter step counts.
    """
    steps = np.diff(samples.t)
    if len(steps) < 2:
        return samples
    flows = minimum_filter1d(steps, 3) ** 2 / 12 * np.diff(samples.values) / steps
    values = samples.values.astype(float)
    values[1:-1] -= 2 * np.diff(flows) / (steps[:-1] + steps[1:])
    return replace(samples, values=values)
