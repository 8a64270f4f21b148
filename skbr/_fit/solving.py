"""Fit a specified linear model to its data, unless it is too large."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import split_coarsely
from skbr._core.design.rows import Block, Rows
from skbr._core.design.structure import Structure
from skbr._core.procedures.estimation import MOST_PARAMS, Estimate, Method, estimate
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.ridge.fitting import estimate_ridge
from skbr._core.procedures.ridge.span import count_params
from skbr._data.dataset import Dataset
from skbr._fit.specification import (
    Specification,
    category_weights,
    encode,
    structure_of,
    total_weight,
)

MOST_CLASSES = 200


@dataclass
class FinishedFit:
    """A fit that has just been solved, while its training data are still at hand."""

    spec: Specification
    dataset: Dataset
    method: Method
    result: Estimate
    has_chosen_ridge: bool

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
    return FinishedFit(spec, dataset, method, result, alpha == "auto")


def fitted_probabilities(result: Estimate, block: Block) -> Array:
    """Return the probabilities of the family's categories, of shape (n_categories, n_rows)."""
    intercepts, slopes = result.structure.coefficients(result.params)
    predictors = slopes @ block.features.T + intercepts[:, None]
    if block.offset is not None:
        predictors += block.offset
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
