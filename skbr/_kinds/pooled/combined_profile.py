"""Profile intervals and tests of a pooled fit, after Heinze, Ploner and Beyea (2013)."""

from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from skbr._contrasts.chi_squared import HypothesisTest, avoid_underflow, chi_squared_test
from skbr._contrasts.fitted_data import FittedData
from skbr._contrasts.hypotheses import drop_redundant, is_estimated
from skbr._contrasts.likelihood import WALD_IS_QUICKER
from skbr._contrasts.wald import normal_quantile
from skbr._core.arrays import Array
from skbr._kinds.plain import Fit, Need
from skbr._progress import show_progress


class CombinedLikelihood:
    """Each copy's profile is read as a distribution of the contrast, and those are averaged.

    Score tests are combined in the same way, since they too give a signed root for each value.
    """

    def __init__(self, fit: Fit, copies: list[tuple[Fit, FittedData]], need: Need) -> None:
        self._fit, self._params = fit, np.array([each.params for each, _ in copies])
        self._likelihoods = [each.likelihood(data, need) for each, data in copies]
        self._name = "profile" if need is Need.LIKELIHOOD else "score"

    def intervals(self, contrasts: Array, names: Any, level: float) -> Array:
        z, results = normal_quantile(level), np.full((len(contrasts), 3), np.nan)
        rows = np.flatnonzero(is_estimated(self._fit, contrasts))
        for row in show_progress(rows, f"combined {self._name} intervals", WALD_IS_QUICKER):
            limits = [self._find_limit(contrasts[row], side * z) for side in (-1, 1)]
            results[row] = contrasts[row] @ self._fit.params, *limits
        return results

    def test(self, contrasts: Array, values: Array) -> HypothesisTest:
        """Test one constraint by the combined profile. Several have none, and get the D1 test."""
        rows, targets = drop_redundant(self._fit, contrasts, values)
        if len(rows) != 1 or not self._fit.is_estimable_as_coded(contrasts).all():
            return self._fit.wald_test(contrasts, values)
        return chi_squared_test(self._z_at(rows[0], targets[0]) ** 2, 1, f"Combined {self._name}")

    def interval_name(self, contrasts: Array) -> str:
        return f"combined {self._likelihoods[0].interval_name(contrasts)}"

    def describe(self, has_intercept: bool) -> str:
        text = f"combined {self._likelihoods[0].describe(has_intercept)}"
        if any(term.is_basis for term in self._fit.terms):
            text += "; the pooled Wald test (D1) for a spline"
        return text

    def _z_at(self, contrast: Array, value: float) -> float:
        """Return the normal quantile of the copies' average one-sided p-value for a value."""
        tests = [each.test(contrast[None], np.array([value])) for each in self._likelihoods]
        z = np.sign(value - self._params @ contrast) * np.sqrt([test.statistic for test in tests])
        side = 1 if z.mean() > 0 else -1  # The smaller tail is computed, as it keeps its digits.
        return -side * float(ndtri(avoid_underflow(ndtr(-side * z).mean())))

    def _find_limit(self, contrast: Array, z: float) -> float:
        """Find the value at which `_z_at` is `z`, searching outwards from the Wald limit."""
        error = float(np.linalg.norm(self._fit.covariance_factor @ contrast))
        excess = cache(lambda value: self._z_at(contrast, value) - z)
        near = contrast @ self._fit.params + z * error
        step = -np.sign(excess(near)) * error / 2
        for _ in range(40):
            if not excess(near) * excess(near + step) > 0:
                break
            near, step = near + step, 2 * step
        if not excess(near) * excess(near + step) <= 0:
            return np.nan  # The constrained fit that failed has warned already.
        return brentq(excess, near, near + step, xtol=1e-6 * error)
