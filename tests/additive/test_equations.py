"""The fit solves its equations, which are written out again here with dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbr import AdditiveOrdinalClassifier
from skbr._core.design.observations import Observations
from skbr._core.procedures.additive import fitting
from skbr._core.procedures.additive.effects import Effects, describe_effects
from skbr._core.procedures.additive.score_tests import evidence_gains
from skbr._core.procedures.additive.selection import Allowed
from skbr._core.procedures.additive.terms import AdditiveDesign, AdditiveTerm, Kind
from skbr._core.procedures.estimation import Method
from tests.additive.data import draw_levels, probabilities
from tests.subsets import quick_or_all

SEEDS = range(quick_or_all(6, 12))


class Literal:
    """A small random fit, with an array that turns its parameters into scores."""

    def __init__(self, seed, allowed=None):
        rng = np.random.default_rng(seed)
        n_rows, n_levels = rng.choice([15, 40, 90]), rng.choice([2, 3, 6])
        X = np.column_stack([rng.normal(size=(n_rows, 2)), rng.integers(3, size=n_rows)])
        y = draw_levels(rng, rng.choice([0, 1, 8]) * (X[:, 0] + X[:, 1] ** 2 - 1), n_levels)
        X[rng.random(X.shape) < 0.05] = np.nan
        data = Observations(X, y, rng.uniform(0.5, 2, n_rows), None)
        kinds = np.array([False, False, True]), np.zeros(3, dtype=bool)
        self.problem = fitting.AdditiveProblem.of(data, np.ones(n_levels), *kinds)
        method = Method("mean", 0.5, 1e-8, 500)
        self.stage = fitting.estimate_additive(
            self.problem, allowed or Allowed(True, None), method
        )[0]
        self.positions, self.weights = self.problem.data.X, self.problem.data.weights
        self.outcomes, self.theta = np.eye(n_levels)[y], self.stage.point.theta
        self.scores = self.scores_of(self.stage.design)
        self.strengths = np.append(self.stage.search.strengths, 0)[self.stage.design.term_of_param]

    def scores_of(self, design):
        """Return an array of shape (n_rows, n_levels, n_params)."""
        functions = [
            np.interp(self.positions[:, column], np.arange(len(function)), function)
            for column, table in enumerate(design.space.tables)
            for function in table
        ]
        columns = np.array([*functions, np.ones(len(self.positions))])[design.factors].prod(axis=1)
        n_levels = self.outcomes.shape[1]
        steps = np.column_stack([np.ones(n_levels - 1), design.space.contrasts])
        channels = np.hstack(
            [np.eye(n_levels)[:, 1:], np.pad(steps.cumsum(axis=0), [(1, 0), (0, 0)])]
        )
        return columns[design.layout.column].T[:, None] * channels[:, design.layout.pattern]

    def probabilities(self, theta):
        return probabilities(np.diff(self.scores @ theta))

    def score_and_information(self, scores):
        fitted = self.probabilities(self.theta)
        centred = scores - np.einsum("nk,nkp->np", fitted, scores)[:, None]
        weighted = centred * np.sqrt(self.weights[:, None] * fitted)[:, :, None]
        flat = weighted.reshape(-1, scores.shape[2])
        return np.einsum("n,nk,nkp->p", self.weights, self.outcomes, centred), flat.T @ flat

    def objective(self, theta):
        fitted = self.probabilities(theta)
        upper = fitted[:, 1:]
        of_intercepts = np.diag(self.weights @ upper) - (upper.T * self.weights) @ upper
        likelihood = self.weights @ np.log((fitted * self.outcomes).sum(axis=1))
        return likelihood + (np.linalg.slogdet(of_intercepts)[1] - self.strengths @ theta**2) / 2


@pytest.mark.parametrize("seed", SEEDS)
def test_the_parameters_maximise_the_penalised_likelihood(seed):
    fit = Literal(seed)
    steps = 1e-5 * np.eye(len(fit.theta))
    gradient = [(fit.objective(fit.theta + h) - fit.objective(fit.theta - h)) / 2e-5 for h in steps]
    assert_allclose(gradient, 0, atol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_saved_tables_give_the_probabilities_of_the_design(seed):
    fit = Literal(seed)
    effects = Effects(describe_effects(fit.stage, fit.problem.rows).tables)
    found = np.exp(effects.log_probabilities(fit.positions)).T
    assert_allclose(found, fit.probabilities(fit.theta), atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_strengths_maximise_the_marginal_likelihood_of_the_quadratic(seed, monkeypatch):
    monkeypatch.setattr(fitting, "_FINAL", fitting._Effort(400, 1e-6, 1e-6, 0))
    fit = Literal(seed)
    design, shifts = fit.stage.design, fit.stage.search.shifts
    information = fit.score_and_information(fit.scores)[1]
    working = (information + np.diag(fit.strengths)) @ fit.theta
    terms, is_slope = [None, *design.terms], design.term_of_param >= 0

    def log_posterior(key, is_shared, change, deviation):
        moved = np.array([bool(term) and is_shared(term) for term in terms])
        strengths = fit.strengths * np.exp(change * deviation * moved[design.term_of_param + 1])
        precision = information + np.diag(strengths)
        volume = np.log(strengths[is_slope]).sum() - np.linalg.slogdet(precision)[1]
        return (
            working @ np.linalg.solve(precision, working) + volume - (shifts[key] + change) ** 2
        ) / 2

    line = AdditiveTerm(Kind.LINE, (0,))
    for key, is_shared, deviation in [
        ("all", lambda term: True, 1.5),
        (Kind.LINE, lambda term: term.kind is Kind.LINE, 1.5),
        (line, lambda term: term == line, 0.5),
    ]:
        up, down = (log_posterior(key, is_shared, change, deviation) for change in (1e-4, -1e-4))
        assert (up - down) / 2e-4 == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS[:6])
def test_the_bands_come_from_the_inverse_of_the_penalised_information(seed):
    fit = Literal(seed)
    design, described = fit.stage.design, describe_effects(fit.stage, fit.problem.rows)
    covariance = np.linalg.inv(fit.score_and_information(fit.scores)[1] + np.diag(fit.strengths))
    mean_logit = np.diff(fit.scores, axis=1).mean(axis=1)
    assert described.tables["columns"][:2] == [(0,), (1,)]
    for columns, facts in zip(described.tables["columns"], described.facts, strict=True):
        if len(columns) == 1:
            terms = [index for index, term in enumerate(design.terms) if term.columns == columns]
            gradients = mean_logit * np.isin(design.term_of_param, terms)
            expected = np.sqrt((gradients @ covariance * gradients).sum(axis=1))
            positions = fit.positions[:, columns[0]]
            is_on_knot = positions % 1 == 0
            found = facts["errors"][positions[is_on_knot].astype(int)]
            assert_allclose(found, expected[is_on_knot], rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("seed", SEEDS[:6])
def test_the_gain_of_a_candidate_is_a_difference_of_marginal_likelihoods(seed):
    fit = Literal(seed, Allowed(False, []))
    design, term = fit.stage.design, AdditiveTerm(Kind.SURFACE, (0, 1))
    wider = AdditiveDesign(design.space, [*design.terms, term])
    score, information = fit.score_and_information(fit.scores_of(wider))
    is_new = wider.term_of_param == wider.terms.index(term)
    score[~is_new] = 0  # The penalty and the adjustment cancel the scores of the fitted terms.
    strengths = np.zeros(len(score))
    strengths[~is_new] = fit.strengths

    def evidence(variance):
        precision = information + np.diag(np.where(is_new, 1 / variance, strengths))
        volume = np.linalg.slogdet(precision)[1] + is_new.sum() * np.log(variance)
        return (score @ np.linalg.solve(precision, score) - volume) / 2

    variances = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 1]) / (fit.outcomes.shape[1] - 1)
    expected = max(map(evidence, variances)) - evidence(1e-12)
    effects = np.ones(len(wider.terms))
    found = evidence_gains(design, fit.stage.point, wider, fit.problem.rows, effects)
    assert found[term] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("counts", [[5, 3], [7, 0, 1, 2], [0, 4, 4, 0]])
def test_without_usable_columns_half_an_observation_is_added_to_each_level(counts):
    y = np.repeat(range(len(counts)), counts)
    model = AdditiveOrdinalClassifier(categories=range(len(counts)), tol=1e-8)
    found = model.fit(np.ones((len(y), 2)), y).predict_proba([[1, 7]])[0]
    assert_allclose(found, np.add(counts, 0.5) / (len(y) + len(counts) / 2), atol=1e-7)
    assert model.feature_importances_.tolist() == [0, 0]
