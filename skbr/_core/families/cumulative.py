"""Cumulative link models, in which predictor j is ``link(P(category <= j))``.

With F and f for the link's distribution function and density at the predictors, category j has the
probability ``p[j] = F[j] - F[j - 1]``. So raising predictor j raises ``log(p[j])`` at the rate
``up[j] = f[j] / p[j]``, and lowers ``log(p[j + 1])`` at the rate ``down[j] = f[j] / p[j + 1]``.
Every formula is written in these ratios, which stay in range where f and p themselves underflow.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import log_expit

from skbr._core.arrays import Array, cube
from skbr._core.families.family import Family
from skbr._core.families.links import LINKS, Link
from skbr._core.families.outcomes import Gradients, Outcomes


class Cumulative(Family):
    """The cumulative family. With two categories, it is binary regression under any link.

    Predictions and their derivatives put any crossed predictors in order first.
    """

    name = "cumulative"

    def __init__(self, n_categories: int, link: str) -> None:
        super().__init__(n_categories, link)
        self._link = LINKS[link]
        self.is_canonical = n_categories == 2 and link == "logit"
        self.is_concave = link != "cauchit"
        self.is_ordered = n_categories > 2
        # The information is tridiagonal: pair each predictor with itself, and then with the next.
        units = np.eye(n_categories - 1)
        u, v = np.vstack([units, units[:-1]]), np.vstack([units, units[1:]])
        self.pairs = sparse.csr_array(u), sparse.csr_array(v)

    def fit(self, predictors: Array, counts: Array, totals: Array) -> _Fitted:
        return _Fitted(self._link, predictors, counts, totals)

    def predictors_for(self, probabilities: Array) -> Array:
        return self._link.quantile(probabilities[:-1].cumsum())

    def log_probabilities(self, predictors: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return _LinkValues(self._link, np.sort(predictors, axis=0)).log_probabilities

    def gradients(self, predictors: Array) -> Array:
        order = predictors.argsort(axis=0, kind="stable")
        with np.errstate(divide="ignore", over="ignore"):
            values = _LinkValues(self._link, np.take_along_axis(predictors, order, axis=0))
        gradients = np.zeros((self.n_categories, *predictors.shape))
        below, rows = np.indices(predictors.shape)
        gradients[below, order, rows], gradients[below + 1, order, rows] = values.up, -values.down
        # These belong to a category of probability 0, whose two predictors are equal.
        gradients[np.isinf(gradients)] = 0
        return gradients

    def log_odds_gradients(self, predictors: Array, outcomes: Outcomes, logs: Array) -> Gradients:
        # Raising a predictor moves probability down across its boundary, at the rate f. So an
        # outcome depends only on the predictors at which its weight changes.
        boundaries, drops = outcomes.steps
        order = predictors.T.argsort(axis=1, kind="stable")
        with np.errstate(over="ignore", invalid="ignore"):
            log_odds, slope = self._link.log_odds(np.take_along_axis(predictors.T, order, axis=1))
            # In f / (q * (1 - q)), with f = slope * F * (1 - F), divide each tail of F by the side
            # of the outcome that lies in it. Their logarithms may be huge, but they are alike.
            signed = log_odds[:, boundaries] * np.sign(drops)
            own, other = log_expit(signed), log_expit(-signed)
            values = np.exp((own - logs[0, :, :, None]) + (other - logs[1, :, :, None]))
            values *= drops * np.broadcast_to(slope, order.shape)[:, boundaries]
        values[~np.isfinite(values)] = 0  # These belong to an outcome of probability 0.
        places = None if len(predictors) == 1 else order[:, boundaries]
        return Gradients(values, places, len(predictors))

    def n_gradient_entries(self, outcomes: Outcomes) -> int:
        return outcomes.steps[0].size

    def hessian_factors(self, predictors: Array) -> tuple[Array, Array]:
        return self._link.log_density_slope(predictors), np.zeros(predictors.shape)

    def constraints(self, category: int) -> Array:
        units = np.eye(self.n_categories - 1)
        own = [units[category : category + 1], -units[max(category - 1, 0) : category]]
        return np.vstack([*own, np.diff(units, axis=0)])


class _LinkValues:
    """The density, log-probabilities, `up` and `down`. Predictors out of order give NaN."""

    def __init__(self, link: Link, predictors: Array) -> None:
        log_odds, slope = link.log_odds(predictors)
        excess = np.log1p(np.exp(-np.abs(log_odds)))
        log_below = np.minimum(log_odds, 0) - excess
        log_above = np.minimum(-log_odds, 0) - excess
        below, above = np.exp(log_below), np.exp(log_above)
        self.density = below * above * slope

        # A middle category has p[j] = F[j] * (1 - F[j - 1]) / (1 + closeness). Unlike the
        # difference F[j] - F[j - 1], this does not cancel in the tails.
        closeness = 1 / np.expm1(log_odds[1:] - log_odds[:-1])
        self.log_probabilities = logs = np.empty((len(predictors) + 1, predictors.shape[1]))
        logs[:-1], logs[-1] = log_below, 0
        logs[1:] += log_above
        logs[1:-1] -= np.log1p(closeness)
        above[1:] += closeness
        below[:-1] += closeness
        self.up, self.down = above * slope, below * slope


class _Fitted(_LinkValues):
    """The cumulative family's implementation of `Fitted`."""

    def __init__(self, link: Link, predictors: Array, counts: Array, totals: Array) -> None:
        super().__init__(link, predictors)
        self.log_likelihood = float(np.vdot(counts, self.log_probabilities))
        self._link, self._predictors = link, predictors
        self._counts, self._totals = counts, totals
        self._weighted_density = self.density * totals

    @cached_property
    def _weighted_density_slope(self) -> Array:
        """The derivative of the density, times the row's weight."""
        return self._weighted_density * self._link.log_density_slope(self._predictors)

    def score(self) -> Array:
        return self._score_of(self._counts)

    def _score_of(self, counts: Array) -> Array:
        return counts[:-1] * self.up - counts[1:] * self.down

    def information(self) -> Array:
        density = self._weighted_density
        return np.concatenate([density * (self.up + self.down), -2 * density[:-1] * self.up[1:]])

    def curvature(self) -> Array:
        lower, upper = self._counts[:-1] * self.up, self._counts[1:] * self.down
        log_density_slope = self._link.log_density_slope(self._predictors)
        own = lower * (self.up - log_density_slope) + upper * (self.down + log_density_slope)
        return np.concatenate([own, -2 * upper[:-1] * self.up[1:]])

    def mean_term(self, covariances: Array) -> Array:
        moved = self._weighted_density_slope * covariances[: len(self.up)] / 2
        return self._score_of(_by_category(moved, -moved))

    def jeffreys_term(self, covariances: Array) -> Array:
        variances, neighbours = np.split(covariances, [len(self.up)])
        # The entries of V @ g, for the category below each predictor and for the one above it.
        lower, upper = variances * self.up, -variances * self.down
        lower[1:] -= neighbours * self.down[:-1]
        upper[:-1] += neighbours * self.up[1:]
        leverages = _by_category(self._weighted_density * lower, -self._weighted_density * upper)
        return self._weighted_density_slope * (lower - upper) - self._score_of(leverages) / 2

    def median_term(self, directions: Array) -> Array:
        changes = _by_category(self.up[:, None] * directions, -self.down[:, None] * directions)
        curved = directions * directions * (changes[:-1] - changes[1:])
        expected = np.exp(self.log_probabilities) * self._totals
        first = np.einsum("jtn,jn->tn", curved, self._weighted_density_slope / 2)
        return first - np.einsum("jtn,jn->tn", cube(changes), expected / 6)

    def multipliers(self) -> Array:
        own = self._counts[:-1] * self.up + self._counts[1:] * self.down
        return np.concatenate([own, np.zeros_like(own[1:])])


def _by_category(to_lower: Array, to_upper: Array) -> Array:
    """Add up what each predictor gives to the category below it and to the one above it."""
    sums = np.empty((len(to_lower) + 1, *to_lower.shape[1:]))
    sums[:-1], sums[-1] = to_lower, 0
    sums[1:] += to_upper
    return sums
