"""Sandwich errors, for clusters and for sampling weights."""

import copy
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from skbr._core.arrays import Array
from skbr._data.alignment import check_index_order
from skbr._data.containers import check_in_memory
from skbr._data.groups import read_groups
from skbr._data.settings import check_flag
from skbr._data.validation import check_weights
from skbr._pipeline.model import Model
from skbr._text import listing, warn

AnyModel = TypeVar("AnyModel")
_FEWEST_GROUPS = 10  # At which the coverage was measured.
_FEWEST_EFFECTIVE = 10


def with_robust_errors(
    model: AnyModel,
    X: Any,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    *,
    small_sample: bool = True,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> AnyModel:
    """Copy a model, and give the copy a sandwich covariance.

    All Wald inference on the copy then uses that covariance, and says so. Likelihood inference
    refuses the copy. Its estimates and predictions are those of the original.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The fit.
    X, y : array-like
        The data of the fit. Other data are refused.
    groups : array-like of shape (n_rows,), default=None
        Each row's cluster. Without groups, a row of weight 3 is three independent rows. For
        sampling or propensity weights, give each row a group of its own: ``range(len(y))``.
    small_sample : bool, default=True
        Whether to add the correction of Morel, Bokossa and Neerchal (2003), without which the
        errors are too small with few groups.
    sample_weight, offset : array-like, default=None
        Those of the fit.

    Returns
    -------
    fitted estimator, Pipeline or search
        The copy. Fitting it again restores the model's own errors.
    """
    view = Model.for_inference(model)
    view.refuse_pooled()
    check_flag("small_sample", small_sample)
    check_in_memory(X)
    check_index_order(X=X, y=None if hasattr(X, "iloc") else y, groups=groups)
    features = view.transform(X)
    root = view.pose(features, y, sample_weight, offset).covariance_factor
    codes = view.codes_of(y)
    weights = check_weights(sample_weight, len(codes))
    factors = view.spec["class_weights"][codes] * (weights > 0)
    members = None
    if groups is not None:
        members = read_groups(groups, len(codes)).codes_with_weight(weights * factors)
    notes = []
    if members is None and (weights % 1).any():
        notes.append(
            "Without groups, the weights count as frequencies, but they are not whole numbers. If "
            "they are sampling or propensity weights, pass groups=range(len(y))."
        )

    n_rows, n_units = np.count_nonzero(factors), weights[factors > 0].sum()
    n_groups = n_units if members is None else members.max() + 1
    # The weight of a row that is its own group counts no units: it only scales the score.
    n_units = n_groups if members is None or n_groups == n_rows else max(n_units, n_rows)
    if n_groups < 2 or (small_sample and n_units <= len(root)):
        raise ValueError(
            f"{n_groups:g} groups and {n_units:g} rows are too few for robust errors of "
            f"{len(root)} parameters. Use at least two groups, and more rows than parameters."
        )
    if n_groups < _FEWEST_GROUPS:
        notes.append(
            f"Robust errors from {n_groups:g} groups are unreliable. With fewer than "
            f"{_FEWEST_GROUPS}, put the group in the model as a factor if you can, and take that "
            f"model's own errors."
        )

    # In the coordinates of `root`, the model's own covariance is the identity.
    meat, total = np.zeros((len(root),) * 2), np.zeros(len(root))
    sums = np.zeros((0 if members is None else n_groups, len(root)))
    shares, squares = np.zeros((len(sums), len(view.params))), np.zeros((2, len(view.params)))
    for block in view.blocks(features, offset):
        rows = block.rows
        gradients = block.gradients[np.arange(len(codes[rows])), codes[rows]]
        loadings = block.loadings(root)
        scores = np.einsum("nj,njr->nr", gradients, loadings) * factors[rows, None]
        # What one unit of each row adds to the model's own variance of each parameter.
        changes = block.gradients @ (loadings @ root)
        own = np.einsum("nc,ncp->np", block.probabilities * factors[rows, None], changes**2)
        weighted = scores * weights[rows, None]
        total += weighted.sum(axis=0)
        if members is None:
            meat += weighted.T @ scores
            squares += [weights[rows] @ own, weights[rows] @ own**2]
        else:
            np.add.at(sums, members[rows], weighted)
            np.add.at(shares, members[rows], own * weights[rows, None])
    meat += sums.T @ sums - np.outer(total, total) / n_groups
    if n_groups >= _FEWEST_GROUPS:
        squares += [shares.sum(axis=0), np.square(shares).sum(axis=0)]
        notes += _few_groups(view, squares[0] ** 2 / np.maximum(squares[1], 1e-300), n_groups)

    if small_sample:
        meat = _for_small_samples(meat, float(n_units), float(n_groups))
    kind = "small-sample sandwich" if small_sample else "plain sandwich"
    result = copy.deepcopy(model)
    units = f"{n_groups:,.10g} groups"
    if members is None:
        units = f"independent rows of total weight {n_groups:,.7g}"
    Model(result).replace_root(_root_of(meat) @ root, f"{kind}, {units}", notes)
    for note in notes:
        warn(note)
    return result


def _few_groups(view: Model, effective: Array, n_groups: float) -> list[str]:
    """Name the slopes with few effective groups (Carter, Schnepel and Steigerwald, 2017)."""
    # A normal feature of whole groups leaves about a third of them, and its test holds its level.
    is_few = effective < min(_FEWEST_EFFECTIVE, n_groups / 3)
    if not (is_few := is_few & view.structure.is_slope & ~view.aliased).any():
        return []
    return [
        f"The effect of {listing(view.names[is_few], 5)} rests on few of the {n_groups:,.0f} "
        f"groups (in effect {effective[is_few].min():.1f}), as when few are treated. Its robust "
        "error is unreliable, and its test rejects too often. Use a permutation test of the "
        "groups, or merge rare levels."
    ]


def _for_small_samples(meat: Array, n_units: float, n_groups: float) -> Array:
    n_params = len(meat)
    meat = meat * ((n_units - 1) / (n_units - n_params) * n_groups / (n_groups - 1))
    share = n_params / max(n_groups - n_params, 2 * n_params)
    return meat + share * max(1, meat.trace() / n_params) * np.eye(n_params)


def _root_of(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.sqrt(np.where(values > 1e-13 * values[-1], values, 0))[:, None] * vectors.T
