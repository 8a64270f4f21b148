"""Comparisons of average probabilities."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, stats
from scipy.special import logit
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skbr import AdjacentCategoriesClassifier, CumulativeLinkClassifier
from skbr import BiasReducedLogisticRegression as Logistic
from skbr.datasets import from_counts, load_birth_weight
from skbr.exceptions import SeparationWarning
from skbr.inference import _comparison, compare_probabilities
from skbr.preprocessing import FormulaTransformer
from tests.subsets import quick_or_all

LINKS = ["logit", "probit", "cloglog", "loglog", "cauchit"]
MODELS = [
    *((Logistic(link=link), 2) for link in LINKS),
    *((CumulativeLinkClassifier(link=link), 3) for link in LINKS),
    (Logistic(baseline=1), 3),
    (AdjacentCategoriesClassifier(categories=[2, 0, 3, 1]), 4),
    (AdjacentCategoriesClassifier("jeffreys", parallel=False), 3),
]
MEASURES = {
    "difference": lambda low, high: high - low,
    "ratio": lambda low, high: high / low,
    "odds_ratio": lambda low, high: np.exp(logit(high) - logit(low)),
}


@pytest.fixture
def births():
    X, y = load_birth_weight(return_X_y=True, as_frame=True)
    return make_pipeline(FormulaTransformer("lwt + race * smoke"), Logistic()).fit(X, y), X


def on_table(counts, method, **options):
    X, y, weights = from_counts([[0], [1]], counts)
    model = Logistic(method).fit(X, y, weights)
    return compare_probabilities(model, X, 0, sample_weight=weights, **options)


def test_a_risk_difference_with_an_empty_cell():
    row = on_table([[300, 200], [0, 40]], "mean").loc[1]
    assert row["estimate"] == pytest.approx(40.5 / 41 - 200.5 / 501)
    assert 0 < row["lower"] < row["estimate"] < row["upper"] < 1


@pytest.mark.parametrize("counts", [[[30, 10], [12, 18]], [[3, 1e7], [7, 1e7]]])
def test_the_textbook_errors_of_a_table(counts):
    (a, b), (c, d) = counts
    m, n, z = a + b, c + d, stats.norm.ppf(0.95)
    for measure, log, variance in [
        ("ratio", np.log1p(a / b) - np.log1p(c / d), a / b / m + c / d / n),
        ("odds_ratio", np.log(a * d / (b * c)), 1 / a + 1 / b + 1 / c + 1 / d),
    ]:
        row, error = on_table(counts, "none", measure=measure, level=0.9).loc[1], variance**0.5
        expected = [
            np.exp(log),
            np.exp(log) * error,
            log / error,
            2 * stats.norm.sf(abs(log) / error),
        ]
        assert_allclose(row, [*expected, *np.exp([log - z * error, log + z * error])], rtol=1e-6)
    gap, error = a / m - c / n, np.sqrt(a * b / m**3 + c * d / n**3)
    centre, spread = np.arctanh(gap), error / (1 - gap**2)
    row = on_table(counts, "none", level=0.9).loc[1].drop("p_value")
    limits = np.tanh([centre - z * spread, centre + z * spread])
    assert_allclose(row, [gap, error, centre / spread, *limits], rtol=1e-6)


def test_limits_stay_in_range_and_agree_with_the_test():
    row = on_table([[4, 0], [0, 4]], "mean").loc[1]
    assert row["estimate"] + 1.96 * row["std_error"] > 1 > row["upper"]
    edge = on_table([[4, 0], [0, 4]], "mean", level=1 - row["p_value"])
    assert edge.loc[1, "lower"] == pytest.approx(0, abs=1e-12)


def largest_error(estimator, n_classes, seed, origin):
    """Compare with numerical derivatives of `predict_proba`, in a model of centred years."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(60, 120))
    X = pd.DataFrame(
        {"t": rng.integers(-5, 7, n) * 1.0, "d": rng.integers(0, 2, n), "g": rng.integers(0, 2, n)}
    )
    latent = 0.1 * X["t"] + 0.7 * X["d"] + rng.logistic(size=n)
    y, weights, offset = pd.qcut(latent, n_classes, False), rng.integers(0, 4, n), rng.random(n)
    column, levels = [("d", np.array([0, 1])), ("t", np.array([-3.0, 4.0]))][seed % 2]
    formula = FormulaTransformer("t * d + I(t ** 2) + I(t ** 3)")
    raw = X.assign(t=X["t"] + origin)
    features = formula.fit_transform(X)
    centred = clone(estimator).fit(features, y, weights, offset=offset)
    model = make_pipeline(
        formula, clone(estimator).fit(formula.transform(raw), y, weights, offset=offset)
    )
    copies = [formula.transform(X.assign(**{column: value})) for value in levels]
    order = np.searchsorted(centred.classes_, getattr(centred, "categories_", centred.classes_))
    shares = np.eye(2)[X["g"]].T * weights / np.bincount(X["g"], weights)[:, None]
    params, axes = centred.params_, np.linalg.cholesky(centred.covariance_).T

    def averages(change):
        centred.params_ = params + change
        return [
            (shares @ centred.predict_proba(c, offset=offset))[:, order].ravel() for c in copies
        ]

    moved = [[averages(step * axis) for step in (1e-5, -1e-5)] for axis in axes]
    worst = 0
    for measure, compare in MEASURES.items():
        slopes = [(compare(*ahead) - compare(*behind)) / 2e-5 for ahead, behind in moved]
        errors = np.linalg.norm(slopes, axis=0)
        table = compare_probabilities(
            model,
            raw,
            column,
            levels + origin * (column == "t"),
            measure=measure,
            by="g",
            sample_weight=weights,
            offset=offset,
        )
        assert table.index.to_list() == [(g, c) for g in (0, 1) for c in centred.classes_[order]]
        gaps = table[["estimate", "std_error"]].to_numpy().T - [compare(*averages(0)), errors]
        worst = np.max([worst, np.abs(gaps / errors).max()])
    return worst


