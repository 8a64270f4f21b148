"""A fit with a random intercept, whose slopes compare two rows of the same group."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chdtrc

from skbr._contrasts.chi_squared import avoid_underflow
from skbr._contrasts.fitted_data import FittedData
from skbr._contrasts.wald import normal_quantile
from skbr._core.arrays import Array
from skbr._core.procedures.problem import Problem
from skbr._core.procedures.profile import Profiler
from skbr._core.procedures.random_intercept.problem import GroupedProblem
from skbr._fit.grouped import RandomIntercept, arrange_groups
from skbr._fit.record import Record
from skbr._kinds.plain import Fit, Need, Refusal

_SUBJECT = "a fit with a random intercept"
_NO_ROWS = Refusal(
    _SUBJECT,
    "its likelihood is a sum over groups, and not over independent rows",
    "The fit's own standard errors already allow for the groups. Use random_intercept=False, and "
    "with_robust_errors if the result has standard errors.",
)
_SETTINGS = {
    Need.INDEPENDENT_ROWS: _NO_ROWS,
    Need.POOLING: Refusal(
        _SUBJECT,
        "there is no rule to pool the random intercepts of several imputed copies",
        "If only outcomes are missing, drop those rows: the model allows for that. Otherwise pool "
        "with random_intercept=False, and then call with_robust_errors(pooled, copies, y, groups).",
    ),
}
_REFUSALS = _SETTINGS | {
    Need.SCORE_TEST: _NO_ROWS._replace(
        alternative="Fit with parallel=False, and pass that model alone for the Wald test."
    ),
    Need.ADJUSTED_SCORE: _NO_ROWS._replace(
        alternative="Use its profile intervals and likelihood-ratio tests, which are the default."
    ),
    Need.PROBABILITY_CURVES: Refusal(
        _SUBJECT,
        "this measure is not averaged over the groups",
        "Use compare_probabilities, which is.",
    ),
    Need.BIAS_CORRECTION: Refusal(
        _SUBJECT,
        "its estimates are penalised, and not corrected for mean bias",
        "Leave that argument at 'auto'.",
    ),
}


class GroupedData(FittedData):
    @cached_property
    def problem(self) -> GroupedProblem:
        return arrange_groups(self.fit.spec, self.dataset)

    @property
    def estimates(self) -> tuple[Array, float, float, bool]:
        """The parameters, the standard deviation, the penalty's power, and any separation."""
        fit, saved = self.fit, self.fit.record["random_intercept"]
        assert saved is not None
        return fit.params, saved["sd"], fit.record["power"], fit.is_separated

    def reproduces_fit(self) -> bool:
        basis = self.problem.basis
        return np.array_equal(basis.is_aliased, self.fit.aliased) and self._matches_record(
            self.problem.log_likelihood(*self.estimates[:2]), None, basis.from_params, 1e-5
        )

    def profiler(self) -> tuple[Profiler, int]:
        return self.problem.profiler(*self.estimates), 1

    def _problem_and_theta(self) -> tuple[Problem, Array]:
        # A direction that lowers no row's likelihood does so whatever the random intercepts are.
        return self.problem.rows, self.problem.basis.from_params.dot(self.fit.params)


class RandomInterceptFit(Fit):
    data_class = GroupedData
    title_prefix, within = "Random-intercept ", "within a group"

    @staticmethod
    def describes(record: Record) -> bool:
        return record["random_intercept"] is not None

    @staticmethod
    def refusals_of_settings(estimator: Any) -> dict[Need, Refusal]:
        return _SETTINGS if estimator.random_intercept else {}

    @property
    def refusals(self) -> dict[Need, Refusal]:
        return super().refusals | _REFUSALS

    def describe_method(self) -> str:
        power = self.record["power"]
        method = f"penalised likelihood (power {power:g})" if power else "maximum likelihood"
        return f"{method}, with a random intercept"

    def describe_groups(self, level: float, data: FittedData | None) -> dict[str, str]:
        """Give the standard deviation, with its profile interval if there are data, or Wald's."""
        saved, z = self.record["random_intercept"], normal_quantile(level)
        assert saved is not None
        n_groups, sd = len(saved["labels"]), saved["sd"]
        text = f"{n_groups:,}, whose intercepts have a standard deviation of {sd:.3g}"
        if isinstance(data, GroupedData):
            lower, upper = data.problem.sd_interval(*data.estimates, z)
            text += f" ({100 * level:g}% profile interval {lower:.3g} to {upper:.3g})"
        elif saved["sd"]:
            lower, upper = _wald_interval_on_log_scale(saved, z)
            text += f" ({100 * level:g}% Wald interval {lower:.3g} to {upper:.3g})"
        if (ratio := saved["likelihood_ratio"]) is not None:
            # The null value lies on the boundary, which halves the usual p-value.
            p_value = avoid_underflow(chdtrc(1, ratio) / 2) if ratio else 1.0
            text += f"; likelihood-ratio test of no variation, p = {p_value:.2g}"
        return {"Groups": text}


def _wald_interval_on_log_scale(saved: RandomIntercept, z: float) -> tuple[float, float]:
    margin = z * float(np.linalg.norm(saved["sd_loadings"])) / saved["sd"]
    factor = math.exp(margin) if margin < 700 else math.inf
    return saved["sd"] / factor, saved["sd"] * factor
