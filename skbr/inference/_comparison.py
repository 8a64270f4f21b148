"""Compare average probabilities at two values of a column."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from skbr._contrasts.wald import FISHER_SCALE, LOG_SCALE, normal_quantile, wald_columns
from skbr._core.arrays import Array
from skbr._core.design.rows import row_slices
from skbr._core.families.family import Outcomes
from skbr._data.alignment import check_index_order
from skbr._data.columns import read_column
from skbr._data.settings import check_choice
from skbr._data.tables import column_name, find_column, with_column
from skbr._data.validation import check_offset, normalize_weights
from skbr._docstrings import fill_docstring
from skbr._fit.bare_fit import warn_undetermined
from skbr._fit.predictions import sum_products
from skbr._kinds import Fit, Need, read_fit
from skbr._notes import warn
from skbr._pipeline.probing.comparisons import read_reference_and_other
from skbr._reporting.frames import name_intervals, result_frame
from skbr._reporting.scale import Scale
from skbr._text import listing
from skbr.inference._outcomes import OUTCOME_DOCS, read_outcome

# For each measure: its name, a heading short enough that pandas prints all the columns, and the
# scale on which its interval is formed.
_MEASURES = {
    "difference": ("Difference in {singular}", "{1} - {0}", FISHER_SCALE),
    "ratio": ("Ratio of {plural}", "{1} / {0}", LOG_SCALE),
    "odds_ratio": ("Marginal odds ratio", "odds {1} / {0}", LOG_SCALE),
}
# Raw rows are copied and transformed this many at a time, which outweighs a transformer's overhead.
_CHUNK = 50_000
_MOST_SUPPLIED = 0.2  # Warn if bias reduction adds more than this share of a mean probability.


@fill_docstring(OUTCOME_DOCS)
def compare_probabilities(
    model: Any,
    X: Any,
    column: str | int,
    levels: Any = None,
    *,
    outcome: str = "class",
    measure: str = "difference",
    by: Any = None,
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> pd.DataFrame:
    """Compare each class's average probability with a column set to one value and to another.

    This gives adjusted risk differences, risk ratios and marginal odds ratios, and for ordered
    levels, differences in the mean level. The rows of X are taken as fixed, so the errors are those
    of the parameters alone. With a random intercept, the probabilities are also averaged over the
    groups.

    Parameters
    ----------
    $model
    X : array-like, sparse matrix or data frame
        The rows to average over. A Pipeline transforms them once for each value, so encoded
        text, splines and interactions follow the column.
    $column
    levels : pair, default=None
        ``levels[1]`` is compared with ``levels[0]``. By default they are the column's own two
        values, with the model's reference level first, or else in their order or sorted.
    $outcome
    measure : {"difference", "ratio", "odds_ratio"}, default="difference"
        How to compare the two averages. Means have no odds ratio, and their ratio needs levels
        that are not negative.
    by : str, int, list of them, or array of shape (n_rows,), default=None
        Columns of X, or a label for each row. Each group is averaged on its own. For a pooled
        fit, it can also be a list with the labels of each copy.
    $level
    sample_weight : array-like, default=None
        The rows' weights in the averages.
    $offset

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``std_error``, ``z``, ``p_value``, ``lower`` and ``upper``, indexed by class,
        after any groups. The interval and the test of no effect are Wald's for the logarithm of a
        ratio, or the inverse hyperbolic tangent of a difference, so they agree and stay in range.
        A difference in means is taken as a share of the range of the levels for that. For a fit
        with a ridge, every column but ``estimate`` is NaN.
    """
    fit = read_fit(model, "compare_probabilities", Need.PROBABILITIES)
    check_choice("measure", measure, list(_MEASURES))
    normal_quantile(level)
    quantity, heading, interval_scale = _MEASURES[measure]
    is_ratio = measure != "difference"
    reported = read_outcome(fit, outcome, sorts_by_level=True, is_ratio=measure == "ratio")
    if outcome == "mean" and measure == "odds_ratio":
        raise ValueError(
            "A mean level has no odds. Use measure='difference', or outcome='at_least' for the "
            "odds of reaching each level."
        )
    quantity = quantity.format_map(reported._asdict())
    interval_scale = interval_scale if is_ratio else interval_scale.stretched(reported.unit)

    def compare(fit: Fit, X: Any, by: Any, sample_weight: Any, offset: Any) -> pd.DataFrame:
        X, position = find_column(X, column, "column")
        name, pair = column_name(X, position), read_reference_and_other(fit, X, position, levels)
        check_index_order(X=X, offset=offset)
        fit.expect_weights(sample_weight)
        shares = normalize_weights(sample_weight, X)
        codes, groups = _read_subgroups(X, by, shares > 0)
        each = [
            _average(fit, reported.outcomes, X, position, value, codes, shares, offset)
            for value in pair
        ]
        means, rests, loadings, excess = map(np.array, zip(*each, strict=True))
        if (is_undetermined := np.isnan(means).any(axis=(0, 2))).any():
            where = "" if groups is None else f" in the groups {listing(groups[is_undetermined])}"
            warn_undetermined(f"the average probabilities{where}")
        elif np.array_equal(*means) and (not fit.has_errors or np.array_equal(*loadings)):
            reason = ", whatever its parameters, so there is nothing to test" * fit.has_errors
            warn(
                f"The model predicts the same with {name!r} at {listing(pair, joint=' and ')}"
                f"{reason}. Check that it uses this column."
            )
        _warn_if_adjustment_dominates(fit, means, rests, excess, is_ratio, groups)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            centres, errors = _compute_measure(means, rests, loadings, measure)
            columns = interval_scale.transform_back(
                wald_columns(centres.ravel(), errors.ravel(), level)
            )
        index = reported.index_within(groups)
        table = result_frame(
            columns, index, level, fit.wald_name, heading.format(*pair), reported.remark
        )
        intervals, direction = (
            name_intervals(level, fit.wald_name),
            f"{name}: {pair[1]} vs {pair[0]}",
        )
        scale = Scale(quantity, intervals, direction, is_ratio, float(is_ratio))
        return replace(scale, has_intervals=fit.has_errors).attach(table)

    return fit.answer(
        compare, X, level, interval_scale, by=by, sample_weight=sample_weight, offset=offset
    )


def _read_subgroups(X: Any, by: Any, is_used: Array) -> tuple[Array, pd.Index | None]:
    """Read `by`. Return each row's subgroup, or -1 if it has no weight, and the subgroups."""
    if by is None:
        return np.where(is_used, 0, -1), None
    n_rows = len(is_used)
    is_list = isinstance(by, list | tuple | pd.Index)
    names = list(getattr(X, "columns", []))
    if np.ndim(by) == 0 or (is_list and (len(by) != n_rows or all(key in names for key in by))):
        found = [find_column(X, key, "by")[1] for key in (by if is_list else [by])]
        keys = [read_column(X, at)[0].rename(column_name(X, at)) for at in found]
    elif np.shape(by) == (n_rows,):
        check_index_order(X=X, by=by)
        keys = [pd.Series(by, name=getattr(by, "name", None) or "group").dropna()]
    else:
        keys = []
    if not keys:
        raise ValueError(
            f"by must name columns of X, or give a label to each of its {n_rows} rows."
        )
    if gaps := [key.name for key in keys if len(key) < n_rows]:
        raise ValueError(
            f"by has missing values in {listing(gaps)}. Drop those rows, or give them a label."
        )
    used = [key.reset_index(drop=True)[is_used] for key in keys]
    grouped = used[0].groupby(used, observed=True)
    codes = np.full(n_rows, -1)
    codes[is_used] = grouped.ngroup()
    return codes, grouped.size().index


