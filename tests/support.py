"""What many tests share."""

from functools import cache
from pathlib import Path

import numpy as np

from pie_cli import api

ROOT = Path(__file__).parent.parent
SPECS = ROOT / "specs"
#: Plants that are hard for the search, and are no examples for users.
HARD_SPECS = ROOT / "tests" / "specs"
HEAT = (SPECS / "heat.yaml").read_text()


def spec(name, *overrides):
    return api.load_spec(SPECS / f"{name}.yaml", overrides)


@cache
def designed(name, *overrides):
    return api.synthesize(spec(name, *overrides))


def edited(old, new, text=HEAT):
    assert old in text
    return text.replace(old, new, 1)


def gauss(lo, hi, count=14):
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (lo + hi) / 2 + nodes * (hi - lo) / 2, weights * (hi - lo) / 2


def evaluate(poly, x, y, theta=0.0, eta=0.0):
    terms = (float(c) * x**i * y**j * theta**k * eta**m for (i, j, k, m), c in poly.items())
    return sum(terms, 0.0 * x * y * theta * eta)
