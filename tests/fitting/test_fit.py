"""A fit finds the parameters of logs that finite volumes made, and says what those logs leave open."""

import os
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

from fit_logs import CELL, CHIP, ROD, UNLOGGED_ROD, cell_log, chip_log, coverage, guessed_cell, rod, rod_log
from pie_cli import api
from support import edited, spec

TRUE_ROD = {"k": 50, "loss": 2000}


def rod_spec(text=ROD, more="", overrides=()):
    """The rod with its true parameters, but for the overrides. `more` holds further parameters."""
    return api.parse_spec(edited("p: 0.12", f"p: 0.12{more}", text), overrides=["k=50", "loss=2000", *overrides])


def without(log, *names):
    return {name: values for name, values in log.items() if name not in names}


def assert_found(fit, truth, share=0.01):
    assert fit.converged
    for name, value in truth.items():
        own = fit.parameters[name]
        assert own.determined and own.low < own.value < own.high and own.value == pytest.approx(value, rel=share)


def test_exact_logs_on_two_clocks_give_the_true_values_from_an_unknown_first_state():
    log = {name: values[60:] for name, values in rod_log(noise=0).items()}
    slow = {"t": log["t"][::7], "middle": log["middle"][::7]}
    fit = api.fit(api.parse_spec(ROD), without(log, "middle"), slow, over={"k": None, "loss": (100, 1e4)})
    assert_found(fit, TRUE_ROD, 3e-4)
    assert all(fit.parameters[name].low < value < fit.parameters[name].high for name, value in TRUE_ROD.items())
    assert all(rms["after"] < 0.002 < 1 < rms["before"] for rms in fit.misfit.values())
    assert not fit.warnings and not fit.followed and fit.outputs["middle"].determined
    values = [f"{name}={own.value}" for name, own in fit.parameters.items()]
    assert fit.spec.pde == api.parse_spec(ROD, overrides=values).pde


def test_intervals_hold_the_truth_under_wandering_noise():
    shares, widths = zip(*coverage(range(4), count=300, step=20.0).values(), strict=True)
    assert np.mean(shares) >= 0.8 and np.median(widths) < 3


def test_the_skin_alone_leaves_the_core_open_and_a_product_is_named():
    fit = api.fit(guessed_cell(), without(cell_log(seed=1, size=0.12), "core"), over=["k", "h", "cp", "rho"])
    assert [name for name, own in fit.parameters.items() if own.determined] == ["h"]
    assert fit.parameters["h"].low < CELL["h"] < fit.parameters["h"].high
    assert (fit.parameters["k"].value, fit.parameters["rho"].value) == (0.6, 2107)
    assert (
        fit.outputs["core"].depends_on == ("k",) and [*fit.combinations] == ["rho*cp"] and [*fit.spec.ranges] == ["h"]
    )
    assert any("k is not determined" in each and "measurement of core" in each for each in fit.warnings)


def test_of_two_factors_one_keeps_its_value_and_their_product_is_the_fitted_one():
    fit = api.fit(guessed_cell("k=0.404", "h=39.3"), cell_log(size=0.01), over=["cp", "rho"])
    cp, rho, product = fit.parameters["cp"], fit.parameters["rho"], fit.combinations["rho*cp"]
    assert not cp.determined and not rho.determined and rho.value == 2107 and fit.outputs["core"].determined
    assert product.low < 2107 * CELL["cp"] < product.high
    assert product.value == pytest.approx(cp.value * rho.value, rel=1e-5)


def test_an_unlogged_heater_is_followed_through_gaps_and_bad_values():
    log = without(rod_log(), "P")
    log["near"][100:160] = log["far"][140:200] = log["middle"][130:170] = np.nan
    log["middle"][[250, 300]] = -9999, 500
    fit = api.fit(api.parse_spec(UNLOGGED_ROD), log, over=["k", "loss"])
    assert_found(fit, TRUE_ROD)
    assert fit.followed == ("w",) and any("long gap from t = 1390 to 1600" in each for each in fit.warnings)


def test_an_unlogged_heater_tells_only_the_diffusivity():
    fit = api.fit(rod_spec(UNLOGGED_ROD, overrides=["k=30", "loss=0"]), rod_log(loss=0), over=["k", "c"])
    assert not any(own.determined for own in fit.parameters.values())
    assert fit.combinations["k/c"].value == pytest.approx(50 / 3.6e6, rel=0.01)


def test_one_sensor_beside_an_unlogged_heater_tells_nothing():
    text = edited(", far: T(p) + 0.05*n2", "", UNLOGGED_ROD)
    fit = api.fit(api.parse_spec(text), without(rod_log(), "middle"), over=["k"])
    assert fit.parameters["k"].value == 30 and not fit.parameters["k"].determined
    assert not fit.outputs["middle"].determined


