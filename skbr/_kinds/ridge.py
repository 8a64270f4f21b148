"""A fit with a ridge, which has point estimates and nothing that needs a standard error."""

from functools import cached_property
from typing import Any

import numpy as np

from skbr._contrasts.fitted_data import FittedData
from skbr._core.design.observations import Observations
from skbr._core.design.rows import row_slices
from skbr._fit.predictions import Predictions
from skbr._fit.record import Record
from skbr._fit.specification import encode
from skbr._kinds.plain import Fit, Need, Refusal
from skbr._notes import Note, NoteKind

# What a heading says in place of the level and the method of the confidence intervals.
SHRUNK = "shrunk by a ridge, no confidence intervals"
_NO_ERRORS = Refusal(
    "a fit with a ridge",
    "the ridge shrinks the estimates for prediction, so that standard errors, confidence intervals "
    "and tests would mislead",
    "Use alpha=0 for those. A ridge fit gets point estimates from regression_table, "
    "odds_ratios, compare_odds, compare_probabilities and marginal_effects, at their defaults.",
)
_OTHER_REFUSALS = {
    Need.BIAS_CORRECTION: Refusal(
        _NO_ERRORS.subject,
        "the correction needs an unbiased estimate and its variance",
        "Leave that argument at 'auto', or fit with alpha=0.",
    ),
    Need.CRUDE_FITS: Refusal(
        _NO_ERRORS.subject,
        "the ridge shrinks a column alone and among the others by different amounts, so that a "
        "difference would not show confounding",
        "Leave out crude, or fit with alpha=0.",
    ),
}
_SHRUNK = NoteKind(
    "shrunk",
    "The estimates are shrunk by a ridge, so they have no confidence intervals, standard errors or "
    "p-values.",
    is_for_readers=True,
)
_CHOSEN_FOR_GROUPS = NoteKind(
    "ridge_chosen_for_groups",
    "The ridge was chosen for predicting new groups, from {n_groups:,} groups.",
    is_for_readers=True,
)
_GROUPS_IGNORED = NoteKind(
    "groups_ignored_by_ridge",
    "The fit did not use groups.",
    'A ridge uses them only with alpha="auto", and only if there are at least two groups.',
)


class RidgeData(FittedData):
    def reproduces_fit(self) -> bool:
        """Check only the total weight and the log-likelihood, since a wide fit has no variances."""
        log_likelihood = encode(self.fit.spec, self.dataset).reduce(self._log_likelihood)
        return self._matches_record(log_likelihood, None, np.empty((0, len(self.fit.params))), 1e-7)

    def _log_likelihood(self, part: Observations) -> float:
        spec, structure, params, total = self.fit.spec, self.fit.structure, self.fit.params, 0.0
        width = len(spec["classes"]) + part.X.size // max(len(part.codes), 1)
        for rows in row_slices(len(part.codes), width):
            own = part.take(rows)
            logs = Predictions(spec, structure, params, rows, own.X, own.offset).log_probabilities
            used = np.flatnonzero(own.weights)
            total += own.weights[used] @ logs[used, spec["members"][own.codes[used]]]
        return total


class RidgeFit(Fit):
    data_class = RidgeData
    is_shrunk = True

    @staticmethod
    def describes(record: Record) -> bool:
        return bool(record["spec"]["alpha"])

    @staticmethod
    def refusals_of_settings(estimator: Any) -> dict[Need, Refusal]:
        return {Need.STANDARD_ERRORS: _NO_ERRORS} if estimator.alpha != 0 else {}

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # The covariance of shrunk estimates ignores their bias. Every standard error is computed
        # from this factor of it, so each is NaN, as are the intervals and the p-values.
        self.covariance_factor = np.full((1, len(self.params)), np.nan)

    @property
    def refusals(self) -> dict[Need, Refusal]:
        needs = Need.STANDARD_ERRORS, Need.LIKELIHOOD, Need.ADJUSTED_SCORE, Need.SCORE_TEST
        return super().refusals | dict.fromkeys(needs, _NO_ERRORS) | _OTHER_REFUSALS

    @cached_property
    def wald_name(self) -> str:
        return SHRUNK

    def describe_method(self) -> str:
        return f"{super().describe_method()}, with a ridge of alpha={self.spec['alpha']:g}"

    def _notes_on_errors(self) -> list[Note]:
        if n_groups := self.record["n_held_out_groups"]:
            return [_SHRUNK(), _CHOSEN_FOR_GROUPS(n_groups=n_groups)]
        return [_SHRUNK(), _GROUPS_IGNORED()] if self.record["has_groups"] else [_SHRUNK()]
