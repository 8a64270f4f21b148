"""Fit ``logit P(category <= j) = a[j] + b * logits[j]``, for logits that a model has predicted.

This is no `Structure`, since each threshold has a column of its own and all share one slope. A
row's likelihood depends only on the thresholds on either side of its category, so it is computed as
that of the middle one of three categories.
"""

import numpy as np

from skbr._core.arrays import Array
from skbr._core.families.family import Fitted, family_named
from skbr._core.procedures.held_out import pair_matrices

_FAR = 1e6  # This stands for the infinite thresholds beyond the first and the last category.
# A finite maximum takes a few steps. Without one, the steps never become short.
_MOST_STEPS, _MOST_HALVINGS, _TOLERANCE = 25, 40, 1e-6


def recalibrate(logits: Array, codes: Array, weights: Array) -> tuple[Array, float] | None:
    """Return the maximum likelihood estimates of a and b, or None if there are no finite ones.

    `logits` has shape (n_rows, n_categories - 1). Every category must occur in `codes`.
    """
    if np.ptp(logits, axis=0).max() < 1e-9:
        return None
    (n_rows, n_cuts), centre = logits.shape, logits.mean(axis=0)
    family, counts = family_named("cumulative", 3, "logit"), np.outer([0, 1, 0], weights)
    sides = codes[:, None] + np.array([0, 1])
    own_logits = np.take_along_axis(np.pad(logits - centre, [(0, 0), (1, 1)]), sides, axis=1)
    design = np.dstack([np.eye(n_cuts + 2)[:, 1:-1][sides], own_logits])
    ends = np.array([-_FAR, *np.zeros(n_cuts), _FAR])[sides]
    flat = design.reshape(2 * n_rows, -1)

    def evaluate(params: Array) -> Fitted:
        return family.fit((design @ params + ends).T, counts, weights)

    with np.errstate(all="ignore"):
        fitted = evaluate(params := np.append(centre, 1))
        for _ in range(_MOST_STEPS):
            score = fitted.score().T.ravel() @ flat
            curved = pair_matrices(family, fitted.curvature()) @ design
            if not np.isfinite(information := flat.T @ curved.reshape(flat.shape)).all():
                return None
            values, vectors = np.linalg.eigh(information)
            step = vectors @ (score @ vectors / values)
            if max(np.abs(flat @ step).max(), score @ step) < _TOLERANCE:
                *intercepts, slope = params + step
                return intercepts - slope * centre, slope
            least = fitted.log_likelihood * (1 + 1e-12)
            for _ in range(_MOST_HALVINGS):
                if (fitted := evaluate(params + step)).log_likelihood >= least:
                    break
                step /= 2
            params = params + step
    return None
