"""Rubin's rules, which join the results of the fits to several imputed copies of the data.

The variance of a pooled estimate is the average variance within the copies, plus the variance
between them. So a pooled covariance factor is a factor of the first, followed by one row for each
copy that measures the second.
"""

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from scipy.special import fdtrc, stdtr

from skbr._contrasts.chi_squared import FTest
from skbr._contrasts.wald import IntervalScale, wald_columns
from skbr._core.arrays import Array
from skbr._fit.record import Pooling
from skbr._notes import warn


def pooled_covariance_factor(pooling: Pooling) -> Array:
    factors = pooling["covariance_factors"]
    within = np.linalg.qr(np.vstack(list(factors)) / np.sqrt(len(factors)), mode="r")
    return np.vstack([within, _between_factor(pooling["params"])])


def _between_factor(estimates: Array) -> Array:
    """Return a factor of the variance between the copies, given each one's estimates in a row."""
    n_copies = len(estimates)
    return (estimates - estimates.mean(axis=0)) * np.sqrt((1 + 1 / n_copies) / (n_copies - 1))


def missing_shares(pooling: Pooling, loadings: Array) -> Array:
    """Return the share of each variance that lies between the copies, given its loadings."""
    with np.errstate(invalid="ignore"):
        squares = np.square(loadings / np.abs(loadings).max(axis=-1, keepdims=True))
    between = squares[..., -len(pooling["params"]) :].sum(axis=-1)
    return np.nan_to_num(between / squares.sum(axis=-1))


def degrees_of_freedom(pooling: Pooling, shares: Array) -> Array:
    """Return Barnard and Rubin's (1999) degrees of freedom, given the `missing_shares`."""
    observed = _observed_df(pooling) * (1 - shares)
    return 1 / (shares**2 / (len(pooling["params"]) - 1) + 1 / observed)


def _observed_df(pooling: Pooling) -> float:
    """Return the degrees of freedom that are left if imputing adds no variance."""
    complete = pooling["df"]
    return (complete + 1) / (complete + 3) * complete


def warn_if_too_few_for_profiles(pooling: Pooling, covariance_factor: Array) -> None:
    """Warn if combined profile intervals will be too narrow.

    They take the copies for the whole distribution of the missing values, whereas Rubin's rules
    allow for their being a sample. With few copies, the share of the missing information is itself
    so uncertain that any share at all is reason to warn.
    """
    n_copies, share = len(pooling["params"]), missing_shares(pooling, covariance_factor.T).max()
    # How often a nominal 95% interval misses, if Rubin's t distribution is the truth.
    half_width = 1.96 * np.sqrt(1 - 2 * share / (n_copies + 1))
    misses = 2 * stdtr((n_copies - 1) / max(share, 1e-6) ** 2, -half_width)
    if misses > 0.075 or (n_copies < 10 and share > 0.01):
        warn(
            f"Intervals that combine only {n_copies} imputed copies are too narrow, and "
            f"their tests reject too often. Impute at least {max(20, 2 * n_copies)} times, or use "
            "Wald intervals and tests, which allow for the number of copies."
        )


def pool_tables(
    pooling: Pooling, tables: list[pd.DataFrame], level: float, scale: IntervalScale
) -> pd.DataFrame:
    """Pool each copy's ``estimate`` and ``std_error``, on `scale`, and then transform back."""
    centres = np.array([scale.forward(table["estimate"]) for table in tables])
    errors = [table["std_error"] for table in tables] / scale.slope(centres)
    within, centre = np.mean(np.square(errors), axis=0), centres.mean(axis=0)
    with np.errstate(invalid="ignore"):
        between = np.square(_between_factor(centres)).sum(axis=0)
        between[(centres == centres[0]).all(axis=0)] = 0  # Else a shared -inf would give NaN.
        df = degrees_of_freedom(pooling, np.nan_to_num(between / (within + between)))
    columns = scale.transform_back(wald_columns(centre, np.sqrt(within + between), level, df=df))
    return tables[0].assign(**{key: columns[key] for key in tables[0].columns})


def d1_test(pooling: Pooling, gaps: Array, loadings: Array, method: str) -> FTest:
    """Test that `gaps` are 0, by the D1 test of Li et al. (1991). For one, that is a t test."""
    n_copies, size = len(pooling["params"]), len(gaps)
    within = np.linalg.qr(loadings[:-n_copies], mode="r")
    gaps, between = (solve_triangular(within, b, trans="T") for b in (gaps, loadings[-n_copies:].T))
    increase = max(np.square(between).sum() / size, 1e-8)  # The relative increase in variance.
    statistic = float(gaps.dot(gaps) / size / (1 + increase))
    df = float(degrees_of_freedom(pooling, np.array(increase / (1 + increase))))
    if size > 1:
        df = _reiter_df(pooling, increase, size) or df
    return FTest(statistic, size, float(fdtrc(size, df, statistic)), method, df)


def _reiter_df(pooling: Pooling, increase: float, size: int) -> float | None:
    """Return Reiter's (2007) denominator df for D1, unless the copies or the rows are too few."""
    t = size * (len(pooling["params"]) - 1)
    if t <= 4:
        return None
    a, observed = increase * t / (t - 2), _observed_df(pooling)
    first, second = observed - 2 * (1 + a), observed - 4 * (1 + a)
    if second <= 0:
        return None
    terms = (
        first / (1 + a) ** 2
        + 8 * first / ((1 + a) * second)
        + 4 / (1 + a)
        + 4 / first
        + 16 * first / second**2
        + 8 / second
    )
    return 4 + second / (1 + a * a * terms / (t - 4))
