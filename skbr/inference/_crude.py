"""The unadjusted effects, from a fit to each raw column's own features."""

from typing import Any

import numpy as np
from sklearn.base import clone

from skbr._contrasts.chi_squared import HypothesisTest
from skbr._contrasts.effects import Slopes, estimate_slopes
from skbr._contrasts.fitted_data import FittedData, likelihood_of
from skbr._core.arrays import Array
from skbr._data.tables import take_rows
from skbr._data.validation import check_features
from skbr._pipeline.model import Model
from skbr._pipeline.probe import Probe
from skbr._reporting.headings import rename_params
from skbr._text import collect_warnings, listing, warn
from skbr.inference._pooling import SAME_FITS, pool_imputations


def estimate_crude(
    view: Model,
    data: FittedData,
    probe: Probe | None,
    params: Array,
    bases: list[Array],
    level: float,
    sample_weight: Any,
    offset: Any,
) -> Slopes:
    """Return them as `estimate_slopes` does. An intercept or an interaction has none."""
    if view.record["robust"]:
        raise ValueError(
            "crude=True needs the groups of the robust errors, which the model does not keep. Fit "
            "each column alone, give it with_robust_errors, and tabulate that."
        )
    matrix, effects = check_features(data.features), np.full((len(params), 4), np.nan)
    tests: dict[int, HypothesisTest | None] = {}
    for features in _own_features(view, probe):
        own = view.params_of(features)
        if not (is_shown := np.isin(params, own)).any() or not abs(matrix[:, features]).sum():
            continue
        with collect_warnings() as notes:
            alone, X, y = _fit_alone(view, matrix, features, data.y, sample_weight, offset)
            likelihood = data.likelihood and likelihood_of(alone, X, y, sample_weight, offset)
            places = np.flatnonzero(alone.structure.is_slope)
            groups = {
                each.min(): places[own.searchsorted(each)]
                for each in bases
                if np.isin(each, own).all()
            }
            shown = places[own.searchsorted(params[is_shown])]
            effects[is_shown], found = estimate_slopes(
                alone, likelihood, shown, list(groups.values()), level
            )
        tests |= {first: found[group.min()] for first, group in groups.items()}
        for note in notes:
            if note.text not in view.record["notes"] and not note.text.startswith(SAME_FITS):
                text = rename_params(note.text, alone.names[places], view.names[own])
                warn(f"In the crude fit of {listing(view.names[own], 3)}: {text}", note.category)
    return effects, tests


def _own_features(view: Model, probe: Probe | None) -> list[Array]:
    """Group the features that are made from one raw column alone."""
    if probe and view.transformers:
        depends = probe.depends & (probe.depends.sum(axis=1, keepdims=True) == 1)
        return [np.flatnonzero(own) for own in depends.T if own.any()]
    groups: dict[str, list[int]] = {}
    for term in view.terms:
        if term.column is not None:
            groups.setdefault(term.column, []).extend(term.features)
    return [np.sort(features) for features in groups.values()]


def _fit_alone(
    view: Model, matrix: Any, features: Array, y: Any, sample_weight: Any, offset: Any
) -> tuple[Model, Any, Any]:
    """Return a fit to some of the features, with the X and y that it was given."""
    estimator, X = clone(view.estimator).set_params(verbose=0), matrix[:, features]
    if hasattr(estimator, "parallel"):
        estimator.set_params(parallel=view.structure.parallel[features])
    if not view.pooling:
        return Model(estimator.fit(X, y, sample_weight, offset)), X, y
    copies = np.split(np.arange(X.shape[0]), len(view.pooling["params"]))
    X, y = ([take_rows(part, rows) for rows in copies] for part in (X, y))
    return (
        Model(pool_imputations(estimator, X, y, sample_weight=sample_weight, offset=offset)),
        X,
        y,
    )
