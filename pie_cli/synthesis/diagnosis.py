"""What a Galerkin model shows before the search starts: the best γ, and anything that rules a certificate out.

Nothing here is proved. The checks save the user a long search that must fail, and name the cause in the plant's own
terms (search.md, "Diagnose").
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from pie_cli.algebra.series import Degrees
from pie_cli.errors import NoCertificate, NotApplicable, SpecError
from pie_cli.model.conditions import ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.weak_form import check_order
from pie_cli.numerics.bases import first_degree
from pie_cli.numerics.galerkin import GalerkinModel, galerkin
from pie_cli.numerics.norms import frequency_response
from pie_cli.numerics.optimum import best_gamma, least_resolved
from pie_cli.numerics.spectrum import Spectrum, least_seen

#: A mode whose observability is below this counts as unseen, and no search is started. It is near rounding, so that no
#: plant is refused for which a very large gain would do.
UNSEEN = 1e-9
#: Once a search has failed, a mode whose observability is below this is named as the likely cause.
BARELY_SEEN = 1e-3

#: The relative tolerance of the bisection for the best γ. A coarse model serves only for comparison, so it needs less.
_TOLERANCE = 1e-5
_COARSE_TOLERANCE = 1e-4
#: A fixed γ is refused only if it is more than this share below the best, which is itself only an estimate.
_UNCERTAINTY_OF_BEST = 1e-3

#: An ill-posed problem's growing modes are among its fastest. A growth rate below this share of the largest pole's size
#: is not suspect, which spares most unstable plants the cost of two more models.
_SUSPECT_GROWTH = 1e-3
#: The growth rate diverges if the last of two equal steps in the degree multiplies it by more than the first of these,
#: and adds more than the second times what the step before did. Lower values would refuse plants that are only stiff.
_DIVERGING_FACTOR = 2
_DIVERGING_ACCELERATION = 1.5

#: In a message, a pole's real and imaginary parts count as zero below these shares of the slow modes' rate. The second
#: is larger, since rounding can split a double pole by far more than it moves a single one.
_ZERO_REAL_PART = 1e-9
_ZERO_IMAGINARY_PART = 1e-6


@dataclass(frozen=True)
class Survey:
    """A problem, with a Galerkin model of it and that model's poles."""

    pde: PDE
    model: GalerkinModel
    spectrum: Spectrum

    def of(self, pde: PDE) -> "Survey":
        """The survey of the same plant with other noises or fewer sensors, at the same degrees.

        The poles are not computed again. So the new model must have the same states, as it has if it keeps all
        polynomials and is not reduced to the signals' responses.
        """
        if pde == self.pde:
            return self
        return replace(self, pde=pde, model=galerkin(pde, self.model.v_degrees))

    def least_gamma(self, decay_rate: float, near: float | None = None) -> float:
        """The least γ on this model of any estimator whose error decays at the given rate, or infinity if none does.

        With no sensors, that is the plant's own gain. `near` is a guess at the result, which shortens the bisection.
        """
        if not self.pde.sensors:
            return self.own_gain(decay_rate)
        is_coarse = min(self.model.degrees) < first_degree(self.pde)
        return best_gamma(self.model, self.spectrum, decay_rate, near, _COARSE_TOLERANCE if is_coarse else _TOLERANCE)

    def own_gain(self, decay_rate: float, ceiling: float = np.inf) -> float:
        """The model's H∞ norm from the disturbances to the outputs, with A shifted by the decay rate.

        It is infinite if the plant does not decay faster than that rate. A caller that has no use for a gain above
        some `ceiling` also gets infinity if the steady gain alone is above it, which saves the sweep over frequencies.
        """
        if self.spectrum.growth >= -decay_rate:
            return np.inf
        shifted = replace(self.model, A=self.model.A + decay_rate * np.eye(len(self.model.A)))
        if ceiling < np.inf and _steady_gain(shifted) > ceiling:
            return np.inf
        return frequency_response(shifted).norm


def _steady_gain(model: GalerkinModel) -> float:
    """The norm of `D − CA⁻¹B`, the transfer matrix at frequency zero."""
    return linalg.norm(model.D - linalg.solve(model.A.T, model.C.T).T @ model.B, 2)


@dataclass(frozen=True)
class Diagnosis:
    """The best γ on one Galerkin model, and how far that figure can be relied on."""

    survey: Survey
    decay_rate: float
    #: The least γ on the model, at that decay rate.
    best: float
    #: The γ that the search aims at. It is `best`, unless that is lost in rounding or is lower than the caller needs.
    target: float
    #: The share by which `target` differs from that of the model before. It is infinite if there was none to compare.
    change: float = np.inf
    #: The lowest degrees at which a model's best γ came near this one. The search starts from them.
    enough: Degrees = ()

    @cached_property
    def gamma_best(self) -> float:
        """The least γ on the model if no decay rate is required. The result reports this one."""
        return self.survey.least_gamma(0.0) if self.decay_rate else self.best

    def moved_from(self, other: "Diagnosis") -> float:
        """The share by which another model's target differs from this one's. It is 0 if both best γ are negligible."""
        are_both_negligible = self.best < self.target and other.best < other.target
        return 0.0 if are_both_negligible else abs(other.target / self.target - 1)


def survey(pde: PDE, given: GalerkinModel | None = None) -> Survey:
    """The problem with its poles, on the `given` Galerkin model or else on the one that a synthesis starts with."""
    model = given or galerkin(pde, first_degree(pde) - 2)
    return Survey(pde, model, Spectrum(model.A))


