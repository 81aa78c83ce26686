"""What certificate.npz and gain.npz must hold for a problem."""

import re
from fractions import Fraction
from math import prod
from typing import Any

import numpy as np

from pie_cli import limits
from pie_cli.algebra.axis import Axes
from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import degrees_of, shape_of
from pie_cli.convert import convert
from pie_cli.errors import NotApplicable, VerificationError
from pie_cli.model.gain import Gain
from pie_cli.model.pde import PDE
from pie_cli.numerics.subspace import is_affordable
from pie_cli.proof.certificate import MomentCertificate
from pie_cli.proof.coordinates import components, share_of_limit
from pie_cli.proof.shapes import FIT_DEGREE
from pie_cli.results.arrays import Arrays, up_to
from pie_cli.synthesis.methods import METHODS, load_certificate
from pie_cli.synthesis.moments.modes import sensor_degree
from pie_cli.synthesis.task import Certificate

#: The limit on magnitudes, as a power of 10, for the storage function's factors, the modes and the sensors' moments.
#: They are multiplied together in every product, so their range is narrower than that of other arrays.
_OF_FACTORS = 60
#: The array of certificate.npz that holds a second certificate, for the decay rate.
RATE_CERTIFICATE = "rate_certificate"
#: A joint is stored as an exact fraction, in text.
_FRACTION = re.compile(r"-?[0-9]{1,3000}(/[1-9][0-9]{0,3000})?")


def certificate_arrays(certificate: Certificate) -> dict[str, Any]:
    """The arrays from which `certificate_in` makes this certificate again."""
    return {**certificate.arrays(), "method": certificate.method}


def certificate_in(arrays: Arrays, pde: PDE, version: int) -> Certificate:
    """The certificate in the arrays of certificate.npz, once their types and shapes fit `pde`.

    It is not yet verified.
    """
    method = arrays.choice("method", METHODS)
    arrays.positive("gamma")
    if "gamma_min" in arrays:
        arrays.positive("gamma_min")
    if method == "gram":
        _check_gram(arrays, pde)
    else:
        _check_moments(arrays, pde, version)
    return load_certificate(method, arrays.passed())


def rate_certificate_in(arrays: Arrays, pde: PDE, version: int) -> Certificate | None:
    """The certificate that proves the decay rate apart from γ, if there is one. It is not yet verified."""
    if version < 3 or RATE_CERTIFICATE not in arrays:
        return None
    nested = arrays.nested(RATE_CERTIFICATE)
    for each in (arrays, nested):
        each.choice("method", (MomentCertificate.method,))
    return certificate_in(nested, pde, version)


def cut_arrays(axes: Axes) -> dict[str, Array]:
    """The arrays that record the joints of axes with further cuts, and the drops of their pieces."""
    arrays = {}
    for number, axis in enumerate(axes, 1):
        arrays[f"joints{number}"] = np.array([str(joint) for joint in axis.joints])
        arrays[f"drops{number}"] = np.array(axis.drops or [0] * len(axis.pieces))
    return arrays


def cuts_in(arrays: Arrays, axes: Axes) -> Axes | None:
    """The axes that `cut_arrays` recorded, or None if it recorded none. `axes` are the spec's own."""
    if "joints1" not in arrays:
        return None
    cut_axes = []
    for number, axis in enumerate(axes, 1):
        joints = arrays.texts(name := f"joints{number}", (up_to(limits.TILES + 1, 2),)).tolist()
        if not all(map(_FRACTION.fullmatch, joints)):
            raise arrays.damaged(name, "holds something other than fractions")
        drops = arrays.counts(f"drops{number}", 0, limits.MOMENT_DEGREE, (len(joints) - 1,))
        if drops.min():
            raise arrays.damaged(f"drops{number}", "leaves no piece with the degree of its axis")
        cut_axes.append(axis.with_joints(map(Fraction, joints), drops.tolist()))
    if prod(len(axis.pieces) for axis in cut_axes) > limits.TILES:
        raise arrays.damaged("joints1", f"makes more than {limits.TILES} tiles")
    return tuple(cut_axes)


