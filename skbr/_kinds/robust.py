"""A fit whose covariance is a sandwich estimator, which has Wald inference only."""

from functools import cached_property
from typing import Any

from skbr._contrasts.fitted_data import FittedData
from skbr._contrasts.sandwich import estimate_sandwich
from skbr._fit.record import Record, covariance_of
from skbr._kinds.plain import Fit, Need, Refusal
from skbr._notes import Note, save_notes

_SUBJECT = "a fit with robust errors"
_REFUSALS = {
    Need.LIKELIHOOD: Refusal(
        _SUBJECT,
        "the likelihood assumes that the rows are independent",
        "Use wald_test and Wald intervals, or pass the original model.",
    ),
    Need.SCORE_TEST: Refusal(
        _SUBJECT,
        "the score test assumes that the rows are independent",
        "Fit with parallel=False and pass that model, with robust errors, for the Wald test.",
    ),
    Need.CRUDE_FITS: Refusal(
        _SUBJECT,
        "it needs the groups, which the model does not keep",
        "Fit each column alone, give it with_robust_errors, and tabulate that.",
    ),
}


class RobustFit(Fit):
    @staticmethod
    def describes(record: Record) -> bool:
        return bool(record["robust"])

    @property
    def refusals(self) -> dict[Need, Refusal]:
        return super().refusals | _REFUSALS

    @cached_property
    def wald_name(self) -> str:
        return f"robust {super().wald_name}"

    def describe_errors(self) -> str:
        return str(self.record["robust"])

    def _notes_on_errors(self) -> list[Note]:
        return []


def set_sandwich_covariance(
    fit: Fit, data: FittedData, groups: Any, small_sample: bool
) -> list[Note]:
    """Make a fit's estimator one of this kind, in place. Return the notes on its new errors."""
    factor, description, notes = estimate_sandwich(data, groups, small_sample)
    fit.record["covariance_factor"], fit.record["covariance_fault"] = factor, None
    fit.record["robust"], fit.record["notes"] = description, save_notes(fit.saved_notes + notes)
    fit.estimator.covariance_ = covariance_of(factor, fit.aliased)
    return notes
