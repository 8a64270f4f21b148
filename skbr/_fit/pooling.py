"""Rubin's rules, which join the fits to several imputed copies of the data."""

from typing import TypedDict

import numpy as np

from skbr._core.arrays import Array


class Pooling(TypedDict):
    params: Array  # Of each copy. The last rows of the root, one for each, are their spread.
    roots: Array  # Of each copy's own covariance.
    df: float  # The degrees of freedom that complete data would leave.


def between_root(estimates: Array) -> Array:
    """Return a root of the variance that imputing adds, given a row of estimates for each copy."""
    n_copies = len(estimates)
    return (estimates - estimates.mean(axis=0)) * np.sqrt((1 + 1 / n_copies) / (n_copies - 1))


def degrees_of_freedom(pooling: Pooling, shares: Array) -> Array:
    """Return Barnard and Rubin's, given the share of each variance that imputing adds."""
    observed = _observed_df(pooling) * (1 - shares)
    return 1 / (shares**2 / (len(pooling["params"]) - 1) + 1 / observed)


def joint_degrees_of_freedom(pooling: Pooling, increase: float, size: int) -> float | None:
    """Return Reiter's (2007) for the D1 test, unless the copies or the rows are too few."""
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


def _observed_df(pooling: Pooling) -> float:
    """Return the degrees of freedom that are left if imputing adds no variance."""
    complete = pooling["df"]
    return (complete + 1) / (complete + 3) * complete


def missing_shares(pooling: Pooling, loadings: Array) -> Array:
    """Return imputing's share of each variance, given loadings on the rows of the root."""
    with np.errstate(invalid="ignore"):
        squares = np.square(loadings / np.abs(loadings).max(axis=-1, keepdims=True))
    return np.nan_to_num(
        squares[..., -len(pooling["params"]) :].sum(axis=-1) / squares.sum(axis=-1)
    )
