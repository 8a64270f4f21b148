"""Estimate and test contrasts, by the likelihood if one is given, or else by Wald's method."""

from typing import Any, NamedTuple

import numpy as np

from skbr._contrasts.chi_squared import HypothesisTest, avoid_underflow
from skbr._contrasts.fitted_data import FittedData
from skbr._contrasts.hypotheses import contrasts_to_drop, is_estimated
from skbr._contrasts.likelihood import WALD_IS_QUICKER, Likelihood
from skbr._contrasts.wald import wald_columns
from skbr._core.arrays import Array
from skbr._kinds import Fit
from skbr._progress import show_progress
from skbr._reporting.scale import EFFECT_COLUMNS


def estimate_effects(
    fit: Fit,
    data: FittedData,
    likelihood: Likelihood | None,
    contrasts: Array,
    names: Any,
    level: float,
) -> Array:
    """Return a row of `EFFECT_COLUMNS` for each contrast, with NaN for what is undetermined."""
    results = np.full((len(contrasts), 4), np.nan)
    is_tested = is_estimated(fit, contrasts)
    if likelihood:
        own, labels = contrasts[is_tested], np.asarray(names, dtype=object)[is_tested]
        results[is_tested, :3] = likelihood.intervals(own, labels, level)
        steps = show_progress(own, "likelihood-ratio tests", WALD_IS_QUICKER)
        results[is_tested, 3] = [test_against_zero(fit, likelihood, c[None]).p_value for c in steps]
        results[:, 3] = avoid_underflow(results[:, 3])
        return results
    # An infinite estimate has no Wald interval, but it may have a sign.
    if (is_infinite := is_tested & ~fit.is_finite(contrasts)).any():
        results[is_infinite, 0] = data.find_infinite_directions(contrasts[is_infinite])
    is_tested &= ~is_infinite
    loadings = contrasts[is_tested] @ fit.covariance_factor.T
    errors, df = np.linalg.norm(loadings, axis=1), fit.degrees_of_freedom(loadings)
    columns = wald_columns(contrasts[is_tested] @ fit.params, errors, level, df=df)
    results[is_tested] = np.transpose([columns[key] for key in EFFECT_COLUMNS])
    return results


def test_against_zero(fit: Fit, likelihood: Likelihood | None, contrasts: Array) -> HypothesisTest:
    zeros = np.zeros(len(contrasts))
    return likelihood.test(contrasts, zeros) if likelihood else fit.wald_test(contrasts, zeros)


def test_dropping(fit: Fit, likelihood: Likelihood | None, params: Array) -> HypothesisTest | None:
    """Test dropping these parameters. Return None if that leaves the model as it is."""
    contrasts = contrasts_to_drop(fit, params)
    return test_against_zero(fit, likelihood, contrasts) if len(contrasts) else None


class TableNumbers(NamedTuple):
    """The numbers of a regression table."""

    effects: Array  # A row of `EFFECT_COLUMNS` for each parameter.
    spline_tests: dict[int, HypothesisTest | None]  # Each under the spline's first parameter.


def estimate_table_numbers(
    fit: Fit,
    data: FittedData,
    likelihood: Likelihood | None,
    params: Array,
    splines: list[Array],
    level: float,
) -> TableNumbers:
    """Estimate some parameters one by one, and test the parameters of each spline together."""
    if not fit.has_errors:
        # There is nothing to test, and a contrast for each parameter of a wide fit would be huge.
        missing = np.full((len(params), 3), np.nan)
        return TableNumbers(np.column_stack([fit.estimates[params], missing]), {})
    effects = estimate_effects(
        fit, data, likelihood, fit.unit_contrasts(params), fit.names[params], level
    )
    return TableNumbers(
        effects, {own.min(): test_dropping(fit, likelihood, own) for own in splines}
    )
