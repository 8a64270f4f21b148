"""Linear hypotheses, and the result of testing one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from skbr._core.arrays import Array
from skbr._text import listing, warn
from skbr.inference._model import Model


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
    method : str
        The kind of test.
    """

    statistic: float
    df: int
    p_value: float
    method: str

    def __str__(self) -> str:
        return f"{self.method} test: {self.statistic:.4f} on {self.df} df, p = {self.p_value:.4g}"


def chi_squared_test(statistic: float, df: int, method: str) -> HypothesisTest:
    return HypothesisTest(float(statistic), df, float(chdtrc(df, statistic)), method)


def read_hypothesis(view: Model, hypothesis: Any, value: Any = 0) -> tuple[Array, Array]:
    """Return contrasts and the values that they are held to."""
    n_params = len(view.params)
    if isinstance(hypothesis, Mapping | pd.Series | pd.DataFrame):
        hypothesis = _by_name(view, hypothesis)
    items = np.asarray(hypothesis, dtype=object).ravel()
    is_named = all(isinstance(item, str) for item in items)
    try:
        contrasts = np.empty((0, 0)) if is_named else np.array(hypothesis, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        contrasts = np.empty((0, 0))
    if is_named:
        chosen = view.select(items)
        contrasts = (chosen[:, None] == np.arange(n_params)).astype(float)
    elif (
        contrasts.shape[1:] != (n_params,)
        or not np.isfinite(contrasts).all()
        or not contrasts.any()
    ):
        raise ValueError(
            "hypothesis must be names of parameters or features, or a finite matrix that is not "
            f"all zero, with a column for each of the {n_params} parameters: "
            f"{listing(view.names, 20)}."
        )
    values = np.asarray(value, dtype=float)
    if values.shape not in {(), (len(contrasts),)} or not np.isfinite(values).all():
        raise ValueError(f"value must be one finite number, or {len(contrasts)}: one for each row.")
    values = np.broadcast_to(values, len(contrasts))
    if is_named and not (is_aliased := view.aliased[chosen]).all() and not values.any():
        if is_aliased.any():
            warn(
                f"{listing(view.names[chosen[is_aliased]])} is aliased, so the test leaves it out."
            )
        return contrasts[~is_aliased], values[~is_aliased]
    return contrasts, values


def _by_name(view: Model, hypothesis: Any) -> Any:
    """Put the weights of contrasts that are labelled with names in the order of the parameters."""
    table = hypothesis if isinstance(hypothesis, pd.DataFrame) else pd.DataFrame([hypothesis])
    if not any(isinstance(label, str) for label in table.columns):
        return hypothesis
    if unknown := [label for label in table.columns if label not in view.names]:
        raise ValueError(
            f"The contrast names {listing(unknown)}, but the parameters are "
            f"{listing(view.names, 20)}."
        )
    return table.reindex(columns=view.names, fill_value=0)


def independent(contrasts: Array, values: Array, scales: Array) -> tuple[Array, Array]:
    """Restate a hypothesis by rows that are orthonormal in units of `scales`."""
    scaled = contrasts * scales
    lengths = np.linalg.norm(scaled, axis=1)
    lengths[lengths == 0] = 1
    left, singular, right = np.linalg.svd(scaled / lengths[:, None], full_matrices=False)
    rank, values = np.count_nonzero(singular > 1e-10), values / lengths
    rotated = values @ left[:, :rank]
    if np.linalg.norm(left[:, :rank] @ rotated - values) > 1e-8 * np.linalg.norm(values):
        raise ValueError(
            "The rows of the hypothesis contradict each other. Drop the redundant ones."
        )
    return right[:rank], rotated / singular[:rank]
