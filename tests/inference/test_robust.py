"""Sandwich errors, against statsmodels and the literal formula."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbr import inference
from skbr.inference import with_robust_errors
from tests.link_reference import FEW_LINK_KINDS
from tests.reference import BINARY, KINDS, METHODS, MULTINOMIAL, PARALLEL

STATSMODELS = json.loads((Path(__file__).parents[1] / "data/statsmodels.json").read_text())


@pytest.mark.parametrize("kind", [BINARY, MULTINOMIAL], ids=str)
@pytest.mark.parametrize(("name", "groups"), [("rows", None), ("clusters", np.arange(120) % 15)])
def test_the_plain_sandwich_is_statsmodels(kind, name, groups):
    X, y = kind.draw(0, n=120)
    model = with_robust_errors(kind.estimator("none").fit(X, y), X, y, groups, small_sample=False)
    assert_allclose(model.summary().table["std_error"], STATSMODELS[f"{kind} {name}"], rtol=1e-7)


def literal_sandwich(truth, params, groups, n):
    d, _, counts = truth.parts(params)
    scores = (counts[:, None] * d).reshape(len(groups), -1, len(params)).sum(axis=1)
    sums = np.array([scores[groups == group].sum(axis=0) for group in np.unique(groups)])
    V, (G, p) = truth.covariance(params), sums.shape
    M, c = np.cov(sums.T) * (G - 1), (n - 1) / (n - p) * G / (G - 1)
    share = min(0.5, p / (G - p)) if G > p else 0.5
    return c * V @ M @ V + share * max(1, c * np.trace(V @ M) / p) * V


@pytest.mark.filterwarnings("ignore:Robust errors from 4 groups")
@pytest.mark.usefixtures("several_blocks")
@pytest.mark.parametrize("kind", [*KINDS, *FEW_LINK_KINDS], ids=str)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n_groups", [4, 30, 120])
@pytest.mark.thinned
def test_the_literal_formula(kind, method, n_groups):
    X, y = kind.draw(n_groups, n=120)
    rng = np.random.default_rng(0)
    weights, offset = rng.uniform(1, 3, 120), rng.normal(size=120) / 3
    groups = rng.permutation(120) % n_groups
    model = kind.estimator(method, class_weight={0: 2}).fit(X, y, weights, offset)
    robust = with_robust_errors(
        model, X, y, groups.astype(str), sample_weight=weights, offset=offset
    )
    truth = kind.likelihood(X, y, weights * (1 + (y == 0)), offset)
    n = 120 if n_groups == 120 else weights.sum()
    assert_allclose(
        robust.covariance_, literal_sandwich(truth, model.params_, groups, n), atol=1e-9
    )


@pytest.mark.parametrize("has_groups", [False, True])
def test_whole_weights_are_repeated_rows(has_groups):
    X, y = PARALLEL.draw(0)
    weights, groups = np.arange(80) % 4, np.arange(80) % 16
    rows = np.arange(80).repeat(weights)
    model = PARALLEL.estimator().fit(X, y, weights)
    weighted = with_robust_errors(
        model, X, y, groups if has_groups else None, sample_weight=weights
    )
    repeated = with_robust_errors(model, X[rows], y[rows], groups[rows] if has_groups else None)
    assert_allclose(weighted.covariance_, repeated.covariance_)


@pytest.mark.parametrize("wrap", ["pipeline", "search", "frozen"])
def test_the_copy_says_so_and_the_original_stays(wrap):
    X, y = BINARY.draw(0)
    model = make_pipeline(StandardScaler(), BINARY.estimator())
    model = GridSearchCV(model, {}, cv=2) if wrap == "search" else model
    model = FrozenEstimator(model.fit(X, y)) if wrap == "frozen" else model.fit(X, y)
    before, groups = pickle.dumps(model), np.arange(80) % 10
    robust = pickle.loads(pickle.dumps(with_robust_errors(model, X, y, groups)))
    assert pickle.dumps(model) == before
    assert_array_equal(robust.predict_proba(X), model.predict_proba(X))
    assert "robust Wald (small-sample sandwich, 10 groups)" in str(inference.summary(robust))
    assert "robust Wald" in inference.odds_ratios(robust).columns.name
    assert "robust Wald" in inference.probability_intervals(robust, X).columns.name
    test = inference.wald_test(robust, "x0")
    assert test.method == "Robust Wald"
    assert test.statistic == pytest.approx(inference.summary(robust).table["z"]["x0"] ** 2)
    again = with_robust_errors(robust, X, y, groups)
    assert_allclose(inference.summary(again).table, inference.summary(robust).table)
    with pytest.raises(ValueError, match=r"robust errors.*wald_test"):
        inference.profile_intervals(robust, X, y)


def test_a_refit_restores_the_models_errors():
    X, y = BINARY.draw(0)
    model = BINARY.estimator().fit(X, y)
    assert str(with_robust_errors(model, X, y).fit(X, y).summary()) == str(model.summary())


def test_refusals():
    X, y = BINARY.draw(0)
    model, two = BINARY.estimator().fit(X, y), np.arange(80) % 2
    with pytest.warns(UserWarning, match="2 groups are unreliable"):
        plain = with_robust_errors(model, X, y, two, small_sample=False)
    for message, call in {
        "not the data of the fit": lambda: with_robust_errors(model, X[1:], y[1:]),
        "one label for each of the 80": lambda: with_robust_errors(model, X, y, "site"),
        "missing values, first at position 1": lambda: with_robust_errors(
            model, X, y, ["a", np.nan] * 40
        ),
        "missing values, first at position 0": lambda: with_robust_errors(
            model, X, y, np.ma.masked_equal(two, 0)
        ),
        "at least two groups": lambda: with_robust_errors(model, X, y, np.zeros(80)),
        "singular.*small_sample=True": lambda: inference.wald_test(plain, ["x0", "x1"]),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(UserWarning, match="not whole numbers.*groups=range"):
        with_robust_errors(BINARY.estimator().fit(X, y, 1.5), X, y, sample_weight=1.5)


def test_groups_in_another_order_are_warned_of():
    X, y = BINARY.draw(0)
    X, groups = pd.DataFrame(X), pd.Series(np.arange(80) // 4)[::-1]
    with pytest.warns(UserWarning, match=r"groups.loc\[X.index\]"):
        with_robust_errors(BINARY.estimator().fit(X, y), X, y, groups)


def test_the_warning_follows_the_size_of_the_groups():
    """Simulation gives these tests error rates of about 13%, 3% and 4%."""
    rng = np.random.default_rng(0)

    def make_robust(x, groups):
        X, y = x[:, None], rng.random(len(x)) < 0.4
        return inference.with_robust_errors(BINARY.estimator().fit(X, y), X, y, groups)

    sites = np.arange(600) % 20
    with pytest.warns(UserWarning, match=r"rejects a true hypothesis about 1\d% of the time"):
        make_robust(1.0 * (sites < 3), sites)
    make_robust(rng.lognormal(size=150) ** 2, np.arange(150) % 15)
    make_robust(1.0 * (np.arange(100) < 7), np.arange(100))
