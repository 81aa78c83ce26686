"""The distance from each shape to its pieces, charged to the inequality.

With `|error| ≤ e` and `‖f‖²_e = ∫ e f²`, a term's error is at most `‖test‖_e ‖operand‖_e`. For any *leeway* σ > 0,
Young's inequality makes that a further disturbance of weight σ on the test's rows, and a cost `γ ‖operand‖²_e / σ²`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import linalg

from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.polynomial import RING
from pie_cli.algebra.series import degrees_of, derivative, outer
from pie_cli.model.lumped import Opened
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Term
from pie_cli.model.weak_form import Form
from pie_cli.proof.densities import root
from pie_cli.proof.functionals import Block, Reading, sample_reading, with_rows
from pie_cli.proof.inequality import Inequality
from pie_cli.proof.pieces import error_bound, parts_of, weight_bound
from pie_cli.proof.readings import measure, rules_for
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.rounding import GRAM_SHARE
from pie_cli.proof.storage import Storage


@dataclass(frozen=True)
class Charge:
    """For one term: `‖test‖²_e ≤ |columnsᵀ p|² + α² on_rho ‖ρ‖²_d`, where p multiplies the rows (f, g, z).

    And `‖operand‖²_e ≤ of_w ‖w‖² + cᵀ of_c c + of_rho ‖ρ‖²_d`.
    """

    columns: Array
    on_rho: float
    of_w: float
    of_c: Array
    of_rho: float


def charges_of(
    plant: Opened, storage: Storage, reserve: Reserve, form: Form, blocks: Sequence[Block], Phi: Array, units: Array
) -> Iterator[Charge]:
    """The first block reads `form`, in its order. Its tests are `𝒦(ΦPc + αρ)/m`, not the modes alone."""
    count, pde, axes = sum(block.count for block in blocks), plant.pde, plant.pde.axes
    for block, rows in with_rows(blocks):
        for of_state, readings, pairings in (
            (True, block.states, form.states),
            (False, block.disturbances, form.disturbances),
        ):
            for k, reading in enumerate(readings):
                term = reading.term
                if not (largest := error_bound(term.weight, axes)):
                    continue
                gram, on_rho = np.zeros((count, count)), 0.0
                gram[np.ix_(rows, rows)] = weighted_gram(reading, axes)
                if block is blocks[0]:  # (a + b)² ≤ 2a² + 2b²
                    gram *= 2
                    on_rho = (
                        2 * largest * reserve.load_of_test(storage, pairings[k].equation, pairings[k].test, term.places)
                    )
                if of_state:
                    modes = derivative(Phi[:, term.operand], axes, term.order)
                    of_c = 2 * weighted_gram(Reading(term, modes), axes, is_whole=True)
                    operand = (
                        0.0,
                        np.pad(of_c, (0, len(units))),
                        2 * largest * reserve.load((term.operand, *term.order), term.places),
                    )
                else:  # A lumped state is part of c. No rate comes with a shape.
                    size, j = _of_disturbance(pde, term, largest), term.operand - plant.first
                    of_c = np.diag(np.append(np.zeros(len(Phi)), size * units**2 * (np.arange(len(units)) == j)))
                    operand = size * (j < 0), of_c, 0.0
                yield Charge(root(gram), on_rho, *operand)


def weighted_gram(reading: Reading, axes: Axes, is_whole: bool = False) -> Array:
    """A bound on `∫ e f g` over the term's place, for the tests. With `is_whole`, they are series on every axis."""
    term, (panels, factor) = reading.term, parts_of(reading.term.weight, axes)
    assert panels is not None
    rules = rules_for(axes, term.places, tuple(2 * n for n in degrees_of(reading.tests, axes)), has_shape=True)
    places = (None,) * len(axes) if is_whole else term.places
    values = sample_reading(Reading(replace(term, weight=RING.one, places=places), reading.tests), rules)
    weights = measure(panels.envelope, rules).ravel() * weight_bound(factor, axes)
    values = values.reshape(len(values), -1)
    return values * weights @ values.T + np.diag(GRAM_SHARE * len(values) * (values**2 @ np.abs(weights)))


def _of_disturbance(pde: PDE, term: Term, largest: float) -> float:
    space = pde.disturbances[term.operand].space
    if not any(space):
        one = outer([axis.one() for axis in pde.axes])[None]
        return float(weighted_gram(Reading(term, one), pde.axes, is_whole=True)[0, 0])
    lacking = zip(pde.axes, term.places, space, strict=True)
    sizes = [float(axis.measure(at)) for axis, at, varies in lacking if not (varies or isinstance(at, Fraction))]
    return largest * float(np.prod(sizes))


def charged(inequality: Inequality, charges: Sequence[Charge], leeways: Array) -> Inequality:
    """The inequality for the shapes themselves, from that for their pieces."""
    if not charges:
        return inequality
    k, each = len(inequality.F), list(zip(charges, leeways.tolist(), strict=True))
    columns = np.hstack([leeway * charge.columns for charge, leeway in each])
    columns = linalg.qr(columns.T, mode="r")[0][: len(columns)].T  # The same disturbances, in fewer coordinates
    wider = inequality.with_disturbances(columns[:, columns.any(axis=0)])
    # The coordinates of w have at most its norm, and so does all that acts outside them.
    kept = 1 - sum(charge.of_w / leeway**2 for charge, leeway in each)
    cost, leak = wider.cost.copy(), wider.leak.copy()
    cost[: len(inequality.cost)] *= kept
    leak[:k, :k] += sum(charge.of_c / leeway**2 for charge, leeway in each)
    return replace(
        wider,
        cost=cost,
        leak=leak,
        share_of_w=kept,
        loads=(sum(charge.on_rho * leeway**2 for charge, leeway in each), sum(c.of_rho / s**2 for c, s in each)),
    )
