"""The estimate, limits and test of each of some contrasts, by the likelihood or Wald's."""

from typing import Any

import numpy as np

from skbr._contrasts.chi_squared import bounded
from skbr._contrasts.likelihood import Likelihood
from skbr._contrasts.wald import wald_columns
from skbr._core.arrays import Array
from skbr._pipeline.model import Model


def estimate_effects(
    view: Model, likelihood: Likelihood | None, contrasts: Array, names: Any, level: float
) -> Array:
    """Return a row of the estimate, its two limits and the p-value for each. An open one is NaN."""
    results = np.full((len(contrasts), 4), np.nan)
    is_tested = view.identifies(contrasts) & (contrasts * ~view.aliased).any(axis=1)
    if likelihood:
        own, labels = contrasts[is_tested], np.asarray(names, dtype=object)[is_tested]
        results[is_tested, :3] = likelihood.intervals(own, labels, level)
        results[is_tested, 3] = [likelihood.test(row[None], np.zeros(1)).p_value for row in own]
        results[:, 3] = bounded(results[:, 3])
        return results
    is_tested &= view.determines(contrasts)
    errors = np.linalg.norm(contrasts[is_tested] @ view.root.T, axis=1)
    columns = wald_columns(contrasts[is_tested] @ view.params, errors, level)
    results[is_tested] = np.transpose(
        [columns[key] for key in ("estimate", "lower", "upper", "p_value")]
    )
    # A parameter's infinite estimate has a sign, if no limits.
    for row in np.flatnonzero(~is_tested & (np.count_nonzero(contrasts, axis=1) == 1)):
        results[row, 0] = contrasts[row].sum() * view.estimates[np.flatnonzero(contrasts[row])[0]]
    return results


def holm(p_values: Array) -> Array:
    """Adjust p-values for their number, by Holm's method. NaN counts as no test."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)
