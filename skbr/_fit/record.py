"""What a fitted estimator remembers beyond its public attributes.

This is the format of saved models: plain dictionaries of arrays and built-in values. A change
to it needs a new `FORMAT`, and a step in `migration.py`.
"""

from functools import partial
from typing import Any, TypedDict

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import count_groups, gather
from skbr._core.procedures.estimation import MOST_PARAMS, Estimate, Method
from skbr._data.dataset import Dataset
from skbr._fit.decisions import find_stretch
from skbr._fit.pooling import Pooling
from skbr._fit.saved_rows import pack
from skbr._fit.solving import fitted_probabilities, training_rows
from skbr._fit.specification import Specification, encode, total_weight
from skbr._text import Note

FORMAT = 4


class Record(TypedDict):
    format: int
    spec: Specification
    method: str  # "mean", "median", "jeffreys" or "none"
    power: float
    correction: str | None
    n_rows: int
    total_weight: float
    has_weights: bool
    has_offset: bool
    has_groups: bool  # Whether the fit was given groups, even if it had no use for them.
    n_held_out_groups: int  # How many groups its ridge was chosen to predict, or 0.
    # The covariance is root.T @ root. Variances are found as sums of squares, which do not cancel.
    # It has no rows for a ridge whose covariance would be larger than its data.
    root: Array
    rows: dict[str, Any] | None  # Those data, packed, if the covariance can be found from them.
    root_fault: str | None  # Why the root of a migrated model is not to be trusted.
    robust: str | None  # The kind of sandwich, if the covariance is one.
    # A linear function of the parameters is identified if it is orthogonal to `null_space`,
    # and finite if it is orthogonal to `infinite_span`. Their rounding errors are those of
    # features with the origin `centre`.
    null_space: Array
    infinite_span: Array
    centre: Array | None
    directions: Array  # As in `detect_separation`.
    undecided: str | None  # Why it is not known whether the data are separated.
    notes: list[str]
    stretch: Array | None  # For the decision rule "kappa", if the classes are ordered.
    pooling: Pooling | None  # If it joins the fits to several imputations.


def make_record(
    spec: Specification,
    dataset: Dataset,
    method: Method,
    result: Estimate,
    notes: list[Note],
    has_groups: bool = False,
) -> Record:
    basis, separation, n_params = result.basis, result.separation, len(result.params)
    keeps_rows, nothing = (
        result.covariance_factor is None and n_params <= MOST_PARAMS,
        np.empty((n_params, 0)),
    )
    n_groups = 0 if dataset.group_labels is None else count_groups(encode(spec, dataset))
    return Record(
        format=FORMAT,
        spec=spec | {"alpha": result.structure.alpha},
        method=method.name,
        power=method.power,
        correction=method.correction,
        n_rows=dataset.n_rows,
        total_weight=total_weight(spec, dataset),
        has_weights=dataset.has_weights,
        has_offset=dataset.has_offset,
        has_groups=has_groups,
        n_held_out_groups=n_groups if n_groups > 1 else 0,
        root=nothing.T if result.covariance_factor is None else result.covariance_factor,
        rows=pack(gather(encode(spec, dataset))) if keeps_rows else None,
        root_fault=None,
        robust=None,
        null_space=basis.null_space if basis else nothing,
        infinite_span=separation.span if separation else nothing,
        centre=basis.centre if basis else None,
        directions=separation.directions if separation else np.zeros(n_params),
        undecided=result.undecided,
        notes=[note.text for note in notes],
        stretch=_stretch(spec, dataset, result),
        pooling=None,
    )


def _stretch(spec: Specification, dataset: Dataset, result: Estimate) -> Array | None:
    if spec["order"] is None:
        return None
    ranks, rows = spec["order"].argsort()[spec["members"]], training_rows(spec, dataset, result)
    with np.errstate(all="ignore"):
        return find_stretch(rows, ranks, partial(fitted_probabilities, result))


def covariance_of(root: Array, aliased: Array) -> Array:
    covariance = root.T.dot(root)
    if aliased.any():
        covariance[aliased] = covariance[:, aliased] = np.nan
    return covariance
