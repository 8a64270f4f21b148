"""The interface of a family, outside which no code depends on the link function.

A family turns the ``n_categories - 1`` linear *predictors* of a row into the probabilities of its
categories. If ``p`` is a category's probability, then ``g = grad(p) / p`` and
``G = hessian(p) / p``, with derivatives taken in the predictors. ``V`` is the covariance of a row's
estimated predictors, and ``sum`` runs over the categories. Arrays have the rows of the data on
their last axis.

A row's information is not stored as a matrix. It is a weighted sum of a few fixed matrices
``(outer(u, v) + outer(v, u)) / 2``, so only the weights are stored. The vectors ``(u, v)`` are the
family's *pairs*.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Protocol

import numpy as np

from skbr._core.arrays import Array, Matrix
from skbr._core.families.outcomes import Gradients, Outcomes

__all__ = ["Family", "Fitted", "Gradients", "Outcomes", "family_named"]


class Fitted(Protocol):
    """Some rows at given predictors. Each method returns every row's part of the equations."""

    @property
    def log_likelihood(self) -> float:
        """The sum over the rows. It is not finite if some row has no valid probabilities."""

    def score(self) -> Array:
        """Return ``sum(count * g)``, of shape (n_predictors, n_rows)."""

    def information(self) -> Array:
        """Return the expected information, ``sum(total * p * outer(g, g))``.

        It is given as the weight of each pair, with shape (n_pairs, n_rows).
        """

    def curvature(self) -> Array:
        """Return the observed information, as weights of shape (n_pairs, n_rows)."""

    def mean_term(self, covariances: Array) -> Array:
        """Return the mean bias-reducing adjustment, ``sum(total * p * trace(V @ G) * g) / 2``.

        `covariances` holds ``u @ V @ v`` for each pair, with shape (n_pairs, n_rows). The result
        has the shape of the score.
        """

    def jeffreys_term(self, covariances: Array) -> Array:
        """Return the Jeffreys adjustment: half the gradient of ``trace(V @ information)``.

        V is held fixed. The shapes are those of `mean_term`.
        """

    def median_term(self, directions: Array) -> Array:
        """Return the further term of median bias reduction, for each direction d.

        It is ``sum(total * p * (d @ g) * (d @ G @ d / 2 - (d @ g)**2 / 6))``. `directions` has
        shape (n_predictors, n_directions, n_rows), and the result (n_directions, n_rows).
        """

    def multipliers(self) -> Array:
        """Return the coefficients that write the score as a sum of the family's `constraints`.

        They are not negative, and have shape (n_pairs, n_rows). The check for separation uses them.
        """


class Family(ABC):
    """A distribution over categories, and its link.

    Attributes
    ----------
    name : str
        What saved models call the family.
    pairs : two matrices of shape (n_pairs, n_predictors)
        Rows ``u`` and ``v`` such that any row's information on the predictors is a weighted sum
        of the symmetric parts of ``outer(u, v)``. Every constraint is a ``u``, up to its sign.
    is_canonical : bool
        Whether the information is minus the Jacobian of the score. If so, the mean and Jeffreys
        terms are equal.
    is_binary_logit : bool
        Whether the only predictor is the log odds of the second category against the first.
    is_concave : bool
        Whether the log-likelihood is concave in the predictors.
    is_ordered : bool
        Whether the predictors of a row must increase, as the thresholds of a cumulative model do.
    """

    name: ClassVar[str]
    pairs: tuple[Matrix, Matrix]
    is_canonical = False
    is_binary_logit = False
    is_concave = True
    is_ordered = False

    def __init__(self, n_categories: int, link: str) -> None:
        self.n_categories, self.link = n_categories, link

    def __reduce__(self) -> tuple[Any, ...]:
        return family_named, (self.name, self.n_categories, self.link)

    @cached_property
    def even(self) -> Array:
        """The predictors that make all categories equally likely."""
        return self.predictors_for(np.full(self.n_categories, 1 / self.n_categories))

    @abstractmethod
    def predictors_for(self, probabilities: Array) -> Array:
        """Return the predictors of one row that has these probabilities."""

    @abstractmethod
    def fit(self, predictors: Array, counts: Array, totals: Array) -> Fitted:
        """Evaluate some rows at `predictors` of shape (n_predictors, n_rows).

        `counts` has shape (n_categories, n_rows), and `totals` holds its sum for each row.
        """

    @abstractmethod
    def log_probabilities(self, predictors: Array) -> Array:
        """Return ``log(p)``, of shape (n_categories, n_rows)."""

    @abstractmethod
    def gradients(self, predictors: Array) -> Array:
        """Return g, of shape (n_categories, n_predictors, n_rows)."""

    @abstractmethod
    def log_odds_gradients(self, predictors: Array, outcomes: Outcomes, logs: Array) -> Gradients:
        """Return the gradients of ``log(q / (1 - q))``, given the `logs` of some outcomes q.

        They are accurate even where q or its complement underflows.
        """

    def n_gradient_entries(self, outcomes: Outcomes) -> int:
        """Return how many values `log_odds_gradients` gives for each row."""
        return len(outcomes) * (self.n_categories - 1)

    @abstractmethod
    def hessian_factors(self, predictors: Array) -> tuple[Array, Array]:
        """Return the vectors d and m that give second derivatives, each like `predictors` in shape.

        If a weighted sum of the probabilities has the gradient a, then its Hessian is
        ``diag(a * d) - outer(a, m) - outer(m, a)``.
        """

    @abstractmethod
    def constraints(self, category: int) -> Array:
        """Return the conditions for separation of a row in this category, as a matrix C.

        C has shape (n_constraints, n_predictors). A change d of the predictors with ``C @ d >= 0``
        never lowers the row's likelihood, however far it is followed.
        """


@lru_cache(maxsize=32)
def family_named(name: str, n_categories: int, link: str) -> Family:
    """Return the family of this name. Defining a subclass is enough to make its name known."""
    classes: dict[str, Any] = {family.name: family for family in Family.__subclasses__()}
    return classes[name](n_categories, link)
