"""The outcome of a synthesis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.spec import Spec
from pie_cli.synthesis.task import Certificate

CERTIFIED, SOLVER_TOLERANCE, NO_CERTIFICATE = "certified", "solver-tolerance", "no-certificate"
#: What γ bounds: an estimator's error, or the plant's own L2 gain.
ESTIMATOR, L2_GAIN = "estimator", "l2-gain"


@dataclass(frozen=True)
class Result:
    """The three γ all include the noise floor. Only `gamma` is a bound; the other two come from a Galerkin model."""

    spec: Spec
    kind: str
    status: str
    method: str | None = None
    gamma: float | None = None
    gamma_min: float | None = None
    gamma_achieved: float | None = None
    gamma_best: float | None = None
    gain_norm: float | None = None
    #: The error's decay rate on the Galerkin model. The rate that is proved is the spec's `decay_rate`.
    decay_rate: float | None = None
    #: The noise of any shape that was added to each sensor; 0 where none was.
    noise_floor: Mapping[str, float] = field(default_factory=dict)
    #: Why there is no certificate.
    message: str | None = None
    warnings: tuple[str, ...] = ()
    #: Seconds, by stage.
    timings: Mapping[str, float] = field(default_factory=dict)
    #: The method's sizes and the checks' figures.
    details: Mapping[str, object] = field(default_factory=dict)
    #: None for an L2 gain, and where there is no certificate.
    gain: Gain | None = None
    certificate: Certificate | None = None
    #: Frequencies in radians per unit of time, and the error's largest singular value at each.
    response: tuple[tuple[float, ...], tuple[float, ...]] | None = None


def problem_of(spec: Spec, kind: str) -> PDE:
    """The plant's own gain is the error of an estimator with no sensors."""
    return spec.pde if kind == ESTIMATOR else replace(spec.pde, sensors=())
