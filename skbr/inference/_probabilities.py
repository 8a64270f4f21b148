"""Uncertainty in the class probabilities, and the features' effects on them."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logsumexp

from skbr._contrasts.pooled import pool_results
from skbr._contrasts.wald import wald_limits
from skbr._core.arrays import Array
from skbr._data.containers import check_in_memory
from skbr._data.validation import normalize_weights
from skbr._fit.predictions import Predictions
from skbr._pipeline.features import union_of
from skbr._pipeline.imputations import is_copies
from skbr._pipeline.model import Model, warn_undetermined
from skbr._pipeline.probe import try_probe
from skbr._reporting.frames import row_index, table, wald_table
from skbr._reporting.scale import Scale
from skbr._text import listing, warn

# A derivative misleads if it is this far from the change in probability between 0 and 1.
_LARGEST_DISCREPANCY = 0.1


def probability_intervals(
    model: Any, X: Any, level: float = 0.95, *, offset: ArrayLike | None = None
) -> pd.DataFrame:
    """Put limits on predicted probabilities.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The fit.
    X : array-like, sparse matrix or data frame
        The rows to predict.
    level : float, default=0.95
        The confidence level.
    offset : array-like, default=None
        As in ``predict_proba``.

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``std_error``, ``lower`` and ``upper``, indexed by row and class, in the
        order of ``predict_proba(X).ravel()``. The limits are formed on the logit scale.
    """
    view = Model.for_inference(model)
    if view.pooling and is_copies(X):
        # Pooled as logits, which a probability that rounds to 0 or 1 could not give back.
        logits = pool_results(
            view, X, lambda each, X: _logits(Model.for_inference(each), X, level, offset), level
        )
    else:
        logits = _logits(view, X, level, offset)
    estimates = expit(logits["estimate"])
    return logits.assign(
        estimate=estimates,
        std_error=logits["std_error"] * estimates * expit(-logits["estimate"]),
        lower=expit(logits["lower"]),
        upper=expit(logits["upper"]),
    )


def _logits(view: Model, X: Any, level: float, offset: Any) -> pd.DataFrame:
    """Return the table of `probability_intervals` on the logit scale."""
    check_in_memory(X)
    identity = np.eye(len(view.spec["classes"]))
    parts = []
    dfs: list[Any] = []
    for block in view.blocks(view.transform(X), offset):
        # Set each class against the rest, which keeps its digits however sure the prediction.
        others = np.where(identity, -np.inf, block.log_probabilities[:, None, :])
        rest = logsumexp(others, axis=2)
        gradients = (identity - np.exp(others - rest[:, :, None])) @ block.gradients
        loadings = gradients @ block.loadings(view.root)
        errors = np.hypot.reduce(loadings, axis=2)  # Squares would overflow.
        dfs.append(view.df_of(loadings))
        parts.append(
            np.where(view.knows(block.X)[:, None], [block.log_probabilities - rest, errors], np.nan)
        )
    logits, errors = np.concatenate(parts, axis=1)
    if n_open := np.isnan(logits[:, 0]).sum():
        warn_undetermined(f"the probabilities of {n_open} rows")
    rows = row_index(X, len(logits)).to_flat_index().repeat(len(identity))
    classes = np.tile(view.spec["classes"], len(logits))
    index = pd.MultiIndex.from_arrays([rows, classes], names=["row", "class"])
    df = np.concatenate(dfs, axis=None) if view.pooling else None
    logits, errors = logits.ravel(), errors.ravel()
    columns = {"estimate": logits, "std_error": errors} | wald_limits(logits, errors, level, df)
    return table(columns, index, level, f"logit {view.wald}")


def marginal_effects(
    model: Any,
    X: Any,
    level: float = 0.95,
    *,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> pd.DataFrame:
    """Average, over rows, the derivative of each class's probability in each feature.

    The features are those that the estimator sees, after any transformers. An indicator is
    differentiated like any other feature, with a warning if that is far from the effect of
    switching it on, which :func:`compare_probabilities` gives.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The fit.
    X : array-like, sparse matrix or data frame
        The rows to average over.
    level : float, default=0.95
        The confidence level.
    sample_weight : array-like, default=None
        The rows' weights in the average.
    offset : array-like, default=None
        As in ``predict_proba``.

    Returns
    -------
    pandas.DataFrame
        Estimates with delta-method errors, Wald tests and limits, indexed by feature and class.
        For a fit with a ridge, every column but ``estimate`` is NaN.
    """
    view = Model.for_estimates(model)
    if view.pooling:
        each = partial(marginal_effects, level=level, sample_weight=sample_weight, offset=offset)
        return pool_results(view, X, each, level)
    check_in_memory(X)
    view.expect_weights(sample_weight)
    structure, shares = view.structure, normalize_weights(sample_weight, X)
    # The effects are jacobian @ slopes: probabilities in predictors, times those in features.
    slopes, slope_loadings = (
        structure.coefficients(each)[1] for each in (view.params, view.root.T)
    )
    totals: Any = 0, 0, 0
    all_known, transformed = True, view.transform(X)
    for block in view.blocks(transformed, offset, has_loadings=False):
        expected = block.probabilities * shares[block.rows, None]
        sums = (
            np.einsum("nc,ncj->cj", expected, block.gradients),
            block.pool(expected[:, :, None, None] * block.hessians, view.root),
            _switches(block, slopes, shares[block.rows]),
        )
        totals = tuple(map(np.add, totals, sums))
        all_known &= bool(view.knows(block.X)[shares[block.rows] > 0].all())
    jacobian, jacobian_loadings, switches = totals

    estimates = (jacobian @ slopes).T
    loadings = np.einsum("cj,jfr->fcr", jacobian, slope_loadings)
    errors = np.linalg.norm(loadings + np.einsum("jf,cjr->fcr", slopes, jacobian_loadings), axis=2)
    is_open = ~view.is_determined[structure.slots[:, structure.has_intercept :]].all(axis=0) | (
        not all_known
    )
    estimates[is_open] = errors[is_open] = np.nan
    features = np.array(view.features, dtype=object)
    if is_open.any():
        warn_undetermined(f"the effects of {listing(features[is_open])}")
    if (misleads := (np.abs(estimates - switches) > _LARGEST_DISCREPANCY).any(axis=1)).any():
        warn(
            f"{listing(features[misleads])} holds only 0 and 1, and its derivative is far from the "
            "change in probability between them. For that, use compare_probabilities."
        )
    if shared := _shared_columns(view, X, transformed):
        warn(
            f"Several features are made from {listing(shared)}. Each is differentiated with the "
            "others held fixed, which is not the effect of the column. For that, use "
            "compare_probabilities."
        )
    index = pd.MultiIndex.from_product([features, view.spec["classes"]], names=["feature", "class"])
    result = wald_table(estimates.ravel(), errors.ravel(), index, level, view.wald)
    return Scale("Average marginal effect", result.columns.name).attach(result)


def _shared_columns(view: Model, X: Any, transformed: Any) -> list[Any]:
    """Name the raw columns that move several features, other than the indicators of a factor."""
    if not view.transformers or (probe := try_probe(view, X, features=transformed)) is None:
        return []
    if probe.is_too_wide:
        bases = [term for term in view.terms if term.is_basis and len(term.features) > 1]
        products = [term for term in view.terms if len(term.factors) > 1]
        return sorted(filter(None, union_of(term.columns for term in bases + products)))
    depends = probe.depends
    is_joint = depends[depends.sum(axis=1) > 1].any(axis=0)
    columns = probe.columns(np.flatnonzero(depends.sum(axis=0) > 1).tolist())
    return [each.name for each in columns if each.kind != "factor" or is_joint[each.position]]


def _switches(block: Predictions, slopes: Array, shares: Array) -> Array:
    """Sum the changes in probability between 0 and 1, with NaN for a feature that has others."""
    changes = np.full((slopes.shape[1], block.probabilities.shape[1]), np.nan)
    # Smaller slopes leave the probabilities too straight for any such discrepancy.
    for feature in np.flatnonzero(np.abs(slopes).max(axis=0) > 0.3):
        column = block.X[:, [feature]]
        values = np.ravel(column if isinstance(column, np.ndarray) else column.toarray())
        if np.isin(values, [0, 1]).all():
            signs = 1 - 2.0 * values
            others = block.probabilities_after(np.outer(slopes[:, feature], signs))
            changes[feature] = (shares * signs) @ (others - block.probabilities)
    return changes