def test_a_probes_lag_and_place_from_a_start_on_the_edge():
    log = rod_log()
    log["near"] = signal.lsim(([1], [40, 1]), rod(log["t"], log["P"])[0], log["t"])[1]
    text = edited("near: T(0.02)", "near: probe", edited("pde:\n", "pde:\n  - tau*probe_t = T(0.02) - probe\n", ROD))
    fit = api.fit(rod_spec(text, ", tau: 10", ["p=0.2"]), log, over=["tau", "p=0.05:0.5"])  # Past 0.2 it is invalid.
    assert_found(fit, {"tau": 40, "p": 0.12})


def test_parameters_under_data_and_a_gap_in_an_input():
    log = rod_log()
    log |= {"W": log.pop("P") / 0.8, "F": log.pop("far") + 0.7}
    log["W"][220:270] = np.nan
    text = ROD + "data: {columns: {P: efficiency*W, far: F - offset}}"
    fit = api.fit(rod_spec(text, ", efficiency: 1, offset: 0"), log, over=["efficiency=0:1", "offset=-2:2"])
    assert_found(fit, {"efficiency": 0.8, "offset": 0.7}, 0.03)
    assert not fit.spec.ranges


def test_a_regions_material_and_side():
    text = edited("k*T_xx", "div(k*grad(T))", ROD) + "regions:\n  brass: {x: [side, 0.2], k: 25}\n"
    log = rod_log(k=lambda x: np.where(x > 0.08, 15, 50.0))
    fit = api.fit(rod_spec(text, ", side: 0.09"), log, over=["regions.brass.k", "side"])
    assert_found(fit, {"regions.brass.k": 15, "side": 0.08}, 0.02)
    assert [*fit.spec.ranges] == ["regions.brass.k", "side"]


def test_a_plate_with_regions():
    plate = spec("chip", *(f"{name}={value}" for name, value in CHIP.items()), "regions.1.c=2")
    assert_found(api.fit(plate, chip_log(301), over=["regions.1.c"]), {"regions.1.c": 3}, 0.05)


def test_a_sensor_along_a_line_on_an_unstable_rod():
    text = edited("{near: T(0.02) + 0.05*n1, far: T(p) + 0.05*n2}", "{all: T + 0.05*n}", edited("n1, n2", "n(x)", ROD))
    text += "data: {columns: {all: {0.02: near, p: far}}}"
    fit = api.fit(rod_spec(text, overrides=["loss=-3000", "p=0.1"]), rod_log(loss=-5000), over=["loss", "p"])
    assert_found(fit, {"loss": -5000, "p": 0.12})


def test_a_cameras_frames_of_a_fading_cosine():
    t, x, y = np.arange(0, 200, 4.0), np.linspace(0, 0.12, 24), np.linspace(0, 0.12, 16)
    rate = 22 / 3.9e6 * 5 * (np.pi / 0.12) ** 2
    image = 20 + 5 * np.exp(-rate * t)[:, None, None] * np.outer(np.cos(2 * np.pi * x / 0.12), np.cos(np.pi * y / 0.12))
    assert_found(api.fit(spec("camera"), {"t": t, "x": x, "y": y, "image": image}, over=["k"]), {"k": 22})


@pytest.mark.parametrize(("start", "over", "is_dropped"), [(10, ["k", "T0"], False), (19, ["k"], True)])
def test_a_given_start_is_used_unless_the_logs_contradict_it(start, over, is_dropped):
    t, flux = np.arange(0, 2000, 20.0), np.full(100, 2e4)
    log = dict(zip(("near", "middle", "far"), rod(t, flux, start=20), strict=True), t=t, P=flux)
    fit = api.fit(rod_spec(ROD + "data: {start: T0}", f", T0: {start}", ["k=45"]), log, over=over)
    assert_found(fit, {name: {"k": 50, "T0": 20}[name] for name in over})
    assert any("data.start does not agree" in each for each in fit.warnings) == is_dropped


def test_a_parameter_that_ends_on_its_bound_keeps_the_specs_value():
    fit = api.fit(rod_spec(overrides=["k=45"]), rod_log(), over=["k=10:49.5"])
    assert fit.parameters["k"].value == 45 and not fit.parameters["k"].determined
    assert any("ends at 49.5, which is its bound" in each for each in fit.warnings)


def test_a_parameter_that_ends_where_the_spec_is_invalid_is_not_determined():
    text = edited("T(p)", "T(0.1 + sqrt(p - 0.1)^2)", ROD)  # Below 0.1, the root is not real.
    fit = api.fit(rod_spec(text), rod_log(positions=(0.02, 0.06, 0.0995)), over=["p"])
    assert fit.parameters["p"].value == 0.12 and any("the spec is invalid" in each for each in fit.warnings)


