"""What must not matter: units, orders, names, containers, and weights against repeated rows."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbr import AdditiveOrdinalClassifier
from skbr._core.procedures.additive import fitting, grids
from skbr._data.reading import read_dataset
from tests.additive.data import draw_levels, draw_table
from tests.reading import containers
from tests.subsets import quick_or_all


def fitted(X, y, **arguments):
    return AdditiveOrdinalClassifier().fit(X, y, **arguments).predict_proba(X)


def factorial_table():
    """A balanced design with more tied columns than there is room for all their terms."""
    rng = np.random.default_rng(0)
    base = rng.normal(size=(60, 4))
    return pd.DataFrame(base.repeat(7, axis=1)).add_prefix("x"), draw_levels(rng, base[:, 0], 3)


@pytest.mark.parametrize("data", [draw_table(0), draw_table(1, 40, 2), factorial_table()])
@pytest.mark.parametrize("has_groups", [False, True])
@pytest.mark.thinned
def test_the_order_of_rows_and_columns(data, has_groups):
    X, y = data
    rows = np.random.default_rng(0).permutation(len(y))
    groups = np.arange(len(y)) // 3
    shuffled = fitted(X.iloc[rows, ::-1], y[rows], groups=groups[rows] if has_groups else None)
    assert_allclose(shuffled, fitted(X, y, groups=groups if has_groups else None)[rows], atol=1e-8)


@pytest.mark.parametrize(("factor", "origin"), [(1e-200, 0), (1e200, 0), (-3, 1e6)])
def test_units_and_the_names_of_levels(factor, origin):
    X, y = draw_table(2)
    other = X.assign(**{name: X[name] * factor + origin for name in ["age", "dose", "visits"]})
    other = other.assign(smokes=X["smokes"].map({True: "a", False: "b"}), site=X["site"].str[::-1])
    assert_allclose(fitted(other, y), fitted(X, y), atol=1e-7)


def test_reversing_the_levels_mirrors_the_fit():
    X, y = draw_table(3)
    usual, reverse = (
        AdditiveOrdinalClassifier(categories=c).fit(X, y) for c in ("auto", [3, 2, 1, 0])
    )
    assert_allclose(reverse.predict_proba(X), usual.predict_proba(X), atol=1e-7)
    assert_allclose(reverse.contributions(X), -usual.contributions(X), atol=1e-7)


@pytest.mark.parametrize("class_weight", [None, "balanced"])
@pytest.mark.parametrize("columns", [slice(None), slice("smokes", "site")])
@pytest.mark.parametrize("has_groups", [False, True])
@pytest.mark.thinned
def test_whole_weights_are_repeated_rows(class_weight, columns, has_groups):
    X, y = draw_table(4)
    X, weights = X.loc[:, columns], np.random.default_rng(0).integers(4, size=len(y))
    rows, groups = np.arange(len(y)).repeat(weights), np.arange(len(y)) // 2
    model = AdditiveOrdinalClassifier(class_weight=class_weight)
    weighted = model.fit(X, y, weights, groups=groups if has_groups else None).predict_proba(X)
    model.fit(X.iloc[rows], y[rows], groups=groups[rows] if has_groups else None)
    assert_allclose(weighted, model.predict_proba(X), atol=1e-8)


@pytest.fixture(scope="module")
def unweighted():
    X, y = draw_table(5)
    return X, y, fitted(X, y)


@pytest.mark.parametrize("weight", [1e-6, 1 / 150, 5, 1000, 1234.5])
def test_equal_weights_on_distinct_rows_change_nothing(weight, unweighted):
    X, y, expected = unweighted
    assert_allclose(fitted(X, y, sample_weight=np.full(150, weight)), expected, atol=1e-8)


@pytest.fixture(scope="module")
def with_gaps():
    X, y = containers.draw(0)
    X = X.assign(dose=X["dose"].mask(X.index % 7 == 0), site=X["site"].mask(X.index % 9 == 0))
    return X, y, fitted(X, y)


@pytest.mark.parametrize("name", [*containers.FRAMES, *containers.ARRAYS])
def test_containers(name, with_gaps):
    X, y, expected = with_gaps
    other = (containers.FRAMES | containers.ARRAYS)[name](X)
    assert_allclose(fitted(other, y), expected, atol=1e-6)


@pytest.mark.parametrize("has_groups", quick_or_all([True], [False, True]))
def test_dask_frames(has_groups):
    X, y = draw_table(6, 90)
    X.loc[:29, ["dose", "site"]] = np.nan  # The first partition shows nothing of these.
    table = X.assign(y=y, weight=1 + np.arange(90) % 3 / 4, group=np.arange(90) % 20)
    lazy, models = dd.from_pandas(table, npartitions=3), []
    with dask.config.set(scheduler="synchronous"):
        for each in table, lazy:
            groups = each["group"] if has_groups else None
            model = AdditiveOrdinalClassifier(interactions=False, parallel=True)
            models.append(model.fit(each[list(X)], each["y"], each["weight"], groups=groups))
        found = models[1].predict_proba(lazy[list(X)])
        assert_allclose(found.compute(), models[0].predict_proba(X), atol=1e-8)
        quantiles = models[1].predict_quantile(lazy[list(X)], [0.2, 0.8]).compute()
        assert_array_equal(quantiles, models[0].predict_quantile(X, [0.2, 0.8]))
        assert models[1].score(lazy[list(X)], lazy["y"]) == models[0].score(X, y)


def test_a_dask_array_with_more_values_than_are_kept_exactly(monkeypatch):
    monkeypatch.setattr(grids, "_MOST_VALUES", 1000)
    X = np.random.default_rng(0).lognormal(size=(6000, 1))
    X[::10] = np.nan
    lazy, y = da.from_array(X, (600, 1)), np.arange(6000) % 2
    with dask.config.set(scheduler="synchronous"):
        data = read_dataset(lazy, y, None, None, read_features=np.asarray).encode(
            y[:2], np.ones(2), 1
        )
        (counts,) = grids.count_values(data, np.array([False]), lambda part: part.weights)
    assert len(counts.values) <= 1000
    assert (counts.weights[-1], counts.weights.sum()) == (600, 6000)
    assert counts.present.values[[0, -1]].tolist() == [np.nanmin(X), np.nanmax(X)]
    shares = np.linspace(0.01, 0.99, 50)
    reached = (X < counts.present.quantiles(shares)).sum(axis=0) / 5400
    assert_allclose(reached, shares, atol=0.005)


def test_rows_in_many_blocks(monkeypatch):
    X, y = draw_table(7, 300)
    expected = fitted(X, y, groups=np.arange(300) % 70)
    monkeypatch.setattr(fitting, "_TYPICAL_WIDTH", 100_000)
    assert_allclose(fitted(X, y, groups=np.arange(300) % 70), expected, atol=1e-8)
