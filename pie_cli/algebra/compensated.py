"""A matrix product that is as accurate as one in twice the precision, by Ogita, Rump and Oishi's algorithm Dot2."""

import numpy as np

from pie_cli.algebra.legendre import Array

#: Multiplying by this splits a double into two halves of 26 bits, whose products are exact (Veltkamp's splitting).
_SPLITTER = 2.0**27 + 1


def compensated_product(left: Array, right: Array) -> Array:
    """`left @ right`. An entry of n terms is off by ε of itself, plus about (nε)² of the sum of its terms' sizes."""
    total = np.zeros((len(left), right.shape[1]))
    errors = np.zeros_like(total)
    for column, row in zip(left.T[:, :, None], right, strict=True):
        # Dekker's product and Knuth's sum each give their own rounding error exactly.
        (a_high, a_low), (b_high, b_low), term = _halves(column), _halves(row), column * row
        errors += a_low * b_low - (((term - a_high * b_high) - a_low * b_high) - a_high * b_low)
        new_total = total + term
        part_of_term = new_total - total
        errors += (total - (new_total - part_of_term)) + (term - part_of_term)
        total = new_total
    return total + errors


def _halves(values: Array) -> tuple[Array, Array]:
    scaled = _SPLITTER * values
    high = scaled - (scaled - values)
    return high, values - high
