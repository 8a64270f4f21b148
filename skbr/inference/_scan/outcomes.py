"""Fit the same features to one outcome after another."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._data.tables import take_rows
from skbr._data.validation import check_offset, check_weights
from skbr._pipeline.model import Model
from skbr._pipeline.refitting import fit_steps, fresh_steps
from skbr._text import collect_warnings, listing, warn
from skbr.inference._scan.results import Request, ScanResult, read_result, scan_columns

_WITHOUT_LABELS = {"baseline": None, "categories": "auto", "class_weight": None}


class OutcomeScan:
    """Call it on a few outcomes for their rows."""

    def __init__(
        self, estimator: Any, X: Any, test: Any, sample_weight: Any, offset: Any, request: Request
    ) -> None:
        n_rows = X.shape[0]
        self._steps, self._X, self._test, self._request = fresh_steps(estimator), X, test, request
        self._weights = None if sample_weight is None else check_weights(sample_weight, n_rows)
        check_offset(offset, n_rows, np.shape(offset)[1] if np.ndim(offset) == 2 else 1)
        self._offset = None if offset is None else np.asarray(offset, dtype=np.float64)

        # A fault that every outcome would meet is an error, which a made-up one brings to light.
        steps = fresh_steps(estimator)
        own = steps[-1].get_params()
        steps[-1].set_params(**{key: _WITHOUT_LABELS[key] for key in own.keys() & _WITHOUT_LABELS})
        with collect_warnings():
            view = fit_steps(steps, X, np.arange(n_rows) % 2, None, None)
        self._coding = _coding_of(view, self._find_params(view))
        request.check(view)

    def __call__(self, outcomes: Any) -> list[ScanResult]:
        return scan_columns(self._result, outcomes, self._weights)

    def _result(self, y: pd.Series, rows: Array) -> ScanResult:
        X, weights, offset = (take_rows(a, rows) for a in (self._X, self._weights, self._offset))
        data = X, y.set_axis(X.index) if isinstance(X, pd.DataFrame) else y, weights, offset
        view = fit_steps(self._steps, *data)
        params = self._find_params(view)
        whole = [view.params_of(term.features) for term in view.terms if len(term.features) > 1]
        is_whole = any(np.array_equal(own, params) for own in whole)
        if not view.aliased[params].all():
            if view.confounded[params].any():
                return ScanResult(
                    note=f"In these rows the effect of {listing(view.names[params])} cannot be "
                    f"told from that of {listing(view.names[view.aliased])}."
                )
            features, *references = _coding_of(view, params)
            if not is_whole and features < self._coding[0]:
                warn(f"These rows lack a level, and leave only {listing(features)}.")
            if not is_whole and (features - self._coding[0] or references != [*self._coding[1:]]):
                return ScanResult(
                    note=f"These rows lack a level, so {listing(view.names[params])} would be "
                    "another comparison than in all the rows. Merge levels, or fit it alone."
                )
        return read_result(view, params, data, self._request)

    def _find_params(self, view: Model) -> Array:
        test, n_features = self._test, len(view.features)
        if isinstance(test, str | list | tuple):
            return view.select(test)
        if isinstance(test, Integral) and not isinstance(test, bool) and not view.transformers:
            labels = list(getattr(self._X, "columns", []))
            position = labels.index(test) if test in labels else int(test)
            if -n_features <= position < n_features:
                return view.params_of(position % n_features)
        positions = "" if view.transformers else f", or a position below {n_features}"
        raise ValueError(
            f"test={test!r} is not valid. Use the name of a feature or term{positions}."
        )


def _coding_of(view: Model, params: Array) -> tuple[set[Any], ...]:
    """Return what decides which comparison some parameters are: their references, named or not."""
    features = set(view.feature_of_param[params].tolist())
    own = [term for term in view.terms if features.intersection(term.features)]
    linked = [term for term in view.terms if any(term.factors & each.factors for each in own)]
    factors = frozenset().union(*(term.factors for term in linked))
    relations = view.record["null_space"]
    is_absorbed = relations[:, relations[params].any(axis=0)].any(axis=1) & view.aliased
    return (
        {view.features[feature] for feature in features},
        {(term.name, term.reference) for term in view.terms if term.factors <= factors},
        {view.features[feature] for feature in view.feature_of_param[is_absorbed]},
    )
