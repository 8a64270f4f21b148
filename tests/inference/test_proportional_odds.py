"""The score test of parallel slopes, against its definition."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbr import CumulativeLinkClassifier, inference
from skbr.datasets import from_counts
from tests.link_reference import cumulative
from tests.reference import METHODS, PARALLEL


def rao(kind, X, y, model, extras):
    """Return the score statistic of the model's parameters within a wider kind of model."""
    truth = kind.likelihood(X, y, *extras)
    logits = kind.design(X).reshape(-1, truth.z.shape[2])
    narrow = replace(kind, parallel=True).design(X).reshape(len(logits), -1)
    theta = np.linalg.lstsq(logits, narrow @ model.params_, rcond=None)[0]
    d, _, counts = truth.parts(theta)
    return counts @ d @ truth.covariance(theta) @ (counts @ d)


@pytest.mark.parametrize("kind", [PARALLEL, cumulative("logit"), cumulative("cloglog", 3)], ids=str)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_the_definition(kind, method, seed):
    X, y = kind.draw(seed, n=70)
    extras = 1 + np.arange(70) % 2, np.sin(np.arange(70))
    model = kind.estimator(method).fit(X, y, *extras)
    table = inference.proportional_odds_test(model, X, y, sample_weight=extras[0], offset=extras[1])
    own, *wider = (
        rao(replace(kind, parallel=p), X, y, model, extras) for p in (True, [1], [0], False)
    )
    assert_allclose(table["statistic"], np.subtract(wider, own), rtol=1e-6)
    assert table["df"].to_dict() == {"x0": kind.k - 2, "x1": kind.k - 2, "all": 2 * kind.k - 4}
    assert table.columns.name == "Score"


@pytest.mark.parametrize("middle", [[[9], [5]], [[9, 0], [5, 0]]])
@pytest.mark.filterwarnings("ignore:No row has the level")
def test_for_two_groups_it_is_pearsons_statistic(middle):
    counts = np.hstack([[[4, 2], [3, 8]], middle, [[3], [10]]])
    X, y, weights = from_counts([[0], [1]], counts)
    model = CumulativeLinkClassifier("none").fit(X, y, weights)
    is_seen = counts.any(axis=0)
    expected = (model.predict_proba([[0], [1]]) * counts.sum(axis=1, keepdims=True))[:, is_seen]
    table = inference.proportional_odds_test(model, X, y, sample_weight=weights)
    assert_allclose(table.iloc[0, :2], [np.sum((counts[:, is_seen] - expected) ** 2 / expected), 2])


def test_aliased_features_and_refusals():
    X, y = PARALLEL.draw(0)
    model, wide = PARALLEL.estimator().fit(X, y), np.column_stack([X, X.sum(axis=1)])
    with pytest.warns(UserWarning, match="tests of 'x2'"):
        table = inference.proportional_odds_test(PARALLEL.estimator().fit(wide, y), wide, y)
    assert_allclose(table.drop("x2"), inference.proportional_odds_test(model, X, y))
    robust = inference.with_robust_errors(model, X, y)
    for message, arguments in {
        "pass X and y too": (model,),
        "both X and y": (model, X),
        "not the data of the fit": (model, X[1:], y[1:]),
        "with robust errors": (robust, X, y),
    }.items():
        with pytest.raises(ValueError, match=message):
            inference.proportional_odds_test(*arguments)
