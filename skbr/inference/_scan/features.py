"""Fit one candidate after another beside the same covariates."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import chdtrc

from skbr._contrasts.wald import normal_quantile
from skbr._core.arrays import Array, Matrix
from skbr._core.design.observations import Observations
from skbr._core.procedures.added_column import AddedColumn
from skbr._core.procedures.profile import Profiler
from skbr._data.classes import UNDECLARED_ORDER
from skbr._data.reading import read_dataset
from skbr._data.tables import default_names, take_rows
from skbr._data.validation import check_features, check_weights
from skbr._fit.specification import encode
from skbr._kinds import Fit, Need, copy_steps_for_refits
from skbr._notes import collect_warnings
from skbr._reporting.headings import describe_model
from skbr.inference._scan.results import (
    Request,
    ScanResult,
    fit_steps,
    joint_note,
    read_result,
    scan_columns,
    with_estimate,
)
from skbr.inference._scan.screen import Screen

_SCREENED = "Screened out by this score test, so there is no estimate."


class FeatureScan:
    """The shared part of `scan_features`. Call it on some candidates to get their results."""

    def __init__(
        self,
        estimator: Any,
        n_rows: int,
        y: Any,
        covariates: Any,
        sample_weight: Any,
        offset: Any,
        request: Request,
        screen: float | None,
    ) -> None:
        self._steps, self._request = (
            copy_steps_for_refits(estimator, "scan_features", Need.INDEPENDENT_ROWS),
            request,
        )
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

        # Fit a constant in place of a candidate, so that a fault common to all is raised once.
        constant = np.full(n_rows, float(not has_covariates))
        with collect_warnings():
            X = self._add_names(_append_column(self._covariates, constant))
            fit = fit_steps(self._steps, X, y, self._weights, offset)
        self._test = request.choose_test(fit)
        self._note = " ".join(note.text(fit.note_names) for note in fit.saved_notes)
        self._has_guessed_order = any(note.kind is UNDECLARED_ORDER for note in fit.saved_notes)
        self._has_intercept = fit.structure.has_intercept
        self._direction = describe_model(fit).comparison
        self._added, self._screen, self._threshold = self._prepare_short_cut(fit), None, screen
        if screen is not None:
            if not (fit.estimator.converged_ and fit.structure.has_intercept):
                raise ValueError(
                    "A screen needs a fit to the covariates that has an intercept and converges. "
                    f"Use screen=None. {self._note}"
                )
            with collect_warnings():
                self._screen = Screen(fit, X, y, self._weights, offset)

    def __call__(self, candidates: Any) -> list[ScanResult]:
        results = scan_columns(self._result, candidates, self._weights)
        return [row._replace(has_guessed_order=self._has_guessed_order) for row in results]

    def _result(self, column: pd.Series, rows: Array) -> ScanResult:
        """Test one candidate, which is present in these rows, by the quickest route."""
        if column.dtype.kind in "biu":
            values = column.to_numpy(np.float64)
        else:  # An array is many times quicker to check than a frame.
            table = column.to_numpy()[:, None] if column.dtype.kind == "f" else column.to_frame()
            values = check_features(table)[:, 0].astype(np.float64)
        if values.min() == values.max() and (self._has_intercept or not values[0]):
            return ScanResult(note="The candidate is constant, so its effect cannot be estimated.")
        if self._screen:
            statistic, df = self._screen.statistic(values, rows), self._screen.df
            if chdtrc(df, statistic) >= self._threshold:
                return ScanResult(statistic=statistic, df=df, test="score", note=_SCREENED)
        return self._fit_from_covariates(values, rows) or self._fit_afresh(values, rows)

    def _fit_afresh(self, values: Array, rows: Array) -> ScanResult:
        """Fit the covariates and the candidate by the estimator's own `fit`, with its checks."""
        covariates, *rest = (
            take_rows(part, rows)
            for part in (self._covariates, self._y, self._weights, self._offset)
        )
        data = self._add_names(_append_column(covariates, values)), *rest
        fit = fit_steps(self._steps, *data)
        return read_result(fit, fit.params_of(covariates.shape[1]), data, self._request)

    def _add_names(self, X: Matrix) -> Any:
        return X if self._names is None else pd.DataFrame(X, columns=self._names, copy=False)

    def _prepare_short_cut(self, fit: Fit) -> AddedColumn | None:
        """Prepare the short cut, if every candidate is sure to have the model of this fit."""
        estimator = fit.estimator
        if fit.record["correction"] or callable(getattr(estimator, "parallel", None)):
            return None
        last = fit.params_of(len(fit.features) - 1)
        if not (estimator.converged_ and fit.aliased[last].all()):
            return None
        X = _append_column(self._covariates, np.zeros(self._covariates.shape[0]))
        with collect_warnings():
            data = encode(fit.spec, read_dataset(X, self._y, self._weights, self._offset))
        assert isinstance(data, Observations)
        return AddedColumn.around(fit.structure, fit.method, fit.params, data)

    def _fit_from_covariates(self, values: Array, rows: Array) -> ScanResult | None:
        """Start from the fit to the covariates, which is quicker. Return None if that fails."""
        filled, is_present = (np.zeros(self._covariates.shape[0], kind) for kind in (float, bool))
        filled[rows], is_present[rows] = values, True
        if (added := self._added) is None or not self._keeps_model(added, is_present):
            return None
        if (added_fit := added.fit(filled, is_present)) is None:
            return None
        params, request = added.params, self._request
        slopes, loadings = (
            added_fit.solved.params[params],
            added_fit.solved.covariance_factor[:, params],
        )
        if self._test == "ratio":
            statistic = added.likelihood_ratio(added_fit)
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
            row,
            slopes[0] / added_fit.scale,
            error / added_fit.scale,
            self._direction,
            request.level,
        )
        if request.intervals == "wald":
            return row
        profiler = Profiler.for_rows(added_fit.solved, added.method.power, is_separated=False)
        unit, z = np.eye(len(added_fit.solved.params))[params[0]], normal_quantile(request.level)
        lower, upper = (
            side * profiler.upper_confidence_limit(side * unit, z) / added_fit.scale
            for side in (-1, 1)
        )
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


def _append_column(covariates: Matrix, values: Array) -> Matrix:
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
