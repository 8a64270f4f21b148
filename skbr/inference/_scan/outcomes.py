"""Fit the same features to one outcome after another."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skbr._core.arrays import Array, dense_floats
from skbr._data.tables import take_rows
from skbr._data.validation import check_features, check_offset, check_weights
from skbr._kinds import Fit, Need, copy_steps_for_refits
from skbr._notes import collect_warnings, warn
from skbr._pipeline.probing.meanings import find_meanings
from skbr._pipeline.probing.probe import try_probe
from skbr._pipeline.steps import transform
from skbr._pipeline.tracing.terms import Term
from skbr._reporting.labels import label_params
from skbr._reporting.measure import choose_measure
from skbr._text import abridge, listing
from skbr.inference._scan.results import Request, ScanResult, fit_steps, read_result, scan_columns

_WITHOUT_LABELS = {"baseline": None, "categories": "auto", "class_weight": None}


class OutcomeScan:
    """The shared part of `scan_outcomes`. Call it on some outcomes to get their results."""

    def __init__(
        self, estimator: Any, X: Any, test: Any, sample_weight: Any, offset: Any, request: Request
    ) -> None:
        n_rows = X.shape[0]
        self._steps, self._X, self._test, self._request = (
            copy_steps_for_refits(estimator, "scan_outcomes", Need.INDEPENDENT_ROWS),
            X,
            test,
            request,
        )
        self._weights = None if sample_weight is None else check_weights(sample_weight, n_rows)
        check_offset(offset, n_rows, np.shape(offset)[1] if np.ndim(offset) == 2 else 1)
        self._offset = None if offset is None else np.asarray(offset, dtype=np.float64)

        # Fit a made-up outcome first, so that a fault common to all is raised once, as an error.
        steps = list(map(clone, self._steps))
        own = steps[-1].get_params()
        steps[-1].set_params(**{key: _WITHOUT_LABELS[key] for key in own.keys() & _WITHOUT_LABELS})
        with collect_warnings():
            fit = fit_steps(steps, X, np.arange(n_rows) % 2, None, None)
        self._coding = _coding_of(fit, self._find_params(fit))
        self.subject = _describe_tested(fit, self._find_params(fit), X, self._weights)
        self._transformers, self._features = fit.transformers, list(fit.features)
        request.choose_test(fit)

    def __call__(self, outcomes: Any) -> list[ScanResult]:
        return scan_columns(self._result, outcomes, self._weights)

    def _result(self, y: pd.Series, rows: Array) -> ScanResult:
        """Fit one outcome, whose labels are present in these rows, and test the chosen term."""
        X, weights, offset = (take_rows(a, rows) for a in (self._X, self._weights, self._offset))
        data = X, y.set_axis(X.index) if isinstance(X, pd.DataFrame) else y, weights, offset
        fit = fit_steps(self._steps, *data)
        params = self._find_params(fit)
        whole = [fit.params_of(term.features) for term in fit.terms if len(term.features) > 1]
        is_whole = any(np.array_equal(own, params) for own in whole)
        if not fit.aliased[params].all():
            if fit.confounded[params].any():
                return ScanResult(
                    note=f"In these rows the effect of {listing(fit.names[params])} cannot be "
                    f"told from that of {listing(fit.names[fit.aliased])}."
                )
            features, *references = _coding_of(fit, params)
            if not is_whole and features < self._coding[0]:
                warn(f"These rows lack a level, and leave only {listing(features)}.")
            if not is_whole and (features - self._coding[0] or references != [*self._coding[1:]]):
                return ScanResult(
                    note=f"These rows lack a level, so {listing(fit.names[params])} would be "
                    "a different comparison here. Merge levels, or fit this outcome alone."
                )
        if fit.transformers and len(y) < self._X.shape[0] and self._is_recoded(fit, params, X):
            warn(
                "The Pipeline learnt another scale, centre or coding from this outcome's rows than "
                "from all rows, so this estimate cannot be compared with the others. Transform X "
                "before the scan."
            )
        return read_result(fit, params, data, self._request)

    def _is_recoded(self, fit: Fit, params: Array, X: Any) -> bool:
        """Tell whether the features that give these parameters their meaning have other values."""
        own = [at for term in _linked_terms(fit, params) for at in term.features]
        own = [at for at in own if fit.features[at] in self._features]
        usual = [self._features.index(fit.features[at]) for at in own]
        return not np.allclose(
            dense_floats(check_features(fit.transform(X))[:, own]),
            dense_floats(check_features(transform(self._transformers, X))[:, usual]),
        )

    def _find_params(self, fit: Fit) -> Array:
        test, n_features = self._test, len(fit.features)
        if isinstance(test, str | list | tuple):
            return fit.select(test)
        if isinstance(test, Integral) and not isinstance(test, bool) and not fit.transformers:
            labels = list(getattr(self._X, "columns", []))
            position = labels.index(test) if test in labels else int(test)
            if -n_features <= position < n_features:
                return fit.params_of(position % n_features)
        positions = "" if fit.transformers else f", or a position below {n_features}"
        raise ValueError(
            f"test={test!r} is not valid. Use the name of a feature or term{positions}."
        )


def _describe_tested(fit: Fit, params: Array, X: Any, weights: Any) -> str:
    """Say what the tested slopes of a Pipeline compare, as a regression table would."""
    if not fit.transformers:
        return ""
    with collect_warnings():
        meanings = find_meanings(fit, try_probe(fit, X, weights))
    first, *others = labels = label_params(fit, params, meanings, {}, choose_measure(fit, False))
    if others or not first.level:
        return abridge(list(dict.fromkeys(label.title for label in labels)), 3, "; ")
    return f"{first.title}: {first.level}" + (f" vs {first.reference}" if first.reference else "")


def _linked_terms(fit: Fit, params: Array) -> list[Term]:
    """Return the terms of some parameters, and those that share a variable with them."""
    features = set(fit.feature_of_param[params].tolist())
    own = [term for term in fit.terms if features.intersection(term.features)]
    return [term for term in fit.terms if any(term.factors & each.factors for each in own)]


def _coding_of(fit: Fit, params: Array) -> tuple[set[Any], ...]:
    """Return what decides which comparison some parameters make, so that two fits can be matched.

    That is their features, the reference levels of related terms, and the features aliased with
    them.
    """
    features = set(fit.feature_of_param[params].tolist())
    factors = frozenset().union(*(term.factors for term in _linked_terms(fit, params)))
    relations = fit.record["null_space"]
    is_absorbed = relations[:, relations[params].any(axis=0)].any(axis=1) & fit.aliased
    return (
        {fit.features[feature] for feature in features},
        {(term.name, term.reference) for term in fit.terms if term.factors <= factors},
        {fit.features[feature] for feature in fit.feature_of_param[is_absorbed]},
    )
