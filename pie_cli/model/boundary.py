"""Boundary conditions, as the paper's matrix E and, where E amounts to that, as conditions along each edge.

Along one axis, the *traces* are `(u(lo), u(hi), u′(lo), u′(hi))`, each with one column per state. The conditions are
`E (Λ1, Λ2, Λ3) = 0`. Λ1 holds the values of u, `u_x`, `u_y` and `u_xy` at the four corners (16 columns per state). Λ2
holds the traces along y of `u_xx`, and Λ3 those along x of `u_yy` (4 columns per state each). Throughout, n is the
number of states.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import product

from sympy.polys.matrices import DomainMatrix

from pie_cli.algebra.polynomial import Rows, matrix, row_space, rows_of
from pie_cli.algebra.spaces import Interval
from pie_cli.errors import SpecError
from pie_cli.model.signals import Signal


@dataclass(frozen=True)
class Edge:
    """The right side of one state's condition on one edge, where that is not zero.

    The left side is that of the state's row in `Boundary.edges`, scaled to `u′ + βu` or, with no derivative, to `u`.
    """

    state: int
    axis: int
    end: int
    #: The terms have this edge as their place, and no derivative. A Robin coefficient that varies stands among the
    #: `states`, as `−β u`, and the row in `Boundary.edges` then has no β. A Dirichlet condition has only `inputs` and
    #: `lumped`.
    value: Signal


@dataclass(frozen=True)
class Seam:
    """The joined ends of an axis, across which some states and their fluxes are continuous, as they are across a cut.

    The slopes may jump there. The spec's reader has shown that the written conditions keep each flux continuous.
    """

    axis: int
    states: tuple[int, ...]
    #: Whether `Boundary.E` and `Boundary.edges` state the conditions on the slopes. They cannot if the ratio of the two
    #: conductivities varies along the seam. Rows for equal slopes then hold the place, and the plant has no PIE.
    has_rows: bool


@dataclass(frozen=True)
class Boundary:
    """A plant's boundary conditions, in a canonical form so that equal conditions compare equal."""

    #: The paper's 8n × 24n matrix. Its first 4n rows are on the corners alone. Then come 2n for Λ2 and 2n for Λ3, which
    #: may involve corners too. It is empty for a plant with one axis.
    E: Rows
    #: For each axis, 2n rows on the 4n traces; or None if E does not amount to conditions that hold all along the
    #: edges. At r = 0 the rows state `u′ = 0`.
    edges: tuple[Rows, ...] | None
    #: The right sides that are not zero, sorted by state, axis and end. E and `edges` are the homogeneous part.
    driven: tuple[Edge, ...] = ()
    #: The periodic ends across which a slope may jump. Those with equal slopes need no entry.
    seams: tuple[Seam, ...] = ()

    @property
    def has_all_rows(self) -> bool:
        """Whether E and `edges` state the homogeneous part of every condition."""
        return all(seam.has_rows for seam in self.seams)


def corner_column(x_trace: int, y_trace: int) -> int:
    """The position in Λ1 of a trace along x of a trace along y, counted in blocks of one column per state."""
    (x_order, x_end), (y_order, y_end) = divmod(x_trace, 2), divmod(y_trace, 2)
    return 4 * (x_order + 2 * y_order) + x_end + 2 * y_end


def from_edges(conditions: Sequence[Rows], n: int) -> Boundary:
    """The boundary conditions that hold edge by edge, given as 2n independent rows on the traces along each axis."""
    reduced = [row_space(matrix(rows, 4 * n)) for rows in conditions]
    if any(rows.shape[0] != 2 * n for rows in reduced):
        raise SpecError(f"each axis needs {2 * n} independent conditions")
    if len(reduced) == 1:
        return Boundary((), (rows_of(reduced[0]),))
    G, H = reduced
    corners = _shared(_at_corners(G, 0, n), _at_corners(H, 1, n))
    if corners.shape[0] != 4 * n:
        raise SpecError(
            "the conditions contradict each other at a corner. States that a condition couples along one axis "
            "need like conditions along the other"
        )
    zero = (Fraction(0),)
    E = (
        *(row + zero * 8 * n for row in rows_of(corners)),
        *(zero * 16 * n + row + zero * 4 * n for row in rows_of(H)),
        *(zero * 20 * n + row for row in rows_of(G)),
    )
    return Boundary(E, (rows_of(G), rows_of(H)))


