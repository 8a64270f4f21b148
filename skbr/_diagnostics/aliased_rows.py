"""Find the new rows whose predictions rest on a parameter that was fixed at 0.

A parameter is aliased if its column is a linear combination of others in the training rows. A new
row that keeps this relation gets the same prediction whichever of the columns was fixed at 0. A row
that breaks it gets an arbitrary one.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix
from skbr._fit.bare_fit import BareFit
from skbr._fit.predictions import Predictions
from skbr._notes import warn
from skbr._text import listing

# Checking a relation costs a product with X, so more than this many are checked in combinations.
_MOST_RELATIONS = 8
# Relative to the size of a relation's terms. Aliased columns keep it to about seven digits.
_TOLERANCE = 1e-5


def warn_of_aliasing(fit: BareFit, blocks: Iterator[Predictions]) -> Iterator[Predictions]:
    """Yield the blocks, and then warn if a row broke a relation that the training rows kept."""
    relations = fit.record["null_space"]
    if not (n_relations := relations.shape[1]):
        yield from blocks
        return
    merged = relations
    if n_relations > _MOST_RELATIONS:
        indices = np.arange(n_relations)
        mixing = np.eye(_MOST_RELATIONS)[indices % _MOST_RELATIONS]
        merged = relations.dot(mixing * (2 + np.cos(indices))[:, None])
    found: list[int] = []
    is_blamed = np.zeros(n_relations, dtype=bool)
    for block in blocks:
        rows = np.flatnonzero(_breaks_relations(fit, block.X, merged).any(axis=1))
        if len(rows) and len(found) < 100:
            is_blamed |= _breaks_relations(fit, block.X[rows[:100]], relations).any(axis=0)
        found += (block.rows.start + rows).tolist()
        yield block
    if found and fit.structure.n_columns > fit.record["n_rows"]:
        warn(
            "The predictions for the rows that are new are arbitrary, because the fit had more "
            'features than rows. Use bias_reduction="none", alpha="auto".'
        )
    elif found:
        # The last parameter of each relation is the one that was fixed at 0.
        lasts = len(relations) - 1 - (relations[::-1, is_blamed] != 0).argmax(axis=0)
        warn(
            f"The predictions for the rows at {listing(found, 5)} are arbitrary. They rest on "
            f"{listing(fit.names[np.sort(lasts)], 5)}, which the fit could not "
            "estimate and fixed at 0. An unseen level does this, or a feature that was constant "
            'or redundant in the fit. Use bias_reduction="none", alpha="auto": a ridge treats all '
            "levels alike."
        )


def _breaks_relations(fit: BareFit, X: Matrix, relations: Array) -> Array:
    """Tell which rows break which relations, in a mask of shape (n_rows, n_relations)."""
    structure, centre = fit.structure, fit.record["centre"]
    intercepts, slopes = structure.split(relations)
    slopes = structure.sign * slopes
    if centre is None or sparse.issparse(X):
        X, constants = X.astype(np.float64, copy=False), np.abs(intercepts)
    else:  # Centre first: next to a large mean, a real difference would pass the tolerance.
        constants = 1e-7 * np.abs(centre) @ np.abs(slopes)
        X, intercepts = X - centre, intercepts + centre @ slopes
    if structure.parallel.all():
        intercepts, slopes, constants = intercepts[:1], slopes[:1], constants[:1]
    is_broken, sizes = np.zeros((X.shape[0], relations.shape[1]), dtype=bool), abs(X)
    for intercept, own, constant in zip(intercepts, slopes, constants, strict=True):
        terms = sizes @ np.abs(own) + constant
        # A row near the centre has tiny terms, but as much rounding error as an average row.
        is_broken |= np.abs(X @ own + intercept) > _TOLERANCE * (terms + terms.mean(axis=0))
    return is_broken
