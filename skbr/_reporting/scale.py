"""What the estimates of a data frame are. The frame carries this, so that a plot of it is true."""

from __future__ import annotations

import json
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._kinds import Fit
from skbr._reporting.headings import describe_model

ESTIMATE_COLUMNS = ["estimate", "lower", "upper"]
EFFECT_COLUMNS = [*ESTIMATE_COLUMNS, "p_value"]
VERSUS = "versus"  # The level of an index that holds what each value is compared with.
_KEY = "skbr"


@dataclass(frozen=True)
class Scale:
    """What a plot needs to know of a result beyond its numbers. Rows are given by their names."""

    quantity: str  # Such as "Odds ratio".
    intervals: str = ""  # Such as "95% Wald".
    direction: str = ""  # Such as "odds of 1 vs 0".
    is_ratio: bool = False
    null: float = 0.0  # The value that means no effect.
    correction: str = ""  # The name of any correction for bias.
    is_about_odds: bool = False  # Whether the estimates are odds ratios, or their logarithms.
    has_intervals: bool = True
    transformed: list[str] = field(default_factory=list)  # The rows that are not in raw units.
    intercepts: list[str] = field(default_factory=list)  # `direction` does not describe these.
    confounded: list[str] = field(default_factory=list)  # Their numbers depend on the coding.
    labels: dict[str, Any] = field(default_factory=dict)  # Each `Label.printed`.
    # The printed count of each row's observations, and then that of its reference level.
    counts: dict[str, list[str]] = field(default_factory=dict)
    has_events: bool = False  # Whether those counts include the events.
    # The coefficients and their limits as they were returned. If a user takes their exponential,
    # pandas keeps this record, so only the numbers can tell which of the two the frame holds.
    original: list[list[float]] = field(default_factory=list)

    @property
    def caption(self) -> str:
        """What the label of an axis says of the confidence intervals."""
        return f"with {self.intervals} intervals" if self.has_intervals else self.intervals

    def exponentiated(self) -> Scale:
        name = "Odds ratio" if self.is_about_odds else "exp(coefficient)"
        return replace(self, quantity=name, is_ratio=True, null=1.0, original=[])

    def attach(self, table: pd.DataFrame) -> pd.DataFrame:
        # As text, since pandas copies attrs in every operation, and saves them as JSON in Parquet.
        table.attrs[_KEY] = json.dumps(vars(self))
        return table


def scale_of(table: pd.DataFrame) -> Scale | None:
    """Return the scale that a data frame carries, if it has one."""
    if _KEY not in table.attrs:
        return None
    saved = json.loads(table.attrs[_KEY])
    if "limits" in saved:  # Releases 0.2 and 0.3 saved these under other names, or only in words.
        saved["intervals"], saved["labels"] = saved["limits"], saved["places"]
        saved["is_about_odds"] = saved["direction"].startswith("odds")
        saved["has_events"] = any("/" in each[0] for each in saved.get("counts", {}).values())
    return Scale(**{each.name: saved[each.name] for each in fields(Scale) if each.name in saved})


def coefficient_scale(fit: Fit, intervals: str) -> Scale:
    """Return the scale of a fit's slopes, and of any contrast of them."""
    return Scale(
        "Coefficient",
        intervals,
        describe_model(fit).direction,
        is_about_odds=fit.spec["link"] == "logit",
        has_intervals=fit.has_errors,
    )


def scale_of_params(fit: Fit, intervals: str, intercepts: Any, estimates: Array) -> Scale:
    """Return the scale of a table of parameters, given its intercepts and its numbers."""
    return replace(
        coefficient_scale(fit, intervals),
        intercepts=list(map(str, intercepts)),
        transformed=fit.names[fit.is_transformed].tolist(),
        original=estimates.tolist(),
    )


def holds_ratios(table: pd.DataFrame) -> bool | None:
    """Tell whether the estimates of a table are ratios now, or return None if nothing shows it."""
    values, scale = table[ESTIMATE_COLUMNS].to_numpy(dtype=float), scale_of(table)
    # A corrected odds ratio can be negative, so the limits decide unless there are none.
    if (values[:, 0 if scale and not scale.has_intervals else 1 :] < 0).any():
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
