"""The operator U, which takes the fundamental state v to the PDE's state u."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import product

from sympy.polys.matrices import DomainMatrix

from pie_cli.algebra.kernels import LOWER, MULTIPLIER
from pie_cli.algebra.operator import PIOperator, Spaces, beside, identity, multiplier, stack, without
from pie_cli.algebra.polynomial import ETA, RING, THETA, Rows, X, Y, constant, matrix, rows_of
from pie_cli.algebra.spaces import L2_X, L2_Y, REAL, Interval
from pie_cli.convert.embedding import rectangle_of, space_of
from pie_cli.errors import SpecError
from pie_cli.model.boundary import Boundary
from pie_cli.model.signals import replaced

#: The parts of Taylor's formula along one axis: the value at the low end, the slope there, and the second derivative.
VALUE, SLOPE, CURVATURE = 0, 1, 2
_ENDS = (0, 1)


def state_map(boundary: Boundary, domain: Sequence[Interval]) -> PIOperator:
    """The operator U with `u = U ∂x²∂y² u`, or on one axis `u = U ∂x² u`, for every u that meets the conditions.

    Where that derivative has no inverse, `∂²` is shifted: see `_axis_map`.
    """
    U = _from_matrix(boundary.E, domain) if boundary.E else None
    if U is None and boundary.edges is not None:
        U = _from_edges(boundary.edges, domain)
    if U is None:
        highest = "u_xxyy" if boundary.E else "its second derivative"
        raise SpecError(
            f"the boundary conditions are not well-posed: they do not determine u from {highest}", "boundary"
        )
    return U


def boundary_values(u: PIOperator) -> PIOperator:
    """The boundary values of u, which are the paper's `Λ_bf u`: Λ1 at the corners, and then Λ2 and Λ3."""
    corners = [
        derivative.trace(0, x_end).trace(1, y_end)
        for derivative in (u.derivative(i, j) for j in (0, 1) for i in (0, 1))
        for y_end, x_end in product(_ENDS, _ENDS)
    ]
    return stack([*corners, _traces(u.derivative(2, 0), 1), _traces(u.derivative(0, 2), 0)])


def _traces(u: PIOperator, axis: int) -> PIOperator:
    """The values of u at the low and the high end of an axis, and then its slopes there."""
    return stack([of.trace(axis, end) for of in (u, u.derivative(1 - axis, axis)) for end in _ENDS])


def _taylor(domain: Sequence[Interval], n: int, parts: Sequence[int | None]) -> PIOperator:
    """One term of Taylor's formula about the low corner. Along an axis whose part is None, it is the identity."""
    kinds, kernel = [MULTIPLIER, MULTIPLIER], RING.one
    for axis, (part, (lo, _)) in enumerate(zip(parts, domain, strict=True)):
        variable, dummy = ((X, THETA), (Y, ETA))[axis]
        kinds[axis] = LOWER if part == CURVATURE else MULTIPLIER
        kernel *= {SLOPE: variable - constant(lo), CURVATURE: variable - dummy}.get(part or VALUE, RING.one)
    field = space_of((True,) * len(domain))
    source = space_of(tuple(part in (CURVATURE, None) for part in parts))
    diagonal = {(state, state): kernel for state in range(n)}
    return PIOperator.from_kernels(rectangle_of(domain), (field,) * n, (source,) * n, {(kinds[0], kinds[1]): diagonal})


