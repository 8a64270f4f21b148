"""What a system of equations tells the solver."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from skbr._core.arrays import Array


class Point(NamedTuple):
    """The equations ``score + adjustment = 0`` at `theta`."""

    theta: Array
    residual: Array
    adjustment: Array | None
    is_canonical: bool  # Whether the information is minus the Jacobian of the score.
    information: Array
    root: Array  # The inverse of the information is root.T @ root.
    log_likelihood: float
    objective: float  # A function whose gradient is the residual, or NaN if there is none.
    standardised: Array  # root @ residual
    size: float  # The most that a scoring step moves any linear function, in standard errors.

    @classmethod
    def at(
        cls,
        theta: Array,
        residual: Array,
        adjustment: Array | None,
        is_canonical: bool,
        information: Array,
        root: Array,
        log_likelihood: float,
        objective: float,
    ) -> Point | None:
        """Complete an evaluation, unless it has overflowed."""
        standardised = root.dot(residual)
        size = math.sqrt(standardised.dot(standardised))
        if not math.isfinite(size + log_likelihood):
            return None
        return cls(
            theta,
            residual,
            adjustment,
            is_canonical,
            information,
            root,
            log_likelihood,
            objective,
            standardised,
            size,
        )

    @property
    def has_objective(self) -> bool:
        return not math.isnan(self.objective)

    @property
    def step(self) -> Array:
        """The scoring step."""
        return self.standardised.dot(self.root)

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether the information cancels so far that it has few digits left."""
        pivots = self.root.diagonal()
        return bool((pivots * pivots).dot(self.information.diagonal()) > 1e7)

    def solves(self, tol: float) -> bool:
        # Far out on a flat likelihood any step is small in standard errors. So it must also be
        # small in the solver's own units, which are those of the logits.
        return self.size <= tol and (step := self.step).dot(step) <= tol


# Returns None where the information is singular or the model is not valid.
System = Callable[[Array], Point | None]
