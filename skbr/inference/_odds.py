"""Odds ratios."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skbr._data.settings import check_choice
from skbr._pipeline.model import Model
from skbr._reporting.frames import name_limits, wald_table
from skbr._reporting.scale import Scale
from skbr._text import listing, warn

_FACTORS = {
    "ratio": lambda variances: 1 / (1 + variances / 2),
    "difference": lambda variances: 1 - variances / 2,
    "lognormal": lambda variances: np.exp(-variances / 2),
    "none": lambda variances: 1,
}


def odds_ratios(model: Any, correction: str = "auto", level: float = 0.95) -> pd.DataFrame:
    """Estimate the factor by which a unit of each feature multiplies the odds.

    The exponential of an unbiased slope ``b`` with variance ``v`` is too large on average.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The fit.
    correction : {"auto", "ratio", "difference", "lognormal", "none"}, default="auto"
        Multiplies ``exp(b)`` by ``1 / (1 + v/2)``, by ``1 - v/2`` (which can be negative), by
        ``exp(-v/2)``, or by 1. The first three need a mean fit without a ridge. ``"auto"`` is
        ``"ratio"`` for such a fit and otherwise ``"none"``, which for a median fit is median
        bias-reduced.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    pandas.DataFrame
        A row for each slope. Only ``estimate`` depends on `correction`: ``std_error`` is the
        delta method's for ``exp(b)``, ``z`` and ``p_value`` are the slope's, and the limits are
        the exponentials of its Wald limits. The heading names any correction. For a fit with a
        ridge, ``estimate`` is ``exp(b)`` and the other columns are NaN.
    """
    view = Model.for_estimates(model)
    if (link := view.spec["link"]) != "logit":
        raise ValueError(
            f"Under link={link!r} a slope is not a log odds ratio. Report the coefficients, fit "
            "with link='logit', or get a marginal odds ratio from compare_probabilities."
        )
    check_choice("correction", correction, ["auto", *_FACTORS])
    if correction == "auto":
        correction = "ratio" if view.wants_correction("auto") else "none"
    view.wants_correction(correction != "none", "correction")
    is_slope = view.structure.is_slope
    slopes, errors = view.estimates[is_slope], view.errors[is_slope]
    index = pd.Index(view.names[is_slope], name=view.spec["favours"])
    aside = "" if correction == "none" else f", {correction}-corrected"
    table = wald_table(
        slopes, errors, index, level, view.wald + aside, df=view.df_of(view.root.T[is_slope])
    )
    if (is_transformed := view.is_transformed[is_slope]).any():
        table.columns.name += ", transformed features"
    with np.errstate(over="ignore"):
        table["estimate"] = np.exp(slopes) * _FACTORS[correction](errors**2)
        table["std_error"] = np.exp(slopes) * errors
        table["lower"], table["upper"] = np.exp(table["lower"]), np.exp(table["upper"])
    if (is_negative := table["estimate"] < 0).any():
        warn(
            f"correction='difference' makes the odds ratio of {listing(index[is_negative])} "
            "negative, because the slope's variance exceeds 2. Use correction='ratio'."
        )
    limits, aside = name_limits(level, view.wald), aside.removeprefix(", ")
    scale = Scale("Odds ratio", limits, view.spec["favours"], True, 1.0, aside)
    return replace(scale, transformed=index[is_transformed].tolist()).attach(table)
