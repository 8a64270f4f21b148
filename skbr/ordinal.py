"""Adjacent-categories logit models."""

from typing import Any

import numpy as np
from scipy.special import log_softmax, softmax
from sklearn.utils import Tags

from skbr._base import BaseClassifier
from skbr._core.arrays import Array
from skbr._core.procedures.estimation import Method
from skbr._data.labels import check_levels, infer_levels
from skbr._data.table import Table
from skbr._data.validation import check_choice
from skbr._fit.record import Design
from skbr._text import Note, listing

__all__ = ["AdjacentCategoriesClassifier"]


class AdjacentCategoriesClassifier(BaseClassifier):
    """Ordinal regression on the odds of neighbouring levels, with finite estimates.

    Each pair of adjacent levels has a logit,
    ``log(P(level j) / P(level j + 1)) = intercept_[j] + X @ coef_[j]``.

    Parameters
    ----------
    bias_reduction : {"mean", "median", "jeffreys", "none"} or None, default="mean"
        Mean bias reduction, median bias reduction, the Jeffreys penalty to the power
        `jeffreys_power`, or maximum likelihood.
    parallel : bool, names, indices, slice, boolean mask or callable, default=True
        The features that have the same slope in every logit: all (proportional odds), none, or
        some (partial proportional odds). A callable takes X and returns any of the others.
    categories : "auto" or list, default="auto"
        The levels, lowest first. A list keeps every level, observed or not. ``"auto"`` takes the
        observed ones, in numeric order or that of an ordered Categorical or Enum; it sorts other
        text, and warns.
    odds_of : {"lower", "higher"}, default="lower"
        Which level of each pair is on top of the odds. With ``"higher"`` a positive slope favours
        higher levels. It flips the signs of the parameters and of what an offset does.
    decision_rule : {"mode", "median"}, default="mode"
        Whether `predict` returns the most probable level or the median one, which minimises the
        absolute error.
    jeffreys_power : float, default=0.5
        Used by ``bias_reduction="jeffreys"``. At 0.5 that equals ``"mean"``; more shrinks more.
    class_weight : dict or "balanced", default=None
        Multiplies each row's weight by that of its level.
    tol : float, default=1e-8
        The fit has converged when the next scoring step is below `tol` standard errors in every
        parameter.
    max_iter : int, default=200
        The most steps to take.
    warm_start : bool, default=False
        Start from the previous fit, if it has the same parameters and suits the data.
    verbose : int, default=0
        If positive, print each step of a fit and each limit of a profile.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted. This is the order of the columns of `predict_proba`.
    categories_ : ndarray of shape (n_classes,)
        The labels, lowest first.
    coef_ : ndarray of shape (n_classes - 1, n_features)
        A row for each logit, lowest first. A parallel feature has equal rows.
    intercept_ : ndarray of shape (n_classes - 1,)
        The intercept of each logit.
    params_ : ndarray of shape (n_params,)
        The intercepts and then the slopes: one for a parallel feature, and one for each logit
        for any other.
    param_names_ : ndarray of shape (n_params,)
        Names such as ``"age"``, or ``"age[low vs medium]"`` if the feature is not parallel.
    covariance_ : ndarray of shape (n_params, n_params)
        The inverse of the expected information at `params_`.
    aliased_ : bool ndarray of shape (n_params,)
        The parameters that those before them make redundant. They are fixed at 0, with NaN in
        `covariance_`.
    log_likelihood_ : float
        Without a penalty or multinomial coefficients.
    converged_ : bool
        Whether the equations were solved to `tol`. False for maximum likelihood on separated
        data, where they have no solution.
    n_iter_ : int
        The steps taken from the starting values.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had names that are all text.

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
        jeffreys_power: float = 0.5,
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
        self.jeffreys_power = jeffreys_power
        self.class_weight = class_weight
        self.tol = tol
        self.max_iter = max_iter
        self.warm_start = warm_start
        self.verbose = verbose

    def _method(self) -> Method:
        self._predicts_median()
        return super()._method()

    def _design(self, table: Table, feature_names: Array | None) -> tuple[Design, list[Note]]:
        check_choice("odds_of", self.odds_of, ["lower", "higher"])
        if isinstance(self.categories, str) and self.categories == "auto":
            levels, notes = infer_levels(table.tally)
        else:
            levels, notes = check_levels(self.categories, table.tally), []
        rank_of_class = levels.argsort()
        order = rank_of_class.argsort()
        pairs = np.column_stack([order[:-1], order[1:]])
        # A level's score is the sum of the logits from it up to the highest level.
        scores = (rank_of_class[:, None] <= np.arange(len(pairs))).astype(float)
        is_lower = self.odds_of == "lower"
        selection = self.parallel(table.head) if callable(self.parallel) else self.parallel
        design = Design(
            classes=levels[rank_of_class],
            order=order,
            logit_pairs=pairs if is_lower else pairs[:, ::-1].copy(),
            scores_of_logits=scores if is_lower else -scores,
            parallel=_select_features(selection, table.n_features, feature_names),
            has_intercept=True,
        )
        return design, notes

    def _store_coefficients(self, design: Design, intercepts: Array, slopes: Array) -> None:
        self.categories_ = design["classes"][design["order"]]
        self.coef_, self.intercept_ = slopes.copy(), intercepts.copy()

    def _decision_values(self, scores: Array) -> Array:
        # No level is a natural zero, so state the scores as log-probabilities.
        return super()._decision_values(log_softmax(scores, axis=1))

    def _predicts_median(self) -> bool:
        check_choice("decision_rule", self.decision_rule, ["mode", "median"])
        return self.decision_rule == "median"

    def _decide(self, scores: Array) -> Array:
        if not self._predicts_median():
            return super()._decide(scores)
        order = self._record["design"]["order"]
        assert order is not None
        return order[(softmax(scores[:, order], axis=1).cumsum(axis=1) < 0.5).sum(axis=1)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Parallel slopes cannot fit the unordered classes of scikit-learn's accuracy check.
        tags.classifier_tags.poor_score = self.parallel is not False
        return tags


def _select_features(selection: Any, n_features: int, names: Array | None) -> Array:
    """Turn the forms of `parallel` into a mask."""
    if isinstance(selection, bool | np.bool_):
        return np.full(n_features, selection)
    mask = np.zeros(n_features, dtype=bool)
    if isinstance(selection, slice):
        start, stop = selection.start, selection.stop
        if isinstance(start, str):
            start = _find_names([start], names)[0]
        if isinstance(stop, str):  # As in pandas, a slice of names includes its end.
            stop = _find_names([stop], names)[0] + 1
        mask[start : stop : selection.step] = True
        return mask
    # A bare 0 or 1 is refused, since it may be meant as False or True.
    chosen = np.asarray([selection] if isinstance(selection, str) else selection)
    is_mask = chosen.dtype == bool and chosen.shape == mask.shape
    is_indices = chosen.ndim == 1 and chosen.dtype.kind in "iu"
    if chosen.ndim == 1 and all(isinstance(name, str) for name in chosen):
        mask[_find_names(chosen.tolist(), names)] = True
    elif is_mask or (is_indices and -n_features <= chosen.min() <= chosen.max() < n_features):
        mask[chosen] = True
    else:
        raise ValueError(
            f"parallel={selection!r} is not valid for {n_features} features. Use True, False, a "
            f"list of names, a list of indices below {n_features}, a mask of length {n_features}, "
            "or a callable that returns one of these."
        )
    return mask


def _find_names(wanted: list[str], names: Array | None) -> list[int]:
    if wanted and names is None:
        raise ValueError(
            f"parallel names {listing(wanted)}, but X has no column names. Pass a data frame (in "
            "a Pipeline, call set_output(transform='pandas')), or use indices."
        )
    known = [] if names is None else names.tolist()
    if unknown := [name for name in wanted if name not in known]:
        raise ValueError(
            f"parallel names {listing(unknown)}, which X does not have. Its columns are "
            f"{listing(known, 20)}."
        )
    return [known.index(name) for name in wanted]
