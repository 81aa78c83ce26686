"""The finite models on which a fit runs: a ladder of ever finer meshes, as for the model of an estimator."""

from dataclasses import dataclass, replace
from itertools import islice

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees, per_axis
from pie_cli.model.conditions import ends_of
from pie_cli.model.pde import PDE
from pie_cli.model.points import with_fluxes
from pie_cli.model.spec import Spec
from pie_cli.numerics.bases import affordable_degree, count_unknowns, first_degree, has_ends, state_basis
from pie_cli.numerics.galerkin import GalerkinModel, galerkin_on
from pie_cli.numerics.grading import finer_meshes
from pie_cli.numerics.mesh import Mesh, with_cuts_of
from pie_cli.numerics.subspace import extended, response_basis

#: A mesh with up to this many unknowns keeps them all. A larger one keeps the responses of its sources and readings.
_FEW_UNKNOWNS = 130


@dataclass(frozen=True)
class Discretised:
    """A plant, and its Galerkin model on one mesh."""

    pde: PDE
    model: GalerkinModel


def plant_of(spec: Spec) -> PDE:
    """The spec's plant as an estimator would know it, but with its points exact and with no noise floor."""
    return with_fluxes(spec.pde.per_capacity())


def level_count(spec: Spec) -> int:
    """The number of meshes on the ladder, as far as the size limits allow."""
    return len(_meshes(plant_of(spec), None))


def discretised(spec: Spec, level: int) -> Discretised:
    """The model on the mesh of this level, where 0 is the coarsest. Past the size limits, it is the finest."""
    pde = plant_of(spec)
    mesh = _meshes(pde, level + 1)[-1]
    return Discretised(pde, galerkin_on(pde, _signal_degrees(pde), mesh, _basis(spec, pde, mesh)))


def discretised_near(spec: Spec, near: Discretised) -> Discretised:
    """The model on the mesh of a plant whose parameters differ a little, so that the two differ smoothly.

    The basis is kept too where it still fits, which saves most of the time. It holds the responses of both the sources
    and the readings, so the change of the model is right to first order.
    """
    pde = plant_of(spec)
    model = near.model
    if pde == near.pde:
        return near
    mesh = replace(model.mesh, axes=tuple(map(with_cuts_of, model.mesh.axes, near.pde.axes, pde.axes)))
    is_same_space = mesh == model.mesh and has_ends(pde) and ends_of(pde) == ends_of(near.pde)
    basis = model.field_basis if is_same_space else _basis(spec, pde, mesh)
    return Discretised(pde, galerkin_on(pde, model.degrees, mesh, basis))


def _signal_degrees(pde: PDE) -> Degrees:
    return per_axis(first_degree(pde), pde.axes)


def _meshes(pde: PDE, most: int | None) -> list[Mesh]:
    degrees = _signal_degrees(pde)
    return [*islice(finer_meshes(pde, degrees, _FEW_UNKNOWNS), most)] or [Mesh(pde.axes, degrees)]


def _basis(spec: Spec, pde: PDE, mesh: Mesh) -> Array:
    """Orthonormal columns for the fields, on the mesh."""
    if count_unknowns(mesh.holding(pde), mesh.degrees) <= _FEW_UNKNOWNS:
        return state_basis(mesh.holding(pde), mesh.degrees)
    basis = response_basis(pde, mesh)
    if not (spec.data.start or any(any(signal.space) for signal in pde.readings)):
        return basis
    # A given start, or a reading that is a function, needs smooth fields of every shape too.
    smooth = Mesh(pde.axes, per_axis(affordable_degree(pde, _FEW_UNKNOWNS, first_degree(pde)), pde.axes))
    return extended(pde, mesh, basis, smooth.projected(state_basis(pde, smooth.degrees), mesh, pde.extents("states")))
