"""With a decay rate, one certificate proves the rate, and another proves the γ of the same gain on the plant itself."""

import io
import json

import numpy as np
import pytest

from pie_cli import api
from pie_cli.errors import NoCertificate
from pie_cli.synthesis import design
from reference import discretise
from reference.cases import CASES
from support import designed, spec

#: Its slowest mode decays at π²/4, and its L2 gain is the steady response 1/3.
ROD = "{disturbances: [w], pde: [T_t = T_xx + w], boundary: [T(0) = 0, T_x(1) = 0], outputs: {total: int(T)}}"
FAST = "edge-noise", "synthesis.decay_rate=25"


def rod(*overrides):
    return api.parse_spec(ROD, overrides=["synthesis.decay_rate=2.3", *overrides])


def error_of(result):
    return discretise(CASES["edge-noise"].problem).error_system(result.gain.kernels)


def test_a_decay_rate_does_not_raise_a_plants_own_gain():
    result = api.l2_gain(rod())
    assert 1 / 3 <= result.gamma <= 1.001 / 3 and not result.warnings
    assert result.rate_certificate.gamma > 14 / 3


def test_a_rate_beyond_the_plants_own_is_still_refused():
    with pytest.raises(api.NoCertificate, match="short of the"):
        api.l2_gain(rod("synthesis.decay_rate=2.47"))


@pytest.mark.parametrize("gamma", [0.34, 6])
def test_a_fixed_gamma_need_only_hold_for_the_plant_itself(gamma):
    assert api.l2_gain(rod(f"synthesis.gamma={gamma}")).gamma == gamma


def test_a_fixed_gamma_below_the_plants_gain_is_refused():
    with pytest.raises(api.NoCertificate, match="out of reach"):
        api.l2_gain(rod("synthesis.gamma=0.33"))


def test_an_estimators_gamma_is_what_its_gain_achieves_on_the_plant_itself():
    result = designed(*FAST)
    error = error_of(result)
    assert error.growth < -25 and error.norm() <= result.gamma <= 1.01 * error.norm()
    assert 1.05 * result.gamma < error.shifted(25).norm() <= result.rate_certificate.gamma


def test_a_fixed_gamma_that_the_rate_puts_out_of_reach_is_refused():
    with pytest.raises(api.NoCertificate, match="out of reach at this decay rate"):
        api.synthesize(spec(*FAST, "synthesis.gamma=0.05"))


def test_where_the_second_search_fails_the_first_gamma_stands_with_a_warning(monkeypatch):
    def fail(*_):
        raise NoCertificate("none")

    monkeypatch.setattr(design._Searcher, "_unshifted", fail)
    result = api.l2_gain(rod())
    assert result.gamma > 14 / 3 and result.rate_certificate is None
    assert any("together with the decay rate" in warning for warning in result.warnings)


def test_the_stored_result_verifies_and_inverts_to_the_same_gain(pie):
    api.save_result(designed(*FAST), "out", plots=False)
    assert json.loads(pie("verify", "out", "--json").stdout)["gamma"] == designed(*FAST).gamma
    pie("invert", "out", "-o", "again", "--no-plots")
    assert api.open_result("again").gain == designed(*FAST).gain


def without_rate(arrays):
    del arrays["rate_certificate"]


def with_gamma_for_rate(arrays):
    """The certificate for γ holds at no shift, so it proves no rate."""
    names = np.load(io.BytesIO(arrays["rate_certificate"].tobytes())).files
    np.savez(file := io.BytesIO(), **{name: arrays[name] for name in names})
    arrays["rate_certificate"] = np.frombuffer(file.getvalue(), np.uint8)


@pytest.mark.parametrize("edit", [without_rate, with_gamma_for_rate])
def test_the_rate_needs_its_own_certificate(edit, tmp_path):
    api.save_result(api.l2_gain(rod()), tmp_path, plots=False)
    edit(arrays := dict(np.load(tmp_path / "certificate.npz")))
    np.savez(tmp_path / "certificate.npz", **arrays)
    with pytest.raises(api.VerificationError, match="does not hold"):
        api.open_result(tmp_path)


def test_a_gain_whose_directions_repeat_those_of_the_modes():
    text = """
        domain: {r: [0, 0.11]}
        regions: [{r: [0, 0.0007069], k: 0.047, c: 6700, g: 0}, {r: [0.0007069, 0.11], k: 41, c: 1.4e6, g: 98}]
        disturbances: [f(r), w, n]
        pde: [c*T_t = div(k*grad(T)) + g*f(r), 300*top_t = w - top]
        boundary: [T(0) = top, T(0.11) = 0]
        outputs: {z: T(0.0407)}
        sensors: {q: T(0.0197) + 0.1*n}
        synthesis: {decay_rate: 0.004}
    """
    result = api.synthesize(api.parse_spec(text))
    assert result.gamma_achieved <= result.gamma <= 1.02 * result.gamma_achieved


def test_a_gain_with_lumped_states_is_certified_as_given():
    slow = designed("lag").decay_rate
    result = api.synthesize(spec("lag", f"synthesis.decay_rate={1.2 * slow}"))
    assert result.decay_rate > 1.2 * slow and result.gamma_achieved <= result.gamma <= 1.02 * result.gamma_achieved
    assert result.rate_certificate.gamma > result.gamma
