"""Odds ratios."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skbr._contrasts.wald import LOG_SCALE, wald_columns
from skbr._data.settings import check_choice
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._kinds import Need, read_fit
from skbr._notes import warn
from skbr._reporting.frames import name_intervals, result_frame
from skbr._reporting.scale import coefficient_scale
from skbr._text import listing

_FACTORS = {
    "ratio": lambda variances: 1 / (1 + variances / 2),
    "difference": lambda variances: 1 - variances / 2,
    "lognormal": lambda variances: np.exp(-variances / 2),
    "none": lambda variances: 1,
}


@fill_docstring(QUESTION_DOCS)
def odds_ratios(model: Any, correction: str = "auto", level: float = 0.95) -> pd.DataFrame:
    """Estimate the factor by which a unit of each feature multiplies the odds.

    The exponential of an unbiased slope ``b`` with variance ``v`` is too large on average.

    Parameters
    ----------
    $model
    correction : {"auto", "ratio", "difference", "lognormal", "none"}, default="auto"
        Multiplies ``exp(b)`` by ``1 / (1 + v/2)``, by ``1 - v/2`` (which can be negative), by
        ``exp(-v/2)``, or by 1. The first three need a mean fit without a ridge. ``"auto"`` is
        ``"ratio"`` for such a fit and otherwise ``"none"``, which for a median fit is median
        bias-reduced.
    $level

    Returns
    -------
    pandas.DataFrame
        A row for each slope. Only ``estimate`` depends on `correction`: ``std_error`` is the
        delta method's for ``exp(b)``, ``z`` and ``p_value`` are the slope's, and the intervals are
        the exponentials of its Wald intervals. The heading names any correction. For a fit with a
        ridge, ``estimate`` is ``exp(b)`` and the other columns are NaN.
    """
    fit = read_fit(model, "odds_ratios")
    if (link := fit.spec["link"]) != "logit":
        raise ValueError(
            f"Under link={link!r} a slope is not a log odds ratio. Report the coefficients, fit "
            "with link='logit', or get a marginal odds ratio from compare_probabilities."
        )
    check_choice("correction", correction, ["auto", *_FACTORS])
    if correction == "auto":
        correction = "ratio" if fit.offers(Need.BIAS_CORRECTION) else "none"
    elif correction != "none":
        fit.require(f"correction={correction!r}", Need.BIAS_CORRECTION)

    is_slope = fit.structure.is_slope
    fit.warn_if_slopes_are_confounded()
    slopes, errors = fit.estimates[is_slope], fit.errors[is_slope]
    df = fit.degrees_of_freedom(fit.covariance_factor.T[is_slope])
    with np.errstate(over="ignore"):
        columns = LOG_SCALE.transform_back(wald_columns(slopes, errors, level, df=df))
        columns["estimate"] *= _FACTORS[correction](errors**2)
    if (is_negative := columns["estimate"] < 0).any():
        warn(
            f"correction='difference' makes the odds ratio of "
            f"{listing(fit.names[is_slope][is_negative])} negative, because the slope's variance "
            "exceeds 2. Use correction='ratio'."
        )
    scale = replace(
        coefficient_scale(fit, name_intervals(level, fit.wald_name)).exponentiated(),
        correction="" if correction == "none" else f"{correction}-corrected",
        transformed=fit.names[fit.is_transformed].tolist(),
    )
    index = pd.Index(fit.names[is_slope], name=scale.direction)
    remarks = scale.correction, fit.remark_on_slopes
    return scale.attach(result_frame(columns, index, level, fit.wald_name, *remarks))
