"""The probabilities of reaching each level, and the mean level, in the three questions."""

import json
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from scipy.special import expit, logit

from skbr import AdjacentCategoriesClassifier, CumulativeLinkClassifier
from skbr import BiasReducedLogisticRegression as Logistic
from skbr.datasets import load_wine_bitterness
from skbr.inference import compare_probabilities, marginal_effects, probability_intervals
from skbr.plotting import ForestDisplay
from tests.inference.outcome_reference import ORDERED_KINDS, check_outcomes, probabilities
from tests.link_reference import LINKS, cumulative
from tests.reference import BINARY, MULTINOMIAL, PARALLEL, delta_errors, differentiate

THEIRS = json.loads((Path(__file__).parents[1] / "data" / "outcomes.json").read_text())
QUESTIONS = {
    "intervals": probability_intervals,
    "effects": marginal_effects,
    "comparison": lambda model, X, **options: compare_probabilities(model, X, 0, (0, 1), **options),
}
each_question = pytest.mark.parametrize("ask", QUESTIONS.values(), ids=list(QUESTIONS))


@pytest.mark.parametrize("name", ["logit", "probit", "cloglog", "polr"])
def test_emmeans(wine, name):
    (X, y), link = wine, name.replace("polr", "logit")
    model = CumulativeLinkClassifier("none", link=link).fit(X, y)
    # R's errors rest on the observed information, so compare them under R's own covariance.
    model._record["covariance_factor"] = np.linalg.cholesky(THEIRS["covariances"][link]).T
    cells = pd.DataFrame({"temperature": [0, 1, 0, 1], "contact": [0, 0, 1, 1]})
    for outcome in "at_least", "mean":
        for key, found in [
            (outcome, probability_intervals(model, cells, outcome=outcome)),
            (f"{outcome}_difference", compare_probabilities(model, X, "contact", outcome=outcome)),
        ]:
            expected = list(THEIRS[name][key].values())
            assert_allclose(found[["estimate", "std_error"]].T, expected, rtol=2e-5)


@pytest.mark.parametrize("seed", [0, 2, 4, 6, 10])
@pytest.mark.usefixtures("several_blocks")
def test_the_delta_method_by_hand(seed):
    assert check_outcomes(seed + len(ORDERED_KINDS))


@pytest.mark.parametrize("link", LINKS)
def test_both_tails_keep_their_digits(link):
    X, y = cumulative(link).draw(0, p=1, signal=2)
    model = CumulativeLinkClassifier(link=link).fit(X, y)
    rows = np.array([[-1], [1]]) * {"cloglog": 4, "loglog": 4, "probit": 25}.get(link, 300)
    rows = rows / model.params_[-1]
    found = probability_intervals(model, rows, outcome="at_least")
    z, distribution = cumulative(link).design(rows).reshape(-1, 4), LINKS[link][0]
    eta, errors = z @ model.params_, np.sqrt(np.sum(z @ model.covariance_ * z, axis=1))
    above, below = distribution.logsf(eta), distribution.logcdf(eta)
    margins = stats.norm.isf(0.025) * errors * np.exp(distribution.logpdf(eta) - above - below)
    expected = [np.exp(above), distribution.pdf(eta) * errors]
    expected += [expit(above - below - margins), expit(above - below + margins)]
    assert_allclose(found.T, expected, rtol=1e-7, atol=1e-300)


@pytest.mark.parametrize("make", [CumulativeLinkClassifier, AdjacentCategoriesClassifier])
def test_limits_where_the_probabilities_underflow(make):
    """A slope that may well be 0 leaves even a probability of 1e-1000 an upper limit near 1."""
    X, y = PARALLEL.draw(0, p=1, signal=0)
    model = make().fit(X, y)
    assert model.summary().table["p_value"].iloc[-1] > 0.1
    for outcome, top in ("class", 1), ("at_least", 1), ("mean", 3):
        found = probability_intervals(model, [[-1e6], [1e6]], outcome=outcome)
        assert_allclose(found[["lower", "upper"]], np.tile([0, top], (len(found), 1)))


@each_question
@pytest.mark.parametrize("make", [CumulativeLinkClassifier, AdjacentCategoriesClassifier])
def test_the_levels_follow_their_order_and_not_their_labels(ask, make):
    X, y = PARALLEL.draw(0)
    words, plain = np.array(["none", "mild", "bad", "dire"]), make().fit(X, y)
    named = make(categories=words).fit(X, words[y])
    if make is AdjacentCategoriesClassifier:
        named = named.set_params(odds_of="higher").fit(X, words[y])
    for outcome, labels in ("at_least", words[1:].tolist()), ("mean", ["mean"]):
        found = ask(named, sparse.csr_array(X), outcome=outcome)
        assert_allclose(found, ask(plain, X, outcome=outcome), rtol=1e-6)
        assert found.index.get_level_values(-1).tolist()[: len(labels)] == labels
    assert found.index.names[-1] == "outcome"
    # Numbers keep their values in the mean, even if they are declared in decreasing order.
    falling = make(categories=[9, 7, 5, 3]).fit(X, 9 - 2 * y)
    found, expected = ask(falling, X, outcome="mean"), ask(plain, X, outcome="mean")
    origin = 9 * (ask is probability_intervals)
    assert_allclose(
        found[["estimate", "lower", "upper"]], origin - 2 * expected[["estimate", "upper", "lower"]]
    )
    assert_allclose(ask(falling, X, outcome="at_least"), ask(plain, X, outcome="at_least"))


def test_the_mean_is_that_of_predict_mean():
    X, y = PARALLEL.draw(0)
    model = CumulativeLinkClassifier().fit(X, np.array([-5, 0, 1, 30])[y])
    found = probability_intervals(model, X, outcome="mean")
    assert_allclose(found["estimate"], model.predict_mean(X))
    assert (found["lower"] > -5).all()


