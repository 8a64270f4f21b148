"""Wald tests and confidence intervals."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, logit, ndtr, ndtri, stdtr, stdtrit

from skbr._contrasts.chi_squared import avoid_underflow
from skbr._core.arrays import Array


class IntervalScale(NamedTuple):
    """A scale on which to form the interval of a bounded quantity, so that it stays in range."""

    forward: Callable[[Any], Any]
    back: Callable[[Any], Any]
    slope: Callable[[Any], Any]  # The derivative of `back`.

    def transform_back(self, columns: dict[str, Any]) -> dict[str, Any]:
        """Turn `wald_columns` that were computed on this scale into those of the quantity."""
        error = {"std_error": columns["std_error"] * self.slope(columns["estimate"])}
        return columns | {k: self.back(columns[k]) for k in ("estimate", "lower", "upper")} | error

    def stretched(self, unit: float, origin: float = 0.0) -> IntervalScale:
        """Return the scale for ``origin + unit * q``, if this is the scale for q."""
        return IntervalScale(
            lambda values: self.forward((values - origin) / unit),
            lambda values: origin + unit * self.back(values),
            lambda values: unit * self.slope(values),
        )


IDENTITY_SCALE = IntervalScale(np.positive, np.positive, np.ones_like)
LOGIT_SCALE = IntervalScale(logit, expit, lambda x: expit(x) * expit(-x))
LOG_SCALE = IntervalScale(np.log, np.exp, np.exp)
FISHER_SCALE = IntervalScale(np.arctanh, np.tanh, lambda x: np.cosh(x) ** -2.0)


def wald_statistic(gaps: Array, loadings: Array) -> float:
    """Return the chi-squared statistic of some gaps whose covariance is loadings.T @ loadings."""
    triangle = np.asarray(np.linalg.qr(loadings, mode="r"))
    pivots = np.abs(triangle.diagonal())
    if len(pivots) < len(gaps) or (pivots <= 1e-13 * np.linalg.norm(loadings, axis=0)).any():
        raise ValueError(
            f"The covariance of these {len(gaps)} contrasts is singular, as a plain sandwich is "
            "with few groups. Test fewer at once, or use small_sample=True."
        )
    standardised = solve_triangular(triangle, gaps, trans="T")
    return standardised.dot(standardised)


def normal_quantile(level: float) -> float:
    """Check a confidence level, and return the half-width of its interval in standard errors."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise ValueError(
            f"level={level!r} is not valid. Use a number between 0 and 1, such as 0.95."
        )
    return float(ndtri(0.5 + level / 2))


def wald_columns(
    estimates: Any, errors: Any, level: float, null: Any = 0, df: Any = None
) -> dict[str, Any]:
    """Return the columns of a table of Wald tests and intervals. With `df`, they are t tests."""
    with np.errstate(divide="ignore", invalid="ignore"):
        z = (estimates - null) / errors
    p_values = avoid_underflow(2 * (ndtr(-np.abs(z)) if df is None else stdtr(df, -np.abs(z))))
    columns = {"estimate": estimates, "std_error": errors, "z": z, "p_value": p_values}
    return columns | wald_limits(estimates, errors, level, df)


def wald_limits(estimates: Any, errors: Any, level: float, df: Any = None) -> dict[str, Any]:
    """Return the lower and the upper confidence limits."""
    normal = normal_quantile(level)
    margins = (normal if df is None else stdtrit(df, 0.5 + level / 2)) * errors
    return {"lower": estimates - margins, "upper": estimates + margins}
