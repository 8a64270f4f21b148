"""Wald tests."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from skbr._core.arrays import Array
from skbr._pipeline.model import Model, warn_undetermined
from skbr.inference._hypothesis import (
    HypothesisTest,
    chi_squared_test,
    independent,
    read_hypothesis,
)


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
    test = wald(view, *read_hypothesis(view, hypothesis, value))
    if np.isnan(test.statistic):
        warn_undetermined("this hypothesis")
    return test


def wald(view: Model, contrasts: Array, values: Array) -> HypothesisTest:
    """Test a hypothesis, with a NaN statistic if the data do not determine it."""
    method = view.wald[0].upper() + view.wald[1:]
    rows, targets = independent(view, contrasts, values)
    if not (len(rows) and view.determines(contrasts).all()):
        return chi_squared_test(np.nan, len(contrasts), method)
    loadings = view.root @ rows.T
    triangle = np.asarray(np.linalg.qr(loadings, mode="r"))
    pivots = np.abs(triangle.diagonal())
    if len(pivots) < len(rows) or (pivots <= 1e-13 * np.linalg.norm(loadings, axis=0)).any():
        raise ValueError(
            f"The covariance of these {len(rows)} contrasts is singular, as a plain sandwich is "
            "with few groups. Test fewer at once, or use small_sample=True."
        )
    gaps = solve_triangular(triangle, rows @ view.params - targets, trans="T")
    return chi_squared_test(gaps.dot(gaps), len(rows), method)
