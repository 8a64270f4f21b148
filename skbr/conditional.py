"""Conditional logistic regression, for matched sets and strata."""

from functools import partial
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_expit
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skbr._core.arrays import Array, Matrix
from skbr._core.procedures.estimation import Method
from skbr._data.alignment import check_index_order
from skbr._data.classes import Tally, check_baseline, find_classes, find_label
from skbr._data.containers import check_in_memory
from skbr._data.dataset import Dataset
from skbr._data.groups import read_groups
from skbr._docstrings import ESTIMATOR_DOCS, fill_docstring
from skbr._estimators.base import BaseClassifier
from skbr._estimators.protocol import accuracy, allowing_underflow
from skbr._fit.bare_fit import BareFit
from skbr._fit.solving import FinishedFit, solve_matched_sets
from skbr._fit.specification import Specification, logit_spec
from skbr._kinds.matched import NO_RISKS
from skbr._notes import Note, NoteKind, warn

__all__ = ["ConditionalLogisticRegression"]

_CASES_AND_CONTROLS_SWAPPED = NoteKind(
    "cases_and_controls_swapped",
    "The rows labelled {control!r} were taken as the controls, because that label sorts first, and "
    "those labelled {case!r} as the cases.",
    "If it is the other way round, set baseline={case!r}. Otherwise confirm it with "
    "baseline={control!r}.",
)


