"""What a synthesis method is given, and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.settings import SynthesisSettings
from pie_cli.stopwatch import Stopwatch


@dataclass(frozen=True)
class Task:
    """The task of bounding the error's H∞ norm, for a gain that is to be found or for one that is given.

    With no sensors, that norm is the plant's own L2 gain.
    """

    #: The plant of the error: with the noise floor, and without known inputs.
    pde: PDE
    #: The plant as the spec has it.
    plant: PDE
    settings: SynthesisSettings
    #: About the least that γ can be, at the settings' decay rate. It comes from a Galerkin model, to guide the search.
    best: float
    #: The lowest polynomial degrees at which the Galerkin model's least γ came near `best`.
    degrees: Degrees
    clock: Stopwatch
    #: `own_gain(ceiling)` is the plant's own L2 gain on the Galerkin model, which is the γ of the zero gain. It is
    #: infinite if the plant is unstable or has no sensors, and may be infinite if it is above the ceiling.
    own_gain: Callable[[float], float]
    #: `without_sensors()` is the task of bounding the plant's own L2 gain.
    without_sensors: Callable[[], "Task"]
    #: The search calls `offer(gamma, proposals)` with its least γ so far, and what it would deliver if it stopped now.
    offer: Callable[[float, Iterator["Proposal"]], None]
    #: It calls this before each long step, so that the last offer can be checked and kept ready.
    before_long_step: Callable[[], None]
    #: The gain to certify, on the axes of `pde`. With None, the search finds one.
    given: Gain | None = None
    #: A certificate for a like task on the same axes. The search starts at its sizes.
    earlier: "Certificate | None" = None

    @property
    def finds_gain(self) -> bool:
        """Whether the search chooses a gain. Only then does γ get a back-off."""
        return bool(self.pde.sensors) and self.given is None

    @property
    def may_cut(self) -> bool:
        """Whether the search may add cuts to the axes. A plant of the paper's class keeps its one tile."""
        return self.settings.may_cut and self.given is None and any(self.plant.departures())


@dataclass(frozen=True)
class Proposal:
    """A certificate that has not been rechecked, and the axes that it was made on."""

    certificate: "Certificate"
    #: The task's axes, or those with the search's own cuts.
    axes: Axes


class Certificate(Protocol):
    """P and W, and what they prove."""

    @property
    def method(self) -> str: ...

    @property
    def status(self) -> str:
        """`certified` or `solver-tolerance`: what the result is called once every check has passed."""

    @property
    def gamma(self) -> float: ...

    @property
    def gamma_min(self) -> float | None:
        """The least γ that the method reached, before back-off. None if it did not look for it."""

    def details(self, pde: PDE) -> dict[str, object]:
        """Sizes and figures for result.json."""

    def warnings(self, pde: PDE) -> list[str]:
        """What the user should know of this certificate."""

    def gain(self, pde: PDE) -> Gain:
        """`L = P⁻¹W`."""

    def recheck(self, pde: PDE, decay_rate: float, gain: Gain) -> dict[str, float]:
        """Rebuild the inequality with no solver, and raise `VerificationError` unless it holds at `gamma`.

        Returns figures for result.json, such as a margin or a residual.
        """

    def arrays(self) -> dict[str, Array]:
        """All that `load` needs to make this certificate again, with no pickles."""

    def files(self, pde: PDE) -> dict[str, str]:
        """Further text files for the result's folder, by name."""
