"""Uncertainty in the class probabilities, and the features' effects on them."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._contrasts.wald import LOGIT_SCALE, wald_columns, wald_limits
from skbr._core.arrays import Array
from skbr._core.design.structure import Structure
from skbr._core.families.family import Outcomes
from skbr._core.procedures.random_intercept.prediction import shift_direction
from skbr._data.containers import check_in_memory
from skbr._data.validation import normalize_weights
from skbr._docstrings import fill_docstring
from skbr._fit.bare_fit import warn_undetermined
from skbr._fit.predictions import Predictions, sum_products
from skbr._kinds import Fit, Need, read_fit
from skbr._kinds.pooled.copies import is_copies
from skbr._notes import warn
from skbr._pipeline.probing.probe import try_probe
from skbr._pipeline.tracing.features import union_of
from skbr._reporting.frames import result_frame, row_index
from skbr._reporting.scale import Scale
from skbr._text import listing
from skbr.inference._outcomes import OUTCOME_DOCS, Reported, read_outcome

# A derivative misleads if it is this far from the change in probability between 0 and 1.
_LARGEST_DISCREPANCY = 0.1


@fill_docstring(OUTCOME_DOCS)
def probability_intervals(
    model: Any,
    X: Any,
    level: float = 0.95,
    *,
    outcome: str = "class",
    offset: ArrayLike | None = None,
) -> pd.DataFrame:
    """Give confidence intervals for predicted probabilities, or for the expected level.

    Parameters
    ----------
    $model
    X : array-like, sparse matrix or data frame
        The rows to predict.
    $level
    $outcome
    $offset

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``std_error``, ``lower`` and ``upper``, indexed by row and class, in the
        order of ``predict_proba(X).ravel()``. The intervals are formed on the logit scale. For a
        mean, that is the logit of its share of the range of the levels, so it stays in that range.
    """
    fit = read_fit(model, "probability_intervals", Need.PROBABILITIES, Need.STANDARD_ERRORS)
    reported = read_outcome(fit, outcome)
    compute = partial(_estimate_logits, reported=reported, level=level)
    # Copies are pooled as logits, which a probability that rounds to 0 or 1 could not give back.
    logits = (
        fit.answer(compute, X, level, offset=offset)
        if is_copies(X)
        else compute(fit, X, offset=offset)
    )
    scale = LOGIT_SCALE.stretched(reported.unit, reported.origin)
    return logits.assign(**scale.transform_back(dict(logits.items())))


def _estimate_logits(
    fit: Fit, X: Any, reported: Reported, level: float, offset: Any
) -> pd.DataFrame:
    """Return the table of `probability_intervals` in log odds, which are precise near 0 and 1."""
    check_in_memory(X)
    outcomes, factor = reported.outcomes, fit.covariance_factor
    parts = []
    dfs: list[Any] = []
    width = len(fit.spec["classes"]) * len(factor)
    for block in fit.predict_outcomes(fit.transform(X, offset), offset, outcomes, width):
        logs = block.outcome_logs(outcomes)
        loadings = block.log_odds_gradients(outcomes, logs).dot(block.loadings(factor))
        errors = np.sqrt(np.einsum("nor,nor->no", loadings, loadings))
        errors[np.isinf(errors)] = np.hypot.reduce(loadings[np.isinf(errors)], axis=1)
        dfs.append(fit.degrees_of_freedom(loadings))
        is_finite = fit.has_finite_predictors(block.X)[:, None]
        parts.append(np.where(is_finite, [logs[0] - logs[1], errors], np.nan))
    logits, errors = np.concatenate(parts, axis=1)
    if n_undetermined := np.isnan(logits[:, 0]).sum():
        warn_undetermined(f"the probabilities of {n_undetermined} rows")
    index = reported.index_within(row_index(X, len(logits)).to_flat_index().rename("row"))
    df = None if dfs[0] is None else np.concatenate(dfs, axis=None)
    logits, errors = logits.ravel(), errors.ravel()
    columns = {"estimate": logits, "std_error": errors} | wald_limits(logits, errors, level, df)
    return result_frame(columns, index, level, f"logit {fit.wald_name}", reported.remark)


@fill_docstring(OUTCOME_DOCS)
def marginal_effects(
    model: Any,
    X: Any,
    level: float = 0.95,
    *,
    outcome: str = "class",
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> pd.DataFrame:
    """Average, over rows, the derivative of each probability, or of the mean, in each feature.

    The features are those that the estimator sees, after any transformers. An indicator is
    differentiated like any other feature, with a warning if that is far from the effect of
    switching it on, which :func:`compare_probabilities` gives.

    Parameters
    ----------
    $model
    X : array-like, sparse matrix or data frame
        The rows to average over.
    $level
    $outcome
    sample_weight : array-like, default=None
        The rows' weights in the average.
    $offset

    Returns
    -------
    pandas.DataFrame
        Estimates with delta-method errors, Wald tests and intervals, indexed by feature and class.
        For a fit with a ridge, every column but ``estimate`` is NaN.
    """
    fit = read_fit(model, "marginal_effects", Need.PROBABILITY_CURVES)
    compute = partial(_average_derivatives, reported=read_outcome(fit, outcome), level=level)
    return fit.answer(compute, X, level, sample_weight=sample_weight, offset=offset)


def _average_derivatives(
    fit: Fit, X: Any, reported: Reported, level: float, sample_weight: Any, offset: Any
) -> pd.DataFrame:
    """Return the table of `marginal_effects` for one set of rows."""
    check_in_memory(X)
    fit.expect_weights(sample_weight)
    structure, shares = fit.structure, normalize_weights(sample_weight, X)
    outcomes, factor, has_errors = reported.outcomes, fit.covariance_factor, fit.has_errors
    # By the chain rule, the effects are the derivatives of the outcomes with respect to the linear
    # predictors (the jacobian), times the slopes. Both factors are uncertain.
    slopes = structure.coefficients(fit.params)[1]
    directions, coordinates = _factor_slopes(structure, fit.params)
    jacobian = np.zeros((len(outcomes), len(slopes)))
    jacobian_loadings = np.zeros((len(directions), len(outcomes), len(factor)))
    switches = np.zeros((slopes.shape[1], len(outcomes)))
    all_known, transformed = True, fit.transform(X, offset)
    for block in fit.predict_outcomes(transformed, offset, outcomes):
        weights = shares[block.rows, None]
        sides, gradients = block.outcomes_and_gradients(outcomes)
        jacobian += sum_products(weights, gradients.flattened(), None).reshape(jacobian.shape)
        for total, direction in zip(jacobian_loadings, directions, strict=True):
            if has_errors:
                bends = gradients.differentiated(direction, *block.hessian_factors)
                total += block.summed_loadings(bends.times(weights), factor)[0]
        switches += _sum_indicator_effects(block, outcomes, sides[0], slopes, weights[:, 0])
        all_known &= bool(fit.has_finite_predictors(block.X)[weights[:, 0] > 0].all())

    estimates = (jacobian @ slopes).T
    loadings = np.tensordot(jacobian, structure.coefficients(factor.T)[1], 1).swapaxes(0, 1)
    errors = np.linalg.norm(loadings + np.tensordot(coordinates, jacobian_loadings, 1), axis=2)
    is_unknown = fit.aliased & fit.record["null_space"].any(axis=1)
    is_unknown |= fit.record["infinite_span"].any(axis=1)
    is_undetermined = is_unknown[structure.slots[:, structure.has_intercept :]].any(axis=0)
    is_undetermined |= not all_known
    estimates[is_undetermined] = errors[is_undetermined] = np.nan
    features = np.array(fit.features, dtype=object)
    if is_undetermined.any():
        warn_undetermined(f"the effects of {listing(features[is_undetermined])}")
    fit.warn_if_slopes_are_confounded()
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
    index = reported.index_within(pd.Index(features, name="feature"))
    columns = wald_columns(reported.unit * estimates.ravel(), reported.unit * errors.ravel(), level)
    result = result_frame(
        columns, index, level, fit.wald_name, reported.remark, fit.remark_on_slopes
    )
    subject = f" on the {reported.singular}" * (reported.labels.name != "class")
    scale = Scale(
        f"Average marginal effect{subject}", result.columns.name, has_intervals=has_errors
    )
    return scale.attach(result)


def _factor_slopes(structure: Structure, params: Array) -> tuple[Array, Array]:
    """Write each feature's slopes in the predictors as a row of ``coordinates @ directions``.

    Second derivatives are needed only along those directions, and all parallel features share one.
    """
    slopes, is_free = structure.coefficients(params)[1].T, ~structure.parallel
    if is_free.sum() + 1 >= slopes.shape[1]:
        return np.eye(slopes.shape[1]), slopes
    shared = structure.split(params)[1][0] * structure.parallel
    own = np.arange(len(slopes))[:, None] == np.flatnonzero(is_free)
    return np.vstack([shift_direction(structure), slopes[is_free]]), np.column_stack([shared, own])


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


def _sum_indicator_effects(
    block: Predictions, outcomes: Outcomes, values: Array, slopes: Array, shares: Array
) -> Array:
    """Sum, over rows, the change in the `values` of outcomes as each feature goes from 0 to 1.

    The result has shape (n_features, n_outcomes), and is NaN for a feature that is no indicator.
    """
    changes = np.full((slopes.shape[1], len(outcomes)), np.nan)
    # With a smaller slope, the probabilities are so nearly linear that the derivative will do.
    for feature in np.flatnonzero(np.abs(slopes).max(axis=0) > 0.3):
        column = block.X[:, [feature]]
        column = np.ravel(column if isinstance(column, np.ndarray) else column.toarray())
        if ((column == 0) | (column == 1)).all():
            signs = 1 - 2.0 * column
            others = block.outcomes_after(outcomes, np.outer(slopes[:, feature], signs))
            changes[feature] = (shares * signs) @ (others - values)
    return changes
