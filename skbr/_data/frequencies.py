"""Tell weights that count observations from those that only say how much a row matters."""

import numpy as np

from skbr._core.arrays import Array
from skbr._core.procedures.held_out import whole_or_one


def are_counts(weights: Array) -> bool:
    """Tell whether all the weights are whole numbers, apart from rounding errors."""
    positive = weights[weights > 0]
    return np.allclose(positive, whole_or_one(positive), rtol=1e-9, atol=0)
