"""The outcome of a fit. All of it is computed, and none of it is proved."""

from collections.abc import Mapping
from dataclasses import dataclass

from pie_cli.algebra.legendre import Array
from pie_cli.model.spec import Spec

#: By signal, the RMS of the misfit `before` and `after` the fit.
Misfit = Mapping[str, Mapping[str, float]]


@dataclass(frozen=True)
class FittedValue:
    """A parameter, or a product of powers of parameters."""

    #: Its value before the fit, and after it.
    start: float
    value: float
    #: The 95% interval, or None if the logs do not determine the value.
    low: float | None = None
    high: float | None = None

    @property
    def determined(self) -> bool:
        return self.low is not None


@dataclass(frozen=True)
class FittedOutput:
    #: The parameters that the logs do not determine, and on which this output depends notably.
    depends_on: tuple[str, ...]

    @property
    def determined(self) -> bool:
        return not self.depends_on


@dataclass(frozen=True)
class Trace:
    """One measured series, beside what the model predicts for it before and after the fit."""

    label: str
    t: Array
    measured: Array
    before: Array
    after: Array


@dataclass(frozen=True)
class Comparison:
    """The model beside the logs of one experiment."""

    logs: tuple[str, ...]
    misfit: Misfit
    traces: tuple[Trace, ...]
    #: The date or the time of day at which t is 0, if the logs give one.
    origin: str | None


@dataclass(frozen=True)
class Fit:
    #: The spec with the fitted values, and with the intervals under `ranges`.
    spec: Spec
    #: The content of fitted.yaml.
    text: str
    parameters: Mapping[str, FittedValue]
    #: Products such as `rho*cp` that are far better known than their factors.
    combinations: Mapping[str, FittedValue]
    outputs: Mapping[str, FittedOutput]
    #: The misfit over all the fitted experiments.
    misfit: Misfit
    #: The experiments that were fitted, and those that were only scored.
    experiments: tuple[Comparison, ...]
    checks: tuple[Comparison, ...]
    converged: bool
    #: The correlations of the parameters' errors, in the order of `parameters`.
    correlations: Array
    #: The disturbances that a Kalman filter followed. There is none if the model ran alone.
    followed: tuple[str, ...]
    warnings: tuple[str, ...]
