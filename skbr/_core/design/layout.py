"""The order of the solver's own parameters, and the sums of products of features that they need.

The solver sees two groups of whitened columns. *Free* columns have a parameter for each class
but the first, and *parallel* columns have one. Each of these kinds of parameter is a *channel*:
a row's predictor in a channel is a linear function of the columns of the channel's group. The
information then takes one weighted Gram matrix for each pair of channels, called a *term*.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.structure import Structure
from skbr._core.families.multinomial import Multinomial


@dataclass(frozen=True)
class _Panel:
    """The terms that join two groups of columns."""

    left: slice
    right: slice
    terms: slice
    entries: slice  # Where their Gram matrices lie among those of all terms, flattened.


class Layout:
    """Index arrays for a model with `n_free` free columns followed by `n_parallel` others."""

    def __init__(self, scores_of_logits: Array, n_free: int, n_parallel: int) -> None:
        n_logits = scores_of_logits.shape[1]
        relative = scores_of_logits - scores_of_logits[0]
        channels = np.eye(n_logits + 1)[:, 1:]
        self.logits_of_channels = np.linalg.inv(relative[1:])
        groups = [(slice(0, n_free), np.arange(n_logits))]
        if n_parallel:
            channels = np.column_stack([channels, relative.sum(axis=1)])
            self.logits_of_channels = np.column_stack([self.logits_of_channels, np.ones(n_logits)])
            groups.append((slice(n_free, n_free + n_parallel), np.array([n_logits])))

        self.shape = (channels.shape[1], n_free + n_parallel)
        used = np.zeros(self.shape, dtype=bool)
        for columns, members in groups:
            used[members, columns] = True
        self.channel, self.column = np.nonzero(used)
        self.n_params = len(self.channel)
        self._cells = np.flatnonzero(used)

        terms = self._plan_terms(groups)
        self.family = Multinomial(channels, terms)

    def _plan_terms(self, groups: list[tuple[slice, Array]]) -> Array:
        """Find where each entry of the information comes from; return the terms' channels."""
        self._panels: list[_Panel] = []
        self._entry = np.empty((self.n_params, self.n_params), dtype=np.intp)
        params = [np.flatnonzero(self.channel == channel) for channel in range(self.shape[0])]
        terms: list[tuple[int, int]] = []
        n_entries = 0
        for index, (left, firsts) in enumerate(groups):
            for right, seconds in groups[index:]:
                first_term, first_entry = len(terms), n_entries
                terms += [(a, b) for a in firsts for b in seconds if a <= b]
                for a, b in terms[first_term:]:
                    size = len(params[a]) * len(params[b])
                    entries = np.arange(n_entries, n_entries + size).reshape(len(params[a]), -1)
                    self._entry[params[b][:, None], params[a]] = entries.T
                    self._entry[params[a][:, None], params[b]] = entries
                    n_entries += size
                spans = slice(first_term, len(terms)), slice(first_entry, n_entries)
                self._panels.append(_Panel(left, right, *spans))
        return np.array(terms)

    def spread(self, theta: Array) -> Array:
        """Lay parameters out as (n_channels, n_columns), keeping any further axes."""
        if len(self._panels) == 1:
            return theta.reshape(self.shape + theta.shape[1:])
        table = np.zeros(self.shape + theta.shape[1:])
        table[self.channel, self.column] = theta
        return table

    def gather(self, table: Array) -> Array:
        """Pick the parameters' entries from a table of shape (n_channels, n_columns)."""
        return table.take(self._cells)

    def grams(self, features: Array, weights: Array) -> Array:
        """Return every term's Gram matrix under its row of `weights`, flattened."""
        grams = []
        for panel in self._panels:
            left, own = features[panel.left], weights[panel.terms]
            if len(own) == 1 and panel.left == panel.right:
                # A variance is not negative, and a symmetric product takes half the work.
                left = np.sqrt(own) * left
                grams.append(left.dot(left.T))
            else:
                left = (own[:, None] * left).reshape(-1, features.shape[1])
                grams.append(left.dot(features[panel.right].T))
        return grams[0].ravel() if len(grams) == 1 else np.concatenate(grams, axis=None)

    def assemble(self, grams: Array) -> Array:
        """Arrange the result of `grams` as a matrix over the parameters."""
        return grams.take(self._entry)

    def fold(self, covariance: Array) -> Array:
        """Transpose `assemble`, which counts a term of two different channels twice."""
        return np.bincount(self._entry.ravel(), covariance.ravel())

    def quadratic_forms(self, features: Array, folded: Array) -> Array:
        """Transpose `grams`: the covariances of each row's predictors, term by term."""
        forms = []
        for panel in self._panels:
            left, right = features[panel.left], features[panel.right]
            products = folded[panel.entries].reshape(-1, len(right)).dot(right)
            forms.append(np.einsum("tfn,fn->tn", products.reshape(-1, *left.shape), left))
        return forms[0] if len(forms) == 1 else np.concatenate(forms)


@lru_cache(maxsize=16)
def _small_layout(scores: bytes, n_classes: int, n_free: int, n_parallel: int) -> Layout:
    return Layout(np.frombuffer(scores).reshape(n_classes, -1), n_free, n_parallel)


def layout_for(structure: Structure, n_free: int, n_parallel: int) -> Layout:
    """Return a layout, reusing small ones, which take longer to plan than to fit."""
    scores, n_classes = structure.scores_of_logits, structure.n_classes
    if n_free * (n_classes - 1) + n_parallel > 200:
        return Layout(scores, n_free, n_parallel)
    return _small_layout(scores.tobytes(), n_classes, n_free, n_parallel)
