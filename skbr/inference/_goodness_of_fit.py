"""The deviance and Pearson tests of a fit to counts, and the note on overdispersion."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from skbr._contrasts.cells import Cells, fitted_weights
from skbr._contrasts.chi_squared import avoid_underflow
from skbr._contrasts.fitted_data import FittedData
from skbr._data.containers import check_in_memory, is_dask
from skbr._data.equal_rows import label_equal_rows
from skbr._data.frequencies import are_counts
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._kinds import Fit, Need, read_fit
from skbr._notes import Note, NoteKind, warn_of
from skbr._text import plural

_NEEDS = Need.INDEPENDENT_ROWS, Need.STANDARD_ERRORS, Need.ONE_DATA_SET
# Cochran's rule lets a fifth of the expected counts be below 5, and none below 1. If fewer are
# small, the least may be smaller in proportion, as it often is at the extreme doses of a bioassay.
_SMALL_COUNT, _MOST_SMALL_SHARE = 5, 0.2
# Counts are plainly overdispersed if both statistics pass both of these bounds.
_PLAIN_DISPERSION, _PLAIN_P_VALUE = 2, 0.001

_SATURATED = NoteKind(
    "saturated",
    "There are no p-values, because the model has a parameter for every count of its {n_cells:,} "
    "cells, which leaves no degrees of freedom.",
    "Such a model cannot lack fit. To test a simpler one, fit that.",
)
_SMALL_COUNTS = NoteKind(
    "small_expected_counts",
    "There are no p-values, because {n_small:,} of the {n_counts:,} expected counts are below "
    f"{_SMALL_COUNT}, and the least is {{least:.2g}}. The statistics then need not be "
    "chi-squared, and their dispersion can be far from 1 for a true model.",
    "Merge rare levels, or drop any columns of X that the model does not use. With a continuous "
    "feature, test an added curve or interaction with term_tests instead, or look at "
    "skbr.plotting.OrdinalCalibrationDisplay.",
)
_NOT_COUNTS = NoteKind(
    "weights_are_not_counts",
    "There are no p-values, because the tests need counts of observations, and this fit has class "
    "weights or sample weights that are not whole numbers.",
    "Test a fit to the unweighted counts.",
)
_DEPENDENT_ROWS = NoteKind(
    "fit_of_dependent_rows",
    "There are no p-values, because the tests assume independent observations, which robust errors "
    "do not.",
    "To test that assumption together with the model, pass the model without robust errors.",
)
_BATCHES_MERGED = NoteKind(
    "batches_merged",
    "Columns of X that the model does not use keep the classes almost wholly apart, so the test "
    "ignores them and pools the rows with equal features.",
    "If they hold the outcome, the counts or a number for each row, drop them from X. If they mark "
    "real batches, then nearly every batch has a single outcome, which is extreme overdispersion "
    "that this test does not show: pass the batches as groups to with_robust_errors.",
)
_OVERDISPERSED = NoteKind(
    "overdispersed",
    "The counts vary more than the model allows: Pearson's statistic is {pearson:,.1f} on {df:,} "
    "df, a dispersion of {dispersion:.1f}. Either the model lacks a term, or the observations are "
    "not independent, and then the standard errors should be about {factor:.1f} times as large.",
    "Try a curve, an interaction or another link first. If observations come in batches, such as "
    "the rows of a table of counts, use skbr.inference.with_robust_errors or random_intercept=True "
    "with the batches as groups. After from_counts, they are "
    "groups=numpy.arange(len(y)) // {n_classes}.",
    is_for_readers=True,
)


@fill_docstring(QUESTION_DOCS)
def goodness_of_fit(
    model: Any,
    X: Any,
    y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> pd.DataFrame:
    """Test a fit against the saturated model, by the deviance and by Pearson's statistic.

    Rows that are equal in X and in the offset are pooled into one cell, so single observations and
    a table of their counts give the same result. Counts that are plainly overdispersed get a
    warning that names the cure.

    Parameters
    ----------
    $model
    $training_data
    $training_weights

    Returns
    -------
    pandas.DataFrame
        The rows ``deviance`` and ``pearson``, with ``statistic``, ``df``, ``p_value`` and
        ``dispersion``, which is the statistic over its degrees of freedom. A small p-value speaks
        against the model. It is NaN, with a warning that says why, if the weights are not counts,
        if the model has robust errors, or if the expected counts are too small: at most a fifth of
        them may be below 5, and the least must be at least 5 times that share.

    Notes
    -----
    Columns of X that a Pipeline ignores still define the cells, so that nested models are tested on
    the same table. If such columns keep the classes apart, as an ID or y itself would, rows with
    equal features are pooled instead. The result's corner says which was done.
    """
    fit = read_fit(model, "goodness_of_fit", *_NEEDS)
    check_in_memory(X)
    data = fit.read_data(X, y, sample_weight, offset)
    cells = Cells.of(data)
    statistics, df, n_cells = cells.statistics, cells.df, len(cells.observed)
    unfit_data = _explain_if_not_multinomial(data)
    obstacles = unfit_data or _explain_if_not_chi_squared(cells)
    warn_of(obstacles + ([] if unfit_data else _note_if_overdispersed(cells, data)), fit.note_names)
    if cells.merges_batches:
        warn_of([_BATCHES_MERGED()], fit.note_names)
    columns = {
        "statistic": statistics,
        "df": df,
        "p_value": np.nan if obstacles else avoid_underflow(chdtrc(df, statistics)),
        "dispersion": statistics / df if df else np.nan,
    }
    table = pd.DataFrame(columns, index=["deviance", "pearson"])
    basis = "features" if cells.is_merged else "rows"
    table.columns.name = f"{n_cells:,} {plural('cell', n_cells)} of equal {basis}"
    return table


def check_dispersion(fit: Fit, data: FittedData) -> list[Note]:
    """Return a note if the counts are plainly overdispersed. Any fit and any data may be given."""
    if not all(map(fit.offers, _NEEDS)) or is_dask(data.X):
        return []
    # Cells of one observation cannot be overdispersed, and continuous features make only those.
    n_cells = label_equal_rows(data.features, data.offset).max() + 1
    if data.weights.sum() < _PLAIN_DISPERSION * n_cells or _explain_if_not_multinomial(data):
        return []
    # A column that the model does not use must not change its table. An unadjusted comparison of
    # independent patients is valid, however well their other columns predict.
    return _note_if_overdispersed(Cells.of(data, ignores_unused=True), data)


def _explain_if_not_multinomial(data: FittedData) -> list[Note]:
    """Return the reason, if the fit does not take its data for counts of independent trials."""
    if data.fit.record["robust"]:
        return [_DEPENDENT_ROWS()]
    is_unweighted = np.allclose(fitted_weights(data), data.weights)
    return [] if is_unweighted and are_counts(data.weights) else [_NOT_COUNTS()]


def _explain_if_not_chi_squared(cells: Cells) -> list[Note]:
    """Return the reason, if the statistics of these cells have no chi-squared distribution."""
    if not cells.df:
        return [_SATURATED(n_cells=len(cells.observed))]
    is_small, least = cells.expected < _SMALL_COUNT, cells.expected.min()
    if is_small.mean() > min(_MOST_SMALL_SHARE, least / _SMALL_COUNT):
        return [_SMALL_COUNTS(n_small=is_small.sum(), n_counts=is_small.size, least=least)]
    return []


def _note_if_overdispersed(cells: Cells, data: FittedData) -> list[Note]:
    """Judge by the smaller statistic, since small expected counts can inflate either one alone."""
    if not (df := cells.df) or not data.fit.is_solved:
        return []
    # Bias reduction moves the fit from the likelihood's maximum, which adds about this to both.
    excess = np.square(data.solved.point.standardised).sum()
    least, pearson = cells.statistics.min() - excess, cells.statistics[1]
    if least < _PLAIN_DISPERSION * df or chdtrc(df, least) > _PLAIN_P_VALUE:
        return []
    facts = {"pearson": pearson, "df": df, "n_classes": len(data.fit.spec["classes"])}
    return [_OVERDISPERSED(dispersion=pearson / df, factor=np.sqrt(pearson / df), **facts)]
