"""The Galerkin model: a finite state-space model of the plant, on polynomials."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.integrals import Operator
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degree, Degrees, Extent, at_degree, outer, per_axis, shape_of, slices_of
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.numerics.bases import is_smooth, state_basis, with_lumped
from pie_cli.numerics.mesh import Mesh
from pie_cli.numerics.operators import dynamics_operator, lifting
from pie_cli.numerics.pencil import sparse_dynamics, sparse_matrix
from pie_cli.numerics.subspace import model_basis
from pie_cli.numerics.units import lumped_units
from pie_cli.proof.readings import capacity_operator, signals_matrix, signals_operator

#: What a lumped state reads, and what an output reads, counts as zero below these shares of the size of its terms.
_ZERO_IN_LUMPED, _ZERO_IN_OUTPUT = 1e-14, 1e-13


@dataclass(frozen=True)
class System:
    """The state-space system `ẋ = A x + B w,  z = C x + D w`."""

    A: Array
    B: Array
    C: Array
    D: Array


@dataclass(frozen=True)
class Plant(System):
    """A system with sensors `q = Cq x + Dq w`."""

    Cq: Array
    Dq: Array

    def error_system(self, L: Array) -> System:
        """The error system of the estimator with the gain L, from w to `ẑ − z`. Its state is `x̂ − x`."""
        return System(self.A + L @ self.Cq, -(self.B + L @ self.Dq), self.C, -self.D)


@dataclass(frozen=True)
class GalerkinModel(Plant):
    """A finite model of the PDE, with the maps between its state x and the fields.

    A signal that is a function is held as its coefficients on orthonormal polynomials, so the lengths of the vectors w,
    z and q are the signals' L2 norms.
    """

    #: What the known inputs add to ẋ, z and q.
    Bu: Array
    Du: Array
    Dqu: Array
    #: The spec's own axes, and the degrees of every signal that is a function on them.
    axes: Axes
    degrees: Degrees
    #: The mesh on which u is held. It has the same axes and the same degrees, unless the model was refined.
    mesh: Mesh
    #: `basis @ x + lifting @ inputs` gives the coefficients of u, ordered `[state, i, j]`, and then the lumped states.
    #: The columns are orthonormal, but for the last `lumped`. Those hold one lumped state each, in a unit of its own.
    basis: Array
    lifting: Array
    lumped: int
    #: This takes a source in the time derivatives, ordered like a column of `basis`, to its effect on ẋ. It is a left
    #: inverse of `basis`.
    tests: Array
    #: Where each disturbance lies in w, each output in z, and each sensor in q.
    disturbances: tuple[slice, ...]
    outputs: tuple[slice, ...]
    sensors: tuple[slice, ...]

    @property
    def v_degrees(self) -> Degrees:
        """The degrees of the PIE's fundamental state v, which are two below those of u."""
        return per_axis(self.degrees, self.axes, -2)

    @property
    def is_refined(self) -> bool:
        return self.mesh != Mesh(self.axes, self.degrees)

    @property
    def field_basis(self) -> Array:
        """The orthonormal columns of `basis`, without the lumped states."""
        return self.basis[: len(self.basis) - self.lumped, : len(self.A) - self.lumped]

    def gain_matrix(self, gain: Gain) -> Array:
        """L in this model's coordinates."""
        if not gain.kernels:
            return np.zeros((len(self.A), 0))
        own = Mesh(self.axes, gain.degrees if self.is_refined else self.degrees)
        extents = [(True,) * len(self.axes)] * gain.fields + [(False,) * len(self.axes)] * self.lumped
        return self.tests @ own.projected(gain.matrix(own.degrees, self.degrees), self.mesh, extents)

    def series(self, x: Array, inputs: Array | None = None) -> Array:
        """The fields' series `[..., state, i, j]` on the mesh, for the states `x[..., :]`.

        `inputs` are the values of the known inputs. Leave them out for an estimation error, in which they cancel.
        """
        size = len(self.basis) - self.lumped
        return self._expanded(x, inputs, slice(size)).reshape(*x.shape[:-1], size // self.mesh.size, *self.mesh.shape)

    def numbers(self, x: Array, inputs: Array | None = None) -> Array:
        """The values `[..., lumped state]` of the lumped states, in the spec's units."""
        return self._expanded(x, inputs, slice(len(self.basis) - self.lumped, None))

    def _expanded(self, x: Array, inputs: Array | None, rows: slice) -> Array:
        return x @ self.basis[rows].T + (0 if inputs is None else inputs @ self.lifting[rows].T)


@dataclass(frozen=True)
class Rows:
    """The plant's operators, with A, C and Cq applied to the columns of a basis.

    A and B have the rows of `dynamics_operator`: they are not yet projected onto that basis.
    """

    A: Array
    B: Operator | Array
    C: Array
    D: Array
    Cq: Array
    Dq: Array


def on_basis(pde: PDE, basis: Array, degrees: Degrees) -> Rows:
    """The plant's operators on a basis whose columns hold the fields' coefficients and then the lumped states."""
    A, C, Cq = _state_rows(pde, basis, degrees, dynamics_operator(pde, "states", degrees))
    D, Dq = (signals_matrix(pde, signals, "disturbances", degrees) for signals in (pde.outputs, pde.sensors))
    return Rows(A, dynamics_operator(pde, "disturbances", degrees), C, D, Cq, Dq)


def _state_rows(pde: PDE, basis: Array, degrees: Degrees, dynamics: Any) -> tuple[Array, Array, Array]:
    """The dynamics, the outputs and the sensors, applied to each column. `dynamics` is the operator on the fields."""
    fields, lumped = np.split(basis, [len(basis) - len(pde.lumped)])

    def of_state(operator: Callable[[str, Degrees], Operator]) -> Array:
        result = operator("states", degrees) @ fields
        return result + operator("lumped", degrees) @ lumped if pde.lumped else result

    A = dynamics @ fields
    if count := len(pde.lumped):
        # A lumped state may read a value that a boundary condition makes zero. The rounding error in that value is
        # removed, so that it does not decide the state's unit.
        sizes = linalg.norm(signals_matrix(pde, pde.per_capacity().lumped, "states", degrees), axis=1)
        is_rounding = abs(A[-count:]) <= _ZERO_IN_LUMPED * np.outer(sizes, linalg.norm(fields, axis=0))
        A[-count:][is_rounding] = 0
        A += dynamics_operator(pde, "lumped", degrees) @ lumped
    C, Cq = (of_state(partial(signals_operator, pde, signals)) for signals in (pde.outputs, pde.sensors))
    for output, at in zip(pde.outputs, slices_of(pde.axes, degrees, [z.space for z in pde.outputs]), strict=True):
        # The conditions may make a scalar output zero, and then its rounding error must not set the scale of γ.
        if not any(output.space):
            size = linalg.norm(signals_matrix(pde, [output], "states", degrees))
            if (np.abs(C[at]) <= _ZERO_IN_OUTPUT * size * linalg.norm(fields, axis=0)).all():
                C[at] = 0
    return A, C, Cq


def galerkin(pde: PDE, v_degree: Degree, published: bool = False, is_whole: bool = False) -> GalerkinModel:
    """The Galerkin model in which the fields u have the degree `v_degree + 2`, as the PIE's `u = T v` has.

    The residual is made orthogonal to every such u. At high degrees only the part that the signals reach is kept,
    unless the model `is_whole`. With `published`, the residual is orthogonal to every v instead, as in the paper's
    appendix. That converges more slowly.
    """
    degree, axes = per_axis(v_degree, pde.axes, 2), pde.axes
    fields = state_basis(pde, degree) if is_whole or published else model_basis(pde, degree)
    against = None
    if published and is_smooth(pde):
        low = at_degree(np.ones((len(pde.states), *shape_of(axes, v_degree))), axes, degree).ravel() > 0
        against = np.eye(len(fields))[:, low]
    return galerkin_on(pde, degree, Mesh(axes, degree), fields, against)


def galerkin_on(pde: PDE, degrees: Degrees, mesh: Mesh, fields: Array, against: Array | None = None) -> GalerkinModel:
    """The model whose fields lie in the span of these orthonormal columns, which hold coefficients on the mesh.

    The residual is orthogonal to the same columns, or to those of `against`. Signals that are functions have the given
    degrees on the spec's own axes, whatever the mesh.
    """
    meshed, signals = mesh.holding(pde), Mesh(pde.axes, degrees)
    capacity = capacity_operator(meshed, mesh.degrees)
    if mesh.axes == pde.axes:
        dynamics = dynamics_operator(meshed, "states", mesh.degrees)
    else:
        dynamics, capacity = sparse_dynamics(meshed, mesh.degrees), sparse_matrix(capacity)

    def times_capacity(columns: Array) -> Array:
        return columns if all(row.capacity == 1 for row in pde.dynamics) else capacity @ columns

    is_orthonormal = against is None and not pde.lumped and all(row.capacity == 1 for row in pde.dynamics)
    against = fields if against is None else against
    carried = lifting(meshed, "lumped", mesh.degrees)
    basis = with_lumped(fields, carried - fields @ (fields.T @ carried))
    tests = with_lumped(times_capacity(against), 0 * carried).T
    gram = None if is_orthonormal else linalg.lu_factor(tests @ basis)
    if gram is not None:
        tests = linalg.lu_solve(gram, tests)

    def as_rates(rows: Array | Operator) -> Array:
        """The effect on ẋ of terms that are given in the rows of `dynamics_operator`."""
        tested = with_lumped(against, 0 * carried).T @ rows
        return tested if gram is None else linalg.lu_solve(gram, tested)

    # Make the inputs' lifting orthogonal to the test functions, so that ẋ needs no derivative of the inputs.
    lifted = np.pad(lifting(meshed, "inputs", mesh.degrees), ((0, len(pde.lumped)), (0, 0)))
    lifted -= basis @ (tests @ lifted)

    n = basis.shape[1]
    A, C, Cq = _state_rows(meshed, np.hstack([basis, lifted]), mesh.degrees, dynamics)
    of_w = pde.extents("disturbances")
    of_z = [z.space for z in pde.outputs]
    of_q = [q.space for q in pde.sensors]
    C = mesh.projected(C, signals, of_z)
    Cq = mesh.projected(Cq, signals, of_q)
    B = mesh.projected(as_rates(dynamics_operator(meshed, "disturbances", mesh.degrees)).T, signals, of_w).T
    model = GalerkinModel(
        A=as_rates(A[:, :n]),
        B=B * _resolved(pde.axes, of_w, degrees),
        C=C[:, :n],
        D=signals_matrix(pde, pde.outputs, "disturbances", degrees),
        Cq=Cq[:, :n],
        Dq=signals_matrix(pde, pde.sensors, "disturbances", degrees),
        Bu=as_rates(A[:, n:] + dynamics_operator(meshed, "inputs", mesh.degrees).matrix()),
        Du=C[:, n:] + signals_matrix(pde, pde.outputs, "inputs", degrees),
        Dqu=Cq[:, n:] + signals_matrix(pde, pde.sensors, "inputs", degrees),
        axes=pde.axes,
        degrees=degrees,
        mesh=mesh,
        basis=basis,
        lifting=lifted,
        lumped=len(pde.lumped),
        tests=tests,
        disturbances=tuple(slices_of(pde.axes, degrees, of_w)),
        outputs=tuple(slices_of(pde.axes, degrees, of_z)),
        sensors=tuple(slices_of(pde.axes, degrees, of_q)),
    )
    if not pde.lumped:
        return model
    # The lumped states are scaled at a rate that lies above the fields' growth by a typical rate of their slow modes.
    own = fields.T @ A[: len(fields), : fields.shape[1]]
    rates = linalg.eigvalsh(-(own + own.T) / 2, fields.T @ times_capacity(fields))
    return _in_units(model, max(0, -rates[0]) + (rates[min(2 * len(pde.states), len(rates) - 1)] - rates[0] or 1) / 4)


def _in_units(model: GalerkinModel, shift: float) -> GalerkinModel:
    """The same model with its lumped states rescaled by `lumped_units`, at the rate `shift`."""
    units = lumped_units(model.A, model.B, np.vstack([model.C, model.Cq]), model.lumped, shift)
    scale = np.append(np.ones(len(model.A) - len(units)), units)
    columns = {name: getattr(model, name) * scale for name in ("C", "Cq", "basis")}
    rows = {name: getattr(model, name) / scale[:, None] for name in ("B", "Bu", "tests")}
    return replace(model, A=model.A * scale / scale[:, None], **columns, **rows)


def _resolved(axes: Axes, spaces: list[Extent], degrees: Degrees) -> Array:
    """A mask of the coefficients of w that are allowed to act on the model's state.

    The top three degrees are left out, since the model's response to them has a flux that the PDE's does not have.
    Degrees 0 and 1 are always kept.
    """
    low = [axis.degrees(n) <= max(n - 3, 1) for axis, n in zip(axes, degrees, strict=True)]
    return np.concatenate(
        [outer([each for each, varies in zip(low, space, strict=True) if varies]).ravel() for space in spaces]
    )
