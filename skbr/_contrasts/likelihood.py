"""Inference from the (penalised) likelihood itself, which needs the data again."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skbr._contrasts.chi_squared import HypothesisTest, chi_squared_test
from skbr._contrasts.hypotheses import independent
from skbr._contrasts.wald import normal_quantile, wald
from skbr._core.arrays import Array
from skbr._core.procedures.profile import Profiler
from skbr._core.procedures.separation import UndecidedError, find_directions
from skbr._data.settings import check_choice
from skbr._pipeline.model import Model, warn_undetermined
from skbr._text import listing, warn


class Likelihood:
    """The objective of a fit on its own data, posed once for any number of limits and tests."""

    def __init__(self, view: Model, X: Any, y: Any, sample_weight: Any, offset: Any) -> None:
        if refusal := why_no_likelihood(view):
            raise ValueError(refusal)
        self._view, self._correction = view, view.record["correction"]
        self.features = view.transform(X)
        self._fit = fit = view.pose(self.features, y, sample_weight, offset)
        self._power = 0 if self._correction == "flac" else view.record["power"]
        if self._correction:
            mean, corrected = view.uncorrected(fit.problem)
            fit = corrected if self._correction == "flac" else mean
        self._profiler = Profiler.for_rows(fit, self._power, view.is_separated)
        if self._profiler.has_higher_maximum:
            warn(
                "The (penalised) likelihood has a higher maximum than that of the fit. Limits and "
                "tests are measured from the fit, so they err on the wide side. Look for rows with "
                "extreme feature values, or drop features."
            )

    def intervals(self, contrasts: Array, names: Any, level: float) -> Array:
        """Return the estimate and the two limits of each contrast."""
        view, z, names = self._view, normal_quantile(level), pd.Index(names, tupleize_cols=False)
        is_identified = view.is_testable(contrasts)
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
        return np.column_stack([estimates, limits])

    def method_for(self, contrasts: Array) -> str:
        return "profile (intercept: Wald)" if self._needs_wald(contrasts) else "profile"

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
        unit = self._view.units(np.array([param]))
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
        return side * self._profiler.upper_confidence_limit(side * self._widen(contrast), z)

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
        + ("'mean'." if is_canonical else "'jeffreys', which warns if its estimates are not close.")
    )


def uses_likelihood(view: Model, argument: str, choice: str, name: str) -> bool:
    """Read a choice of "auto", "wald", or a function's own name for using the likelihood."""
    check_choice(argument, choice, ["auto", name, "wald"])
    if view.is_shrunk:
        if choice != "auto":
            raise ValueError(
                f"{argument}={choice!r} asks for confidence intervals, but the estimates of this "
                f"fit are shrunk by a ridge and have none. Leave out {argument} for the point "
                "estimates, or fit with alpha=0."
            )
        return False
    return choice == name or (choice == "auto" and not why_no_likelihood(view))
