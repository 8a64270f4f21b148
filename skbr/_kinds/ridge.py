"""A fit with a ridge, which has point estimates and nothing that needs a standard error."""

from functools import cached_property
from typing import Any

import numpy as np

from skbr._contrasts.fitted_data import OTHER_DATA, FittedData
from skbr._core.design.observations import Observations
from skbr._core.design.rows import row_slices
from skbr._fit.predictions import Predictions
from skbr._fit.record import Record
from skbr._fit.specification import encode, total_weight
from skbr._kinds.plain import Fit, Need, Refusal
from skbr._notes import Note, NoteKind

# What a heading says in place of the level and the method of the confidence intervals.
SHRUNK = "shrunk by a ridge, no confidence intervals"
NO_ERRORS = Refusal(
    "a fit with a ridge",
    "the ridge shrinks the estimates for prediction, so that standard errors, confidence intervals "
    "and tests would mislead",
    "Use alpha=0 for those. A ridge fit gets point estimates from regression_table, "
    "odds_ratios, compare_odds, compare_probabilities and marginal_effects, at their defaults.",
)
_OTHER_REFUSALS = {
    Need.BIAS_CORRECTION: Refusal(
        NO_ERRORS.subject,
        "the correction needs an unbiased estimate and its variance",
        "Leave that argument at 'auto', or fit with alpha=0.",
    ),
    Need.CRUDE_FITS: Refusal(
        NO_ERRORS.subject,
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
    'Only alpha="auto" does, given two or more.',
)


class RidgeFit(Fit):
    is_shrunk = True

    @staticmethod
    def describes(record: Record) -> bool:
        return bool(record["spec"]["alpha"])

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # The covariance of shrunk estimates ignores their bias. Every standard error is computed
        # from this factor of it, so each is NaN, as are the intervals and the p-values.
        self.covariance_factor = np.full((1, len(self.params)), np.nan)

    @property
    def refusals(self) -> dict[Need, Refusal]:
        needs = Need.STANDARD_ERRORS, Need.LIKELIHOOD, Need.SCORE_TEST
        return super().refusals | dict.fromkeys(needs, NO_ERRORS) | _OTHER_REFUSALS

    def read_data(
        self, X: Any, y: Any, sample_weight: Any, offset: Any, groups: Any = None
    ) -> FittedData:
        """Check only the total weight and the log-likelihood, since a wide fit has no variances."""
        data, spec = FittedData(self, X, y, sample_weight, offset), self.spec
        total = total_weight(spec, data.dataset)
        if not np.isclose(total, self.record["total_weight"], 1e-9, 0) or not np.isclose(
            encode(spec, data.dataset).reduce(self._log_likelihood),
            self.estimator.log_likelihood_,
            rtol=1e-7,
            atol=1e-7,
        ):
            raise ValueError(OTHER_DATA)
        return data

    def _log_likelihood(self, part: Observations) -> float:
        spec, total = self.spec, 0.0
        width = len(spec["classes"]) + part.X.size // max(len(part.codes), 1)
        for rows in row_slices(len(part.codes), width):
            own = part.take(rows)
            block = Predictions(spec, self.structure, self.params, rows, own.X, own.offset)
            used = np.flatnonzero(own.weights)
            total += (
                own.weights[used] @ block.log_probabilities[used, spec["members"][own.codes[used]]]
            )
        return total

    @cached_property
    def wald_name(self) -> str:
        return SHRUNK

    def describe_method(self) -> str:
        return f"{super().describe_method()}, with a ridge of alpha={self.spec['alpha']:g}"

    def _notes_on_errors(self) -> list[Note]:
        if n_groups := self.record["n_held_out_groups"]:
            return [_SHRUNK(), _CHOSEN_FOR_GROUPS(n_groups=n_groups)]
        return [_SHRUNK(), _GROUPS_IGNORED()] if self.record["has_groups"] else [_SHRUNK()]
