"""Turn the probabilities of ordered levels into a mean, a quantile or a predicted level."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import Block, Rows

DECISION_RULES = ["mode", "median", "mean", "kappa"]


class OrderedLevels(NamedTuple):
    """Ordered classes. Each method takes log-probabilities of shape (n_rows, n_classes)."""

    classes: Array
    order: Array  # The indices of the classes, from the lowest level to the highest.
    stretch: Array | None  # What `find_stretch` returned in the fit.

    @property
    def scores(self) -> Array:
        """The number that stands for each class: its own value, or else its position from 0."""
        return (self.classes if self.are_numbers else self.order.argsort()).astype(float)

    @property
    def are_numbers(self) -> bool:
        return self.classes.dtype.kind in "iuf"

    def mean(self, logs: Array) -> Array:
        """Return each row's expected score."""
        return np.exp(logs).dot(self.scores)

    def quantile(self, logs: Array, shares: Array) -> Array:
        """Return the lowest level whose cumulative probability reaches each share."""
        cumulative = np.exp(logs[:, self.order[:-1]]).cumsum(axis=1)
        ranks = np.stack([(cumulative < share).sum(axis=1) for share in shares.ravel()], axis=1)
        return self.classes[self.order[ranks.reshape(-1, *shares.shape)]]

    def decide(self, logs: Array, rule: str) -> Array:
        """Return the level that one of the `DECISION_RULES` predicts for each row."""
        if rule == "mode":
            return self.classes[logs.argmax(axis=1)]
        if rule == "median":
            return self.quantile(logs, np.array(0.5))
        if rule == "mean":
            return self.classes[np.abs(self.mean(logs)[:, None] - self.scores).argmin(axis=1)]
        if self.stretch is None:
            raise ValueError(
                'decision_rule="kappa" needs the spread of the training labels, which a model '
                "saved by skbr 0.3 or earlier does not hold. Fit the model again."
            )
        shift, factor = self.stretch
        ranks = shift + factor * np.exp(logs).dot(self.order.argsort())
        return self.classes[self.order[ranks.round().clip(0, len(self.order) - 1).astype(int)]]


def check_quantiles(q: Any) -> Array:
    shares = np.asarray(q)
    is_valid = shares.dtype.kind in "iuf" and shares.ndim < 2 and shares.size
    if not (is_valid and ((shares >= 0) & (shares <= 1)).all()):
        raise ValueError(
            f"q={q!r} is not valid. Use a number between 0 and 1, or a list such as [0.1, 0.9]."
        )
    return shares


def find_stretch(rows: Rows[Block], ranks: Array, probabilities: Callable[[Block], Array]) -> Array:
    """Return the line that gives the expected ranks the mean and the spread of the observed ones.

    Expected ranks vary less than observed ones, which quadratic weighted kappa penalises. `ranks`
    and `probabilities` are those of the family's categories. The result is a shift and a factor.
    """

    def sums(block: Block) -> Array:
        expected, totals = ranks.dot(probabilities(block)), block.counts.sum(axis=1)
        observed = [totals.sum(), totals.dot(ranks), totals.dot(ranks * ranks)]
        return np.array([*observed, block.totals.dot(expected), block.totals.dot(expected**2)])

    total, *others = rows.reduce(sums)
    mean, square, expected_mean, expected_square = np.array(others) / total
    variance, expected_variance = max(square - mean**2, 0), expected_square - expected_mean**2
    # If all rows get the same prediction, there are only rounding errors to stretch.
    factor = np.sqrt(variance / expected_variance) if expected_variance > 1e-10 else 0.0
    return np.array([mean - factor * expected_mean, factor])
