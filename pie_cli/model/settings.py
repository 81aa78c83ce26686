"""The `synthesis` and `simulation` settings. None means automatic."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from pie_cli.algebra.legendre import Array


@dataclass(frozen=True)
class SynthesisSettings:
    method: str = "auto"
    gamma: float | None = None
    backoff: float = 0.05
    #: The noise floor of each sensor, by name. A sensor that is left out gets the automatic floor.
    noise_floor: Mapping[str, float] = field(default_factory=dict)
    decay_rate: float = 0.0
    #: The share of each side over which a point is averaged, if the proof cannot bound the point itself.
    point_size: Fraction = Fraction(1, 50)
    modes: int | None = None
    degrees: tuple[int, int, int] | None = None
    epsilon: float | None = None
    solver: str = "cvxopt"
    time_limit: float = field(default=600.0, compare=False)
    # No key of a spec sets the following.
    #: The search stops once γ is within the share `close` of the best γ, or is as low as `enough`.
    close: float = field(default=0.01, compare=False)
    enough: float = 0.0
    #: Whether the search may add cuts of its own to the axes.
    may_cut: bool = True


@dataclass(frozen=True)
class Formula:
    """An initial state or an input, given as an expression."""

    text: str
    #: The formula as a function of an array of times and one array for each axis. These broadcast together, and the
    #: result has their common shape. It raises `SpecError` where a value is not finite.
    function: Callable[..., Array] = field(compare=False)


@dataclass(frozen=True)
class GaussianNoise:
    """An input that is drawn anew for each step, and held over it."""

    variance: float


@dataclass(frozen=True)
class SimulationSettings:
    t_end: float | None = None
    dt: float | None = None
    initial: Mapping[str, Formula] = field(default_factory=dict)
    estimate: Mapping[str, Formula] = field(default_factory=dict)
    #: The disturbances and the known inputs.
    inputs: Mapping[str, Formula | GaussianNoise] = field(default_factory=dict)
    seed: int = 0
    degree: int | None = None
    integrator: str = "exponential"
