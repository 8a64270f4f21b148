"""Integrate each group's likelihood over its random intercept.

The intercept is ``sd * z`` for a standard normal z, and all nodes are values of z. Adaptive
Gauss-Hermite quadrature comes first. Its error falls only with the square root of the number of
nodes if the posterior has a steep edge or heavy tails, as with a large standard deviation or the
cauchit link. Such groups get the trapezoidal rule, whose error falls with the number itself. Every
integral checks its own error, so it is as accurate at a distant confidence limit as at the fit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import roots_hermitenorm

from skbr._core.arrays import Array, dense_floats
from skbr._core.design.rows import row_slices
from skbr._core.families.family import Family, Fitted

# The finer Gauss-Hermite rule is accepted if the two log-likelihoods differ by less than this.
_COARSE, _FINE, _AGREEMENT = roots_hermitenorm(15), roots_hermitenorm(20), 1e-7
_WIDEST_SPREAD = 1.5  # Of a posterior for which these rules are tried, in logits.
_MOST_MODE_STEPS = 8
# The trapezoidal rule covers the interval in which the log posterior is within this of its peak.
_DEPTH = 25
_FEWEST_NODES, _MOST_NODES = 64, 20_000
# Its relative error is the posterior's Fourier transform at one cycle for each node, which the
# nodes cannot measure. But the transform decays at least exponentially, so if it is this small at
# these lower frequencies, the error is about 1e-9.
_FREQUENCIES, _LARGEST_TRANSFORM = np.array([0.4, 0.45]), 3e-5


@dataclass(frozen=True, eq=False)
class GroupedRows:
    """Some whole groups, with their rows next to each other.

    Attributes
    ----------
    family : Family
    direction : ndarray of shape (n_predictors,)
        What a random intercept of 1 adds to the predictors.
    codes, sizes : int ndarray of shape (n_groups,)
        The code of each group, and its number of rows.
    columns : ndarray of shape (n_rows, n_columns)
        The whitened columns.
    counts : ndarray of shape (n_categories, n_rows)
    predictors : ndarray of shape (n_predictors, n_rows)
        Without the random intercept.
    """

    family: Family
    direction: Array
    codes: Array
    sizes: Array
    columns: Array
    counts: Array
    predictors: Array

    @cached_property
    def _starts(self) -> Array:
        return self.sizes.cumsum() - self.sizes

    def select(self, is_kept: Array) -> GroupedRows:
        """Return the groups in a mask of shape (n_groups,)."""
        if is_kept.all():
            return self
        rows = np.flatnonzero(is_kept.repeat(self.sizes))
        return replace(
            self,
            codes=self.codes[is_kept],
            sizes=self.sizes[is_kept],
            columns=self.columns[rows],
            counts=self.counts.take(rows, 1),
            predictors=self.predictors.take(rows, 1),
        )

    def sums(self, values: Array, axis: int = -1) -> Array:
        """Add up each group's values along the axis of the rows."""
        return np.add.reduceat(values, self._starts, axis)

    def node_slices(self, n_nodes: int) -> list[slice]:
        """Cut the nodes into runs that can be evaluated together in bounded memory."""
        return row_slices(n_nodes, self.counts.size)

    def fit(self, shifts: Array) -> Fitted:
        """Evaluate a copy of the rows for each row of `shifts`, of shape (n_nodes, n_groups)."""
        counts = np.concatenate([self.counts] * len(shifts), axis=1)
        return self.family.fit(self._shifted(shifts), counts, counts.sum(axis=0))

    def log_integrand(self, sd: float, nodes: Array) -> Array:
        """Return the log-likelihood less ``z**2 / 2``, at `nodes` of shape (n_nodes, n_groups)."""
        values = nodes * nodes / -2
        for some in self.node_slices(len(nodes)):
            logs = self.family.log_probabilities(self._shifted(sd * nodes[some]))
            logs = logs.reshape(len(logs), -1, self.counts.shape[1])
            values[some] += self.sums(np.einsum("cqn,cn->qn", logs, self.counts))
        return values

    def _shifted(self, shifts: Array) -> Array:
        moves = self.direction[:, None, None] * shifts.repeat(self.sizes, axis=1)
        moves += self.predictors[:, None]
        return moves.reshape(len(moves), -1)


class Posterior(NamedTuple):
    """The posterior distribution of z in some groups, on the nodes of a quadrature rule."""

    rows: GroupedRows
    nodes: Array  # Of shape (n_nodes, n_groups).
    weights: Array  # Of the same shape. Each column sums to 1.
    log_likelihoods: Array  # The marginal log-likelihood of each group.

    @classmethod
    def of(cls, rows: GroupedRows, nodes: Array, log_terms: Array) -> Posterior:
        """Normalise the terms of a rule: its weights times the integrand, in logarithms."""
        peaks = log_terms.max(axis=0)
        terms = np.exp(log_terms - peaks)
        sums = terms.sum(axis=0)
        return cls(rows, nodes, terms / sums, peaks + np.log(sums / np.sqrt(2 * np.pi)))

    def select(self, is_kept: Array) -> Posterior:
        return Posterior(self.rows.select(is_kept), *(each[..., is_kept] for each in self[1:]))


