"""Whether maximum likelihood estimates exist."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.preprocessing import TargetEncoder
from sklearn.utils.validation import check_is_fitted

from skbr._core.procedures.separation import UndecidedError
from skbr._diagnostics.convergence import EXTREME_VALUES
from skbr._diagnostics.overfitting import TOO_FEW_ROWS
from skbr._fit.bare_fit import is_matched
from skbr._kinds import Fit, split_linear_model
from skbr._kinds.plain import groups_for
from skbr._kinds.pooled.copies import is_copies
from skbr._notes import collect_warnings, warn
from skbr._pipeline.steps import fit_transform, flatten
from skbr._text import listing
from skbr.exceptions import SeparationWarning

# Whatever the estimator's method, the question is about plain maximum likelihood.
_PLAIN = {
    "bias_reduction": "none",
    "alpha": 0.0,
    "random_intercept": False,  # It changes nothing about which slopes are infinite.
    "probability_correction": None,
    "tol": 1e-4,
    "max_iter": 200,
    "verbose": 0,
}


@dataclass(frozen=True, eq=False, repr=False)
class SeparationResult:
    """What :func:`detect_separation` returns. It is true if the data are separated.

    Attributes
    ----------
    separated : bool
        Whether any maximum likelihood estimate fails to be finite.
    directions : pandas.Series
        For each parameter, 0 if its estimate is finite, ``inf`` or ``-inf``, or NaN if the data
        leave even its sign open, as they do for an aliased parameter.
    """

    separated: bool
    directions: pd.Series

    def __bool__(self) -> bool:
        return self.separated

    def __repr__(self) -> str:
        others = self.directions[self.directions != 0]
        if self.separated:
            lines = others.to_string(na_rep="undetermined")
            return f"The data are separated. Maximum likelihood has no finite estimate of:\n{lines}"
        but = "" if others.empty else f", apart from the aliased {listing(others.index)}"
        return f"The data are not separated: every maximum likelihood estimate is finite{but}."


def detect_separation(
    estimator: Any,
    X: Any,
    y: ArrayLike,
    sample_weight: ArrayLike | None = None,
    *,
    groups: ArrayLike | None = None,
) -> SeparationResult:
    """Find the parameters whose maximum likelihood estimates are infinite.

    Parameters
    ----------
    estimator : estimator, Pipeline or fitted search
        It only describes the model, so it need not be fitted, and its ``bias_reduction`` does not
        matter. Copies of a Pipeline's transformers are fitted to X if they need it. A step that
        treats the rows of its fit differently from new ones, such as a ``TargetEncoder`` or a
        resampler, is refused.
    X, y, sample_weight : array-like
        As for ``fit``.
    groups : array-like of shape (n_rows,), default=None
        The matched sets of a conditional model. Other models do not need them.

    Returns
    -------
    SeparationResult
        The verdict, and the direction of each estimate.

    Raises
    ------
    RuntimeError
        If the linear programs fail, so that there is no verdict.
    """
    if is_copies(X):
        raise ValueError("Separation cannot be pooled. Pass one copy of the data at a time.")
    steps, final = split_linear_model(estimator, "detect_separation")
    transformers, X = _transform_as_in_fit(steps, X, y, sample_weight)
    if hasattr(final, "params_"):
        Fit.of([], final).expect_weights(sample_weight)
    if is_matched(final) and groups is None:
        raise ValueError(
            "Whether matched data are separated depends on their sets. Pass each row's set as "
            "groups=."
        )
    plain = clone(final)
    vars(plain).update({name: value for name, value in _PLAIN.items() if hasattr(plain, name)})
    with collect_warnings() as collected:
        fit = Fit.of(transformers, plain.fit(X, y, sample_weight, **groups_for(plain, groups)))
    for text, category, note in collected:
        # Warnings about the data are passed on, but not those about a fit that nobody asked for.
        is_about_fit = category in {SeparationWarning, ConvergenceWarning}
        if not (is_about_fit or (note and note.kind is TOO_FEW_ROWS)):
            warn(text, category, note)
    try:
        directions = _find_directions(fit, X, y, sample_weight, groups)
    except UndecidedError as error:
        cures = [n.text(fit.note_names) for n in fit.saved_notes if n.kind is EXTREME_VALUES]
        cure = "".join(cures) or "Drop nearly collinear features or extreme values, and try again."
        raise RuntimeError(
            f"It is not known whether the data are separated, as {error}. {cure}"
        ) from None
    directions = pd.Series(np.where(fit.aliased, np.nan, directions), fit.names, name="direction")
    return SeparationResult(fit.is_separated, directions)


def _find_directions(fit: Fit, features: Any, y: Any, sample_weight: Any, groups: Any) -> Any:
    """Return 0 for each finite estimate, and otherwise inf, -inf, or NaN if the sign is open."""
    if reason := fit.record["undecided"]:
        raise UndecidedError(reason)
    directions = fit.record["directions"]
    if np.isinf(directions).any() or not fit.is_separated:
        return directions
    # The fit of a large model saves time by not working out the signs.
    data = Fit.of([], fit.estimator).read_data(features, y, sample_weight, None, groups)
    return data.find_infinite_directions(np.eye(len(directions)))


def _transform_as_in_fit(
    steps: list[Any], X: Any, y: Any, sample_weight: Any
) -> tuple[list[Any], Any]:
    """Return fitted transformers, and the rows that a Pipeline's fit would pass its estimator."""
    for step in steps:
        if hasattr(step, "fit_resample"):
            _refuse_step(f"the resampler {type(step).__name__}, which changes the rows of its fit")
    transformers = []
    for step in flatten(steps, opens_frozen=False):
        nested = [step, *getattr(step, "get_params", dict)().values()]
        is_frozen = isinstance(step, FrozenEstimator)
        if not is_frozen and any(isinstance(each, TargetEncoder) for each in nested):
            _refuse_step("a TargetEncoder, which encodes the rows of its fit by random folds")
        is_fitted = _is_fitted(step)
        transformers.append(step if is_fitted else clone(step, safe=False))
        X = step.transform(X) if is_fitted else fit_transform(transformers[-1], X, y, sample_weight)
    return transformers, X


def _is_fitted(transformer: Any) -> bool:
    if not isinstance(transformer, BaseEstimator):  # scikit-learn's check needs its tags.
        return any(name.endswith("_") for name in getattr(transformer, "__dict__", []))
    try:
        check_is_fitted(transformer)
    except NotFittedError:
        return False
    return True


def _refuse_step(step: str) -> NoReturn:
    raise ValueError(
        f"The Pipeline has {step}, so its estimator is not fitted to these rows as they transform. "
        "Pass the estimator alone, with the rows that it is given, or fit the Pipeline with "
        "bias_reduction='none', which warns of separation."
    )
