"""Limits and tests of a pooled fit that need each copy's own fit."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit, ndtr, ndtri
from sklearn.pipeline import make_pipeline

from skbr._contrasts.chi_squared import HypothesisTest, bounded, chi_squared_test
from skbr._contrasts.hypotheses import independent
from skbr._contrasts.likelihood import Likelihood, why_no_likelihood
from skbr._contrasts.wald import normal_quantile, wald, wald_columns
from skbr._core.arrays import Array
from skbr._fit.pooling import between_root, degrees_of_freedom
from skbr._pipeline.imputations import read_copies, refit_copies
from skbr._pipeline.model import Model
from skbr._text import collect_warnings, warn

# For pooling: the function on which limits are formed, its inverse, and the slope of that.
LOGIT_SCALE = logit, expit, lambda x: expit(x) * expit(-x)
LOG_SCALE = np.log, np.exp, np.exp
FISHER_SCALE = np.arctanh, np.tanh, lambda x: np.cosh(x) ** -2.0


class CombinedLikelihood:
    """The profiles of all the copies, joined as in Heinze, Ploner and Beyea (2013)."""

    def __init__(self, view: Model, X: Any, y: Any, sample_weight: Any, offset: Any) -> None:
        if refusal := why_no_likelihood(view):
            raise ValueError(refusal)
        copies = refit_copies(view, X, y, sample_weight, offset)
        self._view, self._params = view, np.array([each.params for each, _, _ in copies])
        self._copies = [Likelihood(*copy, sample_weight, offset) for copy in copies]

    def intervals(self, contrasts: Array, names: Any, level: float) -> Array:
        view, z = self._view, normal_quantile(level)
        results = np.full((len(contrasts), 3), np.nan)
        for row in np.flatnonzero(view.is_testable(contrasts)):
            limits = [self._limit(contrasts[row], side * z) for side in (-1, 1)]
            results[row] = contrasts[row] @ view.params, *limits
        return results

    def method_for(self, contrasts: Array) -> str:
        return f"combined {self._copies[0].method_for(contrasts)}"

    def test(self, contrasts: Array, values: Array) -> HypothesisTest:
        """Test one constraint by the combined profile. Several have none, and get the D1 test."""
        rows, targets = independent(self._view, contrasts, values)
        if len(rows) != 1 or not self._view.identifies(contrasts).all():
            return wald(self._view, contrasts, values)
        return chi_squared_test(self._root(rows[0], targets[0]) ** 2, 1, "Combined profile")

    def _root(self, contrast: Array, value: float) -> float:
        """Return the normal quantile of the average tail of the copies' signed roots."""
        statistics = [
            each.test(contrast[None], np.array([value])).statistic for each in self._copies
        ]
        roots = np.sign(value - self._params @ contrast) * np.sqrt(statistics)
        side = 1 if roots.mean() > 0 else -1  # The smaller tail keeps its digits.
        return -side * float(ndtri(bounded(ndtr(-side * roots).mean())))

    def _limit(self, contrast: Array, z: float) -> float:
        view = self._view
        error = float(np.linalg.norm(view.root @ contrast))
        excess = cache(lambda value: self._root(contrast, value) - z)
        near = contrast @ view.params + z * error
        step = -np.sign(excess(near)) * error / 2
        for _ in range(40):
            if not excess(near) * excess(near + step) > 0:
                break
            near, step = near + step, 2 * step
        if not excess(near) * excess(near + step) <= 0:
            return np.nan  # The fit that failed has warned.
        return brentq(excess, near, near + step, xtol=1e-6 * error)


def pool_results(
    view: Model,
    X: Any,
    compute: Callable[[Any, Any], pd.DataFrame],
    level: float,
    scale: tuple[Callable[[Any], Any], ...] = (np.positive, np.positive, np.ones_like),
) -> pd.DataFrame:
    """Compute a table from each copy and its own fit, and join them by Rubin's rules."""
    assert view.pooling is not None
    copies, (forward, back, slope) = read_copies(X, None), scale
    if len(copies) != len(view.pooling["params"]):
        raise ValueError(f"Pass all {len(view.pooling['params'])} copies, in the order of the fit.")
    with collect_warnings() as notes:
        tables = [
            compute(make_pipeline(*view.transformers, view.unpool(index)), own)
            for index, (own, _) in enumerate(copies)
        ]
    for note in dict.fromkeys(notes):
        warn(*note)
    if not all(each.index.equals(tables[0].index) for each in tables):
        raise ValueError(
            "The copies have different groups. Group by a column that was not imputed."
        )
    centres = np.array([forward(each["estimate"]) for each in tables])
    within = np.mean(np.square([each["std_error"] for each in tables] / slope(centres)), axis=0)
    with np.errstate(invalid="ignore"):
        between = np.square(between_root(centres)).sum(axis=0)
        between[(centres == centres[0]).all(axis=0)] = 0  # An empty level's logits are all -inf.
        df = degrees_of_freedom(view.pooling, np.nan_to_num(between / (within + between)))
    columns = wald_columns(centre := centres.mean(axis=0), np.sqrt(within + between), level, df=df)
    columns |= {key: back(columns[key]) for key in ("estimate", "lower", "upper")}
    columns["std_error"] = columns["std_error"] * slope(centre)
    result = tables[0].assign(**{key: columns[key] for key in tables[0].columns})
    return result.rename_axis(columns=result.columns.name.replace("Wald", view.wald))
