"""The order of the solver's parameters, and how the score and information are built in it.

The design matrix has a row for each predictor of each observation, and is never formed. Instead,
each parameter belongs to one column of features and one *pattern*: a vector that says how much of
the column enters each predictor. A parallel slope, for example, has the pattern that moves every
logit alike. The parameters run pattern by pattern, and within a pattern, column by column.

The part of the information that joins two patterns is then a weighted Gram matrix ``X.T @ W @ X``
of their columns. It is computed only for the patterns that some pair of the family connects.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix, dense_if_small
from skbr._core.design.features import Features
from skbr._core.design.rows import Block
from skbr._core.design.structure import Structure
from skbr._core.families.family import Family, Fitted

Grams = tuple[Matrix, ...]  # The Gram matrices of each panel.
_ZERO = np.zeros(1)


class Sharing(IntEnum):
    """How the logits share the parameters of a column."""

    FREE = 0  # The column has a parameter for each of the family's predictors.
    PARALLEL = 1  # It has one parameter, which enters every logit alike.
    CONTRASTED = 2  # It has a parameter for each of a few contrasts among the logits.


# Runs of consecutive columns: the number of columns in each, and their kind of sharing.
ColumnGroups = tuple[tuple[int, Sharing], ...]


@dataclass(frozen=True)
class _Panel:
    """The Gram matrices between two groups of columns: one for each two of their patterns."""

    left: slice
    right: slice
    # Maps the weights of the family's pairs to those of the Gram matrices. None is the identity.
    grams_of_pairs: Matrix | None
    shape: tuple[int, int, int]  # (n_grams, n_left, n_right)
    entries: slice  # Where these matrices lie when those of all panels are flattened and joined.


class Layout:
    """Index arrays that place the solver's parameters, theta, among patterns and columns.

    Parameters
    ----------
    family : Family
    coding : ndarray of shape (n_predictors, n_logits)
        As in `Structure`.
    groups : tuple of (int, Sharing)
        The size and the kind of sharing of each run of columns.
    axes : ndarray of shape (n_predictors, n_predictors), default=None
        The patterns of the free columns, as columns. By default each moves one predictor. They
        come first, and the parallel pattern is next.
    contrasts : ndarray of shape (n_logits, n_contrasts), default=None
        The patterns of the contrasted columns, in terms of the logits. They come last.

    Attributes
    ----------
    pattern, column : int ndarray of shape (n_params,)
        The pattern and the column of each parameter.
    logits_of_patterns : ndarray of shape (n_logits, n_patterns)
        What each pattern adds to the logits.
    is_plain : bool
        Whether theta is simply the coefficient of each column in each predictor.
    """

    def __init__(
        self,
        family: Family,
        coding: Array,
        groups: ColumnGroups,
        axes: Array | None = None,
        contrasts: Array | None = None,
    ) -> None:
        n_predictors = len(coding)
        is_own = np.count_nonzero(coding, axis=0) > 0
        self.family, self.groups = family, groups
        self._patterns = np.eye(n_predictors) if axes is None else axes
        logits = np.linalg.solve(coding[:, is_own], self._patterns)
        self.logits_of_patterns = logits[is_own.cumsum() - 1]
        if any(sharing is not Sharing.FREE for _, sharing in groups):
            shared = np.ones((len(is_own), 1))
            if contrasts is not None:
                shared = np.hstack([shared, contrasts])
            self._patterns = np.hstack([self._patterns, coding.dot(shared)])
            self.logits_of_patterns = np.hstack([self.logits_of_patterns, shared])
        patterns_of = {
            Sharing.FREE: range(n_predictors),
            Sharing.PARALLEL: [n_predictors],
            Sharing.CONTRASTED: range(n_predictors + 1, self._patterns.shape[1]),
        }
        ends = np.cumsum([size for size, _ in groups]).tolist()
        spans = [
            (slice(end - size, end), list(patterns_of[sharing]))
            for end, (size, sharing) in zip(ends, groups, strict=True)
        ]
        self.shape = (self._patterns.shape[1], ends[-1])
        used = np.zeros(self.shape, dtype=bool)
        for columns, patterns in spans:
            used[patterns, columns] = True
        self.pattern, self.column = np.nonzero(used)
        self.n_params = len(self.pattern)
        self._cells = np.flatnonzero(used)
        self.is_plain = self.shape[0] == n_predictors and axes is None
        self._plan_grams(spans, used.cumsum().reshape(self.shape) - 1)

    def _plan_grams(self, spans: list[tuple[slice, list[int]]], params: Array) -> None:
        """List the Gram matrices, and find which of their entries gives each of the information.

        Entries of the information that no Gram matrix gives are 0.
        """
        u, v = (
            sparse.csc_array(side @ sparse.csr_array(self._patterns)) for side in self.family.pairs
        )
        self._panels: list[_Panel] = []
        self._entry = np.full((self.n_params, self.n_params), -1, dtype=np.intp)
        n_entries = 0
        for index, (left, firsts) in enumerate(spans):
            for right, seconds in spans[index:]:
                pattern_pairs = np.array(
                    [(a, b) for a in firsts for b in seconds if left != right or a <= b]
                )
                a, b = pattern_pairs.T
                weights = sparse.csr_array((u[:, a] * v[:, b] + v[:, a] * u[:, b]).T / 2)
                weights.eliminate_zeros()
                is_needed = np.diff(weights.indptr) > 0
                pattern_pairs = pattern_pairs[is_needed]
                weights = dense_if_small(weights[is_needed])
                shape = len(pattern_pairs), left.stop - left.start, right.stop - right.start
                entries = n_entries + np.arange(np.prod(shape)).reshape(shape)
                span = slice(n_entries, n_entries := n_entries + entries.size)
                if left == right:  # Only the upper triangle is used.
                    entries = np.minimum(entries, entries.transpose(0, 2, 1))
                for (a, b), own in zip(pattern_pairs, entries, strict=True):
                    self._entry[params[b, right, None], params[a, left]] = own.T
                    self._entry[params[a, left, None], params[b, right]] = own
                if weights.shape == (1, 1) and weights[0, 0] == 1:
                    weights = None
                self._panels.append(_Panel(left, right, weights, shape, span))
        self._is_one_piece = len(self._panels) == 1 and self._entry.min() >= 0
        self._entry[self._entry < 0] = n_entries

    def coefficients(self, theta: Array) -> Array:
        """Return the coefficient of each column in each predictor: (n_predictors, n_columns).

        Any further axes of `theta` are kept at the end.
        """
        if self.is_plain:
            return theta.reshape(self.shape + theta.shape[1:])
        table = np.zeros(self.shape + theta.shape[1:])
        table[self.pattern, self.column] = theta
        return self._patterns.dot(table.reshape(len(table), -1)).reshape(-1, *table.shape[1:])

    def to_gradient(self, table: Array) -> Array:
        """Turn a gradient in the `coefficients` into the gradient in theta, by the chain rule."""
        return table.ravel() if self.is_plain else self._patterns.T.dot(table).take(self._cells)

    def gradients(self, contrasts: Array, columns: Array) -> Array:
        """Return the gradient in theta of one contrast of each row's predictors.

        `contrasts` has shape (n_rows, n_predictors), `columns` (n_rows, n_columns), and the result
        (n_rows, n_params).
        """
        return contrasts.dot(self._patterns)[:, self.pattern] * columns[:, self.column]

    def predictors(self, block: Block, coefficients: Array) -> Array:
        """Return a block's predictors, with its offset, of shape (n_predictors, n_rows)."""
        predictors = block.features.predict(coefficients)
        if block.offset is not None:
            predictors += block.offset
        return predictors

    def fit(self, block: Block, coefficients: Array) -> Fitted:
        """Evaluate the family on a block of rows at these coefficients."""
        return self.family.fit(self.predictors(block, coefficients), block.counts, block.totals)

    def grams(self, features: Features, weights: Array) -> Grams:
        """Return a block's Gram matrices, given the pairs' weights of shape (n_pairs, n_rows)."""
        grams = []
        for panel in self._panels:
            own = weights if panel.grams_of_pairs is None else panel.grams_of_pairs.dot(weights)
            grams.append(features.grams(own, panel.left, panel.right))
        return tuple(grams)

    def assemble(self, grams: Grams) -> Array:
        """Arrange the result of `grams` as the information, of shape (n_params, n_params)."""
        if self._is_one_piece and isinstance(grams[0], np.ndarray):
            return grams[0].take(self._entry)
        parts = [part if isinstance(part, np.ndarray) else part.toarray() for part in grams]
        return np.concatenate([*parts, _ZERO], axis=None).take(self._entry)

    def pack_covariance(self, covariance: Array) -> Array:
        """Rearrange a covariance of theta like the flattened Gram matrices, for `covariances`.

        Entries that `assemble` takes from the same place, such as (i, j) and (j, i), are added.
        """
        return np.bincount(self._entry.ravel(), covariance.ravel(), self._panels[-1].entries.stop)

    def covariances(self, features: Features, packed: Array) -> Array:
        """Return ``u @ V @ v`` for each pair and each row, with shape (n_pairs, n_rows).

        V is the covariance of the row's predictors, and `packed` comes from `pack_covariance`.
        """
        total = None
        for panel in self._panels:
            matrices = packed[panel.entries].reshape(panel.shape)
            forms = features.quadratic_forms(matrices, panel.left, panel.right)
            if panel.grams_of_pairs is not None:
                forms = panel.grams_of_pairs.T.dot(forms)
            total = forms if total is None else np.add(total, forms, out=total)
        assert total is not None
        return total


@lru_cache(maxsize=16)
def _small_layout(family: Family, coding: bytes, groups: ColumnGroups) -> Layout:
    return Layout(family, np.frombuffer(coding).reshape(family.n_categories - 1, -1), groups)


def layout_for(structure: Structure, *groups: tuple[int, Sharing]) -> Layout:
    """Return a layout. Small ones are cached, since they take longer to build than to fit."""
    groups = tuple(group for group in groups if group[0])
    if structure.n_logits > 20 or structure.n_params > 200:
        return Layout(structure.family, structure.coding, groups)
    return _small_layout(structure.family, structure.coding.tobytes(), groups)
