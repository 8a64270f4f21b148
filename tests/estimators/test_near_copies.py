"""The warning that rows look like near copies, on data that were made with and without them."""

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

from skbr import CumulativeLinkClassifier
from skbr._core.design.observations import Observations
from skbr._core.procedures.ridge.near_copies import _sample, has_near_copies
from tests.benchmarks.ordinary_sets import simulated
from tests.grouped_data import draw_imbalanced, draw_slopes, draw_subjects, oversample


def visits(noise, sizes=(4,) * 60, n_features=40):
    rng = np.random.default_rng(0)
    return draw_subjects(rng, sizes, draw_slopes(rng, n_features), noise)


def detects(X, y):
    return has_near_copies(Observations(X, y, np.ones(len(y)), None))


@pytest.mark.parametrize("noise", [0.3, 0.01])
def test_repeated_visits_are_warned_of_only_if_they_choose_a_ridge_without_groups(noise):
    X, y, groups = visits(noise)
    model = CumulativeLinkClassifier("none", alpha="auto")
    with pytest.warns(UserWarning, match="near copies.*groups=.*SMOTE.*class_weight"):
        model.fit(X, y)
    assert "near copies" in " ".join(str(model.summary()).split())
    model.fit(X, y, groups=groups)
    model.set_params(alpha=1).fit(X, y)


def test_on_dask():
    X, y, _ = visits(0.3, (4,) * 20)
    with pytest.warns(UserWarning, match="near copies"):
        CumulativeLinkClassifier("none", alpha="auto").fit(da.from_array(X, (50, -1)), y)


@pytest.mark.parametrize("seed", range(5))
def test_oversampling(seed):
    rng = np.random.default_rng(seed)
    X, y = draw_imbalanced(rng, 150, draw_slopes(rng, 40))
    assert detects(*oversample(rng, X, y))
    assert not detects(X, y)


def test_order_units_and_sparsity_do_not_hide_them():
    X, y, _ = visits(0.3)
    order = np.random.default_rng(0).permutation(len(y))
    for form in X[order], 1e-3 * X[order] + 1e6, sparse.csr_array(X[order]):
        assert detects(form, y[order])
    assert detects((20 * X).astype(np.int8), y)


def test_large_sets_of_copies_are_found_in_a_sample():
    assert detects(*visits(0.3, (400,) * 50)[:2])


def test_the_order_of_many_rows_does_not_matter():
    X, y, _ = visits(0.01, (4,) * 3000)
    orders = [np.random.default_rng(seed).permutation(len(y)) for seed in range(2)]
    samples = [_sample(Observations(X[each], y[each], np.ones(len(y)), None)) for each in orders]
    assert 0 < len(samples[0].X) < len(X)
    assert sorted(samples[0].X[:, 0]) == sorted(samples[1].X[:, 0])


def test_copies_that_do_not_mislead_are_passed_over():
    X, y, groups = visits(0.01)
    assert not has_near_copies(Observations(X, y, 1.0 * (np.arange(len(y)) % 4 == 0), None))
    assert not detects(X[4 * groups], y)  # Exact copies are already held out together.
    assert not detects(X, np.random.default_rng(0).permutation(y) + 3 * (np.arange(len(y)) % 4))
    assert not detects(*visits(0.01, n_features=3)[:2])
    assert not detects(*visits(0.01, (4,) * 1000, n_features=20)[:2])


def test_ordinary_data_are_quiet():
    tasks = simulated(np.random.default_rng(0), 25)
    assert [name for _, name, X, y in tasks if detects(X, y)] == []
