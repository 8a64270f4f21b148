"""Fit one candidate after another beside the same covariates."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skbr._core.arrays import Array, Matrix
from skbr._core.procedures.added_column import AddedColumn
from skbr._core.procedures.profile import Profiler
from skbr._data.dataset import MemoryDataset
from skbr._data.validation import check_features, check_weights
from skbr._fit.design import default_names
from skbr._text import collect_warnings
from skbr.inference._model import Model
from skbr.inference._scan.columns import as_numbers, each_column, find_present, take_rows
from skbr.inference._scan.results import (
    Request,
    ScanResult,
    direction_of,
    fit_steps,
    fresh_steps,
    guarded,
    joint_note,
    read_row,
    with_estimate,
)
from skbr.inference._tables import normal_quantile


class FeatureScan:
    """Call it on a few candidates for their rows."""

    def __init__(
        self,
        estimator: Any,
        n_rows: int,
        y: Any,
        covariates: Any,
        sample_weight: Any,
        offset: Any,
        request: Request,
    ) -> None:
        self._steps, self._request = fresh_steps(estimator), request
        if len(self._steps) > 1:
            raise TypeError(
                "scan_features cannot pass candidates through a Pipeline's transformers. Pass its "
                "last step, with covariates=pipeline[:-1].fit_transform(covariates)."
            )
        has_covariates = covariates is not None and covariates.shape[1] > 0
        self._covariates = _read_covariates(covariates) if has_covariates else np.empty((n_rows, 0))
        self._names = _name_columns(covariates, self._covariates)
        self._y, self._offset = y, offset
        self._weights = None if sample_weight is None else check_weights(sample_weight, n_rows)

        # The fit without a candidate raises the errors that all would. A constant holds its place.
        constant = np.full(n_rows, float(not has_covariates))
        with collect_warnings():
            X = self._name(_join(self._covariates, constant))
            view = fit_steps(self._steps, X, y, self._weights, offset)
        request.check(view)
        self._test, self._note = request.test_for(view), " ".join(view.record["notes"])
        self._has_intercept, self._direction = view.structure.has_intercept, direction_of(view)
        self._added = self._prepare(view)

    def __call__(self, candidates: Any) -> list[ScanResult]:
        rows = []
        for column in each_column(candidates):
            is_present = find_present(column)
            rows.append(guarded(partial(self._row, column, is_present), self._weights, is_present))
        return rows

    def _row(self, column: Any, is_present: Array) -> ScanResult:
        values = as_numbers(take_rows(column, is_present))
        if values.min() == values.max() and (self._has_intercept or not values[0]):
            return ScanResult(note="The candidate is constant, so its effect cannot be estimated.")
        return self._by_adding(values, is_present) or self._by_fit(values, is_present)

    def _by_fit(self, values: Array, is_present: Array) -> ScanResult:
        covariates, *rest = (
            take_rows(part, is_present)
            for part in (self._covariates, self._y, self._weights, self._offset)
        )
        data = self._name(_join(covariates, values)), *rest
        view = fit_steps(self._steps, *data)
        return read_row(view, view.params_of(covariates.shape[1]), data, self._request)

    def _name(self, X: Matrix) -> Any:
        return X if self._names is None else pd.DataFrame(X, columns=self._names, copy=False)

    def _prepare(self, view: Model) -> AddedColumn | None:
        """Prepare the short cut, if every candidate is sure to have the model of this fit."""
        estimator, members = view.estimator, view.design["members"]
        if view.record["correction"] or callable(getattr(estimator, "parallel", None)):
            return None
        last = view.params_of(len(view.features) - 1)
        if not (estimator.converged_ and view.aliased[last].all()):
            return None
        X = _join(self._covariates, np.zeros(self._covariates.shape[0]))
        classes = view.design["classes"][members], view.record["class_weights"][members]
        with collect_warnings():
            table = MemoryDataset(X, self._y, self._weights, self._offset)
        data = table.encode(*classes, view.structure.n_logits)
        return AddedColumn.around(view.structure, view.method, view.params, data)

    def _by_adding(self, values: Array, is_present: Array) -> ScanResult | None:
        if (added := self._added) is None or not self._keeps_model(added, is_present):
            return None
        filled = np.zeros(len(is_present))
        filled[is_present] = values
        if (fit := added.fit(filled, is_present)) is None:
            return None
        params, request = added.params, self._request
        slopes, loadings = fit.solved.params[params], fit.solved.root[:, params]
        if self._test == "ratio":
            statistic = added.likelihood_ratio(fit)
        else:
            statistic = slopes.dot(np.linalg.solve(loadings.T.dot(loadings), slopes))
        if not statistic > -1e-6:
            return None
        row = ScanResult(
            statistic=max(statistic, 0), df=len(params), test=self._test, note=self._note
        )
        if added.basis.structure.widths[-1] > 1:
            return row._replace(note=f"{joint_note(row.df)} {row.note}".rstrip())
        error = float(np.linalg.norm(loadings))
        row = with_estimate(
            row, slopes[0] / fit.scale, error / fit.scale, self._direction, request.level
        )
        if request.intervals == "wald":
            return row
        profiler = Profiler(fit.solved, added.method.power, is_separated=False)
        unit, z = np.eye(len(fit.solved.params))[params[0]], normal_quantile(request.level)
        lower, upper = (side * profiler.limit(side * unit, z) / fit.scale for side in (-1, 1))
        return row._replace(lower=lower, upper=upper) if lower < upper else None

    def _keeps_model(self, added: AddedColumn, is_present: Array) -> bool:
        """Tell whether these rows alone give the same classes, with the same weights."""
        if is_present.all():
            return True
        n_categories = added.basis.structure.family.n_categories
        weights = added.data.weights * is_present
        totals = np.bincount(added.data.codes[weights > 0], minlength=n_categories)
        is_whole = n_categories == added.basis.structure.n_logits + 1 and totals.all()
        return bool(is_whole) and self._steps[-1].class_weight != "balanced"


def _read_covariates(covariates: Any) -> Matrix:
    try:
        return check_features(covariates)
    except ValueError as error:
        raise ValueError(
            f"The covariates are the X of every fit. {error} In a scan, apply such a step "
            "beforehand, with its fit_transform."
        ) from None


def _join(covariates: Matrix, values: Array) -> Matrix:
    if sparse.issparse(covariates):
        return sparse.hstack([covariates, sparse.csr_array(values[:, None])], format="csr")
    X = np.empty((len(values), covariates.shape[1] + 1), order="F")
    X[:, :-1], X[:, -1] = covariates, values
    return X


def _name_columns(covariates: Any, checked: Matrix) -> list[str] | None:
    """Name the covariates and the candidate, for `parallel` and for the notes."""
    if sparse.issparse(checked):
        return None
    names = list(getattr(covariates, "columns", []))
    if not (names and all(isinstance(name, str) for name in names)):
        names = default_names(checked.shape[1])
    if "candidate" in names:
        raise ValueError("A covariate is called 'candidate', which a scan needs. Rename it.")
    return [*names, "candidate"]
