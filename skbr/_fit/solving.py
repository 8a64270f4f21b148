"""Solve a specified model on its data, unless it is too large."""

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
from skbr._fit.specification import Specification, category_weights, encode, structure_of

MOST_CLASSES = 200


def solve_model(
    spec: Specification, dataset: Dataset, method: Method, alpha: float | str, warm: Array | None
) -> Estimate:
    structure = structure_of(spec)
    if not alpha:
        check_n_params(structure)
        return estimate(Problem.of(structure, encode(spec, dataset)), method, warm)
    _check_ridge_size(structure, dataset.n_rows, method)
    given, weights = None if alpha == "auto" else float(alpha), category_weights(spec)
    return estimate_ridge(structure, encode(spec, dataset), method, given, weights, warm)


def training_rows(spec: Specification, dataset: Dataset, result: Estimate) -> Rows[Block]:
    """Return the rows of a fit in blocks, without cutting them again if the fit has kept them."""
    if result.solved:
        return result.solved.problem.rows
    return encode(spec, dataset).cut(split_coarsely, result.structure)


def fitted_probabilities(result: Estimate, block: Block) -> Array:
    """Return those of the family's categories, of shape (n_categories, n_rows)."""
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
            f"{_count_params(structure)}, and the limit is {MOST_PARAMS:,}. Check that no ID "
            "column was one-hot encoded or passed as y. To predict from so many features, use "
            'bias_reduction="none" and alpha="auto", which have no limit.'
        )


def _check_ridge_size(structure: Structure, n_rows: int, method: Method) -> None:
    if method.name != "none" and (n_params := count_params(structure, n_rows)) > MOST_PARAMS:
        raise ValueError(
            f"{_count_params(structure)}, of which {n_rows:,} rows leave {n_params:,} to fit, and "
            f'the limit with bias reduction is {MOST_PARAMS:,}. Use bias_reduction="none": a plain '
            "ridge has no limit."
        )


def _count_params(structure: Structure) -> str:
    return (
        f"{len(structure.parallel):,} features and {structure.n_logits + 1} classes make "
        f"{structure.n_params:,} parameters"
    )
