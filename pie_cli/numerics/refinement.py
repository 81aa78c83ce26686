"""Which axis needs a higher degree: the one along which the responses' last coefficients are large."""

from math import ceil

import numpy as np

from pie_cli import limits
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees, degrees_of, derivative
from pie_cli.model.pde import PDE
from pie_cli.numerics.bases import count_unknowns, has_ends, wave_rates
from pie_cli.numerics.galerkin import GalerkinModel
from pie_cli.numerics.responses import dense_resolvents, principal
from pie_cli.numerics.spectrum import Spectrum
from pie_cli.numerics.subspace import is_affordable

#: An axis's degree is raised if its last coefficients hold at least this share of what the worst axis's hold.
_NOTABLE = 0.15
#: The most unknowns if the conditions do not hold edge by edge, since the model then cannot be made smaller.
_DENSE = 1000
#: The responses are taken at this multiple of the growth rate, plus each of these multiples of the typical slow rate.
_ABOVE_GROWTH, _SLOW_RATES = 1.1, (1, 30)


def unresolved(pde: PDE, series: Array, share: float = 0.25) -> Array:
    """For each axis, the energy of diffusion along it that lies in the top `share` of the degrees.

    `series` holds the functions as `[function, state, i, j]`, and their energies are added up.
    """
    energies = []
    for k, (axis, n, rate) in enumerate(zip(pde.axes, degrees_of(series, pde.axes), wave_rates(pde), strict=True)):
        squares = np.moveaxis(derivative(series, pde.axes, pde.across(k, 1)) ** 2, 2 + k, 0)
        length = max(piece.legendre.length for piece in axis.pieces)
        energies.append(rate * length**2 * squares[axis.degrees(n) >= n - max(2, share * n)].sum())
    return np.array(energies)


def unresolved_in(pde: PDE, model: GalerkinModel, spectrum: Spectrum) -> Array:
    """The `unresolved` energies of the responses to the disturbances, and of the adjoint's to outputs and sensors."""
    sides = [[model.B[:, at] for at in model.disturbances]]
    sides += [[rows[at].T for rows, each in ((model.C, model.outputs), (model.Cq, model.sensors)) for at in each]]
    shifts = [max(spectrum.growth, 0) * _ABOVE_GROWTH + spectrum.rate * each for each in _SLOW_RATES]
    found = []
    for solve in dense_resolvents(model.A, shifts).values():
        for is_adjoint, signals in zip((False, True), sides, strict=True):
            found += [principal(solve(each, is_adjoint), 2)[0] for each in signals if each.any()]
    return unresolved(pde, model.series(np.hstack(found).T)) if found else np.ones(len(pde.axes))


def raised(pde: PDE, degrees: Degrees, needs: Array, factor: float) -> Degrees | None:
    """The degrees raised by `factor` along the axes with notable `needs`; None if they are at their limit.

    If that factor is too costly, its square root is tried.
    """
    is_raised = needs >= _NOTABLE * needs.max() if has_ends(pde) else np.ones(len(needs), bool)
    for step in (factor, factor**0.5):
        finer = tuple(
            min(max(ceil(step * n), n + 1), limits.MOMENT_DEGREE) if flag else n
            for n, flag in zip(degrees, is_raised, strict=True)
        )
        if is_affordable(pde, finer) and (has_ends(pde) or count_unknowns(pde, finer) <= _DENSE):
            return finer if finer != degrees else None
    return None
