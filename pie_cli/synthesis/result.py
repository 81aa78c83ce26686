"""The outcome of a synthesis."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, Context

import numpy as np

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.series import Degrees
from pie_cli.errors import NoCertificate
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.spec import Spec
from pie_cli.proof.problem import Problem
from pie_cli.synthesis.task import Certificate


@dataclass(frozen=True)
class Result:
    """What a synthesis found. Only `gamma` is a bound; `gamma_achieved` and `gamma_best` come from a Galerkin model.

    Every γ includes the noise floor.
    """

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
    timed_out: bool = False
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
    #: The derivatives of the storage for which points were widened; 0 if none was.
    widened_for: int = 0
    #: From a search over parameters: the values that it chose, and a row for each point that it tried.
    optimized: Mapping[str, float] = field(default_factory=dict)
    evaluations: tuple[Mapping[str, object], ...] = ()
    #: Whether a mean that stands for a point crosses a cut. Only a result that release 0.2.0 made can have one.
    across_cuts: bool = False
    #: The spec's axes with the cuts that the search added, or None if it added none.
    cut_axes: Axes | None = None
    #: The certificate that the gain was designed with, if that proves the spec's decay rate apart from γ.
    rate_certificate: Certificate | None = None
    #: The kind of failure that `message` tells of. It is not stored.
    failure: type[NoCertificate] | None = field(default=None, compare=False)

    @property
    def posed(self) -> Problem:
        """The spec, with the choices that fix what the certificate is about."""
        return Problem(self.spec, self.kind, self.noise_floor, self.widened_for, self.across_cuts, self.cut_axes)

    @property
    def plant(self) -> PDE:
        """The spec's plant, as the estimator knows it. Its own gain is the error of an estimator with no sensors."""
        return self.posed.plant

    @property
    def problem(self) -> PDE:
        """The plant of the error, which is what γ is a bound for."""
        return self.posed.error_plant

    @property
    def claims(self) -> list[tuple[Certificate, float]]:
        """Each certificate, with the decay rate at which it must hold. The gain was designed with the first."""
        return [] if self.certificate is None else self.posed.claims(self.certificate, self.rate_certificate)

    @property
    def widened(self) -> tuple[str, ...]:
        """The outputs, sensors and lumped states in which a mean stands for a point."""
        return self.posed.widened

    @property
    def widened_at_cuts(self) -> tuple[str, ...]:
        """Those of the widened signals with a point so near a cut that a mean of the full size crosses it."""
        return self.posed.widened_at_cuts

    @property
    def growth_rate(self) -> float | None:
        """The largest real part of the plant's poles on the Galerkin model. It is positive if the plant is unstable."""
        rate = self.details.get("growth_rate")
        return float(rate) if isinstance(rate, int | float) else None

    @property
    def galerkin_degrees(self) -> Degrees:
        """The degrees of the PIE's state v, on the Galerkin model that checked the gain."""
        return tuple(np.broadcast_to(np.asarray(self.details["galerkin_degree"]), len(self.spec.pde.axes)).tolist())

    def warned(self, *notes: str) -> "Result":
        """The same result, with further warnings."""
        return replace(self, warnings=(*self.warnings, *notes))


def shown_bound(gamma: float, digits: int = 6) -> str:
    """γ as text. It is rounded up, so that the number on the screen is a bound too."""
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(repr(gamma))):.{digits}g}"
