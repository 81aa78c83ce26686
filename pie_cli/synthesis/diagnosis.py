"""What rules a certificate out, found on the Galerkin model before any solver runs, and said in the user's terms."""

from scipy import linalg

from pie_cli.convert import PIE
from pie_cli.errors import NoCertificate, SpecError
from pie_cli.numerics.galerkin import GalerkinModel, galerkin
from pie_cli.numerics.spectrum import Spectrum, least_seen

#: A mode counts as unseen below the first of these, and as the likely cause of a failure below the second.
UNSEEN, BARELY_SEEN = 1e-9, 1e-3


def check_settles(pie: PIE, model: GalerkinModel, spectrum: Spectrum) -> None:
    """Boundary conditions can make a problem ill-posed too. Then its growth rate rises with the degree, without end."""
    if spectrum.growth < 1e-3 * abs(spectrum.poles).max():
        return
    degrees = [(model.degree - 2) // 3, 2 * (model.degree - 2) // 3]
    low, middle = (linalg.eigvals(galerkin(pie, degree).A).real.max() for degree in degrees)
    if spectrum.growth > 2 * abs(middle) and spectrum.growth - middle > 1.5 * abs(middle - low):
        raise SpecError(
            f"the problem is ill-posed, or far too stiff: its growth rate keeps rising with the resolution ({low:.3g}, "
            f"{middle:.3g}, {spectrum.growth:.3g}). Check that each edge has its own condition, and their signs",
            "boundary",
        )


def check_stable(spectrum: Spectrum, decay_rate: float) -> None:
    if spectrum.growth >= 0:
        state = "unstable" if spectrum.growth else "not stable"
        raise NoCertificate(f"the plant is {state}, with a growth rate of {spectrum.growth:.6g}, so it has no L2 gain")
    if spectrum.growth >= -decay_rate:
        raise NoCertificate(
            f"the plant decays at a rate of {-spectrum.growth:.6g}, short of the {decay_rate:g} asked for"
        )


def check_seen(model: GalerkinModel, spectrum: Spectrum, decay_rate: float, threshold: float) -> None:
    pole, sight = least_seen(model, spectrum, decay_rate)
    if sight >= threshold:
        return
    real = 0.0 if abs(pole.real) < 1e-9 * spectrum.rate else pole.real
    value = f"{real:.6g}" + (f" ± {abs(pole.imag):.6g}i" if abs(pole.imag) > 1e-6 * spectrum.rate else "")
    kind = "an unstable mode" if real >= 0 else f"a mode that decays more slowly than the {decay_rate:g} asked for"
    raise NoCertificate(
        f"{'no sensor sees' if sight < UNSEEN else 'the sensors barely see'} {kind}, with the eigenvalue {value}. "
        "No gain can move it: add a sensor, or move one off the lines on which this mode is zero"
    )


def check_reachable(gamma: float | None, best: float, is_estimator: bool) -> None:
    if gamma is not None and gamma < best * (1 - 1e-3):
        what = "the best γ of any estimator" if is_estimator else "the plant's L2 gain"
        raise NoCertificate(
            f"γ = {gamma:g} is out of reach: {what} is about {best:.6g}. Raise synthesis.gamma, or leave it out"
        )
