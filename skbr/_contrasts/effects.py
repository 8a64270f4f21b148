"""The estimate, limits and test of each of some contrasts, by the likelihood or Wald's."""

from typing import Any

import numpy as np

from skbr._contrasts.chi_squared import HypothesisTest, bounded
from skbr._contrasts.fitted_data import AnyLikelihood
from skbr._contrasts.hypotheses import own_contrasts
from skbr._contrasts.wald import wald, wald_columns
from skbr._core.arrays import Array
from skbr._pipeline.model import Model


def estimate_effects(
    view: Model, likelihood: AnyLikelihood | None, contrasts: Array, names: Any, level: float
) -> Array:
    """Return a row of the estimate, its two limits and the p-value for each. An open one is NaN."""
    results = np.full((len(contrasts), 4), np.nan)
    is_tested = view.is_testable(contrasts)
    if likelihood:
        own, labels = contrasts[is_tested], np.asarray(names, dtype=object)[is_tested]
        results[is_tested, :3] = likelihood.intervals(own, labels, level)
        results[is_tested, 3] = [likelihood.test(row[None], np.zeros(1)).p_value for row in own]
        results[:, 3] = bounded(results[:, 3])
        return results
    is_tested &= view.determines(contrasts)
    loadings = contrasts[is_tested] @ view.root.T
    errors, df = np.linalg.norm(loadings, axis=1), view.df_of(loadings)
    columns = wald_columns(contrasts[is_tested] @ view.params, errors, level, df=df)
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


def drop_test(
    view: Model, likelihood: AnyLikelihood | None, params: Array
) -> HypothesisTest | None:
    """Test the model without some columns, unless it is the same. No likelihood means Wald's."""
    contrasts = own_contrasts(view, params)
    return zero_test(view, likelihood, contrasts) if len(contrasts) else None


def zero_test(view: Model, likelihood: AnyLikelihood | None, contrasts: Array) -> HypothesisTest:
    zeros = np.zeros(len(contrasts))
    return likelihood.test(contrasts, zeros) if likelihood else wald(view, contrasts, zeros)


# The effects of some parameters, and the test of each spline, under its first parameter.
Slopes = tuple[Array, dict[int, HypothesisTest | None]]


def estimate_slopes(
    view: Model, likelihood: AnyLikelihood | None, params: Array, bases: list[Array], level: float
) -> Slopes:
    if not view.has_errors:
        # There is nothing to test, and a contrast for each parameter of a wide fit would be huge.
        return np.column_stack([view.estimates[params], np.full((len(params), 3), np.nan)]), {}
    effects = estimate_effects(view, likelihood, view.units(params), view.names[params], level)
    return effects, {own.min(): drop_test(view, likelihood, own) for own in bases}
