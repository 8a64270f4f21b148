"""The result of a test."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, gammaln, log_ndtr, logsumexp


@dataclass(frozen=True)
class HypothesisTest:
    """A test with a chi-squared reference distribution.

    Attributes
    ----------
    statistic : float
        NaN if the data do not determine the hypothesis.
    df : int
        The number of independent constraints.
    p_value : float
        The upper tail probability.
    log10_p : float
        Its logarithm, which keeps its digits where `p_value` rounds to 0.
    method : str
        The kind of test.
    """

    statistic: float
    df: int
    p_value: float
    method: str

    @property
    def log10_p(self) -> float:
        return log10_tail(self.statistic, self.df)

    def __str__(self) -> str:
        return self._describe(f"{self.df} df")

    def _describe(self, df: str) -> str:
        p_value = f"{self.p_value:.4g}" if not self.p_value < 1e-300 else f"10^{self.log10_p:.1f}"
        return f"{self.method} test: {self.statistic:.4f} on {df}, p = {p_value}"


@dataclass(frozen=True)
class FTest(HypothesisTest):
    """A test of a pooled fit, whose statistic has an F distribution."""

    df_denominator: float

    @property
    def log10_p(self) -> float:
        return float(np.log10(avoid_underflow(self.p_value)))

    def __str__(self) -> str:
        return self._describe(f"{self.df} and {self.df_denominator:.1f} df")


def log10_tail(statistic: float, df: int) -> float:
    """Return the logarithm of a chi-squared tail, by its finite series where SciPy's underflows."""
    if not (p_value := chdtrc(df, statistic)) < 1e-300:
        return float(np.log10(p_value))
    if np.isinf(statistic):
        return -np.inf
    powers = np.arange(df / 2 - 1, -0.25, -1)
    terms = powers * np.log(statistic / 2) - gammaln(powers + 1) - statistic / 2
    odd = [np.log(2) + log_ndtr(-np.sqrt(statistic))] if df % 2 else []
    return float(logsumexp([*terms, *odd]) / np.log(10))


def chi_squared_test(statistic: float, df: int, method: str) -> HypothesisTest:
    return HypothesisTest(float(statistic), df, float(chdtrc(df, statistic)), method)


def avoid_underflow(p_values: Any) -> Any:
    """Give a p-value that is too small for a float as 1e-300, so that none is printed as 0."""
    return np.maximum(p_values, 1e-300)
