"""The multinomial distribution with its canonical link.

The predictors are the log odds of each category against the first. Moments are written as sums over
pairs of categories, so that no probability is ever subtracted from 1. They therefore stay accurate
under separation, where some probabilities round to 1.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.special import softmax

from skbr._core.arrays import Array, cube, dense_if_small
from skbr._core.families.family import Family
from skbr._core.families.outcomes import Gradients, Outcomes

# Subtracting a row's largest log odds before exponentiating doubles the cost. It is done only if
# some log odds exceed this, where the log-likelihood would otherwise lose digits.
_LARGEST_UNSHIFTED = 8


class Multinomial(Family):
    """The family of logistic, baseline-category and adjacent-categories logit models.

    It has a pair for every two categories, in which u and v both give the log odds between them.
    """

    name = "multinomial"
    is_canonical = True

    def __init__(self, n_categories: int, link: str) -> None:
        super().__init__(n_categories, link)
        self.is_binary_logit = n_categories == 2
        # Multiplying by this sums over all the other categories, which gives 1 - p accurately.
        self.others = 1 - np.eye(n_categories)[1:]
        self.first, self.second = np.triu_indices(n_categories, 1)
        categories = sparse.csr_array(np.eye(n_categories))
        gaps = (categories[self.second] - categories[self.first])[:, 1:]
        self.pairs = gaps, gaps
        # This shares a value for each pair equally between the pair's two categories.
        self.halves = dense_if_small((categories[self.first] + categories[self.second]).T / 2)

    def fit(self, predictors: Array, counts: Array, totals: Array) -> _Fitted:
        return _Fitted(self, predictors, counts, totals)

    def predictors_for(self, probabilities: Array) -> Array:
        return np.log(probabilities[1:] / probabilities[0])

    def log_probabilities(self, predictors: Array) -> Array:
        logs = _with_baseline(predictors)
        logs -= np.maximum.reduce(logs)
        logs -= np.log(np.add.reduce(np.exp(logs)))
        return logs

    def gradients(self, predictors: Array) -> Array:
        probabilities = softmax(_with_baseline(predictors), axis=0)
        is_own = np.eye(self.n_categories, dtype=bool)[:, 1:, None]
        return np.where(is_own, self.others.dot(probabilities), -probabilities[1:])

    def log_odds_gradients(self, predictors: Array, outcomes: Outcomes, logs: Array) -> Gradients:
        # Each entry is the category's share of the outcome, less its share of the complement.
        shares = self.log_probabilities(predictors)[1:] - logs.swapaxes(1, 2)[:, :, None]
        # A ratio that would overflow has a weight of 0.
        np.exp(np.minimum(shares, 700, out=shares), out=shares)
        shares *= outcomes.sides[:, :, 1:, None]
        return Gradients((shares[0] - shares[1]).transpose(2, 0, 1), None, len(predictors))

    def hessian_factors(self, predictors: Array) -> tuple[Array, Array]:
        return np.ones(predictors.shape), softmax(_with_baseline(predictors), axis=0)[1:]

    def constraints(self, category: int) -> Array:
        values = np.eye(self.n_categories)[:, 1:]
        return values[category] - np.delete(values, category, axis=0)


class _Fitted:
    """The multinomial family's implementation of `Fitted`."""

    def __init__(self, family: Multinomial, predictors: Array, counts: Array, totals: Array):
        if np.maximum.reduce(predictors, axis=None, initial=0) < _LARGEST_UNSHIFTED:
            probabilities = np.empty(counts.shape)
            probabilities[0] = 1
            np.exp(predictors, out=probabilities[1:])
            self._log_odds = predictors
        else:
            self._log_odds = _with_baseline(predictors)
            self._log_odds -= np.maximum.reduce(self._log_odds)
            probabilities = np.exp(self._log_odds)
        self._norm = np.add.reduce(probabilities)
        probabilities /= self._norm
        self._family, self._counts, self._totals = family, counts, totals
        self._probabilities = probabilities
        self._complements = family.others.dot(probabilities)
        self._weights = probabilities.take(family.first, 0)
        self._weights *= probabilities.take(family.second, 0)
        self._weights *= totals

    @property
    def log_likelihood(self) -> float:
        counts = self._counts[-len(self._log_odds) :]
        return float(np.vdot(counts, self._log_odds) - self._totals.dot(np.log(self._norm)))

    def score(self) -> Array:
        return self._score_of(self._counts)

    def _score_of(self, counts: Array) -> Array:
        residuals = counts[1:] * self._complements
        residuals -= self._family.others.dot(counts) * self._probabilities[1:]
        return residuals

    def information(self) -> Array:
        return self._weights

    curvature = information

    def mean_term(self, covariances: Array) -> Array:
        # A pair adds its leverage to trace(V @ information), and the gradient of the logarithm
        # of its weight is the score of one count in each of its two categories.
        return self._score_of(self._family.halves.dot(covariances * self._weights))

    jeffreys_term = mean_term

    def median_term(self, directions: Array) -> Array:
        """Return a third of the third cumulant, to which the general form reduces."""
        values = _with_baseline(directions)
        values -= np.einsum("jtn,jn->tn", directions, self._probabilities[1:])
        return np.einsum("jtn,jn->tn", cube(values), self._probabilities * (self._totals / 3))

    def multipliers(self) -> Array:
        first, second = self._family.first, self._family.second
        counts, probabilities = self._counts, self._probabilities
        return counts[first] * probabilities[second] + counts[second] * probabilities[first]


def _with_baseline(predictors: Array) -> Array:
    """Prepend the first category's log odds against itself, which are 0."""
    values = np.empty((len(predictors) + 1, *predictors.shape[1:]))
    values[0], values[1:] = 0, predictors
    return values
