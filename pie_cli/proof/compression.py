"""From the PDE to the inequality on finitely many coordinates, without loss of rigour."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from pie_cli.algebra.blocks import Blocks
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import degrees_of
from pie_cli.model.pde import PDE
from pie_cli.proof.bounded import bounded_tests
from pie_cli.proof.charges import Charge, charges_of
from pie_cli.proof.densities import root, row_basis
from pie_cli.proof.disturbances import finite_disturbances
from pie_cli.proof.factored import Factored, inner_products
from pie_cli.proof.functionals import Block, cannot_bound, evaluate, paired, signal_block
from pie_cli.proof.inequality import Inequality
from pie_cli.proof.leftover import Product, on_modes
from pie_cli.proof.reserve import Reserve
from pie_cli.proof.spill import spill


@dataclass(frozen=True)
class Compressed:
    #: For the shapes' pieces, and what their errors add to it.
    inequality: Inequality
    charges: tuple[Charge, ...]
    #: For each sensor, `[row, i, j]`: the moments that the rows G stand for.
    Psi: tuple[Array, ...]
    Phi: Array
    reserve: Reserve


def compress(pde: PDE, bound: Factored, leftover: Sequence[Product], reserve: Reserve, Phi: Array) -> Compressed:
    """`Phi[mode, state, i, j]` are the modes. `bound` and `leftover` are the two parts of one `Energy`."""
    y, form, k = bound.y, bound.storage.form(pde), len(Phi)
    tests, degree = bound.storage.tests(Phi, y.axes), degrees_of(Phi, y.axes)[0]
    of_u, of_w = ([paired(pairing, tests, y.axes) for pairing in part] for part in (form.states, form.disturbances))
    Psi, ones = (tuple(bounded_tests(signal, y, degree) for signal in each) for each in (pde.sensors, pde.outputs))
    for output, one in zip(pde.outputs, ones, strict=True):
        if not len(one):
            raise cannot_bound(output.name, y)
    blocks = [Block("the modes' dynamics", k, of_u, of_w)] + [
        replace(signal_block(signal, each, y.axes), is_bounded=True)
        for signal, each in zip((*pde.sensors, *pde.outputs), (*Psi, *ones), strict=True)
    ]
    finite = finite_disturbances(pde, bound.storage, form.disturbances, blocks)
    of_leftover, G = on_modes(leftover, Phi, y.axes)

    # ζ is the part of (Rᵀy, e) that the rows of ℓ see.
    ell = Blocks(c=k, signals=len(finite.sources), b=finite.b.count, n=k, anchors=len(bound.anchors))
    L, gram = evaluate([inner_products(pde, tests), *blocks, finite.b, of_leftover], y, bound.tails)
    remainders = np.pad(root(gram), ((0, len(bound.anchors)), (0, 0)))
    whitened = np.hstack([bound.whitened(np.vstack([L, bound.anchors])), remainders])
    rows, seen = ell.split(whitened), row_basis(whitened)
    folded = spill(pde, form.disturbances, bound, tests, rows["c"], seen, bool(finite.remainders[:k].any()))

    # From here on, each name is the matrix that gives that quantity from v.
    v = Blocks(
        c=k,
        rest=seen.shape[1] - k,
        sources=finite.b.count,
        noises=finite.noises.shape[1],
        remainders=finite.remainders.shape[1],
    )
    c, sources, noises, remainders = map(v.pick, ("c", "sources", "noises", "remainders"))
    zeta = np.vstack([linalg.inv(rows["c"] @ seen[:, :k]) @ c, v.pick("rest")])
    b, n, anchors = (rows[name] @ seen @ zeta for name in ("b", "n", "anchors"))
    # The remainders and the spill both draw on the part of w that is left, so each gets half of its cost.
    share = 0.5 if folded and len(remainders) else 1.0
    folded = folded and replace(folded, rows=folded.rows @ zeta, share=share)
    signals = Blocks(f=k, g=sum(map(len, Psi)), z=len(pde.outputs))
    known = rows["signals"] @ seen @ zeta - finite.sources @ sources - finite.noises @ noises
    f, g, z = signals.split(known - finite.remainders @ remainders / np.sqrt(share)).values()

    # Q/2 bounds ⟨𝒦u, 𝒜u − Bw⟩ − cᵀf + ‖ρ‖²_d. What the remainders add to the first two is in the spill.
    energy, kept = zeta.T @ zeta, 1 - bound.rounding
    half = -kept * energy + anchors.T @ anchors - c.T @ (n - G @ c) - sources.T @ b - c.T @ signals.split(known)["f"]
    cost = v.pick("sources", "noises", "remainders").sum(0)
    inequality = Inequality(f, g, z, half + half.T, cost, np.zeros_like(energy), energy, bound.rounding, folded)
    return Compressed(inequality, tuple(charges_of(pde, bound.storage, reserve, form, blocks, Phi)), Psi, Phi, reserve)
