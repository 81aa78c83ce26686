"""docs/method.md agrees with the code: its worked rod, its lemmas, its allowances and the size of the trusted base."""

import ast
import re

import numpy as np
import pytest

from pie_cli import rounding
from pie_cli.proof.coordinates import Coordinates
from pie_cli.proof.energy import energy_of
from pie_cli.proof.lower_bound import lower_bound
from support import ROOT, designed

PACKAGE = ROOT / "pie_cli"
PAGE = (ROOT / "docs" / "method.md").read_text()
LEMMAS = re.findall(r"^#### (Lemma \d+|Theorem)\b(.*?)^Code: `(\S+)`, `(\w+)`", PAGE, re.MULTILINE | re.DOTALL)


def section(title):
    return PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0]


def shown(pattern):
    """The numbers that stand in the worked rod where the pattern has a #."""
    text = " ".join(section("A worked rod").split()).replace("−", "-")
    found = re.search(re.escape(pattern).replace(r"\#", r"(-?\d+(?:\.\d+)?)"), text)
    return [float(number) for number in found.groups()]


def test_the_worked_rod_has_the_numbers_of_a_real_run():
    result = designed("rod", "synthesis.modes=2")
    certificate, pde = result.certificate, result.problem
    y = Coordinates(pde, 1, certificate.K)
    bound = lower_bound(energy_of(pde, certificate.storage, 0), y, certificate.shifts, certificate.M)
    inequality = certificate.compressed(pde).inequality
    negative = (np.linalg.eigvalsh(bound.J.toarray()) < 0).sum()

    assert result.growth_rate == pytest.approx(5 - np.pi**2 / 4)
    assert shown("K = #, so y has # entries") == [*certificate.K, y.size]
    assert shown("M = # and") == [*certificate.M]
    assert shown("J of order #") == [y.size]
    assert shown("J has # negative eigenvalue, for the unstable mode, so it takes # anchor") == [
        negative,
        len(certificate.anchors),
    ]
    assert shown("ζ has # entries") == [(inequality.cost == 0).sum()]
    assert shown("inequality has order #") == [len(inequality.Q)]
    figures = {
        "δ = (#, #)": certificate.shifts,
        "leaves diag(#, #)": np.array([-5, 1]) - certificate.shifts,
        "κ = 1/#": [1 / pde.axes[0].pieces[0].tail_constant(*certificate.M)],
        "τ = (#, #)": [tau.item() for tau in bound.tails.values()],
        "γ = #": [result.gamma],
        "achieves #, and no gain does better than #": [result.gamma_achieved, result.gamma_best],
    }
    for pattern, values in figures.items():
        assert shown(pattern) == pytest.approx(values, rel=2e-3), pattern
    unknowns = [certificate.alpha, *np.linalg.eigvalsh(certificate.P)]
    assert shown("α = #, and a P with the eigenvalues # and #") == pytest.approx(unknowns, rel=0.05)


def test_the_lemmas_are_numbered_in_order_and_each_has_a_proof():
    numbered = [title for title, *_ in LEMMAS if title != "Theorem"]
    assert numbered == [f"Lemma {number}" for number in range(1, PAGE.count("#### Lemma") + 1)]
    assert all("**Proof.**" in text and "∎" in text for _, text, *_ in LEMMAS)


@pytest.mark.parametrize(("title", "path", "name"), [(title, path, name) for title, _, path, name in LEMMAS])
def test_the_code_that_a_lemma_names_cites_it(title, path, name):
    nodes = ast.walk(ast.parse((PACKAGE / path).read_text()))
    (node,) = [node for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name == name]
    assert re.search(rf"method\.md, (the )?{title}\)", ast.get_docstring(node))


def test_every_allowance_is_explained():
    names = {name for name in vars(rounding) if name.isupper()} - {"EPS"}
    assert set(re.findall(r"`([A-Z_]{4,})`", section("Rounding"))) == names


def test_the_names_in_the_tables_of_symbols_and_words_exist():
    source = "".join(
        path.read_text() for part in ("proof", "model", "algebra") for path in (PACKAGE / part).rglob("*.py")
    )
    rows = re.findall(r"^\|.*\|(.*)\|$", section("Symbols") + section("Glossary"), re.MULTILINE)
    names = set(re.findall(r"\w+", " ".join(re.findall(r"`([\w.]+)`", " ".join(rows)))))
    assert len(names) > 50 and names <= set(re.findall(r"\w+", source))


def test_the_trusted_base_has_the_size_that_the_page_states():
    rows = re.findall(r"^\| (`.*`) \| ([\d,]+) \|", section("The trusted base"), re.MULTILINE)
    assert len(rows) == 5
    for names, stated in rows:
        paths = [PACKAGE / name for name in re.findall(r"`(\S+?)`", names)]
        files = [file for path in paths for file in (path.rglob("*.py") if path.is_dir() else [path])]
        lines = sum(len(file.read_text().splitlines()) for file in files)
        assert int(stated.replace(",", "")) == pytest.approx(lines, rel=0.1, abs=50), names
