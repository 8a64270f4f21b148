"""The conditional likelihood of matched sets, against enumeration, closed forms and R's clogit."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import ndtri

from skbr._core.design.observations import Observations
from skbr._core.design.structure import Structure
from skbr._core.families.multinomial import Multinomial
from skbr._core.procedures.conditional.fitting import MatchedSets, estimate_conditional
from skbr._core.procedures.estimation import Method
from skbr._core.procedures.profile import Profiler
from skbr._core.procedures.separation import find_directions
from skbr._core.solver.steps import Stop
from tests.conditional.reference import Enumeration, draw, hypergeometric, recursion

ROOT = Path(__file__).parents[2]
CLOGIT = json.loads((ROOT / "tests/data/conditional.json").read_text())
POWERS = {"none": 0, "mean": 0.5, "median": 0.5, "jeffreys": 1.25}
Z = ndtri(0.975)


def matched(X, y, groups=None, weights=None, offset=None):
    parallel = np.zeros(X.shape[1], dtype=bool)
    structure = Structure(Multinomial(2, "logit"), np.ones((1, 1)), parallel, False)
    weights = np.ones(len(y)) if weights is None else np.asarray(weights, dtype=float)
    offset = None if offset is None else offset[:, None]
    return MatchedSets.of(structure, Observations(X, np.asarray(y), weights, offset, groups))


def fit(sets, name):
    result = estimate_conditional(sets, Method(name, POWERS[name], 1e-8, 200))
    assert result.stop is Stop.CONVERGED
    assert result.undecided is None
    return result


def errors(result):
    return np.linalg.norm(result.covariance_factor, axis=0)


def check_fit(sample, name):
    """Compare a fit with the enumeration. Return its remaining step in standard errors."""
    sets, reference = matched(*sample), Enumeration(sample)
    result, kept = fit(sets, name), reference.kept
    assert_array_equal(np.flatnonzero(~sets.is_aliased), kept)
    assert_array_equal(result.params[sets.is_aliased], 0)
    assert_allclose(reference.all_features @ sets.null_space, 0, atol=1e-9)
    assert_array_equal(sets.is_constant_within_sets, abs(reference.all_features).max(axis=0) < 1e-9)
    assert sets.n_sets - sets.n_uninformative_sets == len(reference.sets)
    params = result.params[kept]
    log_likelihood, _, information, _ = reference.cumulants(params)
    assert_allclose(result.log_likelihood, log_likelihood, atol=1e-10)
    if not kept:
        return 0
    if name == "none":
        check_separation(sets, result, reference)
    if result.separation:
        return 0
    factor = result.covariance_factor[:, kept]
    assert_allclose(factor @ information @ factor.T, np.eye(len(kept)), atol=1e-7)
    if name in {"mean", "jeffreys"}:
        assert_allclose(result.objective, reference.objective(params, POWERS[name])[0], atol=1e-8)
    step_size = reference.step_size(params, POWERS[name], name == "median")
    assert step_size < 1e-7
    return step_size


def check_separation(sets, result, reference):
    kept, identity = reference.kept, np.eye(len(result.params))
    contrasts = np.vstack([identity[kept], identity[kept].sum(axis=0)])
    expected = reference.directions(contrasts[:, kept])
    assert_array_equal(
        find_directions(sets.problem, sets.from_params @ result.params, contrasts), expected
    )
    assert (result.separation is not None) == expected.any()
    if result.separation:
        assert_array_equal(result.separation.directions[kept], expected[:-1])
        assert not reference.directions(reference.finite_contrasts(result.separation.span)).any()
        assert reference.directions(result.separation.span[kept].T).all()
        assert abs(reference.cumulants(result.params[kept])[1]).max() < 1e-4


def check_profile(sample, name, n_random_starts=0):
    """Return the errors in the ratio statistic at one parameter's finite limits, and at 0."""
    sets, reference, power = matched(*sample), Enumeration(sample), POWERS[name]
    if not (kept := reference.kept):
        return []
    result, contrast = fit(sets, name), np.eye(sample.X.shape[1])[kept[0]]
    profiler = Profiler(*sets.fitted_equations(result.params, power, result.separation is not None))
    direction = result.separation.directions[kept[0]] if result.separation else 0
    statistics = [(0, profiler.likelihood_ratio(contrast[None], np.zeros(1)))]
    for side in (-1, 1):
        if side * direction <= 0:
            statistics.append((side * profiler.upper_confidence_limit(side * contrast, Z), Z**2))
    params, rng = result.params[kept], np.random.default_rng(0)
    starts = [params, 0 * params, *(params + 4 * rng.normal(size=(n_random_starts, len(kept))))]
    if power:
        # SciPy can miss the highest of several maxima, so it also starts where skbr has ended.
        axis = contrast @ profiler._to_params
        for outwards in np.outer([-1, 1], axis / np.linalg.norm(axis)):
            end = profiler._find_confidence_limit(profiler._optimum, outwards, Z)[1]
            starts.append((profiler._to_params @ end.theta)[kept])
    highest = reference.objective(params, power)[0]
    return [
        2 * (highest - reference.profile(starts, power, 0, value)) - statistic
        for value, statistic in statistics
    ]


