"""Arrange the rows of matched sets in rectangular arrays, as differences within each set."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array, dense_floats
from skbr._core.design.aliasing import ROUNDING, TOLERANCE, orthogonalise
from skbr._core.design.observations import Observations
from skbr._core.design.rows import row_slices

# Sets are stacked together if their numbers of rows are within about this ratio.
_SIZE_RATIO = 1.5
# Padding up to this many rows in all takes less time than the overhead of another stack.
_FREE_ROWS = 500


class Stack(NamedTuple):
    """Informative sets with about as many rows as each other, padded with rows of weight 0.

    Features and offsets are differences from the set's first row, which leaves the conditional
    likelihood unchanged. In a set with one case, that row is the case.
    """

    X: Array  # Of shape (n_sets, n_rows, n_features).
    offset: Array  # Of shape (n_sets, n_rows), like the next two.
    cases: Array  # The number of cases that each row stands for.
    controls: Array
    n_cases: Array  # Of shape (n_sets, 1).

    def smoothed(self, share: float) -> Stack:
        """Spread a `share` of each set's cases evenly over its members, and so of its controls."""
        weights = self.cases + self.controls
        even = weights * (self.n_cases / weights.sum(axis=1, keepdims=True))
        moved = share * (even - self.cases)
        return self._replace(cases=self.cases + moved, controls=self.controls - moved)

    def hardest_pairs(self, params: Array) -> Array:
        """Return the case-minus-control differences that `params` is least likely to separate.

        Each case is paired with its set's highest control, and each control with the lowest case.
        Any other difference is a sum of three of these with signs, and has no lower a logit. The
        result has shape (n_pairs, n_features).
        """
        logits, sets = self.X @ params, np.arange(len(self.X))
        is_case, is_control = self.cases > 0, self.controls > 0
        lowest = self.X[sets, np.where(is_case, logits, np.inf).argmin(axis=1), None]
        highest = self.X[sets, np.where(is_control, logits, -np.inf).argmax(axis=1), None]
        return np.vstack([(self.X - highest)[is_case], (lowest - self.X)[is_control]])


def stack_sets(data: Observations) -> tuple[Observations, list[Stack], int]:
    """Return the informative sets' differences as rows and as stacks, and the number of all sets.

    Rows of weight 0 are dropped. A set is informative if it has both a case and a control.
    """
    rows = np.flatnonzero(data.weights)
    groups = np.zeros(len(rows), dtype=int) if data.groups is None else data.groups[rows]
    sets = np.unique(groups, return_inverse=True)[1]
    weights, is_case = data.weights[rows].astype(float), data.codes[rows] == 1
    n_cases, n_controls = (np.bincount(sets, weights * side) for side in (is_case, ~is_case))
    is_informative = (n_cases > 0) & (n_controls > 0)
    # Swapping cases with controls, and negating the logits, turns one control into one case.
    is_swapped = ((n_controls == 1) & (n_cases > 1))[sets]
    is_case ^= is_swapped
    n_cases = np.bincount(sets, weights * is_case)[is_informative]

    kept = np.flatnonzero(is_informative[sets])
    kept = kept[np.lexsort((~is_case[kept], sets[kept]))]
    sizes = np.bincount(sets)[is_informative]
    starts, sets = sizes.cumsum() - sizes, np.arange(len(sizes)).repeat(sizes)
    X = dense_floats(data.X[rows[kept]])
    if (n_cases > 1).any():
        first = np.where(n_cases > 1, _central_rows(X, sets, starts, sizes), starts)
        for values in (kept, X):
            values[starts], values[first] = values[first], values[starts]
    offset = np.zeros(len(X)) if data.offset is None else data.offset[rows[kept], 0].astype(float)
    signs, weights, is_case = np.where(is_swapped[kept], -1.0, 1.0), weights[kept], is_case[kept]
    X, offset = _differences(X, starts[sets]), signs * (offset - offset[starts[sets]])
    X *= signs[:, None]

    padded = np.maximum(sizes, _FREE_ROWS / max(len(sizes), 1))
    stacks, kinds = [], 2 * (np.log(padded) // np.log(_SIZE_RATIO)) + (n_cases > 1)
    for kind in np.unique(kinds):
        alike = np.flatnonzero(kinds == kind)
        places = np.arange(sizes[alike].max())
        for some in row_slices(len(alike), len(places) * (X.shape[1] + 4)):
            is_real = places < sizes[alike[some], None]
            index = starts[alike[some], None] + places * is_real
            counts = (weights[index] * is_real * (is_case[index] == side) for side in (True, False))
            cases, controls = counts
            stacks.append(
                Stack(X[index], offset[index], cases, controls, n_cases[alike[some], None])
            )
    differences = Observations(X, is_case.astype(int), weights, offset[:, None])
    return differences, stacks, len(is_informative)


def _central_rows(X: Array, sets: Array, starts: Array, sizes: Array) -> Array:
    """Return the row nearest each set's mean, since differences from an extreme row lose digits."""
    gaps = np.abs(X - (np.add.reduceat(X, starts) / sizes[:, None])[sets])
    scales = gaps.max(axis=0)
    return np.lexsort((gaps.dot(1 / (scales + (scales == 0))), sets))[starts]


def _differences(X: Array, origins: Array) -> Array:
    """Subtract the rows `origins` from X, and remove what is only the rounding error of X.

    Next to a large mean, that error can be a large share of a difference. It would then hide that
    a feature is constant within the sets, or is a combination of earlier ones.
    """
    differences = X - X[origins]
    errors = ROUNDING * np.sqrt(np.einsum("ij,ij->j", X, X))
    spreads = np.sqrt(np.einsum("ij,ij->j", differences, differences))
    differences[:, spreads <= errors] = 0
    if ((errors < spreads) & (errors > 1e-3 * TOLERANCE * spreads)).any():
        is_kept, loadings = orthogonalise(differences, errors)
        combinations = np.linalg.solve(loadings[:, is_kept], loadings[:, ~is_kept])
        differences[:, ~is_kept] = differences[:, is_kept].dot(combinations)
    return differences
