"""Odds ratios between values of a raw column."""

from collections.abc import Iterable, Iterator
from itertools import product
from math import comb, prod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._contrasts.fitted_data import FittedData
from skbr._contrasts.likelihood import Likelihood, advise_score
from skbr._contrasts.wald import normal_quantile
from skbr._core.arrays import Array
from skbr._core.design.rows import row_slices
from skbr._data.containers import check_in_memory
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._kinds import Fit, read_fit
from skbr._notes import Names, warn, warn_of
from skbr._pipeline.probing.comparisons import find_differences, read_pairs, read_subgroups
from skbr._pipeline.probing.probe import Probe
from skbr._pipeline.probing.raw_columns import RawColumn, show_value
from skbr._reporting.frames import name_intervals, result_frame
from skbr._reporting.measure import choose_measure
from skbr._reporting.regression import explain_overflow
from skbr._reporting.scale import (
    EFFECT_COLUMNS,
    VERSUS,
    coefficient_scale,
)
from skbr._text import listing
from skbr.inference._effects import estimate_effects

# The comparisons of a wide ridge fit are refused if their contrasts would hold more numbers.
_MOST_CONTRAST_VALUES = 20_000_000
_PAIRS_AT_ONCE = 100


@fill_docstring(QUESTION_DOCS)
def compare_odds(
    model: Any,
    X: Any,
    y: ArrayLike,
    column: str | int,
    levels: Any = None,
    *,
    by: Any = None,
    intervals: str = "auto",
    level: float = 0.95,
    sample_weight: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    exponentiate: bool | str = "auto",
) -> pd.DataFrame:
    """Estimate the odds ratio between values of a raw column, with the others held fixed.

    It does not depend on how a Pipeline codes, scales or expands the column. Its direction is that
    of :func:`regression_table`, and under another link it is a difference of predictors.

    Parameters
    ----------
    $model
    $training_data
    $column
    levels : list or "pairs", default=None
        A list sets each later value against the first, and ``"pairs"`` every level against each
        earlier one. None sets each level of a factor against the reference, or takes one unit of
        a number, if that has the same effect everywhere.
    by : str, list of str, or dict, default=None
        The columns that `column` interacts with. The comparison is made at each of their values,
        or at those that a dict lists, as in ``{"age": [20, 30], "race": None}``.
    intervals : {"auto", "profile", "score", "wald"}, default="auto"
        As in :func:`regression_table`.
    $level
    $training_weights
    $training_groups
    exponentiate : "auto" or bool, default="auto"
        As in :func:`regression_table`.

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``lower``, ``upper`` and ``p_value``, indexed by the values of `by`, the two
        values compared, and the logit if they differ by logit. Pairs also have ``p_holm``, which
        allows for the number of pairs that have a p-value, in each group and logit. What the data
        do not determine is NaN, with a warning. For a fit with a ridge, every column but
        ``estimate`` is NaN.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skbr import BiasReducedLogisticRegression, datasets, inference
    >>> from skbr.preprocessing import FormulaTransformer
    >>> X, y = datasets.load_birth_weight(return_X_y=True, as_frame=True)
    >>> model = make_pipeline(FormulaTransformer("race * smoke"), BiasReducedLogisticRegression())
    >>> inference.compare_odds(model.fit(X, y), X, y, "smoke", by="race")["estimate"].round(2)
    race   smoke  versus
    white  yes    no        5.24
    black  yes    no        3.02
    other  yes    no        1.27
    Name: estimate, dtype: float64
    """
    fit = read_fit(model, "compare_odds", groups=groups)
    normal_quantile(level)
    need = fit.choose_tests("intervals", intervals, "profile")
    measure = choose_measure(fit, exponentiate)
    check_in_memory(X)
    data = fit.read_data(X, y, sample_weight, offset, groups)
    likelihood = fit.likelihood(data, need) if need else None
    probe = Probe(fit, data.X, data.sample_weight, data.features)
    raw = probe.column(column, "column")
    is_all_pairs = isinstance(levels, str) and levels == "pairs"
    if is_all_pairs and not raw.is_measurement:
        _check_size(fit, comb(len(raw.values), 2))
    pairs, subgroups = read_pairs(raw, levels), read_subgroups(probe, raw, by)
    if pairs is None:
        low, high = map(float, raw.values[[0, -1]])
        high = high if high > low else low + 1
        features = find_differences(probe, raw, [low, high], subgroups) / (high - low)
        values: list[Any] = [str(raw.name), f"{raw.name} + 1"]
        pairs = [(values[1], values[0])]
    else:
        _check_size(fit, len(pairs) * prod(map(len, subgroups.values())))
        values = list(dict.fromkeys(value for pair in pairs for value in pair[::-1]))
        features = find_differences(probe, raw, values, subgroups)
    if not features.any() and len(values) > 1:
        warn(f"The model is the same at these values of {raw.name!r}. Check that it uses them.")
    elif idle := [other.name for other in subgroups if not _can_interact(probe, raw, other)]:
        warn(
            f"The model has no interaction of {raw.name!r} with {listing(idle)}, so it gives the "
            "same result in each of those subgroups, whatever their own data show. To let the "
            "effect differ, add the interaction to the model. Otherwise leave that out of by."
        )

    is_split = fit.structure.n_logits > 1 and features[..., ~fit.structure.parallel].any()
    logits = [(name,) for name in fit.spec["logit_names"]] if is_split else [()]
    keys = [sum(parts, ()) for parts in product(product(*subgroups.values()), pairs, logits)]
    names = [*(other.name for other in subgroups), raw.name, VERSUS, "logit"][: len(keys[0])]
    position = {value: at for at, value in enumerate(values)}
    positions = np.array([[position[value] for value in pair] for pair in pairs])
    batches = _make_contrasts(fit, features, positions, len(logits))
    row_names = np.array([", ".join(map(show_value, key)) for key in keys], dtype=object)
    checks_wald = intervals == "auto" and fit.has_better_than_wald
    effects = _estimate_comparisons(fit, data, likelihood, batches, row_names, level, checks_wald)

    # No comparison involves the intercepts, so any one of them can name the method.
    method = (
        likelihood.interval_name(fit.contrasts_of(features[0, -1])) if likelihood else fit.wald_name
    )
    if measure.ratio_of:
        warn_of(explain_overflow(np.arange(len(keys)), effects[None]), Names(row_names))
    scale, effects = measure.convert(coefficient_scale(fit, name_intervals(level, method)), effects)
    columns = dict(zip(EFFECT_COLUMNS, effects.T, strict=True))
    if is_all_pairs:
        families = effects[:, 3].reshape(-1, len(pairs), len(logits))
        columns["p_holm"] = np.apply_along_axis(_adjust_by_holm, 1, families).ravel()
    index = pd.MultiIndex.from_tuples(keys, names=names)
    return scale.attach(result_frame(columns, index, level, method, scale.direction))


