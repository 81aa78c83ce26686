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

#: An axis is raised if its last coefficients hold this share of what the worst one's do.
_NOTABLE = 0.15
#: The most unknowns where the conditions leave no small model.
_DENSE = 1000


def unresolved(pde: PDE, series: Array, share: float = 0.25) -> Array:
    """For each axis, the energy of diffusion along it in this top share of `[function, state, i, j]`."""
    energies = []
    for k, (axis, n, rate) in enumerate(zip(pde.axes, degrees_of(series, pde.axes), wave_rates(pde), strict=True)):
        squares = np.moveaxis(derivative(series, pde.axes, pde.across(k, 1)) ** 2, 2 + k, 0)
        length = max(piece.legendre.length for piece in axis.pieces)
        energies.append(rate * length**2 * squares[axis.degrees(n) >= n - max(2, share * n)].sum())
    return np.array(energies)


def unresolved_in(pde: PDE, model: GalerkinModel, spectrum: Spectrum) -> Array:
    """Of the responses to the sources, and of the adjoint's to the outputs and the sensors."""
    sides = [[model.B[:, at] for at in model.disturbances]]
    sides += [[rows[at].T for rows, each in ((model.C, model.outputs), (model.Cq, model.sensors)) for at in each]]
    shifts, found = [max(spectrum.growth, 0) * 1.1 + spectrum.rate * each for each in (1, 30)], []
    for solve in dense_resolvents(model.A, shifts).values():
        for is_adjoint, signals in enumerate(sides):
            found += [principal(solve(each, bool(is_adjoint)), 2)[0] for each in signals if each.any()]
    return unresolved(pde, model.series(np.hstack(found).T)) if found else np.ones(len(pde.axes))


def raised(pde: PDE, degrees: Degrees, needs: Array, factor: float) -> Degrees | None:
    """By this factor or, where that is too costly, by a smaller one. None at the limit."""
    is_raised = needs >= _NOTABLE * needs.max() if has_ends(pde) else np.ones(len(needs), bool)
    for step in (factor, factor**0.5):
        finer = tuple(
            min(max(ceil(step * n), n + 1), limits.MOMENT_DEGREE) if flag else n
            for n, flag in zip(degrees, is_raised, strict=True)
        )
        if is_affordable(pde, finer) and (has_ends(pde) or count_unknowns(pde, finer) <= _DENSE):
            return finer if finer != degrees else None
    return None
