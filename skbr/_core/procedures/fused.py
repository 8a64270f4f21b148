"""The equations of a binary logit model whose rows are one dense block, in a few NumPy calls.

This is a second form of what `RowEquations` computes through the layout, the features and the
family. Those layers make three times as many calls, which is most of the time of a small fit.
``tests/core/test_fused.py`` checks that the two forms agree.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import Block

_LARGEST_UNSHIFTED = 8  # Larger log odds would cost the log-likelihood some digits.


class FusedRows(NamedTuple):
    """The rows of a binary logit model, evaluated at some theta. Arrays end in the rows' axis."""

    columns: Array
    p: Array  # The probability of the second category.
    q: Array  # That of the first.
    weights: Array  # Each row's information on its log odds.
    likelihood_terms: tuple[float, Array, Array]  # As those of `RowEquations`.

    @classmethod
    def at(cls, block: Block, theta: Array) -> FusedRows:
        columns, counts, totals = block.features.values, block.counts, block.totals
        log_odds = theta.dot(columns)
        if block.offset is not None:
            log_odds += block.offset[0]
        if np.maximum.reduce(log_odds) < _LARGEST_UNSHIFTED:
            q, p, observed = 1.0, np.exp(log_odds), counts[1].dot(log_odds)
        else:  # Take each category against the likelier one, so that nothing overflows or cancels.
            logs = np.minimum([-log_odds, log_odds], 0)
            (q, p), observed = np.exp(logs), np.vdot(counts, logs)
        norm = q + p
        q, p = q / norm, p / norm
        log_likelihood = float(observed - totals.dot(np.log(norm)))
        score, weights = columns.dot(counts[1] * q - counts[0] * p), totals * p * q
        scaled = columns * np.sqrt(weights)
        return cls(columns, p, q, weights, (log_likelihood, score, scaled.dot(scaled.T)))

    def adjustment(self, factor: Array, power: float) -> tuple[Array, Array]:
        """Return the gradient of the Jeffreys penalty, and the variance of each row's log odds."""
        squares = factor.dot(self.columns)
        squares *= squares
        variances = np.add.reduce(squares)
        return self.columns.dot(variances * self.weights * (self.q - self.p)) * power, variances
