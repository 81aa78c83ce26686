"""What rules a certificate out, found on the Galerkin model before any solver runs, and said in the user's terms."""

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

#: A mode counts as unseen below the first of these, and as the likely cause of a failure below the second.
UNSEEN, BARELY_SEEN = 1e-9, 1e-3


@dataclass(frozen=True)
class Survey:
    """A problem, with its Galerkin model and that model's modes."""

    pde: PDE
    model: GalerkinModel
    spectrum: Spectrum

    def of(self, pde: PDE) -> "Survey":
        """For the same plant with other noises or fewer sensors, on a model that is whole."""
        return self if pde == self.pde else replace(self, pde=pde, model=galerkin(pde, self.model.v_degrees))

    def least_gamma(self, decay_rate: float, near: float | None = None) -> float:
        if not self.pde.sensors:
            return self.own_gain(decay_rate)
        is_coarse = min(self.model.degrees) < first_degree(self.pde)
        return best_gamma(self.model, self.spectrum, decay_rate, near, 1e-4 if is_coarse else 1e-5)

    def own_gain(self, decay_rate: float, ceiling: float = np.inf) -> float:
        """Infinite where the steady gain alone is above the `ceiling`."""
        if self.spectrum.growth >= -decay_rate:
            return np.inf
        shifted = replace(self.model, A=self.model.A + decay_rate * np.eye(len(self.model.A)))
        if (
            ceiling < np.inf
            and linalg.norm(shifted.D - linalg.solve(shifted.A.T, shifted.C.T).T @ shifted.B, 2) > ceiling
        ):
            return np.inf
        return frequency_response(shifted).norm


@dataclass(frozen=True)
class Diagnosis:
    survey: Survey
    decay_rate: float
    #: The least γ on the model, at that rate. The search aims at the same, but clear of rounding and of what is enough.
    best: float
    target: float
    #: The share by which it differs on the next model, and the lowest degrees that came near it.
    change: float = np.inf
    enough: Degrees = ()

    @cached_property
    def gamma_best(self) -> float:
        """At no required decay rate."""
        return self.survey.least_gamma(0.0) if self.decay_rate else self.best

    def moved_from(self, other: "Diagnosis") -> float:
        is_zero = self.best < self.target and other.best < other.target
        return 0.0 if is_zero else abs(other.target / self.target - 1)


def survey(pde: PDE, given: GalerkinModel | None = None) -> Survey:
    model = given or galerkin(pde, first_degree(pde) - 2)
    return Survey(pde, model, Spectrum(model.A))


def diagnose(found: Survey, decay_rate: float, near: float | None = None, enough: float = 0.0) -> Diagnosis:
    if (best := found.least_gamma(decay_rate, near)) == np.inf:
        check_seen(found, decay_rate, np.inf)
        raise NoCertificate("no gain gives a finite γ on the Galerkin model")
    return Diagnosis(
        found, decay_rate, best, max(best, enough, least_resolved(found.model, found.spectrum, len(found.pde.states)))
    )


def check_covered(pde: PDE) -> None:
    """Outside the paper's class there is only the moment method, and a Galerkin model only where that applies."""
    if any(pde.departures()):
        try:
            ends_of(pde)
            check_order(pde)
        except NotApplicable as error:
            raise NoCertificate(uncovered(str(error))) from None


def uncovered(cause: str) -> str:
    """For a plant that neither method takes."""
    return f"{cause}. That must change for a proof, which then holds for the changed model only"


def check_curable(found: Survey, decay_rate: float) -> None:
    """Each mode that decays too slowly needs a sensor."""
    if found.pde.sensors:
        check_seen(found, decay_rate, UNSEEN)
    else:
        _check_stable(found.spectrum, decay_rate)


def check_settles(found: Survey) -> None:
    """Boundary conditions can make a problem ill-posed too. Then its growth rate rises with the degree, without end."""
    spectrum, pde = found.spectrum, found.pde
    if pde.has_shaped_coefficients or len(pde.tiles) > 1 or any(edge.value.states for edge in pde.boundary.driven):
        return  # A narrow coefficient makes it rise too, for a while.
    if spectrum.growth < 1e-3 * abs(spectrum.poles).max():
        return
    degrees = [share * min(found.model.v_degrees) // 3 for share in (1, 2)]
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
