"""What a disturbance of any shape does beyond its finitely many coordinates."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import RING
from pie_cli.algebra.series import at_degree, measure_of
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Term, replaced
from pie_cli.model.weak_form import Pairing
from pie_cli.proof.coordinates import Component, Where
from pie_cli.proof.energy import where_of
from pie_cli.proof.factored import Factored
from pie_cli.proof.functionals import traced
from pie_cli.proof.inequality import Spill
from pie_cli.proof.pieces import weight_bound
from pie_cli.proof.rounding import GRAM_SHARE


def spill(
    pde: PDE, forcing: Sequence[Pairing], bound: Factored, tests: Array, c: Array, seen: Array, reaches_modes: bool
) -> Spill | None:
    """On ζ, from a matrix N with `‖B*𝒦ρ‖ ≤ |N (Rᵀy, e)|`.

    `tests` is `𝒦Φ/m`. On `(Rᵀy, e)`, c has the rows `c`, and ζ is the part along the orthonormal columns `seen`.
    """
    y, storage, of_u, of_modes = bound.y, bound.storage, [], []
    tails = np.zeros(len(pde.states))
    for (equation, site), reach in _reaches(pde, forcing).items():
        where = where_of(site, pde.axes)
        of_modes.append(
            np.sqrt(reach) * traced(at_degree(tests[:, equation], y.axes, y.K), site, y.axes).reshape(len(c), -1).T
        )
        of_u.append(np.zeros((len(of_modes[-1]), y.size)))
        for state in np.flatnonzero(storage.omega[equation]).tolist():
            for order, weight in storage.terms:
                factor = np.sqrt(reach) * storage.omega[equation, state] * weight
                of_u[-1][:, y.slices[state]] += factor * y.rows((state, *order), where).toarray()
                tails[equation] += factor**2 * _tail_share(bound, (state, *order), where)
    if not of_u:
        return None
    # Where Ω is diagonal, each equation has tails of its own.
    tail = tails.max() if np.count_nonzero(storage.omega) == len(tails) else tails.sum()

    modes, moments = np.vstack(of_modes), bound.whitened(np.vstack(of_u))
    e = np.eye(len(seen) - y.size, len(seen), y.size)
    of_rho = np.pad(moments, ((0, 0), (0, len(e)))) - modes @ c
    if not reaches_modes:  # What is left of w is then orthogonal to the modes' own part, which can go too.
        left, sizes, _ = linalg.svd(modes, full_matrices=False)
        left = left[:, sizes > 1e-4 * sizes[0]]
        of_rho -= left @ (left.T @ of_rho)
    N = np.vstack([of_rho, np.sqrt(tail) * e])
    inside = N @ seen
    N -= inside @ seen.T
    values, vectors = linalg.eigh(N @ N.T, driver="evd")
    values = (values + GRAM_SHARE * len(N) * values[-1]) / (1 - bound.rounding)
    return Spill(vectors.T @ inside, values, max(values[-1], tail / (1 - bound.rounding)))


def _reaches(pde: PDE, forcing: Sequence[Pairing]) -> dict[tuple[int, Term], float]:
    """By equation and by site, which is the domain or an edge: `‖B*g‖² ≤ Σ reach ‖g there‖²`, by Cauchy–Schwarz."""
    reaches: dict[tuple[int, Term], float] = defaultdict(float)
    for pairing in forcing:
        term, space = pairing.term, pde.disturbances[pairing.term.operand].space
        if any(space):
            count = sum(other.term.operand == term.operand for other in forcing)
            spread = tuple(place is None and not varies for place, varies in zip(term.places, space, strict=True))
            reach = count * weight_bound(term.weight, pde.axes) ** 2 * measure_of(pde.axes, spread)
            reaches[pairing.equation, Term(0, RING.one, term.order, term.places)] += reach
    return reaches


def _tail_share(bound: Factored, component: Component, where: Where) -> float:
    """The squared norm of a component's tail, in the domain or on an edge, for each unit of the tails' energy."""
    for k, end in enumerate(where):
        if end is not None:
            # With a ramp λ on the last piece, f(end)² = ∫ (λ f²)′ ≤ (1/length + p/r) ‖f‖² + 2 ‖f‖ ‖f′‖.
            axis, of_f = bound.y.axes[k], bound.tails[component]
            of_slope = bound.tails[replaced(component, 1 + k, component[1 + k] + 1)]
            steepest = 1 / axis.pieces[-end].legendre.length + (axis.power / axis.hi if axis.power else 0)
            return (steepest / of_f + (of_f * of_slope) ** -0.5) / float(axis.density(axis.interval[end]))
    return 1 / bound.tails[component]
