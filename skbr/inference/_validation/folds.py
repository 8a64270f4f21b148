"""A splitter for a bootstrap sample, which never parts the copies of a row."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.model_selection import PredefinedSplit, check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from skbr._core.arrays import Array
from skbr._data.equal_rows import label_equal_rows
from skbr._data.tables import take_rows


@dataclass(eq=False)
class CopiesTogether:
    """The user's own `cv` splits the distinct rows, and their copies follow them.

    Attributes
    ----------
    cv : int, splitter, list of splits or None
        As the user gave it.
    is_stratified : bool
        Whether a number of folds stands for stratified ones.
    rows : ndarray
        The position in the original data of each row of the sample. They are in order.
    groups : ndarray or None
        The user's group of each row of the sample.
    """

    cv: Any
    is_stratified: bool
    rows: Array
    groups: Array | None

    def split(self, X: Any, y: Any, groups: Any = None) -> Iterator[tuple[Array, ...]]:
        cv, is_whole = check_cv(self.cv, y, classifier=self.is_stratified), len(y) == len(self.rows)
        sources = self.rows if is_whole else self._recognise_copies(X, y)
        distinct, firsts = np.unique(sources, return_index=True)
        if isinstance(self.cv, PredefinedSplit) or hasattr(self.cv, "__iter__"):
            splits = cv.split()  # These list positions in the original data already.
        else:
            # scikit-learn's splitters warn of groups that they do not ask for.
            wants_groups = not hasattr(cv, "get_metadata_routing") or bool(
                get_routing_for_object(cv).consumes("split", ["groups"])
            )
            own = take_rows(self.groups, firsts) if wants_groups and is_whole else None
            found = cv.split(take_rows(X, firsts), take_rows(y, firsts), own)
            splits = ([distinct[part] for part in split] for split in found)
        for split in splits:
            yield tuple(np.flatnonzero(np.isin(sources, part)) for part in split)

    def get_n_splits(self, X: Any, y: Any, groups: Any = None) -> int:
        return sum(1 for _ in self.split(X, y))

    def _recognise_copies(self, X: Any, y: Any) -> Array:
        """Label the rows of another splitter's fold, in which copies are equal neighbours.

        Nothing tells this splitter which rows those are: scikit-learn routes no metadata to a
        selector within a Pipeline.
        """
        if len(np.unique(self.rows)) == len(self.rows):
            return np.arange(len(y))
        if sparse.issparse(X) or getattr(X, "dtype", None) == np.float64:
            X = X.astype(np.float32)  # A transformer can round equal rows differently.
        return np.cumsum(np.diff(label_equal_rows(X, y), prepend=0) != 0)
