"""Recheck a stored result from its files alone, with no solver."""

from contextlib import suppress
from dataclasses import replace
from math import isclose

import numpy as np

from pie_cli.checks.closed_loop import confirm, first_degree
from pie_cli.checks.on_polynomials import confirm_inequality
from pie_cli.convert import convert
from pie_cli.errors import NotApplicable, VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.spec import differences
from pie_cli.model.status import CERTIFIED, ESTIMATOR
from pie_cli.proof.certificate import MomentCertificate
from pie_cli.results.encoding import reading
from pie_cli.results.store import CERTIFICATE, GAIN, PIE_FILE, RESULT, SPEC, Stored, is_same_pie, pie_json
from pie_cli.synthesis.moments.legacy import completions
from pie_cli.synthesis.result import Result
from pie_cli.synthesis.task import Certificate


def verify(stored: Stored) -> Result:
    """The result, if its certificate proves its γ for its spec and its gain. A gain that was not read is computed."""
    result, certificate, path = stored.result, stored.result.certificate, stored.path
    if certificate is None or stored.made_for is None:
        raise VerificationError(f"{path} holds no certificate: {result.message}")

    # The files agree with each other.
    spec, kind, floors = stored.made_for
    if changed := differences(result.spec, spec):
        raise VerificationError(f"{path / SPEC} is not the spec that was certified: it differs in {', '.join(changed)}")
    claims = {
        name: (getattr(result, name), getattr(certificate, name)) for name in ("gamma", "gamma_min", "status", "method")
    }
    sensors = [sensor.name for sensor in spec.pde.sensors] if kind == ESTIMATOR else []
    claims |= {
        "widened": (stored.widened, list(result.widened)),
        "kind": (result.kind, kind),
        "noise_floor": (result.noise_floor, dict(zip(sensors, floors, strict=False))),
    }
    for name, (claimed, proved) in claims.items():
        if claimed != proved:
            raise VerificationError(f"{path / RESULT} gives {name} as {claimed}, but the certificate has {proved}")
    if (
        stored.pie_json is not None
        and not spec.pde.has_shaped_coefficients
        and not is_same_pie(stored.pie_json, pie_json(convert(spec.pde)))
    ):
        raise VerificationError(f"{path / PIE_FILE} is not the PIE of the stored spec")

    with reading(path / CERTIFICATE), np.errstate(all="ignore"):
        # The gain is P⁻¹W.
        pde, decay_rate = result.problem, result.spec.synthesis.decay_rate
        inverse = certificate.gain(pde)
        gain = result.gain or inverse
        _compare(gain, inverse, f"{path / GAIN} is not P⁻¹W")
        if gain.kernels and not isclose(result.gain_norm or 0, gain.norm, rel_tol=1e-6):
            raise VerificationError(f"{path / RESULT} gives gain_norm as {result.gain_norm}, but it is {gain.norm}")

        # The inequality, rebuilt for the stored spec, holds at γ with that gain.
        certificate, figures = _rechecked(certificate, pde, decay_rate, gain)
        confirm_inequality(certificate, pde, decay_rate, gain)
        if certificate.status != CERTIFIED:  # A residual proves nothing alone.
            confirm(pde, first_degree(pde), gain, certificate.gamma, decay_rate)
    return replace(
        result, certificate=certificate, gain=gain if gain.kernels else None, details={**result.details, **figures}
    )


def _rechecked(
    certificate: Certificate, pde: PDE, decay_rate: float, gain: Gain
) -> tuple[Certificate, dict[str, float]]:
    if not isinstance(certificate, MomentCertificate) or certificate.reserve.size:
        return certificate, certificate.recheck(pde, decay_rate, gain)
    try:
        for completed in completions(certificate, pde.shifted(decay_rate)):
            with suppress(VerificationError):
                return completed, completed.recheck(pde, decay_rate, gain)
        return completed, completed.recheck(pde, decay_rate, gain)
    except (VerificationError, NotApplicable) as error:
        raise VerificationError(
            f"{error}. Release 0.1.0 wrote this result, and its checks could miss that. "
            "Synthesise again, with `pie synth` or `pie gain`"
        ) from None


def _compare(gain: Gain, inverse: Gain, complaint: str) -> None:
    for name, expected in inverse.kernels.items():
        found = gain.kernels[name]
        if found.shape != expected.shape:
            raise VerificationError(f"{complaint}: sensor {name} has the shape {found.shape}, not {expected.shape}")
        if not (distance := np.linalg.norm(found - expected)) <= 1e-9 * np.linalg.norm(expected):
            raise VerificationError(f"{complaint}: the kernel of sensor {name} is off by {distance:.3g}")
