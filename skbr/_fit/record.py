"""What a fitted estimator remembers beyond its public attributes.

This is the format of saved models: plain dictionaries of arrays and built-in values. A change
to it needs a new `FORMAT`, and a migration in the estimators' ``__setstate__``.
"""

from collections.abc import Iterable
from typing import TypedDict

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.structure import Structure

FORMAT = 1
INTERCEPT = "(Intercept)"


class Design(TypedDict):
    """The model. Its indices point into `classes`."""

    classes: Array
    order: Array | None  # The classes from lowest to highest, if they have an order.
    logit_pairs: Array  # The numerator and the denominator of each logit's odds.
    scores_of_logits: Array
    parallel: Array
    has_intercept: bool


class Record(TypedDict):
    format: int
    design: Design
    method: str  # "mean", "median", "jeffreys" or "none"
    power: float
    correction: str | None
    class_weights: Array
    n_rows: int
    total_weight: float
    has_weights: bool
    has_offset: bool
    # A linear function of the parameters is identified if it is orthogonal to `null_space`,
    # and finite if it is orthogonal to `infinite_span`.
    null_space: Array
    infinite_span: Array
    directions: Array  # As in `detect_separation`.
    notes: list[str]


def structure_of(design: Design) -> Structure:
    return Structure(design["scores_of_logits"], design["parallel"], design["has_intercept"])


def default_names(n_features: int) -> list[str]:
    return [f"x{index}" for index in range(n_features)]


def name_logits(design: Design) -> list[str]:
    labels = design["classes"].tolist()
    return [f"{labels[top]} vs {labels[bottom]}" for top, bottom in design["logit_pairs"].tolist()]


def name_params(design: Design, features: Iterable[str] | None) -> Array:
    """Name a column's only parameter after the column, and any others after their logits too."""
    logits = name_logits(design)
    if features is None:
        features = default_names(len(design["parallel"]))
    columns = list(zip(features, design["parallel"].tolist(), strict=True))
    names: list[str] = []
    for column, is_parallel in [(INTERCEPT, False)] * design["has_intercept"] + columns:
        if is_parallel or len(logits) == 1:
            names.append(column)
        else:
            names += [f"{column}[{logit}]" for logit in logits]
    return np.array(names, dtype=object)
