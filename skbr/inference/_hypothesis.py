"""Tests and profile confidence intervals for linear functions of the parameters."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._contrasts.chi_squared import HypothesisTest
from skbr._contrasts.hypotheses import name_contrasts, read_contrasts, read_hypothesis
from skbr._contrasts.wald import normal_quantile
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._fit.bare_fit import warn_undetermined
from skbr._kinds import Need, read_fit
from skbr._reporting.frames import name_intervals, result_frame
from skbr._reporting.scale import ESTIMATE_COLUMNS, scale_of_params


@fill_docstring(QUESTION_DOCS)
def wald_test(model: Any, hypothesis: Any, value: ArrayLike = 0) -> HypothesisTest:
    """Test that ``hypothesis @ params_`` equals `value`.

    Parameters
    ----------
    $model
    $hypothesis
    $value

    Returns
    -------
    HypothesisTest
        The statistic, its degrees of freedom and its p-value.
    """
    fit = read_fit(model, "wald_test", Need.STANDARD_ERRORS)
    test = fit.wald_test(*read_hypothesis(fit, hypothesis, value))
    if np.isnan(test.statistic):
        warn_undetermined("this hypothesis")
    return test


@fill_docstring(QUESTION_DOCS)
def likelihood_ratio_test(
    model: Any,
    X: Any,
    y: ArrayLike,
    hypothesis: Any,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    *,
    value: ArrayLike = 0,
    groups: ArrayLike | None = None,
) -> HypothesisTest:
    """Test that contrasts equal `value`, with the null fitted under the full model's penalty.

    Parameters
    ----------
    $likelihood_model
    $training_data
    $hypothesis
    $training_weights
    $value
    $training_groups

    Returns
    -------
    HypothesisTest
        One test of all the constraints together. If they involve FLIC's intercept, it is Wald's.
    """
    fit = read_fit(model, "likelihood_ratio_test", Need.LIKELIHOOD, groups=groups)
    contrasts, values = read_hypothesis(fit, hypothesis, value)
    return fit.likelihood(fit.read_data(X, y, sample_weight, offset, groups)).test(
        contrasts, values
    )


@fill_docstring(QUESTION_DOCS)
def profile_intervals(
    model: Any,
    X: Any,
    y: ArrayLike,
    params: Any = None,
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
) -> pd.DataFrame:
    """Find profile likelihood confidence intervals, penalised as the fit was.

    Parameters
    ----------
    $likelihood_model
    $training_data
    params : str, list of str, dict, or array-like of shape (n_contrasts, n_params), default=None
        Names of parameters, features or terms, or contrasts as :func:`wald_test` takes them. None
        is every parameter.
    $level
    $training_weights
    $training_groups

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``lower`` and ``upper`` for each parameter or contrast. An unbounded limit is
        infinite. A limit that was not found is NaN, with a warning. FLIC's intercept maximises no
        likelihood together with the slopes, so it gets Wald intervals.
    """
    fit = read_fit(model, "profile_intervals", Need.LIKELIHOOD, groups=groups)
    normal_quantile(level)
    names: Any
    if params is None:
        contrasts, names = np.eye(len(fit.params)), fit.names
    else:
        contrasts, chosen = read_contrasts(fit, params)
        names = name_contrasts(fit, params, contrasts) if chosen is None else fit.names[chosen]
    fit.warn_if_confounded(contrasts)
    likelihood = fit.likelihood(fit.read_data(X, y, sample_weight, offset, groups))
    numbers, index = (
        likelihood.intervals(contrasts, names, level),
        pd.Index(names, tupleize_cols=False),
    )
    columns = dict(zip(ESTIMATE_COLUMNS, numbers.T, strict=True))
    method = likelihood.interval_name(contrasts)
    result = result_frame(columns, index, level, method, fit.remark_on_slopes)
    intercepts = index[contrasts[:, ~fit.structure.is_slope].any(axis=1)]
    return scale_of_params(fit, name_intervals(level, method), intercepts, numbers).attach(result)
