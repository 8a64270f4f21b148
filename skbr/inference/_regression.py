"""The table of estimates that a paper prints."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._contrasts.effects import estimate_slopes
from skbr._contrasts.fitted_data import FittedData, check_data
from skbr._contrasts.likelihood import uses_likelihood
from skbr._contrasts.wald import normal_quantile
from skbr._core.arrays import Array
from skbr._data.containers import check_in_memory, column_names
from skbr._data.reading import read_dataset
from skbr._data.settings import check_flag, check_number
from skbr._fit.specification import INTERCEPT
from skbr._pipeline.counts import count_rows
from skbr._pipeline.features import union_of
from skbr._pipeline.meanings import Meaning, find_meanings
from skbr._pipeline.model import Model
from skbr._pipeline.probe import try_probe
from skbr._reporting.formats import Printable, as_frame, as_html, as_latex, as_markdown, typeset
from skbr._reporting.frames import table
from skbr._reporting.headings import (
    describe_data,
    describe_inference,
    describe_title,
)
from skbr._reporting.outline import arrange, find_places
from skbr._reporting.regression import format_counts, regression_report
from skbr._reporting.report import Report
from skbr._reporting.scale import LIMITS, Scale, coefficient_scale, on_reported_scale
from skbr._text import listing, squeeze
from skbr.inference._crude import estimate_crude


@dataclass(frozen=True, eq=False, repr=False)
class RegressionTable(Printable):
    """What :func:`regression_table` returns. Print it, display it in a notebook, or plot it.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each parameter, with ``term``, ``coefficient``, ``estimate``, ``lower``,
        ``upper`` and ``p_value``. Under a logit link the estimate and its limits are
        exponentials: odds ratios, and for an intercept or a threshold, odds. With ``crude=True``
        it also has ``crude_estimate``, ``crude_lower``, ``crude_upper`` and ``crude_p_value``.
    """

    def _repr_html_(self) -> str:
        return as_html(self._report, typeset)

    def to_html(self) -> str:
        """Return the HTML that a notebook shows, which a word processor can open."""
        return self._repr_html_().encode("ascii", "xmlcharrefreplace").decode()

    def to_frame(self) -> pd.DataFrame:
        """Return the printed cells as text, for CSV or Excel."""
        return as_frame(self._report)

    def to_markdown(self) -> str:
        """Return the heading, a pipe table and the notes, with all text escaped."""
        return as_markdown(self._report)

    def to_latex(self) -> str:
        """Return a ``table`` environment with the heading and the notes. It needs no package."""
        return as_latex(self._report)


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
    crude: bool = False,
    counts: bool = False,
    per: Mapping[str, float] | None = None,
    labels: Mapping[str, str] | None = None,
) -> RegressionTable:
    """Tabulate odds ratios, or coefficients under another link, as a paper prints them.

    An odds ratio is the plain ``exp(b)``, without the correction of :func:`odds_ratios`.

    The estimates of a fit with a ridge are shrunk, so they have no confidence intervals or
    p-values. Those are NaN in ``table``, and the printed table leaves their columns out.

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
        ``"auto"`` is ``"profile"`` if the fit has a likelihood and no robust errors. A fit with a
        ridge takes only ``"auto"``.
    level : float, default=0.95
        The confidence level.
    sample_weight, offset : array-like, default=None
        Those of the fit.
    crude : bool, default=False
        Whether to add each raw column's unadjusted result, from a fit of the same method to its
        own terms alone. A fit with a ridge has no such results.
    counts : bool, default=False
        Whether to print the rows at each level, and for two classes the events, as in "29/74".
    per : dict, default=None
        The raw units of some columns' effects, such as ``{"weight": 10}``.
    labels : dict, default=None
        The printed names of some terms and columns, and of y.

    Returns
    -------
    RegressionTable
        Its text and HTML show reference levels, the count of each class, the direction of the
        odds and the methods used. They give a spline one line, with the test of all its
        parameters. Its ``table`` has every parameter, unrounded.
    """
    view = Model.for_estimates(model)
    normal_quantile(level)
    is_profile = uses_likelihood(view, "intervals", intervals, "profile")
    check_flag("crude", crude)
    check_flag("counts", counts)
    if crude and view.is_shrunk:
        raise ValueError(
            "crude=True is not available with a ridge, which shrinks a column alone and among the "
            "others by different amounts, so that a difference would not show confounding. Leave "
            "out crude, or fit with alpha=0."
        )
    params = np.arange(len(view.params)) if terms is None else view.select(terms)
    data = check_data(view, X, y, sample_weight, offset, is_profile)
    if counts or crude:
        check_in_memory(X)
    needs_probe = view.transformers or counts
    probe = try_probe(view, data.X, data.sample_weight, data.features) if needs_probe else None
    if probe and probe.is_too_wide and (counts or per):
        raise ValueError(
            f"{'counts' if counts else 'per'} needs the raw values that each slope compares, and "
            "this Pipeline has too many columns or features to find them. Leave it out, or use "
            "compare_odds for one column."
        )
    meanings, units = _rescale(find_meanings(view, probe), per, len(view.params))
    names = _check_labels(view, labels, data)
    places = find_places(view, params, meanings, names)

    bases = [params[line.key] for line in arrange(enumerate(places)) if line.kind == "basis"]
    fits = [estimate_slopes(view, data.likelihood, params, bases, level)]
    if crude:
        fits.append(estimate_crude(view, data, probe, params, bases, level, sample_weight, offset))
    tallies = count_rows(probe, meanings, data.y, data.sample_weight) if counts and probe else {}
    if counts and not tallies and view.is_shrunk:
        raise ValueError(
            "counts=True has nothing to count, because no slope was shown to belong to a level or "
            "a unit of a raw column. Leave it out."
        )
    numbers, scale = _tabulate(
        view, data, params, [each[0] * units[params] for each in fits], level
    )

    cells = {
        view.names[at]: format_counts(view, tallies[at]) for at in params.tolist() if at in tallies
    }
    located = dict(zip(numbers.index, places, strict=True))
    replace(scale, places=located, counts=cells).attach(numbers)
    facts = {
        "Data": describe_data(view, read_dataset(data.features, data.y, data.sample_weight, None)),
        "Effect": view.spec["effect"],
        "Method": describe_inference(view, is_profile, not view.structure.is_slope[params].all()),
    }
    rows, notes = regression_report(
        view, numbers, params, places, [each[1] for each in fits], level
    )
    return RegressionTable(numbers, Report(describe_title(view, data.y, names), facts, rows, notes))


def _rescale(
    meanings: dict[int, Meaning], per: Any, n_params: int
) -> tuple[dict[int, Meaning], Array]:
    """Restate the slopes of some numbers for other units. Return what multiplies each result."""
    if not isinstance(per, Mapping | None):
        raise ValueError(f"per={per!r} is not valid. Use a dict such as {{'weight': 10}}.")
    factors = np.ones((n_params, 4))
    for column, units in (per or {}).items():
        check_number(f"per[{column!r}]", units)
        own = {
            p: c
            for p, m in meanings.items()
            for c in m.changes
            if c.per and c.column == str(column)
        }
        if not own:
            raise ValueError(
                f"per names {column!r}, but no slope is the effect of a unit of that column. For a "
                "factor or a curve, use compare_odds."
            )
        for param, change in own.items():
            factors[param, :3] *= units / change.per
            changes = [c._replace(per=units) if c is change else c for c in meanings[param].changes]
            meanings = meanings | {param: meanings[param]._replace(changes=tuple(changes))}
    return meanings, factors


def _check_labels(view: Model, labels: Any, data: FittedData) -> dict[str, str]:
    if not isinstance(labels, Mapping | None):
        raise ValueError(f"labels={labels!r} is not valid. Use a dict from names to what to print.")
    known = [*(column_names(data.X) or []), *view.features, getattr(data.y, "name", "")]
    known += [term.name for term in view.terms]
    known += sorted(union_of(term.columns for term in view.terms), key=str)
    spelled = {squeeze(name): str(name) for name in known}
    if unknown := [key for key in labels or {} if squeeze(key) not in spelled]:
        raise ValueError(
            f"labels names {listing(unknown)}, which is no column, term or feature. The terms are "
            f"{listing((term.name for term in view.terms), 20)}."
        )
    return {
        key if key in known else spelled[squeeze(key)]: str(text)
        for key, text in (labels or {}).items()
    }


def _tabulate(
    view: Model, data: FittedData, params: Array, effects: list[Array], level: float
) -> tuple[pd.DataFrame, Scale]:
    """Put the adjusted effects, and any crude ones, on their reported scale."""
    names, is_slope = view.names[params], view.structure.is_slope[params]
    columns = [*LIMITS, "p_value"]
    method = data.likelihood.method_for(view.units(params)) if data.likelihood else view.wald
    for each in effects:  # A negative unit turns the limits round.
        each[:, 1:3] = np.where(each[:, [1]] > each[:, [2]], each[:, 2:0:-1], each[:, 1:3])
    result, *others = (
        table(dict(zip(columns, e.T, strict=True)), names, level, method) for e in effects
    )
    scale = on_reported_scale(view, result, coefficient_scale(view, result, is_slope))
    result.insert(0, "coefficient", effects[0][:, 0])
    result.insert(0, "term", _term_names(view)[params])
    for other in others:
        on_reported_scale(view, other, scale)
        result[[f"crude_{name}" for name in columns]] = other.to_numpy()
    # A plot leaves out the intercepts, and so need not say that FLIC's has other limits.
    limits = scale.limits.partition(" (")[0] if is_slope.any() else scale.limits
    return result, replace(scale, limits=limits)


def _term_names(view: Model) -> Array:
    names = np.full(len(view.params), INTERCEPT, dtype=object)
    for term in view.terms:
        names[view.params_of(term.features)] = term.name
    return names