def _average(
    fit: Fit,
    outcomes: Outcomes,
    X: Any,
    position: int,
    value: Any,
    codes: Array,
    shares: Array,
    offset: Any,
) -> tuple[Array, Array, Array, Array]:
    """Average the outcomes in each subgroup, with a column set to one value.

    Return the averages, of shape (n_groups, n_outcomes), their complements and their loadings. For
    two classes, also return their first-order bias, half the trace of Hessian times covariance.
    """
    factor, has_errors, is_used = fit.covariance_factor, fit.has_errors, codes >= 0
    totals = np.bincount(codes[is_used], shares[is_used])
    shares, codes = np.where(is_used, shares / totals[codes], 0), codes.clip(0)
    sums = np.zeros((len(totals), 3 * len(outcomes)))
    loadings = np.full((len(totals), len(outcomes), len(factor)), 0.0 if has_errors else np.nan)
    needs_bias = len(fit.spec["classes"]) == 2 and fit.offers(Need.PROBABILITY_CURVES)
    offset = check_offset(offset, len(codes), fit.structure.n_logits)
    X = X.tocsr() if sparse.issparse(X) else X
    for chunk in row_slices(len(codes), X.shape[1], _CHUNK):
        features = fit.transform(with_column(getattr(X, "iloc", X)[chunk], position, value))
        shift = None if offset is None else offset[chunk]
        for block in fit.predict_outcomes(features, shift, outcomes, needs_bias * len(factor)):
            weights = shares[chunk][block.rows, None]
            present, sets = _renumber(codes[chunk][block.rows])
            sides, gradients = block.outcomes_and_gradients(outcomes)
            sides[:, ~fit.has_finite_predictors(block.X) & (weights[:, 0] > 0)] = np.nan
            bias = np.zeros_like(sides[0])
            if needs_bias:
                curvatures = gradients.differentiated(np.ones(1), *block.hessian_factors)
                of_predictor = block.loadings(factor)
                bias = (
                    curvatures.values[..., 0]
                    * np.einsum("njr,njr->nj", of_predictor, of_predictor)
                    / 2
                )
            sums[present] += sum_products(weights, np.hstack([*sides, bias]), sets)[:, 0]
            if has_errors:
                loadings[present] += block.summed_loadings(gradients.times(weights), factor, sets)
    means, rests, biases = np.hsplit(sums, 3)
    return means, rests, loadings, biases


