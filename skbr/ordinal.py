"""Ordinal regression: adjacent-categories and cumulative link models."""

from itertools import pairwise
from typing import Any

import numpy as np

from skbr._core.arrays import Array
from skbr._core.families.cumulative import Cumulative
from skbr._core.families.links import LINKS
from skbr._data.settings import check_choice
from skbr._docstrings import ESTIMATOR_DOCS, fill_docstring
from skbr._estimators.ordinal import OrdinalClassifier
from skbr._fit.specification import Specification, logit_spec

__all__ = ["AdjacentCategoriesClassifier", "CumulativeLinkClassifier"]


@fill_docstring(ESTIMATOR_DOCS)
class AdjacentCategoriesClassifier(OrdinalClassifier):
    """Ordinal regression on the odds of neighbouring levels, with finite estimates.

    Each pair of adjacent levels has a logit,
    ``log(P(level j) / P(level j + 1)) = intercept_[j] + X @ coef_[j]``.

    Parameters
    ----------
    $bias_reduction
    $parallel
    $categories
    odds_of : {"lower", "higher"}, default="lower"
        Which level of each pair is the numerator of the odds. With ``"higher"``, a positive slope
        favours higher levels: the parameters and the effect of an offset change sign.
    $decision_rule
    $alpha
        The slopes are those in `params_`, so a parallel slope counts once.
    $jeffreys_power
        The power 0.5 gives the same fit as ``bias_reduction="mean"``.
    $random_intercept
    $class_weight
    $tol
    $max_iter
    $warm_start
    $verbose

    Attributes
    ----------
    $classes_
    $categories_
    coef_ : ndarray of shape (n_classes - 1, n_features)
        The slopes, with a row for each logit, lowest first. A parallel feature has the same slope
        in every row.
    intercept_ : ndarray of shape (n_classes - 1,)
        The intercept of each logit.
    params_ : ndarray of shape (n_params,)
        The intercepts and then the slopes: one for a parallel feature, and one for each logit
        for any other.
    param_names_ : ndarray of shape (n_params,)
        The names of `params_`, such as ``"age"``, or ``"age[low vs medium]"`` if the feature is
        not parallel.
    $covariance_
    $alpha_
    $group_attributes
    $aliased_
    $log_likelihood_
    $penalized_log_likelihood_
    $converged_
    $n_iter_
    $n_features_in_
    $feature_names_in_

    Examples
    --------
    >>> from skbr import AdjacentCategoriesClassifier
    >>> from skbr.datasets import load_wine_bitterness
    >>> X, y = load_wine_bitterness(return_X_y=True, as_frame=True)
    >>> AdjacentCategoriesClassifier().fit(X, y).params_.round(3)
    array([-0.914,  0.835,  2.341,  2.561, -1.565, -0.901])
    """

    def __init__(
        self,
        bias_reduction: str | None = "mean",
        *,
        parallel: Any = True,
        categories: Any = "auto",
        odds_of: str = "lower",
        decision_rule: str = "mode",
        alpha: float | str = 0.0,
        jeffreys_power: float = 0.5,
        random_intercept: bool = False,
        class_weight: dict[Any, float] | str | None = None,
        tol: float = 1e-8,
        max_iter: int = 200,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.bias_reduction = bias_reduction
        self.parallel = parallel
        self.categories = categories
        self.odds_of = odds_of
        self.decision_rule = decision_rule
        self.alpha = alpha
        self.jeffreys_power = jeffreys_power
        self.random_intercept = random_intercept
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose

    def _specify_logits(
        self, classes: Array, order: Array, totals: Array, parallel: Array
    ) -> Specification:
        check_choice("odds_of", self.odds_of, ["lower", "higher"])
        sides = [order[:-1], order[1:]]
        pairs = np.column_stack(sides if self.odds_of == "lower" else sides[::-1])
        return logit_spec(classes, order, pairs, parallel, has_intercept=True)


@fill_docstring(ESTIMATOR_DOCS)
class CumulativeLinkClassifier(OrdinalClassifier):
    """Proportional odds and other cumulative link models, with finite estimates.

    Each threshold between adjacent levels has a linear predictor,
    ``link(P(Y <= level j)) = intercept_[j] - X @ coef_[j] - offset``. As in R's ``clm`` and
    ``polr``, a positive slope favours higher levels.

    Parameters
    ----------
    $bias_reduction
    $link
    $parallel
        Non-parallel slopes suit categorical features. With continuous ones the cumulative
        probabilities tend to cross within the range of the data, and the fit then fails.
    $categories
        An unobserved level between two others gets probability 0, with a warning.
    $decision_rule
    $alpha
        The slopes are those in `params_`, so a parallel slope counts once.
    $jeffreys_power
        The power 0.5 allows profile likelihood confidence intervals and likelihood ratio tests.
        Its fit is close to that of ``bias_reduction="mean"`` unless there are many levels, in which
        case it warns.
    $random_intercept
    $class_weight
    $tol
    $max_iter
    $warm_start
    $verbose

    Attributes
    ----------
    $classes_
    $categories_
    coef_ : ndarray of shape (n_classes - 1, n_features)
        The slopes, with a row for each threshold, lowest first. A parallel feature has the same
        slope in every row.
    intercept_ : ndarray of shape (n_classes - 1,)
        The thresholds (cut points), lowest first.
    params_ : ndarray of shape (n_params,)
        The thresholds and then the slopes: one for a parallel feature, and one for each threshold
        for any other.
    param_names_ : ndarray of shape (n_params,)
        The names of `params_`, such as ``"age"``, or ``"age[low|medium]"`` if the feature is not
        parallel.
    $covariance_
    $alpha_
    $group_attributes
    $aliased_
    $log_likelihood_
    $penalized_log_likelihood_
    $converged_
    $n_iter_
    $n_features_in_
    $feature_names_in_

    Examples
    --------
    >>> from skbr import CumulativeLinkClassifier
    >>> from skbr.datasets import load_wine_bitterness
    >>> X, y = load_wine_bitterness(return_X_y=True, as_frame=True)
    >>> CumulativeLinkClassifier().fit(X, y).params_.round(3)
    array([-1.269,  1.197,  3.314,  4.78 ,  2.393,  1.461])
    """

    def __init__(
        self,
        bias_reduction: str | None = "mean",
        *,
        link: str = "logit",
        parallel: Any = True,
        categories: Any = "auto",
        decision_rule: str = "mode",
        alpha: float | str = 0.0,
        jeffreys_power: float = 0.5,
        random_intercept: bool = False,
        class_weight: dict[Any, float] | str | None = None,
        tol: float = 1e-8,
        max_iter: int = 200,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.bias_reduction = bias_reduction
        self.link = link
        self.parallel = parallel
        self.categories = categories
        self.decision_rule = decision_rule
        self.alpha = alpha
        self.jeffreys_power = jeffreys_power
        self.random_intercept = random_intercept
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose

    def _specify_logits(
        self, classes: Array, order: Array, totals: Array, parallel: Array
    ) -> Specification:
        check_choice("link", self.link, list(LINKS))
        link, labels = str(self.link), classes[order].tolist()
        # The estimating equations have no solution that gives an unobserved middle level a positive
        # probability, so such levels are left out. The lowest and highest levels are always kept.
        is_member = totals > 0
        is_member[[0, -1]] = True
        return Specification(
            classes=classes,
            order=order,
            members=order[is_member],
            class_weights=np.ones(len(classes)),
            logit_pairs=np.column_stack([order[:-1], order[1:]]),
            family=Cumulative.name,
            link=link,
            coding=np.eye(len(order) - 1)[is_member[:-1]],
            sign=-1,
            parallel=parallel,
            has_intercept=True,
            alpha=0.0,
            shrunk=None,
            logit_names=[f"{lower}|{higher}" for lower, higher in pairwise(labels)],
        )
