"""Every Wald error, limit and test, against dense matrices and numerical derivatives."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, logit, softmax

from tests.inference.cases import MODELS, Case
from tests.inference.questions import QUESTIONS, curved
from tests.link_reference import LinkKind
from tests.reference import differentiate


class Dense:
    """The answers to the questions of the same names, from the estimates alone."""

    def __init__(self, case):
        self.case, self.theta = case, case.model.params_
        truth = case.kind.likelihood(case.values, case.codes, case.counts, case.shifts)
        self.V, self.z = truth.covariance(self.theta), stats.norm.ppf(0.5 + case.level / 2)
        self.shares, self.is_used = case.counts / case.counts.sum(), case.counts > 0
        self.groups = [self._predictor(case.values * [0, 1, 1] + [g, 0, 0]) for g in (0, 1)]

    def _predictor(self, X):
        case = self.case
        truth = case.kind.likelihood(X, case.codes, 1, case.shifts)

        @cache  # Every numerical derivative visits the same few places.
        def predict(*values):
            theta = np.array(values)
            if isinstance(case.kind, LinkKind):
                return np.exp(truth.cells(theta)[0])[:, :: 1 if case.is_ordinal else -1]
            return softmax(truth.z @ theta + truth.offset, axis=1)

        return lambda theta: predict(*theta)

    def _errors(self, function, V=None):
        gradients = differentiate(function, self.theta)
        return np.sqrt(np.sum(gradients @ (self.V if V is None else V) * gradients, axis=-1))

    def _corrected(self, function):
        if self.case.method != "mean":
            return function(self.theta)
        hessians = differentiate(lambda theta: differentiate(function, theta), self.theta)
        return function(self.theta) - np.sum(hessians * self.V, axis=(1, 2)) / 2

    def _table(self, function, scale=np.positive, back=np.positive, null=0, V=None):
        """Form limits and a test on another scale."""
        centres, errors = scale(function(self.theta)), self._errors(lambda t: scale(function(t)), V)
        return {
            "estimate": function(self.theta),
            "std_error": self._errors(function, V),
            "p_value": 2 * stats.norm.sf(np.abs(centres - null) / errors),
            "lower": back(centres - self.z * errors),
            "upper": back(centres + self.z * errors),
        }

    def _tests(self, *hypotheses):
        statistics, dfs = [], []
        for contrasts, values in hypotheses:
            gaps = contrasts @ self.theta - values
            statistics.append(gaps @ np.linalg.solve(contrasts @ self.V @ contrasts.T, gaps))
            dfs.append(len(gaps))
        return {"statistic": statistics, "df": dfs, "p_value": stats.chi2.sf(statistics, dfs)}

    def summary(self, V=None):
        return self._table(lambda theta: theta[self.case.kind.k - 1 :], V=V)

    def log_odds_ratios(self):
        return self._table(lambda theta: theta[np.r_[self.case.slots(0), self.case.slots(1)]])

    def wald_regression(self):
        return self._table(lambda theta: theta[self.case.slots(0)])

    def outcome_scan(self):
        slots = self.case.slots(1)
        table = self._table(lambda theta: theta[slots]) if len(slots) == 1 else {}
        return table | self._tests((self.case.contrasts[slots], 0))

    def wald_tests(self):
        units = np.eye(len(self.theta))
        return self._tests(
            (units[self.case.slots(0)], 0), (units[[0, -1]], [0.5, -0.5]), (units, 0)
        )

    def transformed(self):
        bias = curved(self.theta) - self._corrected(curved)
        return self._table(lambda theta: curved(theta) - bias, null=0.25)

    def probabilities(self):
        predict = self._predictor(self.case.values)
        return self._table(lambda theta: predict(theta)[self.is_used].ravel(), logit, expit)

    def effects(self):
        steps = 1e-4 * np.eye(3)
        pairs = [[self._predictor(self.case.values + s) for s in (step, -step)] for step in steps]
        return self._table(
            lambda t: np.ravel([self.shares @ (up(t) - down(t)) / 2e-4 for up, down in pairs])
        )

    def _means(self, theta, scale=np.positive):
        low, high = (scale(self.shares @ group(theta)) for group in self.groups)
        return high - low

    def differences(self):
        return self._table(self._means, np.arctanh, np.tanh)

    def risk_ratios(self):
        return self._table(lambda theta: np.exp(self._means(theta, np.log)), np.log, np.exp)

    def marginal_odds_ratios(self):
        return self._table(lambda theta: np.exp(self._means(theta, logit)), np.log, np.exp)

    def superiority(self):
        def gamma(theta):
            low, high = (group(theta) for group in self.groups)
            each = np.sum(high * (low.cumsum(axis=1) - low / 2), axis=1)
            return np.append(each[self.is_used], self.shares @ each)

        if self.case.method != "mean":
            return self._table(gamma, logit, expit)
        return {"estimate": self._corrected(gamma), "std_error": self._errors(gamma)}

    def robust(self):
        """Morel, Bokossa and Neerchal's sandwich."""
        case, predict = self.case, self._predictor(self.case.values)
        scores = differentiate(lambda t: np.log(predict(t)[case.rows, case.codes]), self.theta)
        members = case.groups == np.unique(case.groups[self.is_used])[:, None]
        sums, n, p = members * case.counts @ scores, case.counts.sum(), len(self.theta)
        meat = np.cov(sums.T) * len(sums) * (n - 1) / (n - p)
        share = min(0.5, p / (len(sums) - p)) if len(sums) > p else 0.5
        return self.summary(
            self.V @ meat @ self.V + share * max(1, np.vdot(self.V, meat) / p) * self.V
        )


def check_dense(name, dense, found):
    expected = getattr(dense, name)()
    columns = expected.keys() & set(found)
    assert len(columns) > 1
    for column in columns:
        assert_allclose(found[column], expected[column], 1e-5, 1e-6, err_msg=f"{name}, {column}")


@pytest.mark.filterwarnings("ignore:func is too far from linear", "ignore:.* rests on few of")
@pytest.mark.parametrize(("kind", "method"), MODELS, ids=str)
def test_against_a_dense_calculation(kind, method):
    dense = Dense(case := Case.draw(kind, method, 1, n=80))
    for name, question in QUESTIONS.items():
        if hasattr(dense, name) and question.applies(case):
            check_dense(name, dense, question(case))
