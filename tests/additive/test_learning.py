"""The model finds the structure that generated the data, and invents none."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.pipeline import make_pipeline

from skbr import AdditiveOrdinalClassifier, CumulativeLinkClassifier
from skbr._core.procedures.additive import fitting
from tests.additive.data import draw_levels, draw_table, mean_loss, probabilities
from tests.grouped_data import draw_slopes, draw_subjects
from tests.subsets import quick_or_all

TRUTHS = {
    "line": (lambda X: X[:, 0], "x0", "line"),
    "curve": (lambda X: np.sin(2 * X[:, 0]), "x0", "curve"),
    "spread": (lambda X: np.outer(X[:, 0], [-1, 0, 1]), "x0", "line, not parallel"),
    "product": (lambda X: X[:, 0] * X[:, 1], "x0:x1", "interaction"),
    "surface": (lambda X: X[:, 0] * (X[:, 1] ** 2 - 4 / 3), "x0:x1", "interaction"),
}


def divergence(model, X, effect):
    truth = probabilities(np.reshape(effect, (len(X), -1)) * np.ones(3))
    return (truth * np.log(truth / model.predict_proba(X))).sum(axis=1).mean()


@pytest.mark.parametrize("name", TRUTHS)
@pytest.mark.parametrize("many_rows", [1e9, 0], ids=["few rows", "the shortcut for many rows"])
@pytest.mark.thinned
def test_each_kind_of_effect(name, many_rows, monkeypatch):
    monkeypatch.setattr(fitting, "_MANY_OBSERVATIONS", many_rows)
    truth, term, shape = TRUTHS[name]
    rng = np.random.default_rng(0)
    X, new = rng.uniform(-2, 2, (2, 1000, 4))
    model = AdditiveOrdinalClassifier().fit(X, draw_levels(rng, truth(X)))
    table = model.summary().table
    assert table.index[0] == term
    # The shortcut keeps just the terms that look large, so it can add a qualifier by chance.
    assert table["shape"][term] == shape if many_rows else table["shape"][term].startswith(shape)
    assert table["shape"]["x3"] == "no effect"
    assert divergence(model, new, truth(new)) < 0.02


def test_an_interaction_of_two_among_many_columns_that_have_no_effect_alone():
    rng = np.random.default_rng(0)
    X = rng.choice([-1, 1], (600, 60))
    model = AdditiveOrdinalClassifier().fit(X, draw_levels(rng, X[:, 17] * X[:, 41]))
    assert model.summary().table.index[0] == "x17:x41"


def test_a_u_shape_among_more_columns_than_have_room_for_curves():
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (400, 45))
    model = AdditiveOrdinalClassifier().fit(X, draw_levels(rng, X[:, 30] ** 2 - 4 / 3))
    assert model.summary().table["shape"].head(1).to_dict() == {"x30": "curve"}


def test_a_small_difference_between_correlated_columns():
    rng = np.random.default_rng(0)
    difference = rng.normal(size=600)
    X = rng.normal(size=(600, 1)) + 0.02 * np.outer(difference, [1, -1])
    model = AdditiveOrdinalClassifier().fit(X, draw_levels(rng, difference))
    assert divergence(model, X, difference) < 0.03
    assert "cancel" in str(model.summary())


@pytest.mark.parametrize(("n_rows", "n_columns"), [(30, 3), (60, 40), (300, 10)])
def test_noise_predicts_about_as_well_as_the_frequencies(n_rows, n_columns):
    losses = []
    for seed in range(quick_or_all(1, 3)):
        rng = np.random.default_rng(seed)
        X, new = rng.normal(size=(2, n_rows, n_columns))
        model = AdditiveOrdinalClassifier().fit(X, np.arange(n_rows) % 4)
        losses.append(divergence(model, new, np.zeros(n_rows)))
    assert np.mean(losses) < 0.06


def test_the_options_remove_terms():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(400, 3)), columns=list("abc"))
    y = draw_levels(rng, np.outer(X["a"], [-1, 0, 1]) + X[["a"]].to_numpy() * X[["b"]].to_numpy())
    for interactions, pairs in [(False, []), ([("c", 0)], ["a:c"])]:
        model = AdditiveOrdinalClassifier(interactions=interactions, parallel=True).fit(X, y)
        assert list(model.contributions(X)) == ["(Intercept)", "a", "b", "c", *pairs]
        logits = np.diff(model.predict_log_proba(X))
        assert_allclose(np.ptp(logits - logits[0], axis=1), 0, atol=1e-10)


def test_a_listed_pair_stays_though_it_looks_like_noise(monkeypatch):
    monkeypatch.setattr(fitting, "_MANY_OBSERVATIONS", 0)
    X, y = draw_table(0)
    model = AdditiveOrdinalClassifier(interactions=[("visits", "smokes")]).fit(X, y)
    assert model.summary().table["shape"]["visits:smokes"] == "no effect"


def test_a_listed_pair_with_a_factor_of_many_levels():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"site": rng.integers(10, size=600), "dose": rng.normal(size=600)})
    y = draw_levels(rng, (X["dose"] * (X["site"] % 2 - 0.5)).to_numpy())
    model = AdditiveOrdinalClassifier(categorical_features=["site"], interactions=[(0, 1)])
    assert model.fit(X, y).summary().table.index[0] == "site:dose"


def test_an_ordered_factor_borrows_from_neighbouring_levels():
    rng = np.random.default_rng(0)
    codes, new = rng.integers(25, size=150), np.arange(25)
    y, found = draw_levels(rng, (codes - 12) / 10), []
    for is_ordered in True, False:
        kind = pd.CategoricalDtype([f"grade {code}" for code in new], is_ordered)
        X, rows = (
            pd.DataFrame({"grade": pd.Categorical.from_codes(c, dtype=kind)}) for c in (codes, new)
        )
        found.append(divergence(AdditiveOrdinalClassifier().fit(X, y), rows, (new - 12) / 10))
    assert found[0] < found[1] / 2


def test_a_bootstrap_sample_does_not_fool_the_choice_of_penalties():
    (X, y), new = draw_table(0), draw_table(1, 2000)
    rows = np.random.default_rng(0).integers(150, size=1500)
    plain, copied = (AdditiveOrdinalClassifier().fit(X.iloc[r], y[r]) for r in (range(150), rows))
    assert mean_loss(copied, *new) < mean_loss(plain, *new) + 0.05


@pytest.mark.parametrize("coding", ["text", "nested", "one-hot"])
def test_a_factor_that_determines_the_level_is_not_taken_for_copies(coding):
    codes = np.arange(40).repeat(20)
    X = pd.DataFrame({"model": codes, "maker": codes // 3, "kind": codes % 7}).astype("category")
    X = {"text": X[["model"]], "nested": X, "one-hot": pd.get_dummies(X["model"]).to_numpy()}[
        coding
    ]
    assert mean_loss(AdditiveOrdinalClassifier().fit(X, codes % 2), X, codes % 2) < 0.05


def test_huge_weights_on_a_common_level_do_not_make_many_observations():
    X, y = draw_table(0, n_levels=2)
    model = AdditiveOrdinalClassifier(class_weight={0: 1e4, 1: 1e-4}).fit(X, y)
    assert model.predict_proba(draw_table(1)[0])[:, 0].min() > 0.9


def test_a_table_of_fractional_counts_is_like_one_of_whole_counts():
    X = pd.DataFrame({"sex": list("ffffmmmm"), "cabin": [1, 1, 2, 2] * 2})
    y, counts = [0, 1] * 4, np.array([4, 140, 90, 76, 118, 57, 387, 75])
    whole, scaled = (AdditiveOrdinalClassifier().fit(X, y, counts * f) for f in (1, 1.001))
    assert_allclose(scaled.predict_proba(X), whole.predict_proba(X), atol=1e-3)
    assert scaled.predict_proba(X)[0, 1] == pytest.approx(140 / 144, abs=0.02)
    assert "count as 948 independent" in str(scaled.summary())


@pytest.mark.parametrize("noise", quick_or_all([0.3], [0.3, 0.01]))
def test_repeated_measurements(noise):
    rng = np.random.default_rng(0)
    slopes = draw_slopes(rng, 40)
    X, y, groups = draw_subjects(rng, [4] * 60, slopes, noise)
    new = draw_subjects(rng, [1] * 2000, slopes, noise)[:2]
    grid, ridge = {"alpha": np.logspace(1, 4, 4)}, CumulativeLinkClassifier("none")
    search = GridSearchCV(ridge, grid, scoring="neg_log_loss", cv=GroupKFold(4))
    model = AdditiveOrdinalClassifier().fit(X, y, groups=groups)
    assert mean_loss(model, *new) < mean_loss(search.fit(X, y, groups=groups), *new) + 0.03
    assert "in 60 groups" in str(model.summary())
    with pytest.warns(UserWarning, match="near copies.*groups="):
        model.fit(X, y)


def test_a_column_that_names_the_groups_is_not_used():
    X, y = draw_table(0)
    groups = np.array([f"subject {index // 3}" for index in range(150)])
    model = AdditiveOrdinalClassifier().fit(X.assign(subject=groups), y, groups=groups)
    assert model.feature_importances_[-1] == 0


def test_a_single_group_is_warned_of_and_ignored():
    X, y = draw_table(0)
    with pytest.warns(UserWarning, match="one group"):
        model = AdditiveOrdinalClassifier().fit(X, y, groups=np.zeros(150))
    assert_allclose(model.predict_proba(X), AdditiveOrdinalClassifier().fit(X, y).predict_proba(X))


def test_routed_groups_reach_the_splitter_and_the_fit():
    X, y = draw_table(0)
    with sklearn.config_context(enable_metadata_routing=True):
        results = cross_validate(
            make_pipeline(AdditiveOrdinalClassifier()),
            X,
            y,
            cv=GroupKFold(2),
            params={"groups": np.arange(150) // 3},
            return_estimator=True,
        )
    assert "in 25 groups" in str(results["estimator"][0][-1].summary())
