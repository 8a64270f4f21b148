"""Measure how much less information grouped rows hold than as many independent rows would."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array
from skbr._core.design.layout import Layout
from skbr._core.design.observations import Data, Observations, gather
from skbr._core.design.penalty import UNPENALISED
from skbr._core.design.rows import Block, Rows
from skbr._core.procedures.additive.terms import AdditiveDesign, Products, TermSpace
from skbr._core.procedures.ridge.near_copies import has_near_copies

# More groups than this are pooled at random. A sum of independent groups is as good as one group.
_MOST_GROUPS = 1000
# Too weak a penalty costs more than too strong a one, so design effects are raised to this power.
_CAUTION = 1.2
_LARGEST_GROUP = 2  # A group counts for at most this many average ones.
_MOST_COMPARED_VALUES = 1_000_000  # Near copies are sought in a sample of this size.


def design_effects(design: AdditiveDesign, rows: Rows[Block], totals: Array) -> Array:
    """Return how many times the groups multiply the variance of each term's score.

    That is the size of a group for a column that is copied along with the outcome, and 1 for one
    that varies freely within the groups. The score is that of the model with intercepts alone,
    since a flexible fit would absorb what the rows of a group have in common.
    """
    if not design.terms or rows.first(lambda block: block.groups is None):
        return np.ones(len(design.terms))
    summarise = partial(_scores_by_group, design.layout, design.intercepts_alone(totals))
    scores, weights, independent = design.blocks(rows).reduce(summarise)
    scores, weights = scores[weights > 0], weights[weights > 0]
    # A huge group can spoil only a few directions, which is no reason to shrink all the others.
    kept = np.minimum(_LARGEST_GROUP * weights.mean() / weights, 1)
    scores *= kept[:, None]
    independent *= kept.dot(weights) / weights.sum()
    # The mean score reflects the term's own effect, which is no part of its variance.
    shares = kept * weights / kept.dot(weights)
    scores -= np.outer(shares, scores.sum(axis=0))
    grouped = np.square(scores).sum(axis=0) / (1 - shares.dot(shares) or 1)
    terms = design.term_of_param - UNPENALISED
    grouped, independent = (np.bincount(terms, each)[1:] for each in (grouped, independent))
    # The small constant keeps rounding errors from deciding about a term that is always 0.
    return np.maximum(grouped / (independent + 1e-15), 1) ** _CAUTION


def _scores_by_group(layout: Layout, theta: Array, block: Block) -> tuple[Array, Array, Array]:
    """Return each group's scores and weight, and the scores' variances under independence."""
    assert block.groups is not None
    rows = np.arange(len(block.totals))
    residuals = layout.fit(block, layout.coefficients(theta)).score()
    entries = np.ones(len(rows)), (block.groups.astype(int) % _MOST_GROUPS, rows)
    members = sparse.csr_array(entries, shape=(_MOST_GROUPS, len(rows)))
    scores = layout.gradients(residuals.T, block.features.take(rows))
    return members @ scores, members @ block.totals, (1 / block.totals) @ np.square(scores)


def seems_grouped(data: Data, space: TermSpace) -> bool:
    """Tell whether the rows hold near copies, which would lead to penalties that are too weak.

    The rows are given as positions on their grids, and are compared by their linear terms.
    """
    if not (factors := [pair for line in space.lines for pair in space.factors(line)]):
        return False
    n_rows = data.reduce(lambda part: len(part.codes))
    sample = gather(data, _MOST_COMPARED_VALUES / len(factors) / n_rows)
    features = Products(space.tables, np.array(factors))(sample.X)
    return has_near_copies(Observations(features.T, sample.codes, sample.weights, None))
