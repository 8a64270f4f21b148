"""Cumulative and binary link models, against other packages and the literal equations."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skbr import BiasReducedLogisticRegression, CumulativeLinkClassifier, datasets, inference
from skbr.datasets import from_counts
from skbr.exceptions import SeparationWarning
from tests.link_reference import FEW_LINK_KINDS, LINK_KINDS, LINKS, binary, cumulative
from tests.reference import differentiate

DATA = Path(__file__).parents[1] / "data"
TABLES = json.loads((DATA / "cumulative.json").read_text())
TABLE_FITS = [
    pytest.param(TABLES[name], fit, id=f"{name}-{fit['link']}-{fit['bias_reduction']}")
    for name in ["wine", "wine_merged_1_234_5", "table_2x4_empty_end"]
    for fit in TABLES[name]["fits"]
]
R_FITS = json.loads((DATA / "links.json").read_text())["fits"]
ALL_METHODS = ["mean", "median", "jeffreys", "none"]
every_link = pytest.mark.parametrize("link", LINKS)


def assert_agrees(model, fit):
    assert_allclose(model.params_, fit["params"], atol=1e-5, rtol=0)
    if "errors" in fit:
        assert_allclose(np.sqrt(model.covariance_.diagonal()), fit["errors"], atol=1e-5, rtol=0)


@pytest.mark.parametrize(("table", "fit"), TABLE_FITS)
def test_published_cumulative_fits(table, fit):
    model = CumulativeLinkClassifier(fit["bias_reduction"], link=fit["link"])
    assert_agrees(model.fit(*from_counts(table["X"], table["counts"])), fit)


def test_partial_proportional_odds(wine):
    assert_agrees(CumulativeLinkClassifier(parallel=["contact"]).fit(*wine), TABLES["wine_partial"])


@pytest.mark.parametrize(
    "fit", R_FITS, ids=lambda f: f"{f['data']}-{f['link']}-{f['bias_reduction']}"
)
def test_clm_and_brglm2(fit):
    X, y = getattr(datasets, f"load_{fit['data']}")(return_X_y=True, as_frame=True)
    if fit["data"] == "endometrial":
        model = BiasReducedLogisticRegression(fit["bias_reduction"], link=fit["link"])
        assert_agrees(model.fit(X, y), fit)
        return
    model = CumulativeLinkClassifier("none", link=fit["link"]).fit(X, y)
    # clm ends the outer levels at 1e5, not infinity, which a Cauchy tail notices.
    tolerance = 1e-3 if fit["link"] == "cauchit" else 1e-5
    assert_allclose(model.params_, fit["params"], atol=tolerance, rtol=0)
    assert model.log_likelihood_ == pytest.approx(fit["log_likelihood"], abs=10 * tolerance)
    limits = inference.profile_intervals(model, X, y, X.columns)[["lower", "upper"]]
    assert_allclose(limits, fit["limits"], atol=tolerance, rtol=0)


@pytest.mark.parametrize("kind", [*LINK_KINDS, cumulative("probit", 3, [0])], ids=str)
@pytest.mark.parametrize("method", ALL_METHODS)
def test_literal_equations_with_weights_and_offsets(kind, method):
    X, y = kind.draw(1, n=200)
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.5, 3, len(y))
    offset = rng.normal(size=(len(y), 1)) / 2 + rng.uniform(0, 0.1, (len(y), kind.k - 1))
    model = kind.estimator(method, jeffreys_power=0.7).fit(X, y, weights, offset)
    truth, params = kind.likelihood(X, y, weights, offset), model.params_
    assert_allclose(truth.step(params, method, 0.7), 0, atol=2e-8)
    assert_allclose(model.covariance_, truth.covariance(params), atol=1e-10)
    log_proba = model.predict_log_proba(X, offset)[range(len(y)), y]
    assert_allclose([weights @ log_proba, model.log_likelihood_], truth.log_likelihood(params))
    power = {"jeffreys": 0.7, "none": 0}.get(method, np.nan)
    assert_allclose(model.penalized_log_likelihood_, truth.penalised(params, power))


@pytest.mark.parametrize("kind", LINK_KINDS, ids=str)
def test_the_literal_jeffreys_term_is_the_gradient_of_the_penalty(kind):
    X, y = kind.draw(0, n=30)
    truth, theta = kind.likelihood(X, y), kind.estimator().fit(X, y).params_ * 1.2
    assert_allclose(truth.gradient(theta), differentiate(truth.penalised, theta), atol=1e-5)


@every_link
@pytest.mark.parametrize("method", ALL_METHODS)
def test_a_binary_model_is_the_mirrored_cumulative_one(link, method):
    X, y = binary(link).draw(0)
    mirror = {"cloglog": "loglog", "loglog": "cloglog"}.get(link, link)
    logistic = BiasReducedLogisticRegression(method, link=link).fit(X, y)
    ordinal = CumulativeLinkClassifier(method, link=mirror).fit(X, y)
    flipped = BiasReducedLogisticRegression(method, link=mirror, baseline=1).fit(X, y)
    assert_allclose(ordinal.params_, logistic.params_ * [-1, 1, 1], atol=1e-7)
    assert_allclose(flipped.coef_, logistic.coef_, atol=1e-7)
    for other in ordinal, flipped:
        assert_allclose(other.decision_function(X), logistic.decision_function(X), atol=1e-7)


@every_link
def test_attributes_explain_the_predictions(link, wine):
    X, y = wine
    levels = np.array(["none", "slight", "clear", "strong", "intense"])
    model = CumulativeLinkClassifier(link=link, categories=levels).fit(X, levels[y - 1])
    below = LINKS[link][0].cdf(model.intercept_ - X.to_numpy() @ model.coef_.T)
    expected = np.diff(below, prepend=0, append=1)[:, levels.argsort()]
    assert_allclose(model.predict_proba(X), expected, atol=1e-14)
    assert model.param_names_[0] == "(Intercept)[none|slight]"
    assert "favours higher levels" in " ".join(str(model.summary()).split())
    far = model.predict_log_proba(X.head(2).assign(temperature=[1e6, -1e6]))
    assert np.isfinite(far).all()
    assert_allclose(np.exp(far).sum(axis=1), 1)


@pytest.mark.parametrize("kind", FEW_LINK_KINDS, ids=str)
@pytest.mark.parametrize("method", ALL_METHODS)
def test_aliasing_sparse_input_and_warm_starts(kind, method):
    X, y = kind.draw(0)
    plain = kind.estimator(method).fit(X, y)
    wide = sparse.csr_array(np.column_stack([X, 3 + X[:, 0] - X[:, 1]]))
    model = kind.estimator(method, warm_start=True).fit(wide, y)
    assert_array_equal(np.flatnonzero(model.aliased_), [len(plain.params_)])
    assert_allclose(model.params_[:-1], plain.params_, atol=1e-7)
    assert_allclose(
        inference.probability_intervals(model, wide),
        inference.probability_intervals(plain, X),
        atol=1e-7,
    )
    assert model.fit(wide, y).n_iter_ == 1


@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("parallel", [True, False])
def test_an_empty_middle_level_is_fitted_without(method, parallel):
    counts = np.array([[5, 0, 3, 2], [2, 0, 6, 4]])
    full = from_counts([[0], [1]], counts)
    with pytest.warns(UserWarning, match="level 1, which lies between.*probability 0"):
        model = CumulativeLinkClassifier(method, parallel=parallel).fit(*full)
    less = from_counts([[0], [1]], counts[:, [0, 2, 3]])
    plain = CumulativeLinkClassifier(method, parallel=parallel).fit(*less)
    assert_allclose(model.intercept_, plain.intercept_[[0, 0, 1]], atol=1e-7)
    assert_allclose(model.predict_proba([[1]]), np.insert(plain.predict_proba([[1]]), 1, 0, 1))
    tests = [inference.wald_test(each, "x0") for each in (model, plain)]
    assert (tests[0].statistic, tests[0].df) == (pytest.approx(tests[1].statistic), tests[1].df)
    table = inference.probability_intervals(model, [[1]]).loc[0]
    assert_allclose(table.drop(1), inference.probability_intervals(plain, [[1]]), atol=1e-7)
    assert_array_equal(table.loc[1], 0)
    if method in {"jeffreys", "none"}:
        limits = inference.profile_intervals(model, *full[:2], sample_weight=full[2])
        expected = inference.profile_intervals(plain, *less[:2], sample_weight=less[2])
        assert_allclose(limits[~limits.index.str.endswith("[1|2]")], expected, atol=1e-6)


def test_an_empty_end_level_is_infinite_under_ml():
    table = from_counts([[0], [1]], [[8, 6, 1, 0], [18, 1, 1, 0]])
    with pytest.warns(SeparationWarning, match=r"is \+inf for '\(Intercept\)\[2\|3\]'\."):
        model = CumulativeLinkClassifier("none").fit(*table)
    rest = CumulativeLinkClassifier("none").fit(*from_counts([[0], [1]], [[8, 6, 1], [18, 1, 1]]))
    assert_allclose(model.summary().table.drop("(Intercept)[2|3]"), rest.summary().table, atol=1e-4)


@pytest.mark.parametrize("method", ["mean", "median", "none"])
def test_curves_that_meet_in_the_data_are_blamed_on_their_feature(method):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2))
    y = np.where(rng.random(300) < 0.8 * (X[:, 1] > 0), 1, 2 * rng.integers(2, size=300))
    with pytest.warns(ConvergenceWarning, match="meet within.*of 'x1' are not.*AdjacentCat"):
        model = CumulativeLinkClassifier(method, parallel=False).fit(X, y)
    assert not model.converged_
    assert model.predict_proba(X).min() >= 0


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_separation_does_not_hide_curves_that_meet(link):
    model = CumulativeLinkClassifier("none", link=link, parallel=False)
    with pytest.warns(SeparationWarning), pytest.warns(ConvergenceWarning, match="meet within"):
        model.fit(*from_counts([[0], [1]], [[5, 0, 3], [0, 4, 6]]))
    with pytest.warns(ConvergenceWarning, match="unreliable"):
        inference.wald_test(model, "x0[1|2]")
    with pytest.warns(SeparationWarning):
        model.fit(*from_counts([[0], [1]], [[5, 2, 3], [0, 0, 6]]))
    inference.wald_test(model, "(Intercept)")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_data_are_not_blamed_for_curves_that_meet():
    X, y, weights = from_counts([[0], [1], [2]], [[5, 0, 3], [3, 1, 4], [2, 4, 6]])
    model = CumulativeLinkClassifier("none", parallel=False).fit(X, y, weights)
    with pytest.raises(ValueError, match=r"do not reproduce.*meet within.*`parallel`"):
        inference.regression_table(model, X + 1e-3, y, sample_weight=weights)


def test_curves_that_cross_on_new_rows_give_probabilities():
    model = CumulativeLinkClassifier(parallel=False)
    model.fit(*from_counts([[0], [1]], [[10, 20, 10], [18, 4, 18]]))
    cuts = model.intercept_ - 3 * model.coef_[:, 0]
    assert cuts[0] > cuts[1]
    with pytest.warns(UserWarning, match="cross in 1 rows"):
        probabilities = model.predict_proba([[0], [3]])
    assert_allclose(probabilities[1], np.diff([0, *LINKS["logit"][0].cdf(cuts[::-1]), 1]))


def test_refusals(wine, endometrial):
    probit = BiasReducedLogisticRegression(link="probit").fit(*endometrial)
    mean = CumulativeLinkClassifier().fit(*wine)
    corrected = BiasReducedLogisticRegression(link="probit", probability_correction="flic")
    for message, call in {
        "not a log odds ratio.*compare_probabilities": lambda: inference.odds_ratios(probit),
        "no likelihood.*'jeffreys'": lambda: inference.profile_intervals(mean, *wine),
        "any link but.*'jeffreys'": lambda: inference.likelihood_ratio_test(
            probit, *endometrial, "NV"
        ),
        "5 classes.*CumulativeLinkClassifier": lambda: clone(probit).fit(*wine),
        "link='log' is not valid.*'cauchit'": lambda: CumulativeLinkClassifier(link="log").fit(
            *wine
        ),
        "link='logit'": lambda: corrected.fit(*endometrial),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