def gain_in(arrays: Arrays, pde: PDE) -> Gain:
    """The gain in the arrays of gain.npz. Shapes are only bounded here; the verifier compares them with `P⁻¹W`."""
    sizes = [up_to(axis.size(limits.MOMENT_DEGREE), 1) for axis in pde.axes]
    kernels = {
        sensor.name: arrays.reals(
            sensor.name,
            (
                len(pde.states) + len(pde.lumped),
                *sizes,
                *(size for size, has in zip(sizes, sensor.space, strict=True) if has),
            ),
        )
        for sensor in pde.sensors
    }
    arrays.passed()
    return Gain.of(pde, kernels)


def _check_moments(arrays: Arrays, pde: PDE, version: int) -> None:
    """Check the arrays of a certificate of the moment method, in the format `version`."""
    n, axes = len(pde.states), pde.axes
    each = (len(axes),) if version > 1 else ()
    K = np.broadcast_to(arrays.counts("K", 1, limits.MOMENT_DEGREE, each), len(axes)).tolist()
    if share_of_limit(pde, tuple(K)) > 1:
        raise arrays.damaged("K", "is outside the sizes that this spec allows")
    arrays.counts("M", 1, max(K), each)

    sizes = (up_to(axis.size(top), axis.size(1)) for axis, top in zip(axes, K, strict=True))
    Phi = arrays.reals("Phi", (up_to(limits.MODES, 1), n, *sizes), _OF_FACTORS)
    k, degrees = len(Phi), degrees_of(Phi, axes)
    arrays.reals("Phi", (k, n, *shape_of(axes, degrees)))
    if not is_affordable(pde, degrees):  # The cross-checks on a Galerkin model need these degrees.
        raise arrays.damaged("Phi", "is outside the sizes that this spec allows")
    moments = 0
    for number, sensor in enumerate(pde.sensors):
        most = shape_of(axes, sensor_degree(pde, sensor, degrees), sensor.space)
        tests = arrays.reals(f"Psi{number}", (up_to(prod(most)), *(up_to(size, 1) for size in most)), _OF_FACTORS)
        shape = shape_of(axes, max(degrees_of(tests, axes)), sensor.space)
        moments += len(arrays.reals(f"Psi{number}", (up_to(prod(shape)), *shape), _OF_FACTORS))

    arrays.positive("alpha")
    arrays.weights("P", k + len(pde.lumped))
    arrays.reals("W", (k + len(pde.lumped), moments))
    arrays.reals("anchors", (up_to(k), k))
    arrays.weights("omega", n, _OF_FACTORS)
    arrays.reals("twist", (n, n))
    is_gradient = bool(arrays.reals("stencil", (1 + len(axes),), _OF_FACTORS)[1:].any())
    if is_gradient:
        arrays.positive("stencil", (1 + len(axes),), _OF_FACTORS)
    xi = components(n, 1 + is_gradient, len(axes))
    arrays.reals("shifts", (len(pde.tiles) * len(xi),))
    if version > 1:
        arrays.positive("units", (len(pde.lumped),))
        arrays.counts("by_parts", 0, 1)
        arrays.counts("spares_corners", 0, 1)
        arrays.reals("fold")
        arrays.counts("fit_degree", 0, FIT_DEGREE)
        arrays.positive("reserve", (len(xi),))
        arrays.positive("leeways", (up_to(limits.VALUES),))
    if "uses_tiles" in arrays:
        arrays.counts("uses_tiles", 0, 1)
    if "cutoff_degrees" in arrays:
        arrays.counts("cutoff_degrees", 0, max(K), (sum(len(axis.pieces) for axis in axes),))
        arrays.positive("cutoff_weights", (n,))


def _check_gram(arrays: Arrays, pde: PDE) -> None:
    from pie_cli.synthesis.gram.theorem import Theorem, check_applies, matching_for

    degrees = arrays.counts("degrees", 0, limits.GRAM_DEGREE, (3,)).tolist()
    units, pie = arrays.positive("units", (4 + len(pde.sensors),)), convert(pde)
    try:
        check_applies(pde, pie)
    except NotApplicable as error:
        raise VerificationError(f"the Gram method does not cover this spec: {error}") from None
    # These sizes are cheap to compute, so they are checked first. They bound the work of building the theorem.
    matching = matching_for(pie, degrees)
    for number, weighting in enumerate(matching.weightings):
        arrays.symmetric(f"Q{number}", matching.starts(weighting)[-1])
    arrays.reals("values", (Theorem(pie, 0.0, degrees, units).variables.count,))
