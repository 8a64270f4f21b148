"""Odds ratios between values of a raw column."""

from itertools import product
from math import comb, prod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._contrasts.effects import estimate_effects, holm
from skbr._contrasts.fitted_data import AnyLikelihood, check_data
from skbr._contrasts.likelihood import uses_likelihood
from skbr._contrasts.wald import normal_quantile
from skbr._core.arrays import Array
from skbr._data.containers import check_in_memory
from skbr._pipeline.comparisons import differences, read_groups, read_pairs
from skbr._pipeline.model import Model
from skbr._pipeline.probe import Probe
from skbr._pipeline.raw_columns import show_value
from skbr._reporting.frames import table
from skbr._reporting.scale import LIMITS, VERSUS, Scale, on_reported_scale
from skbr._text import listing, warn

# The comparisons of a wide ridge fit are refused if their contrasts would hold more numbers.
_MOST_CONTRAST_VALUES = 20_000_000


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
) -> pd.DataFrame:
    """Estimate the odds ratio between values of a raw column, with the others held fixed.

    It does not depend on how a Pipeline codes, scales or expands the column. Its direction is that
    of :func:`regression_table`, and under another link it is a difference of predictors.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The fit.
    X, y : array-like
        The data of the fit. Other data are refused.
    column : str or int
        The name or position of a column of X.
    levels : list or "pairs", default=None
        A list sets each later value against the first, and ``"pairs"`` every level against each
        earlier one. None sets each level of a factor against the reference, or takes one unit of
        a number, if that has the same effect everywhere.
    by : str, list of str, or dict, default=None
        The columns that `column` interacts with. The comparison is made at each of their values,
        or at those that a dict lists, as in ``{"age": [20, 30], "race": None}``.
    intervals : {"auto", "profile", "wald"}, default="auto"
        As in :func:`regression_table`.
    level : float, default=0.95
        The confidence level.
    sample_weight, offset : array-like, default=None
        Those of the fit.

    Returns
    -------
    pandas.DataFrame
        ``estimate``, ``lower``, ``upper`` and ``p_value``, indexed by the values of `by`, the two
        values compared, and the logit if they differ by logit. Pairs also have ``p_holm``, which
        allows for the number of pairs in each group and logit. What the data do not determine is
        NaN, with a warning. For a fit with a ridge, every column but ``estimate`` is NaN.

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
    view = Model.for_estimates(model)
    normal_quantile(level)
    is_profile = uses_likelihood(view, "intervals", intervals, "profile")
    check_in_memory(X)
    X, _, weights, features, likelihood = check_data(view, X, y, sample_weight, offset, is_profile)
    probe = Probe(view, X, weights, features)
    raw = probe.column(column, "column")
    is_all_pairs = isinstance(levels, str) and levels == "pairs"
    if is_all_pairs and not raw.is_measurement:
        _check_size(view, comb(len(raw.values), 2))
    pairs, groups = read_pairs(raw, levels), read_groups(probe, raw, by)
    if pairs is None:
        low, high = map(float, raw.values[[0, -1]])
        high = high if high > low else low + 1
        gaps = differences(probe, raw, [(high, low)], groups) / (high - low)
        pairs = [(f"{raw.name} + 1", str(raw.name))]
    else:
        _check_size(view, len(pairs) * prod(map(len, groups.values())))
        gaps = differences(probe, raw, pairs, groups)

    is_split = view.structure.n_logits > 1 and gaps[:, ~view.structure.parallel].any()
    logits = [(name,) for name in view.spec["logit_names"]] if is_split else [()]
    contrasts = np.vstack([view.contrasts_of(gap)[: len(logits)] for gap in gaps])
    keys = [sum(parts, ()) for parts in product(product(*groups.values()), pairs, logits)]
    names = [*(other.name for other in groups), raw.name, VERSUS, "logit"][: len(keys[0])]
    effects = _estimate(view, likelihood, contrasts, keys, level)
    if not contrasts.any() and any(later != earlier for later, earlier in pairs):
        warn(f"The model is the same at these values of {raw.name!r}. Check that it uses them.")

    columns = dict(zip([*LIMITS, "p_value"], effects.T, strict=True))
    if is_all_pairs:
        families = effects[:, 3].reshape(-1, len(pairs), len(logits))
        columns["p_holm"] = np.apply_along_axis(holm, 1, families).ravel()
    index = pd.MultiIndex.from_tuples(keys, names=names)
    result = table(
        columns, index, level, likelihood.method_for(contrasts) if likelihood else view.wald
    )
    scale = Scale("Coefficient", result.columns.name, view.spec["favours"])
    result.columns.name += f", {view.spec['favours']}"
    return on_reported_scale(view, result, scale).attach(result)


def _check_size(view: Model, n_comparisons: int) -> None:
    if view.is_shrunk and n_comparisons * len(view.params) > _MOST_CONTRAST_VALUES:
        raise ValueError(
            f"{n_comparisons:,} comparisons are too many for a model of {len(view.params):,} "
            "parameters. List fewer values in levels or by."
        )


def _estimate(
    view: Model, likelihood: AnyLikelihood | None, contrasts: Array, keys: list[Any], level: float
) -> Array:
    """Estimate the contrasts that are the same in every coding of the model."""
    names = np.array([", ".join(map(show_value, key)) for key in keys], dtype=object)
    effects, is_null = np.full((len(contrasts), 4), np.nan), ~contrasts.any(axis=1)
    is_known = view.is_estimable(contrasts) & ~is_null
    effects[is_null, : 3 if view.has_errors else 1] = 0
    effects[is_known] = estimate_effects(
        view, likelihood, contrasts[is_known], names[is_known], level
    )
    if (is_open := np.isnan(effects[:, 0])).any():
        warn(
            f"The data do not determine the comparisons {listing(names[is_open], 5)}, so they are "
            "NaN. An empty cell or a redundant column does this: merge levels, or drop a term. So "
            "does an infinite estimate: use bias_reduction='mean'."
        )
    return effects
