"""Score intervals and tests agree with their definition, with closed forms and with each other."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit, ndtr, ndtri
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skbr import BiasReducedLogisticRegression as Logistic
from skbr import ConditionalLogisticRegression as Conditional
from skbr import CumulativeLinkClassifier as Cumulative
from skbr import datasets, inference
from skbr.exceptions import SeparationWarning
from tests.reference import BINARY, PARALLEL
from tests.score.reference import SCORE_KINDS, Definition, Z, errors_of_case, row_equations
from tests.subsets import quick_or_all

LIMITS = ["lower", "upper"]
# The seeds go through the models, and then through the methods. These have each of both.
SEEDS = quick_or_all(
    [at + len(SCORE_KINDS) * (at % 4) for at in (0, 1, 2, 3, 4, 5, 9, 14, 15)], range(64)
)


def score_table(model, X, y, **options):
    options = {"intervals": "score", "exponentiate": False} | options
    return inference.regression_table(model, X, y, **options).table


def separated_subgroup():
    """In group 1, all 8 treated patients and 2 of 8 controls reach the top level."""
    arms = pd.DataFrame({"group": [0, 0, 1, 1], "treated": [0, 1, 0, 1]})
    X, y, counts = datasets.from_counts(arms, [[5, 3, 2], [3, 4, 3], [3, 3, 2], [0, 0, 8]])
    rows = np.arange(len(y)).repeat(counts.astype(int))
    X = X.iloc[rows].reset_index(drop=True)
    arm = {f"treated_{group}": X["treated"] * (X["group"] == group) for group in (0, 1)}
    return X[["group"]].assign(**arm), np.asarray(y)[rows]


@pytest.mark.parametrize("seed", SEEDS)
def test_limits_and_tests_meet_their_definition(seed):
    errors = np.array(list(errors_of_case(seed, n_steps=4).values()))
    assert np.isfinite(errors).sum() >= 2 or seed // len(SCORE_KINDS) == 3  # An infinite fit.
    assert_allclose(errors[~np.isnan(errors)], 0, atol=1e-4)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_one_proportion_has_wilsons_interval(level):
    X, y = np.ones((20, 1)), np.arange(20) < 3
    found = score_table(Logistic("none", fit_intercept=False).fit(X, y), X, y, level=level)
    expected = stats.binomtest(3, 20).proportion_ci(level, "wilson")
    assert_allclose(expit(found[LIMITS].iloc[0]), expected, rtol=1e-5)


@pytest.mark.parametrize("counts", [[[9, 3, 5], [2, 8, 4]], [[9, 3, 5], [0, 8, 4]]])
def test_maximum_likelihood_gives_pearsons_test_even_with_an_empty_cell(counts):
    X, y, weights = datasets.from_counts(np.array([[0], [1]]), counts)
    model = Logistic("none")
    if np.all(counts):
        model.fit(X, y, weights)
    else:
        with pytest.warns(SeparationWarning):
            model.fit(X, y, weights)
    found = inference.term_tests(model, X, y, test="score", sample_weight=weights)
    expected = stats.chi2_contingency(counts)
    assert_allclose(found.iloc[0], [expected.statistic, 2, expected.pvalue], rtol=1e-5)
    assert found.columns.name == "Score"


def test_an_infinite_estimate_has_one_finite_limit_which_is_cornfields():
    X, y, weights = datasets.from_counts(np.array([[0], [1]]), [[6, 2], [0, 8]])
    with pytest.warns(SeparationWarning):
        model = Logistic("none").fit(X, y, weights)

    def cells(gap):
        return np.array([6 - gap, 2 + gap, gap, 8 - gap])

    gap = brentq(lambda gap: gap**2 * np.sum(1 / cells(gap)) - Z**2, 1e-9, 3)
    found = score_table(model, X, y, sample_weight=weights).loc["x0"]
    assert_allclose(found["lower"], np.log(cells(gap)) @ [1, -1, -1, 1], rtol=1e-5)
    assert found["estimate"] == found["upper"] == np.inf


@pytest.mark.filterwarnings("ignore::skbr.exceptions.SeparationWarning")
@pytest.mark.parametrize("seed", quick_or_all(range(3), range(200)))
def test_the_finite_limit_of_a_separated_indicator_meets_the_definition(seed):
    kind = [BINARY, PARALLEL][seed % 2]
    X, y = kind.draw(seed, 40)
    X[:, 0] = (y == kind.k - 1) & (np.cumsum(y == kind.k - 1) % 2 == 0)
    likelihood, model = kind.likelihood(X, y), kind.estimator("none").fit(X, y)
    definition = Definition(partial(row_equations, likelihood, "none", 0))
    found, unit = score_table(model, X, y, terms="x0").iloc[0], np.eye(kind.k + 1)[[-2]]
    (limit,) = found[LIMITS][np.isfinite(found[LIMITS].to_numpy(float))]
    roots = [definition.roots(0 * unit[0], unit, np.array([b]), 3)[-1] for b in (limit, 0)]
    assert_allclose(roots, [Z, -ndtri(found["p_value"] / 2)], atol=1e-4)


@pytest.mark.parametrize(("method", "extra"), [("none", 0), ("mean", 1 / 2), ("median", 1 / 6)])
def test_matched_pairs_have_mcnemars_test_with_the_methods_pseudo_counts(method, extra):
    exposed = np.array([[1, 0]] * 9 + [[0, 1]] * 2 + [[1, 1]] * 3).reshape(-1, 1)
    y, pairs = np.tile([1, 0], 14), np.arange(14).repeat(2)
    model = Conditional(method).fit(exposed, y, groups=pairs)
    found = score_table(model, exposed, y, groups=pairs).iloc[0]

    def root(slope):
        chance = expit(slope)
        return (9 + extra - (11 + 2 * extra) * chance) / np.sqrt(11 * chance * (1 - chance))

    assert_allclose(root(found[LIMITS].to_numpy(float)), [Z, -Z], atol=1e-5)
    assert_allclose(found["p_value"], stats.chi2.sf((9 - 2) ** 2 / 11, 1), rtol=1e-5)


@pytest.mark.parametrize("method", ["none", "mean", "median"])
def test_the_test_agrees_with_the_interval_where_the_root_falls_again(method):
    """At a slope of 0, one extreme row has nearly all the information."""
    X, y = BINARY.draw(2, 40, 1)
    X[:, 0] += 0.8 * y
    X[1] = 300
    model = Logistic(method).fit(X, y)
    found = score_table(model, X, y).loc["x0"]
    textbook = np.sqrt(len(y)) * np.corrcoef(X[:, 0], y)[0, 1]
    assert 2 * ndtr(-textbook) > 0.2 > 0.02 > found["p_value"]
    for share in 0.9, 1.1:
        lower = score_table(model, X, y, level=1 - share * found["p_value"]).loc["x0", "lower"]
        assert (lower > 0) == (share > 1)


def test_flic_keeps_the_slopes_intervals_and_flac_takes_the_augmented_data():
    X, y = BINARY.draw(0, 30)
    mean = Logistic().fit(X, y)
    flic, flac = (Logistic(probability_correction=name).fit(X, y) for name in ("flic", "flac"))
    assert_allclose(score_table(flic, X, y)[LIMITS][1:], score_table(mean, X, y)[LIMITS][1:], 1e-5)
    design, risks = np.c_[np.ones(30), X], mean.predict_proba(X)[:, 1]
    leverages = np.sum(design @ mean.covariance_ * design, axis=1) * risks * (1 - risks)
    data = np.c_[np.tile(X, (3, 1)), np.arange(90) >= 30], np.r_[y, y, 1 - y]
    weights = np.r_[np.ones(30), leverages / 2, leverages / 2]
    expected = score_table(Logistic("none").fit(*data, weights), *data, sample_weight=weights)
    assert_allclose(score_table(flac, X, y)[LIMITS], expected[LIMITS][:3], atol=1e-5)


def test_equal_imputed_copies_give_the_intervals_of_one():
    X, y = BINARY.draw(0, 30)
    model = Logistic("median")
    with pytest.warns(UserWarning, match="Every copy gives the same fit"):
        pooled = inference.pool_imputations(model, [X] * 3, y)
    found = score_table(pooled, [X] * 3, y, terms="x0")
    expected = score_table(model.fit(X, y), X, y, terms="x0")
    assert_allclose(found[[*LIMITS, "p_value"]], expected[[*LIMITS, "p_value"]], rtol=1e-4)
    assert found.columns.name == "95% combined score"


def test_wald_intervals_by_default_warn_of_the_effects_that_they_can_hide():
    X, y = separated_subgroup()
    model = Cumulative().fit(X, y)
    message = r"no finite estimate of 'treated_1'\..*intervals='score'"
    with pytest.warns(UserWarning, match=message):
        default = inference.regression_table(model, X, y).table
    with pytest.warns(UserWarning, match="intervals='score'"):
        inference.compare_odds(model, X, y, "treated_1")
    with pytest.warns(UserWarning, match=r"estimate of 'treated_1'\..*test='score'"):
        tests = inference.term_tests(model, X, y)
    assert tests.equals(inference.term_tests(model, None, None))
    assert_array_equal(default, inference.regression_table(model, X, y, intervals="wald").table)
    inference.regression_table(model, X, y, terms="treated_0")
    inference.compare_odds(model, X, y, "treated_0")
    inference.regression_table(Cumulative("jeffreys").fit(X, y), X, y)

    found = inference.compare_odds(model, X, y, "treated_1", intervals="score").iloc[0]
    assert default.loc["treated_1", "p_value"] > 0.02 > 0.01 > found["p_value"]
    assert found["lower"] > 1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"alpha": 1}, "a ridge"), ({"random_intercept": True}, "random intercept"), ({}, "robust")],
)
def test_other_kinds_of_fit_are_refused(settings, cause):
    wine = datasets.load_wine_bitterness(as_frame=True)
    X, y = wine.data, wine.target
    model = Cumulative(**settings).fit(X, y, groups=wine.judge)
    if not settings:
        model = inference.with_robust_errors(model, X, y)
    with pytest.raises(ValueError, match=f"intervals='score' is not available for .*{cause}"):
        inference.regression_table(model, X, y, intervals="score", groups=wine.judge)


@pytest.mark.parametrize(
    "step", [lambda X: X.astype(float), lambda X: X[["temperature", "contact"]]]
)
def test_wald_tests_need_no_data_that_the_users_own_step_accepts(step):
    X, y = datasets.load_wine_bitterness(return_X_y=True, as_frame=True)
    transformer = FunctionTransformer(step, feature_names_out="one-to-one")
    model = make_pipeline(transformer, Cumulative()).fit(X, y)
    expected = inference.term_tests(model, X, y, test="wald")
    for data in (None, None), (X[["contact"]], y):
        assert inference.term_tests(model, *data).equals(expected)
