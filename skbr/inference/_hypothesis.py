"""Linear hypotheses, and the result of testing one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, gammaln, log_ndtr, logsumexp

from skbr._core.arrays import Array
from skbr._core.design.aliasing import ROUNDING, orthogonalise
from skbr._pipeline.model import Model
from skbr._text import listing, warn


@dataclass(frozen=True)
class HypothesisTest:
    """A test with a chi-squared reference distribution.

    Attributes
    ----------
    statistic : float
        NaN if the data do not determine the hypothesis.
    df : int
        The number of independent constraints.
    p_value : float
        The upper tail probability.
    log10_p : float
        Its logarithm, which keeps its digits where `p_value` rounds to 0.
    method : str
        The kind of test.
    """

    statistic: float
    df: int
    p_value: float
    method: str

    @property
    def log10_p(self) -> float:
        return log10_tail(self.statistic, self.df)

    def __str__(self) -> str:
        p_value = f"{self.p_value:.4g}" if not self.p_value < 1e-300 else f"10^{self.log10_p:.1f}"
        return f"{self.method} test: {self.statistic:.4f} on {self.df} df, p = {p_value}"


def log10_tail(statistic: float, df: int) -> float:
    """Return the logarithm of a chi-squared tail, by its finite series where SciPy's underflows."""
    if not (p_value := chdtrc(df, statistic)) < 1e-300:
        return float(np.log10(p_value))
    if np.isinf(statistic):
        return -np.inf
    powers = np.arange(df / 2 - 1, -0.25, -1)
    terms = powers * np.log(statistic / 2) - gammaln(powers + 1) - statistic / 2
    odd = [np.log(2) + log_ndtr(-np.sqrt(statistic))] * (df % 2)
    return float(logsumexp([*terms, *odd]) / np.log(10))


def chi_squared_test(statistic: float, df: int, method: str) -> HypothesisTest:
    return HypothesisTest(float(statistic), df, float(chdtrc(df, statistic)), method)


def read_contrasts(view: Model, hypothesis: Any) -> tuple[Array, Array | None]:
    """Return a contrast for each row, and the parameters' indices if they were simply named."""
    n_params = len(view.params)
    if isinstance(hypothesis, Mapping | pd.Series | pd.DataFrame):
        hypothesis = _by_name(view, hypothesis)
    elif isinstance(hypothesis, Set | Iterator):
        hypothesis = list(hypothesis)
    items = np.asarray(hypothesis, dtype=object).ravel()
    if all(isinstance(item, str) for item in items):
        chosen = view.select(items)
        return (chosen[:, None] == np.arange(n_params)).astype(float), chosen
    try:
        contrasts = np.array(hypothesis, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        contrasts = np.empty((0, 0))
    if contrasts.shape[1:] != (n_params,) or not (np.isfinite(contrasts).all() and contrasts.any()):
        raise ValueError(
            "hypothesis must be names of parameters or terms, or a finite matrix that is not "
            f"all zero, with a column for each of the {n_params} parameters: "
            f"{listing(view.names, 20)}."
        )
    return contrasts, None


def read_hypothesis(view: Model, hypothesis: Any, value: Any = 0) -> tuple[Array, Array]:
    """Return contrasts and the values that they are held to."""
    contrasts, chosen = read_contrasts(view, hypothesis)
    values = read_values(value, len(contrasts))
    if chosen is not None and not (is_aliased := view.aliased[chosen]).all() and not values.any():
        if is_aliased.any():
            warn(
                f"{listing(view.names[chosen[is_aliased]])} is aliased, so the test leaves it out."
            )
        return contrasts[~is_aliased], values[~is_aliased]
    return contrasts, values


def read_values(value: Any, n_rows: int) -> Array:
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape not in {(), (n_rows,)} or not np.isfinite(values).all():
        raise ValueError(f"value must be one finite number, or {n_rows}: one for each row.")
    return np.broadcast_to(values, n_rows)


def name_contrasts(view: Model, hypothesis: Any, contrasts: Array) -> list[Any]:
    """Label contrasts by their data frame's index, or else as ``"a - 2*b"``."""
    if isinstance(hypothesis, pd.DataFrame) and not isinstance(hypothesis.index, pd.RangeIndex):
        return hypothesis.index.to_list()
    labels = []
    for weights in contrasts:
        parts = []
        for weight, name in zip(weights[weights != 0], view.names[weights != 0], strict=True):
            factor = "" if abs(weight) == 1 else f"{abs(weight):.12g}*"
            parts.append(f"{'-' if weight < 0 else '+'} {factor}{name}")
        text = " ".join(parts) or "+ 0"
        labels.append(text[0].strip("+") + text[2:])
    return labels


def _by_name(view: Model, hypothesis: Any) -> Any:
    """Put the weights of contrasts that are labelled with names in the order of the parameters."""
    table = hypothesis if isinstance(hypothesis, pd.DataFrame) else pd.DataFrame([hypothesis])
    if not any(isinstance(label, str) for label in table.columns):
        return hypothesis
    try:
        chosen = [view.select([label]) for label in table.columns]
    except ValueError as error:
        raise ValueError(f"The contrast names {listing(table.columns)}, but {error}") from None
    for label, params in zip(table.columns, chosen, strict=True):
        if len(params) > 1:
            raise ValueError(
                f"The contrast names {label!r}, which has several parameters. Give each a weight "
                f"of its own: {listing(view.names[params], 20)}."
            )
    table = table.set_axis(np.concatenate(chosen), axis=1)
    return table.reindex(columns=range(len(view.params)), fill_value=0)


def independent(view: Model, contrasts: Array, values: Array) -> tuple[Array, Array]:
    """Drop the rows of a hypothesis that follow from those before them."""
    # A tied parameter is the one before it, and an aliased one is held at 0.
    owners = np.flatnonzero(~view.structure.is_tied)
    free = np.add.reduceat(contrasts * ~view.aliased, owners, axis=1)
    free = free[:, free.any(axis=0)]
    free /= np.abs(free).max(axis=0)
    kept, loadings = orthogonalise(free.T, ROUNDING * np.linalg.norm(free, axis=1))
    weights = np.linalg.solve(loadings[:, kept], loadings[:, ~kept])
    gaps = values[kept] @ weights - values[~kept]
    if kept.any() and (np.abs(gaps) > 1e-8 * np.abs(values).max()).any():
        raise ValueError(
            "The rows of the hypothesis contradict each other. Drop the redundant ones."
        )
    return contrasts[kept], values[kept]
