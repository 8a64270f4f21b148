"""What a fitted estimator remembers beyond its public attributes.

This is the format of saved models: plain dictionaries of arrays and built-in values. A change
to it needs a new `FORMAT`, and a step in `migration.py`.
"""

from functools import partial
from typing import NotRequired, TypedDict

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import count_groups, gather
from skbr._core.procedures.estimation import MOST_PARAMS
from skbr._fit.decisions import find_stretch
from skbr._fit.grouped import Matching, RandomIntercept
from skbr._fit.information import DeferredInformation, Information, as_saved, defer_information
from skbr._fit.solving import FinishedFit, fitted_probabilities
from skbr._fit.specification import Specification, category_weights, encode
from skbr._notes import Note, SavedNote, save_notes

FORMAT = 4


class Pooling(TypedDict):
    """What a pooled fit keeps of the fit to each imputed copy of the data."""

    params: Array  # Of shape (n_copies, n_params).
    covariance_factors: Array  # Of shape (n_copies, n_axes, n_params).
    df: float  # The residual degrees of freedom that complete data would have.
    checksums: NotRequired[list[int]]  # Of each copy of X. Format 3 did not save them.


class Record(TypedDict):
    format: int
    spec: Specification
    method: str  # "mean", "median", "jeffreys" or "none"
    power: float  # Of the determinant in the Jeffreys penalty. It is 0 for maximum likelihood.
    correction: str | None  # "flic" or "flac"
    n_rows: int
    total_weight: float
    has_weights: bool
    has_offset: bool
    has_groups: bool  # Whether the fit was given groups, even if it had no use for them.
    n_held_out_groups: int  # How many groups its ridge was chosen to predict, or 0.
    # A matrix F such that the covariance is F.T @ F. Every variance is then a sum of squares, in
    # which nothing cancels. F has no rows for a ridge whose covariance is larger than its data.
    covariance_factor: Array
    # What such a ridge finds its covariance from, if it has one. It is deferred only in memory.
    information: Information | DeferredInformation | None
    covariance_fault: str | None  # Why the covariance of a model from 0.1 is not to be trusted.
    robust: str | None  # The description of the sandwich estimator, if the covariance is one.
    # A linear function of the parameters is estimable if it is orthogonal to the columns of
    # `null_space`, and finite if it is orthogonal to those of `infinite_span`.
    null_space: Array
    infinite_span: Array
    centre: Array | None  # The features' origin in the fit, which sets the rounding error of both.
    directions: Array  # For each estimate, 0 if it is finite, and otherwise inf, -inf or NaN.
    undecided: str | None  # Why it is not known whether the data are separated.
    notes: list[SavedNote]
    stretch: Array | None  # The shift and factor of the rule "kappa", for ordered classes.
    pooling: Pooling | None
    matching: Matching | None
    random_intercept: RandomIntercept | None


def make_record(fit: FinishedFit, notes: list[Note], has_groups: bool) -> Record:
    """Collect all that later questions need to know of a fit."""
    spec, dataset, method, result = fit.spec, fit.dataset, fit.method, fit.result
    separation, factor = result.separation, result.covariance_factor
    n_params = len(result.params)
    spec, information = spec | {"alpha": result.structure.alpha}, None
    if factor is None and n_params <= MOST_PARAMS:
        information = defer_information(spec, result.params, method, gather(encode(spec, dataset)))
    no_columns = np.empty((n_params, 0))
    n_groups = (
        count_groups(encode(spec, dataset))
        if fit.has_chosen_ridge and dataset.group_labels is not None
        else 0
    )
    return Record(
        format=FORMAT,
        spec=spec,
        method=method.name,
        power=method.power,
        correction=method.correction,
        n_rows=dataset.n_rows,
        total_weight=fit.total_weight,
        has_weights=dataset.has_weights,
        has_offset=dataset.has_offset,
        has_groups=has_groups,
        n_held_out_groups=n_groups if n_groups > 1 else 0,
        covariance_factor=no_columns.T if factor is None else factor,
        information=information,
        covariance_fault=None,
        robust=None,
        null_space=fit.aliasing.null_space,
        infinite_span=separation.span if separation else no_columns,
        centre=fit.aliasing.centre,
        directions=separation.directions if separation else np.zeros(n_params),
        undecided=result.undecided,
        notes=save_notes(notes),
        stretch=_find_kappa_stretch(fit),
        pooling=None,
        matching=fit.matching,
        random_intercept=fit.random_intercept,
    )


def record_to_save(record: Record, keeps_covariance: bool) -> Record:
    """Return a record in plain values. Only a ridge fit can do without its covariance."""
    if keeps_covariance:
        return record | {"information": as_saved(record["information"])}
    return record | {"information": None, "covariance_factor": record["covariance_factor"][:0]}


def _find_kappa_stretch(fit: FinishedFit) -> Array | None:
    if (order := fit.spec["order"]) is None:
        return None
    ranks = order.argsort()[fit.spec["members"]]
    with np.errstate(all="ignore"):
        return find_stretch(fit.rows, ranks, partial(fitted_probabilities, fit))


def is_same_model(first: Record, second: Record) -> bool:
    """Tell whether two fits have the same outcome, kind of model and method, in any features."""

    def describe(record: Record) -> list[object]:
        spec = record["spec"]
        outcome = [spec["classes"][at].tolist() for at in (spec["members"], spec["logit_pairs"])]
        model = [spec["family"], spec["link"], spec["sign"], uses_groups(record)]
        return [*outcome, *model, record["method"], record["power"], record["correction"]]

    return describe(first) == describe(second) and np.allclose(
        category_weights(first["spec"]), category_weights(second["spec"])
    )


def uses_groups(record: Record) -> bool:
    """Tell whether a fit's likelihood depends on its groups, so that its data include them."""
    return record["has_groups"] and bool(record["matching"] or record["random_intercept"])


def covariance_of(factor: Array, aliased: Array) -> Array:
    """Multiply out a covariance factor, with NaN in the rows and columns of aliased parameters."""
    covariance = factor.T.dot(factor)
    if aliased.any():
        covariance[aliased] = covariance[:, aliased] = np.nan
    return covariance
