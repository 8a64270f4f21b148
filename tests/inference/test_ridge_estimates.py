"""A fit with a ridge gets point estimates from five functions, and no intervals or tests."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler, Normalizer, OneHotEncoder, StandardScaler

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
    datasets,
    inference,
)
from skbr._fit.bare_fit import BareFit
from skbr.inference import (
    compare_odds,
    compare_probabilities,
    marginal_effects,
    odds_ratios,
    regression_table,
)
from skbr.preprocessing import FormulaTransformer
from tests.data.save_models import FOLDER

FIVE = "regression_table, odds_ratios, compare_odds, compare_probabilities and marginal_effects"
UNCERTAINTY = ["std_error", "z", "p_value", "p_holm", "lower", "upper"]


def ridge(alpha=2.0):
    return BiasReducedLogisticRegression("none", alpha=alpha, tol=1e-10)


def peer(alpha=2.0):
    return LogisticRegression(C=1 / alpha, solver="newton-cg", tol=1e-10)


def draw(n_classes=2, n_rows=120, n_features=3):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_features))
    latent = X[:, 0] - X[:, 1] / 2 + rng.logistic(size=n_rows)
    return X, latent.argsort().argsort() * n_classes // n_rows


def estimates(table):
    """Return the estimates of a table, which must have nothing else and say so."""
    assert table[table.columns.intersection(UNCERTAINTY)].isna().all(axis=None)
    assert table.columns.name.count("shrunk by a ridge, no confidence intervals") == 1
    assert "%" not in table.columns.name
    assert "Wald" not in table.columns.name
    return table["estimate"].to_numpy()


def average_at(model, X, value, weights=None, **options):
    rows = X.copy()
    rows[:, 0] = value
    return np.average(model.predict_proba(rows, **options), axis=0, weights=weights)


def five_tables(model, X, y):
    return [
        regression_table(model, X, y).table,
        odds_ratios(model),
        compare_odds(model, X, y, 0),
        compare_probabilities(model, X, 0, [0, 1]),
        marginal_effects(model, X),
    ]


@pytest.fixture
def births():
    X, y = datasets.load_birth_weight(return_X_y=True, as_frame=True)
    return X[["age", "lwt", "race", "smoke"]], y


@pytest.mark.parametrize("n_features", [3, 300])
def test_the_estimates_are_those_of_scikit_learn(n_features):
    X, y = draw(n_features=n_features)
    other = peer().fit(X, y)
    slopes, risks = other.coef_[0], other.predict_proba(X)[:, 1]
    expected = [
        np.exp(np.r_[other.intercept_, slopes]),
        np.exp(slopes),
        np.exp(slopes[:1]),
        average_at(other, X, 1) - average_at(other, X, 0),
        np.outer(slopes * np.mean(risks * (1 - risks)), [-1, 1]).ravel(),
    ]
    for table, values in zip(five_tables(ridge().fit(X, y), X, y), expected, strict=True):
        assert_allclose(estimates(table), values, rtol=1e-5, atol=1e-8)


def test_the_tables_keep_their_columns_and_index():
    X, y = draw(3)
    shrunk, plain = (five_tables(ridge(alpha).fit(X, y), X, y) for alpha in ("auto", 0))
    for found, expected in zip(shrunk, plain, strict=True):
        assert found.columns.tolist() == expected.columns.tolist()
        pd.testing.assert_index_equal(found.index, expected.index)


LINKS = ["logit", "probit", "cloglog", "loglog", "cauchit"]
KINDS = [
    *((BiasReducedLogisticRegression, 2, {"link": link}) for link in LINKS),
    *((CumulativeLinkClassifier, 3, {"link": link}) for link in LINKS),
    (BiasReducedLogisticRegression, 3, {"class_weight": "balanced"}),
    (BiasReducedLogisticRegression, 2, {"fit_intercept": False}),
    (AdjacentCategoriesClassifier, 3, {}),
    (AdjacentCategoriesClassifier, 3, {"parallel": False}),
    (CumulativeLinkClassifier, 3, {"parallel": [0, 2]}),
]
CASES = [
    *((*kind, method) for kind in KINDS for method in ("none", "mean", "jeffreys")),
    (BiasReducedLogisticRegression, 2, {"probability_correction": "flic"}, "mean"),
    (BiasReducedLogisticRegression, 2, {"probability_correction": "flac"}, "mean"),
]


@pytest.mark.parametrize(("kind", "n_classes", "options", "method"), CASES)
def test_every_model_with_weights_and_an_offset(kind, n_classes, options, method):
    X, y = draw(n_classes)
    weights, offset = np.arange(len(y)) % 3, np.cos(np.arange(len(y))) / 4
    given = {"sample_weight": weights, "offset": offset}
    model = kind(method, alpha=2.0, **options).fit(X, y, **given)
    is_logit = options.get("link", "logit") == "logit"
    reported = np.exp(model.params_) if is_logit else model.params_
    names = pd.Index(model.param_names_)

    assert_allclose(estimates(regression_table(model, X, y, **given).table), reported)
    found = estimates(compare_odds(model, X, y, 0, **given))
    assert_allclose(found, reported[names.str.startswith("x0")])
    if is_logit:
        assert_allclose(estimates(odds_ratios(model)), reported[names.str.startswith("x")])
    low, high = (average_at(model, X, value, weights, offset=offset) for value in (0, 1))
    found = estimates(compare_probabilities(model, X, 0, [0, 1], measure="ratio", **given))
    assert_allclose(found, high / low)
    low, high = (average_at(model, X, X[:, 0] + h, weights, offset=offset) for h in (-1e-5, 1e-5))
    found = estimates(marginal_effects(model, X, **given))
    assert_allclose(found[:n_classes], (high - low) / 2e-5, atol=1e-7)


@pytest.mark.parametrize("n_features", [3, 300])
@pytest.mark.parametrize("question", [regression_table, lambda *a, **k: compare_odds(*a, 0, **k)])
def test_other_data_are_refused(question, n_features):
    X, y = draw(n_features=n_features)
    model = ridge().fit(X, y)
    question(model, X[::-1], y[::-1])
    for rows, labels, options in [
        (X, y[::-1], {}),
        (X, y + 1, {}),
        (X[1:], y[1:], {}),
        (X * 1.001, y, {}),
        (X, y, {"sample_weight": np.full(len(y), 2)}),
        (X, y, {"offset": np.ones(len(y))}),
    ]:
        with pytest.raises(ValueError, match="not the data of the fit"):
            question(model, rows, labels, **options)


@pytest.mark.parametrize("n_features", [3, 300, 1500])
@pytest.mark.parametrize("convert", [np.float32, sparse.csr_array, lambda X: X + 1e6])
@pytest.mark.parametrize("method", ["none", "mean"])
@pytest.mark.thinned
def test_the_own_data_are_recognised_in_any_form(method, convert, n_features):
    X, y = draw(n_rows=60, n_features=n_features)
    model = BiasReducedLogisticRegression(method, alpha=2.0).fit(X := convert(X), y)
    assert_allclose(regression_table(model, X, y).table["coefficient"], model.params_)


def test_crossing_curves_do_not_hide_the_own_data():
    rng = np.random.default_rng(1)
    X, y = rng.normal(size=(40, 4)), rng.integers(4, size=40)
    with warnings.catch_warnings(action="ignore"):
        model = CumulativeLinkClassifier("none", parallel=False, alpha=1.0).fit(X, y)
        assert_allclose(regression_table(model, X, y).table["coefficient"], model.params_)


def test_dask_data_are_checked():
    array = pytest.importorskip("dask.array")
    X, y = draw()
    lazy = array.from_array(X, (40, 3)), array.from_array(y, 40)
    found = estimates(regression_table(ridge().fit(X, y), *lazy).table)
    assert_allclose(found[1:], np.exp(peer().fit(X, y).coef_[0]), rtol=1e-5)


@pytest.mark.parametrize("n_features", [3, 300])
@pytest.mark.parametrize("method", ["none", "mean"])
@pytest.mark.parametrize("kind", [AdjacentCategoriesClassifier, CumulativeLinkClassifier])
def test_an_empty_class(kind, method, n_features):
    X, y = draw(3, n_features=n_features)
    y[y == 2] = 3
    with warnings.catch_warnings(action="ignore"):
        model = kind(method, alpha=2.0, categories=[0, 1, 2, 3]).fit(X, y)
    slopes = np.exp(model.params_[3:])
    assert_allclose(estimates(regression_table(model, X, y).table)[3:], slopes)
    assert_allclose(estimates(odds_ratios(model)), slopes)
    assert_allclose(estimates(compare_odds(model, X, y, 0)), slopes[0])
    if model.converged_:
        expected = average_at(model, X, 1) - average_at(model, X, 0)
        assert_allclose(estimates(compare_probabilities(model, X, 0, [0, 1])), expected)
        assert np.isfinite(estimates(marginal_effects(model, X))).all()
    else:  # The ridge leaves out the intercepts, so those of the empty class are infinite.
        with pytest.warns(UserWarning, match="infinite estimates"):
            marginal_effects(model, X)


def test_a_search_over_a_scaled_ridge_reports_raw_units():
    X, y = draw()
    X = pd.DataFrame(X * [10, 1, 3], columns=list("abc"))
    grid = {"biasreducedlogisticregression__alpha": [2.0]}
    search = GridSearchCV(make_pipeline(StandardScaler(), ridge()), grid, cv=2).fit(X, y)
    slopes = peer().fit(StandardScaler().fit_transform(X), y).coef_[0] / X.std(ddof=0)
    result = regression_table(search, X, y, per={"a": 5})
    assert "a, per 5" in str(result)
    assert_allclose(estimates(result.table)[1], np.exp(5 * slopes["a"]), rtol=1e-5)
    assert_allclose(estimates(compare_odds(search, X, y, "c")), np.exp(slopes["c"]), rtol=1e-5)


def test_a_full_block_of_indicators_has_no_reference(births):
    X, y = births
    encoder = make_column_transformer((OneHotEncoder(), ["race", "smoke"]))
    model = make_pipeline(encoder, ridge()).fit(X, y)
    slopes = peer().fit(encoder.transform(X), y).coef_[0]
    slopes = pd.Series(slopes, ["black", "other", "white", "no", "yes"])

    result = regression_table(model, X, y, counts=True)
    assert_allclose(estimates(result.table)[1:], np.exp(slopes), rtol=1e-5)
    cells = result.to_frame().rename(index=str.strip)
    assert {"race (no reference level)", "smoke (no reference level)"} <= set(cells.index)
    for level, slope in slopes.items():
        rows = (X["race"] == level) | (X["smoke"] == level)
        assert cells.loc[level, "Events/rows"] == f"{y[rows].sum()}/{rows.sum()}"
        assert float(cells.loc[level, "Odds ratio"]) == pytest.approx(np.exp(slope), rel=5e-3)

    pairs = compare_odds(model, X, y, "race", "pairs")
    expected = [slopes[later] - slopes[earlier] for later, earlier in pairs.index]
    assert_allclose(estimates(pairs), np.exp(expected), rtol=1e-5)
    assert pairs.shape == (3, 5)


def test_groups_of_an_interaction(births):
    X, y = births
    model = make_pipeline(FormulaTransformer("race * smoke"), ridge()).fit(X, y)
    other = make_pipeline(FormulaTransformer("race * smoke"), peer()).fit(X, y)
    rows = X.drop_duplicates("race").set_index("race", drop=False)
    at = {
        value: rows.assign(smoke=pd.Series(value, rows.index, X["smoke"].dtype))
        for value in ("no", "yes")
    }
    no, yes = (pd.Series(other.decision_function(each), rows.index) for each in at.values())
    odds = compare_odds(model, X, y, "smoke", by="race")
    assert_allclose(estimates(odds), np.exp(yes - no)[odds.index.unique("race")], rtol=1e-5)
    risks = compare_probabilities(model, X, "smoke", by="race")
    expected = (expit(yes) - expit(no))[risks.index.unique("race")]
    assert_allclose(estimates(risks)[1::2], expected, rtol=1e-5)


def test_a_value_against_itself_has_no_interval():
    X, y = draw()
    assert estimates(compare_odds(ridge().fit(X, y), X, y, 0, [0, 0, 1]))[0] == 1


def test_an_unused_column_is_pointed_out(births):
    X, y = births
    model = make_pipeline(FormulaTransformer("race"), ridge()).fit(X, y)
    with pytest.warns(UserWarning, match="Check that it uses this column"):
        assert not estimates(compare_probabilities(model, X, "smoke")).any()


def test_every_format_says_once_that_there_are_no_intervals(births):
    X, y = births
    formula = FormulaTransformer("bs(age, df=3) + race * smoke")
    result = regression_table(make_pipeline(formula, ridge()).fit(X, y), X, y)
    assert result.to_frame().columns.tolist() == ["Odds ratio"]
    for export in str(result), result.to_html(), result.to_markdown(), result.to_latex():
        text = " ".join(export.split())
        assert text.count("shrunk by a ridge, so they have no confidence intervals") == 1
        assert "1 (reference)" in text
        for claim in "95", "Wald", "profile", "nan", "not determined", "aliased", "p-value tests":
            assert claim not in text.replace("0.95", "").replace("1.95", "")


def test_arguments_that_a_ridge_cannot_honour_are_refused():
    X, y = draw()
    model = BiasReducedLogisticRegression(alpha=1).fit(X, y)
    for intervals in "profile", "wald":
        with pytest.raises(ValueError, match=f"intervals='{intervals}'.*ridge.*alpha=0"):
            regression_table(model, X, y, intervals=intervals)
        with pytest.raises(ValueError, match=f"intervals='{intervals}'.*ridge.*alpha=0"):
            compare_odds(model, X, y, 0, intervals=intervals)
    with pytest.raises(ValueError, match=r"crude=True.*ridge.*alpha=0"):
        regression_table(model, X, y, crude=True)
    with pytest.raises(ValueError, match=r"ridge.*'auto'"):
        odds_ratios(model, "ratio")


def test_a_refusal_names_what_a_ridge_can_answer():
    X, y = draw()
    model = ridge().fit(X, y)
    with pytest.raises(ValueError, match=FIVE):
        inference.wald_test(model, "x0")
    with pytest.raises(ValueError, match=FIVE):
        inference.pool_imputations(model, [X, X], y)


@pytest.mark.parametrize("steps", [[], [MaxAbsScaler()]], ids=["bare", "scaled"])
def test_thousands_of_features_need_no_square_matrix(steps, monkeypatch):
    X = sparse.random(100, 5200, density=0.02, format="csr", random_state=0)
    X = sparse.hstack([2.0 * (np.arange(100)[:, None] % 3), X], format="csr")
    y = np.random.default_rng(0).integers(2, size=100)
    model, other = (make_pipeline(*steps, last).fit(X, y) for last in (ridge(), peer()))
    eye = np.eye

    def small_eye(size, *args, **options):
        assert size < 1000
        return eye(size, *args, **options)

    monkeypatch.setattr(np, "eye", small_eye)
    monkeypatch.delattr(
        BareFit, "unit_contrasts"
    )  # This makes a row as long as the parameters for each.
    tables = five_tables(model, X, y)
    slopes = other[-1].coef_[0]
    assert_allclose(estimates(tables[0])[1:], np.exp(slopes), rtol=1e-5)
    assert_allclose(estimates(tables[2]), np.exp(slopes[0] / (4 if steps else 1)), rtol=1e-5)


def test_a_wide_pipeline_refuses_what_it_cannot_find():
    X, y = draw(n_rows=30, n_features=1100)
    model = make_pipeline(Normalizer(), ridge()).fit(X, y)
    for options in {"counts": True}, {"per": {"x0": 2}}:
        with pytest.raises(ValueError, match="too many columns or features"):
            regression_table(model, X, y, **options)
    with pytest.raises(ValueError, match="depends on other columns"):
        compare_odds(model, X, y, 0, [0, 1])


def test_a_factor_with_thousands_of_levels():
    X = pd.DataFrame({"site": [f"s{index:04}" for index in range(5000)]})
    y = np.random.default_rng(0).integers(2, size=len(X))
    model, other = (make_pipeline(OneHotEncoder(), last).fit(X, y) for last in (ridge(), peer()))
    slopes = other[-1].coef_[0]
    assert_allclose(estimates(regression_table(model, X, y).table)[1:], np.exp(slopes), rtol=1e-5)
    found = estimates(compare_odds(model, X, y, "site", X["site"][:5]))
    assert_allclose(found, np.exp(slopes[1:5] - slopes[0]), rtol=1e-5)
    for levels in None, "pairs":
        with pytest.raises(ValueError, match="comparisons are too many"):
            compare_odds(model, X, y, "site", levels)


def test_text():
    rng = np.random.default_rng(0)
    texts = [" ".join(rng.choice(["good", "bad", "dull", "long"], 5)) for _ in range(40)]
    y = rng.integers(2, size=40)
    model, other = (make_pipeline(TfidfVectorizer(), m).fit(texts, y) for m in (ridge(), peer()))
    found = estimates(regression_table(model, texts, y).table)
    assert_allclose(found[1:], np.exp(other[-1].coef_[0]), rtol=1e-5)
    assert np.isfinite(estimates(marginal_effects(model, texts))).all()
    with pytest.raises(ValueError, match="nothing to count"):
        regression_table(model, texts, y, counts=True)


def saved_data(name):
    if name == "ridge":
        data = datasets.load_alligators(as_frame=True)
        return data.data.assign(male=1 - data.data["female"]), data.target_names[data.target]
    X, y = datasets.load_wine_bitterness(return_X_y=True, as_frame=True)
    if name == "chosen_ridge":
        return X, y
    wide = pd.DataFrame(np.random.default_rng(0).integers(3, size=(12, 210))).add_prefix("x")
    return wide, y[::6].to_numpy() // 2


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.filterwarnings("ignore:.*(extrapolation|holds only 0 and 1)")
@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*ridge.pickle")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_saved_ridges(path):
    model = pickle.loads(path.read_bytes())
    tables = five_tables(model, *saved_data(path.stem))
    assert all(np.isfinite(estimates(table)).all() for table in tables)
    assert_allclose(tables[0]["estimate"], np.exp(model.params_))
