"""Recheck a stored result from its files alone, with no solver."""

import logging
from contextlib import suppress
from dataclasses import replace
from math import isclose
from pathlib import Path

import numpy as np

from pie_cli.convert import convert
from pie_cli.errors import VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.model.settings import SynthesisSettings
from pie_cli.model.spec import differences
from pie_cli.model.status import CERTIFIED, L2_GAIN
from pie_cli.proof.certificate import MomentCertificate
from pie_cli.results.export.model import Bound, Export
from pie_cli.results.store import (
    CERTIFICATE,
    GAIN,
    PIE_FILE,
    RESULT,
    SPEC,
    Stored,
    advising,
    is_same_pie,
    pie_json,
    using,
)
from pie_cli.synthesis.acceptance import seconded
from pie_cli.synthesis.instability import feeding_warnings
from pie_cli.synthesis.moments.legacy import completions
from pie_cli.synthesis.result import Result
from pie_cli.synthesis.task import Certificate
from pie_cli.synthesis.widening import crossing_warnings

log = logging.getLogger(__name__)


def verify(stored: Stored) -> Result:
    """The stored result, if its certificate proves its γ for its spec and its gain.

    Raises `VerificationError` otherwise. If the gain was not read, it is computed from the certificate. The figures,
    such as `gamma_achieved`, are computed again. The fields that `without_record` clears cannot be checked, and are
    passed on as they were stored.
    """
    claimed, certificate, path = stored.result, stored.result.certificate, stored.path
    if certificate is None:
        raise VerificationError(f"{path} holds no certificate: {claimed.message}")
    with using(path / CERTIFICATE):
        _check_agreement(stored)
        pde = claimed.problem
        inverse = (claimed.rate_certificate or certificate).gain(pde)
        gain = claimed.gain or inverse
        _compare(gain, inverse, f"{path / GAIN} is not P⁻¹W")
        if gain.kernels and not isclose(claimed.gain_norm or 0, gain.norm, rel_tol=1e-6):
            raise VerificationError(f"{path / RESULT} gives gain_norm wrongly: it is {gain.norm}")
    with advising(stored.format), using(path / CERTIFICATE):
        for each, decay_rate in claimed.claims:  # The last one is that for γ.
            certificate, figures = _rechecked(each, pde, decay_rate, gain)
        record = replace(claimed, certificate=certificate, message=None, warnings=_still_true(claimed.warnings))
        result, _ = seconded(record, gain, figures)
    computed = ["gamma_achieved", "gamma_best", "decay_rate"]
    if claimed.growth_rate is not None:  # Release 0.2.0 did not write it.
        computed.append("growth_rate")
    for name in computed:
        if not isclose(getattr(claimed, name) or 0, getattr(result, name), rel_tol=0.01):
            log.warning("%s gives another %s than the %.6g found now.", path / RESULT, name, getattr(result, name))
    for warning in opening_warnings(result):
        log.warning("%s", warning)
        if warning not in result.warnings:
            result = result.warned(warning)
    return result


def opening_warnings(result: Result) -> list[str]:
    """The warnings that a result gives whenever it is opened: its proof holds, but perhaps not for what was meant."""
    return [*result.spec.ambiguities, *crossing_warnings(result), *feeding_warnings(result)]


def verify_export(claimed: Export, path: Path) -> Export:
    """The exported model, if each of its certificates proves its bound for its matrices and its spec."""

    def checked(known: str | None, bound: Bound) -> Bound:
        if (certificate := bound.certificate) is None:
            return bound
        if certificate.status != CERTIFIED:
            raise VerificationError(f"{path} does not verify: its certificate is no proof")
        pde = claimed.problem(known)
        spec = replace(claimed.result.spec, pde=pde, synthesis=SynthesisSettings(enough=certificate.gamma))
        try:
            figures = certificate.recheck(pde, 0.0, gain := certificate.gain(pde))
            result, _ = seconded(Result(spec, L2_GAIN, CERTIFIED, certificate=certificate), gain, figures)
        except VerificationError as error:
            raise VerificationError(f"{path} does not verify: {error}") from None
        return replace(bound, achieved=result.gamma_achieved or 0.0)

    with using(path):
        leaks = {name: checked(name, bound) for name, bound in claimed.leaks.items()}
        return replace(claimed, bound=checked(None, claimed.bound), leaks=leaks)


