"""The `ranges` key, and values that are written into a spec's own text."""

from fractions import Fraction

import pytest

from pie_cli import api
from pie_cli.model.spec import Range, differences
from pie_cli.spec.editing import edited
from support import designed, spec


def test_each_form_of_a_range_is_read_exactly():
    text = "{heat: {range: [0, 6], held: true}, air: {range: [0, 40], rate: 0.01}, n: [-3, 3], k: [0.39, 0.42], h: 10%}"
    ranged = spec("battery", f"ranges={text}")
    assert ranged.ranges == {
        "heat": Range(0, 6, held=True),
        "air": Range(0, 40, rate=Fraction("0.01")),
        "n": Range(-3, 3),
        "k": Range(Fraction("0.39"), Fraction("0.42")),
        "h": Range(Fraction("35.37"), Fraction("43.23")),
    }
    assert not differences(ranged, spec("battery"))
    assert spec("chip", "ranges.regions.1.k=2%", "ranges.k=2%").ranges == {
        "regions.1.k": Range(49, 51),
        "k": Range(Fraction("0.98"), Fraction("1.02")),
    }


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("hea: [0, 1]", "did you mean `heat`"),
        ("k: [2, 1]", "reversed"),
        ("heat: 5%", "expected two limits"),
        ("k: -5%", "must be 0 or more"),
        ("n: {range: [0, 1], held: true}", "expected two limits"),
        ("air: {range: [0, 1], held: true, rate: 1}", "give one of the two"),
        ("air: {rnage: [0, 1]}", "did you mean `range`"),
    ],
)
def test_a_bad_range_is_refused(entry, cause):
    with pytest.raises(api.SpecError, match=cause):
        spec("battery", f"ranges={{{entry}}}")


def test_ranges_are_stored_and_cause_no_synthesis(pie):
    api.save_result(designed("battery"), "outputs/battery", plots=False)
    done = pie("simulate", "battery.yaml", "--set", "ranges.k=[0.25, 0.5]", "--no-plots", "-o", "ranged")
    assert "Using the gain" in done.stderr and api.open_result("ranged").spec.ranges == {"k": Range(0.25, 0.5)}


@pytest.mark.parametrize(
    ("text", "overrides", "wanted"),
    [
        ("parameters: {a: min(1, 2),  b: '3'} # é\n", ["a=5", "b=6"], "parameters: {a: 5,  b: 6} # é\n"),
        (
            "parameters:\r\n  a: 1\r\n# End",
            ["ranges.a=[0, 2]"],
            "parameters:\r\n  a: 1\r\nranges:\r\n  a: [0, 2]\r\n# End",
        ),
        (
            "ranges:\n    a: 5% # Old\n\npde: x\n",
            ["ranges.a=1%", "ranges.b=2%"],
            "ranges:\n    a: 1% # Old\n    b: 2%\n\npde: x\n",
        ),
        ("ranges:\npde: x\n", ["ranges.a=1%", "ranges.b=2%"], "ranges: {a: 1%, b: 2%}\npde: x\n"),
        (
            "ranges:\n  a:\n    - 1\n    - 2 # Old\npde: x\n",
            ["ranges.a=[3, 4]"],
            "ranges:\n  a:\n    - 3\n    - 4 # Old\npde: x\n",
        ),
        ("ranges:\n  a:\n  - 1 # Low\n  - 2\n", ["ranges.a=[3.5, 4]"], "ranges:\n  a:\n  - 3.5 # Low\n  - 4\n"),
        ("ranges:\n  a:\n  - 1\n  - 2 # Old\n", ["ranges.a=5%"], "ranges:\n  a:\n    5% # Old\n"),
        ("parameters:\n  a: >\n    1 + 1\n  b: 2 # Two\n", ["a=3"], "parameters:\n  a: 3\n  b: 2 # Two\n"),
        (
            "regions:\n- {k: 1}\n- k: 2 # Two\n",
            ["regions.2.k=3", "regions.1.c=4"],
            "regions:\n- {k: 1, c: 4}\n- k: 3 # Two\n",
        ),
        ("parameters:\n\ta: 1 # Tab\n", ["a=2"], "parameters:\n  a: 2 # Tab\n"),
    ],
)
def test_an_edit_changes_only_its_own_characters(text, overrides, wanted):
    assert edited(text, overrides) == (wanted, True)


def test_a_value_that_an_alias_shares_changes_in_one_place_only():
    assert edited("parameters: {a: &one 1, b: *one} # Lost\n", ["a=2"]) == ("parameters: {a: 2, b: 1}\n", False)
