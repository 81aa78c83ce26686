"""Modes for a given gain. The proof needs the gain to lie in their span (Lemma 5)."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from pie_cli.algebra.legendre import Array
from pie_cli.algebra.series import along, at_degree, degrees_of
from pie_cli.model.gain import Gain
from pie_cli.model.lumped import opened
from pie_cli.model.pde import PDE
from pie_cli.numerics.bases import axis_bases
from pie_cli.proof.readings import lifting_series
from pie_cli.proof.storage import Storage
from pie_cli.synthesis.moments.mode_basis import orthonormalised
from pie_cli.synthesis.moments.modes import Modes

#: A direction of the gain becomes a mode unless it is below this share of the kernels' sizes. What is left out is
#: charged as a defect (Lemma 26).
_NEGLIGIBLE = 1e-13
#: A further mode is kept if at least this much of it lies outside the span of the modes before it.
_LEAST_NEW_PART = 1e-3


def holding_gain(modes: Modes, gain: Gain, pde: PDE, storage: Storage) -> Modes:
    """The modes, with the directions of the gain put in after the anchors. The gain's degrees must be within theirs."""
    anchors, others = np.split(modes.Phi, [len(modes.lifts)])
    of_gain = _directions(_outside(_on_fields(gain, pde, anchors), anchors, pde, storage), pde)
    first = orthonormalised(np.concatenate([anchors, of_gain]), pde, storage)
    if len(others):
        others = _outside(others, first, pde, storage)
        others = np.tensordot(_independent(storage.inner(others, others, pde)), others, 1)
    Phi = orthonormalised(np.concatenate([first, others]), pde, storage)[: max(len(modes.Phi), len(first))]
    return replace(modes, Phi=Phi, notable=modes.notable + len(of_gain), fewest=len(first))


def _on_fields(gain: Gain, pde: PDE, like: Array) -> Array:
    """The gain on ũ for each moment of each sensor, at the degrees of `like`. Each sensor's part has the norm 1."""
    degrees = degrees_of(like, pde.axes)
    liftings, parts = lifting_series(opened(pde), degrees), [like[:0]]
    for name in gain.kernels:
        fields, lumped = gain.series(name, gain.sensor_degree(name))
        part = at_degree(fields, pde.axes, degrees) - np.tensordot(lumped, liftings, 1)
        if part.any():
            parts.append(part / linalg.norm(part.ravel()))
    return np.concatenate(parts)


def _outside(functions: Array, orthonormal: Array, pde: PDE, storage: Storage) -> Array:
    """What the functions hold outside the span of some that are orthonormal in 𝒦."""
    if not len(functions):
        return functions
    return functions - np.tensordot(storage.inner(functions, orthonormal, pde), orthonormal, 1)


def _directions(functions: Array, pde: PDE) -> Array:
    """Admissible functions that span these, as far as they are not negligible."""
    if not len(functions):
        return functions
    _, sizes, directions = linalg.svd(functions.reshape(len(functions), -1), full_matrices=False)
    directions = directions[sizes > _NEGLIGIBLE].reshape(-1, *functions.shape[1:])
    # A small direction is a difference of large functions, so its rounding may break the boundary conditions.
    by_state = zip(directions.swapaxes(0, 1), axis_bases(pde, degrees_of(functions, pde.axes)), strict=True)
    return np.stack([along(own, [basis @ basis.T for basis in bases]) for own, bases in by_state], axis=1)


def _independent(gram: Array) -> Array:
    """Rows that combine functions with this Gram matrix into orthonormal ones, by Gram–Schmidt in their order.

    A function is skipped if it adds so little that its combination would magnify rounding.
    """
    rows = np.zeros((0, len(gram)))
    for row in np.eye(len(gram)):
        for _ in range(2):  # A second pass takes out the rounding of the first.
            row = row - rows.T @ (rows @ (gram @ row))
        if (squared := row @ gram @ row) > _LEAST_NEW_PART**2 * (row @ row):
            rows = np.vstack([rows, row / np.sqrt(squared)])
    return rows
