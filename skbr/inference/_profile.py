"""Profile likelihood limits."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._contrasts.fitted_data import likelihood_of
from skbr._contrasts.hypotheses import name_contrasts, read_contrasts
from skbr._contrasts.wald import normal_quantile
from skbr._pipeline.model import Model
from skbr._reporting.frames import table
from skbr._reporting.scale import LIMITS, coefficient_scale


def profile_intervals(
    model: Any,
    X: Any,
    y: ArrayLike,
    params: Any = None,
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> pd.DataFrame:
    """Find profile likelihood limits, penalised as the fit was.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        A Jeffreys or maximum likelihood fit, or a mean fit of a logistic or adjacent-categories
        logit model.
    X, y : array-like
        The data of the fit. Other data are refused.
    params : str, list of str, dict, or array-like of shape (n_contrasts, n_params), default=None
        Names of parameters, features or terms, or contrasts as :func:`wald_test` takes them. None
        is every parameter.
    level : float, default=0.95
        The confidence level.
    sample_weight, offset : array-like, default=None
        Those of the fit.

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``lower`` and ``upper`` for each parameter or contrast. An unbounded limit is
        infinite. A limit that was not found is NaN, with a warning. FLIC's intercept maximises no
        likelihood together with the slopes, so it gets Wald limits.
    """
    view = Model.for_inference(model)
    normal_quantile(level)
    names: Any
    if params is None:
        contrasts, names = np.eye(len(view.params)), view.names
    else:
        contrasts, chosen = read_contrasts(view, params)
        names = name_contrasts(view, params, contrasts) if chosen is None else view.names[chosen]
    view.warn_if_confounded(contrasts)
    likelihood = likelihood_of(view, X, y, sample_weight, offset)
    columns = dict(zip(LIMITS, likelihood.intervals(contrasts, names, level).T, strict=True))
    index = pd.Index(names, tupleize_cols=False)
    result = table(columns, index, level, likelihood.method_for(contrasts))
    is_slope = np.count_nonzero(contrasts[:, ~view.structure.is_slope], axis=1) == 0
    return coefficient_scale(view, result, is_slope).attach(result)
