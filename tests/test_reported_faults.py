"""Small inputs of the kinds on which other packages were reported to go wrong."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression, inference
from skbr.datasets import from_counts
from tests.reference import BINARY, KINDS, MULTINOMIAL


def test_rare_outcome_in_forty_levels():
    rng = np.random.default_rng(0)
    rows = np.geomspace(2, 500, 40).round().astype(int)
    events = rng.binomial(rows, 0.02)
    level = np.arange(40).repeat(rows)
    y = np.concatenate([np.arange(n) < e for n, e in zip(rows, events, strict=True)])
    dummies = np.eye(40)[:, 1:]
    model = BiasReducedLogisticRegression().fit(dummies[level], y)
    assert_allclose(model.predict_proba(dummies)[:, 1], (events + 0.5) / (rows + 1), atol=1e-8)


def test_the_higher_of_two_maxima():
    model = BiasReducedLogisticRegression(fit_intercept=False)
    model.fit([[1], [1], [2], [2], [150]], [0, 1, 0, 1, 1], [16, 24, 12, 28, 1])
    assert model.params_[0] == pytest.approx(0.41209, abs=1e-5)


def test_separable_data_with_22_features():
    X = np.random.default_rng(0).normal(size=(76, 22))
    y = X[:, :5].sum(axis=1) > 0
    model = BiasReducedLogisticRegression().fit(X, y)
    assert np.isfinite(inference.profile_intervals(model, X, y)).all(axis=None)


def test_a_dummy_of_five_controls():
    table = from_counts([[0], [1]], [[40, 30], [5, 0]])
    model = BiasReducedLogisticRegression().fit(*table)
    assert model.coef_[0, 0] == pytest.approx(np.log(0.5 / 5.5 * 40.5 / 30.5))


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1, 2000), (1e-12, 0), (1, 1e7)])
def test_units_do_not_matter(kind, scale, shift):
    X, y = kind.draw(0, p=1)
    plain, moved = kind.estimator().fit(X, y), kind.estimator().fit(X * scale + shift, y)
    assert_allclose(moved.predict_proba(X * scale + shift), plain.predict_proba(X), atol=1e-7)
    slopes = slice(kind.k - 1, None)
    assert_allclose(
        moved.summary().table["z"][slopes], plain.summary().table["z"][slopes], atol=1e-6
    )


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_extreme_predictions(kind):
    model = kind.estimator().fit(*kind.draw(0, p=1))
    far = np.array([[-1000], [1000]]) / np.abs(model.coef_).max()
    assert_allclose(model.predict_proba(far).sum(axis=1), 1)
    assert np.isfinite(model.predict_log_proba(far)).all()
    assert np.isfinite(inference.probability_intervals(model, far)).all(axis=None)


def test_no_events_among_the_exposed():
    X, y, weights = from_counts([[1], [0]], [[20, 0], [294, 6]])
    rows = np.arange(4).repeat(weights.astype(int))
    table = BiasReducedLogisticRegression().fit(X, y, weights)
    expanded = BiasReducedLogisticRegression().fit(X[rows], y[rows])
    assert_allclose([table.coef_, expanded.coef_], 0.0999, atol=5e-5)
    assert "95% Wald" in str(table.summary())
    assert "95% Wald" in str(inference.odds_ratios(table))
    assert "90% profile" in str(inference.profile_intervals(expanded, X[rows], y[rows], level=0.9))


@pytest.mark.parametrize("make", [AdjacentCategoriesClassifier, BiasReducedLogisticRegression])
def test_a_table_with_zero_cells_equals_its_rows(make):
    X, y, w = from_counts([[0], [1], [2], [3]], [[4, 1, 0], [2, 0, 3], [0, 0, 0], [0, 2, 6]])
    rows = np.arange(12).repeat(w.astype(int))

    def results(X, y, w):
        model = make().fit(X, y, w)
        return [
            model.summary().table,
            inference.profile_intervals(model, X, y, sample_weight=w),
            inference.marginal_effects(model, X, sample_weight=w),
            pd.DataFrame([inference.likelihood_ratio_test(model, X, y, "x0", w)]),
            pd.DataFrame([inference.wald_test(model, "x0")]),
        ]

    for table, expanded in zip(results(X, y, w), results(X[rows], y[rows], None), strict=True):
        assert_frame_equal(table, expanded, atol=1e-6)


def test_the_summary_names_aliased_columns():
    X, y = BINARY.draw(0)
    frame = pd.DataFrame({"ones": 1, "a": X[:, 0] > 0, "b": X[:, 0] <= 0, "never": 0, "x": X[:, 1]})
    model = BiasReducedLogisticRegression().fit(frame, y)
    assert model.param_names_[model.aliased_].tolist() == ["ones", "b", "never"]
    assert "'ones', 'b', 'never'" in " ".join(str(model.summary()).split())


@pytest.mark.parametrize("seed", range(12))
def test_likelihood_ratio_with_a_rare_class_is_not_negative(seed):
    rng = np.random.default_rng(seed)
    X, y = rng.normal(size=(60, 3)), np.r_[[2, 2], rng.integers(2, size=58)]
    model = MULTINOMIAL.estimator().fit(X, y)
    truth = MULTINOMIAL.likelihood(X, y)
    statistic = inference.likelihood_ratio_test(model, X, y, "x2").statistic
    null = max(truth.maximum(share * model.params_, 0.5, [6, 7]) for share in (0, 1))
    assert statistic == pytest.approx(2 * (truth.penalised(model.params_) - null), abs=1e-6)
    assert statistic > 0


@pytest.mark.parametrize(("odds_of", "ratio"), [("lower", 0.5), ("higher", 2)])
def test_a_constant_local_odds_ratio(odds_of, ratio):
    table = from_counts([[0], [1]], pd.DataFrame([[8, 8, 8], [2, 4, 8]], columns=list("cba")))
    model = AdjacentCategoriesClassifier("none", odds_of=odds_of).fit(*table)
    ratios = inference.odds_ratios(model)
    assert ratios.loc["x0", "estimate"] == pytest.approx(ratio)
    assert f"odds of {odds_of} vs" in str(ratios)
    text = " ".join(str(model.summary()).split())
    assert f"favours {odds_of} levels" in text
    assert ("log(P(c) / P(b))" in text) == (odds_of == "lower")
