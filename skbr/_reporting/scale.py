"""What the estimates of a table are, carried with it so that a plot of it can be true."""

from __future__ import annotations

import json
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._pipeline.model import SHRUNK, Model

LIMITS = ["estimate", "lower", "upper"]
VERSUS = "versus"  # The level of an index that holds what each value is set against.
_KEY = "skbr"


@dataclass(frozen=True)
class Scale:
    quantity: str
    limits: str = ""  # Such as "95% Wald", or `SHRUNK`.
    direction: str = ""  # Such as "odds of 1 vs 0".
    is_ratio: bool = False
    null: float = 0.0
    correction: str = ""
    transformed: list[str] = field(default_factory=list)  # The rows that are not in raw units.
    # The rows that are no slopes, so that the direction does not describe them.
    intercepts: list[str] = field(default_factory=list)
    # The fields of each row's `Place`, in a regression table.
    places: dict[str, Any] = field(default_factory=dict)
    # The printed counts of each such row, and then of its reference level.
    counts: dict[str, list[str]] = field(default_factory=dict)
    # Coefficients and their limits as they were made. The exponential of a table keeps its attrs,
    # so only the numbers can tell which of the two it is.
    original: list[list[float]] = field(default_factory=list)

    @property
    def is_shrunk(self) -> bool:
        return self.limits.startswith(SHRUNK)

    @property
    def caption(self) -> str:
        """What the label of an axis says of the confidence intervals."""
        return SHRUNK if self.is_shrunk else f"with {self.limits} limits"

    def exponentiated(self) -> Scale:
        name = "Odds ratio" if self.direction.startswith("odds") else "exp(coefficient)"
        return replace(self, quantity=name, is_ratio=True, null=1.0, original=[])

    def attach(self, table: pd.DataFrame) -> pd.DataFrame:
        # As text, since pandas copies attrs in every operation, and saves them as JSON in Parquet.
        table.attrs[_KEY] = json.dumps(vars(self))
        return table


def scale_of(table: pd.DataFrame) -> Scale | None:
    return _read(table.attrs[_KEY]) if _KEY in table.attrs else None


def _read(text: str) -> Scale:
    saved = json.loads(text)  # A table that 0.2 saved has other fields.
    return Scale(**{each.name: saved[each.name] for each in fields(Scale) if each.name in saved})


def coefficient_scale(view: Model, table: pd.DataFrame, is_slope: Array) -> Scale:
    return Scale(
        "Coefficient",
        table.columns.name,
        view.spec["favours"],
        intercepts=[str(name) for name in table.index[~is_slope]],
        transformed=view.names[view.is_transformed].tolist(),
        original=table[LIMITS].to_numpy().tolist(),
    )


def on_reported_scale(view: Model, table: pd.DataFrame, scale: Scale) -> Scale:
    """Under a logit link, turn coefficients into odds ratios, in place. Return their scale."""
    if view.spec["link"] != "logit":
        return scale
    with np.errstate(over="ignore"):
        table[LIMITS] = np.exp(table[LIMITS])
    return scale.exponentiated()


def holds_ratios(table: pd.DataFrame) -> bool | None:
    """Tell whether the estimates of a table are ratios now, or return None if nothing shows it."""
    values, scale = table[LIMITS].to_numpy(dtype=float), scale_of(table)
    # A corrected odds ratio can be negative, so the limits decide unless there are none.
    if (values[:, 0 if scale and scale.is_shrunk else 1 :] < 0).any():
        return False
    if scale is None:
        if "coefficient" not in table:
            return None
        return not np.array_equal(values[:, 0], table["coefficient"], equal_nan=True)
    if not scale.original:
        return scale.is_ratio
    with np.errstate(over="ignore"):
        original = np.array(scale.original)
        is_same, is_raised = (_is_among(values, rows) for rows in (original, np.exp(original)))
    return False if is_same else True if is_raised else None


def _is_among(values: Array, rows: Array) -> bool:
    """Tell whether each row of values is one of these rows, perhaps rounded."""
    finite = values[np.isfinite(values)]
    decimals = next((d for d in range(12) if np.array_equal(finite.round(d), finite)), 12)
    return all(
        np.isclose(rows, row, 1e-6, 0.5 * 10.0**-decimals, equal_nan=True).all(axis=1).any()
        for row in values
    )
