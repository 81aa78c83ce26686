"""What a synthesis method is given, and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.settings import SynthesisSettings
from pie_cli.stopwatch import Stopwatch


@dataclass(frozen=True)
class Task:
    """Bound the error's H∞ norm. With no sensors, that is the plant's own L2 gain, and there is no back-off."""

    #: The error's own problem: with the noise floor, and without known inputs.
    pde: PDE
    #: The spec's own.
    plant: PDE
    settings: SynthesisSettings
    #: The least γ on the Galerkin model, at the decay rate that was asked for. An estimate, to guide the search.
    best: float
    #: The lowest of u at which the Galerkin model came near it.
    degrees: Degrees
    clock: Stopwatch
    #: The plant's own gain on that model; or infinity, if it is unstable, has no sensors, or is above what is given.
    own_gain: Callable[..., float]
    #: The task of bounding that gain.
    alone: Callable[[], "Task"]
    #: For a search's best γ so far, with the certificates that it would deliver if it had to stop now.
    offer: Callable[[float, Iterator["Certificate"]], None]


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
