"""The protocol of a family, outside which nothing knows a link.

A family turns the `n_categories - 1` *predictors* of a row into the probabilities of its
categories. With ``p`` for a probability, ``g = grad(p) / p`` and ``G = hessian(p) / p`` are taken
in the predictors. Arrays have the rows of the data on their last axis.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property, lru_cache
from typing import Any, ClassVar, Protocol

import numpy as np

from skbr._core.arrays import Array, Matrix


class Fitted(Protocol):
    """Some rows at given predictors: each method gives their terms of the equations."""

    @property
    def log_likelihood(self) -> float:
        """Not finite if the predictors give some row no valid probabilities."""

    def score(self) -> Array:
        """Return ``sum(count * g)``, of shape (n_predictors, n_rows)."""

    def information(self) -> Array:
        """Return the weight of each pair in ``sum(total * p * outer(g, g))``."""

    def curvature(self) -> Array:
        """Return the weight of each pair in minus the Hessian of the log-likelihood."""

    def mean_term(self, covariances: Array) -> Array:
        """Return ``sum(total * p * trace(V @ G) * g) / 2``, given each pair's ``u @ V @ v``."""

    def jeffreys_term(self, covariances: Array) -> Array:
        """Return half the gradient of ``trace(V @ information)`` at fixed V, given the same."""

    def median_term(self, directions: Array) -> Array:
        """Return ``sum(total * p * (d @ g) * (d @ G @ d / 2 - (d @ g)**2 / 6))`` for each d.

        `directions` has shape (n_predictors, n_directions, n_rows). The result loses the first
        axis.
        """

    def multipliers(self) -> Array:
        """Return the weight of each pair, when the score is written as a sum of constraints."""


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
    is_concave : bool
        Whether the log-likelihood is concave in the predictors.
    is_ordered : bool
        Whether the predictors of a row must increase.
    """

    name: ClassVar[str]
    pairs: tuple[Matrix, Matrix]
    is_canonical = False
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
        """Evaluate rows that have `counts` of shape (n_categories, n_rows)."""

    @abstractmethod
    def log_probabilities(self, predictors: Array) -> Array:
        """Return ``log(p)``, of shape (n_categories, n_rows)."""

    @abstractmethod
    def gradients(self, predictors: Array) -> Array:
        """Return g, of shape (n_categories, n_predictors, n_rows)."""

    @abstractmethod
    def hessians(self, predictors: Array) -> Array:
        """Return G, of shape (n_categories, n_predictors, n_predictors, n_rows)."""

    @abstractmethod
    def constraints(self, category: int) -> Array:
        """Return rows whose products with a change of the predictors must not be negative.

        Such a change, however long, does not lower the likelihood of a row in this category.
        """


@lru_cache(maxsize=32)
def family_named(name: str, n_categories: int, link: str) -> Family:
    """Return a family. Defining a subclass is enough to make its name known."""
    classes: dict[str, Any] = {family.name: family for family in Family.__subclasses__()}
    return classes[name](n_categories, link)