def without_record(result: Result) -> Result:
    """A verified result without the record of its synthesis, which nothing can check.

    That record is the γ before back-off, `timed_out`, `optimized`, the timings, and each warning that does not follow
    from the spec and the certificate.
    """
    assert result.certificate is not None
    warnings = (*result.spec.warnings, *result.certificate.warnings(result.problem), *opening_warnings(result))
    return replace(result, gamma_min=None, timed_out=False, optimized={}, timings={}, warnings=warnings)


def _still_true(warnings: tuple[str, ...]) -> tuple[str, ...]:
    """The warnings, without that of release 0.1.0 that γ is only for a polynomial fit of a coefficient.

    Once the result is verified, its γ holds for the spec as written.
    """
    return tuple(warning for warning in warnings if " is fitted by polynomials, " not in warning)


def _check_agreement(stored: Stored) -> None:
    """Check that spec.yaml, result.json and pie.json describe the problem and the claims of the certificate."""
    assert stored.made_for is not None
    result, path, spec = stored.result, stored.path, stored.made_for.spec
    if changed := differences(result.spec, spec):
        raise VerificationError(f"{path / SPEC} is not the spec that was certified: it differs in {', '.join(changed)}")
    claims = {
        name: (getattr(result, name), getattr(result.certificate, name))
        for name in ("gamma", "gamma_min", "status", "method")
    }
    claims["noise_floor"] = result.noise_floor, stored.made_for.noise_floor
    claims["widened"] = list(stored.widened), list(replace(result, noise_floor={}).widened)
    for name, (claimed, proved) in claims.items():
        if claimed != proved:
            raise VerificationError(f"{path / RESULT} gives {name} as {claimed}, but the certificate has {proved}")
    if (
        stored.pie_json is not None
        and not spec.pde.has_shaped_coefficients
        and not is_same_pie(stored.pie_json, pie_json(convert(spec.pde)))
    ):
        raise VerificationError(f"{path / PIE_FILE} is not the PIE of the stored spec")


def _rechecked(
    certificate: Certificate, pde: PDE, decay_rate: float, gain: Gain
) -> tuple[Certificate, dict[str, float]]:
    """Check that the inequality, rebuilt for the stored spec, holds at γ with this gain.

    Returns the certificate that passed, and the figures of its check. A certificate of format 1 lacks the reserve that
    pays for the errors of shapes, so completions of it are tried until one passes.
    """
    if isinstance(certificate, MomentCertificate) and not certificate.reserve.size:
        for completed in completions(certificate, pde.shifted(decay_rate)):
            with suppress(VerificationError):
                return completed, completed.recheck(pde, decay_rate, gain)
        # None passed. The last one is checked again below, to raise its error.
        certificate = completed
    return certificate, certificate.recheck(pde, decay_rate, gain)


def _compare(gain: Gain, inverse: Gain, complaint: str) -> None:
    """Raise a `VerificationError` that starts with `complaint`, unless each kernel of `gain` is that of `inverse`."""
    for name, expected in inverse.kernels.items():
        found = gain.kernels[name]
        if found.shape != expected.shape:
            raise VerificationError(f"{complaint}: sensor {name} has the shape {found.shape}, not {expected.shape}")
        if not (distance := np.linalg.norm(found - expected)) <= 1e-9 * np.linalg.norm(expected):
            raise VerificationError(f"{complaint}: the kernel of sensor {name} is off by {distance:.3g}")
