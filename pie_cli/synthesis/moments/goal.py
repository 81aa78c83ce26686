"""What the search aims at, and how it measures its distance from that."""

from dataclasses import dataclass

import numpy as np

from pie_cli.synthesis.task import Task

#: The search stops within this share of a plant's own L2 gain, and within the next of a given gain's γ.
_CLOSE_TO_OWN_GAIN, _CLOSE_TO_GIVEN_GAIN = 2e-4, 5e-3
#: For a fixed γ it aims halfway between that and the best, but no closer to the best than this share.
_CLOSEST = 1e-5
#: A fixed γ leaves all the back-off that a gain can use once it is this many times the least γ.
_AMPLE_BACKOFF = 1.5
#: γ is computed to this share of its gap, within the limits of `Goal.tolerance`.
_SHARE_OF_GAP = 0.03
#: The finest tolerance is this share of the gap at which the search stops.
_SHARE_OF_CLOSE = 0.1
#: No gap counts as smaller than this, so that gaps can be divided.
_LEAST_GAP = 1e-9


@dataclass(frozen=True)
class Goal:
    """The γ at which a search stops. The *gap* of a γ is the share by which it lies above the best."""

    task: Task
    #: The search stops at a γ that is this low.
    enough: float
    #: The gap that it aims for.
    close: float

    @classmethod
    def of(cls, task: Task) -> "Goal":
        if task.finds_gain:
            close = task.settings.close
        else:
            close = _CLOSE_TO_OWN_GAIN if task.given is None else _CLOSE_TO_GIVEN_GAIN
        if (fixed := task.settings.gamma) is None:
            return cls(task, task.best * (1 + close), close)
        close = float(np.clip((fixed / task.best - 1) / 2, _CLOSEST, close))
        return cls(task, max(task.best * (1 + close), fixed / _AMPLE_BACKOFF), close)

    def gap(self, gamma: float) -> float:
        return max(gamma / self.task.best - 1, _LEAST_GAP)

    def tolerance(self, gamma: float) -> float:
        """The relative precision of the next γ, after this one. While the gap is wide, a coarse one saves time."""
        finest = _SHARE_OF_CLOSE * self.close
        if gamma == np.inf:
            return finest
        return max(finest, _SHARE_OF_GAP * min(self.gap(gamma), 1))

    def can_leave(self, gap: float, gamma: float) -> bool:
        """Whether the search may stop at this γ, to save work that is worth only so wide a gap.

        It may not if the spec fixes γ, since that is worth any effort.
        """
        return self.task.settings.gamma is None and gamma <= self.task.best * (1 + gap)
