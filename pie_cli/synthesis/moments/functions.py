"""The search's choices for sources and outputs that are functions. Lemma 20 bounds them with a dense matrix."""

from dataclasses import replace
from fractions import Fraction
from itertools import count

import numpy as np

from pie_cli.algebra.series import Degrees, shape_of
from pie_cli.model.pde import PDE
from pie_cli.model.signals import Term
from pie_cli.proof.coordinates import count_moments
from pie_cli.proof.cutoff import Cutoff
from pie_cli.proof.lower_bound import LowerBound
from pie_cli.proof.storage import L2Storage, Storage
from pie_cli.synthesis.moments.storages import Elliptic

#: A cutoff is used where the dense matrix would otherwise have a higher order than this.
_LARGEST_WITHOUT_CUTOFF = 1000
#: It keeps about this many moments of each state. More of them allow a higher θ, and take longer.
_KEPT_MOMENTS = 500
#: Beyond the cutoff, it takes at most this share of the energy that Poincaré's inequality promises.
_SHARE_OF_ENERGY = 0.25
#: It takes at most this share of τ; or the next, if a function along an edge or a cut needs those weights too.
_SHARE_OF_TAILS, _SHARE_OF_NEEDED_TAILS = 0.6, 0.15
#: Its weights are lowered in steps of this factor, until it keeps few enough moments.
_WEIGHT_STEP = 1.2


def dense_order(pde: PDE, storage: Storage, M: Degrees) -> float:
    """About the order of the dense matrix of Lemma 20 at a stage with this M, without what a cutoff can limit."""
    terms = _dense_terms(pde, storage)
    if isinstance(storage, L2Storage):
        terms = [term for term in terms if not _is_of_values(term)]
    return _order(pde, M, len(terms))


def cutoff_for(pde: PDE, elliptic: Elliptic, bound: LowerBound, M: Degrees) -> Cutoff | None:
    """The cutoff for a stage, or None if it needs none. It lies within M, and lower where a piece is small or stiff."""
    if not _wants_cutoff(pde, elliptic.storage, bound.y.K):
        return None
    # These are the energy's weights on the slopes, as `[piece along each axis..., state, axis]`.
    slopes = (elliptic.strength * elliptic.diagonal).reshape(*shape_of(pde.axes, 0), len(pde.states), len(pde.axes))
    # For each piece, the most weight that each state can give beyond each degree, as `[degree, state]`.
    available = []
    for k, axis in enumerate(pde.axes):
        for number, (piece, top) in enumerate(zip(axis.pieces, axis.piece_degrees(M[k]), strict=True)):
            least = slopes[..., k].take(number, k).reshape(-1, len(pde.states)).min(0)
            available.append(_SHARE_OF_ENERGY * np.outer([1 / piece.tail_constant(n) for n in range(top + 1)], least))
    y = bound.y
    share = _SHARE_OF_NEEDED_TAILS if _has_function_on_joint(pde) else _SHARE_OF_TAILS
    of_tails = [share * tau.min() for component, tau in bound.tails.items() if not any(component[1:])]
    most = np.min([of_tails, *(each[-1] for each in available)], axis=0)
    for step in count():
        weights = most / _WEIGHT_STEP**step
        degrees = tuple(int((each >= weights).all(1).argmax()) for each in available)
        cutoff = Cutoff(degrees, tuple(weights.tolist()))
        if cutoff.is_kept(y, y.K).sum() <= _KEPT_MOMENTS or not any(degrees):
            break
    return cutoff


def cut_along_outputs(pde: PDE) -> PDE:
    """The plant with a cut along each line on which an output is a function. Its bound is far sharper on a cut."""
    terms = [term for output in pde.outputs if any(output.space) for term in output.states]
    axes = []
    for k, axis in enumerate(pde.axes):
        lines = {at for term in terms if isinstance(at := term.places[k], Fraction)}
        axes.append(axis if lines <= {*axis.joints} else axis.with_joints(sorted({*axis.joints, *lines})))
    return replace(pde, axes=tuple(axes))


def _wants_cutoff(pde: PDE, storage: Storage, K: Degrees) -> bool:
    squares = sum(map(_is_of_values, _dense_terms(pde, storage)))
    return isinstance(storage, L2Storage) and _order(pde, K, squares) > _LARGEST_WITHOUT_CUTOFF


def _dense_terms(pde: PDE, storage: Storage) -> list[Term]:
    """The terms whose squares Lemma 20 takes over the whole domain, which are all but those along a joint."""
    terms = [term for output in pde.outputs if any(output.space) for term in output.states]
    if not storage.absorbs_sources:
        sources = (term for row in pde.dynamics for term in row.disturbances)
        terms += [term for term in sources if any(pde.disturbances[term.operand].space)]
    return [term for term in terms if not _is_on_joint(term, pde)]


def _has_function_on_joint(pde: PDE) -> bool:
    on_edges = (term for edge in pde.boundary.driven for term in edge.value.disturbances)
    of_outputs = (term for output in pde.outputs if any(output.space) for term in output.states)
    has_source = any(any(pde.disturbances[term.operand].space) for term in on_edges)
    return has_source or any(_is_on_joint(term, pde) for term in of_outputs)


def _is_on_joint(term: Term, pde: PDE) -> bool:
    return any(at in axis.joints for at, axis in zip(term.places, pde.axes, strict=True))


def _is_of_values(term: Term) -> bool:
    """Whether the bound on a term needs only the field's values, and none of its slopes."""
    return not any(term.order) and not any(isinstance(at, Fraction) for at in term.places)


def _order(pde: PDE, degrees: Degrees, squares: int) -> float:
    """About the number of moments in so many squares. More squares than states are likely to be merged."""
    return min(squares / len(pde.states), 1) * count_moments(pde, degrees)
