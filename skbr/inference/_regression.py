"""The table of estimates that a paper prints."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._contrasts.fitted_data import FittedData
from skbr._contrasts.likelihood import Likelihood
from skbr._contrasts.wald import normal_quantile
from skbr._core.arrays import Array
from skbr._data.containers import check_in_memory, column_names
from skbr._data.settings import check_flag, check_number
from skbr._data.tables import names_as_text, names_in_pipeline
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._fit.specification import INTERCEPT
from skbr._kinds import Fit, Need, read_fit
from skbr._notes import collect_warnings, warn
from skbr._pipeline.probing.meanings import Meaning, count_compared_rows, find_meanings
from skbr._pipeline.probing.probe import Probe, try_probe
from skbr._pipeline.tracing.features import union_of
from skbr._reporting.formats import Printable, as_frame, as_html, as_latex, as_markdown, typeset
from skbr._reporting.frames import name_intervals, result_frame
from skbr._reporting.headings import (
    describe_data,
    describe_inference,
    describe_model,
    describe_title,
)
from skbr._reporting.labels import arrange_rows, label_params
from skbr._reporting.regression import explain_gaps, explain_labels, fill_cells, format_counts
from skbr._reporting.report import Report
from skbr._reporting.scale import (
    EFFECT_COLUMNS,
    Scale,
    scale_of_params,
    to_reported_scale,
)
from skbr._text import listing, squeeze
from skbr.inference._crude import estimate_crude
from skbr.inference._effects import TableNumbers, estimate_table_numbers


@dataclass(frozen=True, eq=False, repr=False)
class RegressionTable(Printable):
    """What :func:`regression_table` returns. Print it, display it in a notebook, or plot it.

    The exports are for a paper, so their notes leave out any advice to the programmer.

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
        """Return the heading, the table and the notes as HTML, which a word processor can open."""
        html = as_html(self._report.for_readers(), typeset)
        return html.encode("ascii", "xmlcharrefreplace").decode()

    def to_frame(self) -> pd.DataFrame:
        """Return the printed cells as text, for CSV or Excel. Spreadsheet formulas are escaped."""
        return as_frame(self._report)

    def to_markdown(self) -> str:
        """Return the heading, a pipe table and the notes, with all text escaped."""
        return as_markdown(self._report.for_readers())

    def to_latex(self) -> str:
        """Return a ``table`` environment for each page that it fills. It needs no package."""
        return as_latex(self._report.for_readers())


