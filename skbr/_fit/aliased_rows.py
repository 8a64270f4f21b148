"""Find the new rows whose predictions rest on a parameter that was fixed at 0."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array, Matrix
from skbr._fit.fit import Fit
from skbr._fit.predictions import Predictions
from skbr._text import listing, warn

# Each relation among the columns takes a product with X, so any more than these are merged.
_MOST_RELATIONS = 8
# Of a relation's terms. Columns count as aliased if they keep it to seven digits on average.
_TOLERANCE = 1e-5


def warn_of_aliasing(fit: Fit, blocks: Iterator[Predictions]) -> Iterator[Predictions]:
    """Pass the blocks on, and then warn if they broke a relation that all the fitted rows kept."""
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
        rows = np.flatnonzero(_breaks(fit, block.X, merged).any(axis=1))
        if len(rows) and len(found) < 100:
            is_blamed |= _breaks(fit, block.X[rows[:100]], relations).any(axis=0)
        found += (block.rows.start + rows).tolist()
        yield block
    if found:
        # Each relation ends in its own aliased parameter.
        lasts = len(relations) - 1 - (relations[::-1, is_blamed] != 0).argmax(axis=0)
        warn(
            f"The predictions for the rows at {listing(found, 5)} are arbitrary. They rest on "
            f"{listing(fit.estimator.param_names_[np.sort(lasts)], 5)}, which the fit could not "
            "estimate and fixed at 0. An unseen level does this, or a feature that was constant "
            'or redundant in the fit. Use bias_reduction="none", alpha="auto": a ridge treats all '
            "levels alike."
        )


def _breaks(fit: Fit, X: Matrix, relations: Array) -> Array:
    """Tell, for each row and relation, whether that change of parameters moves the row."""
    structure, centre = fit.structure, fit.record["centre"]
    intercepts, slopes = structure.split(relations)
    slopes = structure.sign * slopes
    if centre is None or sparse.issparse(X):
        X, constants = X.astype(np.float64, copy=False), np.abs(intercepts)
    else:  # Beside a far origin, any change would look small.
        constants = 1e-7 * np.abs(centre) @ np.abs(slopes)
        X, intercepts = X - centre, intercepts + centre @ slopes
    if structure.parallel.all():
        intercepts, slopes, constants = intercepts[:1], slopes[:1], constants[:1]
    is_broken, sizes = np.zeros((X.shape[0], relations.shape[1]), dtype=bool), abs(X)
    for intercept, own, constant in zip(intercepts, slopes, constants, strict=True):
        terms = sizes @ np.abs(own) + constant
        # The rounding of a row near the centre is that of the others.
        is_broken |= np.abs(X @ own + intercept) > _TOLERANCE * (terms + terms.mean(axis=0))
    return is_broken
