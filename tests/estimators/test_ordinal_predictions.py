"""Means, quantiles and decision rules, on all three ordinal estimators."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import cohen_kappa_score

from skbr import AdditiveOrdinalClassifier, AdjacentCategoriesClassifier, CumulativeLinkClassifier
from tests.additive.data import draw_levels
from tests.data.save_models import FOLDER

RNG = np.random.default_rng(0)
X = RNG.normal(size=(600, 2))
CODES = draw_levels(RNG, 0.4 * X[:, 0])
LABELS = {
    "numbers": [0, 10, 20, 100],
    "text": ["low", "mid", "high", "top"],
    "falling": [9, 5, 2, 1],
}
LINEAR = [AdjacentCategoriesClassifier, CumulativeLinkClassifier]
each_estimator = pytest.mark.parametrize("make", [*LINEAR, AdditiveOrdinalClassifier])


@pytest.fixture(params=LABELS)
def levels(request):
    return np.array(LABELS[request.param])


def by_level(model, *offset):
    return model.predict_proba(X, *offset)[:, model.classes_.searchsorted(model.categories_)]


@each_estimator
def test_means_and_quantiles(make, levels):
    model = make(categories=levels, decision_rule="mean").fit(X, levels[CODES])
    values, found = np.arange(4) if levels.dtype.kind == "U" else levels, by_level(model)
    assert_allclose(model.predict_mean(X), found @ values)
    squared_errors = found @ (values[:, None] - values) ** 2
    assert_array_equal(model.predict(X), levels[squared_errors.argmin(axis=1)])
    shares = [0, 0.1, 0.5, 0.9]
    expected = [[next(k for k in range(4) if p[: k + 1].sum() >= q) for q in shares] for p in found]
    assert_array_equal(model.predict_quantile(X, shares), levels[expected])
    assert_array_equal(model.predict_quantile(X, 1), levels[[3] * 600])
    model.set_params(decision_rule="median")
    assert_array_equal(model.predict_quantile(X, 0.5), model.predict(X))


@each_estimator
def test_kappa_stretches_the_expected_rank_to_the_training_labels(make, levels):
    weights = RNG.uniform(0.5, 2, 600)
    model = make(categories=levels, decision_rule="kappa").fit(X, levels[CODES], weights)
    ranks = by_level(model) @ np.arange(4)
    means = np.average([ranks, CODES], axis=1, weights=weights)
    spreads = np.sqrt(np.cov([ranks, CODES], aweights=weights).diagonal())
    stretched = means[1] + (ranks - means[0]) * spreads[1] / spreads[0]
    assert_array_equal(model.predict(X), levels[stretched.round().clip(0, 3).astype(int)])


@each_estimator
def test_kappa_is_highest_under_its_own_rule(make):
    model, kappas = make().fit(X, CODES), {}
    for rule in "median", "mean", "kappa":
        predicted = model.set_params(decision_rule=rule).predict(X)
        kappas[rule] = cohen_kappa_score(CODES, predicted, weights="quadratic")
    assert max(kappas, key=kappas.get) == "kappa"


@each_estimator
def test_kappa_with_nothing_to_stretch_predicts_the_mean_level(make):
    model = make(decision_rule="kappa").fit(np.ones((6, 1)), [0, 1, 1, 1, 2, 2])
    assert model.predict([[1]]).tolist() == [1]


@pytest.mark.parametrize("make", LINEAR)
def test_offsets_and_lazy_rows(make):
    model = make().fit(X, CODES, offset=X[:, 1])
    assert_allclose(model.predict_mean(X, X[:, 1]), by_level(model, X[:, 1]) @ np.arange(4))
    lazy = model.predict_quantile(da.from_array(X, 200), [0.2, 0.8], X[:, 1])
    expected = model.predict_quantile(X, [0.2, 0.8], X[:, 1])
    assert_array_equal(lazy.compute(scheduler="synchronous"), expected)


@pytest.mark.parametrize("q", [50, -0.1, np.nan, [], "median", [[0.5]], None])
def test_bad_quantiles(q):
    with pytest.raises(ValueError, match="between 0 and 1"):
        CumulativeLinkClassifier().fit(X, CODES).predict_quantile(X, q)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_model_of_format_3_has_means_but_needs_a_refit_for_kappa(wine):
    model = pickle.loads((FOLDER / "format_3" / "cumulative.pickle").read_bytes())
    assert_allclose(model.predict_mean(wine[0]), model.predict_proba(wine[0]) @ np.arange(1, 6))
    with pytest.raises(ValueError, match="Fit the model again"):
        model.set_params(decision_rule="kappa").predict(wine[0])
