"""Fit the two models of grouped rows: matched sets, and random intercepts."""

from typing import TypedDict

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import Observations
from skbr._core.procedures.conditional.fitting import MatchedSets
from skbr._core.procedures.random_intercept.problem import GroupedProblem
from skbr._data.dataset import Dataset
from skbr._fit.specification import Specification, encode, structure_of


class Matching(TypedDict):
    """What a conditional fit saves of its matched sets."""

    n_sets: int
    n_uninformative_sets: int  # Those of only cases or only controls.
    is_constant_within_sets: Array  # For each feature.


class RandomIntercept(TypedDict):
    """What a fit saves of its random intercepts."""

    sd: float
    sd_loadings: Array  # The column that the covariance factor would have for `sd`.
    likelihood_ratio: float | None  # The statistic for an `sd` of 0, under maximum likelihood.
    labels: Array  # Of the groups, sorted.
    means: Array  # The mean of each group's intercept, given its rows.
    spreads: Array  # The standard deviation of each group's intercept, given its rows.


def arrange_matched_sets(spec: Specification, dataset: Dataset) -> MatchedSets:
    """Arrange the rows in sets for the conditional likelihood, or say why that cannot be done."""
    data = _encode_in_memory(spec, dataset, "The conditional likelihood")
    if (data.weights % 1).any():
        raise ValueError(
            "The conditional likelihood counts the ways to choose a set's cases from its members, "
            "so sample_weight must hold whole numbers of rows. For sampling weights, fit "
            "BiasReducedLogisticRegression and use with_robust_errors."
        )
    sets = MatchedSets.of(structure_of(spec), data)
    if sets.n_sets == sets.n_uninformative_sets:
        cause = "has only one row" if sets.n_sets == dataset.n_rows else "holds only one class of y"
        raise ValueError(
            f"No set has both a case and a control: each of the {sets.n_sets:,} {cause}. Give "
            "a case and its controls the same label in groups."
        )
    return sets


def arrange_groups(spec: Specification, dataset: Dataset) -> GroupedProblem:
    """Arrange the rows in groups for a random intercept, or say why that cannot be done."""
    if dataset.group_labels is None:
        raise ValueError(
            "random_intercept=True needs each row's group. Pass groups= to fit. In a Pipeline, put "
            "the last step's name before it, as in cumulativelinkclassifier__groups, and for "
            "cross-validation, enable scikit-learn's metadata routing."
        )
    data = _encode_in_memory(spec, dataset, "A random intercept")
    assert data.groups is not None
    totals = np.bincount(data.groups, data.weights)
    if np.count_nonzero(totals) < 2:
        raise ValueError(
            "All rows are in one group, so the variation between groups cannot be estimated. Give "
            "each subject or cluster its own label in groups, or use random_intercept=False."
        )
    if np.count_nonzero(totals) == dataset.n_rows:
        raise ValueError(
            "Every group has only one row, so the variation between groups cannot be told from "
            "that within them. Give rows of one subject or cluster the same label in groups, or "
            "use random_intercept=False."
        )
    return GroupedProblem.of(structure_of(spec), data)


def _encode_in_memory(spec: Specification, dataset: Dataset, subject: str) -> Observations:
    if not isinstance(data := encode(spec, dataset), Observations):
        raise ValueError(
            f"{subject} needs all the rows of a group together, which Dask's partitions do not "
            "keep. Pass the data in memory, as X.compute() gives them."
        )
    return data
