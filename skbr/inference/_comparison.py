"""Compare average probabilities at two values of a column."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from skbr._contrasts.pooled import FISHER_SCALE, LOG_SCALE, pool_results
from skbr._contrasts.wald import normal_quantile
from skbr._core.arrays import Array
from skbr._core.design.rows import row_slices
from skbr._data.alignment import check_index_order
from skbr._data.columns import read_column
from skbr._data.settings import check_choice
from skbr._data.tables import column_name, find_column
from skbr._data.validation import check_offset, normalize_weights
from skbr._pipeline.comparisons import two_levels
from skbr._pipeline.model import Model, warn_undetermined
from skbr._reporting.frames import name_limits, wald_table
from skbr._reporting.scale import Scale
from skbr._text import listing, warn

# The name of each, and a heading short enough that pandas prints all the columns.
_MEASURES = {
    "difference": ("Difference in probability", "{1} - {0}"),
    "ratio": ("Ratio of probabilities", "{1} / {0}"),
    "odds_ratio": ("Marginal odds ratio", "odds {1} / {0}"),
}
# Raw rows are copied and transformed this many at a time, which outweighs a transformer's overhead.
_CHUNK = 50_000


def compare_probabilities(
    model: Any,
    X: Any,
    column: str | int,
    levels: Any = None,
    *,
    measure: str = "difference",
    by: Any = None,
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
) -> pd.DataFrame:
    """Compare each class's average probability with a column set to one value and to another.

    This gives adjusted risk differences, risk ratios and marginal odds ratios. The rows of X are
    taken as fixed, so the errors are those of the parameters alone.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The fit.
    X : array-like, sparse matrix or data frame
        The rows to average over. A Pipeline transforms them once for each value, so encoded
        text, splines and interactions follow the column.
    column : str or int
        The name or position of a column of X.
    levels : pair, default=None
        ``levels[1]`` is compared with ``levels[0]``. By default they are the column's own two
        values, with the model's reference level first, or else in their order or sorted.
    measure : {"difference", "ratio", "odds_ratio"}, default="difference"
        How to compare the two averages.
    by : str, int, list of them, or array of shape (n_rows,), default=None
        Columns of X, or a label for each row. Each group is averaged on its own.
    level : float, default=0.95
        The confidence level.
    sample_weight : array-like, default=None
        The rows' weights in the averages.
    offset : array-like, default=None
        As in ``predict_proba``.

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``std_error``, ``z``, ``p_value``, ``lower`` and ``upper``, indexed by class,
        after any groups. The limits and the test of no effect are Wald's for the logarithm of a
        ratio, or the inverse hyperbolic tangent of a difference, so they agree and stay in range.
        For a fit with a ridge, every column but ``estimate`` is NaN.
    """
    view = Model.for_estimates(model)
    check_choice("measure", measure, list(_MEASURES))
    normal_quantile(level)
    if view.pooling:
        options = {"by": by, "level": level, "sample_weight": sample_weight, "offset": offset}
        each = partial(
            compare_probabilities, column=column, levels=levels, measure=measure, **options
        )
        return pool_results(
            view, X, each, level, FISHER_SCALE if measure == "difference" else LOG_SCALE
        )
    X, position = find_column(X, column, "column")
    name = column_name(X, position)
    levels = two_levels(view, X, position, levels)
    view.expect_weights(sample_weight)
    shares = normalize_weights(sample_weight, X)
    codes, groups = _read_groups(X, by, shares > 0)
    means, loadings = _average(view, X, position, levels, codes, shares, offset)

    if (is_open := np.isnan(means).any(axis=(0, 2))).any():
        where = "" if groups is None else f" in the groups {listing(groups[is_open])}"
        warn_undetermined(f"the average probabilities{where}")
    elif np.array_equal(*means) and (view.is_shrunk or np.array_equal(*loadings)):
        reason = "" if view.is_shrunk else ", whatever its parameters, so there is nothing to test"
        warn(
            f"The model predicts the same with {name!r} at {listing(levels, joint=' and ')}"
            f"{reason}. Check that it uses this column."
        )
    order = slice(None) if view.spec["order"] is None else view.spec["order"]
    index = _index(groups, view.spec["classes"][order])
    (quantity, heading), is_ratio = _MEASURES[measure], measure != "difference"
    back: Callable[[Any], Any] = np.exp if is_ratio else np.tanh
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        centres, errors, slopes = _compare(means[:, :, order], loadings[:, :, order], measure)
        method = f"{view.wald}, {heading.format(*levels)}"
        table = wald_table(centres.ravel(), errors.ravel(), index, level, method)
        for key in "estimate", "lower", "upper":
            table[key] = back(table[key])
        table["std_error"] *= slopes.ravel()
    limits, pair = name_limits(level, view.wald), f"{name}: {levels[1]} vs {levels[0]}"
    return Scale(quantity, limits, pair, is_ratio, float(is_ratio)).attach(table)


def _read_groups(X: Any, by: Any, is_used: Array) -> tuple[Array, pd.Index | None]:
    """Return each row's group, or -1 if it is not used, and the groups in their order."""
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


