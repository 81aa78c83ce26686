"""Completes certificates of format 1, so that today's recheck can test them.

That format did not charge the errors of shapes. So it stores no reserve (method.md, Lemma 6), no degree for the fits
(Lemma 7) and no weights σ (Lemma 25). This module proposes them. As with the search's own numbers, none is trusted.
"""

from collections.abc import Iterator
from dataclasses import replace
from operator import add

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import Degrees, highest
from pie_cli.errors import NotApplicable, VerificationError
from pie_cli.model.pde import PDE
from pie_cli.proof.certificate import MomentCertificate
from pie_cli.proof.charges import charged
from pie_cli.proof.compression import Compressed
from pie_cli.proof.coordinates import share_of_limit
from pie_cli.proof.energy import energy_of
from pie_cli.proof.inequality import Inequality
from pie_cli.proof.reserve import Reserve
from pie_cli.synthesis.moments import lmi
from pie_cli.synthesis.moments.allowances import fit_degree_for, reserve_for, young_weights_for
from pie_cli.synthesis.moments.shifts import low_degree
from pie_cli.synthesis.moments.storages import elliptic_storage, is_highest_derivative

#: The stored numbers left no room for what a fit misses, so the fits are made accurate to near rounding.
_FIT_TOLERANCE = 1e-11
#: The reserve's shares of the energy, in the order tried. The stored numbers left no room for a reserve either, so the
#: small shares come first. The larger ones can help only where there are errors of shapes to pay for.
_SMALL_RESERVES = (1e-7, 1e-9, 1e-11)
_LARGER_RESERVES = (1e-5, 1e-3)


def completions(certificate: MomentCertificate, pde: PDE) -> Iterator[MomentCertificate]:
    """Complete versions of a certificate of format 1, to recheck in turn. Each has its γ and its gain.

    `pde` is the plant, shifted by the decay rate. Raises a `VerificationError` if the energy has no lower bound.
    """
    try:
        yield from _with_stored_shifts(certificate, pde)
    except VerificationError:
        if not pde.has_shaped_coefficients:
            raise
    if pde.has_shaped_coefficients:
        yield from _with_new_shifts(certificate, pde)


def _with_stored_shifts(certificate: MomentCertificate, pde: PDE) -> Iterator[MomentCertificate]:
    """Completions that keep the certificate's M and its shifts δ, with reserves of several sizes."""
    order = certificate.storage.order
    fit_degree, K = _highest_affordable_fit(certificate, pde)
    highest_shifts = certificate.shifts[is_highest_derivative(pde, order)]
    for share in (*_SMALL_RESERVES, *_LARGER_RESERVES):
        reserve = _as_array(reserve_for(pde, order, highest_shifts, share))
        completed = replace(certificate, K=K, fit_degree=fit_degree, reserve=reserve)
        completed, compressed = _with_young_weights(completed, pde)
        yield completed
        if compressed.charges:
            yield from _with_new_P(completed, compressed)
        elif share == _SMALL_RESERVES[-1]:
            return


def _highest_affordable_fit(certificate: MomentCertificate, pde: PDE) -> tuple[int, Degrees]:
    """The degree of the most accurate fits whose K is within the limit, and that K. Failing that, the degree is 0."""
    storage = certificate.storage
    for fit_degree in range(fit_degree_for(pde, storage, _FIT_TOLERANCE), -1, -1):
        # Lemma 11 needs K − M to be at least the degree of the energy's weights.
        needed = tuple(map(add, certificate.M, energy_of(pde, storage, fit_degree).degrees))
        K = highest(certificate.K, needed)
        if share_of_limit(pde, K) <= 1:
            break
    return fit_degree, K


def _with_new_shifts(certificate: MomentCertificate, pde: PDE) -> Iterator[MomentCertificate]:
    """Completions whose degrees, shifts and reserve are chosen as today's search would choose them.

    The stored shifts may leave no room for what a fit misses of a coefficient, or of a diffusivity's slope.
    """
    try:
        elliptic = elliptic_storage(pde, certificate.storage.order)
        M, K, shifts = low_degree(elliptic, pde, certificate.M)
    except NotApplicable:
        raise VerificationError("the energy has no proved bound with the coefficients as they are written") from None
    assert elliptic.reserve is not None
    reserve = _as_array(elliptic.reserve)
    completed = replace(certificate, M=M, K=K, shifts=shifts, fit_degree=elliptic.fit_degree, reserve=reserve)
    completed, compressed = _with_young_weights(completed, pde)
    yield completed
    yield from _with_new_P(completed, compressed)


def _as_array(reserve: Reserve) -> Array:
    """The reserve's weights d, as a certificate stores them."""
    return np.array([*reserve.weights.values()])


def _with_young_weights(certificate: MomentCertificate, pde: PDE) -> tuple[MomentCertificate, Compressed]:
    """The certificate with a weight σ for each charge, and its finite inequality, which lists those charges."""
    compressed = certificate.compressed(pde)
    young_weights, _ = young_weights_for(compressed.inequality, compressed.charges, certificate.gamma)
    return replace(certificate, young_weights=young_weights), compressed


def _with_new_P(certificate: MomentCertificate, compressed: Compressed) -> Iterator[MomentCertificate]:
    """The certificate with a P that is solved for again, at the same gain, α and γ. Yields nothing if there is none.

    The stored P was the largest for an approximation of the shapes, so even a slight charge can break it.
    """
    inequality = charged(compressed.inequality, compressed.charges, certificate.young_weights)
    gains = np.linalg.solve(certificate.P, certificate.W)
    closed_loop = lmi.closed(inequality, gains)
    point = _riccati_point(closed_loop, certificate.alpha, certificate.gamma) if inequality.share_of_w > 0 else None
    if point is None:
        return
    # The modes are rotated to make P = Y⁻¹ diagonal, so that the recheck can scale its range away.
    eigenvalues, rotation = linalg.eigh(point.Y)
    if eigenvalues[0] > 0:
        yield replace(
            certificate,
            P=np.diag(1 / eigenvalues),
            W=rotation.T @ gains / eigenvalues[:, None],
            Phi=np.tensordot(rotation.T, certificate.Phi, 1),
            anchors=certificate.anchors @ rotation,
        )


def _riccati_point(inequality: Inequality, alpha: float, gamma: float) -> lmi.Point | None:
    """The Riccati equation's solution at the widest margin that has one, or None."""
    for margin in lmi.MARGINS:
        if point := lmi.solve_at(lmi.tightened(inequality, alpha, gamma, margin), alpha, gamma):
            return point
    return None
