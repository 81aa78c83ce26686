"""A delivered gain, judged on spectral elements that are cut wherever the plant or the gain has a kink."""

import json
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from reference.elements import assemble

#: Unknowns in 1D and in 2D. Past these the dense eigenvalue problems take seconds.
UNKNOWNS = {1: 140, 2: 520}
#: The best γ only grades a bound, so three digits of it are enough.
RICCATI_UNKNOWNS = 110


@dataclass(frozen=True)
class Judgement:
    achieved: float
    best: float


def judge(body, folder, decay_rate=0, effort=1):
    """From a result's gain.npz and result.json. `effort` multiplies the number of unknowns."""
    gain, record = np.load(folder / "gain.npz"), json.loads((folder / "result.json").read_text())
    body = body.widened(record["widened"]).with_floors(record["noise_floor"])
    joints = list(record["joints"].values())
    body = replace(body, cuts=tuple(_cuts(body, k, own) for k, own in enumerate(joints)))
    error = _within(body, effort * UNKNOWNS[len(body.axes)]).error_system(gain, joints)
    return Judgement(error.norm_at_rate(decay_rate), _within(body, effort * RICCATI_UNKNOWNS).best_gamma(decay_rate))


def _cuts(body, k, joints):
    """In 1D also the places that are read, since the adjoint has a kink at each."""
    cuts = [*body.cuts[k], *joints]
    if len(body.axes) == 1:
        signals = [*body.outputs.values(), *body.sensors.values(), *body.lumped.values()]
        cuts += [term.x for terms in signals for term in terms if np.isscalar(term.x)]
    cuts = np.unique(cuts)
    return tuple(cuts[np.diff(cuts, prepend=-np.inf) > 1e-9 * np.ptp(cuts)].tolist())


def _within(body, unknowns):
    elements = len(body.balances) * prod(len(cuts) - 1 for cuts in body.cuts)
    return assemble(body, int(np.clip((unknowns / elements) ** (1 / len(body.axes)), 4, unknowns**0.75)))
