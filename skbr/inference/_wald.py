"""Wald tests."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._core.arrays import Array
from skbr._text import listing
from skbr.inference._hypothesis import (
    HypothesisTest,
    chi_squared_test,
    independent,
    read_hypothesis,
)
from skbr.inference._model import Model, warn_undetermined


def wald_test(model: Any, hypothesis: Any, value: ArrayLike = 0) -> HypothesisTest:
    """Test that ``hypothesis @ params_`` equals `value`.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The fit.
    hypothesis : str, list of str, dict, or array-like of shape (n_contrasts, n_params)
        Names of parameters or of whole features, or a contrast matrix over ``params_``. A dict,
        Series or data frame gives weights by name, and 0 to the other parameters.
    value : float or array-like of shape (n_contrasts,), default=0
        What the contrasts equal under the hypothesis.

    Returns
    -------
    HypothesisTest
        The statistic, its degrees of freedom and its p-value.
    """
    view = Model.for_inference(model)
    test = _wald(view, *read_hypothesis(view, hypothesis, value))
    if np.isnan(test.statistic):
        warn_undetermined("this hypothesis")
    return test


def proportional_odds_test(model: Any) -> pd.DataFrame:
    """Test, by Wald's method, whether features that are not parallel could be.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        An ordinal fit with some features that are not parallel.

    Returns
    -------
    pandas.DataFrame
        ``statistic``, ``df`` and ``p_value`` for each such feature, and for all of them together
        in the last row, ``"all"``.
    """
    view = Model.for_inference(model)
    structure, identity = view.structure, np.eye(len(view.params))
    features = np.flatnonzero(structure.widths[structure.has_intercept :] > 1)
    if view.design["order"] is None or not features.size:
        raise ValueError(
            "This test compares a feature's slopes across adjacent logits, and this fit has none "
            "to compare. Fit AdjacentCategoriesClassifier(parallel=False) to three or more levels."
        )
    slots = structure.slots[:, structure.has_intercept + features].T
    contrasts = [np.diff(identity[params], axis=0) for params in slots]
    identified = [rows for rows in contrasts if not rows[:, view.aliased].any()]
    contrasts.append(np.vstack(identified or contrasts))
    tests = [_wald(view, rows, np.zeros(len(rows))) for rows in contrasts]
    names = [*(view.features[feature] for feature in features), "all"]
    table = pd.DataFrame(tests, index=names).drop(columns="method")
    if (is_open := table["statistic"].isna()).any():
        warn_undetermined(f"the tests of {listing(table.index[is_open])}")
    return table


def _wald(view: Model, contrasts: Array, values: Array) -> HypothesisTest:
    scales = np.sqrt(view.covariance.diagonal())
    rows, targets = independent(contrasts, values, scales)
    if not (len(rows) and view.determines(contrasts).all()):
        return chi_squared_test(np.nan, len(contrasts), "Wald")
    scales[scales == 0] = 1
    gaps = rows @ (view.params / scales) - targets
    covariance = rows @ (view.covariance / scales / scales[:, None]) @ rows.T
    return chi_squared_test(gaps.dot(np.linalg.solve(covariance, gaps)), len(rows), "Wald")
