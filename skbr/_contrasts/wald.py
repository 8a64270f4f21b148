"""Wald tests and limits."""

from numbers import Real
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, fdtrc, ndtr, ndtri, stdtr, stdtrit

from skbr._contrasts.chi_squared import FTest, HypothesisTest, bounded, chi_squared_test
from skbr._contrasts.hypotheses import independent
from skbr._core.arrays import Array
from skbr._fit.pooling import degrees_of_freedom, joint_degrees_of_freedom
from skbr._pipeline.model import Model


def wald(view: Model, contrasts: Array, values: Array) -> HypothesisTest:
    """Test a hypothesis, with a NaN statistic if the data do not determine it."""
    method = view.wald[0].upper() + view.wald[1:]
    rows, targets = independent(view, contrasts, values)
    if not (len(rows) and view.determines(contrasts).all()):
        return chi_squared_test(np.nan, len(contrasts), method)
    loadings = view.root @ rows.T
    if view.pooling:
        return _pooled_test(view, loadings, rows @ view.params - targets)
    triangle = np.asarray(np.linalg.qr(loadings, mode="r"))
    pivots = np.abs(triangle.diagonal())
    if len(pivots) < len(rows) or (pivots <= 1e-13 * np.linalg.norm(loadings, axis=0)).any():
        raise ValueError(
            f"The covariance of these {len(rows)} contrasts is singular, as a plain sandwich is "
            "with few groups. Test fewer at once, or use small_sample=True."
        )
    gaps = solve_triangular(triangle, rows @ view.params - targets, trans="T")
    return chi_squared_test(gaps.dot(gaps), len(rows), method)


def normal_quantile(level: float) -> float:
    """Return the half-width of a two-sided interval, in standard errors."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise ValueError(
            f"level={level!r} is not valid. Use a number between 0 and 1, such as 0.95."
        )
    return float(ndtri(0.5 + level / 2))


def wald_columns(
    estimates: Any, errors: Any, level: float, null: Any = 0, df: Any = None
) -> dict[str, Any]:
    limits = wald_limits(estimates, errors, level, df)
    with np.errstate(divide="ignore", invalid="ignore"):
        z = (estimates - null) / errors
    return {
        "estimate": estimates,
        "std_error": errors,
        "z": z,
        "p_value": bounded(2 * (ndtr(-np.abs(z)) if df is None else stdtr(df, -np.abs(z)))),
        **limits,
    }


def wald_limits(estimates: Any, errors: Any, level: float, df: Any = None) -> dict[str, Any]:
    normal = normal_quantile(level)
    margins = (normal if df is None else stdtrit(df, 0.5 + level / 2)) * errors
    return {"lower": estimates - margins, "upper": estimates + margins}


def logit_limits(logits: Array, errors: Array, level: float) -> dict[str, Array]:
    """Form the limits of probabilities on the logit scale, so that they stay in range."""
    return {side: expit(limit) for side, limit in wald_limits(logits, errors, level).items()}


def _pooled_test(view: Model, loadings: Array, gaps: Array) -> HypothesisTest:
    """Return the square of a t test, or for several contrasts the D1 test of Li et al. (1991)."""
    assert view.pooling is not None
    n_copies, size = len(view.pooling["params"]), len(gaps)
    within = np.linalg.qr(loadings[:-n_copies], mode="r")
    gaps, between = (solve_triangular(within, b, trans="T") for b in (gaps, loadings[-n_copies:].T))
    increase = max(np.square(between).sum() / size, 1e-8)
    statistic = float(gaps.dot(gaps) / size / (1 + increase))
    df = float(degrees_of_freedom(view.pooling, np.array(increase / (1 + increase))))
    if size > 1:
        df = joint_degrees_of_freedom(view.pooling, increase, size) or df
    return FTest(statistic, size, float(fdtrc(size, df, statistic)), "Pooled Wald", df)
