"""Inference from the (penalised) likelihood itself, which needs the data again."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from skbr._core.arrays import Array
from skbr._core.procedures.estimation import check_separation
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.profile import Profiler
from skbr._text import listing, warn
from skbr.inference._hypothesis import (
    HypothesisTest,
    chi_squared_test,
    independent,
    read_hypothesis,
)
from skbr.inference._model import Model, warn_undetermined
from skbr.inference._tables import normal_quantile, table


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
        A mean, Jeffreys or maximum likelihood fit.
    X, y : array-like
        The data of the fit. Other data are refused.
    params : str or list of str, default=None
        Names of parameters or of whole features. None is all.
    level : float, default=0.95
        The confidence level.
    sample_weight, offset : array-like, default=None
        Those of the fit.

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``lower`` and ``upper`` for each parameter. An unbounded limit is infinite.
        A limit that was not found is NaN, with a warning.
    """
    view, z = Model.for_inference(model), normal_quantile(level)
    chosen = np.arange(len(view.params)) if params is None else view.select(params)
    problem, profiler = _profile(view, X, y, sample_weight, offset)
    directions = view.record["directions"]
    if np.isnan(directions[chosen]).any() and (separation := check_separation(problem)):
        directions = separation.directions  # The fit of a large model does not seek the signs.

    limits = np.full((len(chosen), 2), np.nan)
    for row, param in enumerate(chosen):
        for column, sign in enumerate((-1, 1) * (not view.aliased[param])):
            if directions[param] * sign <= 0:
                limits[row, column] = sign * profiler.limit(
                    sign * problem.basis.to_params[param], z
                )
            else:
                limits[row, column] = sign * np.inf
        if view.estimator.verbose:
            lower, upper = limits[row]
            progress = f"{row + 1}/{len(chosen)} {view.names[param]}"
            print(f"[skbr] profile {progress}: {lower:.6g} to {upper:.6g}", flush=True)
    if (is_lost := np.isnan(limits).any(axis=1) & ~view.aliased[chosen]).any():
        warn(
            f"A profile limit of {listing(view.names[chosen[is_lost]])} was not found, and is NaN. "
            "Try a lower level, or drop extreme values.",
            ConvergenceWarning,
        )
    columns = {"estimate": view.estimates[chosen], "lower": limits[:, 0], "upper": limits[:, 1]}
    return table(columns, view.names[chosen], level, "profile")


def likelihood_ratio_test(
    model: Any,
    X: Any,
    y: ArrayLike,
    hypothesis: Any,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> HypothesisTest:
    """Test that some parameters are 0, with the null fitted under the full model's penalty.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        A mean, Jeffreys or maximum likelihood fit.
    X, y : array-like
        The data of the fit. Other data are refused.
    hypothesis : str, list of str, dict, or array-like of shape (n_contrasts, n_params)
        Names of parameters or of whole features, or a contrast matrix over ``params_``. A dict,
        Series or data frame gives weights by name, and 0 to the other parameters.
    sample_weight, offset : array-like, default=None
        Those of the fit.

    Returns
    -------
    HypothesisTest
        One test of all the constraints together.
    """
    view = Model.for_inference(model)
    contrasts, values = read_hypothesis(view, hypothesis)
    problem, profiler = _profile(view, X, y, sample_weight, offset)
    method = "Penalised likelihood-ratio" if view.record["power"] else "Likelihood-ratio"
    rows = independent(contrasts @ problem.basis.to_params, values, np.ones(1))[0]
    if not (len(rows) and view.identifies(contrasts).all()):
        warn_undetermined("this hypothesis")
        return chi_squared_test(np.nan, len(contrasts), method)
    statistic = profiler.likelihood_ratio(rows)
    if np.isnan(statistic):
        warn("The fit under the hypothesis failed, so the result is NaN.", ConvergenceWarning)
    elif statistic < -1e-4:
        warn(
            "The penalised likelihood has several maxima, and is higher under the hypothesis than "
            "at the fit, so the statistic is 0. Look for rows with extreme feature values."
        )
    return chi_squared_test(np.maximum(statistic, 0), len(rows), method)


def profile_curve(
    view: Model, X: Any, y: Any, param: int, values: Array, sample_weight: Any, offset: Any
) -> Array:
    """Return the profile of one parameter's (penalised) log-likelihood, less its maximum."""
    problem, profiler = _profile(view, X, y, sample_weight, offset)
    return profiler.heights(problem.basis.to_params[param], values)


def _profile(
    view: Model, X: Any, y: Any, sample_weight: Any, offset: Any
) -> tuple[Problem, Profiler]:
    if view.record["method"] == "median":
        raise ValueError(
            "Median bias reduction maximises no likelihood, so it has no profile or likelihood "
            "ratio. Use wald_test and the Wald limits, or fit with bias_reduction='mean'."
        )
    problem = view.estimator._pose_again(view.transform(X), y, sample_weight, offset)
    basis, point = problem.basis, None
    if np.array_equal(basis.aliased, view.aliased):
        with np.errstate(all="ignore"):
            point = problem.likelihood(basis.from_params.dot(view.params[~view.aliased]))
    # Other data would hardly reproduce both the log-likelihood and every variance.
    if not (
        point
        and abs(point.log_likelihood - view.estimator.log_likelihood_)
        <= 1e-7 + 1e-8 * abs(point.log_likelihood)
        and np.allclose(
            np.square(point.root.dot(basis.to_params.T)).sum(axis=0),
            view.covariance.diagonal(),
            rtol=1e-5,
            atol=0,
        )
    ):
        raise ValueError(
            "These are not the data of the fit: they give another likelihood. Pass the same X, y, "
            "sample_weight and offset as to fit. A Pipeline must transform them as it did then, "
            "which one with a TargetEncoder does not."
        )
    return problem, Profiler(problem, view.record["power"], point.theta, view.is_separated)
