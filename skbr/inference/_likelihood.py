"""Inference from the (penalised) likelihood itself, which needs the data again."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from skbr._core.arrays import Array
from skbr._core.procedures.profile import Profiler
from skbr._core.procedures.separation import UndecidedError, find_directions
from skbr._pipeline.model import Model, warn_undetermined
from skbr._text import listing, warn
from skbr.inference._hypothesis import (
    HypothesisTest,
    chi_squared_test,
    independent,
    name_contrasts,
    read_contrasts,
    read_hypothesis,
)
from skbr.inference._scale import coefficient_scale
from skbr.inference._tables import normal_quantile, table
from skbr.inference._wald import wald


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
    return Likelihood(view, X, y, sample_weight, offset).intervals(contrasts, names, level)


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
    return Likelihood(view, X, y, sample_weight, offset).test(contrasts, values)


class Likelihood:
    """The objective of a fit on its own data, posed once for any number of limits and tests."""

    def __init__(self, view: Model, X: Any, y: Any, sample_weight: Any, offset: Any) -> None:
        if refusal := why_no_likelihood(view):
            raise ValueError(refusal)
        self._view, self._correction = view, view.record["correction"]
        self._fit = fit = view.pose(view.transform(X), y, sample_weight, offset)
        self._power = 0 if self._correction == "flac" else view.record["power"]
        if self._correction:
            mean, corrected = view.uncorrected(fit.problem)
            fit = corrected if self._correction == "flac" else mean
        self._profiler = Profiler(fit, self._power, view.is_separated)
        if self._profiler.has_higher_maximum:
            warn(
                "The (penalised) likelihood has a higher maximum than that of the fit. Limits and "
                "tests are measured from the fit, so they err on the wide side. Look for rows with "
                "extreme feature values, or drop features."
            )

    def intervals(self, contrasts: Array, names: Any, level: float) -> pd.DataFrame:
        view, z, names = self._view, normal_quantile(level), pd.Index(names, tupleize_cols=False)
        is_identified = view.identifies(contrasts) & (contrasts * ~view.aliased).any(axis=1)
        directions = np.where(is_identified, self._directions(contrasts), np.nan)
        limits = np.full((len(contrasts), 2), np.nan)
        for row in np.flatnonzero(is_identified):
            limits[row] = [self._limit(contrasts[row], directions[row], z, s) for s in (-1, 1)]
            if view.estimator.verbose:
                progress, (lower, upper) = f"{row + 1}/{len(names)} {names[row]}", limits[row]
                print(f"[skbr] profile {progress}: {lower:.6g} to {upper:.6g}", flush=True)
        if (is_lost := np.isnan(limits).any(axis=1) & is_identified).any():
            warn(
                f"A profile limit of {listing(names[is_lost])} was not found, and is NaN. "
                "Try a lower level, or drop extreme values.",
                ConvergenceWarning,
            )
        if (is_open := ~is_identified & (np.count_nonzero(contrasts, axis=1) > 1)).any():
            warn_undetermined(listing(names[is_open]))
        estimates = np.where(directions == 0, contrasts @ view.params, directions)
        columns = {"estimate": estimates, "lower": limits[:, 0], "upper": limits[:, 1]}
        method = "profile" + " (intercept: Wald)" * self._needs_wald(contrasts)
        result = table(columns, names, level, method)
        is_slope = np.count_nonzero(contrasts[:, ~view.structure.is_slope], axis=1) == 0
        return coefficient_scale(view, result, is_slope).attach(result)

    def test(self, contrasts: Array, values: Array) -> HypothesisTest:
        method = "Penalised likelihood-ratio" if self._power else "Likelihood-ratio"
        rows, targets = independent(self._view, contrasts, values)
        if not (len(rows) and self._view.identifies(contrasts).all()):
            warn_undetermined("this hypothesis")
            return chi_squared_test(np.nan, len(contrasts), method)
        if self._needs_wald(rows):
            return wald(self._view, rows, targets)
        statistic = self._profiler.likelihood_ratio(self._widen(rows), targets)
        if np.isnan(statistic):
            text = "The fit under the hypothesis failed, so the result is NaN."
            if self._view.structure.family.is_ordered:
                text += " Check that the hypothesis leaves the thresholds in order."
            warn(text, ConvergenceWarning)
        elif statistic < -1e-4:
            warn(
                "The penalised likelihood has several maxima, and is higher under the hypothesis "
                "than at the fit, so the statistic is 0. Look for rows with extreme feature values."
            )
        return chi_squared_test(np.maximum(statistic, 0), len(rows), method)

    def curve(self, param: int, values: Array) -> Array:
        """Return the profile of one parameter, less its maximum."""
        unit = np.eye(len(self._view.params))[[param]]
        if self._needs_wald(unit):
            raise ValueError("FLIC's intercept has no profile. Name a slope, or use FLAC.")
        ratios = [
            self._profiler.likelihood_ratio(self._widen(unit), value) for value in values[:, None]
        ]
        return np.array(ratios) / -2

    def _limit(self, contrast: Array, direction: float, z: float, side: int) -> float:
        view = self._view
        if self._needs_wald(contrast):
            return contrast @ view.params + side * z * float(np.linalg.norm(view.root @ contrast))
        if not direction * side <= 0:
            return side * np.inf
        return side * self._profiler.limit(side * self._widen(contrast), z)

    def _directions(self, contrasts: Array) -> Array:
        view, fit = self._view, self._fit
        if view.determines(contrasts).all() or not view.is_separated:
            return np.zeros(len(contrasts))
        try:
            return find_directions(fit.problem, fit.point.theta, contrasts)
        except UndecidedError as error:
            raise RuntimeError(
                f"It is undecided which limits are infinite, as {error}. Use bias_reduction="
                "'jeffreys', whose limits are all finite."
            ) from None

    def _needs_wald(self, contrasts: Array) -> bool:
        return self._correction == "flic" and bool(contrasts[..., 0].any())

    def _widen(self, contrasts: Array) -> Array:
        """Give no weight to the indicator of FLAC's added rows."""
        if self._correction != "flac":
            return contrasts
        return np.concatenate([contrasts, 0 * contrasts[..., :1]], axis=-1)


def why_no_likelihood(view: Model) -> str | None:
    """Return the reason that a fit has no profile limits or ratio tests, if there is one."""
    if view.record["robust"]:
        return (
            "This model has robust errors, and the likelihood assumes the independence that they "
            "do without. Use wald_test and the Wald limits, or pass the original model."
        )
    if view.has_likelihood:
        return None
    is_canonical = view.structure.family.is_canonical
    subject = "Median bias reduction"
    if view.record["method"] == "mean":
        subject = "Mean bias reduction of a cumulative model, or under any link but the logit,"
    return (
        f"{subject} maximises no likelihood, so it has no profile or likelihood ratio. Use "
        "wald_test and the Wald limits, or fit with bias_reduction="
        + ("'mean'." if is_canonical else "'jeffreys', whose estimates are close.")
    )
