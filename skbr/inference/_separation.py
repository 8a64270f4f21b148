"""Whether maximum likelihood estimates exist."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from skbr._core.procedures.estimation import check_separation
from skbr._core.procedures.separation import UndecidedError
from skbr._fit.record import name_params
from skbr._text import listing, warn
from skbr.inference._model import Model, names_out, unwrap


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
        matter. Copies of a Pipeline's transformers are fitted to X if they need it.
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
    for index, transformer in enumerate(transformers):
        try:
            check_is_fitted(transformer)
            X = transformer.transform(X)
        except NotFittedError:
            transformers[index] = clone(transformer)
            X = transformers[index].fit_transform(X, y)
    if hasattr(final, "params_"):
        Model(final).expect_weights(sample_weight)
    plan = final._plan(X, y, sample_weight, None)
    for note in plan.notes:
        warn(*note)
    try:
        separation = check_separation(plan.problem)
    except UndecidedError as error:
        raise RuntimeError(
            f"It is not known whether the data are separated: {error}. Drop nearly collinear "
            "features or extreme values, and try again."
        ) from None
    features = names_out(transformers, plan.feature_names, len(plan.design["parallel"]))
    directions = np.where(
        plan.problem.basis.aliased, np.nan, separation.directions if separation else 0
    )
    names = name_params(plan.design, features)
    return SeparationResult(separation is not None, pd.Series(directions, names, name="direction"))
