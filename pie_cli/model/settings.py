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
    #: By sensor. A sensor that is left out gets the automatic floor.
    noise_floor: Mapping[str, float] = field(default_factory=dict)
    decay_rate: float = 0.0
    #: The share of each side over which a point is averaged, if the proof cannot bound the point itself.
    point_size: Fraction = Fraction(1, 50)
    modes: int | None = None
    degrees: tuple[int, int, int] | None = None
    epsilon: float | None = None
    solver: str = "cvxopt"
    time_limit: float = field(default=600.0, compare=False)
    #: The search stops this share above the best γ, or at a γ that is low enough. No key of a spec sets these.
    close: float = field(default=0.01, compare=False)
    enough: float = 0.0


@dataclass(frozen=True)
class Formula:
    """An initial state or an input."""

    text: str
    #: Its values at an array of t and one for each axis, which broadcast together, in their common shape. Raises
    #: `SpecError` where one is not finite.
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