@fill_docstring(ESTIMATOR_DOCS)
class ConditionalLogisticRegression(BaseClassifier):
    """Conditional logistic regression for matched sets, with finite and nearly unbiased estimates.

    Each set has its own intercept, ``log(odds of a case) = intercept of the set + X @ slopes``.
    The exact conditional likelihood removes those intercepts, for any numbers of cases and controls
    in a set, as R's ``clogit`` does. Pass each row's set to `fit` as `groups`. Whole-number sample
    weights count rows, so a stack of 2 x 2 tables can be given as counts.

    Parameters
    ----------
    $bias_reduction
    $jeffreys_power
        A power of 0.5 gives the same fit as ``bias_reduction="mean"``.
    baseline : label, default=None
        The label of the controls. By default it is ``classes_[0]``.
    $tol
    $max_iter
    $verbose

    Attributes
    ----------
    $classes_
    coef_ : ndarray of shape (1, n_features)
        The slopes of the log odds of ``classes_[1]``. There is no intercept.
    params_ : ndarray of shape (n_features,)
        The slopes of the log odds of a case: `coef_`, negated if ``classes_[1]`` is the baseline.
    param_names_ : ndarray of shape (n_features,)
        The names of `params_`.
    $covariance_
    $aliased_
        A feature that is constant within every set is aliased.
    log_likelihood_ : float
        The conditional log-likelihood at the estimates.
    $penalized_log_likelihood_
    $converged_
    $n_iter_
    $n_features_in_
    $feature_names_in_

    Examples
    --------
    >>> from skbr import ConditionalLogisticRegression
    >>> from skbr.datasets import load_infertility
    >>> study = load_infertility(as_frame=True)
    >>> X = study.data[["spontaneous", "induced"]]
    >>> model = ConditionalLogisticRegression().fit(X, study.target, groups=study.stratum)
    >>> model.coef_.round(2)
    array([[1.92, 1.36]])
    """

    _is_conditional = True
    class_weight, warm_start = None, False
    __metadata_request__predict: ClassVar[dict[str, bool]] = {"groups": True}
    __metadata_request__predict_log_proba: ClassVar[dict[str, bool]] = {"groups": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self,
        bias_reduction: str | None = "mean",
        *,
        jeffreys_power: float = 0.5,
        baseline: Any = None,
        tol: float = 1e-8,
        max_iter: int = 200,
        verbose: int = 0,
    ) -> None:
        self.bias_reduction = bias_reduction
        self.jeffreys_power = jeffreys_power
        self.baseline = baseline
        self.tol = tol
        self.max_iter = max_iter
        self.verbose = verbose

    def _levels(self, tally: Tally) -> tuple[Array, list[Note]]:
        if len(classes := find_classes(tally)) > 2:
            raise ValueError(
                f"Only binary classification is supported, and y has {len(classes)} classes. Merge "
                "them into cases and controls. For ordered levels in groups, use "
                "CumulativeLinkClassifier(random_intercept=True)."
            )
        notes = check_baseline(self.baseline, classes, tally)
        control, case = classes.tolist()
        if self.baseline is None and isinstance(control, str) and not notes:
            n_controls, n_cases = tally.totals(classes)
            if n_cases > n_controls or control.strip().casefold() in {"case", "cases"}:
                notes.append(_CASES_AND_CONTROLS_SWAPPED(case=case, control=control))
        return classes, notes

    def _specify(self, levels: Array, totals: Array, dataset: Dataset) -> Specification:
        control = 0 if self.baseline is None else find_label(self.baseline, levels)
        pair, parallel = np.array([[1 - control, control]]), np.zeros(dataset.n_features, bool)
        spec = logit_spec(levels, None, pair, parallel, has_intercept=False)
        # The conditional likelihood takes the second of the family's categories for the cases.
        spec["members"], spec["coding"] = pair[0, ::-1], np.ones((1, 1))
        return spec

    def _solve(
        self, spec: Specification, dataset: Dataset, method: Method, names: Array
    ) -> FinishedFit:
        return solve_matched_sets(spec, dataset, method)

    def _store_coefficients(self, spec: Specification, intercepts: Array, slopes: Array) -> None:
        self.coef_ = slopes * self._sign_of_cases

    @property
    def _sign_of_cases(self) -> int:
        """1 if the cases are ``classes_[1]``, and -1 if `baseline` made those the controls."""
        return 1 if self._record["spec"]["logit_pairs"][0, 0] else -1

    def decision_function(self, X: Matrix, offset: ArrayLike | None = None) -> Array:
        """Return the log odds of ``classes_[1]``, less the unknown intercept of each row's set.

        Only the differences between rows of one set have a meaning.
        """
        check_in_memory(X)
        fit = BareFit(self)
        logits = np.concatenate([block.predictors[0] for block in fit.predict(X, offset)])
        return self._sign_of_cases * logits

    def predict_log_proba(
        self, X: Matrix, offset: ArrayLike | None = None, *, groups: ArrayLike | None = None
    ) -> Array:
        """Return the logarithm of `predict_proba`."""
        scores = self.decision_function(X, offset)
        sign = self._sign_of_cases
        if groups is None:
            warn(
                "A conditional fit knows no absolute risks. Without groups, each row is compared "
                "with one whose features are all 0. Pass groups= for the chance that a row is its "
                "set's case (a Pipeline passes them on only with metadata routing), or rank the "
                "rows by decision_function."
            )
        else:
            check_index_order(X=X, groups=groups)
            sets = read_groups(groups, len(scores)).codes
            if np.mean(np.bincount(sets) == 1) > 0.1:
                warn(
                    "Many sets have only one row here, which is then certain to be the case. If "
                    "these rows are a fold, use a splitter that keeps sets whole, such as "
                    "GroupKFold."
                )
            scores = sign * _log_odds_within_sets(sign * scores, sets)
        return log_expit(np.column_stack([-scores, scores]))

    def predict_proba(
        self, X: Matrix, offset: ArrayLike | None = None, *, groups: ArrayLike | None = None
    ) -> Array:
        """Return the chance that each row is the case, if its set has exactly one.

        Parameters
        ----------
        X : {array-like, sparse matrix, data frame} of shape (n_rows, n_features)
            The features of all the members of each set.
        offset : array-like of shape (n_rows,), default=None
            As in `fit`.
        groups : array-like of shape (n_rows,), default=None
            Each row's set, which need not be one of the fit. Without them, each row is paired with
            one whose features are all 0, with a warning.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            In the order of `classes_`. The chances of being the case sum to 1 in each set.
        """
        with allowing_underflow():
            return np.exp(self.predict_log_proba(X, offset, groups=groups))

    def predict(
        self, X: Matrix, offset: ArrayLike | None = None, *, groups: ArrayLike | None = None
    ) -> Array:
        """Return the more probable label of each row. The arguments are `predict_proba`'s."""
        return self._decide(self.predict_log_proba(X, offset, groups=groups))

    def score(
        self,
        X: Matrix,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> float:
        """Return the accuracy of `predict`. The arguments are those of `fit`."""
        check_is_fitted(self)
        predict = partial(self.predict, groups=groups)
        return accuracy(predict, self.classes_, X, y, sample_weight, offset)

    def sample(self, *arguments: Any, **options: Any) -> NoReturn:
        """Raise an error, because drawing labels needs absolute risks."""
        raise NO_RISKS.error("sample")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Without an intercept, the fit ranks rows but cannot place the boundary between classes.
        tags.classifier_tags.multi_class, tags.classifier_tags.poor_score = False, True
        return tags


def _log_odds_within_sets(logits: Array, sets: Array) -> Array:
    """Return each row's log odds of being the one case, against all the other rows of its set."""
    order = np.lexsort([logits, sets])
    ends = np.flatnonzero(np.append(np.diff(sets[order]), 1))
    highest, is_highest = order[ends], np.zeros(len(sets), dtype=bool)
    is_highest[highest] = True
    with np.errstate(under="ignore"):
        # Sum each set's odds without its highest row, beside which the others could be lost.
        rest = np.full(len(ends), -np.inf)
        np.logaddexp.at(rest, sets[~is_highest], logits[~is_highest])
        totals = np.logaddexp(rest, logits[highest])[sets]
        others = totals + np.log1p(-np.where(is_highest, 0, np.exp(logits - totals)))
    return logits - np.where(is_highest, rest[sets], others)
