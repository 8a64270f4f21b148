"""One evaluation of the estimating equations, which is all that the solver knows of a model."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array

# A step that moves no predictor by more than this leaves the information correct to eight digits,
# so it need not be evaluated. A tolerance below this is so close to rounding error that only an
# evaluation can tell whether it is met.
_NEGLIGIBLE_CHANGE = 1e-8


class Point(NamedTuple):
    """The equations ``score + adjustment = 0``, evaluated at the parameters `theta`.

    Attributes
    ----------
    theta : ndarray of shape (n_params,)
        The parameters.
    residual : ndarray of shape (n_params,)
        The score plus the adjustment, which is 0 at a solution.
    adjustment : ndarray of shape (n_params,) or None
        The bias-reducing part of the residual, if there is one.
    is_canonical : bool
        Whether the information is exactly minus the Jacobian of the score. If not, the solver
        takes it only as a first guess.
    information : ndarray of shape (n_params, n_params)
        The Fisher information, plus any ridge.
    covariance_factor : ndarray of shape (n_params, n_params)
        The `inverse_cholesky` R of the information, so that the covariance is ``R.T @ R``.
    log_likelihood : float
        The log-likelihood, without any penalty.
    objective : float
        The function whose gradient is the residual, or NaN if there is none.
    standardised : ndarray of shape (n_params,)
        ``covariance_factor @ residual``: the residual in coordinates in which the information is
        the identity.
    step_size : float
        The length of `standardised`. It is the most that the next scoring step moves any linear
        function of the parameters, in standard errors.
    max_predictor_se : float
        A bound on the standard error of every row's predictors, or infinity. A finite value
        promises that a scoring step moves no predictor by more than this times `step_size`, and
        leaves a `step_size` that is no larger than that product.
    """

    theta: Array
    residual: Array
    adjustment: Array | None
    is_canonical: bool
    information: Array
    covariance_factor: Array
    log_likelihood: float
    objective: float
    standardised: Array
    step_size: float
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
        """Build a point, adding its standardised residual. Return None if it has overflowed."""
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
        """The Fisher scoring step: the inverse of the information times the residual."""
        return self.standardised.dot(self.covariance_factor)

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether the information is so nearly singular that its inverse has lost many digits."""
        pivots = self.covariance_factor.diagonal()
        return bool((pivots * pivots).dot(self.information.diagonal()) > 1e7)

    def solves(self, tol: float) -> bool:
        """Tell whether the next scoring step is at most `tol` standard errors long."""
        # Far out on a flat likelihood, any step is small in standard errors. So it must also be
        # below sqrt(tol) in the units of theta, which are those of the logits.
        return self.step_size <= tol and (step := self.step).dot(step) <= tol

    def finished(self, tol: float) -> Point | None:
        """Return the point after one more scoring step, if that is sure to solve the equations.

        The step is not evaluated, which saves a pass over the rows. The result is None unless
        `max_predictor_se` proves that this is safe.
        """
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


# Evaluates the equations at theta. It returns None where the information is singular or the model
# is not valid.
System = Callable[[Array], Point | None]
