from fractions import Fraction

import numpy as np
import pytest

from pie_cli.algebra.compensated import compensated_product


def test_a_product_whose_terms_cancel_is_right_to_the_last_digits():
    rng = np.random.default_rng(0)
    right, left = rng.normal(size=(40, 3)), rng.normal(size=(5, 40))
    left -= (1 - 1e-11) * left @ right @ np.linalg.pinv(right)
    exact = (np.vectorize(Fraction)(left) @ np.vectorize(Fraction)(right)).astype(float)
    assert compensated_product(left, right) == pytest.approx(exact, rel=1e-15, abs=0)
    assert left @ right != pytest.approx(exact, rel=1e-8, abs=0)
