"""Logistic and baseline-category logit models."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import Tags

from skbr._core.arrays import Array
from skbr._core.families.cumulative import Cumulative
from skbr._core.families.links import LINKS
from skbr._core.procedures.estimation import Method
from skbr._data.classes import Tally, check_baseline, find_classes, find_label
from skbr._data.dataset import Dataset
from skbr._data.settings import check_choice, check_flag
from skbr._docstrings import ESTIMATOR_DOCS, fill_docstring
from skbr._estimators.base import BaseClassifier
from skbr._fit.specification import Specification, logit_spec
from skbr._notes import Note
from skbr._text import listing

__all__ = ["BiasReducedLogisticRegression"]


@fill_docstring(ESTIMATOR_DOCS)
class BiasReducedLogisticRegression(BaseClassifier):
    """Logistic regression, for two classes or many, with finite and nearly unbiased estimates.

    Each class other than the baseline has its own logit,
    ``log(P(class) / P(baseline)) = intercept + X @ slopes``.

    Parameters
    ----------
    $bias_reduction
    baseline : label, default=None
        The reference class. By default it is ``classes_[0]``.
    $link
        Any other link needs two classes, and makes the model
        ``link(P(the class that is not the baseline)) = intercept + X @ slopes``.
    $alpha
        With ``bias_reduction="none"`` the model is ``LogisticRegression(C=1 / alpha)``.
    fit_intercept : bool, default=True
        Whether each logit has an intercept.
    probability_correction : {"flic", "flac"} or None, default=None
        Firth's method pulls predicted probabilities towards one half. Its intercept correction
        (FLIC) and added covariate (FLAC) variants make them average to the observed event rate
        (Puhr et al., 2017). Both need two classes, ``bias_reduction="mean"``, the logit link and
        an intercept.
    $jeffreys_power
        With the logit link, 0.5 gives the same fit as ``bias_reduction="mean"``.
    $random_intercept
    $class_weight
    $tol
    $max_iter
    $warm_start
    $verbose

    Attributes
    ----------
    $classes_
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        The slopes, laid out as in scikit-learn. With two classes they are the slopes in `params_`,
        negated if ``classes_[1]`` is the baseline, so that a positive slope always favours
        ``classes_[1]``. With more classes, the baseline's row is zero.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts, laid out as `coef_`.
    params_ : ndarray of shape (n_params,)
        The intercepts and then each feature's slopes, with a value for each logit.
    param_names_ : ndarray of shape (n_params,)
        The names of `params_`, such as ``"age"``, or ``"age[fish vs bird]"`` for more than two
        classes.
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
    No patient with neovasculation (NV) has a low grade, so its maximum likelihood estimate is
    infinite. The bias-reduced one is not:

    >>> from skbr import BiasReducedLogisticRegression
    >>> from skbr.datasets import load_endometrial
    >>> X, y = load_endometrial(return_X_y=True, as_frame=True)
    >>> BiasReducedLogisticRegression().fit(X, y).coef_.round(3)
    array([[ 2.929, -0.035, -2.604]])
    """

    link = "logit"  # The default for models that were pickled before this parameter existed.

    def __init__(
        self,
        bias_reduction: str | None = "mean",
        *,
        baseline: Any = None,
        link: str = "logit",
        alpha: float | str = 0.0,
        fit_intercept: bool = True,
        probability_correction: str | None = None,
        jeffreys_power: float = 0.5,
        random_intercept: bool = False,
        class_weight: dict[Any, float] | str | None = None,
        tol: float = 1e-8,
        max_iter: int = 200,
        warm_start: bool = False,
        verbose: int = 0,
    ) -> None:
        self.bias_reduction = bias_reduction
        self.baseline = baseline
        self.link = link
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.probability_correction = probability_correction
        self.jeffreys_power = jeffreys_power
        self.random_intercept = random_intercept
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose

    def _method(self) -> Method:
        method, correction = super()._method(), self.probability_correction
        check_choice("link", self.link, list(LINKS))
        check_flag("fit_intercept", self.fit_intercept)
        check_choice("probability_correction", correction, [None, "flic", "flac"])
        if correction is None:
            return method
        if self.random_intercept:
            raise ValueError(
                f"probability_correction={correction!r} is defined for independent rows, and not "
                "with random_intercept=True. Use probability_correction=None."
            )
        if self.bias_reduction != "mean" or not self.fit_intercept or self.link != "logit":
            raise ValueError(
                f"probability_correction={correction!r} corrects the intercept of a logistic fit "
                "by Firth's method. Use bias_reduction='mean', link='logit' and "
                "fit_intercept=True, or probability_correction=None."
            )
        return replace(method, correction=str(correction))

    def _levels(self, tally: Tally) -> tuple[Array, list[Note]]:
        """Return the classes, after checking that the settings suit them."""
        classes = find_classes(tally)
        if self.random_intercept and len(classes) > 2:
            raise ValueError(
                "random_intercept=True needs two classes or ordered levels, and y has "
                f"{len(classes)} unordered classes, which one shift cannot raise or lower "
                "together. If they have an order, use CumulativeLinkClassifier. Otherwise use "
                "with_robust_errors."
            )
        if self.probability_correction and len(classes) > 2:
            raise ValueError(
                "Only binary classification is supported. y has more than two classes, so use "
                f"probability_correction=None, not {self.probability_correction!r}."
            )
        if self.link != "logit" and len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported with link={self.link!r}, and y has "
                f"{len(classes)} classes. Use link='logit', or if the classes have an order, "
                "CumulativeLinkClassifier."
            )
        return classes, check_baseline(self.baseline, classes, tally)

    def _specify(self, levels: Array, totals: Array, dataset: Dataset) -> Specification:
        """Describe the model, which has a logit for each class against the baseline."""
        if self.probability_correction and not totals.all():
            raise ValueError(
                f"The class {listing(levels[totals == 0])} has no weight, so probability_correction"
                f"={self.probability_correction!r}, which restores its observed rate, would make "
                "the intercept infinite. Use probability_correction=None."
            )
        labels, n_logits = levels.tolist(), len(levels) - 1
        baseline = 0 if self.baseline is None else find_label(self.baseline, levels)
        pairs = np.array([(other, baseline) for other in range(len(labels)) if other != baseline])
        parallel = np.zeros(dataset.n_features, dtype=bool)
        spec = logit_spec(levels, None, pairs, parallel, bool(self.fit_intercept))
        if self.link != "logit":
            # Other links are fitted as a two-level cumulative link model with the event first.
            spec["family"], spec["link"] = Cumulative.name, str(self.link)
            spec["members"], spec["coding"] = pairs[0], np.ones((1, 1))
        elif self.alpha and n_logits > 1:
            # Penalise the deviations of the classes' slopes from their mean, so that the fit does
            # not depend on which class is the baseline.
            spec["shrunk"] = np.eye(n_logits) - (1 - len(labels) ** -0.5) / n_logits
        return spec

    def _store_coefficients(self, spec: Specification, intercepts: Array, slopes: Array) -> None:
        """Set `coef_` and `intercept_` in scikit-learn's layout, given a row for each logit."""
        rows = np.eye(len(spec["classes"]))[:, spec["logit_pairs"][:, 0]]
        if len(rows) == 2:
            rows = rows[1:] - rows[:1]
        self.coef_, self.intercept_ = rows.dot(slopes), rows.dot(intercepts)

    def _decision_values(self, logs: Array) -> Array:
        baseline = self._record["spec"]["logit_pairs"][0, 1]
        return super()._decision_values(logs - logs[:, baseline, None])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        is_binary = self.probability_correction is not None or self.link != "logit"
        is_binary |= self.random_intercept is True
        tags.classifier_tags.multi_class = not is_binary
        return tags
