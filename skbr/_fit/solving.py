"""Fit a specified linear model to its data, unless it is too large."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.basis import Basis
from skbr._core.design.observations import split_coarsely
from skbr._core.design.rows import Block, Rows
from skbr._core.design.structure import Structure
from skbr._core.procedures.conditional.fitting import estimate_conditional
from skbr._core.procedures.estimation import MOST_PARAMS, Estimate, Method, estimate
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.random_intercept.estimation import (
    GroupEstimate,
    estimate_random_intercept,
)
from skbr._core.procedures.random_intercept.prediction import averaged_probabilities
from skbr._core.procedures.random_intercept.problem import GroupedProblem
from skbr._core.procedures.ridge.fitting import estimate_ridge
from skbr._core.procedures.ridge.span import count_params
from skbr._data.dataset import Dataset
from skbr._fit.grouped import Matching, RandomIntercept, arrange_groups, arrange_matched_sets
from skbr._fit.specification import (
    Specification,
    category_weights,
    encode,
    structure_of,
    total_weight,
)

MOST_CLASSES = 200


class Aliasing(NamedTuple):
    """Which parameters were fixed at 0, with the `Basis` fields of the same names."""

    is_aliased: Array
    null_space: Array
    centre: Array | None

    @classmethod
    def of(cls, basis: Basis | None, n_params: int) -> "Aliasing":
        if basis is None:  # A wide ridge fit has no basis, and estimates every parameter.
            return cls(np.zeros(n_params, dtype=bool), np.empty((n_params, 0)), None)
        return cls(basis.is_aliased, basis.null_space, basis.centre)


@dataclass
class FinishedFit:
    """A fit that has just been solved, while its training data are still at hand."""

    spec: Specification
    dataset: Dataset
    method: Method
    result: Estimate
    aliasing: Aliasing
    has_chosen_ridge: bool = False
    matching: Matching | None = None
    random_intercept: RandomIntercept | None = None
    # What the checks of a random intercept need, and that is not saved.
    grouped: tuple[GroupedProblem, GroupEstimate] | None = None

    @cached_property
    def total_weight(self) -> float:
        return total_weight(self.spec, self.dataset)

    @cached_property
    def rows(self) -> Rows[Block]:
        """The training rows in blocks. Those of the solver are reused if it has kept them."""
        if self.result.solved:
            return self.result.solved.problem.rows
        return encode(self.spec, self.dataset).cut(split_coarsely, self.result.structure)


def solve_model(
    spec: Specification, dataset: Dataset, method: Method, alpha: float | str, warm: Array | None
) -> FinishedFit:
    """Fit the model with a ridge of strength `alpha`, starting from the parameters `warm`."""
    structure = structure_of(spec)
    if not alpha:
        check_n_params(structure)
        result = estimate(Problem.of(structure, encode(spec, dataset)), method, warm)
    else:
        _check_ridge_size(structure, dataset.n_rows, method)
        given, weights = None if alpha == "auto" else float(alpha), category_weights(spec)
        result = estimate_ridge(structure, encode(spec, dataset), method, given, weights, warm)
    aliasing = Aliasing.of(result.basis, structure.n_params)
    return FinishedFit(spec, dataset, method, result, aliasing, alpha == "auto")


def solve_matched_sets(spec: Specification, dataset: Dataset, method: Method) -> FinishedFit:
    """Fit the conditional likelihood of the sets that the dataset's groups define."""
    check_n_params(structure_of(spec))
    sets = arrange_matched_sets(spec, dataset)
    matching = Matching(
        n_sets=int(sets.n_sets),
        n_uninformative_sets=int(sets.n_uninformative_sets),
        is_constant_within_sets=sets.is_constant_within_sets,
    )
    result, aliasing = (
        estimate_conditional(sets, method),
        Aliasing(sets.is_aliased, sets.null_space, None),
    )
    return FinishedFit(spec, dataset, method, result, aliasing, matching=matching)


def solve_random_intercept(spec: Specification, dataset: Dataset, method: Method) -> FinishedFit:
    """Fit the model with a normal random intercept for each of the dataset's groups."""
    check_n_params(structure_of(spec))
    problem = arrange_groups(spec, dataset)
    # "mean" stands for the Jeffreys penalty here, since this model has no mean bias adjustment.
    method = replace(method, name="jeffreys" if method.power else "none")
    result, groups = estimate_random_intercept(problem, method)
    assert dataset.group_labels is not None
    saved = RandomIntercept(
        sd=float(groups.sd),
        sd_loadings=groups.covariance_factor[:, -1].copy(),
        likelihood_ratio=None
        if groups.likelihood_ratio is None
        else float(groups.likelihood_ratio),
        labels=dataset.group_labels[groups.codes],
        means=groups.means,
        spreads=groups.spreads,
    )
    aliasing = Aliasing.of(problem.basis, len(result.params))
    return FinishedFit(
        spec, dataset, method, result, aliasing, random_intercept=saved, grouped=(problem, groups)
    )


def fitted_probabilities(fit: FinishedFit, block: Block) -> Array:
    """Return the probabilities of the family's categories, of shape (n_categories, n_rows)."""
    result = fit.result
    intercepts, slopes = result.structure.coefficients(result.params)
    predictors = slopes @ block.features.T + intercepts[:, None]
    if block.offset is not None:
        predictors += block.offset
    if fit.random_intercept:
        return averaged_probabilities(result.structure, predictors, 0, fit.random_intercept["sd"])
    return np.exp(result.structure.family.log_probabilities(predictors))


def check_n_classes(n_classes: int) -> None:
    if n_classes > MOST_CLASSES:
        raise ValueError(
            f"y has {n_classes:,} classes, and the limit is {MOST_CLASSES}. Check that y is not "
            "an ID or a measurement, or merge some classes."
        )


def check_n_params(structure: Structure) -> None:
    if structure.n_params > MOST_PARAMS:
        raise ValueError(
            f"{_describe_size(structure)}, and the limit is {MOST_PARAMS:,}. Check that no ID "
            "column was one-hot encoded or passed as y. To predict from so many features, use "
            'bias_reduction="none" and alpha="auto", which have no limit.'
        )


def _check_ridge_size(structure: Structure, n_rows: int, method: Method) -> None:
    if method.name != "none" and (n_params := count_params(structure, n_rows)) > MOST_PARAMS:
        raise ValueError(
            f"{_describe_size(structure)}, of which {n_rows:,} rows leave {n_params:,} to fit, and "
            f'the limit with bias reduction is {MOST_PARAMS:,}. Use bias_reduction="none": a plain '
            "ridge has no limit."
        )


def _describe_size(structure: Structure) -> str:
    return (
        f"{len(structure.parallel):,} features and {structure.n_logits + 1} classes make "
        f"{structure.n_params:,} parameters"
    )
