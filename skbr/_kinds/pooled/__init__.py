"""A fit that pools the fits to several imputed copies of the data."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skbr._contrasts.chi_squared import HypothesisTest
from skbr._contrasts.fitted_data import GROUPS_ARE_MISSING, FittedData
from skbr._contrasts.likelihood import Likelihood
from skbr._contrasts.sandwich import Sandwich, estimate_sandwich
from skbr._contrasts.wald import IDENTITY_SCALE, IntervalScale
from skbr._core.arrays import Array
from skbr._data.dataset import Dataset
from skbr._data.reading import read_dataset
from skbr._data.tables import stack_rows
from skbr._fit.record import Pooling, Record, uses_groups
from skbr._kinds.plain import Fit, Need, Refusal
from skbr._kinds.pooled import rubin
from skbr._kinds.pooled.combined_profile import CombinedLikelihood
from skbr._kinds.pooled.copies import (
    checksums,
    first_of_each_kind,
    fit_copies,
    pool_fits,
    read_copies,
)
from skbr._notes import Note, collect_warnings, warn

_SUBJECT = "a fit that pools imputations"
_NO_RULE = Refusal(
    _SUBJECT,
    "there is no rule to pool this result",
    "Fit the model to each copy, and compare their results.",
)
_REFUSALS = {
    Need.ONE_DATA_SET: _NO_RULE,
    Need.SCORE_TEST: _NO_RULE,
    Need.BIAS_CORRECTION: Refusal(
        _SUBJECT,
        "much of its variance is not the sampling variance that the correction needs",
        "Leave that argument at 'auto'.",
    ),
}


@dataclass(eq=False)
class PooledData(FittedData):
    """The copies end to end, with each row's weight shared among them, and each copy's own fit."""

    copies: list[tuple[Fit, FittedData]] = field(default_factory=list)

    @cached_property
    def dataset(self) -> Dataset:
        """The stacked rows, for counting. Each copy's own data have been checked already."""
        return read_dataset(self.features, self.y, self.sample_weight, None)

    def lacks_finite_maximum(self, contrasts: Array) -> Array:
        return np.any([data.lacks_finite_maximum(contrasts) for _, data in self.copies], axis=0)

    @classmethod
    def stack(cls, fit: Fit, copies: list[tuple[Fit, FittedData]]) -> PooledData:
        parts = [data for _, data in copies]
        X, y = stack_rows([part.X for part in parts]), stack_rows([part.y for part in parts])
        weights = np.concatenate([part.weights for part in parts]) / len(parts)
        return cls(fit, X, y, weights, None, parts[0].groups, copies)


