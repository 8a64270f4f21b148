"""The table of estimates that a paper prints."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._core.arrays import Array
from skbr._data.reading import read_dataset
from skbr._fit.specification import INTERCEPT
from skbr._pipeline.model import Model
from skbr._pipeline.terms import Term
from skbr._text import listing
from skbr.inference._digits import format_estimate, format_p_value, typeset
from skbr.inference._layout import Line, Place, arrange, find_places
from skbr.inference._likelihood import Likelihood
from skbr.inference._report import Report, Row
from skbr.inference._scale import LIMITS, coefficient_scale
from skbr.inference._summary import describe_method, fit_notes
from skbr.inference._tables import normal_quantile, wald_table
from skbr.inference._term_tests import drop_test, uses_likelihood


@dataclass(frozen=True, eq=False, repr=False)
class RegressionTable(Report):
    """What :func:`regression_table` returns. Print it, display it in a notebook, or plot it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each parameter, with ``term``, ``coefficient``, ``estimate``, ``lower``,
        ``upper`` and ``p_value``. Under a logit link the estimate and its limits are
        exponentials: odds ratios, and for an intercept or a threshold, odds.
    """

    _body: list[Row]

    def to_html(self) -> str:
        """Return the HTML that a notebook shows, which a word processor can open."""
        return self._repr_html_().encode("ascii", "xmlcharrefreplace").decode()

    def _rows(self) -> list[Row]:
        return self._body

    def _typeset(self, cell: str) -> str:
        return typeset(cell)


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
    names, is_slope = view.names[params], view.structure.is_slope[params]
    features = view.transform(X)
    likelihood = Likelihood(view, X, y, sample_weight, offset) if is_profile else None
    if likelihood:
        found = _profile(view, likelihood, params, level)
    else:
        view.pose(features, y, sample_weight, offset)  # Or the counts could be of other data.
        found = wald_table(view.estimates[params], view.errors[params], names, level, view.wald)

    table = found[[*LIMITS, "p_value"]].copy()
    scale, places = coefficient_scale(view, table, is_slope), find_places(view, params)
    if view.spec["link"] == "logit":
        scale = scale.exponentiated()
        with np.errstate(over="ignore"):
            table[LIMITS] = np.exp(table[LIMITS])
    table.insert(0, "coefficient", found["estimate"])
    table.insert(0, "term", _term_names(view)[params])
    # A plot leaves out the intercepts, and so need not say that FLIC's has other limits.
    limits = scale.limits.partition(" (")[0] if is_slope.any() else scale.limits
    shown = [term for term in view.terms if np.isin(view.params_of(term.features), params).any()]
    inner = [term.title for term in shown if term.is_inside(view.terms)]
    located = dict(zip(names, places, strict=True))
    replace(scale, limits=limits, places=located, has_interactions=bool(inner)).attach(table)

    body = [Row("", [scale.quantity, f"{100 * level:g}% CI", "p-value"])]
    numbers = table[[*LIMITS, "p_value"]].to_numpy()
    for line in arrange(enumerate(places)):
        if line.kind == "basis":
            test = drop_test(view, likelihood, params[line.key])
            cells = (
                ["", f"{test.df} df", format_p_value(test.p_value, level)] if test else ["aliased"]
            )
        elif line.kind == "estimate" and view.aliased[params[line.key]]:
            cells = ["aliased"]
        else:
            cells = _cells(line, numbers, scale.is_ratio, level)
        body.append(Row(line.label, cells, line.depth, line.kind == "section"))
    facts = {
        "Data": _describe_data(view, features, y, sample_weight, offset),
        "Effect": view.spec["effect"],
        "Method": _describe_inference(view, is_profile, not is_slope.all()),
    }
    notes = _reading_notes(shown, inner, places) + fit_notes(view)
    is_printed = np.array([not place.is_basis for place in places])
    notes += _gap_notes(found[is_printed], level)
    return RegressionTable(table, _title(view, y), facts, notes, body)


def _profile(view: Model, likelihood: Likelihood, params: Array, level: float) -> pd.DataFrame:
    units = (params[:, None] == np.arange(len(view.params))).astype(float)
    table = likelihood.intervals(units, view.names[params], level)
    table["p_value"] = [
        np.nan if is_aliased else likelihood.test(unit[None], np.zeros(1)).p_value
        for unit, is_aliased in zip(units, view.aliased[params], strict=True)
    ]
    return table


def _term_names(view: Model) -> Array:
    names = np.full(len(view.params), INTERCEPT, dtype=object)
    for term in view.terms:
        names[view.params_of(term.features)] = term.name
    return names


def _cells(line: Line, numbers: Array, is_ratio: bool, level: float) -> list[str]:
    if line.kind != "estimate":
        return [f"{is_ratio:d}", "reference"] if line.kind == "reference" else []
    values, p_value = numbers[line.key, :3], numbers[line.key, 3]
    estimate, *limits = format_estimate(values, is_ratio)
    interval = "" if np.isnan(values[1:]).all() else " to ".join(limits).replace("nan", "?")
    return [estimate.replace("nan", "not determined"), interval, format_p_value(p_value, level)]


def _title(view: Model, y: Any) -> str:
    name = getattr(y, "name", None)
    has_name = isinstance(name, str) and name and not hasattr(y, "chunks")  # Dask's is a token.
    return view.spec["title"] + f" of {name}" * bool(has_name)


def _describe_data(view: Model, features: Any, y: Any, sample_weight: Any, offset: Any) -> str:
    data, order = read_dataset(features, y, sample_weight, offset), view.spec["order"]
    classes = view.spec["classes"][slice(None) if order is None else order]
    totals = data.tally.totals(classes)
    is_count = np.allclose(totals, totals.round(), rtol=1e-12, atol=0)
    total, *sizes = (
        f"{size:,.0f}" if is_count or size >= 1e5 else f"{size:,.6g}"
        for size in (totals.sum(), *totals)
    )
    text = f"{total} observations"
    if view.record["has_weights"]:
        text = f"{data.n_rows:,} rows of total weight {total}"
    counts = ", ".join(f"{size} in class {c}" for size, c in zip(sizes, classes, strict=True))
    extras = ["class weights"] * bool((view.spec["class_weights"] != 1).any())
    extras += ["an offset"] * view.record["has_offset"]
    return f"{text}: {counts}" + f"; fitted with {' and '.join(extras)}" * bool(extras)


def _describe_inference(view: Model, is_profile: bool, has_intercept: bool) -> str:
    record = view.record
    if not is_profile:
        sandwich = f" ({record['robust']})" * bool(record["robust"])
        return f"{describe_method(view)}; {view.wald} limits and tests{sandwich}"
    text = "profile limits and likelihood-ratio tests"
    if record["correction"] == "flac":
        text += " on the augmented data"
    elif record["power"]:
        text += ", both penalised"
    text += " (Wald's for the intercept)" * (record["correction"] == "flic" and has_intercept)
    return f"{describe_method(view)}; {text}"


def _gap_notes(found: pd.DataFrame, level: float) -> list[str]:
    """Explain a test that rejects a value between its limits."""
    is_inside = (found["lower"] < 0) & (found["upper"] > 0)
    if not (has_gap := is_inside & (found["p_value"] < 0.9999 * (1 - level))).any():
        return []
    return [
        f"The profile of {listing(found.index[has_gap])} has more than one peak. Its limits are "
        "the outermost, so they enclose some values that the test rejects."
    ]


def _reading_notes(shown: list[Term], inner: list[str], places: list[Place]) -> list[str]:
    """Explain the rows that a reader could take for something else."""
    notes = []
    if inner:
        notes.append(
            f"Because of an interaction, the rows of {listing(inner)} are effects with its other "
            "variables at their reference level, or at 0."
        )
    if bases := dict.fromkeys(place.title for place in places if place.is_basis):
        notes.append(
            f"No single number describes the effect of {listing(bases)}. The p-value tests all its "
            "parameters together."
        )
    if changed := [term.title for term in shown if term.is_transformed]:
        notes.append(
            f"The rows of {listing(changed)} are for one unit of the transformed feature, not of "
            "the raw column."
        )
    return notes