@fill_docstring(QUESTION_DOCS)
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
    groups: ArrayLike | None = None,
) -> RegressionTable:
    """Tabulate odds ratios, or coefficients under another link, as a paper prints them.

    An odds ratio is the plain ``exp(b)``, without the correction of :func:`odds_ratios`.

    The estimates of a fit with a ridge are shrunk, so they have no confidence intervals or
    p-values. Those are NaN in ``table``, and the printed table leaves their columns out.

    Parameters
    ----------
    $model
    $training_data
    terms : str or list of str, default=None
        The terms, features or parameters to report. None is all, with the intercepts.
    intervals : {"auto", "profile", "wald"}, default="auto"
        Profile intervals come with likelihood-ratio tests, and Wald intervals with Wald tests.
        ``"auto"`` is ``"profile"`` if the fit has a likelihood and no robust errors. A fit with a
        ridge takes only ``"auto"``.
    $level
    $training_weights
    crude : bool, default=False
        Whether to add each raw column's unadjusted result, from a fit of the same method to its
        own terms alone. A fit with a ridge has no such results.
    counts : bool, default=False
        Whether to print the rows at each level, and for two classes the events, as in "29/74".
    per : dict, default=None
        The raw units of some columns' effects, such as ``{"weight": 10}``.
    labels : dict, default=None
        The printed names of some terms and columns, and of y.
    groups : array-like of shape (n_rows,), default=None
        The groups that the model was fitted with, if it has matched sets or a random intercept.
        For ``crude=True``, also those that were given to :func:`with_robust_errors`.

    Returns
    -------
    RegressionTable
        Its text and HTML show reference levels, the count of each class, the direction of the
        odds and the methods used. They give a spline one line, with the test of all its
        parameters. Its ``table`` has every parameter, unrounded.
    """
    fit = read_fit(model, "regression_table")
    normal_quantile(level)
    uses_likelihood = fit.uses_likelihood("intervals", intervals, "profile")
    check_flag("crude", crude)
    check_flag("counts", counts)
    if crude:
        fit.require("crude=True", Need.CRUDE_FITS)
    params = np.arange(len(fit.params)) if terms is None else fit.select(terms)
    data = fit.read_data(X, y, sample_weight, offset, groups)
    if counts or crude:
        check_in_memory(X)

    # Find what each parameter means, and from that its label.
    needs_probe = fit.transformers or counts
    probe = try_probe(fit, data.X, data.sample_weight, data.features) if needs_probe else None
    if probe and probe.is_too_wide and (counts or per):
        raise ValueError(
            f"{'counts' if counts else 'per'} needs the raw values that each slope compares, and "
            "this Pipeline has too many columns or features to find them. Leave it out, or use "
            "compare_odds for one column."
        )
    meanings, multipliers = _change_units(find_meanings(fit, probe), per, len(fit.params), data.X)
    printed_names = _check_labels(fit, labels, data)
    param_labels = label_params(fit, params, meanings, printed_names)
    rows = arrange_rows(zip(params.tolist(), param_labels, strict=True))

    # Estimate the adjusted effects, and then any crude ones.
    splines = [np.array(row.key) for row in rows if row.role == "spline"]
    with collect_warnings() as collected:
        likelihood = fit.likelihood(data) if uses_likelihood else None
        numbers = [estimate_table_numbers(fit, data, likelihood, params, splines, level)]
    for warning in collected:
        warn(*warning)
    if crude:
        warned = {warning.text for warning in collected}
        numbers.append(
            estimate_crude(fit, data, probe, params, splines, level, uses_likelihood, warned)
        )
    table, scale, effects = _tabulate(fit, likelihood, params, numbers, multipliers[params], level)
    scale = replace(
        scale,
        labels={fit.names[at]: each.printed for at, each in zip(params, param_labels, strict=True)},
        counts=_count(fit, data, probe, meanings, params) if counts else {},
        confounded=_find_inestimable(fit, meanings),
        has_events=len(fit.spec["classes"]) == 2,
    )

    # Put it all in words.
    is_printed = np.array([not label.is_spline for label in param_labels])
    notes = [*explain_labels(param_labels, crude, fit.has_errors), *fit.notes()]
    notes += explain_gaps(params[is_printed], effects[0, is_printed], scale.null, level)
    facts = {
        "Data": describe_data(fit, data.dataset),
        **fit.describe_groups(level, data if likelihood else None),
        "Effect": describe_model(fit).effect,
        "Method": describe_inference(fit, likelihood, bool(scale.intercepts)),
    }
    by_param = [dict(zip(params.tolist(), each, strict=True)) for each in effects]
    rows = fill_cells(fit, rows, scale, by_param, [each.spline_tests for each in numbers], level)
    report = Report(describe_title(fit, data.y, printed_names), facts, rows, [])
    return RegressionTable(scale.attach(table), report.with_notes(notes, fit.note_names))


def _change_units(
    meanings: dict[int, Meaning], per: Any, n_params: int, X: Any
) -> tuple[dict[int, Meaning], Array]:
    """Restate the meanings in the units of `per`. Return them, and each parameter's multiplier."""
    if not isinstance(per, Mapping | None):
        raise ValueError(f"per={per!r} is not valid. Use a dict such as {{'weight': 10}}.")
    meanings, multipliers = dict(meanings), np.ones(n_params)
    for column, units in (per or {}).items():
        check_number(f"per[{column!r}]", units)
        changes = {
            param: change
            for param, meaning in meanings.items()
            for change in meaning.changes
            if change.per and change.column in _spellings(X, column)
        }
        if not changes:
            raise ValueError(
                f"per names {column!r}, but no slope is the effect of a unit of that column. For a "
                "factor or a curve, use compare_odds."
            )
        for param, change in changes.items():
            multipliers[param] *= units / change.per
            restated = (
                c._replace(per=units) if c is change else c for c in meanings[param].changes
            )
            meanings[param] = meanings[param]._replace(changes=tuple(restated))
    return meanings, multipliers


def _find_inestimable(fit: Fit, meanings: dict[int, Meaning]) -> list[str]:
    """Name the parameters whose values depend on which others were aliased.

    If a reference level merely has no rows, each slope still compares two levels, and none is
    named.
    """
    is_open = fit.confounded.copy()
    is_open[[param for param, meaning in meanings.items() if meaning.changes]] = False
    return fit.names[is_open].tolist() if (is_open & fit.structure.is_slope).any() else []