# The quick seeds have each class of model and each link, with both columns and both origins.
@pytest.mark.parametrize("seed", quick_or_all([0, 3, 4, 6, 7, 10, 11], range(len(MODELS))))
def test_random_models_against_numerical_derivatives(seed, several_blocks, monkeypatch):
    monkeypatch.setattr(_comparison, "_CHUNK", 60)
    assert largest_error(*MODELS[seed], seed, origin=2017 * (seed % 3 > 0)) < 1e-5


def test_groups(births):
    model, X = births
    table = compare_probabilities(model, X, "smoke", by=["race", "ui"])
    assert table.index.names == ["race", "ui", "class"]
    assert table.index.unique("race").to_list() == ["white", "black", "other"]
    for (race, ui), rows in X.groupby(["race", "ui"], observed=True):
        alone = compare_probabilities(model, rows, "smoke", ["no", "yes"])
        assert_allclose(table.xs((race, ui), level=["race", "ui"]), alone)
    by_name = compare_probabilities(model, X, "smoke", by="ptl")
    for labels in X["ptl"].to_numpy(), X["ptl"].to_list(), X["ptl"].set_axis(X.index + 1000):
        assert_allclose(compare_probabilities(model, X, "smoke", by=labels), by_name)
    with pytest.warns(UserWarning, match="X and by hold the same labels in another order"):
        compare_probabilities(model, X, "smoke", by=X["ptl"][::-1])
    with pytest.raises(ValueError, match="If that is y, leave it out"):
        compare_probabilities(model, X, X["ptl"], "smoke")
    some = compare_probabilities(model, X, "smoke", by="ptl", sample_weight=X["ptl"] != 1)
    assert_frame_equal(some, by_name.drop(1))


def test_the_reference_level_comes_first():
    X, y = load_birth_weight(return_X_y=True, as_frame=True)
    formula = FormulaTransformer("smoke", reference={"smoke": "yes"})
    model = make_pipeline(formula, Logistic()).fit(X, y)
    table = compare_probabilities(model, X, "smoke", measure="odds_ratio")
    assert table.columns.name == "95% Wald, odds no / yes"
    assert table.loc[1, "estimate"] == pytest.approx(np.exp(model[-1].coef_[0, 0]))


@pytest.mark.parametrize("convert", [sparse.csr_array, sparse.coo_matrix, pl.DataFrame, list])
def test_kinds_of_input(convert, wine):
    X, y = wine[0].to_numpy(), wine[1]
    dense, other = (CumulativeLinkClassifier().fit(data, y) for data in (X, convert(X)))
    expected = compare_probabilities(dense, X, 1, by=0)
    assert_allclose(compare_probabilities(other, convert(X), 1, by=0), expected, rtol=1e-6)


def test_sparse_rows_are_never_dense_all_at_once():
    rng = np.random.default_rng(0)
    X = OneHotEncoder(drop="first").fit_transform(rng.integers(0, 100, (60_000, 1)))
    model = Logistic().fit(X[:1000], rng.integers(0, 2, 1000))
    tracemalloc.start()
    compare_probabilities(model, X, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * np.prod(X.shape) / 3


def test_only_the_groups_that_rest_on_an_infinite_estimate_are_nan(endometrial):
    X, y = endometrial
    with pytest.warns(SeparationWarning):
        model = Logistic("none").fit(X, y)
    with pytest.warns(UserWarning, match="do not determine .* in the groups 1"):
        table = compare_probabilities(model, X, "EH", [1, 2], by="NV")
    assert table.loc[0].notna().all(axis=None)
    assert table.loc[1].isna().all(axis=None)


def test_warnings(births):
    model, X = births
    with pytest.warns(UserWarning, match="predicts the same with 'ht'"):
        row = compare_probabilities(model, X, "ht", measure="ratio").loc[1]
    assert_allclose(row, [1, 0, np.nan, np.nan, 1, 1])
    X, y, weights = from_counts([[0], [1]], [[3, 4], [5, 6]])
    with pytest.warns(UserWarning, match="fitted with sample_weight"):
        compare_probabilities(Logistic().fit(X, y, weights), X, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "race"}, r"levels=\(reference"),
        ({"column": "weight"}, "not a column"),
        ({"levels": ["no", "no"]}, "two different values"),
        ({"column": "lwt", "levels": [100, np.nan]}, "two different values"),
        ({"measure": "risk"}, "'odds_ratio'"),
        ({"by": "town"}, "by='town' is not a column"),
        ({"by": np.arange(5)}, "each of its 189 rows"),
        ({"by": np.r_[np.nan, np.ones(188)]}, "missing values"),
        ({"level": 95}, "level=95"),
    ],
)
def test_refusals(births, options, message):
    with pytest.raises(ValueError, match=message):
        compare_probabilities(*births, **{"column": "smoke"} | options)


def test_a_misspelt_level_is_not_taken_for_an_unknown_one():
    X, y = load_birth_weight(return_X_y=True, as_frame=True)
    X = X.astype({"race": str})
    encoder = make_column_transformer((OneHotEncoder(handle_unknown="ignore"), ["race"]))
    model = make_pipeline(encoder, Logistic()).fit(X, y)
    with pytest.raises(ValueError, match="'Black' is not a level of 'race'"):
        compare_probabilities(model, X, "race", ["white", "Black"])
    unseen = compare_probabilities(model, X[X["race"] == "other"], "race", ["white", "black"])
    assert unseen.loc[1, "estimate"] == pytest.approx(11.5 / 27 - 23.5 / 97)
