"""Wald tests and limits."""

from numbers import Real
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, ndtr, ndtri

from skbr._contrasts.chi_squared import HypothesisTest, bounded, chi_squared_test
from skbr._contrasts.hypotheses import independent
from skbr._core.arrays import Array
from skbr._pipeline.model import Model


def wald(view: Model, contrasts: Array, values: Array) -> HypothesisTest:
    """Test a hypothesis, with a NaN statistic if the data do not determine it."""
    method = view.wald[0].upper() + view.wald[1:]
    rows, targets = independent(view, contrasts, values)
    if not (len(rows) and view.determines(contrasts).all()):
        return chi_squared_test(np.nan, len(contrasts), method)
    loadings = view.root @ rows.T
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


def wald_columns(estimates: Any, errors: Any, level: float, null: Any = 0) -> dict[str, Any]:
    margins = normal_quantile(level) * errors
    with np.errstate(divide="ignore", invalid="ignore"):
        z = (estimates - null) / errors
    return {
        "estimate": estimates,
        "std_error": errors,
        "z": z,
        "p_value": bounded(2 * ndtr(-np.abs(z))),
        "lower": estimates - margins,
        "upper": estimates + margins,
    }


def logit_limits(logits: Array, errors: Array, level: float) -> dict[str, Array]:
    """Form the limits of probabilities on the logit scale, so that they stay in range."""
    margins = normal_quantile(level) * errors
    return {"lower": expit(logits - margins), "upper": expit(logits + margins)}