def _renumber(codes: Array) -> tuple[Array, Array]:
    """Return the codes that occur, and each row's index among them, without sorting the rows."""
    occurs = np.bincount(codes) > 0
    return np.flatnonzero(occurs), (occurs.cumsum() - 1)[codes]


def _warn_if_adjustment_dominates(
    fit: Fit, means: Array, rests: Array, excess: Array, is_ratio: bool, groups: pd.Index | None
) -> None:
    """Warn if bias reduction, and not the data, supplies much of the probability of a rare class.

    Reducing the bias of the log odds pulls each probability towards one half. In a cell with no
    events, all of its probability comes from that. A ratio suffers if either of its two averages
    does, and a difference only if both do together.
    """
    if not fit.record["power"] or fit.record["correction"]:
        return
    # Median bias reduction pulls a third as hard as mean bias reduction, whose power is a half.
    excess = excess * 2 * fit.record["power"] / (3 if fit.record["method"] == "median" else 1)
    means, excess = np.dstack([means, rests]), np.dstack([excess, -excess])
    if not is_ratio:
        means, excess = means.sum(axis=0, keepdims=True), excess.sum(axis=0, keepdims=True)
    if (is_dominated := (excess > _MOST_SUPPLIED * means).any(axis=(0, 2))).any():
        where = "" if groups is None else f" in the subgroups {listing(groups[is_dominated])}"
        warn(
            f"There are so few events{where}, for the number of parameters, that the bias "
            "adjustment supplies much of the probability of the rarer class. That distorts this "
            "comparison, though not the odds ratios of compare_odds. Fit "
            "BiasReducedLogisticRegression with probability_correction='flac', whose "
            "probabilities add up to the observed events, or use fewer terms."
        )


def _compute_measure(
    means: Array, rests: Array, loadings: Array, measure: str
) -> tuple[Array, Array]:
    """Return a measure and its standard error, both on the scale of its interval.

    An average near 1 has lost its digits, so this works with its complement, in `rests`, instead.
    """
    if measure == "difference":
        gaps = np.where(means.sum(axis=0) > 1, rests[0] - rests[1], means[1] - means[0])
        above, below = means[1] + rests[0], means[0] + rests[1]  # 1 + gaps and 1 - gaps
        centres = np.sign(gaps) * np.log1p(2 * np.abs(gaps) / np.minimum(above, below)) / 2
        errors = np.linalg.norm(loadings[1] - loadings[0], axis=-1)
        return centres, errors / (above * below)
    if measure == "ratio":
        logs, spreads = -np.log1p(rests / means), means
    else:
        logs, spreads = np.log(means) - np.log(rests), means * rests
    low, high = loadings / spreads[..., None]
    return logs[1] - logs[0], np.linalg.norm(high - low, axis=-1)
