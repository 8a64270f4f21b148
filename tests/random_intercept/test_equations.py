"""The core of random-intercept models agrees with literal calculations and with R."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import ndtr, ndtri

from skbr._core.arrays import dense_floats
from skbr._core.families.family import Outcomes, family_named
from skbr._core.procedures.estimation import estimate
from skbr._core.procedures.random_intercept import problem as problem_module
from skbr._core.procedures.random_intercept.estimation import estimate_random_intercept
from skbr._core.procedures.random_intercept.prediction import (
    averaged_gradients,
    averaged_probabilities,
)
from skbr._core.procedures.separation import find_directions
from skbr._core.solver.steps import Stop
from tests.link_reference import binary, cumulative
from tests.random_intercept.corpus import (
    HARDSHIPS,
    KINDS,
    Case,
    draw,
    hard_case,
    method,
    random_case,
)
from tests.random_intercept.reference import Marginal
from tests.reference import BINARY, PARTIAL

R = json.loads((Path(__file__).parents[1] / "data/random_intercepts.json").read_text())
Z = ndtri(0.975)
both_methods = pytest.mark.parametrize("power", [0, 0.5])


def fitted(case, power, structure=None):
    """Return the fixed effects with the sd, their covariance, and the two parts of the fit."""
    fixed, random = case.fit(power, structure)
    assert fixed.stop is Stop.CONVERGED
    factor = random.covariance_factor
    return np.append(fixed.params, random.sd), factor.T @ factor, fixed, random


def assert_same_fit(first, second, power):
    for one, other in zip(fitted(first, power)[:2], fitted(second, power)[:2], strict=True):
        assert_allclose(one, other, atol=1e-6)


def wine(link):
    rows = {name: np.array(values) for name, values in R["wine"].items()}
    X = np.column_stack([rows["temp"] == "warm", rows["contact"] == "yes"]).astype(float)
    return Case(cumulative(link, 5), X, rows["rating"] - 1, rows["judge"])


def herds(link):
    rows = {name: np.array(values) for name, values in R["herds"].items()}
    X, y = np.eye(4)[np.tile(rows["period"] - 1, 2), 1:], np.repeat([1, 0], len(rows["herd"]))
    weights = np.append(rows["cases"], rows["size"] - rows["cases"]).astype(float)
    return Case(
        BINARY if link == "logit" else binary(link), X, y, np.tile(rows["herd"], 2), weights
    )


@pytest.mark.thinned
@both_methods
@pytest.mark.parametrize("kind", [*KINDS, PARTIAL], ids=str)
def test_the_fit_maximises_the_literal_objective(kind, power):
    rng, case = np.random.default_rng(0), draw(kind, 3, (4,) * 10, sd=2)
    offset = rng.normal(size=(40, 1)) / 3 + np.linspace(0, -0.2, kind.k - 1)
    case = replace(case, weights=rng.uniform(0.5, 2, 40), offset=offset)
    point, _, fixed, random = fitted(case, power)
    literal = Marginal(case, power).refined(random.sd)
    assert random.sd > 0
    assert literal.step(point, random.covariance_factor) < 1e-4
    assert_allclose(fixed.log_likelihood, literal.log_likelihood(point), atol=1e-6)
    assert_allclose(fixed.objective, literal.objective(point), atol=1e-6)
    assert_allclose([random.means, random.spreads], literal.posterior(point), atol=1e-5)
    assert_allclose(case.problem().log_likelihood(fixed.params, random.sd), fixed.log_likelihood)


@both_methods
@pytest.mark.parametrize("kind", [BINARY, binary("cauchit"), cumulative("probit", 3)], ids=str)
def test_the_covariance_inverts_the_observed_information(kind, power):
    case = draw(kind, 3, (4,) * 10, sd=2)
    point, covariance, *_ = fitted(case, power)
    expected = Marginal(case, power).refined(point[-1]).covariance(point)
    assert_allclose(covariance, expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("sd", [3, 14, 45])
@pytest.mark.parametrize("kind", [BINARY, binary("cloglog"), binary("cauchit")], ids=str)
def test_pairs_are_integrated_with_a_large_sd(kind, sd):
    case, point = draw(kind, 0, (2,) * 12, sd=sd), np.array([-1, 1, 0.5, sd])
    expected = Marginal(case).refined(sd).log_likelihood(point)
    assert_allclose(case.problem().log_likelihood(point[:-1], sd), expected, atol=1e-7)


@pytest.mark.parametrize("kind", [BINARY, binary("cauchit")], ids=str)
def test_narrow_posteriors_are_found(kind):
    case = replace(draw(kind, 0, (6,) * 5), weights=np.full(30, 300.0))
    point, _, _, random = fitted(case, 0)
    assert Marginal(case, 0, 4001).step(point, random.covariance_factor) < 1e-3


@pytest.mark.parametrize("expected", R["wine"]["fits"], ids=lambda fit: fit["link"])
def test_the_wine_agrees_with_clmm(expected):
    # The two log-log links of clmm have each other's names, unlike those of clm.
    link = {"cloglog": "loglog", "loglog": "cloglog"}.get(expected["link"], expected["link"])
    point, covariance, fixed, _ = fitted(wine(link), 0)
    assert_allclose(point, [*expected["params"], expected["sd"]], atol=1e-4)
    assert_allclose(np.sqrt(covariance.diagonal())[:-1], expected["errors"], rtol=1e-3)
    assert_allclose(fixed.log_likelihood, expected["log_likelihood"], atol=1e-6)


@pytest.mark.parametrize("expected", R["herds"]["fits"], ids=lambda fit: fit["link"])
def test_the_herds_agree_with_glmer(expected):
    point, covariance, *_ = fitted(herds(expected["link"]), 0)
    assert_allclose(point, [*expected["params"], expected["sd"]], atol=1e-4)
    assert_allclose(np.sqrt(covariance.diagonal())[:-1], expected["errors"], rtol=1e-3)


@pytest.mark.parametrize(("seed", "sd", "power"), [(3, 2, 0), (3, 2, 0.5), (0, 0, 0)])
def test_profile_limits_reach_the_threshold(seed, sd, power):
    case = draw(BINARY, seed, (6,) * 8, sd)
    point, _, fixed, random = fitted(case, power)
    assert (random.sd == 0) == (sd == power == 0)
    problem, literal, unit = case.problem(), Marginal(case, power, 321), np.eye(4)[2]
    profiler = problem.profiler(fixed.params, random.sd, power, False)
    for side in (-1, 1):
        limit = side * profiler.upper_confidence_limit(side * unit, Z)
        assert_allclose(literal.ratio(point, 2, limit), Z**2, atol=1e-3)
        assert_allclose(profiler.likelihood_ratio(unit[None], np.array([limit])), Z**2, atol=1e-3)
    for limit in problem.sd_interval(fixed.params, random.sd, power, False, Z):
        ratio = literal.ratio(point, 3, limit)
        assert ratio < Z**2 if limit == 0 else ratio == pytest.approx(Z**2, abs=1e-3)
    if not power:
        assert_allclose(random.likelihood_ratio, literal.ratio(point, 3, 0), atol=1e-4)


def test_a_cauchit_profile_moves_to_a_higher_maximum():
    rng = np.random.default_rng(54)
    sizes = rng.integers(2, rng.choice([3, 7]), rng.integers(8, 16))
    case = draw(cumulative("cauchit"), rng, sizes, rng.choice([0, 1, 3, 5]))
    fixed, random = case.fit(0)
    profiler = case.problem().profiler(fixed.params, random.sd, 0, False)
    # The maximum at a standard deviation of 0 gives a statistic of 4 here.
    found = profiler.likelihood_ratio(np.eye(6)[[4]], np.array([4.09]))
    assert_allclose(found, 2.94, atol=0.01)


def test_a_limit_that_only_the_bound_on_the_sd_sets_is_infinite():
    case, _ = random_case(1532)
    point, _, fixed, random = fitted(case, 0)
    # This point is accepted, with a slope far beyond the 8.7 that an sd of 50 allows.
    literal, far = Marginal(case).refined(500), np.array([12.5, 142, 87, 500])
    assert 2 * (literal.objective(point) - literal.objective(far)) < 4
    profiler = case.problem().profiler(fixed.params, random.sd, 0, False)
    assert profiler.upper_confidence_limit(np.eye(4)[2], 2) == np.inf


@pytest.mark.parametrize("seed", [3, 157])
def test_a_penalised_profile_moves_to_a_higher_maximum(seed):
    case, power = random_case(seed)
    point, _, fixed, random = fitted(case, power)
    slope, side = 2 - seed // 2 % 2, 1 - seed // 4 % 2 * 2
    profiler = case.problem().profiler(fixed.params, random.sd, power, False)
    limit = side * profiler.upper_confidence_limit(side * np.eye(4)[slope], 2)
    literal = Marginal(case, power)
    starts = point + np.array([[-1.5, 0, 0, 1], [0, 0, 0, 1], [1.5, 0, 0, 1]])
    ratios = [literal.ratio(point, slope, limit, start) for start in starts]
    assert_allclose(min(ratios), 4, atol=1e-3)


def test_the_profile_of_the_sd_moves_to_a_higher_maximum_too():
    case, power = random_case(251)
    point, _, fixed, random = fitted(case, power)
    profiler, unit = case.problem().profiler(fixed.params, random.sd, power, False), np.eye(6)[5]
    limit = np.exp(profiler.upper_confidence_limit(unit, 2))
    assert_allclose(Marginal(case, power).refined(limit).ratio(point, 5, limit), 4, atol=1e-3)


def test_an_sd_of_0_gives_the_fit_without_groups():
    problem = draw(cumulative("probit"), 0, sd=0).problem()
    fixed, random = estimate_random_intercept(problem, method(0))
    plain = estimate(problem.rows, method(0))
    assert (random.sd, random.likelihood_ratio, fixed.stop) == (0, 0, Stop.CONVERGED)
    assert_array_equal(fixed.params, plain.params)
    assert_array_equal(fixed.covariance_factor, plain.covariance_factor)


def test_separation_is_reported_and_profiled():
    case = draw(BINARY, 3, (6,) * 8, sd=2)
    case.X[:, 1] = case.y * (np.arange(48) % 4 == 0)
    problem, (point, _, fixed, random) = case.problem(), fitted(case, 0)
    assert_array_equal(fixed.separation.directions, [0, 0, np.inf])
    theta = problem.basis.from_params @ fixed.params
    assert_array_equal(find_directions(problem.rows, theta, -np.eye(3)), [0, 0, -np.inf])
    # The finite estimates are those of the rows that are not separated.
    rest = case.take(case.X[:, 1] == 0)
    assert_allclose(point[[0, 1, 3]], fitted(replace(rest, X=rest.X[:, :1]), 0)[0], atol=1e-3)
    profiler = problem.profiler(fixed.params, random.sd, 0, True)
    lower = -profiler.upper_confidence_limit(-np.eye(4)[2], Z)
    assert_allclose(Marginal(case).ratio(point, 2, lower), Z**2, atol=1e-3)
    assert np.abs(fitted(case, 0.5)[0]).max() < 10


def test_an_infinite_sd_is_reported():
    groups = np.arange(8).repeat(3)
    case = Case(BINARY, np.empty((24, 0)), groups % 2, groups)
    _, _, fixed, random = fitted(case, 0)
    assert random.is_unbounded
    lower, upper = case.problem().sd_interval(fixed.params, random.sd, 0, False, Z)
    assert 1 < lower < 20
    assert upper == np.inf
    assert not fitted(case, 0.5)[3].is_unbounded


@pytest.mark.parametrize("hardship", HARDSHIPS)
def test_the_penalised_fit_converges_on_hard_data(hardship):
    for seed in range(3):
        point, covariance, _, random = fitted(hard_case(hardship, seed), 0.5)
        assert np.isfinite([point, *covariance]).all()
        assert 0.1 < random.sd < 50


@both_methods
def test_weights_count_rows_in_any_order(power):
    rng, case = np.random.default_rng(0), draw(cumulative("logit"), 0, sd=2)
    weights = rng.integers(4, size=60) * (case.groups != 4)
    weighted = replace(case, weights=weights.astype(float))
    repeated = case.take(rng.permutation(np.arange(60).repeat(weights)))
    repeated = replace(repeated, groups=100 - 3 * repeated.groups)
    assert_same_fit(weighted, repeated, power)
    random = weighted.fit(power)[1]
    assert 4 not in random.codes
    assert_allclose(random.means, repeated.fit(power)[1].means[::-1], atol=1e-6)


def test_groups_are_integrated_in_parts(monkeypatch):
    case = draw(BINARY, 0, (1, 30, 2, 2, 5, 9, 1), sd=2)
    expected = fitted(case, 0.5)[1]
    monkeypatch.setattr(problem_module, "_PART_SIZE", 8)
    monkeypatch.setattr("skbr._core.design.rows.BLOCK_SIZE", 100)
    assert_allclose(fitted(case, 0.5)[1], expected, atol=1e-6)


@both_methods
def test_units_origins_and_aliased_columns_change_nothing(power):
    case = draw(cumulative("logit"), 0, sd=2)
    X = np.column_stack([case.X * [1e4, 1e-3] + [1e8, 5], case.X[:, 0]])
    point = fitted(replace(case, X=X), power)[0]
    assert_allclose(
        point[3:] * [1e4, 1e-3, 1, 1], np.insert(fitted(case, power)[0][3:], 2, 0), 1e-6
    )


def test_sparse_features():
    case = draw(BINARY, 0, (20,) * 60)
    X = sparse.eye(30, format="csr")[np.arange(1200) % 30][:, 1:]
    assert_same_fit(replace(case, X=X), replace(case, X=X.toarray()), 0.5)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array, sparse.csr_matrix])
def test_features_that_vary_only_between_groups_are_marked(container):
    case = draw(BINARY, 0)
    case.X[0, 1] += 1  # This row has no weight.
    case = replace(case, X=container(case.X), weights=np.arange(60.0))
    assert_array_equal(case.problem().is_between, [False, False, True])


def test_a_model_without_an_intercept():
    case = draw(BINARY, 3, sd=2)
    with_ones = replace(case, X=np.column_stack([np.ones(60), case.X]))
    structure = replace(with_ones.structure, has_intercept=False)
    assert_allclose(fitted(with_ones, 0.5, structure)[0], fitted(case, 0.5)[0], atol=1e-6)


def test_an_empty_middle_level_repeats_a_threshold():
    case = draw(cumulative("logit", 3), 0, sd=2)
    structure = replace(case.structure, coding=np.eye(3)[[0, 2]])
    assert_allclose(fitted(case, 0.5, structure)[0], fitted(case, 0.5)[0][[0, 0, 1, 2, 3, 4]], 1e-6)


def test_cumulative_slopes_that_are_not_parallel():
    case = draw(cumulative("logit", 3, [0]), 0, sd=2)
    case.X[:, 1] = case.groups % 2
    point, _, _, random = fitted(case, 0.5)
    assert Marginal(case, 0.5).step(point, random.covariance_factor) < 1e-4
    assert np.isnan(case.problem().log_likelihood(np.array([1.0, 0, 0, 0, 0]), 1))


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_averaged_probabilities_and_their_derivatives(kind):
    case = draw(kind, 0, (2, 2))
    structure, params = case.structure, np.append(np.arange(kind.k - 1.0), [1, -0.5])
    intercepts, slopes = structure.coefficients(params)
    predictors = intercepts[:, None] + slopes @ case.X.T
    means, spreads = np.array([0, 1, -2, 0.5]), np.array([0, 0.3, 3, 20])
    found = averaged_probabilities(structure, predictors, means, spreads)
    for row in range(4):
        expected = Marginal(case, 0, 2001).averaged(params, means[row], spreads[row])
        assert_allclose(found[:, row], expected[:, row], atol=1e-8)

    def slope(move, widening):
        ends = [(predictors + side * move, means, spreads + side * widening) for side in (1, -1)]
        return np.subtract(*(averaged_probabilities(structure, *end) for end in ends)) / 2e-5

    gradients = averaged_gradients(structure, predictors, means, spreads, Outcomes(np.eye(kind.k)))
    full = dense_floats(gradients.flattened()).T.reshape(kind.k, kind.k, -1)
    by_predictor, by_spread = full[:, :-1], full[:, -1]
    assert_allclose(by_spread, slope(0, 1e-5), atol=1e-6)
    for index, move in enumerate(1e-5 * np.eye(kind.k - 1)):
        assert_allclose(by_predictor[:, index], slope(move[:, None], 0), atol=1e-6)


@pytest.mark.parametrize("sd", [0, 0.5, 50])
def test_an_averaged_probit_has_its_closed_form(sd):
    structure = replace(draw(BINARY, 0).structure, family=family_named("cumulative", 2, "probit"))
    predictors = np.linspace(-6, 6, 7)[None]
    found = averaged_probabilities(structure, predictors, 0, sd)[0]
    assert_allclose(found, ndtr(predictors[0] / np.hypot(1, sd)), rtol=1e-6)
