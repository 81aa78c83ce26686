"""What rules a certificate out, found on the Galerkin model before any solver runs, and said in the user's terms."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from pie_cli.checks.closed_loop import first_degree
from pie_cli.errors import NoCertificate, NotApplicable, SpecError
from pie_cli.model.conditions import ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.weak_form import check_order
from pie_cli.numerics.galerkin import GalerkinModel, galerkin
from pie_cli.numerics.norms import frequency_response
from pie_cli.numerics.optimum import best_gamma, least_resolved
from pie_cli.numerics.spectrum import Spectrum, least_seen

#: A mode counts as unseen below the first of these, and as the likely cause of a failure below the second.
UNSEEN, BARELY_SEEN = 1e-9, 1e-3


@dataclass(frozen=True)
class Survey:
    """A problem, with its Galerkin model and that model's modes."""

    pde: PDE
    degree: int
    model: GalerkinModel
    spectrum: Spectrum

    def of(self, pde: PDE) -> "Survey":
        """For the same plant with other noises."""
        return self if pde == self.pde else replace(self, pde=pde, model=galerkin(pde, self.degree))


@dataclass(frozen=True)
class Diagnosis:
    survey: Survey
    #: The least γ on the model.
    gamma_best: float
    #: The same at the decay rate that was asked for, and clear of rounding: what the search aims at.
    target: float


def survey(pde: PDE, given: GalerkinModel | None = None) -> Survey:
    model = given or galerkin(pde, first_degree(pde))
    found = Survey(pde, model.degree - 2, model, Spectrum(model.A))
    if given is None:
        _check_settles(found)
    return found


def diagnose(found: Survey, decay_rate: float) -> Diagnosis:
    model, spectrum = found.model, found.spectrum

    def at(rate: float) -> float:
        if found.pde.sensors:
            return best_gamma(model, spectrum, rate)
        return frequency_response(replace(model, A=model.A + rate * np.eye(len(model.A)))).norm

    if (best := at(decay_rate)) == np.inf:
        check_seen(found, decay_rate, np.inf)
        raise NoCertificate("no gain gives a finite γ on the Galerkin model")
    target = max(best, least_resolved(model, spectrum, len(found.pde.states)))
    return Diagnosis(found, at(0.0) if decay_rate else best, target)


def check_covered(pde: PDE) -> None:
    """Outside the paper's class there is only the moment method, and a Galerkin model only where that applies."""
    if departures := list(pde.departures()):
        try:
            ends_of(pde)
            check_order(pde)
        except NotApplicable as error:
            raise NoCertificate(
                f"the moment method does not apply: {error}. The Gram method does not take {' or '.join(departures)}"
            ) from None


def check_curable(found: Survey, decay_rate: float) -> None:
    """Each mode that decays too slowly needs a sensor."""
    if found.pde.sensors:
        check_seen(found, decay_rate, UNSEEN)
    else:
        _check_stable(found.spectrum, decay_rate)


def _check_settles(found: Survey) -> None:
    """Boundary conditions can make a problem ill-posed too. Then its growth rate rises with the degree, without end."""
    spectrum, pde = found.spectrum, found.pde
    if pde.has_shaped_coefficients or len(pde.tiles) > 1 or any(edge.value.states for edge in pde.boundary.driven):
        return  # A narrow coefficient makes it rise too, for a while.
    if spectrum.growth < 1e-3 * abs(spectrum.poles).max():
        return
    degrees = [found.degree // 3, 2 * found.degree // 3]
    low, middle = (linalg.eigvals(galerkin(found.pde, degree).A).real.max() for degree in degrees)
    if spectrum.growth > 2 * abs(middle) and spectrum.growth - middle > 1.5 * abs(middle - low):
        raise SpecError(
            f"the problem is ill-posed, or far too stiff: its growth rate keeps rising with the resolution ({low:.3g}, "
            f"{middle:.3g}, {spectrum.growth:.3g}). Check that each edge has its own condition, and their signs",
            "boundary",
        )


def _check_stable(spectrum: Spectrum, decay_rate: float) -> None:
    if spectrum.growth >= 0:
        state = "unstable" if spectrum.growth else "not stable"
        raise NoCertificate(f"the plant is {state}, with a growth rate of {spectrum.growth:.6g}, so it has no L2 gain")
    if spectrum.growth >= -decay_rate:
        raise NoCertificate(
            f"the plant decays at a rate of {-spectrum.growth:.6g}, short of the {decay_rate:g} asked for"
        )


def check_seen(found: Survey, decay_rate: float, threshold: float) -> None:
    spectrum = found.spectrum
    pole, sight = least_seen(found.model, spectrum, decay_rate)
    if sight >= threshold:
        return
    real = 0.0 if abs(pole.real) < 1e-9 * spectrum.rate else pole.real
    value = f"{real:.6g}" + (f" ± {abs(pole.imag):.6g}i" if abs(pole.imag) > 1e-6 * spectrum.rate else "")
    kind = "an unstable mode" if real >= 0 else f"a mode that decays more slowly than the {decay_rate:g} asked for"
    raise NoCertificate(
        f"{'no sensor sees' if sight < UNSEEN else 'the sensors barely see'} {kind}, with the eigenvalue {value}. "
        "No gain can move it: add a sensor, or move one off the lines on which this mode is zero"
    )


def check_reachable(gamma: float | None, found: Diagnosis) -> None:
    best, is_estimator = found.target, bool(found.survey.pde.sensors)
    if gamma is not None and gamma < best * (1 - 1e-3):
        what = "the best γ of any estimator" if is_estimator else "the plant's L2 gain"
        raise NoCertificate(
            f"γ = {gamma:g} is out of reach: {what} is about {best:.6g}. Raise synthesis.gamma, or leave it out"
        )