def test_a_fit_that_is_cut_short_says_so():
    fit = api.fit(api.parse_spec(ROD), rod_log(), over=["k", "loss"], evaluations=1)
    assert not fit.converged and not fit.spec.ranges and not fit.outputs["middle"].determined
    assert any("did not converge" in each for each in fit.warnings)


@pytest.mark.skipif("PIE_BATTERY_DATA" not in os.environ, reason="needs Richardson and Howey's measurements")
def test_a_real_cell():
    logs = [Path(os.environ["PIE_BATTERY_DATA"], name) for name in ("temperatures.csv", "electrical.csv")]
    fit = api.fit(guessed_cell(), *logs, over=["k", "h", "cp"])
    assert_found(fit, {"k": 0.386, "h": 37.1, "cp": 1118}, 0.03)
    assert api.estimate(api.synthesize(fit.spec), *logs).errors["core"]["rms"] < 0.23 and not fit.warnings


@pytest.mark.skipif("PIE_SOIL_DATA" not in os.environ, reason="needs Inkenbrandt's measurements")
def test_real_soil():
    folder = Path(os.environ["PIE_SOIL_DATA"])
    assert_found(api.fit(api.load_spec(folder / "soil.yaml"), folder / "probe.csv", over=["a"]), {"a": 8.5e-7}, 0.1)


@pytest.mark.parametrize("top", ["inputs: [top]\npde: [T_t = a*T_zz]", "pde: [T_t = a*T_zz, top_t = 0.002*w]"])
def test_an_interval_allows_for_a_daily_wave_that_is_logged_every_two_hours(top):
    soil = f"""
domain: {{z: [0, 1]}}
parameters: {{a: 8e-7}}
disturbances: [{"" if "inputs" in top else "w, "}n1, n2, n3]
{top}
boundary: [T(0) = top, T(1) = 0]
outputs: {{deep: T(0.3)}}
sensors: {{z5: T(0.05) + 0.1*n1, z10: T(0.1) + 0.1*n2, z20: T(0.2) + 0.1*n3}}
"""
    a = 4e-7
    frequency = 2 * np.pi / 86400
    t = 7200.0 * np.arange(120)
    depths = {"top": 0, "z5": 0.05, "z10": 0.1, "z20": 0.2}
    waves = {name: 8 * np.exp(1j * frequency * t - z * np.sqrt(1j * frequency / a)).real for name, z in depths.items()}
    found = api.fit(api.parse_spec(soil), {"t": t, **waves}, over=["a"]).parameters["a"]
    assert 0.92 * a < found.low < a < found.high < 1.08 * a


@pytest.mark.parametrize("seed", [1, 3])
def test_noise_that_a_filter_follows_determines_nothing(seed):
    near, middle, far = np.random.default_rng(seed).normal(0, 0.05, (3, 3000))
    log = {"t": 2.0 * np.arange(3000), "near": near, "middle": middle, "far": far}
    fit = api.fit(rod_spec(edited("10*w", "100*w", UNLOGGED_ROD), overrides=["k=140"]), log, over=["k"])
    assert not fit.parameters["k"].determined and fit.parameters["k"].value == 140


def test_a_parameter_that_runs_off_is_not_said_to_have_no_effect():
    # With a tenth of the true heater, the rod is too cold even if it loses nothing.
    log = rod_log(loss=0.0)
    fit = api.fit(rod_spec(overrides=["loss=2e4"]), {**log, "P": log["P"] / 10}, over=["loss"])
    assert not fit.parameters["loss"].determined
    assert any("speak against the spec's value" in each for each in fit.warnings)


def test_a_range_that_the_fit_leaves_behind_gets_a_warning():
    fit = api.fit(guessed_cell("k=0.404", "h=39.3", "ranges.cp=[800, 840]"), cell_log(size=0.01), over=["cp", "rho"])
    assert any("still has its earlier range, from 800 to 840" in each for each in fit.warnings)


def test_an_output_that_a_wide_interval_leaves_open_gets_a_warning():
    # The second output moves by 30 for each unit of k, which is far more than the temperature does.
    text = edited("outputs: {middle: T(0.06)}", "outputs: {middle: T(0.06), scaled: T(0.06) + 30*k}", ROD)
    fit = api.fit(rod_spec(text), without(rod_log(noise=2.0), "middle"), over=["k"])
    k = fit.parameters["k"]
    (warning,) = (each for each in fit.warnings if "known only roughly" in each)
    assert "scaled" in warning and float(warning.split("±")[1].split()[0]) == pytest.approx(
        15 * (k.high - k.low), rel=0.1
    )
