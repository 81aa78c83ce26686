"""From the PDE to the inequality on finitely many coordinates, without loss of rigour."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from pie_cli.algebra.blocks import Blocks
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import degrees_of
from pie_cli.model.lumped import opened
from pie_cli.model.pde import PDE
from pie_cli.proof.bounded import bounded_tests, whole_tests
from pie_cli.proof.charges import Charge, charges_of
from pie_cli.proof.densities import root, row_basis
from pie_cli.proof.disturbances import finite_disturbances
from pie_cli.proof.factored import Factored, inner_products
from pie_cli.proof.functionals import Block, evaluate, paired, signal_block
from pie_cli.proof.inequality import Inequality
from pie_cli.proof.leftover import Product, on_modes
from pie_cli.proof.readings import lifting_series
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.rounding import FOLD_DAMPING, FOLD_SHARE
from pie_cli.proof.spill import spill
from pie_cli.proof.squares import fold_products, output_squares, source_squares


@dataclass(frozen=True)
class Compressed:
    #: For the shapes' pieces, and what their errors add to it.
    inequality: Inequality
    charges: tuple[Charge, ...]
    #: For each sensor, `[row, i, j]`: the moments that the rows G stand for.
    Psi: tuple[Array, ...]
    Phi: Array
    reserve: Reserve
    #: `[lumped state, state, i, j]`: the liftings ψ.
    liftings: Array
    units: Array


def compress(
    pde: PDE,
    bound: Factored,
    leftover: Sequence[Product],
    reserve: Reserve,
    Phi: Array,
    units: Array,
    degrees: Sequence[int | None],
) -> Compressed:
    """`Phi[mode, state, i, j]` are the modes. `bound` and `leftover` are the two parts of one `Energy`.

    The lumped states count in multiples of `units`, and each sensor's moments go up to its one of `degrees`. With
    None, it is not read.
    """
    y, storage, k, plant = bound.y, bound.storage, len(Phi), opened(pde)
    pde, tests, form = plant.pde, storage.tests(Phi, y.axes), plant.lifted(storage.form(plant.pde))
    of_u, of_w = ([paired(pairing, tests, y.axes) for pairing in part] for part in (form.states, form.disturbances))
    Psi = tuple(bounded_tests(sensor, y, degree) for sensor, degree in zip(pde.sensors, degrees, strict=True))
    tested = [(row, whole_tests(pde, row, y, Phi) / unit) for row, unit in zip(plant.equations, units, strict=True)]
    tested += [*zip(pde.sensors, Psi, strict=True), *((z, whole_tests(pde, z, y, Phi)) for z in pde.outputs)]
    blocks = [Block("the modes' dynamics", k, of_u, of_w)]
    blocks += [replace(signal_block(signal, each, y.axes), is_bounded=True) for signal, each in tested]
    finite = finite_disturbances(pde, storage, form.disturbances, blocks, range(plant.first, len(pde.disturbances)))
    of_leftover, G = on_modes(leftover, Phi, y.axes)
    of_fold, U = on_modes([*fold_products(pde, storage)], Phi, y.axes)
    of_fold, reaches_modes = replace(of_fold, count=k * bool(storage.fold)), bool(finite.remainders[:k].any())

    # ζ is the part of (Rᵀy, e) that the rows of ℓ see.
    ell = Blocks(c=k, signals=len(finite.sources), b=finite.b.count, n=k, m=of_fold.count, anchors=len(bound.anchors))
    L, gram = evaluate([inner_products(pde, tests), *blocks, finite.b, of_leftover, of_fold], y, bound.tails)
    remainders = np.pad(root(gram), ((0, len(bound.anchors)), (0, 0)))
    whitened = np.hstack([bound.whitened(np.vstack([L, bound.anchors])), remainders])
    rows, seen = ell.split(whitened), row_basis(whitened)
    of_sources = [] if storage.fold else [*source_squares(pde, storage, form.disturbances)]
    folded = spill(of_sources, [*output_squares(pde, reserve)], bound, Phi, rows["c"], seen, reaches_modes)

    # From here on, each name is the matrix that gives that quantity from v.
    v = Blocks(
        c=k,
        s=len(units),
        rest=seen.shape[1] - k,
        sources=finite.b.count - 2 * len(units),
        noises=finite.noises.shape[1],
        remainders=finite.remainders.shape[1],
    )
    c, s, noises, remainders = map(v.pick, ("c", "s", "noises", "remainders"))
    zeta = np.vstack([linalg.inv(rows["c"] @ seen[:, :k]) @ c, v.pick("rest")])
    b, n, anchors = (rows[name] @ seen @ zeta for name in ("b", "n", "anchors"))
    # The remainders and the spill both draw on the part of w that is left, so each gets half of its cost.
    share = 0.5 if (storage.fold or (folded and folded.for_sources)) and len(remainders) else 1.0
    folded = folded and replace(folded, rows=folded.rows @ zeta, for_sources=folded.for_sources / share)
    signals = Blocks(
        f=k, rates=len(units), g=sum(map(len, Psi)), z=sum(each.count for each in blocks[1 + len(units) + len(Psi) :])
    )

    def with_rates(rates: Array) -> tuple[Array, Array]:
        """The sources, and the signals. In the error w enters with a minus sign, and the lumped states do not."""
        before, after = np.split(v.pick("sources"), [len(finite.scalars) - 2 * len(units)])
        sources = np.vstack([before, -units[:, None] * s, -units[:, None] * rates, after])
        return sources, rows["signals"] @ seen @ zeta - finite.sources @ sources - finite.noises @ noises

    sources, known = with_rates(signals.split(with_rates(0 * s)[1])["rates"])  # No rate depends on a rate.
    of_remainders = finite.remainders @ remainders / np.sqrt(share)
    f, rates, g, z = signals.split(known - of_remainders).values()

    # Q/2 bounds ⟨𝒦u, 𝒜u − Bw⟩ − cᵀf + ‖ρ‖²_d. What the remainders add to the first two is in the spill.
    energy, kept = zeta.T @ zeta, 1 - bound.rounding
    half = -kept * energy + anchors.T @ anchors - c.T @ (n - G @ c) - sources.T @ b - c.T @ signals.split(known)["f"]
    if storage.fold:
        # U is the fold times the sources' squares. The rest of w meets the modes only through the remainders, so any
        # sum of modes may come off ρ, and `U(ρ − Φ off, ρ − Φ off)` pays for it.
        m, mean = rows["m"] @ seen @ zeta, (U + U.T) / 2
        of_rho, damped = m / 2 - mean @ c, mean + (FOLD_DAMPING * linalg.norm(U, 2) or 1) * np.eye(k)
        off = linalg.cho_solve(linalg.cho_factor(damped), of_rho)  # Any matrix would be sound.
        half -= c.T @ (m - U @ c) + off.T @ (2 * of_rho - U @ off) + off.T @ of_remainders[:k]
    cost = v.pick("sources", "noises", "remainders").sum(0)
    inequality = Inequality(
        np.vstack([f, rates]), g, z, half + half.T, cost, np.zeros_like(energy), energy, bound.rounding, folded
    )
    if storage.fold:
        inequality = replace(inequality, most_alpha=2 * storage.fold * share * (1 - FOLD_SHARE))
    charges = tuple(charges_of(plant, storage, reserve, form, blocks, Phi, units))
    return Compressed(inequality, charges, Psi, Phi, reserve, lifting_series(plant, degrees_of(Phi, y.axes)), units)