class PooledFit(Fit):
    precedence = 1
    extra_test_columns = ("df_denominator",)

    @staticmethod
    def describes(record: Record) -> bool:
        return record["pooling"] is not None

    @property
    def pooling(self) -> Pooling:
        assert self.record["pooling"] is not None
        return self.record["pooling"]

    @property
    def refusals(self) -> dict[Need, Refusal]:
        return super().refusals | _REFUSALS

    def read_data(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, groups: Any = None
    ) -> FittedData:
        """Fit each copy again, and check that those are the fits that were pooled."""
        if groups is None and uses_groups(self.record):
            raise ValueError(GROUPS_ARE_MISSING)
        arguments = read_copies(X, y=y, sample_weight=sample_weight, offset=offset, groups=groups)
        copies = fit_copies(self.transformers, self.estimator, arguments)
        found, saved = np.array([fit.params for fit, _ in copies]), self.pooling["params"]
        if found.shape != saved.shape or (np.abs(found - saved) > 1e-4 * self.errors + 1e-12).any():
            raise ValueError(
                "These are not the data of the pooled fit. Pass the same list of copies, y, "
                "sample_weight and offset as to pool_imputations."
            )
        self.warn_if_names_mislead(copies[0][1].X)
        return PooledData.stack(self, copies)

    def likelihood(self, data: FittedData, need: Need = Need.LIKELIHOOD) -> Likelihood:
        assert isinstance(data, PooledData)
        rubin.warn_if_too_few_for_profiles(self.pooling, self.covariance_factor)
        return CombinedLikelihood(self, data.copies, need)

    def refit(self, data: FittedData, features: Array) -> tuple[Fit, FittedData]:
        assert isinstance(data, PooledData)
        copies = [fit.refit(own, features) for fit, own in data.copies]
        fit = Fit.of([], pool_fits([fit for fit, _ in copies]), copies[0][0].features)
        return fit, PooledData.stack(fit, copies)

    def answer(
        self,
        compute: Callable[..., pd.DataFrame],
        X: Any,
        level: float,
        scale: IntervalScale = IDENTITY_SCALE,
        **for_each_row: Any,
    ) -> pd.DataFrame:
        """Compute the table for each copy with its own fit, and join them by Rubin's rules."""
        copies, n_copies = read_copies(X, **for_each_row), len(self.pooling["params"])
        # Copies of other rows are welcome, but those of the fit must each meet their own estimates.
        found, saved = checksums(copies), self.pooling.get("checksums", [])
        if len(copies) != n_copies or (found != saved and sorted(found) == sorted(saved)):
            raise ValueError(f"Pass all {n_copies} copies, in the order of the fit.")
        with collect_warnings() as collected:
            tables = [compute(self._fit_of_copy(at), **own) for at, own in enumerate(copies)]
        for warning in {warning.text: warning for warning in collected}.values():
            warn(*warning)
        if not all(table.index.equals(tables[0].index) for table in tables):
            raise ValueError(
                "Some subgroups have rows in only some of the copies. Merge the rare ones, or "
                "pass by= a column that was not imputed."
            )
        return rubin.pool_tables(self.pooling, tables, level, scale)

    def use_sandwich(self, data: FittedData, groups: Any, small_sample: bool) -> list[Note]:
        """Pool the copies' sandwiches in place of their model-based covariances."""
        assert isinstance(data, PooledData)
        each = [estimate_sandwich(own, groups, small_sample) for _, own in data.copies]
        self.pooling["covariance_factors"] = np.array([own.covariance_factor for own in each])
        notes = first_of_each_kind(note for own in each for note in own.notes)
        factor = rubin.pooled_covariance_factor(self.pooling)
        return self._store_sandwich(Sandwich(factor, each[0].description, notes))

    def _fit_of_copy(self, index: int) -> Fit:
        """Return a fit with one copy's estimates and covariance, but still headed as pooled."""
        factor = self.pooling["covariance_factors"][index]
        record = self.record | {"covariance_factor": factor, "pooling": None}
        estimator = copy.copy(self.estimator)
        vars(estimator).update(params_=self.pooling["params"][index], _record=record)
        fit = Fit.of(self.transformers, estimator)
        fit.wald_name = self.wald_name
        return fit

    def degrees_of_freedom(self, loadings: Array) -> Array:
        return rubin.degrees_of_freedom(self.pooling, rubin.missing_shares(self.pooling, loadings))

    def _test_gaps(self, gaps: Array, loadings: Array, method: str) -> HypothesisTest:
        return rubin.d1_test(self.pooling, gaps, loadings, method)

    def summary_columns(self) -> dict[str, Array]:
        shares = rubin.missing_shares(self.pooling, self.covariance_factor.T)
        df = np.where(self.aliased, np.nan, rubin.degrees_of_freedom(self.pooling, shares))
        return {"df": df, "fraction_missing": shares + 2 * (1 - shares) / (df + 3)}

    @cached_property
    def wald_name(self) -> str:
        return f"pooled {super().wald_name}"

    def describe_sample(self) -> str:
        return f"{super().describe_sample()}, in {len(self.pooling['params'])} imputed copies"

    def describe_convergence(self) -> str:
        return f"converged in each of {len(self.pooling['params'])} copies"