def _index(groups: pd.Index | None, classes: Array) -> pd.Index:
    if groups is None:
        return pd.Index(classes, name="class")
    repeated = groups.repeat(len(classes))
    outer = [repeated.get_level_values(depth) for depth in range(groups.nlevels)]
    inner = np.tile(classes, len(groups))
    return pd.MultiIndex.from_arrays([*outer, inner], names=[*groups.names, "class"])


def _average(
    view: Model, X: Any, position: int, levels: list[Any], codes: Array, shares: Array, offset: Any
) -> tuple[Array, Array]:
    """Return mean probabilities, of shape (2, n_groups, n_classes), and their loadings."""
    totals = np.bincount(codes[codes >= 0], shares[codes >= 0])
    means = np.zeros((2, len(totals), len(view.spec["classes"])))
    loadings = np.zeros((*means.shape, len(view.root)))
    offset = check_offset(offset, len(codes), view.structure.n_logits)
    X = X.tocsr() if sparse.issparse(X) else X
    for chunk in row_slices(len(codes), X.shape[1], _CHUNK):
        raw, shift = getattr(X, "iloc", X)[chunk], None if offset is None else offset[chunk]
        for blocks in view.counterfactuals(raw, position, levels, shift):
            own, weights = codes[chunk][blocks[0].rows], shares[chunk][blocks[0].rows]
            rows = np.flatnonzero(own >= 0)
            present, slots = np.unique(own[rows], return_inverse=True)
            averager = sparse.csr_array(
                (weights[rows] / totals[own[rows]], (slots, rows)), shape=(len(present), len(own))
            )
            for side, block in enumerate(blocks):
                known = np.where(view.knows(block.X)[:, None], block.probabilities, np.nan)
                means[side, present] += averager @ known
                each = (known[:, :, None] * block.gradients) @ block.loadings(view.root)
                sums = averager @ each.reshape(len(own), -1)
                loadings[side, present] += sums.reshape(len(present), *loadings.shape[2:])
    return means, loadings


def _compare(means: Array, loadings: Array, measure: str) -> tuple[Array, Array, Array]:
    """Return a measure on the scale of its limits, its error there, and the slope back."""
    # Near 1, a probability and its derivatives keep their digits only in the other classes'.
    others = 1 - np.eye(means.shape[2])
    rests = means @ others
    loadings = np.where((means > 0.5)[..., None], -others @ loadings, loadings)
    if measure == "difference":
        gaps = np.where(means.sum(axis=0) > 1, rests[0] - rests[1], means[1] - means[0])
        above, below = means[1] + rests[0], means[0] + rests[1]  # 1 + gaps and 1 - gaps
        centres = np.sign(gaps) * np.log1p(2 * np.abs(gaps) / np.minimum(above, below)) / 2
        errors = np.linalg.norm(loadings[1] - loadings[0], axis=-1)
        return centres, errors / (above * below), above * below
    if measure == "ratio":
        logs, spreads = -np.log1p(rests / means), means
    else:
        logs, spreads = np.log(means) - np.log(rests), means * rests
    low, high = loadings / spreads[..., None]
    return logs[1] - logs[0], np.linalg.norm(high - low, axis=-1), np.exp(logs[1] - logs[0])