def _from_matrix(E: Rows, sides: Sequence[Interval]) -> PIOperator | None:
    """The state map for the conditions `E Λ u = 0`, or None if they do not determine u from v.

    Taylor's formula gives `u = K core + V v`, and the conditions are solved for the core boundary values.
    """
    n = len(E) // 8
    domain = rectangle_of(sides)
    low = (VALUE, SLOPE)
    parts = [*product(low, low), *product([CURVATURE], low), *product(low, [CURVATURE])]
    K = beside([_taylor(domain, n, part) for part in parts])
    V = _taylor(domain, n, (CURVATURE, CURVATURE))
    core, numbers = K.source, (REAL,) * 8 * n
    of_core, of_v = boundary_values(K), boundary_values(V)
    assert core == (REAL,) * 4 * n + (L2_X,) * 2 * n + (L2_Y,) * 2 * n

    # E Λ K = N + (constants) F: a constant matrix N, plus a part of finite rank through the corner values.
    on_corners = {(i, j): value for i, row in enumerate(E) for j, value in enumerate(row[: 16 * n]) if value}
    first = {(i, i): 1 for i in range(4 * n)}
    F = multiplier(domain, numbers, of_core.range, on_corners) @ of_core - multiplier(domain, numbers, core, first)
    constants = multiplier(domain, core, numbers, {(i, i): 1 for i in range(8 * n)})
    conditions = multiplier(domain, core, of_core.range, E)
    N_inverse = _inverse(conditions @ of_core - constants @ F)
    if N_inverse is None:
        return None
    capacitance = _inverse(identity(domain, numbers) + F @ N_inverse @ constants)
    if capacitance is None:
        return None
    rest = N_inverse @ (conditions @ of_v)
    return V - K @ (rest - N_inverse @ constants @ capacitance @ (F @ rest))  # Woodbury's identity


def _from_edges(edges: Sequence[Rows], sides: Sequence[Interval]) -> PIOperator | None:
    """The state map as the product of the maps along each axis; None if one is missing or they do not commute."""
    U = _axis_map(edges[0], 0, sides)
    if U is None or len(edges) == 1:
        return U
    along_y = _axis_map(edges[1], 1, sides)
    return both if along_y is not None and (both := U @ along_y) == along_y @ U else None


def _axis_map(conditions: Rows, axis: int, sides: Sequence[Interval]) -> PIOperator | None:
    """The inverse of `∂² − Π/length²` along one axis, or None if it has none.

    Π projects onto the linear functions that meet the conditions, and without such functions it is zero. Insulated or
    periodic ends allow the constants, and then `∂²` alone has no inverse. The length gives both terms one unit, without
    which a millimetre plate would lose twelve digits.
    """
    n, domain = len(conditions) // 2, rectangle_of(sides)
    value, slope, V = (_taylor(sides, n, replaced((None,) * len(sides), axis, part)) for part in range(3))
    K, across = beside([value, slope]), (without(V.range[0], axis),)
    on_ends = multiplier(domain, across * 2 * n, across * 4 * n, conditions)
    free = rows_of(_constant_matrix(on_ends @ _traces(K, axis)).nullspace().transpose())
    count = len(free[0])
    N = K @ multiplier(domain, K.source, across * count, free)

    def demands(u: PIOperator) -> PIOperator:
        return stack([on_ends @ _traces(u, axis), N.adjoint() @ u])

    # u = K k + V (v + N p/length²), where N p = Π u, that is N* u = N* N p.
    unknowns = beside([K, (domain[axis][1] - domain[axis][0]) ** -2 * (V @ N)])
    pick_p = multiplier(domain, N.source, unknowns.source, {(i, 2 * n + i): 1 for i in range(count)})
    inverse = _inverse(demands(unknowns) - demands(N @ pick_p))
    return None if inverse is None else V - unknowns @ inverse @ demands(V)


def _constant_matrix(operator: PIOperator) -> DomainMatrix:
    one = ((MULTIPLIER, 0, 0),) * 2
    assert all(kernel.keys() == {one} for kernel in operator.entries.values())
    rows = [[Fraction(0)] * len(operator.source) for _ in operator.range]
    for (row, column), kernel in operator.entries.items():
        (rows[row][column],) = kernel.values()
    return matrix(rows, len(operator.source))


def _inverse(operator: PIOperator) -> PIOperator | None:
    """The inverse of a constant multiplier, if it has one."""
    exact = _constant_matrix(operator)
    spaces: Spaces = operator.source
    if exact.rank() < len(spaces):
        return None
    return multiplier(operator.domain, spaces, operator.range, rows_of(exact.inv()))
