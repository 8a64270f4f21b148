"""Each row of a scan is the single fit to its rows, in any container, or NaN with a note."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression
from skbr.inference import compare_odds, scan_features, scan_outcomes
from skbr.preprocessing import FormulaTransformer
from tests.reading.containers import ARRAYS, FRAMES
from tests.subsets import quick_or_all

MEAN = BiasReducedLogisticRegression()
CONTAINERS = FRAMES | ARRAYS


def draw(seed, n=150):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.integers(9, size=n), "b": rng.integers(9, size=n) / 4})
    G = pd.DataFrame(rng.binomial(2, [0.02, 0.1, 0.4], (n, 3)), dtype=float).add_prefix("v")
    return rng, X, G.mask(rng.random(G.shape) < 0.05)


def numbers(table):
    return table.reset_index(drop=True).rename_axis(columns=None).drop(columns="note")


@pytest.mark.parametrize("name", CONTAINERS)
def test_every_container(name):
    (rng, X, G), convert = draw(0), CONTAINERS[name]
    y = rng.integers(2, size=len(X))
    outcomes = (G > 0).astype(float).mask(G.isna())
    if name != "sparse types":
        outcomes["text"] = outcomes["v2"].map({0: "no", 1: "yes"}).astype(object)
    expected = scan_features(MEAN, G, y, covariates=X), scan_outcomes(MEAN, X, outcomes, 1)
    found = [
        scan_features(MEAN, convert(G), y, covariates=convert(X)),
        scan_outcomes(MEAN, convert(X), convert(outcomes), 1),
    ]
    for table, plain in zip(found, expected, strict=True):
        assert plain["estimate"].notna().all()
        assert_frame_equal(numbers(table), numbers(plain), rtol=1e-6)


def test_an_arrow_table_with_an_index_and_a_frozen_step():
    rng, X, G = draw(0)
    y, named = rng.integers(2, size=len(X)), G.set_axis(pd.Index(np.arange(150) * 3, name="id"))
    assert_frame_equal(
        scan_features(MEAN, pa.table(named), y), scan_features(MEAN, G, y), check_index_type=False
    )
    scaler = StandardScaler().fit(X)
    frozen = scan_outcomes(make_pipeline(FrozenEstimator(scaler), MEAN), X, G > 0, "b")
    bare = scan_outcomes(MEAN, scaler.transform(X), G > 0, 1)
    heading = f"{bare.columns.name}, b, per {scaler.scale_[1]:.5g}"
    assert_frame_equal(frozen, bare.rename_axis(columns=heading))


@pytest.mark.parametrize("seed", range(quick_or_all(4, 12)))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ordered_labels_rare_candidates_and_levels_that_vanish(seed):
    rng, X, G = draw(seed, n=60)
    latent = G["v2"].fillna(0) + rng.logistic(size=60)
    y = pd.cut(latent.to_numpy(), [-np.inf, -2.5, 0, 2, np.inf], labels=rng.permutation(4))
    G.loc[y.codes == rng.integers(4), "v1"] = np.nan
    model = AdjacentCategoriesClassifier()
    scan = scan_features(model, G, [y, pd.Series(y)][seed % 2], covariates=X)
    for name, row in scan.iterrows():
        rows = G[name].notna().to_numpy()
        single = model.fit(X.join(G[name])[rows], y[rows]).summary().table.loc[name]
        assert_allclose(row[["estimate", "std_error"]].astype(float), single[:2], atol=1e-6)
        assert row["note"] or not np.isnan(row["estimate"])


@pytest.mark.parametrize("missing", ["AA", "AG", "GG", "none"])
@pytest.mark.parametrize(
    ("steps", "test"),
    [
        ([FormulaTransformer("geno")], "geno[GG]"),
        (
            [FormulaTransformer("C(geno, levels=['AA', 'AG', 'GG'])")],
            "C(geno, levels=['AA', 'AG', 'GG'])[GG]",
        ),
        ([OneHotEncoder(drop="first")], "geno_GG"),
        ([OneHotEncoder(categories=[["AA", "AG", "GG"]], drop="first")], "geno_GG"),
        ([FormulaTransformer("geno")], "geno"),
    ],
)
def test_an_estimate_keeps_its_meaning(missing, steps, test):
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame({"geno": rng.choice(["AA", "AG", "GG"], 200)}), rng.integers(2, size=200)
    model, rows = make_pipeline(*steps, MEAN), X["geno"] != missing
    row = scan_outcomes(model, X, pd.Series(y).where(rows), test).iloc[0]
    if missing == "AA" or test == "geno" or missing == "GG":
        assert row["note"]
        assert np.isnan(row["estimate"]) or missing != "AA"
    else:
        with warnings.catch_warnings(action="ignore"):
            single = compare_odds(
                model.fit(X[rows], y[rows]), X[rows], y[rows], "geno", ["AA", "GG"]
            )
        assert np.exp(row["estimate"]) == pytest.approx(single["estimate"].item())


def test_a_column_that_equals_a_later_one_in_the_rows_left():
    rng = np.random.default_rng(0)
    X, y = (
        pd.DataFrame(rng.integers(2, size=(200, 2)), columns=["a", "b"]),
        rng.integers(2, size=200),
    )
    row = scan_outcomes(MEAN, X, pd.Series(y).where(X["a"] == X["b"]), "a").iloc[0]
    assert np.isnan(row["p_value"])
    assert "cannot be told from that of 'b'" in row["note"]


def test_indexes_are_checked_as_in_a_fit():
    rng, X, G = draw(0)
    y = pd.Series(rng.integers(2, size=len(X)))
    with pytest.warns(UserWarning, match="indexes of y and covariates"):
        scan_features(MEAN, G.set_axis(G.index + 999), y[::-1], covariates=X)
    nested = pd.MultiIndex.from_arrays([y, y.index])
    for index in y.index.astype("Int64"), nested:
        assert_frame_equal(scan_features(MEAN, G, y.set_axis(index)), scan_features(MEAN, G, y))
