"""How much each row, or each group of rows, moves the fit."""

from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._core.arrays import Array
from skbr._core.design.observations import Observations
from skbr._core.procedures.held_out import pair_matrices, pair_products
from skbr._core.procedures.left_out_groups import (
    find_groups_that_prevent_separation,
    leave_out_groups,
)
from skbr._data.alignment import check_index_order
from skbr._data.containers import check_in_memory
from skbr._data.groups import read_groups
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._fit.predictions import Predictions
from skbr._fit.specification import encode
from skbr._kinds import Fit, Need, read_fit
from skbr._reporting.frames import row_index


@fill_docstring(QUESTION_DOCS)
def influence(
    model: Any,
    X: Any,
    y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    groups: ArrayLike | None = None,
) -> pd.DataFrame:
    """Measure each row's or group's leverage, its residual, and what leaving it out would change.

    The change is one scoring step of the adjusted equations, for the row or the group with all its
    weight. It understates that of one which decides a parameter almost alone.

    Parameters
    ----------
    $model
    $training_data
    $training_weights
    groups : array-like of shape (n_rows,), default=None
        A label for each row. Rows with the same label are left out together, as those of one
        subject or one centre should be. After :func:`~skbr.datasets.from_counts`, pass
        ``np.arange(len(y)) // n_classes`` to leave out each row of the table of counts.

    Returns
    -------
    pandas.DataFrame
        A row for each row of X, with its index, or for each group, by its sorted label.
        ``leverage`` sums to the number of parameters. A group's is the sum of its rows', and can
        exceed 1. ``residual`` is ``P(Y < y) - P(Y > y)``, which for two classes is ``y - p``, and
        NaN for more that have no order. A group's is the weighted mean of its rows'.
        ``cooks_distance`` is the squared length of the change in standard errors, over the number
        of parameters. ``dfbetas[name]`` is the estimate with the row or group less that without it,
        in the model's own standard errors. These two are NaN if some parameter would have no
        estimate, or an infinite one.

    Notes
    -----
    For a binary fit by maximum likelihood, the leverage, the residual and Cook's distance are the
    ``hatvalues``, ``residuals(type="response")`` and ``cooks.distance`` of R's ``glm``. With a
    group for each row of a table of counts, they are those of ``glm(cbind(events, others) ~ ...)``.
    R's ``dfbetas`` differ in two ways: they take the deviance residual in place of Pearson's, and
    they are also divided by the residual standard deviation without the row,
    ``influence(fit)$sigma``.
    """
    fit = read_fit(
        model, "influence", Need.INDEPENDENT_ROWS, Need.STANDARD_ERRORS, Need.ONE_DATA_SET
    )
    check_in_memory(X)
    if fit.is_separated or fit.record["correction"]:
        raise ValueError(
            "One step does not describe a fit with infinite estimates or a probability correction. "
            "Take the influence of the plain fit with bias_reduction='mean'."
        )
    data = fit.read_data(X, y, sample_weight, offset)
    factor, rows = data.solved.covariance_factor, cast(Observations, encode(fit.spec, data.dataset))
    index, codes = _read_units(X, groups, len(rows.codes))
    used = np.where(rows.weights > 0, codes, -1)  # A row of no weight may lie where curves cross.
    scores = np.zeros((len(codes), len(factor))) if fit.method.name == "none" else None
    terms = partial(_compute_terms, fit, rows, factor, scores)
    changes, leverages = leave_out_groups(
        terms, used, len(index), len(fit.structure.coding), len(factor)
    )
    if scores is not None:  # One step is finite even where the estimates without the group are not.
        arguments = fit.structure, rows, fit.params, scores, used, ~np.isnan(changes[:, 0])
        changes[find_groups_that_prevent_separation(*arguments)] = np.nan

    residuals = np.full(len(codes), np.nan)
    if (ranks := fit.ranks) is not None:
        for block in fit.predict(data.features, offset):
            signs = np.sign(ranks[data.codes[block.rows], None] - ranks)
            residuals[block.rows] = np.sum(block.probabilities * signs, axis=1)
    if groups is not None:
        with np.errstate(invalid="ignore"):
            totals = np.bincount(codes, rows.weights)
            residuals = np.bincount(codes, rows.weights * residuals) / totals
    errors = np.where(fit.aliased, np.nan, np.linalg.norm(factor, axis=0))
    values = leverages, residuals, np.square(changes).mean(axis=1), changes @ (factor / errors)
    columns = [
        "leverage",
        "residual",
        "cooks_distance",
        *(f"dfbetas[{name}]" for name in fit.names),
    ]
    return pd.DataFrame(np.column_stack(values), index, columns, copy=False)


def _read_units(X: Any, groups: Any, n_rows: int) -> tuple[pd.Index, Array]:
    """Return the labels of the rows or the groups that are left out, and each row's index there."""
    if groups is None:
        return row_index(X, n_rows), np.arange(n_rows)
    labels, codes = read_groups(groups, n_rows)
    check_index_order(X=X, groups=groups)
    name = getattr(groups, "name", None) or "group"
    return pd.Index(labels, name=name, tupleize_cols=False), codes


def _compute_terms(
    fit: Fit, data: Observations, covariance_factor: Array, all_scores: Array | None, rows: Array
) -> tuple[Array, Array, Array]:
    """Return the `RowTerms` of the adjusted equations, and fill in those rows of `all_scores`."""
    family, method, own = fit.structure.family, fit.method, data.take(rows)
    block = Predictions(fit.spec, fit.structure, fit.params, slice(None), own.X, own.offset)
    loadings = block.loadings(covariance_factor)
    counts = (own.codes == np.arange(family.n_categories)[:, None]) * own.weights
    with np.errstate(all="ignore"):
        fitted = family.fit(block.predictors, counts, own.weights)
    scores = fitted.score()
    if all_scores is not None:
        all_scores[rows] = (scores.T[:, None] @ loadings)[:, 0]
    if method.power:
        term = fitted.jeffreys_term if method.name == "jeffreys" else fitted.mean_term
        covariances = (loadings @ loadings.swapaxes(1, 2)).reshape(len(rows), -1)
        scores = scores + 2 * method.power * term(pair_products(family) @ covariances.T)
    return loadings, pair_matrices(family, fitted.information()) @ loadings, scores.T