def from_matrix(E: Rows, n: int, domain: Sequence[Interval]) -> Boundary:
    """The conditions that an 8n × 24n matrix states, whatever the order or mix of its rows."""
    split = 16 * n
    # With the functions' columns first, the echelon form ends with the rows on corners alone.
    reduced, pivots = matrix((row[split:] + row[:split] for row in E), 24 * n).rref()
    if len(pivots) != 8 * n:
        raise SpecError(f"E must have rank {8 * n}, but has rank {len(pivots)}")
    counts = [sum(low <= pivot < high for pivot in pivots) for low, high in ((0, 4 * n), (4 * n, 8 * n))]
    if counts != [2 * n, 2 * n]:
        raise SpecError(
            f"E must hold {4 * n} conditions on Λ1, {2 * n} on Λ2 and {2 * n} on Λ3, "
            f"but holds {8 * n - sum(counts)}, {counts[0]} and {counts[1]}"
        )
    if not reduced[: 2 * n, 4 * n : 8 * n].is_zero_matrix:
        raise SpecError("a row of E equates a function of x (Λ2) with a function of y (Λ3)")
    H, G = reduced[: 2 * n, : 4 * n], reduced[2 * n : 4 * n, 4 * n : 8 * n]
    corners, mixed_in = reduced[4 * n : 8 * n, 8 * n :], reduced[: 4 * n, 8 * n :]
    if _amounts_to_edges(G, H, corners, mixed_in, n, domain):
        return from_edges((rows_of(G), rows_of(H)), n)
    rows = [row[8 * n :] + row[: 8 * n] for row in rows_of(reduced)]
    return Boundary((*rows[4 * n : 8 * n], *rows[: 4 * n]), None)


def _amounts_to_edges(
    G: DomainMatrix, H: DomainMatrix, corners: DomainMatrix, mixed_in: DomainMatrix, n: int, domain: Sequence[Interval]
) -> bool:
    """Whether E is equivalent to the conditions G along x and H along y, each holding all along its edges.

    The rows on Λ2 and Λ3 set second derivatives to zero, so they say only that a trace is linear along its edge. The
    rows `corners` must turn that into "the trace is zero", and do no more. `mixed_in` is the part of the rows on Λ2 and
    Λ3 that involves the corners, and it must be zero.
    """
    by_x, by_y = _at_corners(G, 0, n), _at_corners(H, 1, n)
    implied = row_space(by_x.vstack(by_y))
    if implied.shape[0] != 12 * n:
        return False
    if mixed_in.is_zero_matrix and row_space(corners) == _shared(by_x, by_y):
        return True
    # A linear function f has f′(lo) = f′(hi) = (f(hi) − f(lo)) / length.
    linear = [
        _at_corners(rows, axis, n, ((0, 0, 1, -1), (1, -1, domain[1 - axis][1] - domain[1 - axis][0], 0)))
        for axis, rows in enumerate((G, H))
    ]
    return mixed_in.is_zero_matrix and bool(row_space(corners.vstack(*linear)) == implied)


_EACH_TRACE = tuple(tuple(int(i == j) for j in range(4)) for i in range(4))


def _at_corners(
    conditions: DomainMatrix, axis: int, n: int, across: tuple[tuple[Fraction | int, ...], ...] = _EACH_TRACE
) -> DomainMatrix:
    """The rows on Λ1 that apply each condition along `axis` to each combination `across` of the other axis's traces."""
    rows = []
    for condition, combination in product(rows_of(conditions), across):
        row = [Fraction(0)] * 16 * n
        for (column, value), (other, factor) in product(enumerate(condition), enumerate(combination)):
            if value and factor:
                trace, state = divmod(column, n)
                row[corner_column(*((trace, other) if axis == 0 else (other, trace))) * n + state] = value * factor
        rows.append(row)
    return matrix(rows, 16 * n)


def _shared(first: DomainMatrix, second: DomainMatrix) -> DomainMatrix:
    """A basis of the intersection of two row spaces."""
    combinations = first.vstack(second).transpose().nullspace()
    return row_space(combinations[:, : first.shape[0]] * first)
