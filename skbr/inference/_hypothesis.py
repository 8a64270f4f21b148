"""Test a linear hypothesis."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skbr._contrasts.chi_squared import HypothesisTest
from skbr._contrasts.fitted_data import likelihood_of
from skbr._contrasts.hypotheses import read_hypothesis
from skbr._contrasts.wald import wald
from skbr._pipeline.model import Model, warn_undetermined


def wald_test(model: Any, hypothesis: Any, value: ArrayLike = 0) -> HypothesisTest:
    """Test that ``hypothesis @ params_`` equals `value`.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The fit.
    hypothesis : str, list of str, dict, or array-like of shape (n_contrasts, n_params)
        Names of parameters, features or terms, or a contrast matrix over ``params_``. A dict,
        Series or data frame gives weights by name, and 0 to the other parameters.
    value : float or array-like of shape (n_contrasts,), default=0
        What the contrasts equal under the hypothesis.

    Returns
    -------
    HypothesisTest
        The statistic, its degrees of freedom and its p-value.
    """
    view = Model.for_inference(model)
    contrasts, values = read_hypothesis(view, hypothesis, value)
    test = wald(view, contrasts, values)
    if np.isnan(test.statistic):
        warn_undetermined("this hypothesis")
    return test


def likelihood_ratio_test(
    model: Any,
    X: Any,
    y: ArrayLike,
    hypothesis: Any,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    *,
    value: ArrayLike = 0,
) -> HypothesisTest:
    """Test that contrasts equal `value`, with the null fitted under the full model's penalty.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        A Jeffreys or maximum likelihood fit, or a mean fit of a logistic or adjacent-categories
        logit model.
    X, y : array-like
        The data of the fit. Other data are refused.
    hypothesis : str, list of str, dict, or array-like of shape (n_contrasts, n_params)
        Names of parameters, features or terms, or a contrast matrix over ``params_``. A dict,
        Series or data frame gives weights by name, and 0 to the other parameters.
    sample_weight, offset : array-like, default=None
        Those of the fit.
    value : float or array-like of shape (n_contrasts,), default=0
        What the contrasts equal under the hypothesis.

    Returns
    -------
    HypothesisTest
        One test of all the constraints together. If they involve FLIC's intercept, it is Wald's.
    """
    view = Model.for_inference(model)
    contrasts, values = read_hypothesis(view, hypothesis, value)
    return likelihood_of(view, X, y, sample_weight, offset).test(contrasts, values)
