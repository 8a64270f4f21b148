"""Likelihood-ratio and score tests and their intervals, which need the training data again."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skbr._contrasts.chi_squared import HypothesisTest, chi_squared_test
from skbr._contrasts.fitted_data import FittedData
from skbr._contrasts.hypotheses import drop_redundant, is_estimated
from skbr._contrasts.wald import normal_quantile, wald_statistic
from skbr._core.arrays import Array
from skbr._core.procedures.score import ScoreTests
from skbr._fit.bare_fit import warn_undetermined
from skbr._notes import warn
from skbr._progress import show_progress
from skbr._text import listing

WALD_IS_QUICKER = 'Wald intervals are quicker: use summary, or a table with intervals="wald".'


def advise_score(names: Any, argument: str) -> None:
    """Warn that these effects, if there are any, are separated but got Wald's method by default."""
    if len(names):
        warn(
            f"The data are separated: maximum likelihood has no finite estimate of "
            f"{listing(names, 5)}. Wald intervals and tests can then hide a real effect. Use "
            f"{argument}='score', or to keep this result without a warning, {argument}='wald'."
        )


class Likelihood(Protocol):
    """A fit's likelihood on its own data, set up once for any number of intervals and tests."""

    def intervals(self, contrasts: Array, names: Any, level: float) -> Array:
        """Return a row of the estimate and the two confidence limits for each named contrast."""

    def test(self, contrasts: Array, values: Array) -> HypothesisTest:
        """Test that all these contrasts equal these values."""

    def interval_name(self, contrasts: Array) -> str:
        """Return what the corner of a data frame calls the intervals of these contrasts."""

    def describe(self, has_intercept: bool) -> str:
        """Return what the heading of a printed table says of its intervals and tests."""


class _InvertedTests(ABC):
    """A `Likelihood` of a single fit, whose intervals hold the values that its test accepts."""

    _name: str  # Of the intervals.
    _n_added_params: int

    def __init__(self, data: FittedData) -> None:
        self._fit, self._data, self._correction = data.fit, data, data.fit.record["correction"]
        self._is_adjusted = self._correction != "flac" and bool(data.fit.record["power"])

    @property
    @abstractmethod
    def _test_name(self) -> str: ...

    @property
    @abstractmethod
    def _heading(self) -> str: ...

    @abstractmethod
    def _statistic(self, contrasts: Array, values: Array) -> float: ...

    @abstractmethod
    def _upper_limit(self, contrast: Array, z: float) -> float: ...

    def intervals(self, contrasts: Array, names: Any, level: float) -> Array:
        fit, z, names = self._fit, normal_quantile(level), pd.Index(names, tupleize_cols=False)
        has_estimate = is_estimated(fit, contrasts)
        directions = np.where(has_estimate, self._data.find_infinite_directions(contrasts), np.nan)
        limits = np.full((len(contrasts), 2), np.nan)
        for row in show_progress(
            np.flatnonzero(has_estimate), f"{self._name} intervals", WALD_IS_QUICKER
        ):
            limits[row] = [self._find_limit(contrasts[row], directions[row], z, s) for s in (-1, 1)]
            if fit.estimator.verbose:
                progress, (lower, upper) = f"{row + 1}/{len(names)} {names[row]}", limits[row]
                print(f"[skbr] {self._name} {progress}: {lower:.6g} to {upper:.6g}", flush=True)
        if (is_lost := np.isnan(limits).any(axis=1) & has_estimate).any():
            text = f"A {self._name} limit of {listing(names[is_lost])} was not found, and is NaN. "
            if fit.structure.family.is_ordered and not fit.structure.parallel.all():
                text += "Curves that are not parallel may meet before it: use parallel=True. "
            warn(f"{text}Try a lower level, or drop extreme values.", ConvergenceWarning)
        if (is_undetermined := ~has_estimate & (np.count_nonzero(contrasts, axis=1) > 1)).any():
            warn_undetermined(listing(names[is_undetermined]))
        estimates = np.where(directions == 0, contrasts @ fit.params, directions)
        return np.column_stack([estimates, limits])

    def interval_name(self, contrasts: Array) -> str:
        return self._name + " (intercept: Wald)" * self._involves_flic_intercept(contrasts)

    def describe(self, has_intercept: bool) -> str:
        if self._correction == "flac":
            return f"{self._heading} on the augmented data"
        return self._heading + " (Wald's for the intercept)" * bool(
            self._correction and has_intercept
        )

    def test(self, contrasts: Array, values: Array) -> HypothesisTest:
        method = self._test_name
        rows, targets = drop_redundant(self._fit, contrasts, values)
        if not (len(rows) and self._fit.is_estimable_as_coded(contrasts).all()):
            warn_undetermined("this hypothesis")
            return chi_squared_test(np.nan, len(contrasts), method)
        if self._involves_flic_intercept(rows):
            gaps, loadings = rows @ self._fit.params - targets, self._fit.covariance_factor @ rows.T
            return chi_squared_test(wald_statistic(gaps, loadings), len(rows), "Wald")
        statistic = self._statistic(self._pad(rows), targets)
        if np.isnan(statistic):
            text = "The fit under the hypothesis failed, so the result is NaN."
            if self._fit.structure.family.is_ordered:
                text += " Check that the hypothesis leaves the thresholds in order."
            warn(text, ConvergenceWarning)
        elif statistic < -1e-4:
            warn(
                "The penalised likelihood has several maxima, and is higher under the hypothesis "
                "than at the fit, so the statistic is 0. Look for rows with extreme feature values."
            )
        return chi_squared_test(np.maximum(statistic, 0), len(rows), method)

    def _find_limit(self, contrast: Array, direction: float, z: float, side: int) -> float:
        """Return the lower (side -1) or upper (side 1) limit. An infinite estimate has only one."""
        fit = self._fit
        if self._involves_flic_intercept(contrast):
            return contrast @ fit.params + side * z * float(
                np.linalg.norm(fit.covariance_factor @ contrast)
            )
        if not direction * side <= 0:
            return side * np.inf
        return side * self._upper_limit(side * self._pad(contrast), z)

    def _involves_flic_intercept(self, contrasts: Array) -> bool:
        return self._correction == "flic" and bool(contrasts[..., 0].any())

    def _pad(self, contrasts: Array) -> Array:
        """Give no weight to the parameters that the objective has beyond the model's own."""
        zeros = np.zeros((*contrasts.shape[:-1], self._n_added_params))
        return np.concatenate([contrasts, zeros], axis=-1)


