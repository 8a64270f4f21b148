"""How a fit would change without each group of rows, found without refitting.

Everything here is in coordinates in which the information of all the rows is the identity.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import Observations
from skbr._core.design.rows import row_slices
from skbr._core.design.structure import Structure
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.separation import UndecidedError, find_separation

# Given the indices of some rows, this returns L, W @ L and s. L holds the loadings of their
# predictors, of shape (n_rows, n_predictors, n_axes), and W and s are the information and the score
# of those predictors.
RowTerms = Callable[[Array], tuple[Array, Array, Array]]
# If the other rows have less than this share of the information in some direction, they have none.
_LEAST_INFORMATION = 1e-6


def leave_out_groups(
    terms: RowTerms, groups: Array, n_groups: int, n_predictors: int, n_axes: int
) -> tuple[Array, Array]:
    """Return the one-step change in the estimates that each group makes, and its leverage.

    `groups` numbers the rows' groups from 0, with -1 for a row that takes no part. If a group has
    the information H and the score u, its change is ``inv(1 - H) @ u`` and its leverage is the
    trace of H. The change is NaN if some parameter has no estimate without the group.
    """
    changes, leverages = np.zeros((n_groups, n_axes)), np.zeros(n_groups)
    for batch, members in _batches_of_one_size(groups, n_predictors * n_axes):
        if members.shape[1] * n_predictors < n_axes:
            # By Woodbury's identity, a small group needs only a system for its own predictors.
            loadings, weighted, scores = _stack(terms, members)
            steps, leverages[batch] = _step(weighted @ loadings.swapaxes(1, 2), scores)
            changes[batch] = (steps[:, None] @ loadings)[:, 0]
            continue
        hats, sums = np.zeros((len(batch), n_axes, n_axes)), np.zeros((len(batch), n_axes))
        for some in row_slices(members.shape[1], len(batch) * n_predictors * n_axes):
            loadings, weighted, scores = _stack(terms, members[:, some])
            hats += loadings.swapaxes(1, 2) @ weighted
            sums += (scores[:, None] @ loadings)[:, 0]
        changes[batch], leverages[batch] = _step(hats, sums)
    return changes, leverages


def _batches_of_one_size(groups: Array, width: int) -> Iterator[tuple[Array, Array]]:
    """Yield a few groups at a time, with their rows in an array of shape (n_groups, size)."""
    sizes = np.bincount(groups + 1)
    rows, starts, sizes = groups.argsort(kind="stable"), sizes.cumsum()[:-1], sizes[1:]
    for size in np.unique(sizes[sizes > 0]):
        alike = np.flatnonzero(sizes == size)
        for some in row_slices(len(alike), 3 * size * width):
            yield alike[some], rows[starts[alike[some], None] + np.arange(size)]


def _stack(terms: RowTerms, members: Array) -> list[Array]:
    """Return the terms of some groups, with the predictors of each one's rows end to end."""
    return [each.reshape(len(members), -1, *each.shape[2:]) for each in terms(members.ravel())]


def _step(hats: Array, scores: Array) -> tuple[Array, Array]:
    """Return ``inv(1 - hat) @ score`` and the trace of the hat matrix, for each group."""
    leverages = np.einsum("gjj->g", hats)
    # No eigenvalue exceeds the trace, so few groups can have one near 1.
    is_singular = leverages > 1 - _LEAST_INFORMATION
    if is_singular.any():
        largest = np.linalg.eigvals(hats[is_singular]).real.max(axis=1)
        is_singular[is_singular] = largest > 1 - _LEAST_INFORMATION
        hats[is_singular] = 0
    steps = np.linalg.solve(np.eye(hats.shape[1]) - hats, scores[:, :, None])[:, :, 0]
    steps[is_singular] = np.nan
    return steps, leverages


def find_groups_that_prevent_separation(
    structure: Structure,
    data: Observations,
    params: Array,
    scores: Array,
    groups: Array,
    candidates: Array,
) -> list[int]:
    """Return those of the `candidates` without which a maximum likelihood estimate is infinite.

    `params` is the maximum likelihood fit, and `scores` holds each row's score there, with shape
    (n_rows, n_axes). `candidates` is a mask of the groups. One is also returned if the search is
    undecided.

    Along a direction that separates the other rows, none of their scores is negative, so no sum of
    those with positive weights is 0. Let Z be the whitened scores, and G the group's rows of Z. The
    weights ``1 + Z @ inv(1 - G.T @ G) @ G.sum(axis=0)`` do make the others sum to 0. That clears
    nearly every group, and linear programs decide the rest.
    """
    sizes, axes = np.linalg.eigh(scores.T @ scores)
    is_kept = sizes > 1e-14 * sizes.max()
    whitened = scores @ (axes[:, is_kept] / np.sqrt(sizes[is_kept]))

    def terms(rows: Array) -> tuple[Array, Array, Array]:
        return whitened[rows, None], whitened[rows, None], np.ones((len(rows), 1))

    steps = leave_out_groups(terms, groups, len(candidates), 1, whitened.shape[1])[0]
    # In most groups, the sum of squares of the changes in the weights is too small for any weight
    # to be 0. Both margins allow for the fit's tolerance.
    changes = np.einsum("nr,nr->n", whitened, steps[groups])
    squares = np.bincount(groups + 1, changes, len(candidates) + 1)[1:]
    return [
        group
        for group in np.flatnonzero(candidates & ~(squares < 0.8)).tolist()
        if not (whitened[groups != group] @ steps[group]).min() > -0.9
        and _is_separated(
            structure, data._replace(weights=data.weights * (groups != group)), params
        )
    ]


def _is_separated(structure: Structure, data: Observations, params: Array) -> bool:
    """Tell whether some data are separated, or may be."""
    problem = Problem.of(structure, data)
    try:
        return find_separation(problem, problem.basis.from_params @ params) is not None
    except UndecidedError:
        return True
