"""Score tests of many candidates, all from the one fit to the covariates."""

from typing import Any

import numpy as np

from skbr._core.arrays import Array
from skbr._core.linalg import inverse_root
from skbr._data.classes import positions, read_labels
from skbr._data.validation import check_weights
from skbr._pipeline.model import Model


class Screen:
    """Each row's terms of the score and the information of a last feature, for a value of 1."""

    def __init__(self, view: Model, X: Any, y: Any, sample_weight: Any, offset: Any) -> None:
        structure, (labels, codes) = view.structure, read_labels(y)
        codes = positions(labels, view.spec["classes"])[codes]
        weights = check_weights(sample_weight, len(codes)) * view.spec["class_weights"][codes]
        # How each of its slopes moves the predictors.
        moves = structure.coding[:, structure.coding.any(axis=0)]
        moves = moves.sum(axis=1, keepdims=True) if structure.parallel[-1] else moves
        scores, informations, others = [], [], []
        for block in view.blocks(X, offset):
            own, rows = weights[block.rows], np.arange(block.X.shape[0])
            mine, theirs = block.gradients @ moves, block.gradients @ block.loadings(view.root)
            both = np.concatenate([mine, theirs], axis=2)
            observed = both[rows, codes[block.rows]] * own[:, None]
            expected = mine * (block.probabilities * own[:, None])[:, :, None]
            scores.append(observed[:, : mine.shape[2]])
            others.append(observed[:, mine.shape[2] :].sum(axis=0))
            informations.append(np.einsum("ncd,nce->nde", expected, both))
        self.df, self._weights = moves.shape[1], weights
        own, shared = np.split(np.concatenate(informations), [self.df], axis=2)
        # The score of a bias-reduced fit is not 0, so what the covariates explain of it is removed.
        self._scores = np.concatenate(scores) - shared @ np.sum(others, axis=0)
        self._own, self._shared = (part.reshape(len(codes), -1) for part in (own, shared))

    def statistic(self, values: Array, rows: Array) -> float:
        """Return NaN if the covariates explain the values. A missing one counts as the mean."""
        # The intercept absorbs any shift, and after this one a rare variant is 0 in most rows.
        shifted = values - values.min()
        if len(rows) < len(self._weights):
            mean = np.average(shifted, weights=self._weights[rows])
            shifted, present = np.full(len(self._weights), mean), shifted
            shifted[rows] = present
        carriers = np.flatnonzero(shifted > 0)
        used = carriers if 4 * len(carriers) < len(shifted) else slice(None)
        score = shifted[used].dot(self._scores[used])
        shared = shifted[used].dot(self._shared[used]).reshape(self.df, -1)
        own = np.square(shifted[used]).dot(self._own[used]).reshape(self.df, self.df)
        root = inverse_root(own - shared.dot(shared.T))
        if root is None or not np.abs(root).max() ** 2 * own.max() < 1e8:
            return np.nan
        return float(np.square(root.dot(score)).sum())
