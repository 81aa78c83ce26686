"""Lemma 20 with a cutoff, and with squares along cuts."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import linalg

from pie_cli.algebra.axis import Axis
from pie_cli.errors import VerificationError
from pie_cli.model.conditions import Ends
from pie_cli.proof.coordinates import admissible
from pie_cli.proof.cutoff import Cutoff
from pie_cli.proof.signal_norms import Square
from pie_cli.proof.tail_ratio import tail_ratio
from pie_cli.proof.truncation import TruncationChoices
from pie_cli.synthesis.moments import lmi
from small_proofs import plant, sketch

VALUE, SLOPE = (0, 0), (0, 1)
#: From a source of any shape to the whole field, a rod with cold ends has the gain 1/π².
FIELD_TO_FIELD = {"pde": "u_t = u_xx + f", "z": "u", "disturbances": "f(x)"}
#: One mode that is far from the lowest eigenfunction, so that much is left to the truncation.
POOR_MODE = {"degree": 4, "mix": [1, 0.3, -0.3, 0.4, -0.5]}


def least_gamma(pde, cutoff, truth):
    certificate = replace(sketch(pde, **POOR_MODE), truncation=TruncationChoices(cutoff, uses_tiles=True))
    inequality = certificate.compressed(pde).inequality
    return lmi.least_gamma(lmi.tightened(inequality, 1.0, truth, 1e-9), truth, 1e-3)[0]


@pytest.mark.parametrize(("degree", "weight"), [(0, 1.0), (0, 4.0), (1, 12.0), (2, 25.0), (4, 40.0), (300, 40.0)])
def test_any_cutoff_keeps_gamma_above_the_truth(degree, weight):
    """With the degree 0, all but the mean is paid for by N_c. That needs θ ≤ weight, and θ = 1/(2γ) at best."""
    truth = 1 / np.pi**2
    gamma = least_gamma(plant(**FIELD_TO_FIELD), Cutoff((degree,), (weight,)), truth)
    assert max(truth, 1 / (2 * weight)) <= gamma < 20 * truth


def test_a_cutoff_at_a_high_degree_costs_little():
    pde, truth = plant(**FIELD_TO_FIELD), 1 / np.pi**2
    assert least_gamma(pde, Cutoff((4,), (40.0,)), truth) < 1.2 * least_gamma(pde, None, truth)


@pytest.mark.parametrize(
    ("degree", "weight", "message"), [(4, 1e4, "more than the energy's tail"), (0, 60.0, "energy is negative")]
)
def test_a_cutoff_takes_no_more_than_the_energy_has(degree, weight, message):
    with pytest.raises(VerificationError, match=message):
        least_gamma(plant(**FIELD_TO_FIELD), Cutoff((degree,), (weight,)), 0.1)


@pytest.mark.parametrize("power", [0, 1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_the_ratio_of_a_trace_holds_on_every_joint_with_each_tiles_own_weights(power, seed):
    """The worst function is found among the continuous polynomials of degree 25."""
    axis, rng = (
        Axis("x", tuple(map(Fraction, ("0.02", "0.03", "0.4", "0.41", "1"))), power),
        np.random.default_rng(seed),
    )
    tails = {VALUE: 10 ** rng.uniform(0, 4, 4), SLOPE: 10 ** rng.uniform(-2, 1, 4)}
    basis, slopes = admissible(axis, Ends(False, (0, 0)), 25, slopes=False), axis.derivative(25)
    norm = np.diag(np.tile(tails[VALUE], 26)) + slopes.T * np.tile(tails[SLOPE], 26) @ slopes
    for at in axis.joints:
        value = axis.values(float(at), 25)[0] @ basis
        worst = value @ linalg.solve(basis.T @ norm @ basis, value, assume_a="pos")
        assert worst <= tail_ratio([Square({VALUE: 1.0}, (at,))], (axis,), tails)
