"""What a likelihood must provide in order to be solved, constrained and profiled.

`solve`, `Constrained`, `Multistart` and `Profiler` use nothing else. So they do not know whether
the likelihood is a sum over independent rows, as in `RowEquations`, or over groups of rows.
"""

from __future__ import annotations

from typing import Protocol

from skbr._core.arrays import Array
from skbr._core.solver.point import Point


class Equations(Protocol):
    """Estimating equations ``score + adjustment = 0`` in a parameter vector `theta`.

    The solver limits its steps, and judges convergence, partly by distances in `theta`. So a unit
    of each parameter should change a typical logit by about 1, as it does if the features are
    standardised.
    """

    @property
    def n_params(self) -> int:
        """The length of `theta`."""

    def __call__(self, theta: Array) -> Point | None:
        """Evaluate the equations, or return None if the model is invalid or singular at `theta`.

        Build the result with `Point.at`, from `theta` itself and not from a copy. Profiles need
        the point to have an objective, but `solve` and `Constrained` do not.
        """

    def search_guide(self) -> SearchGuide | None:
        """Return a guide to other local maxima of the objective, or None to decline the search.

        Without a guide, a profile follows only the maximum that passes through the fit. That is
        exact if the objective is concave.
        """


class SearchGuide(Protocol):
    """The part of the search for other local maxima that depends on the form of the likelihood."""

    @property
    def cost(self) -> int:
        """About how many multiplications one evaluation of the objective takes."""

    def uncertain_directions(self, covariance_factor: Array) -> Array:
        """Return the directions in which the data are so weak that another maximum may exist.

        Each row of the result is a change of `theta` by one standard error, under the covariance
        ``covariance_factor.T @ covariance_factor``. An empty result rules out other maxima.
        """

    def maximise_many(
        self, starts: Array, axes: Array, known_maximum: Array
    ) -> tuple[Array, Array]:
        """Roughly maximise the objective from each row of `starts`, moving only along `axes`.

        Returns the objectives in decreasing order, of shape (n_found,), and their parameters, of
        shape (n_found, n_params). Starts that fail or lead to `known_maximum` are left out.
        """
