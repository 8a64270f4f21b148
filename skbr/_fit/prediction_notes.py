"""Warn of a correct fit that will predict badly."""

from functools import partial

import numpy as np
from scipy.special import ndtri

from skbr._core.arrays import Array
from skbr._core.design.rows import Block, Rows
from skbr._core.procedures.estimation import Estimate
from skbr._core.procedures.held_out import (
    MOST_LOGITS,
    count_observations,
    count_repeats,
    leave_one_out,
)
from skbr._core.solver.steps import Stop
from skbr._fit.specification import Specification
from skbr._text import Note, listing

CROWDED = "There are too few rows to predict well"
USE_A_RIDGE = 'For prediction, scale the features and set alpha="auto".'
_FEW_FEATURES = 7
# With fewer observations for each feature a fit always overfits, and with more for each slope it
# never does so by much. In between, its held-out loss is compared with that of the frequencies.
_CROWDED, _ROOMY, _WORSE = 3, 10, 1.25
_DAMPING = 0.1
# An inversion of two levels matters from this many standard deviations of the expected level.
_LEAST_INVERSION = 0.2
_FALSE_ALARMS = 0.002
_ENOUGH_ROWS = 20_000


def crowding(result: Estimate, total: float, class_weights: Array) -> list[Note]:
    """Warn if a fit with no ridge has too few observations for its features."""
    structure, solved = result.structure, result.solved
    if solved is None or structure.alphas is not None or len(structure.parallel) <= _FEW_FEATURES:
        return []
    columns = structure.column_of_param[structure.is_slope & solved.problem.basis.is_estimated]
    n_features, problem = len(np.unique(columns)), solved.problem
    counts = problem.rows.reduce(partial(count_observations, class_weights=class_weights))
    if n_features <= _FEW_FEATURES or counts.sum() >= _ROOMY * len(columns):
        return []
    if counts.sum() >= _CROWDED * n_features:
        is_regular = result.stop is Stop.CONVERGED and not (result.separation or result.undecided)
        if not is_regular or structure.n_logits > MOST_LOGITS:
            return []
        totals = problem.rows.reduce(lambda block: block.counts.sum(axis=1))[counts > 1]
        with np.errstate(all="ignore"):
            held_out = leave_one_out(problem.likelihood, solved.point, class_weights, _DAMPING)
        if not held_out[counts > 1].sum() < _WORSE * totals.dot(np.log(totals / total)):
            return []
    return [
        Note(
            f"{CROWDED}: {counts.sum():,.0f} observations for {len(columns):,} slopes. On new rows "
            f"this fit may do worse than the frequencies of the classes. {USE_A_RIDGE}"
        )
    ]


def contradicted_order(
    spec: Specification, result: Estimate, rows: Rows[Block], n_rows: int, class_weights: Array
) -> list[Note]:
    """Warn if the rows of a level plainly lie below those of a lower one, against the model."""
    structure, order, members = result.structure, spec["order"], spec["members"]
    if order is None or len(members) < 3:
        return []
    ranks, stride = order.argsort()[members], n_rows // _ENOUGH_ROWS + 1
    intercepts, slopes = structure.coefficients(result.params)

    def sums(block: Block) -> tuple[Array, Array, Array]:
        if stride > 1:
            block = block.take(slice(None, None, stride))
        predictors = (block.features @ slopes.T + intercepts).T
        if block.offset is not None:
            predictors += block.offset
        probabilities = np.exp(structure.family.log_probabilities(predictors))
        level = ranks.dot(probabilities)
        powers = np.array([block.totals, block.totals * level, block.totals * level * level])
        is_in = block.counts > 0
        squares = is_in.dot(block.totals**2 / count_repeats(block, class_weights))
        return powers.dot(is_in.T), powers[:2].dot(probabilities.T), squares

    with np.errstate(all="ignore"):
        (totals, firsts, seconds), (masses, moments), squares = rows.reduce(sums)
        means, expected, shares = firsts / totals, moments / masses, squares / totals**2
        variance = seconds.sum() / totals.sum() - (firsts.sum() / totals.sum()) ** 2
        # The expected level of the rows of each level, less that of the rows of each other.
        inversions = (means[:, None] - means) / np.sqrt(max(variance, 1e-12))
        z = inversions / np.sqrt(shares[:, None] + shares)
    limit = -ndtri(2 * _FALSE_ALARMS / len(ranks) / (len(ranks) - 1))
    is_foreseen = expected[:, None] > expected
    is_plain = (
        (ranks[:, None] < ranks) & ~is_foreseen & (inversions > _LEAST_INVERSION) & (z > limit)
    )
    if not is_plain.any():
        return []
    pair = np.unravel_index(np.where(is_plain, z, 0).argmax(), z.shape)
    lower, higher = (listing(spec["classes"][members[[index]]]) for index in pair)
    return [
        Note(
            f"The data contradict the order {listing(spec['classes'][order], 20, ' < ')}: the "
            f"features put the rows of level {lower} above those of level {higher}. "
            "cross_val_predict, CalibratedClassifierCV and the voting, stacking and bagging "
            "ensembles recode labels in sorted order, which loses a declared one: pass y as "
            "integer codes, 0 for the lowest level. If the order is right, the model does not "
            "suit the data: try splines, or BiasReducedLogisticRegression, which assumes no order."
        )
    ]
