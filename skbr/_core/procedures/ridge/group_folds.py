"""Assign whole groups of rows to the folds of a cross-validation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import Block, Rows
from skbr._core.procedures.ridge.moments import Moments

# More than for rows: groups are fewer, so each fit must keep a larger share of them.
_MOST_FOLDS = 5


@dataclass(frozen=True, eq=False)
class GroupFolds:
    """Folds that keep each group together.

    Attributes
    ----------
    fold_of_group : int ndarray of shape (n_groups,)
        The fold that holds out each group.
    group_weights : ndarray of shape (n_groups,)
        The total weight of each group.
    totals : ndarray of shape (n_folds, n_categories)
        The weight of each category in each fold.
    """

    fold_of_group: Array
    group_weights: Array
    totals: Array

    @classmethod
    def assign(cls, rows: Rows[Block], totals: Array, n_groups: int) -> GroupFolds:
        """Make folds that balance each category and the total weight, whatever the rows' order.

        `totals` is the weight of each category, and the rows' group codes are below `n_groups`.
        """
        rarity = _rounded(totals).argsort(kind="stable").argsort()

        def describe(block: Block) -> tuple[Array, Array]:
            assert block.groups is not None
            rarest = np.full(n_groups, len(totals))
            np.minimum.at(rarest, block.groups, rarity[block.counts.argmax(axis=0)])
            return rarest, np.bincount(block.groups, block.totals, n_groups)

        rarest, weights = rows.reduce(describe, lambda a, b: (np.minimum(a[0], b[0]), a[1] + b[1]))
        # Groups that share their rarest category come together, and so go to different folds.
        # Groups of no weight come last.
        order = np.lexsort([-_rounded(weights), rarest])
        n_folds = min(_MOST_FOLDS, int(np.count_nonzero(weights)))
        fold_of_group = order.argsort() % n_folds

        def tabulate(block: Block) -> Array:
            folds = fold_of_group[block.groups]
            return np.transpose([np.bincount(folds, each, n_folds) for each in block.counts])

        return cls(fold_of_group, weights, rows.reduce(tabulate))

    @property
    def is_scored(self) -> Array:
        """Which categories are in several folds. No fit could predict another without its fold."""
        return np.count_nonzero(self.totals, axis=0) > 1

    def held_out(self, fold: int, block: Block) -> Array:
        """Return 1 for each row that a fold holds out, and 0 for each that it is fitted to."""
        is_scored = self.is_scored[block.counts.argmax(axis=0)]
        return 1.0 * (is_scored & (self.fold_of_group[block.groups] == fold))

    def importances(self) -> Array:
        """Return a factor for each fold's log-likelihood, so that one huge group cannot decide.

        The fit without such a group has seen little of the data, and is unlike the final fit.
        """
        weights = self.totals.sum(axis=1)
        return np.minimum(1, 2 * np.median(weights) / weights)

    def observation_weight(self, rows: Rows[Block], moments: Moments, row_weight: float) -> float:
        """Estimate the weight that carries the information of one independent observation.

        It is `row_weight` if the rows are in fact independent, and the weight of a group if they
        are copies. In between, it is found as a design effect: the variance between the folds of
        each category's mean features, divided by the variance that independent rows would give.
        """
        totals = np.where(moments.totals > 0, moments.totals, 1)[:, None]
        means = rows.reduce(lambda block: block.counts @ block.features) / totals

        def deviations(fold: int, block: Block) -> Array:
            counts = block.counts * (self.fold_of_group[block.groups] == fold)
            return counts @ block.features - counts.sum(axis=1, keepdims=True) * means

        folds = range(len(self.totals))
        observed = sum(np.square(rows.reduce(partial(deviations, fold))).sum() for fold in folds)
        between = moments.totals.dot(np.square(means - moments.means).sum(axis=1))
        within = moments.variances.sum() - between / moments.totals.sum()
        expected = within * (self.totals * (1 - self.totals / totals.T))[:, self.is_scored].sum()
        group_weight = np.square(self.group_weights).sum() / self.group_weights.sum()
        estimate = observed / expected if expected > 0 else group_weight
        return float(max(row_weight, min(estimate, group_weight)))


def _rounded(weights: Array) -> Array:
    """Drop the last digits of sums, which depend on the order of the rows."""
    return (weights / weights.max()).astype(np.float32)
