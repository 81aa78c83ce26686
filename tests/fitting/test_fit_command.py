"""`pie fit` as a user meets it: its files, its refusals, and the pointer to it from `pie estimate`."""

import json
from pathlib import Path

import pandas as pd
import pytest

from fit_logs import GUESSES, ROD, cell_log, rod_log
from pie_cli import api
from pie_cli.results.estimates import notes
from support import designed, edited

COMMENTED = "# A rod – with <b>guessed</b> values" + edited(
    "parameters: {k: 30, c: 3.6e6, loss: 1000, p: 0.12}",
    "parameters:\n  k:    30     # From a table\n  c: 3.6e6\n  loss: 1000\n  p: 0.12\n  spare: 1\n  zero: 0\n",
    ROD,
)


@pytest.fixture
def rod(pie):
    Path("rod.yaml").write_text(COMMENTED)
    pd.DataFrame(rod_log()).to_csv("log.csv", index=False)
    return lambda *options, spec="rod.yaml", code=0: pie("fit", spec, *options, code=code)


def test_the_files_of_a_fit_on_two_experiments_with_a_check(rod):
    second = pd.DataFrame(rod_log(noise=0.02))[:150]
    second[["t", "P"]].to_csv("power.csv", index=False)
    second.drop(columns="P").to_csv("heat.csv", index=False)
    pd.DataFrame(rod_log(k=30.0)).to_csv("<other>.csv", index=False)
    options = "--also", "heat.csv,power.csv", "--check", "<other>.csv", "--set", "loss=2000", "-o", "out"
    done = rod("log.csv", "--over", "k", *options)

    summary = json.loads(Path("out/fit.json").read_text())
    k, (check,) = summary["parameters"]["k"], summary["checks"]
    assert k["determined"] and k["low"] < 50 < k["high"] and summary["outputs"]["middle"]["determined"]
    assert summary["misfit"]["near"]["after"] < 0.06 < 1 < check["misfit"]["near"]["after"]
    assert [each["logs"] for each in summary["experiments"]] == [["log.csv"], ["heat.csv", "power.csv"]]
    assert "in this check" in done.stderr and "computed, not proved" in done.stdout
    wanted = edited("loss: 1000", "loss: 2000", edited("30     #", f"{k['value']}     #", COMMENTED))
    assert Path("out/fitted.yaml").read_text() == f"{wanted}ranges:\n  k: [{k['low']}, {k['high']}]\n"
    assert Path("rod.yaml").read_text() == COMMENTED and Path("out/fit.png").read_bytes().startswith(b"\x89PNG")
    page = Path("out/report.html").read_text()
    assert "&lt;b&gt;guessed" in page and "&lt;other&gt;.csv" in page and "<b>" not in page and "not proved" in page

    refused = rod("log.csv", "--over", "k", "-o", "out", spec="out/fitted.yaml", code=2)
    assert "would take this file's place" in refused.stderr
    api.save_result(designed("battery"), "out", plots=False)
    assert Path("out/fitted.yaml").read_text().startswith(wanted)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--over los", "unknown parameter `los`; did you mean `loss`?"),
        ("--over spare", "nothing depends on `spare`"),
        ("--over k=60:40", "60 and 40, are reversed"),
        ("--over k=40", "as LOW:HIGH"),
        ("--over zero", "`zero` starts at zero"),
        ("--over k --over parameters.k", "`k` is given twice"),
        ("--over synthesis.gamma", "`synthesis.gamma` is no parameter"),
        ("--over k --evaluations 0", "at least 1 trial point"),
        ("--over k --set data.window=[0,10]", "too little to compare"),
        ("--over k --set data.valid={near:~[900,999],far:~[900,999],middle:~[900,999]}", "nothing to compare"),
        ("--over k --also absent.csv", "absent.csv"),
        ("--over spare --set data.time=t*spare", "cannot move the rows"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(rod, options, cause):
    assert cause in rod("log.csv", *(word.replace("~", " ") for word in options.split()), code=2).stderr
    assert not Path("outputs").exists()


def test_an_estimate_points_to_a_fit_only_if_the_model_is_far_off():
    wrong, right = (api.estimate(designed("battery", *values), cell_log()) for values in (GUESSES, ()))
    assert "pie fit" in notes(wrong)[0] and not any("pie fit" in note for note in notes(right))
