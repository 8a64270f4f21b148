"""Whether maximum likelihood estimates exist."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.utils.validation import check_is_fitted

from skbr._core.arrays import Array
from skbr._core.procedures.separation import UndecidedError, find_directions
from skbr._fit.fit import Fit
from skbr._fit.notes import EXTREME_VALUES
from skbr._fit.prediction_notes import CROWDED
from skbr._fit.specification import name_params
from skbr._pipeline.model import Model
from skbr._pipeline.steps import names_out, steps_of, unwrap
from skbr._text import collect_warnings, listing, warn
from skbr.exceptions import SeparationWarning

# Whatever the estimator's method, the question is about plain maximum likelihood.
_PLAIN = {
    "bias_reduction": "none",
    "alpha": 0.0,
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
            return f"The data are separated. These estimates are not finite numbers:\n{lines}"
        but = "" if others.empty else f", apart from the aliased {listing(others.index)}"
        return f"The data are not separated: every maximum likelihood estimate is finite{but}."


def detect_separation(
    estimator: Any, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None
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

    Returns
    -------
    SeparationResult
        The verdict, and the direction of each estimate.

    Raises
    ------
    RuntimeError
        If the linear programs fail, so that there is no verdict.
    """
    transformers, final = unwrap(estimator)
    _refuse_resamplers(estimator)
    transformers = list(_unnest(transformers))
    for index, transformer in enumerate(transformers):
        transformers[index], X = _transform(transformer, X, y)
    if hasattr(final, "params_"):
        Model(final).expect_weights(sample_weight)
    plain = clone(final)
    vars(plain).update({name: value for name, value in _PLAIN.items() if hasattr(plain, name)})
    with collect_warnings() as notes:
        fit = Fit(plain.fit(X, y, sample_weight))
    for note in notes:
        is_about_fit = note.category in {SeparationWarning, ConvergenceWarning}
        if not (is_about_fit or note.text.startswith(CROWDED)):
            warn(*note)
    try:
        directions = _directions(fit, X, y, sample_weight)
    except UndecidedError as error:
        cure = "Drop nearly collinear features or extreme values, and try again."
        for note in notes:
            if EXTREME_VALUES in note.text:
                cure = note.text[note.text.index(EXTREME_VALUES) :]
        raise RuntimeError(
            f"It is undecided: it is not known whether the data are separated, as {error}. {cure}"
        ) from None
    known = getattr(plain, "feature_names_in_", None)
    names = name_params(fit.spec, names_out(transformers, known, plain.n_features_in_))
    directions = np.where(fit.aliased, np.nan, directions)
    return SeparationResult(fit.is_separated, pd.Series(directions, names, name="direction"))


def _directions(fit: Fit, X: Any, y: Any, sample_weight: Any) -> Array:
    if reason := fit.record["undecided"]:
        raise UndecidedError(reason)
    directions = fit.record["directions"]
    if np.isinf(directions).any() or not fit.is_separated:
        return directions
    # The fit of a large model does not seek the signs.
    posed = fit.pose(X, y, sample_weight, None)
    return find_directions(posed.problem, posed.point.theta, np.eye(len(directions)))


def _unnest(steps: list[Any]) -> Iterator[Any]:
    """Open Pipelines, which ask only their last step whether they are fitted."""
    for step in steps:
        if isinstance(step, Pipeline):
            yield from _unnest([inner for _, inner in step.steps])
        elif hasattr(step, "transform"):
            yield step


def _transform(transformer: Any, X: Any, y: Any) -> tuple[Any, Any]:
    """Return a fitted transformer, and the rows as it passes them on during a fit."""
    steps = [transformer, *getattr(transformer, "get_params", dict)().values()]
    is_frozen = isinstance(transformer, FrozenEstimator)
    if not is_frozen and any(isinstance(step, TargetEncoder) for step in steps):
        _refuse("a TargetEncoder, which encodes the rows of its fit by random folds")
    if not _is_fitted(transformer):
        transformer = clone(transformer, safe=False)
        if hasattr(transformer, "fit_transform"):
            return transformer, transformer.fit_transform(X, y)
        transformer.fit(X, y)
    return transformer, transformer.transform(X)


def _is_fitted(transformer: Any) -> bool:
    if not isinstance(transformer, BaseEstimator):  # scikit-learn's check needs its tags.
        return any(name.endswith("_") for name in getattr(transformer, "__dict__", []))
    try:
        check_is_fitted(transformer)
    except NotFittedError:
        return False
    return True


def _refuse_resamplers(model: Any) -> None:
    for step in steps_of(model):
        if hasattr(step, "fit_resample"):
            _refuse(f"the resampler {type(step).__name__}, which changes the rows of its fit")


def _refuse(step: str) -> NoReturn:
    raise ValueError(
        f"The Pipeline has {step}, so its estimator is not fitted to these rows as they transform. "
        "Pass the estimator alone, with the rows that it is given, or fit the Pipeline with "
        "bias_reduction='none', which warns of separation."
    )
