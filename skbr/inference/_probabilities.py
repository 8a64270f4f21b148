"""Uncertainty in the class probabilities, and the features' effects on them."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from skbr._contrasts.wald import LOGIT_SCALE, wald_columns, wald_limits
from skbr._core.arrays import Array
from skbr._data.containers import check_in_memory
from skbr._data.validation import normalize_weights
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._fit.bare_fit import warn_undetermined
from skbr._fit.predictions import Predictions
from skbr._kinds import Fit, Need, read_fit
from skbr._kinds.pooled.copies import is_copies
from skbr._notes import warn
from skbr._pipeline.probing.probe import try_probe
from skbr._pipeline.tracing.features import union_of
from skbr._reporting.frames import result_frame, row_index
from skbr._reporting.scale import Scale
from skbr._text import listing

# A derivative misleads if it is this far from the change in probability between 0 and 1.
_LARGEST_DISCREPANCY = 0.1


@fill_docstring(QUESTION_DOCS)
def probability_intervals(
    model: Any, X: Any, level: float = 0.95, *, offset: ArrayLike | None = None
) -> pd.DataFrame:
    """Give confidence intervals for predicted probabilities.

    Parameters
    ----------
    $model
    X : array-like, sparse matrix or data frame
        The rows to predict.
    $level
    $offset

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``std_error``, ``lower`` and ``upper``, indexed by row and class, in the
        order of ``predict_proba(X).ravel()``. The intervals are formed on the logit scale.
    """
    fit = read_fit(model, "probability_intervals", Need.PROBABILITIES, Need.STANDARD_ERRORS)
    compute = partial(_estimate_logits, level=level)
    # Copies are pooled as logits, which a probability that rounds to 0 or 1 could not give back.
    logits = (
        fit.answer(compute, X, level, offset=offset)
        if is_copies(X)
        else compute(fit, X, offset=offset)
    )
    return logits.assign(**LOGIT_SCALE.transform_back(dict(logits.items())))


def _estimate_logits(fit: Fit, X: Any, level: float, offset: Any) -> pd.DataFrame:
    """Return the table of `probability_intervals` on the logit scale."""
    check_in_memory(X)
    identity = np.eye(len(fit.spec["classes"]))
    parts = []
    dfs: list[Any] = []
    for block in fit.predict_with_loadings(fit.transform(X), offset):
        # Take the log odds of each class against the rest, which are precise even near 0 and 1.
        others = np.where(identity, -np.inf, block.log_probabilities[:, None, :])
        rest = logsumexp(others, axis=2)
        gradients = (identity - np.exp(others - rest[:, :, None])) @ block.gradients
        loadings = gradients @ block.loadings(fit.covariance_factor)
        errors = np.hypot.reduce(loadings, axis=2)  # Squares would overflow.
        dfs.append(fit.degrees_of_freedom(loadings))
        parts.append(
            np.where(
                fit.has_finite_predictors(block.X)[:, None],
                [block.log_probabilities - rest, errors],
                np.nan,
            )
        )
    logits, errors = np.concatenate(parts, axis=1)
    if n_undetermined := np.isnan(logits[:, 0]).sum():
        warn_undetermined(f"the probabilities of {n_undetermined} rows")
    rows = row_index(X, len(logits)).to_flat_index().repeat(len(identity))
    classes = np.tile(fit.spec["classes"], len(logits))
    index = pd.MultiIndex.from_arrays([rows, classes], names=["row", "class"])
    df = None if dfs[0] is None else np.concatenate(dfs, axis=None)
    logits, errors = logits.ravel(), errors.ravel()
    columns = {"estimate": logits, "std_error": errors} | wald_limits(logits, errors, level, df)
    return result_frame(columns, index, level, f"logit {fit.wald_name}")


@fill_docstring(QUESTION_DOCS)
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
    $model
    X : array-like, sparse matrix or data frame
        The rows to average over.
    $level
    sample_weight : array-like, default=None
        The rows' weights in the average.
    $offset

    Returns
    -------
    pandas.DataFrame
        Estimates with delta-method errors, Wald tests and intervals, indexed by feature and class.
        For a fit with a ridge, every column but ``estimate`` is NaN.
    """
    compute = partial(_average_derivatives, level=level)
    fit = read_fit(model, "marginal_effects", Need.PROBABILITY_CURVES)
    return fit.answer(compute, X, level, sample_weight=sample_weight, offset=offset)


