"""Certificates of format 1, which charge no errors. What they lack is supplied here, and not trusted."""

from collections.abc import Iterator
from dataclasses import replace
from operator import add

import numpy as np
from scipy import linalg

from pie_cli.algebra.series import highest
from pie_cli.errors import NotApplicable, VerificationError
from pie_cli.model.pde import PDE
from pie_cli.proof.certificate import MomentCertificate
from pie_cli.proof.charges import charged
from pie_cli.proof.coordinates import components, share_of_limit
from pie_cli.proof.energy import energy_of
from pie_cli.proof.inequality import Inequality
from pie_cli.synthesis.moments import lmi
from pie_cli.synthesis.moments.allowances import fit_degree_for, reserve_for, young_weights_for
from pie_cli.synthesis.moments.shifts import low_degree
from pie_cli.synthesis.moments.storages import elliptic_storage


def completions(certificate: MomentCertificate, pde: PDE) -> Iterator[MomentCertificate]:
    """Each has the same γ and the same gain. Raises a `VerificationError` where the energy has no bound."""
    try:
        yield from _with_stored_shifts(certificate, pde)
    except VerificationError:
        if not pde.has_shaped_coefficients:
            raise
    if pde.has_shaped_coefficients:
        yield from _with_new_shifts(certificate, pde)


def _with_new_shifts(certificate: MomentCertificate, pde: PDE) -> Iterator[MomentCertificate]:
    """The stored ones may leave no room for what a fit misses of a coefficient, or of a diffusivity's slope."""
    try:
        elliptic = elliptic_storage(pde, certificate.storage.order)
        M, K, shifts = low_degree(elliptic, pde, certificate.M)
    except NotApplicable:
        raise VerificationError("the energy has no proved bound with the coefficients as they are written") from None
    assert elliptic.reserve is not None
    reserve = np.array([*elliptic.reserve.weights.values()])
    completed = replace(certificate, M=M, K=K, shifts=shifts, fit_degree=elliptic.fit_degree, reserve=reserve)
    compressed = completed.compressed(pde)
    completed = replace(
        completed, young_weights=young_weights_for(compressed.inequality, compressed.charges, completed.gamma)[0]
    )
    yield completed
    yield from _retuned(completed, charged(compressed.inequality, compressed.charges, completed.young_weights))


def _with_stored_shifts(certificate: MomentCertificate, pde: PDE) -> Iterator[MomentCertificate]:
    """They were solved with no room for a reserve, so it is small."""
    storage, gamma = certificate.storage, certificate.gamma
    is_top = np.array(components(len(pde.states), storage.order, len(pde.axes)))[:, 1:].sum(1) == storage.order
    for fit_degree in range(fit_degree_for(pde, storage, 1e-11), -1, -1):
        K = highest(certificate.K, tuple(map(add, certificate.M, energy_of(pde, storage, fit_degree).degrees)))
        if share_of_limit(pde, K) <= 1:
            break
    for share in (1e-7, 1e-9, 1e-11, 1e-5, 1e-3):
        reserve = reserve_for(pde, storage.order, certificate.shifts[is_top], share)
        completed = replace(certificate, K=K, fit_degree=fit_degree, reserve=np.array([*reserve.weights.values()]))
        compressed = completed.compressed(pde)
        completed = replace(
            completed, young_weights=young_weights_for(compressed.inequality, compressed.charges, gamma)[0]
        )
        yield completed
        if compressed.charges:
            yield from _retuned(completed, charged(compressed.inequality, compressed.charges, completed.young_weights))
        elif share == 1e-11:
            return


def _retuned(certificate: MomentCertificate, inequality: Inequality) -> Iterator[MomentCertificate]:
    """P was the largest for a fit or for samples, so a slight error can break it. With the gain held, find it again."""
    gains, alpha, gamma = np.linalg.solve(certificate.P, certificate.W), certificate.alpha, certificate.gamma
    closed = replace(
        inequality, dynamics=inequality.dynamics + gains @ inequality.sensors, sensors=inequality.sensors[:0]
    )
    points = (lmi.solve_at(lmi.tightened(closed, alpha, gamma, each), alpha, gamma) for each in lmi.MARGINS)
    if inequality.share_of_w > 0 and (point := next(filter(None, points), None)):
        values, rotation = linalg.eigh(point.Y)
        if values[0] > 0:
            yield replace(
                certificate,
                P=np.diag(1 / values),
                W=rotation.T @ gains / values[:, None],
                Phi=np.tensordot(rotation.T, certificate.Phi, 1),
                anchors=certificate.anchors @ rotation,
            )
