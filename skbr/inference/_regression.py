"""The table of estimates that a paper prints."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._contrasts.effects import estimate_effects
from skbr._contrasts.likelihood import Likelihood, drop_test, uses_likelihood
from skbr._contrasts.wald import normal_quantile
from skbr._core.arrays import Array
from skbr._data.reading import read_dataset
from skbr._fit.specification import INTERCEPT
from skbr._pipeline.meanings import find_meanings
from skbr._pipeline.model import Model
from skbr._reporting.formats import Printable, as_html, typeset
from skbr._reporting.frames import table
from skbr._reporting.headings import (
    describe_data,
    describe_inference,
    describe_title,
)
from skbr._reporting.outline import arrange, find_places
from skbr._reporting.regression import regression_report
from skbr._reporting.report import Report
from skbr._reporting.scale import LIMITS, Scale, coefficient_scale, on_reported_scale


@dataclass(frozen=True, eq=False, repr=False)
class RegressionTable(Printable):
    """What :func:`regression_table` returns. Print it, display it in a notebook, or plot it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each parameter, with ``term``, ``coefficient``, ``estimate``, ``lower``,
        ``upper`` and ``p_value``. Under a logit link the estimate and its limits are
        exponentials: odds ratios, and for an intercept or a threshold, odds.
    """

    def _repr_html_(self) -> str:
        return as_html(self._report, typeset)

    def to_html(self) -> str:
        """Return the HTML that a notebook shows, which a word processor can open."""
        return self._repr_html_().encode("ascii", "xmlcharrefreplace").decode()


def regression_table(
    model: Any,
    X: Any,
    y: ArrayLike,
    *,
    terms: Any = None,
    intervals: str = "auto",
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> RegressionTable:
    """Tabulate odds ratios, or coefficients under another link, as a paper prints them.

    An odds ratio is the plain ``exp(b)``, without the correction of :func:`odds_ratios`.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The fit.
    X, y : array-like
        The data of the fit. Other data are refused.
    terms : str or list of str, default=None
        The terms, features or parameters to report. None is all, with the intercepts.
    intervals : {"auto", "profile", "wald"}, default="auto"
        Profile limits come with likelihood-ratio tests, and Wald limits with Wald tests.
        ``"auto"`` is ``"profile"`` if the fit has a likelihood and no robust errors.
    level : float, default=0.95
        The confidence level.
    sample_weight, offset : array-like, default=None
        Those of the fit.

    Returns
    -------
    RegressionTable
        Its text and HTML show reference levels, the count of each class, the direction of the
        odds and the methods used. They give a spline one line, with the test of all its
        parameters. Its ``table`` has every parameter, unrounded.
    """
    view = Model.for_inference(model)
    normal_quantile(level)
    is_profile = uses_likelihood(view, "intervals", intervals, "profile")
    params = np.arange(len(view.params)) if terms is None else view.select(terms)
    features = view.transform(X)
    likelihood = Likelihood(view, X, y, sample_weight, offset) if is_profile else None
    if not likelihood:
        view.pose(features, y, sample_weight, offset)  # Or the counts could be of other data.
    numbers, scale = _estimate(view, likelihood, params, level)
    places = find_places(view, params, find_meanings(view, X, sample_weight, features), {})
    numbers = replace(scale, places=dict(zip(numbers.index, places, strict=True))).attach(numbers)
    bases = [params[line.key] for line in arrange(enumerate(places)) if line.kind == "basis"]
    tests = {own.min(): drop_test(view, likelihood, own) for own in bases}

    facts = {
        "Data": describe_data(view, read_dataset(features, y, sample_weight, offset)),
        "Effect": view.spec["effect"],
        "Method": describe_inference(view, is_profile, not view.structure.is_slope[params].all()),
    }
    rows, notes = regression_report(view, numbers, params, places, tests, level)
    return RegressionTable(numbers, Report(describe_title(view, y), facts, rows, notes))


def _estimate(
    view: Model, likelihood: Likelihood | None, params: Array, level: float
) -> tuple[pd.DataFrame, Scale]:
    names, is_slope = view.names[params], view.structure.is_slope[params]
    units = (params[:, None] == np.arange(len(view.params))).astype(float)
    effects = estimate_effects(view, likelihood, units, names, level)
    method = likelihood.method_for(units) if likelihood else view.wald
    found = table(dict(zip([*LIMITS, "p_value"], effects.T, strict=True)), names, level, method)
    result = found[[*LIMITS, "p_value"]].copy()
    scale = on_reported_scale(view, result, coefficient_scale(view, result, is_slope))
    result.insert(0, "coefficient", found["estimate"])
    result.insert(0, "term", _term_names(view)[params])
    # A plot leaves out the intercepts, and so need not say that FLIC's has other limits.
    limits = scale.limits.partition(" (")[0] if is_slope.any() else scale.limits
    return result, replace(scale, limits=limits)


def _term_names(view: Model) -> Array:
    names = np.full(len(view.params), INTERCEPT, dtype=object)
    for term in view.terms:
        names[view.params_of(term.features)] = term.name
    return names