def _spellings(X: Any, key: Any) -> set[str]:
    """Return the names of a column. In a frame with numbered columns, 1 is also called x1."""
    if isinstance(X, pd.DataFrame):
        for names in zip(names_as_text(X), names_in_pipeline(X), strict=True):
            if str(key) in names:
                return set(names)
    return {str(key)}


def _count(
    fit: Fit, data: FittedData, probe: Probe | None, meanings: dict[int, Meaning], params: Array
) -> dict[str, list[str]]:
    """Count the rows and the events that each of these parameters compares, under its name."""
    event = fit.spec["logit_pairs"][0, 0 if fit.structure.sign > 0 else 1]
    weights = np.array([data.weights, data.weights * (data.codes == event)])
    sums = count_compared_rows(probe, meanings, weights) if probe else {}
    if not sums and fit.is_shrunk:
        raise ValueError(
            "counts=True has nothing to count, because no slope was shown to belong to a level or "
            "a unit of a raw column. Leave it out."
        )
    uncounted = set(params[~fit.aliased[params]].tolist()) - sums.keys()
    factors = [term for term in fit.terms if term.has_levels and len(term.factors) == 1]
    if lacking := [t.name for t in factors if uncounted.intersection(fit.params_of(t.features))]:
        warn(
            f"There are no counts for {listing(lacking)}, whose slopes were not shown to compare "
            "one level of a raw column with another. Scaled indicators, other contrasts and "
            "empty cells do this, and so can a factor that a formula makes. For counts, give X "
            "that factor as a column of its own, and do not scale its indicators."
        )
    has_events = len(fit.spec["classes"]) == 2
    return {fit.names[at]: format_counts(sums[at], has_events) for at in params if at in sums}


def _check_labels(fit: Fit, labels: Any, data: FittedData) -> dict[str, str]:
    """Check the argument `labels`, and return it with its keys spelt as the model spells them."""
    if not isinstance(labels, Mapping | None):
        raise ValueError(f"labels={labels!r} is not valid. Use a dict from names to what to print.")
    known = [*(column_names(data.X) or []), *fit.features, getattr(data.y, "name", "")]
    known += [term.name for term in fit.terms]
    known += sorted(union_of(term.columns for term in fit.terms), key=str)
    spelled = {squeeze(name): str(name) for name in known}
    if unknown := [key for key in labels or {} if squeeze(key) not in spelled]:
        raise ValueError(
            f"labels names {listing(unknown)}, which is no column, term or feature. The terms are "
            f"{listing((term.name for term in fit.terms), 20)}."
        )
    return {
        key if key in known else spelled[squeeze(key)]: str(text)
        for key, text in (labels or {}).items()
    }


def _tabulate(
    fit: Fit,
    likelihood: Likelihood | None,
    params: Array,
    numbers: list[TableNumbers],
    multipliers: Array,
    level: float,
) -> tuple[pd.DataFrame, Scale, Array]:
    """Put the adjusted effects, and any crude ones, in their units and on their reported scale.

    Return the data frame, its scale, and the effects with shape (len(numbers), len(params), 4).
    """

    def name_method(params: Array) -> str:
        return likelihood.interval_name(fit.unit_contrasts(params)) if likelihood else fit.wald_name

    coefficients = np.array([each.effects for each in numbers])
    coefficients[..., :3] *= multipliers[:, None]
    is_reversed = multipliers < 0
    coefficients[:, is_reversed, 1:3] = coefficients[:, is_reversed, 2:0:-1]
    # A plot leaves out the intercepts, and so need not say that FLIC's has another kind of
    # interval.
    names, is_slope = fit.names[params], fit.structure.is_slope[params]
    intervals = name_intervals(level, name_method(params[is_slope] if is_slope.any() else params))
    scale = scale_of_params(fit, intervals, names[~is_slope], coefficients[0, :, :3])
    scale, effects = to_reported_scale(scale, coefficients)

    terms = np.full(len(fit.params), INTERCEPT, dtype=object)
    for term in fit.terms:
        terms[fit.params_of(term.features)] = term.name
    columns = {"term": terms[params], "coefficient": coefficients[0, :, 0]}
    for prefix, each in zip(["", "crude_"], effects, strict=False):
        columns |= {prefix + name: each[:, at] for at, name in enumerate(EFFECT_COLUMNS)}
    return result_frame(columns, names, level, name_method(params)), scale, effects
