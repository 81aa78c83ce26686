"""Certificates of format 1, which charge no errors. What they lack is supplied here, and not trusted."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pie_cli.model.pde import PDE
from pie_cli.proof.certificate import MomentCertificate
from pie_cli.proof.coordinates import components
from pie_cli.proof.energy import Energy
from pie_cli.synthesis.moments.allowances import fit_degree_for, leeways_for, reserve_for


def completions(certificate: MomentCertificate, pde: PDE) -> Iterator[MomentCertificate]:
    """They were solved with no room for a reserve, so it gets smaller with each try."""
    storage = certificate.storage
    highest = np.array(components(len(pde.states), storage.order, len(pde.axes)))[:, 1:].sum(1) == storage.order
    fit_degree = fit_degree_for(pde, storage, 1e-11)
    K = max(certificate.K, certificate.M + Energy(pde, storage, fit_degree).degree)
    for share in (1e-7, 1e-9, 1e-11):
        reserve = reserve_for(pde, storage.order, certificate.shifts[highest], share)
        completed = replace(certificate, K=K, fit_degree=fit_degree, reserve=np.array([*reserve.weights.values()]))
        compressed = completed.compressed(pde)
        yield replace(completed, leeways=leeways_for(compressed.inequality, compressed.charges, certificate.gamma)[0])
