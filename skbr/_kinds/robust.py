"""A fit whose covariance is a sandwich estimator, which has Wald inference only."""

import copy
from functools import cached_property

import numpy as np

from skbr._contrasts.fitted_data import FittedData
from skbr._core.arrays import Array
from skbr._fit.record import Record
from skbr._kinds.plain import Fit, Need, Refusal
from skbr._notes import Note

_SUBJECT = "a fit with robust errors"
_REFUSALS = {
    Need.LIKELIHOOD: Refusal(
        _SUBJECT,
        "the likelihood assumes that the rows are independent",
        "Use wald_test and Wald intervals, or pass the original model.",
    ),
    Need.ADJUSTED_SCORE: Refusal(
        _SUBJECT,
        "the score test assumes that the rows are independent",
        "Use Wald intervals and tests, which are the default, or pass the original model.",
    ),
    Need.SCORE_TEST: Refusal(
        _SUBJECT,
        "the score test assumes that the rows are independent",
        "Fit with parallel=False and pass that model, with robust errors, for the Wald test.",
    ),
    Need.REFITS: Refusal(
        _SUBJECT,
        "new fits would lose those errors",
        "To pool imputations, pool the original model and then call with_robust_errors(pooled, "
        "copies, y, groups). For anything else, give each new fit with_robust_errors.",
    ),
}


class RobustFit(Fit):
    precedence = 2

    @staticmethod
    def describes(record: Record) -> bool:
        return bool(record["robust"])

    @property
    def refusals(self) -> dict[Need, Refusal]:
        return super().refusals | _REFUSALS

    def refit(self, data: FittedData, features: Array) -> tuple[Fit, FittedData]:
        small_sample = self._recover_small_sample(data)
        fit, own_data = super().refit(data, features)
        fit.use_sandwich(own_data, data.groups, small_sample)
        return Fit.of([], fit.estimator, fit.features), own_data

    def _recover_small_sample(self, data: FittedData) -> bool:
        """Find which `small_sample` reproduces the saved errors. If neither, raise an error."""
        if data not in self._small_sample_for:
            for small_sample in False, True:
                trial = Fit.of([], copy.deepcopy(self.estimator))
                trial.use_sandwich(data, data.groups, small_sample)
                errors = np.sqrt(trial.estimator.covariance_.diagonal())
                if np.allclose(
                    errors, np.sqrt(self.estimator.covariance_.diagonal()), 1e-5, 0, True
                ):
                    self._small_sample_for[data] = small_sample
                    break
            else:
                raise ValueError(
                    "crude=True needs the groups of the robust errors, which the model does not "
                    "keep. None were given, or they were other groups. Pass the same groups= as to "
                    "with_robust_errors."
                )
        return self._small_sample_for[data]

    @cached_property
    def _small_sample_for(self) -> dict[FittedData, bool]:
        return {}

    @cached_property
    def wald_name(self) -> str:
        return f"robust {super().wald_name}"

    def describe_errors(self) -> str:
        return str(self.record["robust"])

    def _notes_on_errors(self) -> list[Note]:
        return []
