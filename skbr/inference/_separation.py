"""Whether maximum likelihood estimates exist."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skbr._core.arrays import Array
from skbr._core.procedures.separation import UndecidedError, find_directions
from skbr._fit.fit import Fit
from skbr._fit.notes import EXTREME_VALUES
from skbr._fit.prediction_notes import CROWDED
from skbr._fit.specification import name_params
from skbr._pipeline.imputations import is_copies
from skbr._pipeline.model import Model
from skbr._pipeline.refitting import transform_as_fitted
from skbr._pipeline.steps import names_out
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
    if is_copies(X):
        raise ValueError("Separation cannot be pooled. Pass one copy of the data at a time.")
    transformers, final, X = transform_as_fitted(estimator, X, y)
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
