"""The table of estimates that a paper prints."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._contrasts.fitted_data import FittedData
from skbr._contrasts.likelihood import Likelihood, advise_score
from skbr._contrasts.wald import normal_quantile
from skbr._core.arrays import Array
from skbr._data.containers import check_in_memory
from skbr._data.settings import check_flag
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._fit.specification import INTERCEPT
from skbr._kinds import Fit, Need, read_fit
from skbr._notes import collect_warnings, warn
from skbr._pipeline.probing.meanings import Meaning, count_compared_rows
from skbr._pipeline.probing.probe import Probe, try_probe
from skbr._reporting.formats import Printable, as_frame, as_html, as_latex, as_markdown, typeset
from skbr._reporting.frames import name_intervals, result_frame
from skbr._reporting.headings import (
    describe_data,
    describe_inference,
    describe_title,
)
from skbr._reporting.labels import arrange_rows, label_params
from skbr._reporting.measure import Measure, choose_measure, multiply_effects
from skbr._reporting.regression import (
    explain_gaps,
    explain_labels,
    explain_overflow,
    fill_cells,
    format_counts,
)
from skbr._reporting.report import Report
from skbr._reporting.scale import (
    EFFECT_COLUMNS,
    Scale,
    scale_of_params,
)
from skbr._text import listing
from skbr.inference._crude import estimate_crude
from skbr.inference._effects import estimate_table_numbers
from skbr.inference._goodness_of_fit import check_dispersion
from skbr.inference._units_and_labels import find_meanings_in_units, read_labels


@dataclass(frozen=True, eq=False, repr=False)
class RegressionTable(Printable):
    """What :func:`regression_table` returns. Print it, display it in a notebook, or plot it.

    The exports are for a paper, so their notes leave out any advice to the programmer.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each parameter, with ``term``, ``coefficient``, ``estimate``, ``lower``,
        ``upper`` and ``p_value``. If the table is exponentiated, as it is by default under a logit
        link, the estimate and its limits are odds ratios or hazard ratios. Those of an intercept or
        a threshold are then odds, or a cumulative hazard. With ``crude=True``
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
    per: Mapping[str, float | str] | None = None,
    labels: Mapping[Any, str] | None = None,
    groups: ArrayLike | None = None,
    exponentiate: bool | str = "auto",
    intercepts: bool = True,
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
    intervals : {"auto", "profile", "score", "wald"}, default="auto"
        Profile intervals come with likelihood-ratio tests, and the others with tests of their own
        name. Score intervals invert the fit's own adjusted score, so they need no likelihood, and
        they find effects under separation that Wald intervals miss. ``"auto"`` is ``"profile"`` if
        the fit has a likelihood and no robust errors, and otherwise ``"wald"``. A fit with a ridge
        takes only ``"auto"``.
    $level
    $training_weights
    crude : bool, default=False
        Whether to add each raw column's unadjusted result, from a fit of the same method to its
        own terms alone. A fit with a ridge has no such results.
    counts : bool, default=False
        Whether to print the rows at each level, and for two classes the events, as in "29/74".
    per : dict, default=None
        The raw units of some columns' effects, such as ``{"weight": 10}``. If the Pipeline takes a
        column's logarithm, ``{"bili": "doubling"}`` gives the effect of doubling that column.
    labels : dict, default=None
        The printed names of some terms and columns, of y, and of levels, as in
        ``{"smoke": "Smoker", ("smoke", "yes"): "Current"}``.
    groups : array-like of shape (n_rows,), default=None
        The groups that the model was fitted with, if it has matched sets or a random intercept.
        For ``crude=True``, also those that were given to :func:`with_robust_errors`.
    exponentiate : "auto" or bool, default="auto"
        ``"auto"`` gives odds ratios under the logit link, and otherwise coefficients. False always
        gives coefficients. True gives hazard ratios under the cloglog and loglog links, and the
        heading says of which outcome. For a cumulative cloglog model and a binary loglog one, they
        are ``exp(-b)``.
    intercepts : bool, default=True
        Whether to report the intercepts or thresholds.

    Returns
    -------
    RegressionTable
        Its text and HTML show reference levels, the count of each class, the direction of the
        odds and the methods used. They give a spline one line, with the test of all its
        parameters. Its ``table`` has every parameter, unrounded.
    """
    fit = read_fit(model, "regression_table", groups=groups)
    normal_quantile(level)
    need = fit.choose_tests("intervals", intervals, "profile")
    check_flag("crude", crude)
    check_flag("counts", counts)
    check_flag("intercepts", intercepts)
    measure = choose_measure(fit, exponentiate)
    if crude:
        fit.require("crude=True", Need.CRUDE_FITS)
    params = np.arange(len(fit.params)) if terms is None else fit.select(terms)
    if not intercepts and not len(params := params[fit.structure.is_slope[params]]):
        raise ValueError("intercepts=False leaves no row in the table. Name a slope in terms.")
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
    meanings, multipliers = find_meanings_in_units(fit, probe, per, data.X)
    printed_names = read_labels(fit, labels, data, meanings)
    param_labels = label_params(fit, params, meanings, printed_names, measure)
    rows = arrange_rows(zip(params.tolist(), param_labels, strict=True))

    # Estimate the adjusted effects, and then any crude ones.
    splines = [np.array(row.key) for row in rows if row.role == "spline"]
    with collect_warnings() as collected:
        likelihood = fit.likelihood(data, need) if need else None
        numbers = [estimate_table_numbers(fit, data, likelihood, params, splines, level)]
    for warning in collected:
        warn(*warning)
    if intervals == "auto" and fit.has_better_than_wald:
        advise_score(fit.names[params][fit.find_separated_slopes(data)[params]], "intervals")
    if crude:
        warned = {warning.text for warning in collected}
        numbers.append(
            estimate_crude(fit, data, probe, meanings, params, splines, level, need, warned)
        )
    coefficients = multiply_effects(
        np.array([each.effects for each in numbers]), multipliers[params]
    )
    table, scale, effects = _tabulate(fit, likelihood, params, coefficients, measure, level)
    scale = replace(
        scale,
        labels={fit.names[at]: each.printed for at, each in zip(params, param_labels, strict=True)},
        counts=_count(fit, data, probe, meanings, params, measure) if counts else {},
        confounded=_find_inestimable(fit, meanings),
        has_events=len(fit.spec["classes"]) == 2,
    )

    # Put it all in words.
    is_printed = np.array([not label.is_spline for label in param_labels])
    notes = [*explain_labels(param_labels, measure.ratio_of, crude, fit.has_errors), *fit.notes()]
    notes += check_dispersion(fit, data)
    notes += explain_gaps(params[is_printed], effects[0, is_printed], scale.null, level)
    if measure.ratio_of:
        is_ratio = is_printed & fit.structure.is_slope[params]
        notes += explain_overflow(params[is_ratio], coefficients[:, is_ratio])
    facts = {
        "Data": describe_data(fit, data.dataset),
        **fit.describe_groups(level, data if likelihood else None),
        "Effect": measure.effect,
        "Method": describe_inference(fit, likelihood, bool(scale.intercepts)),
    }
    by_param = [dict(zip(params.tolist(), each, strict=True)) for each in effects]
    rows = fill_cells(fit, rows, scale, by_param, [each.spline_tests for each in numbers], level)
    report = Report(describe_title(fit, data.y, printed_names), facts, rows, [])
    return RegressionTable(scale.attach(table), report.with_notes(notes, fit.note_names))


def _find_inestimable(fit: Fit, meanings: dict[int, Meaning]) -> list[str]:
    """Name the parameters whose values depend on which others were aliased.

    If a reference level merely has no rows, each slope still compares two levels, and none is
    named.
    """
    is_open = fit.confounded.copy()
    is_open[[param for param, meaning in meanings.items() if meaning.changes]] = False
    return fit.names[is_open].tolist() if (is_open & fit.structure.is_slope).any() else []


def _count(
    fit: Fit,
    data: FittedData,
    probe: Probe | None,
    meanings: dict[int, Meaning],
    params: Array,
    measure: Measure,
) -> dict[str, list[str]]:
    """Count the rows and the events that each of these parameters compares, under its name."""
    # The event is the class that a ratio above 1 favours.
    event = fit.spec["logit_pairs"][0, 0 if fit.structure.sign * measure.slope_sign > 0 else 1]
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


def _tabulate(
    fit: Fit,
    likelihood: Likelihood | None,
    params: Array,
    coefficients: Array,
    measure: Measure,
    level: float,
) -> tuple[pd.DataFrame, Scale, Array]:
    """Put the adjusted effects, and any crude ones, on their reported scale.

    Return the data frame, its scale, and the effects. Like `coefficients`, those have the shape
    (n_fits, len(params), 4).
    """

    def name_method(params: Array) -> str:
        return likelihood.interval_name(fit.unit_contrasts(params)) if likelihood else fit.wald_name

    # A plot leaves out the intercepts, and so need not say that FLIC's has another kind of
    # interval.
    names, is_slope = fit.names[params], fit.structure.is_slope[params]
    intervals = name_intervals(level, name_method(params[is_slope] if is_slope.any() else params))
    scale = scale_of_params(fit, intervals, names[~is_slope], coefficients[0, :, :3])
    scale, effects = measure.convert(scale, coefficients, is_slope)

    terms = np.full(len(fit.params), INTERCEPT, dtype=object)
    for term in fit.terms:
        terms[fit.params_of(term.features)] = term.name
    columns = {"term": terms[params], "coefficient": coefficients[0, :, 0]}
    for prefix, each in zip(["", "crude_"], effects, strict=False):
        columns |= {prefix + name: each[:, at] for at, name in enumerate(EFFECT_COLUMNS)}
    return result_frame(columns, names, level, name_method(params), measure.remark), scale, effects
