"""The kinds of fit. Each says in its own module what it can answer, and how.

A question states what it needs, as in ``read_fit(model, "wald_test", Need.STANDARD_ERRORS)``, and
then calls the methods of the `Fit` that it gets. It never asks which kind that is.

To add a kind, subclass `Fit` in a new module, and import that module here.
"""

from itertools import product
from typing import Any

from sklearn.base import clone

from skbr._fit.additive import RecordedAdditive
from skbr._kinds import additive, matched, pooled, random_intercept, ridge, robust  # noqa: F401
from skbr._kinds.plain import Fit, Need
from skbr._pipeline.steps import split_model
from skbr._text import listing

__all__ = ["Fit", "Need", "copy_steps_for_refits", "read_fit", "split_linear_model"]


def read_fit(
    model: Any, question: str, *needs: Need, warns: bool = True, groups: Any = None
) -> Fit:
    """Return the fit behind an estimator, a Pipeline or a search, or refuse the question.

    With `warns`, also warn if the fit is too unreliable for any answer to be trusted. `groups`
    are those that the user gave as part of the training data.
    """
    fit = Fit.of(*split_linear_model(model, question))
    fit.require(question, *needs)
    if warns:
        fit.warn_if_unreliable()
    if groups is not None:
        fit.warn_if_groups_are_ignored()
    return fit


def split_linear_model(model: Any, question: str) -> tuple[list[Any], Any]:
    """Return the steps and the estimator of a model that need not be fitted, if it is linear."""
    steps, estimator = split_model(model)
    if isinstance(estimator, RecordedAdditive):
        raise additive.NO_COEFFICIENTS.error(question)
    return steps, estimator


def copy_steps_for_refits(model: Any, question: str, need: Need) -> list[Any]:
    """Return unfitted copies of all of a model's steps, for a question that tests its own fits."""
    steps, estimator = split_linear_model(model, question)
    if others := [type(step).__name__ for step in steps if not hasattr(step, "transform")]:
        raise TypeError(
            f"The Pipeline's step {listing(others)} is no transformer, so the data that the "
            f"estimator is fitted to cannot be tested. Remove that step."
        )
    for kind, each in product(Fit.__subclasses__(), [Need.STANDARD_ERRORS, need]):
        if refusal := kind.refusals_of_settings(estimator).get(each):
            raise refusal.error(question)
    if hasattr(estimator, "params_"):
        Fit.of([], estimator).require(question, Need.REFITS)
    return [*map(clone, steps), clone(estimator).set_params(verbose=0)]
