"""Which gaps between a signal's samples are too long to bridge."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pie_cli.algebra.legendre import Array

#: A long gap is longer than this many of the usual steps beside it,
STEPS = 10
#: and than this share of the time constant of the estimator's error.
SHARE = 0.05
#: The usual step is the median of so many.
HISTORY = 9


def patience(steps: Array, at: Array, floor: float) -> Array:
    """The longest short gap after the steps `[at : at + HISTORY]`."""
    return np.maximum(floor, STEPS * np.sort(sliding_window_view(steps, HISTORY)[at])[:, HISTORY // 2])


def long_gaps(t: Array, clock: Array, floor: float) -> Array:
    """`[gap, end]`, for samples at some of the clock's times. One at either end of the clock has no end there."""
    if not len(t):
        return np.array([[-np.inf, np.inf]])
    if len(clock) < 2:
        return np.zeros((0, 2))
    steps = np.diff(t, prepend=clock[0], append=clock[-1])
    usual = np.full(HISTORY + 1, np.median(np.diff(clock)))
    padded = np.concatenate([usual, steps[1:-1], usual])
    at = np.flatnonzero(steps > max(floor, STEPS * padded.min()))
    # Both sides count, so that a logger which slows down has no gaps.
    at = at[steps[at] > np.maximum(patience(padded, at, floor), patience(padded, at + HISTORY + 1, floor))]
    ends = np.concatenate([[-np.inf], t, [np.inf]])
    return np.column_stack([ends[at], ends[at + 1]])


def merged(gaps: Array) -> Array:
    """In order, with those that overlap as one."""
    starts, ends = np.sort(gaps[:, 0]), np.sort(gaps[:, 1])
    breaks = np.flatnonzero(starts[1:] >= ends[:-1])
    return np.column_stack([starts[[0, *(breaks + 1)]], ends[[*breaks, -1]]]) if len(gaps) else gaps


def inside(gaps: Array, t: Array) -> Array:
    """Whether each time lies strictly inside one of the merged gaps."""
    if not len(gaps):
        return np.zeros(len(t), bool)
    return np.searchsorted(gaps[:, 0], t, "left") > np.searchsorted(gaps[:, 1], t, "right")


def gap_warning(name: str, is_sensor: bool, count: int, first: str) -> str:
    what = "It is left out there" if is_sensor else "Its values there are a guess"
    gaps = "a long gap" if count == 1 else f"{count:,} long gaps, the first"
    return f"The {'sensor' if is_sensor else 'input'} {name} has {gaps} {first}. {what}, and γ does not hold there."
