"""Cuts towards a small hole, which are made before the diagnosis.

Around a hole a field varies as log r or 1/r. One polynomial cannot follow that at any affordable degree, so even the
Galerkin model would be wrong without these cuts.
"""

from dataclasses import replace
from fractions import Fraction

from pie_cli.synthesis.result import Result

#: A hole is small if the piece beside it ends at more than this many times its radius.
_SMALL = 200
#: Each cut lies at about this many times the radius of the one before.
_GROWTH = 5
#: There are at most this many cuts. A model that is any stiffer loses its slow modes to rounding.
_MOST_CUTS = 7


def with_cuts_at_hole(result: Result) -> Result:
    """The result with the cuts that its search starts from: those that crowd towards a small hole, or else none."""
    axis, *others = result.spec.pde.axes
    hole, outer = axis.joints[:2]
    if not (result.spec.synthesis.may_cut and axis.power and 0 < _SMALL * hole < outer):
        return replace(result, cut_axes=None)
    radii = (Fraction(f"{float(outer) / _GROWTH**step:.2g}") for step in range(1, _MOST_CUTS + 1))
    cuts = [radius for radius in radii if radius > 2 * hole]
    return replace(result, cut_axes=(axis.with_joints(sorted([*axis.joints, *cuts])), *others))
