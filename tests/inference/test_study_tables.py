"""Crude ratios, counts, units, labels and exports, and the test of a spline against a line."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import KBinsDiscretizer, OneHotEncoder, SplineTransformer, StandardScaler

from skbr import AdjacentCategoriesClassifier, CumulativeLinkClassifier
from skbr import BiasReducedLogisticRegression as Logistic
from skbr.datasets import from_counts, load_birth_weight
from skbr.inference import regression_table, term_tests, with_robust_errors
from skbr.plotting import ForestDisplay
from skbr.preprocessing import FormulaTransformer
from tests.inference import pipelines

X, y = load_birth_weight(return_X_y=True, as_frame=True)
COLUMNS = ["estimate", "lower", "upper", "p_value"]


def fit(formula, estimator=None, X=X, y=y):
    return make_pipeline(FormulaTransformer(formula), estimator or Logistic()).fit(X, y)


@pytest.mark.parametrize(
    "make",
    [
        Logistic,
        CumulativeLinkClassifier,
        lambda: AdjacentCategoriesClassifier("median", parallel=False),
    ],
)
def test_a_crude_result_is_the_fit_to_its_column_alone(make):
    data, target = pipelines.draw(1, n=200, k=3)
    result = regression_table(
        fit("g * h + ns(x, df=2) + z", make(), data, target), data, target, crude=True
    )
    crude = result.table[[f"crude_{name}" for name in COLUMNS]]
    for term in "g", "h", "ns(x, df=2)", "z":
        alone = regression_table(fit(term, make(), data, target), data, target, terms=term)
        assert_allclose(crude.loc[alone.table.index], alone.table[COLUMNS], rtol=1e-4)
    assert crude[result.table["term"].isin(["(Intercept)", "g:h"])].isna().all(axis=None)
    spline = regression_table(fit("ns(x, df=2)", make(), data, target), data, target).to_frame()
    cells = [
        frame.filter(like="ns(x", axis=0).iloc[:, 1:3] for frame in (result.to_frame(), spline)
    ]
    assert cells[0].to_numpy().tolist() == cells[1].to_numpy().tolist()


def test_a_weighted_table_of_counts():
    rows, labels, weights = from_counts(
        [[0, 0], [0, 1], [1, 0], [1, 1]], [[30, 10], [9, 8], [12, 6], [3, 11]]
    )
    model = Logistic("none").fit(rows, labels, weights)
    result = regression_table(model, rows, labels, sample_weight=weights, crude=True, counts=True)
    assert result.table.loc["x0", "crude_estimate"] == pytest.approx(17 / 15 / (18 / 39))
    assert result.to_frame().loc["x0", "Events/rows"] == "17/32 vs 18/57"
    robust = with_robust_errors(model, rows, labels, sample_weight=weights)
    table = regression_table(robust, rows, labels, sample_weight=weights, crude=True).table
    assert table.loc["x0", "crude_estimate"] == pytest.approx(17 / 15 / (18 / 39))


def test_counts_are_those_of_the_rows_compared():
    cells = regression_table(
        fit("race / smoke + lwt"), X, y, counts=True, intervals="wald"
    ).to_frame()
    table = y.groupby([X["smoke"], X["race"]], observed=True).agg(lambda v: f"{v.sum()}/{len(v)}")
    nested = [
        cell
        for race in ["white", "black", "other"]
        for cell in ("", table["no", race], table["yes", race])
    ]
    assert cells["Events/rows"].tolist() == ["", *table["no"], "59/189", *nested, ""]
    cells = regression_table(fit("smoke", Logistic(baseline=1)), X, y, counts=True).to_frame()
    assert cells.loc["  yes", "Events/rows"] == "44/74"


def test_counts_of_bins_and_of_several_classes():
    rng = np.random.default_rng(0)
    data, target = pd.DataFrame({"u": rng.random(9000)}), rng.integers(3, size=9000)
    bins = KBinsDiscretizer(3, strategy="uniform")
    model = make_pipeline(bins, CumulativeLinkClassifier()).fit(data, target)
    counts = regression_table(model, data, target, counts=True).to_frame()["Rows"][1:4]
    assert counts.tolist() == [
        f"{n:,.0f}" for n in np.ravel(bins.transform(data).sum(axis=0))[[2, 0, 1]]
    ]


def test_raw_units_and_labels_behind_a_scaler():
    steps = make_column_transformer(
        (StandardScaler(), ["lwt"]), (OneHotEncoder(drop="first"), ["smoke"])
    )
    names = {"lwt": "Weight (lb)", "smoke": "Smoker", "low": "low birth weight"}
    model = make_pipeline(steps, Logistic()).fit(X, y)
    result = regression_table(model, X, y, per={"lwt": 10}, labels=names, crude=True)
    expected = regression_table(fit("I(lwt / 10) + smoke"), X, y, crude=True)
    assert_allclose(result.table.iloc[1:, 1:], expected.table.iloc[1:, 1:], rtol=1e-5)
    assert result.to_frame().index[:2].tolist() == ["Weight (lb), per 10", "Smoker"]
    assert str(result).startswith("Logistic regression of low birth weight")
    for options, message in [
        ({"per": {"smoke": 2}}, "per names 'smoke'"),
        ({"per": {"lwt": 0}}, "positive number"),
        ({"labels": {"weight": "Weight"}}, "labels names 'weight'"),
    ]:
        with pytest.raises(ValueError, match=message):
            regression_table(model, X, y, **options)


def test_text_is_escaped_in_every_format():
    data = pd.DataFrame(
        {"g": X["race"].cat.rename_categories(["[a]--b", "*5% & $x_1$*", "a|b\n<i>"])}
    )
    result = regression_table(fit("g", X=data), data, y, labels={"g": r"\input{#~^}"})
    latex, markdown = result.to_latex(), result.to_markdown()
    for text in [
        r"{\textbackslash{}input\{\#\textasciitilde{}\textasciicircum{}\}} &",
        r"~~~{[a]-{}-b} & 1 & reference",
        r"{*5\% \& \$x\_1\$*}",
        r"a\ensuremath{|}b\textbackslash{}n\textless{}i\textgreater{}",
        r"95\% CI",
        "189 observations",
    ]:
        assert text in latex
    for text in [
        r"| \\input{\#\~\^} |",
        r"&emsp;\*5% \& \$x\_1\$\* |",
        r"a\|b\\n\<i\>",
        "- Data: 189",
    ]:
        assert text in markdown
    assert result.to_frame().index[2] == "  *5% & $x_1$*"


def test_a_forest_plot_with_its_numbers():
    result = regression_table(fit("lwt + smoke"), X, y, counts=True)
    texts = [text.get_text() for text in ForestDisplay(result).plot(show_values=True).ax_.texts]
    cells = result.to_frame().loc["  yes"]
    assert {"29/115", "30/74", cells["Odds ratio"], cells["95% CI"]} <= set(texts)
    both = ForestDisplay({"one": result, "other": result}).plot(show_values=True)
    assert [text.get_text() for text in both.ax_.texts].count(cells["95% CI"]) == 2


@pytest.mark.parametrize(
    "term", ["ns(lwt, df=3)", "bs(lwt, df=4)", "poly(lwt, 3)", "cr(lwt, df=4)", None]
)
@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_spline_against_a_straight_line(term, n_classes):
    target, data = y + (n_classes > 2) * (X["ftv"] == 1), X[["lwt"]]
    step = FormulaTransformer(term) if term else SplineTransformer(3, 2)
    curved, straight = (
        make_pipeline(step, Logistic("none")).fit(data, target),
        Logistic("none").fit(data, target),
    )
    whole, bend = term_tests(curved, data, target, nonlinear=True).itertuples()
    statistic, df = (
        2 * (curved[-1].log_likelihood_ - straight.log_likelihood_),
        whole.df - n_classes + 1,
    )
    assert bend.Index == f"{whole.Index} (nonlinear)"
    assert_allclose(bend[1:], [statistic, df, stats.chi2.sf(statistic, df)], rtol=1e-5)


def test_only_a_curve_that_can_be_straight_is_tested_against_a_line():
    assert len(term_tests(fit("race + lwt + C(ptl)"), X, y, nonlinear=True, test="wald")) == 3
    with pytest.warns(UserWarning, match="cannot be a straight line in 'lwt'"):
        assert len(term_tests(fit("ns(log(lwt), df=2)"), X, y, nonlinear=True)) == 1
