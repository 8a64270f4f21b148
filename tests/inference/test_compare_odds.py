"""Odds ratios between raw values, against predictions, other codings and emmeans."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import logit, ndtri
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    PolynomialFeatures,
    StandardScaler,
)

from skbr import AdjacentCategoriesClassifier, CumulativeLinkClassifier, inference
from skbr import BiasReducedLogisticRegression as Logistic
from skbr.datasets import load_birth_weight
from skbr.exceptions import SeparationWarning
from skbr.inference import compare_odds
from skbr.plotting import ForestDisplay, OddsCurveDisplay
from skbr.preprocessing import FormulaTransformer
from tests.inference import pipelines
from tests.subsets import quick_or_all

X, y = load_birth_weight(return_X_y=True, as_frame=True)
EMMEANS = json.loads((Path(__file__).parents[1] / "data" / "emmeans.json").read_text())
open_cells = pytest.mark.filterwarnings("ignore:The data do not determine the comparisons")


def fit(formula, how="mean"):
    return make_pipeline(FormulaTransformer(formula), Logistic(how)).fit(X, y)


@open_cells
@pytest.mark.parametrize(
    ("name", "formula", "column", "by"),
    [
        ("pairs", "lwt + race * smoke", "race", "smoke"),
        ("spline", "bs(lwt, df=3) * smoke", "smoke", {"lwt": [110, 140]}),
        ("empty", "race + ht * ui", "ht", "ui"),
    ],
)
def test_emmeans(name, formula, column, by):
    table = compare_odds(fit(formula, "none"), X, y, column, "pairs", by=by, intervals="wald")
    assert_allclose(table, pd.DataFrame(EMMEANS[name], dtype=float), rtol=1e-5)


@open_cells
@pytest.mark.parametrize("seed", range(quick_or_all(4, 12)))  # The benchmark `sweeps` runs more.
@pytest.mark.filterwarnings("ignore:The model has no interaction")
@pytest.mark.filterwarnings("ignore:There are too few", "ignore:The penalised likelihood has sev")
def test_each_ratio_is_predicted_and_nan_is_what_the_design_leaves_open(seed):
    data, target = pipelines.draw(seed)
    model = make_pipeline(*pipelines.draw_steps(seed), Logistic()).fit(data, target)
    design = np.column_stack([np.ones(len(data)), model[:-1].transform(data)])
    row, settings = (
        data.iloc[[seed % len(data)]],
        {"g": ["c", "a"], "h": ["no", "yes"], "x": [30, 45.5]},
    )
    for column, levels in settings.items():
        by = {name: values for name, values in settings.items() if name != column}
        table = compare_odds(model, data, target, column, levels, by=by, intervals="wald")
        for (*held, later, earlier), ratio in table["estimate"].items():
            there = row.assign(**dict(zip(by, held, strict=True)))
            rows = pd.concat([there.assign(**{column: value}) for value in (earlier, later)])
            gap = np.r_[0, np.diff(model[:-1].transform(rows), axis=0)[0]]
            residual = design.T @ np.linalg.lstsq(design.T, gap, rcond=1e-10)[0] - gap
            assert np.isnan(ratio) == (np.abs(residual).max() > 1e-7)
            if not np.isnan(ratio):
                logs = model[-1].coef_[0] @ gap[1:]
                assert ratio == pytest.approx(np.exp(logs), rel=1e-6)


def products():
    encoder = OneHotEncoder(sparse_output=False)
    columns = make_column_transformer((encoder, ["g", "h"]))
    crossed = make_pipeline(columns, PolynomialFeatures(interaction_only=True))
    return make_column_transformer((crossed, ["g", "h"]), (StandardScaler(), ["x"]))


ESTIMATORS = [
    Logistic(),
    Logistic("none"),
    CumulativeLinkClassifier(),
    AdjacentCategoriesClassifier(),
]


@open_cells
@pytest.mark.parametrize("seed", range(2))  # The first has an empty cell. `sweeps` runs more.
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.thinned
def test_every_coding_gives_the_same_estimates_and_limits(seed, estimator):
    data, target = pipelines.draw(seed, n=200, k=2 if isinstance(estimator, Logistic) else 3)
    formulas = [
        "g * h + x",
        "h / g + center(x)",
        "C(g, contr.sum) * C(h, contr.helmert) + scale(x)",
    ]
    codings = [[FormulaTransformer(formula)] for formula in formulas]
    codings += [[FormulaTransformer("g:h + x"), StandardScaler()], [products()]]
    tables = []
    for steps in codings:
        asked = make_pipeline(*steps, estimator).fit(data, target), data, target
        tables.append([compare_odds(*asked, "g", list("abc"), by="h"), compare_odds(*asked, "x")])
    for others in tables[1:]:
        for found, expected in zip(others, tables[0], strict=True):
            assert_frame_equal(found, expected, rtol=2e-4)


@pytest.mark.parametrize(
    ("estimator", "predictors"),
    [
        (Logistic(baseline=1), lambda p: np.log(p[:, [0, 2]] / p[:, [1]])),
        (AdjacentCategoriesClassifier(parallel=False), lambda p: np.log(p[:, :2] / p[:, 1:])),
        (AdjacentCategoriesClassifier(odds_of="higher"), lambda p: np.log(p[:, 1:2] / p[:, :1])),
        (CumulativeLinkClassifier(parallel=[0, 1]), lambda p: -logit(p.cumsum(axis=1)[:, :2])),
        (CumulativeLinkClassifier(link="probit"), lambda p: -ndtri(p[:, :1])),
    ],
)
def test_directions_logits_and_links(estimator, predictors):
    data, target = pipelines.draw(1, n=300, k=3)
    model = make_pipeline(FormulaTransformer("g + log(x)"), estimator).fit(data, target)
    table = compare_odds(model, data, target, "x", [30, 50])
    rows = pd.DataFrame({"g": "a", "x": [30, 50]})
    expected = np.diff(predictors(model.predict_proba(rows)), axis=0)[0]
    is_ratio = getattr(estimator, "link", "logit") == "logit"
    assert_allclose(table["estimate"], np.exp(expected) if is_ratio else expected)
    assert table.index.names == ["x", "versus", "logit"][: 1 + len(expected)]


def test_it_agrees_with_the_table_under_robust_errors_weights_and_offsets():
    extras = {"sample_weight": 1 + np.arange(189) % 3, "offset": np.cos(np.arange(189))}
    formula = FormulaTransformer("race + lwt").fit(X)
    model = make_pipeline(formula, Logistic().fit(formula.transform(X), y, **extras))
    for each in model, inference.with_robust_errors(model, X, y, np.arange(189) // 2, **extras):
        found = np.vstack([compare_odds(each, X, y, name, **extras) for name in ("race", "lwt")])
        expected = inference.regression_table(each, X, y, **extras).table.iloc[1:, 2:]
        assert_allclose(found, expected, rtol=1e-6)
    with pytest.raises(ValueError, match="not the data of the fit"):
        compare_odds(model, X, y, "race", intervals="wald")


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas, np.asarray])
def test_containers(convert):
    data = X[["age", "ptl"]]
    tables = [
        compare_odds(Logistic().fit(each, y), each, y, 0, [20, 20, 30])
        for each in (data, convert(data))
    ]
    assert_allclose(*tables)
    assert tables[0].iloc[0, :3].tolist() == [1, 1, 1]


def test_an_infinite_estimate(endometrial):
    with pytest.warns(SeparationWarning):
        model = Logistic("none").fit(*endometrial)
    row = compare_odds(model, *endometrial, "NV").iloc[0]
    assert 1 < row["lower"] < row["estimate"] == row["upper"] == np.inf


@pytest.mark.parametrize(
    ("arguments", "by", "message"),
    [
        (["smoke"], None, r"depends on 'age', 'race'.*by={'age': \[14, 45\], 'race': None}"),
        (["smoke"], "race", "depends on 'age'"),
        (["smoke"], ["race", "age"], "'age' has many values"),
        (["smoke"], "smoke", "column to compare"),
        (["lwt"], None, r"one unit varies.*levels=\[80, 250\]"),
        (["lwt", "pairs"], None, "too many values"),
        (["lwt", [100]], None, "at least 2 values"),
        (["race", ["white", "Black"]], "smoke", "'Black' is not a level"),
        (["weight"], None, "not a column"),
    ],
)
def test_refusals(arguments, by, message):
    with pytest.raises(ValueError, match=message):
        compare_odds(fit("(race + age) * smoke + log(lwt) + ht"), X, y, *arguments, by=by)


def test_a_column_that_is_not_used_and_a_step_that_depends_on_its_batch():
    with pytest.warns(UserWarning, match="same at these values of 'ht'"):
        assert compare_odds(fit("age"), X, y, "ht")["estimate"].item() == 1
    model = make_pipeline(FunctionTransformer(lambda X: X - X.mean()), Logistic())
    with pytest.raises(ValueError, match="other features alone"):
        compare_odds(model.fit(X[["age"]], y), X[["age"]], y, "age")


def test_the_plots():
    model = fit("(race + log(lwt)) * smoke")
    table = compare_odds(model, X, y, "race", by="smoke", intervals="wald")
    ax = ForestDisplay(table).plot().ax_
    assert [text.get_text().strip() for text in ax.get_yticklabels()][:3] == [
        *["race, where smoke is no", "black vs white", "other vs white"]
    ]
    assert_allclose(
        next(a for a in ax.lines if a.get_marker() == "o").get_xdata(), table["estimate"]
    )
    display = OddsCurveDisplay.from_estimator(model, X, y, "lwt", by="smoke", intervals="wald")
    grid, ratios = display.ax_.lines[1].get_data()
    assert_allclose(ratios, (grid / X["lwt"].median()) ** model[-1].coef_[0, 2])
    assert display.ax_.get_yscale() == "log"
    assert [text.get_text() for text in display.ax_.get_legend().get_texts()] == ["no", "yes"]
    along = compare_odds(model, X, y, "smoke", by={"race": "white", "lwt": [100, 150, 200]})
    ax = OddsCurveDisplay(along).plot().ax_
    assert_allclose(ax.lines[1].get_xydata().T, [[100, 150, 200], along["estimate"]])
    with pytest.raises(ValueError, match="use ForestDisplay"):
        OddsCurveDisplay(table)