@pytest.mark.parametrize("name", POWERS)
@pytest.mark.parametrize("seed", range(20))
@pytest.mark.thinned
def test_fits_agree_with_enumeration(seed, name):
    check_fit(draw(seed), name)


@pytest.mark.parametrize(
    ("name", "seed"),
    [("none", seed) for seed in (0, 1, 2, 3, 4, 23)]
    + [("mean", seed) for seed in (0, 3, 9)]
    + [("jeffreys", 0)],
)
def test_profiles_agree_with_enumeration(seed, name):
    assert_allclose(check_profile(draw(seed), name), 0, atol=2e-3)


@pytest.mark.parametrize(("name", "added"), [("none", 0), ("mean", 1 / 2), ("median", 1 / 6)])
@pytest.mark.parametrize(("b", "c"), [(9, 4), (7, 0)])
def test_the_odds_ratio_of_pairs_has_its_closed_form(b, c, name, added):
    X = np.repeat([[1, 0], [0, 1], [1, 1]], [b, c, 5], axis=0).reshape(-1, 1)
    rows = np.arange(len(X))
    result = fit(matched(X, 1 - rows % 2, rows // 2), name)
    if c + added:
        assert_allclose(np.exp(result.params), (b + added) / (c + added), rtol=1e-7)
    else:
        assert_array_equal(result.separation.directions, [np.inf])


def assert_agrees_with_clogit(sets, expected):
    result = fit(sets, "none")
    assert_allclose((result.params - expected["params"]) / expected["errors"], 0, atol=1e-6)
    assert_allclose(errors(result), expected["errors"], rtol=1e-6)
    assert_allclose(result.log_likelihood, expected["log_likelihood"], rtol=1e-10)
    log_likelihood, factor = sets.evaluate(result.params)
    assert_allclose(log_likelihood, result.log_likelihood)
    assert_allclose(factor, result.covariance_factor)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_the_infertility_study_agrees_with_clogit(container):
    women = pd.read_csv(ROOT / "skbr/datasets/infertility.csv")
    X = container(women[["spontaneous", "induced"]].to_numpy())
    sets = matched(X, women["case"], women["stratum"].to_numpy())
    assert_agrees_with_clogit(sets, CLOGIT["infertility"])


@pytest.mark.parametrize("saved", CLOGIT["random"])
def test_sets_with_many_cases_agree_with_clogit(saved):
    X, y, groups, offset = (np.array(saved[key]) for key in ("X", "y", "groups", "offset"))
    assert_agrees_with_clogit(matched(X, y, groups, offset=offset), saved)


def cumulant_errors(sets, slope, expected):
    """Return the relative errors of one feature's log-likelihood and its three derivatives."""
    log_likelihood, _, variance, _ = expected
    unit = sets.from_params.item()
    point = sets.equations(0.5)(np.array([unit * slope]))
    information, adjustment = point.information.item() * unit**2, point.adjustment.item() * unit
    found = point.log_likelihood, point.residual.item() * unit - adjustment, information
    gaps = np.subtract([*found, 2 * adjustment * information], expected)
    return abs(gaps / [1 - log_likelihood, np.sqrt(variance), variance, variance])


TABLES = [(3000, 2000, 2500, 4000), (2, 5000, 40, 900_000), (4000, 0, 0, 3000), (30, 1, 2, 25)]


def table_errors(table, slope):
    sets = matched(np.array([[1], [1], [0], [0]]), [1, 0, 1, 0], weights=table)
    return cumulant_errors(sets, slope, hypergeometric(table, slope))


def stratum_errors(n_rows, slope):
    rng = np.random.default_rng(0)
    x, offset = rng.normal(size=(2, n_rows))
    y = 1 * (slope * x + offset + rng.logistic(size=n_rows) > 0.5)
    sets = matched(x[:, None], y, offset=offset)
    return cumulant_errors(sets, slope, recursion(x, y, slope * x + offset))


@pytest.mark.parametrize("slope", [-3, 0.9, 22])
@pytest.mark.parametrize("table", TABLES)
def test_large_counts_keep_their_digits(table, slope):
    assert_allclose(table_errors(table, slope), 0, atol=1e-9)


@pytest.mark.parametrize("slope", [0.5, 40])
def test_a_large_stratum_keeps_its_digits(slope):
    assert_allclose(stratum_errors(1200, slope), 0, atol=1e-10)


def ordinary(n_sets, size, n_features, n_cases):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_sets * size, n_features))
    scores = X.sum(axis=1) / np.sqrt(n_features) + rng.gumbel(size=len(X))
    ranks = scores.reshape(n_sets, size).argsort(axis=1).argsort(axis=1)
    return X, 1 * (ranks.ravel() >= size - n_cases), np.arange(n_sets).repeat(size)


