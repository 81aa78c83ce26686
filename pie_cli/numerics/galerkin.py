"""A finite model of the plant, on polynomials."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np
from scipy import linalg

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Extent, at_degree, outer, shape_of, slices_of
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.numerics.operators import dynamics_matrix, lifting, mass_matrix, state_basis, with_lumped
from pie_cli.numerics.units import lumped_units
from pie_cli.proof.readings import signals_matrix


@dataclass(frozen=True)
class System:
    """`ẋ = A x + B w,  z = C x + D w`."""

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
        """From w to `ẑ − z`, with the state `x̂ − x`."""
        return System(self.A + L @ self.Cq, -(self.B + L @ self.Dq), self.C, -self.D)


@dataclass(frozen=True)
class GalerkinModel(Plant):
    """`|w|`, `|z|` and `|q|` are their L2 norms: a function stands as its coefficients."""

    #: What the known inputs add to ẋ, z and q.
    Bu: Array
    Du: Array
    Dqu: Array
    axes: Axes
    #: The degree of u, and of every disturbance and sensor that is a function. That of v is two less.
    degree: int
    #: `basis @ x + lifting @ inputs` gives the coefficients of u, ordered `[state, i, j]`, and then the lumped states.
    #: The columns are orthonormal, but for the last `lumped`. Those hold one lumped state each, in a unit of its own.
    basis: Array
    lifting: Array
    lumped: int
    #: From such a vector that is added to the time derivatives to its effect on ẋ. It is a left inverse of `basis`.
    tests: Array
    #: Where each disturbance lies in w, each output in z, and each sensor in q.
    disturbances: tuple[slice, ...]
    outputs: tuple[slice, ...]
    sensors: tuple[slice, ...]

    def gain_matrix(self, gain: Gain) -> Array:
        return self.tests @ gain.matrix(self.degree, self.degree) if gain.kernels else np.zeros((len(self.A), 0))

    def series(self, x: Array, inputs: Array | None = None) -> Array:
        """`[..., state, i, j]` for `x[..., :]`. An error has no inputs."""
        size, shape = len(self.basis) - self.lumped, shape_of(self.axes, self.degree)
        return self._expanded(x, inputs, slice(size)).reshape(*x.shape[:-1], size // prod(shape), *shape)

    def numbers(self, x: Array, inputs: Array | None = None) -> Array:
        """`[..., lumped state]`, in the spec's units."""
        return self._expanded(x, inputs, slice(len(self.basis) - self.lumped, None))

    def _expanded(self, x: Array, inputs: Array | None, rows: slice) -> Array:
        return x @ self.basis[rows].T + (0 if inputs is None else inputs @ self.lifting[rows].T)


def on_basis(pde: PDE, basis: Array, degree: int) -> Plant:
    """The operators on columns like those of `with_lumped`. A and B have the rows of `dynamics_matrix`."""
    fields, lumped = np.split(basis, [len(basis) - len(pde.lumped)])

    def pair(matrix: Callable[[str, int], Array]) -> tuple[Array, Array]:
        rows = matrix("states", degree)
        of_state, count = rows @ fields, len(pde.lumped)
        if count:  # A lumped state may read a value that a condition makes zero. Its unit must not follow the rounding.
            sizes = np.outer(linalg.norm(rows[-count:], axis=1), linalg.norm(fields, axis=0))
            of_state[-count:] *= abs(of_state[-count:]) > 1e-14 * sizes
            of_state += matrix("lumped", degree) @ lumped
        return of_state, matrix("disturbances", degree)

    of_z, of_q = (pair(partial(signals_matrix, pde, signals)) for signals in (pde.outputs, pde.sensors))
    return Plant(*pair(partial(dynamics_matrix, pde)), *of_z, *of_q)


def galerkin(pde: PDE, v_degree: int, published: bool = False) -> GalerkinModel:
    """Take u up to `v_degree + 2`, and make the residual orthogonal to every such u. This is the PIE's `u = T v`.

    With `published`, make it orthogonal to every v instead, as the paper's appendix does. That converges more slowly.
    """
    degree, axes = v_degree + 2, pde.axes
    against = fields = state_basis(pde, degree)
    if published and not pde.boundary.driven and len(pde.tiles) == 1:
        low = at_degree(np.ones((len(pde.states), *shape_of(axes, v_degree))), axes, degree).ravel() > 0
        against = np.eye(len(fields))[:, low]
    is_orthonormal = against is fields and not pde.lumped and all(row.capacity == 1 for row in pde.dynamics)
    mass, carried = mass_matrix(pde, degree), lifting(pde, "lumped", degree)
    basis, against = with_lumped(fields, carried - fields @ (fields.T @ carried)), with_lumped(against, 0 * carried)
    gram = None if is_orthonormal else against.T @ (mass @ basis)
    solve = basis.T if gram is None else linalg.lu_solve(linalg.lu_factor(gram), against.T)
    tests = (mass @ solve.T).T
    # A lifting that the tests do not see brings no derivative of the inputs into ẋ.
    lifted = np.pad(lifting(pde, "inputs", degree), ((0, len(pde.lumped)), (0, 0)))
    lifted -= basis @ (tests @ lifted)

    plant, n = on_basis(pde, np.hstack([basis, lifted]), degree), basis.shape[1]
    model = GalerkinModel(
        A=solve @ plant.A[:, :n],
        B=solve @ plant.B * _resolved(axes, pde.extents("disturbances"), degree),
        C=plant.C[:, :n],
        D=plant.D,
        Cq=plant.Cq[:, :n],
        Dq=plant.Dq,
        Bu=solve @ (plant.A[:, n:] + dynamics_matrix(pde, "inputs", degree)),
        Du=plant.C[:, n:] + signals_matrix(pde, pde.outputs, "inputs", degree),
        Dqu=plant.Cq[:, n:] + signals_matrix(pde, pde.sensors, "inputs", degree),
        axes=axes,
        degree=degree,
        basis=basis,
        lifting=lifted,
        lumped=len(pde.lumped),
        tests=tests,
        disturbances=tuple(slices_of(axes, degree, pde.extents("disturbances"))),
        outputs=tuple(slices_of(axes, degree, [output.space for output in pde.outputs])),
        sensors=tuple(slices_of(axes, degree, [sensor.space for sensor in pde.sensors])),
    )
    if not pde.lumped:
        return model
    own = fields.T @ plant.A[: len(fields), : fields.shape[1]]
    rates = linalg.eigvalsh(-(own + own.T) / 2, fields.T @ (mass @ basis)[: len(fields), : fields.shape[1]])
    return _in_units(model, max(0, -rates[0]) + (rates[min(2 * len(pde.states), len(rates) - 1)] - rates[0] or 1) / 4)


def _in_units(model: GalerkinModel, shift: float) -> GalerkinModel:
    units = lumped_units(model.A, model.B, np.vstack([model.C, model.Cq]), model.lumped, shift)
    scale = np.append(np.ones(len(model.A) - len(units)), units)
    columns = {name: getattr(model, name) * scale for name in ("C", "Cq", "basis")}
    rows = {name: getattr(model, name) / scale[:, None] for name in ("B", "Bu", "tests")}
    return replace(model, A=model.A * scale / scale[:, None], **columns, **rows)


def _resolved(axes: Axes, spaces: list[Extent], degree: int) -> Array:
    """Which of w's coefficients act on the PDE. The response to the top degrees has a flux that the PDE's has not."""
    low = [axis.degrees(degree) <= max(degree - 3, 1) for axis in axes]
    return np.concatenate(
        [outer([each for each, varies in zip(low, space, strict=True) if varies]).ravel() for space in spaces]
    )