def total_log_likelihood(posteriors: list[Posterior]) -> float:
    return float(sum(each.log_likelihoods.sum() for each in posteriors))


def integrate(rows: GroupedRows, sd: float) -> Iterator[Posterior]:
    """Yield the posteriors of all the groups, in batches that have the same number of nodes.

    A group that cannot be integrated has a log-likelihood of NaN.
    """
    modes, spreads = _find_modes(rows, sd)
    # Both rules could miss a steep edge between two nodes, and agree. If the likelihood is not
    # log-concave, they could also miss a second mode.
    is_done = (abs(sd) * spreads < _WIDEST_SPREAD) & rows.family.is_concave
    if is_done.any():
        coarse, fine = _gauss_hermite(rows.select(is_done), sd, modes[is_done], spreads[is_done])
        agrees = np.abs(fine.log_likelihoods - coarse.log_likelihoods) < _AGREEMENT
        is_done[is_done.copy()] = agrees
        if agrees.any():
            yield fine.select(agrees)
    if not is_done.all():
        # A log-likelihood is negative, so the prior alone bounds where the posterior can lie.
        rest = rows.select(~is_done)
        # Under a light tail the rough mode can be very unlikely, which would loosen that bound.
        heights = rest.log_integrand(sd, modes[~is_done] * np.array([[0], [1]])).max(axis=0)
        bounds = np.sqrt(2 * (_DEPTH - heights))
        yield from _trapezoidal(rest, sd, -bounds, bounds)


def _gauss_hermite(rows: GroupedRows, sd: float, modes: Array, spreads: Array) -> list[Posterior]:
    """Apply the coarse rule and the fine one, with one pass over the rows."""
    points, weights = (np.concatenate(pair)[:, None] for pair in zip(_COARSE, _FINE, strict=True))
    nodes, n_coarse = modes + spreads * points, len(_COARSE[0])
    terms = rows.log_integrand(sd, nodes) + np.log(weights * spreads) + points * points / 2
    rules = slice(n_coarse), slice(n_coarse, None)
    return [Posterior.of(rows, nodes[rule], terms[rule]) for rule in rules]


def _find_modes(rows: GroupedRows, sd: float) -> tuple[Array, Array]:
    """Return each posterior's mode and spread, roughly: poor ones only make the rules disagree."""
    direction, modes = sd * rows.direction, np.zeros(len(rows.sizes))
    u, v = pair_vectors(rows.family)
    products = u.dot(direction) * v.dot(direction)
    # From a flat tail of the likelihood, a full Newton step would overshoot into the other tail.
    longest = 2 / min(abs(sd) + 1e-9, 4)
    for _ in range(_MOST_MODE_STEPS):
        fitted = rows.fit(sd * modes[None])
        precisions = 1 + np.maximum(rows.sums(products.dot(fitted.curvature())), 0)
        steps = (rows.sums(direction.dot(fitted.score())) - modes) / precisions
        modes = modes + np.minimum(np.maximum(steps, -longest), longest)
        if (steps * steps * precisions).max() < 0.1:
            break
    return modes, precisions**-0.5


def _trapezoidal(rows: GroupedRows, sd: float, lower: Array, upper: Array) -> Iterator[Posterior]:
    """Narrow each group's interval and double the nodes, until its posterior is resolved."""
    n_nodes = _FEWEST_NODES
    while True:
        indices, spacing = np.arange(n_nodes), (upper - lower) / (n_nodes - 1)
        nodes = lower + indices[:, None] * spacing
        values = rows.log_integrand(sd, nodes)
        posterior = Posterior.of(rows, nodes, values + np.log(spacing))
        transform = np.exp(2j * np.pi * _FREQUENCIES[:, None] * indices).dot(posterior.weights)
        is_left = ~(np.abs(transform).max(axis=0) < _LARGEST_TRANSFORM)
        if n_nodes > _MOST_NODES or not np.isfinite(posterior.log_likelihoods).all():
            posterior.log_likelihoods[is_left], is_left = np.nan, np.zeros_like(is_left)
        if not is_left.all():
            yield posterior.select(~is_left)
        if not is_left.any():
            return
        is_high = values >= values.max(axis=0) - _DEPTH
        first, last = is_high.argmax(axis=0) - 1, n_nodes - is_high[::-1].argmax(axis=0)
        lower, upper = (lower + first * spacing)[is_left], (lower + last * spacing)[is_left]
        rows = rows.select(is_left)
        if (last - first)[is_left].min() > n_nodes / 2:
            n_nodes *= 2


@lru_cache(maxsize=32)
def pair_vectors(family: Family) -> tuple[Array, Array]:
    """Return the family's pairs as dense arrays, with which small products are far quicker."""
    return dense_floats(family.pairs[0]), dense_floats(family.pairs[1])