def diagnose(found: Survey, decay_rate: float, near: float | None = None, enough: float = 0.0) -> Diagnosis:
    """The best γ on the survey's model at this decay rate, and the γ that the search should aim at.

    `near` is a guess at the best γ. `enough` is a γ that would satisfy the caller, so the target is no lower. Raises
    `NoCertificate` if the best γ is infinite.
    """
    best = found.least_gamma(decay_rate, near)
    if best == np.inf:
        check_seen(found, decay_rate, threshold=np.inf)  # If any mode is too slow, blame the one that is seen least.
        raise NoCertificate("no gain gives a finite γ on the Galerkin model")
    lost_in_rounding = least_resolved(found.model, found.spectrum, len(found.pde.states))
    return Diagnosis(found, decay_rate, best, target=max(best, enough, lost_in_rounding))


def check_covered(pde: PDE) -> None:
    """Raise `NoCertificate` if a plant outside the paper's class has conditions or derivatives that no method takes.

    Only the moment method is left for such a plant, and a Galerkin model can be built only where that applies.
    """
    if any(pde.departures()):
        try:
            ends_of(pde)  # This raises unless each state has its own boundary conditions.
            check_order(pde)
        except NotApplicable as error:
            raise NoCertificate(uncovered(str(error))) from None


def uncovered(cause: str) -> str:
    """The message for a plant that neither method takes, for the given cause."""
    return f"{cause}. That must change for a proof, which then holds for the changed model only"


def check_curable(found: Survey, decay_rate: float) -> None:
    """Raise `NoCertificate` if a mode decays no faster than `decay_rate` and no sensor sees it, so no gain moves it."""
    if found.pde.sensors:
        check_seen(found, decay_rate, UNSEEN)
    else:
        _check_stable(found.spectrum, decay_rate)


def _check_stable(spectrum: Spectrum, decay_rate: float) -> None:
    """Raise `NoCertificate` unless the plant by itself decays faster than `decay_rate`."""
    if spectrum.growth >= 0:
        state = "unstable" if spectrum.growth > 0 else "not stable"
        raise NoCertificate(f"the plant is {state}, with a growth rate of {spectrum.growth:.6g}, so it has no L2 gain")
    if spectrum.growth >= -decay_rate:
        raise NoCertificate(
            f"the plant decays at a rate of {-spectrum.growth:.6g}, short of the {decay_rate:g} asked for"
        )


def check_seen(found: Survey, decay_rate: float, threshold: float) -> None:
    """Raise `NoCertificate` if a mode decays no faster than `decay_rate`, and its observability is below `threshold`.

    The message gives the eigenvalue of the least observable such mode.
    """
    pole, observability = least_seen(found.model, found.spectrum, decay_rate)
    if observability >= threshold:
        return
    rate = found.spectrum.rate
    real_part = 0.0 if abs(pole.real) < _ZERO_REAL_PART * rate else pole.real
    eigenvalue = f"{real_part:.6g}"
    if abs(pole.imag) > _ZERO_IMAGINARY_PART * rate:
        eigenvalue += f" ± {abs(pole.imag):.6g}i"
    who_sees = "no sensor sees" if observability < UNSEEN else "the sensors barely see"
    mode = "an unstable mode" if real_part >= 0 else f"a mode that decays more slowly than the {decay_rate:g} asked for"
    raise NoCertificate(
        f"{who_sees} {mode}, with the eigenvalue {eigenvalue}. "
        "No gain can move it: add a sensor, or move one off the lines on which this mode is zero"
    )


def check_settles(found: Survey) -> None:
    """Raise a `SpecError` if the growth rate keeps rising with the model's degree, as an ill-posed problem's does.

    Boundary conditions can make a problem ill-posed even where its equations are parabolic.
    """
    growth = found.spectrum.growth
    if _may_have_narrow_features(found.pde) or growth < _SUSPECT_GROWTH * abs(found.spectrum.poles).max():
        return
    degree = min(found.model.v_degrees)
    low = _growth_rate_at(found.pde, degree // 3)
    middle = _growth_rate_at(found.pde, 2 * degree // 3)
    is_rising = growth > _DIVERGING_FACTOR * abs(middle)
    is_accelerating = growth - middle > _DIVERGING_ACCELERATION * abs(middle - low)
    if is_rising and is_accelerating:
        raise SpecError(
            f"the problem is ill-posed, or far too stiff: its growth rate keeps rising with the resolution ({low:.3g}, "
            f"{middle:.3g}, {growth:.3g}). Check that each edge has its own condition, and their signs",
            "boundary",
        )


def _may_have_narrow_features(pde: PDE) -> bool:
    """Whether a coefficient may be narrow. That too makes the growth rate rise, until the degree resolves it."""
    has_varying_edge = any(edge.value.states for edge in pde.boundary.driven)
    return pde.has_shaped_coefficients or len(pde.tiles) > 1 or has_varying_edge


def _growth_rate_at(pde: PDE, v_degree: int) -> float:
    """The largest real part of the poles of the Galerkin model of this degree."""
    return linalg.eigvals(galerkin(pde, v_degree).A).real.max()


def check_reachable(gamma: float | None, found: Diagnosis) -> None:
    """Raise `NoCertificate` if the spec fixes a `gamma` that is clearly below the best on the Galerkin model."""
    if gamma is not None and gamma < found.target * (1 - _UNCERTAINTY_OF_BEST):
        limit = "the best γ of any estimator" if found.survey.pde.sensors else "the plant's L2 gain"
        raise NoCertificate(
            f"γ = {gamma:g} is out of reach: {limit} is about {found.target:.6g}. "
            "Raise synthesis.gamma, or leave it out"
        )
