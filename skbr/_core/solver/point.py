"""What a system of equations tells the solver."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array

# A change of the predictors that leaves the information with eight digits. Any closer to rounding
# error, only an evaluation can tell whether the equations are solved.
_NEGLIGIBLE_CHANGE = 1e-8


class Point(NamedTuple):
    """The equations ``score + adjustment = 0`` at `theta`."""

    theta: Array
    residual: Array
    adjustment: Array | None
    is_canonical: bool  # Whether the information is minus the Jacobian of the score.
    information: Array
    covariance_factor: Array  # The inverse of the information is root.T @ root.
    log_likelihood: float
    objective: float  # A function whose gradient is the residual, or NaN if there is none.
    standardised: Array  # root @ residual
    step_size: float  # The most that a scoring step moves any linear function, in standard errors.
    # If finite, a scoring step moves no row's predictors by more than `reach * size`, and leaves
    # a residual that is no larger.
    max_predictor_se: float = math.inf

    @classmethod
    def at(
        cls,
        theta: Array,
        residual: Array,
        adjustment: Array | None,
        is_canonical: bool,
        information: Array,
        covariance_factor: Array,
        log_likelihood: float,
        objective: float,
        max_predictor_se: float = math.inf,
    ) -> Point | None:
        """Complete an evaluation, unless it has overflowed."""
        standardised = covariance_factor.dot(residual)
        step_size = math.sqrt(standardised.dot(standardised))
        if not math.isfinite(step_size + log_likelihood):
            return None
        return cls(
            theta,
            residual,
            adjustment,
            is_canonical,
            information,
            covariance_factor,
            log_likelihood,
            objective,
            standardised,
            step_size,
            max_predictor_se,
        )

    @property
    def has_objective(self) -> bool:
        return not math.isnan(self.objective)

    @property
    def step(self) -> Array:
        """The scoring step."""
        return self.standardised.dot(self.covariance_factor)

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether the information cancels so far that it has few digits left."""
        pivots = self.covariance_factor.diagonal()
        return bool((pivots * pivots).dot(self.information.diagonal()) > 1e7)

    def solves(self, tol: float) -> bool:
        # Far out on a flat likelihood any step is small in standard errors. So it must also be
        # small in the solver's own units, which are those of the logits.
        return self.step_size <= tol and (step := self.step).dot(step) <= tol

    def finished(self, tol: float) -> Point | None:
        """Take a scoring step without evaluating it, if it is sure to solve the equations."""
        bound = self.max_predictor_se * self.step_size
        if not bound <= _NEGLIGIBLE_CHANGE <= tol or self.is_ill_conditioned:
            return None
        assert self.adjustment is not None
        step, zeros = self.step, np.zeros_like(self.theta)
        return self._replace(
            theta=self.theta + step,
            residual=zeros,
            log_likelihood=self.log_likelihood + step.dot(self.residual / 2 - self.adjustment),
            objective=self.objective + self.step_size**2 / 2,
            standardised=zeros,
            step_size=bound,
        )


# Returns None where the information is singular or the model is not valid.
System = Callable[[Array], Point | None]
