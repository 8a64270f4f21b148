"""A method that is used beyond its reach says so, and extreme results stay readable."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline

from skbr import BiasReducedLogisticRegression as Logistic
from skbr import CumulativeLinkClassifier, inference
from skbr.plotting import ProbabilityDisplay
from skbr.preprocessing import FormulaTransformer
from tests.inference.test_regression import words
from tests.link_reference import LINK_KINDS
from tests.reference import BINARY


def graded(n_levels, n=100):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 1))
    return X, pd.qcut(X[:, 0] + rng.logistic(size=n), n_levels, labels=False)


def test_a_jeffreys_fit_of_many_levels():
    for n_levels in 29, 48:
        with pytest.warns(UserWarning, match=f"With {n_levels} levels.*bias_reduction='mean'"):
            CumulativeLinkClassifier("jeffreys").fit(*graded(n_levels))
    CumulativeLinkClassifier("jeffreys").fit(*graded(11))
    CumulativeLinkClassifier("jeffreys").fit(*graded(29, n=5000))


@pytest.mark.parametrize("n_treated", [1, 2, 3, 5, 20])
def test_an_effect_that_rests_on_few_groups(n_treated):
    rng, sites = np.random.default_rng(0), np.arange(1200) % 40
    X, y = np.column_stack([rng.normal(size=1200), sites < n_treated]), rng.integers(2, size=1200)
    model = Logistic().fit(X, y)
    if n_treated == 20:
        assert "Note" not in str(inference.with_robust_errors(model, X, y, sites).summary())
        return
    with pytest.warns(UserWarning, match="effect of 'x1' rests on few of the 40 groups"):
        text = words(inference.with_robust_errors(model, X, y, sites).summary())
    # With equal information, a site's share goes with the inverse square of the size of its arm.
    shares = np.where(np.arange(40) < n_treated, n_treated, 40 - n_treated) ** -2.0
    assert f"in effect {shares.sum() ** 2 / (shares**2).sum():.1f}" in text
    assert "Note" not in str(model.summary())


def test_fractional_weights_are_no_groups():
    X, y = BINARY.draw(0)
    weights = np.full(80, 1.23456)
    with pytest.warns(UserWarning, match="not whole numbers"):
        robust = inference.with_robust_errors(
            Logistic().fit(X, y, weights), X, y, sample_weight=weights
        )
    assert "independent rows of total weight 98.7648" in words(robust.summary())
    assert "Note: Without groups" in words(robust.summary())


def test_a_p_value_that_underflows_is_a_bound():
    X, y = BINARY.draw(0, signal=2)
    model = Logistic().fit(X, y, 1e6)
    tables = [
        model.summary().table,
        inference.term_tests(model, X, y, sample_weight=1e6),
        inference.regression_table(model, X, y, sample_weight=1e6).table,
    ]
    assert [table["p_value"].min() for table in tables] == [1e-300] * 3


@pytest.mark.parametrize("kind", LINK_KINDS, ids=str)
def test_extreme_rows_have_limits(kind):
    model = kind.estimator().fit(*kind.draw(0, p=1))
    rows = np.outer([-1, 1], np.geomspace(1, 1e140, 80)).reshape(-1, 1)
    table = inference.probability_intervals(model, rows)
    assert table["estimate"].between(table["lower"], table["upper"]).all()


def test_many_levels_stay_readable():
    X, y = graded(67, n=400)
    model = CumulativeLinkClassifier().fit(X, y)
    assert len(str(inference.regression_table(model, X, y)).split("\n\n")[0].splitlines()) < 7
    ax = ProbabilityDisplay.from_estimator(model, X, 0).ax_
    assert (len(ax.lines), len(ax.collections), len(ax.get_legend().get_texts())) == (67, 0, 15)


def test_control_characters_are_spelled_out():
    X, y = pd.DataFrame({"g\x1b[2J": ["a\nb", "c"] * 10}), ["x\ry", "z", "z", "x\ry"] * 5
    model = make_pipeline(FormulaTransformer(), Logistic()).fit(X, y)
    for result in inference.summary(model), inference.regression_table(model, X, y):
        assert not {"\x1b", "\r"} & {*str(result), *result._repr_html_()}
        assert r"g\x1b[2J" in str(result)
    assert r"a\nb" in str(result)
