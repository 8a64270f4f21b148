"""The multinomial distribution with its canonical link: all that depends on one row alone.

Arrays have the rows of the data on their last axis. Moments are sums over pairs of classes, in
which no probability is ever subtracted from 1, so they keep their digits under separation.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array


class Block(NamedTuple):
    """Rows as the solver sees them."""

    features: Array  # (n_columns, n_rows)
    counts: Array  # (n_classes, n_rows)
    totals: Array  # (n_rows,)
    offset: Array | None  # Added to the class scores: (n_classes, n_rows).


class Fitted(NamedTuple):
    """A block at some value of the parameters."""

    block: Block
    probabilities: Array  # (n_classes, n_rows)
    complements: Array  # 1 - probabilities
    pair_weights: Array  # total * probability * probability, (n_pairs, n_rows)
    log_likelihood: float


class Multinomial:
    """Formulas for class scores ``channels @ predictors``.

    Parameters
    ----------
    channels : ndarray of shape (n_classes, n_channels)
        Its first row is zero.
    terms : int ndarray of shape (n_terms, 2)
        The pairs of channels whose covariance is needed.
    """

    def __init__(self, channels: Array, terms: Array) -> None:
        n_classes = len(channels)
        self.channels = channels
        self._others = 1 - np.eye(n_classes)
        self._first, self._second = np.triu_indices(n_classes, 1)
        classes = sparse.csr_array(np.eye(n_classes))
        gaps = (classes[self._first] - classes[self._second]) @ sparse.csr_array(channels)
        terms_of_pairs = (gaps[:, terms[:, 0]] * gaps[:, terms[:, 1]]).T
        halves_of_pairs = (classes[self._first] + classes[self._second]).T / 2
        # Dense products are quicker for a few classes, but grow as their fourth power.
        is_few = n_classes <= 12
        self._terms_of_pairs = terms_of_pairs.toarray() if is_few else terms_of_pairs
        self._halves_of_pairs = halves_of_pairs.toarray() if is_few else halves_of_pairs

    def fit(self, block: Block, predictors: Array) -> Fitted:
        """Evaluate the model, given predictors of shape (n_channels, n_rows)."""
        scores = self.channels.dot(predictors)
        if block.offset is not None:
            scores += block.offset
        scores -= np.maximum.reduce(scores)
        probabilities = np.exp(scores)
        norm = np.add.reduce(probabilities)
        probabilities /= norm
        log_likelihood = np.vdot(block.counts, scores) - block.totals.dot(np.log(norm))
        pair_weights = probabilities.take(self._first, 0) * probabilities.take(self._second, 0)
        pair_weights *= block.totals
        complements = self._others.dot(probabilities)
        return Fitted(block, probabilities, complements, pair_weights, log_likelihood)

    def score(self, fitted: Fitted, counts: Array) -> Array:
        """Return the gradient of the log-likelihood of `counts` in the predictors."""
        residuals = counts * fitted.complements
        residuals -= self._others.dot(counts) * fitted.probabilities
        return self.channels.T.dot(residuals)

    def information(self, fitted: Fitted) -> Array:
        """Return the information on the predictors, of shape (n_terms, n_rows)."""
        return self._terms_of_pairs.dot(fitted.pair_weights)

    def half_leverages(self, fitted: Fitted, covariances: Array) -> Array:
        """Return the pseudo-counts whose score is the mean bias-reducing adjustment.

        The adjustment is half the gradient of ``trace(V I)`` at fixed V. A pair of classes
        adds its leverage to that trace, and the gradient of the logarithm of the pair's weight
        is the score of one count in each of its classes.
        """
        leverages = self._terms_of_pairs.T.dot(covariances)
        leverages *= fitted.pair_weights
        return self._halves_of_pairs.dot(leverages)

    def third_cumulants(self, fitted: Fitted, predictors: Array) -> Array:
        """Sum over the rows the third cumulant of the class scores along some directions.

        `predictors` has shape (n_channels, n_directions, n_rows).
        """
        expected = fitted.probabilities * fitted.block.totals
        if len(predictors) == 1:  # All directions are multiples of one, so factor it out.
            unit = self._cubed_deviations(fitted, np.ones((1, 1, predictors.shape[2])))[:, 0]
            return _cube(predictors[0]).dot(np.add.reduce(unit * expected))
        cubes = self._cubed_deviations(fitted, predictors)
        return np.add.reduce(cubes @ expected[:, :, None])[:, 0]

    def _cubed_deviations(self, fitted: Fitted, predictors: Array) -> Array:
        scores = self.channels.dot(predictors.reshape(len(predictors), -1))
        scores = scores.reshape(-1, *predictors.shape[1:])
        scores -= np.einsum("jtn,jn->tn", scores, fitted.probabilities)
        return _cube(scores)


def _cube(values: Array) -> Array:
    cubes = values * values  # Many times quicker than a power.
    cubes *= values
    return cubes