def _average_derivatives(
    fit: Fit, X: Any, level: float, sample_weight: Any, offset: Any
) -> pd.DataFrame:
    """Return the table of `marginal_effects` for one set of rows."""
    check_in_memory(X)
    fit.expect_weights(sample_weight)
    structure, shares = fit.structure, normalize_weights(sample_weight, X)
    # By the chain rule, the effects are the derivatives of the probabilities with respect to the
    # linear predictors (the jacobian), times the slopes.
    slopes, slope_loadings = (
        structure.coefficients(each)[1] for each in (fit.params, fit.covariance_factor.T)
    )
    totals: Any = 0, 0, 0
    all_known, transformed = True, fit.transform(X)
    for block in fit.predict(transformed, offset, width=len(fit.spec["classes"]) ** 3):
        expected = block.probabilities * shares[block.rows, None]
        sums = (
            np.einsum("nc,ncj->cj", expected, block.gradients),
            block.summed_loadings(
                expected[:, :, None, None] * block.hessians, fit.covariance_factor
            ),
            _sum_indicator_effects(block, slopes, shares[block.rows]),
        )
        totals = tuple(map(np.add, totals, sums))
        all_known &= bool(fit.has_finite_predictors(block.X)[shares[block.rows] > 0].all())
    jacobian, jacobian_loadings, switches = totals

    estimates = (jacobian @ slopes).T
    loadings = np.einsum("cj,jfr->fcr", jacobian, slope_loadings)
    errors = np.linalg.norm(loadings + np.einsum("jf,cjr->fcr", slopes, jacobian_loadings), axis=2)
    is_unknown = fit.aliased & fit.record["null_space"].any(axis=1)
    is_unknown |= fit.record["infinite_span"].any(axis=1)
    is_undetermined = is_unknown[structure.slots[:, structure.has_intercept :]].any(axis=0)
    is_undetermined |= not all_known
    estimates[is_undetermined] = errors[is_undetermined] = np.nan
    features = np.array(fit.features, dtype=object)
    if is_undetermined.any():
        warn_undetermined(f"the effects of {listing(features[is_undetermined])}")
    if (misleads := (np.abs(estimates - switches) > _LARGEST_DISCREPANCY).any(axis=1)).any():
        warn(
            f"{listing(features[misleads])} holds only 0 and 1, and its derivative is far from the "
            "change in probability between them. For that, use compare_probabilities."
        )
    if shared := _find_columns_of_several_features(fit, X, transformed):
        warn(
            f"Several features are made from {listing(shared)}. Each is differentiated with the "
            "others held fixed, which is not the effect of the column. For that, use "
            "compare_probabilities."
        )
    index = pd.MultiIndex.from_product([features, fit.spec["classes"]], names=["feature", "class"])
    columns = wald_columns(estimates.ravel(), errors.ravel(), level)
    result = result_frame(columns, index, level, fit.wald_name)
    scale = Scale("Average marginal effect", result.columns.name, has_intervals=fit.has_errors)
    return scale.attach(result)


def _find_columns_of_several_features(fit: Fit, X: Any, transformed: Any) -> list[Any]:
    """Name the raw columns that move several features, other than the indicators of a factor."""
    if not fit.transformers or (probe := try_probe(fit, X, features=transformed)) is None:
        return []
    if probe.is_too_wide:
        bases = [term for term in fit.terms if term.is_basis and len(term.features) > 1]
        products = [term for term in fit.terms if len(term.factors) > 1]
        return sorted(filter(None, union_of(term.columns for term in bases + products)))
    depends = probe.depends
    is_joint = depends[depends.sum(axis=1) > 1].any(axis=0)
    columns = probe.columns(np.flatnonzero(depends.sum(axis=0) > 1).tolist())
    return [each.name for each in columns if each.shape != "factor" or is_joint[each.position]]


def _sum_indicator_effects(block: Predictions, slopes: Array, shares: Array) -> Array:
    """Sum, over rows, the change in each probability as each feature goes from 0 to 1.

    The result has shape (n_features, n_classes), and is NaN for a feature that is no indicator.
    """
    changes = np.full((slopes.shape[1], block.probabilities.shape[1]), np.nan)
    # With a smaller slope, the probabilities are so nearly linear that the derivative will do.
    for feature in np.flatnonzero(np.abs(slopes).max(axis=0) > 0.3):
        column = block.X[:, [feature]]
        values = np.ravel(column if isinstance(column, np.ndarray) else column.toarray())
        if np.isin(values, [0, 1]).all():
            signs = 1 - 2.0 * values
            others = block.probabilities_after(np.outer(slopes[:, feature], signs))
            changes[feature] = (shares * signs) @ (others - block.probabilities)
    return changes