class ProfileLikelihood(_InvertedTests):
    """Profile intervals and likelihood-ratio tests, penalised as the fit was."""

    _name = "profile"

    def __init__(self, data: FittedData) -> None:
        super().__init__(data)
        self._profiler, self._n_added_params = data.profiler()
        if self._profiler.has_higher_maximum:
            warn(
                "The (penalised) likelihood has a higher maximum than that of the fit. Intervals "
                "and tests are measured from the fit, so they err on the wide side. Look for "
                "rows with extreme feature values, or drop features."
            )

    @property
    def _test_name(self) -> str:
        return "Penalised likelihood-ratio" if self._is_adjusted else "Likelihood-ratio"

    @property
    def _heading(self) -> str:
        return (
            "profile intervals and likelihood-ratio tests" + ", both penalised" * self._is_adjusted
        )

    def _statistic(self, contrasts: Array, values: Array) -> float:
        return self._profiler.likelihood_ratio(contrasts, values)

    def _upper_limit(self, contrast: Array, z: float) -> float:
        return self._profiler.upper_confidence_limit(contrast, z)

    def curve(self, param: int, values: Array) -> Array:
        """Return one parameter's profile log-likelihood at some values, less its maximum."""
        unit = self._fit.unit_contrasts(np.array([param]))
        if self._involves_flic_intercept(unit):
            raise ValueError("FLIC's intercept has no profile. Name a slope, or use FLAC.")
        ratios = [
            self._profiler.likelihood_ratio(self._pad(unit), value) for value in values[:, None]
        ]
        return np.array(ratios) / -2


class AdjustedScore(_InvertedTests):
    """Score intervals and tests, from the equations that the fit solves."""

    _name = "score"

    def __init__(self, data: FittedData) -> None:
        super().__init__(data)
        equations, self._n_added_params = data.equations()
        self._tests = ScoreTests(*equations)

    @property
    def _test_name(self) -> str:
        return "Adjusted score" if self._is_adjusted else "Score"

    @property
    def _heading(self) -> str:
        return f"{self._test_name.lower()} intervals and tests"

    def _statistic(self, contrasts: Array, values: Array) -> float:
        return self._tests.statistic(contrasts, values)

    def _upper_limit(self, contrast: Array, z: float) -> float:
        return self._tests.upper_confidence_limit(contrast, z)