@pytest.mark.parametrize("name", POWERS)
def test_units_and_origins_do_not_matter(name):
    X, y, groups = ordinary(12, 5, 3, 2)
    X, units = (X * 64).round() / 64, np.array([1e-6, 1, 1e7])
    raw = (X + 1e9 * (1 + groups[:, None] % 3)) * units
    sets = matched(np.column_stack([raw, 0.3 * raw[:, 1] + 1e5 * raw[:, 0]]), y, groups)
    assert_array_equal(sets.is_aliased, [False, False, False, True])
    expected = fit(matched(X, y, groups), name).params
    assert_allclose(fit(sets, name).params[:3] * units, expected, atol=1e-5)


@pytest.mark.parametrize("name", POWERS)
@pytest.mark.parametrize("n_cases", [1, 2])
def test_a_control_with_extreme_features_changes_nothing(name, n_cases):
    X, y, groups = ordinary(300, 5, 3, n_cases)
    row = np.flatnonzero(y == 0)[0]
    expected = fit(matched(X, y, groups, np.arange(len(y)) != row), name)
    X[row, :2] = -99999999
    assert_allclose(fit(matched(X, y, groups), name).params, expected.params, atol=1e-5)


@pytest.mark.parametrize("name", POWERS)
def test_more_features_than_rows(name):
    sets = matched(*ordinary(1, 12, 30, 5))
    assert_array_equal(sets.is_aliased, np.arange(30) >= 11)
    assert (fit(sets, name).separation is not None) == (name == "none")


def test_a_large_stratum_is_separated_by_a_rare_exposure():
    X, y, _ = ordinary(1, 3000, 2, 1500)
    is_exposed = (y == 1) & (np.arange(len(y)) % 500 < 2)
    result = fit(matched(np.column_stack([X, is_exposed]), y), "none")
    assert_array_equal(result.separation.directions, [0, 0, np.inf])
    expected = fit(matched(X, y, weights=~is_exposed), "none")
    assert_allclose(result.params[:2], expected.params, atol=1e-4)


@pytest.mark.parametrize(("y", "n_informative"), [([1, 1, 0, 0], 0), ([1, 0, 0, 0], 1)])
def test_nothing_to_estimate(y, n_informative):
    sets = matched(np.array([[0.3], [0.1 + 0.2], [5], [7]]), y, np.array([4, 4, 9, 9]))
    assert sets.problem is None
    assert (sets.n_sets, sets.n_uninformative_sets) == (2, 2 - n_informative)
    assert sets.is_aliased.all()
    result = fit(sets, "mean")
    assert result.covariance_factor.shape == (0, 1)
    assert_allclose(result.log_likelihood, -n_informative * np.log(2))


def test_progress_is_reported_until_max_iter():
    stages = []
    method = Method("median", 0.5, 1e-12, 5, report=lambda stage, *_: stages.append(stage))
    result = estimate_conditional(matched(*ordinary(20, 4, 2, 2)), method)
    assert (result.stop, result.n_iter, len(stages)) == (Stop.MAX_ITER, 5, 5)
    assert (stages[0], stages[-1]) == ("penalised likelihood", "median")


@pytest.mark.parametrize("seed", [63, 211])
def test_a_profile_finds_a_maximum_between_the_uncertain_directions(seed):
    assert_allclose(check_profile(draw(seed), "mean", 2), 0, atol=2e-3)