@each_question
@pytest.mark.parametrize("baseline", ["no", "yes"])
def test_the_baseline_of_two_classes_is_the_lower(ask, baseline):
    X, y = BINARY.draw(0)
    model = Logistic(baseline=baseline).fit(X, np.array(["no", "yes"])[y])
    classes = ask(model, X)
    expected = classes[classes.index.get_level_values(-1) != baseline]
    for outcome in "at_least", "mean":
        assert_allclose(ask(model, X, outcome=outcome), expected)


@each_question
def test_an_empty_level_is_reached_as_often_as_the_next(ask):
    X, y = PARALLEL.draw(0)
    y = np.array([0, 1, 3, 4])[y]
    with pytest.warns(UserWarning, match="2"):
        model = CumulativeLinkClassifier(categories=range(5)).fit(X, y)
    plain, found = CumulativeLinkClassifier().fit(X, y), ask(model, X, outcome="at_least")
    levels = found.index.get_level_values("at_least")
    assert_allclose(found[levels == 2], found[levels == 3])
    assert_allclose(found[levels != 2], ask(plain, X, outcome="at_least"))
    assert_allclose(ask(model, X, outcome="mean"), ask(plain, X, outcome="mean"))


def test_curves_that_cross_are_put_in_order():
    kind = cumulative("logit", 4, [1])
    X, y = kind.draw(3, n=200)
    model, rows = kind.estimator().fit(X, y), np.array([[-25.0, 0], [0, 0], [25, 0]])

    def reach(params):
        return (probabilities(kind, params, rows, None) @ np.tri(4)[:, 1:]).ravel()

    with pytest.warns(UserWarning, match="cross"):
        found = probability_intervals(model, rows, outcome="at_least")
    expected = reach(model.params_), delta_errors(reach, model)
    assert_allclose(found[["estimate", "std_error"]].T, expected, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("kind", [cumulative("logit", 4), PARALLEL], ids=str)
def test_a_random_intercept_is_averaged_with_its_uncertainty(wine, kind):
    X, y, judges = wine[0].to_numpy(float), wine[1].clip(upper=kind.k), load_wine_bitterness().judge
    model = kind.estimator(random_intercept=True).fit(X, y, groups=judges)
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    theta, record = np.append(model.params_, model.group_sd_), model._record
    factor = np.column_stack(
        [record["covariance_factor"], record["random_intercept"]["sd_loadings"]]
    )
    for outcome, sums in ("at_least", np.tri(kind.k)[:, 1:]), ("mean", np.arange(1, kind.k + 1)):

        def averaged(theta, rows, sums=sums):
            each = [
                probabilities(kind, theta[:-1], rows, np.full(len(rows), theta[-1] * z))
                for z in nodes
            ]
            return np.tensordot(weights / weights.sum(), each, 1) @ sums

        def difference(theta):
            return np.subtract(*(averaged(theta, X * [0, 1] + [v, 0]) for v in (1, 0))).mean(axis=0)

        for function, found in [
            (lambda at: averaged(at, X[:5]), probability_intervals(model, X[:5], outcome=outcome)),
            (difference, compare_probabilities(model, X, 0, outcome=outcome)),
        ]:
            loadings = differentiate(function, theta).reshape(-1, len(theta)) @ factor.T
            expected = np.ravel(function(theta)), np.linalg.norm(loadings, axis=1)
            assert_allclose(found[["estimate", "std_error"]].T, expected, rtol=1e-5)


def test_a_ridge_gets_estimates_alone(wine):
    X, y = wine
    model = CumulativeLinkClassifier(alpha=1).fit(X, y)
    found = compare_probabilities(model, X, "contact", outcome="mean")
    before, after = (model.predict_mean(X.assign(contact=value)).mean() for value in (0, 1))
    assert_allclose(found, [[after - before, *[np.nan] * 5]])
    assert marginal_effects(model, X, outcome="at_least")["std_error"].isna().all()


def test_refusals():
    X, y = MULTINOMIAL.draw(0)
    unordered, ordered = Logistic().fit(X, y), CumulativeLinkClassifier().fit(X, y - 1)
    for ask in QUESTIONS.values():
        with pytest.raises(ValueError, match="needs ordered classes"):
            ask(unordered, X, outcome="mean")
        with pytest.raises(ValueError, match="outcome='median'"):
            ask(ordered, X, outcome="median")
    for measure, words in ("ratio", "not negative, but one is -1"), ("odds_ratio", "has no odds"):
        with pytest.raises(ValueError, match=words):
            QUESTIONS["comparison"](ordered, X, outcome="mean", measure=measure)


def test_a_forest_plot_says_what_is_compared(wine):
    model = CumulativeLinkClassifier().fit(*wine)
    for outcome, words in ("mean", "mean level"), ("at_least", "at least each level"):
        table = compare_probabilities(model, wine[0], "contact", outcome=outcome, by="temperature")
        assert words in " ".join(ForestDisplay(table).plot().ax_.get_xlabel().split())


def test_many_levels_take_little_memory():
    X = np.random.default_rng(0).normal(size=(400, 2))
    y = (X[:, 0] + np.cos(np.arange(400)) * 3).argsort().argsort() // 2
    model = CumulativeLinkClassifier().fit(X, y)
    tracemalloc.start()
    tables = [ask(model, X[:100], outcome="at_least") for ask in QUESTIONS.values()]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    expected = X[:100] @ model.coef_.T - model.intercept_
    assert_allclose(logit(tables[0]["estimate"]), expected.ravel(), atol=1e-8)
