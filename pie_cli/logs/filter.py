"""The integration of `x̂′ = A x̂ + Bu·in + L(q̂ − q)` over samples, with whichever sensors are available."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from pie_cli.algebra.legendre import Array
from pie_cli.logs.modes import Modes, diagonalised
from pie_cli.numerics.galerkin import System

#: Once an error may have grown by this factor for want of a sensor, there is no estimate.
_LOST = 1e6
#: The number of modes times steps that are in memory at one time.
_AT_ONCE = 2**16
#: A rate below this share of the estimator's decay rate cannot be told from zero. The system is a reduced one, and a
#: double pole moves by the square root of its error.
_UNDAMPED = 5e-4
#: A larger relative error of the modes deserves a warning.
_INEXACT = 1e-3
#: At least this many steps are taken at a time, however many modes there are.
_LEAST_STEPS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class _Regime:
    """The estimator with some of its sensors."""

    system: System
    modes: Sequence[Modes]
    #: The largest real part of a pole.
    growth: float
    #: About the relative error of the modes.
    error: float

    def steady(self, u: Array) -> Array:
        return -np.linalg.solve(self.system.A, self.system.B @ u)


class Filter:
    """The running estimator, which holds its state from one call to the next.

    `system` is stable. It maps the sensors q and the known inputs to `(ẑ, q̂ − q)`. `sensors` has each sensor's slice
    of q.
    """

    def __init__(self, system: System, sensors: Sequence[slice]) -> None:
        self._system, self._sensors = system, sensors
        self._with_sensors = lru_cache(maxsize=32)(self._built)
        self.warnings: dict[str, None] = {}
        self._whole = self._current = self._with_sensors((True,) * len(sensors))
        #: The modes' values. None while there is no estimate.
        self._z: list[Array] | None = None
        #: The logarithm of the factor by which an error may have grown while sensors were missing.
        self._grown = 0.0

    def start(self, x: Array) -> None:
        self._z, self._grown = [group.left @ x for group in self._current.modes], 0.0

    def is_stable_with(self, used: Array) -> bool:
        """Whether the estimator forgets its start, and so has a steady state, when it runs with these sensors."""
        return self._decays(self._regime(tuple(used)))

    def steady(self, u: Array, used: Array) -> Array:
        """The steady state with these sensors, with which the estimator must be stable."""
        return self._regime(tuple(used)).steady(u)

    def without_sensors(self) -> System:
        """The model alone, with the same states, inputs and outputs."""
        return self._with_sensors((False,) * len(self._sensors)).system

    def advance(self, t: Array, u: Array, used: Array, kept: Array | None = None) -> tuple[Array, Array]:
        """The outputs `[row, time]`, and the states at the `kept` times. The first time is where the state is now.

        u is `[row, time]` and linear between the times. `used[sensor, step]` says which sensors count.
        """
        kept = np.zeros(0, int) if kept is None else kept
        if len(t) == 1:
            t = t[[0, 0]]
            u = u[:, [0, 0]]
            used = np.ones((len(self._sensors), 1), bool)
            y, states = self.advance(t, u, used, kept)
            return y[:, :1], states
        y = np.full((len(self._system.C), len(t)), np.nan)
        states = np.full((len(self._system.A), len(kept)), np.nan)
        changes = np.flatnonzero((used[:, 1:] != used[:, :-1]).any(axis=0)) + 1
        pieces = range(0, len(t) - 1, max(_LEAST_STEPS_AT_ONCE, _AT_ONCE // len(self._system.A)))
        for first, last in pairwise(sorted({*pieces, *changes.tolist(), len(t) - 1})):
            regime = self._switch(self._regime(tuple(used[:, first])), u[:, first])
            self._warn_of_instability(tuple(used[:, first]))
            span = slice(first, first + self._reach(t[first : last + 1]))
            if self._z is not None and span.stop > first + 1:
                here = slice(*np.searchsorted(kept, [span.start, span.stop]))
                y[:, span], states[:, here] = self._march(regime, self._z, t[span], u[:, span], kept[here] - first)
            if span.stop <= last:
                self._z = None
        return y, states

    def _march(self, regime: _Regime, z: list[Array], t: Array, u: Array, kept: Array) -> tuple[Array, Array]:
        y, states = self._system.D @ u, np.zeros((len(self._system.A), len(kept)))
        for k, group in enumerate(regime.modes):
            part, values = group.march(z[k], t, u, np.append(kept, len(t) - 1))
            y = y + part
            states = states + (group.right @ values[:, :-1]).real
            z[k] = values[:, -1]
        return y, states

    def _switch(self, regime: _Regime, u: Array) -> _Regime:
        """Change to another set of sensors, and carry the state over.

        A lost estimate restarts if the new set is stable.
        """
        before, self._current = self._current, regime
        if regime.error > _INEXACT:
            self._warn(
                f"The estimator's modes are hard to tell apart, so it may be off by {regime.error:.0e} of its size."
            )
        if self._z is None and self._decays(regime):
            self.start(regime.steady(u))
        elif self._z is not None and regime is not before:
            x = np.sum([(group.right @ z).real for group, z in zip(before.modes, self._z, strict=True)], axis=0)
            self._z = [group.left @ x for group in regime.modes]
        return regime

    def _reach(self, t: Array) -> int:
        """How many of the times have an estimate."""
        grown = self._grown + self._current.growth * (t - t[0])
        self._grown = max(float(grown[-1]), 0.0)
        if self._grown <= np.log(_LOST) or self._current.growth <= 0:
            return len(t)
        self._warn(
            f"Where an error may have grown {_LOST:,.0f} times, the estimate is left empty. It starts again from a "
            "steady state when the sensors return."
        )
        return int(np.searchsorted(grown, np.log(_LOST)))

    def _decays(self, regime: _Regime) -> bool:
        return regime.growth < _UNDAMPED * self._whole.growth

    def _grows(self, regime: _Regime) -> bool:
        return regime.growth > -_UNDAMPED * self._whole.growth

    def _regime(self, used: tuple[bool, ...]) -> _Regime:
        """The estimator with these sensors, or the model alone if their gain only makes an error grow faster."""
        regime = self._with_sensors(used)
        if not self._grows(regime):
            return regime
        alone = self._with_sensors((False,) * len(used))
        return alone if alone.growth < regime.growth else regime

    def _warn_of_instability(self, used: tuple[bool, ...]) -> None:
        if not self._grows(self._with_sensors(used)):
            return
        regime = self._regime(used)
        if regime is not self._with_sensors(used):
            self._warn(
                "The gain of the sensors that remain in a gap would make the estimator unstable, so the model runs "
                "alone there."
            )
        if self._grows(regime):
            self._warn(
                f"The plant is unstable: in a long gap an error doubles in every {np.log(2) / regime.growth:.3g} "
                "units of time."
            )

    def _warn(self, text: str) -> None:
        self.warnings[text] = None

    def _built(self, used: tuple[bool, ...]) -> _Regime:
        """The estimator with only the `used` sensors. A sensor is left out by feeding its own estimate back as q."""
        F = self._system.A
        G = self._system.B
        H = self._system.C
        J = self._system.D
        count = self._sensors[-1].stop
        out = np.array(
            [k for at, is_used in zip(self._sensors, used, strict=True) if not is_used for k in range(count)[at]], int
        )
        system = System(F + G[:, out] @ H[out - count], G + G[:, out] @ J[out - count], H, J)
        modes, error = diagonalised(system)
        return _Regime(system, modes, max(float(group.poles.real.max()) for group in modes), error)