def _adjust_by_holm(p_values: Array) -> Array:
    """Adjust p-values for their number, by Holm's method. NaN counts as no test."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)


def _check_size(fit: Fit, n_comparisons: int) -> None:
    """Refuse more comparisons of a wide ridge fit than memory can hold."""
    if fit.is_shrunk and n_comparisons * len(fit.params) > _MOST_CONTRAST_VALUES:
        raise ValueError(
            f"{n_comparisons:,} comparisons are too many for a model of {len(fit.params):,} "
            "parameters. List fewer values in levels or by."
        )


def _can_interact(probe: Probe, column: RawColumn, other: RawColumn) -> bool:
    return bool((probe.moved_by(column.position) & probe.moved_by(other.position)).any())


def _make_contrasts(fit: Fit, features: Array, pairs: Array, n_logits: int) -> Iterator[Array]:
    """Yield the contrast of each subgroup, pair and logit, a batch at a time to save memory.

    `features` is what `find_differences` returns, and `pairs` has indices of its values.
    """
    for group in features:
        rounding = 1e-12 * np.abs(group).max(axis=0)
        for some in row_slices(len(pairs), n_logits * len(fit.params), least=_PAIRS_AT_ONCE):
            gaps = group[pairs[some, 0]] - group[pairs[some, 1]]
            gaps[np.abs(gaps) <= rounding] = 0
            yield np.vstack([fit.contrasts_of(gap)[:n_logits] for gap in gaps])


def _estimate_comparisons(
    fit: Fit,
    data: FittedData,
    likelihood: Likelihood | None,
    batches: Iterable[Array],
    names: Array,
    level: float,
    checks_wald: bool,
) -> Array:
    """Estimate the contrasts that do not depend on the model's coding, and warn of the others.

    With `checks_wald`, also warn of those for which Wald intervals are too wide.
    """
    effects, n_done = np.full((len(names), 4), np.nan), 0
    is_separated = np.zeros(len(names), dtype=bool)
    for contrasts in [np.vstack(list(batches))] if likelihood else batches:
        rows = n_done + np.arange(len(contrasts))
        is_null = ~contrasts.any(axis=1)
        effects[rows[is_null], : 3 if fit.has_errors else 1] = 0
        is_known = fit.is_estimable(contrasts) & ~is_null
        effects[rows[is_known]] = estimate_effects(
            fit, data, likelihood, contrasts[is_known], names[rows[is_known]], level
        )
        if checks_wald:
            is_separated[rows[is_known]] = data.lacks_finite_maximum(contrasts[is_known])
        n_done += len(contrasts)
    advise_score(names[is_separated], "intervals")
    if (is_undetermined := np.isnan(effects[:, 0])).any():
        cause = "An empty cell or a redundant column does this: merge levels, or drop a term."
        if fit.has_intercept_for_each_set:
            cause += " So does a column that is constant within every set."
        if fit.is_separated:
            cause += " So does an infinite estimate: use bias_reduction='mean'."
        warn(
            f"The data do not determine the comparisons {listing(names[is_undetermined], 5)}, so "
            f"they are NaN. {cause}"
        )
    return effects
