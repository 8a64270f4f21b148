"""Contributions, importances, the summary and the plot tell the truth about the predictions."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbr import AdditiveOrdinalClassifier, CumulativeLinkClassifier, inference
from skbr.metrics import ranked_probability_score, ranked_probability_scorer
from skbr.plotting import EffectsDisplay
from tests.additive.data import draw_levels, draw_table

X, y = draw_table(0, 300)
X.index += 1000
LEVELS = np.array(["none", "mild", "bad", "worst"])


@pytest.fixture(scope="module")
def model():
    pairs = [("age", "site"), ("age", "dose"), ("smokes", "site")]
    return AdditiveOrdinalClassifier(categories=LEVELS, interactions=pairs).fit(X, LEVELS[y])


def logits(model, X):
    return np.diff(model.predict_log_proba(X)[:, model.classes_.searchsorted(model.categories_)])


def test_contributions_sum_to_the_mean_logit_and_average_to_zero(model):
    found = model.contributions(X)
    assert found.index.equals(X.index)
    assert_allclose(found.sum(axis=1), logits(model, X).mean(axis=1), atol=1e-10)
    assert_allclose(found.drop(columns="(Intercept)").mean(), 0, atol=1e-10)


def test_a_contribution_depends_only_on_its_own_columns(model):
    changes = model.contributions(X.assign(dose=7.0)) - model.contributions(X)
    assert list(changes.columns[changes.abs().max() > 0]) == ["dose", "age:dose"]


def test_importance_is_the_spread_of_an_effect_over_rows_and_logits():
    model = AdditiveOrdinalClassifier(interactions=False).fit(X, y)
    spreads = []
    for name in X:
        alone = X.iloc[[0] * len(X)].assign(**{name: X[name].to_numpy()})
        spreads.append(np.sqrt(logits(model, alone).var(axis=0).mean()))
    assert_allclose(model.summary().table["importance"][list(X)], spreads)
    assert_allclose(model.feature_importances_, spreads / np.sum(spreads))
    assert model.summary().table["importance"].is_monotonic_decreasing


def test_selectors_keep_the_columns_that_matter():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(300, 5))
    labels = draw_levels(rng, table[:, 1] * table[:, 3])
    table[::20] = np.nan
    for selector in SelectFromModel(AdditiveOrdinalClassifier()), RFE(AdditiveOrdinalClassifier()):
        assert selector.fit(table, labels).get_support(indices=True).tolist() == [1, 3]


def test_the_ordinal_scorer_takes_the_order_from_the_model(model):
    expected = ranked_probability_score(LEVELS[y], model.predict_proba(X), categories=LEVELS)
    assert ranked_probability_scorer(model, X, LEVELS[y]) == pytest.approx(-expected)
    scores = cross_val_score(model, X, LEVELS[y], scoring=ranked_probability_scorer, cv=2)
    assert (scores > -0.2).all()


def test_the_display_shows_the_contributions(model):
    names = ["age", "site", "dose", "smokes", "age:site", "age:dose", "smokes:site"]
    display = EffectsDisplay.from_estimator(model, X, terms=names)
    display.figure_.canvas.draw()
    assert [ax.get_title().split()[0] for ax in display.ax_] == names
    for term, rows in display.table.groupby("term"):
        values = dict(zip(term.split(":"), [rows["value"], rows["other_value"]], strict=False))
        table = X.iloc[[0] * len(rows)].assign(**{k: v.to_numpy() for k, v in values.items()})
        assert_allclose(rows["estimate"], model.contributions(table)[term], atol=1e-12)
        assert rows["lower"].isna().all() if ":" in term else (rows["lower"] < rows["upper"]).all()
    age = display.table.query("term == 'age'")
    assert_allclose(display.ax_[0].lines[1].get_xydata(), age[["value", "estimate"]].astype(float))


def test_the_bands_cover_a_known_curve():
    covered = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-2, 2, (400, 1))
        model = AdditiveOrdinalClassifier().fit(x, draw_levels(rng, 0.7 * np.sin(2 * x)))
        table = EffectsDisplay.from_estimator(model, x).table
        truth = 0.7 * (np.sin(2 * table["value"].astype(float)) - np.sin(2 * x).mean())
        covered.append(truth.between(table["lower"], table["upper"]).mean())
    assert 0.9 < np.mean(covered) < 0.99


def test_a_pipeline_in_a_search_lends_its_names():
    numbers = X[["age", "dose"]]
    pipeline = make_pipeline(StandardScaler(), AdditiveOrdinalClassifier(interactions=False))
    search = GridSearchCV(pipeline, {}, cv=2).fit(numbers, y)
    assert set(inference.summary(search).table.index) == {"age", "dose"}
    assert set(EffectsDisplay.from_estimator(search, numbers).table["term"]) == {"age", "dose"}


def test_dates_awkward_names_and_given_axes():
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(X["age"].round(), "D")
    table = pd.DataFrame({"$\\when$": dates, "<b>": X["site"].str.replace("th", "$^$")})
    model, names = AdditiveOrdinalClassifier().fit(table, y), ["$\\when$", "<b>", "<b>:$\\when$"]
    for ax in pyplot.subplots()[1], pyplot.subplots(3)[1]:
        display = EffectsDisplay.from_estimator(model, table, terms=names, ax=ax)
        display.figure_.canvas.draw()
        assert display.figure_ is np.ravel(ax)[0].figure
        assert pd.Timestamp(display.table["value"][0]) == dates.min()
    assert "<b>" not in model.summary()._repr_html_()


def test_refusals_name_what_to_use(model):
    with pytest.raises(ValueError, match="EffectsDisplay"):
        inference.odds_ratios(model)
    with pytest.raises(TypeError, match="ForestDisplay"):
        EffectsDisplay.from_estimator(CumulativeLinkClassifier().fit(X[["age"]], y), X[["age"]])
    with pytest.raises(ValueError, match=r"terms=\['weight'\].*'age'"):
        EffectsDisplay.from_estimator(model, X, terms=["weight"])
