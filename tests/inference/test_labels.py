"""Every printed odds ratio is that of the two rows that its label describes."""

import json
import re
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    KBinsDiscretizer,
    MaxAbsScaler,
    OneHotEncoder,
    OrdinalEncoder,
    StandardScaler,
)

from skbr import BiasReducedLogisticRegression as Logistic
from skbr import CumulativeLinkClassifier, inference
from skbr.datasets import load_birth_weight
from skbr.plotting import ForestDisplay
from skbr.preprocessing import FormulaTransformer
from tests.inference import pipelines
from tests.inference.test_regression import labels, words
from tests.subsets import quick_or_all

X, y = load_birth_weight(return_X_y=True, as_frame=True)
TIMES = " \N{MULTIPLICATION SIGN} "


def fit(formula, how="mean", **options):
    return make_pipeline(FormulaTransformer(formula, **options), Logistic(how)).fit(X, y)


def printed(model, X=X, y=y, **options):
    return inference.regression_table(model, X, y, intervals="wald", **options)


def value_of(text, column, rng):
    """Draw a raw value that a label stands for."""
    text = rng.choice(text.split(" or "))
    return text if column.dtype.kind not in "if" else float(rng.choice(text.split(" to ")))


def described_ratio(model, data, title, label, reference, rng):
    """Follow a label to the letter, at random values of whatever it does not mention."""
    title, _, where = title.removesuffix(" (ratio of ratios)").partition(", where ")
    title, _, per = title.partition(", per ")
    held = dict(condition.split(" is ") for condition in where.split(" and ") if condition)
    held = {name: value_of(text, data[name], rng) for name, text in held.items()}
    pairs = [each.split(" vs ") for each in label.split(TIMES) if each]
    pairs = [[label, reference]] if reference else pairs
    ends, row = {}, data.iloc[[rng.integers(len(data))]]
    names = title.split(":")
    numbers = [name for name in names if name in "xz"] if len(pairs) < len(names) else []
    for name in names:
        if name in numbers or not pairs:
            start = float(data[name].min() if name == "stage" else row[name].iloc[0])
            ends[name] = start, start + float(per.partition(" of ")[0] or 1)
        else:
            ends[name] = [value_of(text, data[name], rng) for text in pairs.pop(0)[::-1]]
    return sum(
        (-1) ** (len(ends) - sum(corner))
        * pipelines.log_odds(
            model, row, **held, **{n: ends[n][at] for n, at in zip(ends, corner, strict=True)}
        )
        for corner in product([0, 1], repeat=len(ends))
    )


def check_labels(seed):
    """Return how many slopes of a random Pipeline had a label, and how many were marked."""
    (data, target), rng = pipelines.draw(seed), np.random.default_rng(seed)
    model = make_pipeline(*pipelines.draw_steps(seed), Logistic()).fit(data, target)
    result, counts = printed(model, data, target), np.zeros(2, dtype=int)
    places = json.loads(result.table.attrs["skbr"])["labels"]
    for name, coefficient in result.table["coefficient"][1:].dropna().items():
        _, _, title, label, reference, is_basis = places[name]
        assert title in str(result)
        is_marked = is_basis or title.endswith(("(as coded)", "(transformed)"))
        counts[int(is_marked)] += 1
        for _ in range(2 * (not is_marked)):
            expected = described_ratio(model, data, title, label, reference, rng)
            assert coefficient == pytest.approx(expected, rel=2e-4, abs=1e-4), (seed, title, label)
    return counts


@pytest.mark.parametrize("first", quick_or_all([0], [0, 10]))
@pytest.mark.filterwarnings("ignore:There are too few", "ignore:The penalised likelihood has sev")
def test_random_pipelines(first):
    """The benchmark `sweeps` runs a thousand seeds."""
    n_labelled, n_marked = sum(map(check_labels, range(first, first + 10)))
    assert n_labelled > n_marked / 3


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("bs(age, df=3) * smoke", "smoke, where age is 14"),
        ("center(age) * smoke", f"smoke, where age is {X['age'].mean():.6g}"),
        ("log(lwt) * smoke", "smoke, where lwt is 1"),
        (
            "cr(age, df=3, constraints='center') * smoke",
            "smoke[yes], where its interactions are 0 (as coded)",
        ),
        ("bs(age, df=3) * smoke", "bs(age, df=3), where smoke is no"),
        ("log(lwt) * smoke", "log(lwt), where smoke is no (as coded)"),
        ("race * smoke", f"  black vs white{TIMES}yes vs no"),
        ("race / smoke", "smoke, where race is black"),
        ("ht:smoke", "ht, where smoke is yes"),
        ("C(race, contr.sum)", "C(race, contr.sum) (as coded)"),
        ("C(race, contr.helmert)", "C(race, contr.helmert) (as coded)"),
        ("I(lwt / 10)", "lwt, per 10"),
        ("I(age > 30)", "  31 to 45"),
    ],
)
@pytest.mark.filterwarnings("ignore:The penalised likelihood has sev")
def test_formulas(formula, expected):
    result = printed(fit(formula))
    assert expected in labels(result)
    assert ("compare_odds" in str(result)) == (formula[0] != "I")


def test_a_reference_with_no_rows_is_not_compared_with():
    data, target = pipelines.draw(1)
    encoder, weights = OneHotEncoder(categories=[list("abc")], drop="first"), data["g"] != "a"
    model = make_pipeline(encoder, Logistic())
    model.fit(data[["g"]], target, biasreducedlogisticregression__sample_weight=weights)
    weighted = printed(model, data[["g"]], target, sample_weight=weights)
    rest = data[["g"]][weights], target[weights]
    for result in weighted, printed(model.fit(*rest), *rest):
        assert labels(result)[:-1] == ["g", "  c", "  b"]
        assert "c 1 reference" in words(result)
    with pytest.warns(UserWarning, match="cannot tell the effect of 'g_b' from that of 'g_c'"):
        inference.wald_test(model, "g_b")


@pytest.mark.parametrize("convert", [lambda X: X, pl.from_pandas])
def test_levels_and_units_are_raw(convert):
    bins = KBinsDiscretizer(2, strategy="uniform")
    steps = make_column_transformer(
        (make_pipeline(OrdinalEncoder(), OneHotEncoder(drop="first")), ["stage"]),
        (make_pipeline(FunctionTransformer(np.log), bins), ["age"]),
        (StandardScaler(), ["lwt"]),
    )
    data = convert(X[["age", "lwt"]].assign(stage=X["ptl"].clip(upper=2) + 1))
    result = printed(make_pipeline(steps, Logistic()).fit(data, y), data)
    assert labels(result)[:-1] == [
        *["stage", "  1", "  2", "  3", "age", "  26 to 45", "  14 to 25"],
        f"lwt, per {X['lwt'].std(ddof=0):.5g}",
    ]


def test_a_trend_over_levels_is_not_printed_as_one_of_its_steps():
    model = make_pipeline(OrdinalEncoder(), Logistic()).fit(X[["race"]], y)
    assert labels(printed(model, X[["race"]]))[0] == "race (transformed)"


def test_sparse_and_text_input():
    data = sparse.csr_matrix(X[["ptl", "ftv"]].to_numpy(float))
    result = printed(make_pipeline(MaxAbsScaler(), Logistic()).fit(data, y), data)
    assert labels(result)[:2] == ["x0, per 3", "x1, per 6"]
    texts = ["smoker" if each == "yes" else "" for each in X["smoke"]]
    result = printed(make_pipeline(CountVectorizer(), Logistic()).fit(texts, y), texts)
    assert labels(result)[0] == "smoker (transformed)"


def test_without_the_data_a_scaled_slope_is_marked():
    model = make_pipeline(StandardScaler(), Logistic()).fit(X[["age"]], y)
    assert "transformed" in inference.odds_ratios(model).columns.name
    assert "'age' are for one unit of the transformed" in words(inference.summary(model))
    for kind in "coefficient", "odds_ratio":
        ax = ForestDisplay.from_estimator(model, kind=kind).ax_
        assert [text.get_text() for text in ax.get_yticklabels()] == ["age (transformed)"]


def test_made_up_names_do_not_shadow_real_ones():
    data = X[["age", "lwt", "ptl"]].set_axis(["x1", "x2", "x3"], axis=1)
    steps = make_column_transformer((FunctionTransformer(np.log), ["x2"]), remainder="passthrough")
    model = make_pipeline(steps, Logistic()).fit(data, y)
    plain = Logistic().fit(data.assign(x2=np.log(data["x2"])), y)
    for name in data:
        expected = inference.wald_test(plain, name).statistic
        assert inference.wald_test(model, name).statistic == pytest.approx(expected)
    assert labels(printed(model, data))[:3] == ["x2 (transformed)", "x1", "x3"]
    model = make_pipeline(FunctionTransformer(np.fliplr, validate=True), Logistic()).fit(data, y)
    with pytest.raises(ValueError, match="'x2' is a column of X, but"):
        inference.wald_test(model, "x2")


def test_names_that_take_no_argument():
    class Doubled(TransformerMixin, BaseEstimator):
        def fit(self, X, y=None):
            return self

        def transform(self, X):
            return 2 * np.asarray(X)

        def get_feature_names_out(self):
            return ["twice"]

    model = make_pipeline(Doubled(), Logistic()).fit(X[["age"]], y)
    assert inference.summary(model).table.index[1] == "twice"


@pytest.mark.parametrize("formula", ["g * h", "h * g"])
@pytest.mark.parametrize("empty", ["a", "c"])
def test_what_an_empty_cell_leaves_open_is_flagged(formula, empty):
    data, target = pipelines.draw(1)
    data.loc[data["g"] == empty, "h"] = "no"
    model = make_pipeline(FormulaTransformer(formula), Logistic()).fit(data, target)
    calls = [
        lambda: inference.wald_test(model, "h"),
        lambda: inference.likelihood_ratio_test(model, data, target, "h"),
        lambda: inference.profile_intervals(model, data, target, "h"),
    ]
    for call in calls:
        if empty == "c":  # The effect of h at the reference level is still known.
            call()
        else:
            with pytest.warns(UserWarning, match=r"cannot tell the effect of 'h\[yes\]'"):
                call()
    assert ("h[yes] (as coded)" in labels(printed(model, data, target))) == (empty == "a")


def test_a_term_inside_an_interaction_says_where_it_is_tested():
    table = inference.term_tests(fit("race * smoke"), X, y, terms="race")
    assert table.columns.name.endswith("; race, where smoke is no")
    table = inference.term_tests(fit("C(race, contr.sum) * smoke"), X, y, terms="smoke")
    assert table.columns.name.endswith("where its interactions are 0")


@pytest.mark.parametrize("formula", ["lwt + I(lwt**2) + race", "lwt * race"])
def test_marginal_effects_of_features_that_share_a_column(formula):
    with pytest.warns(UserWarning, match="Several features are made from 'lwt'"):
        inference.marginal_effects(fit(formula, "none"), X)
    inference.marginal_effects(fit("lwt + race"), X)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("correct", [True, False])
def test_a_function_that_bends_within_its_limits(sign, correct):
    model = fit("smoke + ht + lwt")
    with pytest.warns(UserWarning, match="far from linear.*compare_odds"):
        inference.transformed_estimate(model, lambda b: np.exp(sign * b[2]), correct, value=1)
    inference.transformed_estimate(model, lambda b: np.exp(sign * b[3]), correct, value=1)


def test_names_as_users_type_them():
    model = fit("I(age/10) + race")
    with pytest.raises(ValueError, match="regression_table's per"):
        printed(model, terms={"race": 10})
    assert len(printed(model, terms="I(age/10)").table) == 1
    against_white = inference.wald_test(model, {"race[black]": 1, "race[white]": -1})
    assert against_white == inference.wald_test(model, "race[black]")
    with pytest.raises(ValueError, match="reference level"):
        inference.wald_test(model, {"race[white]": 1})


def test_a_term_in_parallel_and_in_its_test():
    data, target = pipelines.draw(1, n=400, k=3)
    formula = FormulaTransformer("g + I(x/10)").set_output(transform="pandas")

    def fitted(parallel):
        return make_pipeline(formula, CumulativeLinkClassifier("none", parallel=parallel)).fit(
            data, target
        )

    assert_allclose(fitted("g")[-1].params_, fitted([0, 1])[-1].params_)
    free = fitted("I(x/10)")
    joint = inference.proportional_odds_test(free, terms="g")
    assert_allclose(joint.loc["g"], inference.proportional_odds_test(free).loc["all"])
    score = inference.proportional_odds_test(fitted(True), data, target, terms=["g", "I(x/10)"])
    assert score["df"].tolist() == [2, 1, 3]
    assert score.loc["g", "statistic"] == pytest.approx(joint.loc["g", "statistic"], rel=0.2)


def test_every_comparison_starts_from_the_models_reference():
    model = fit("smoke + lwt", reference={"smoke": "yes"})
    gamma = inference.ordinal_superiority(model, X, "smoke", average=True)
    assert gamma.columns.name.endswith("no vs yes")
    assert gamma["estimate"].item() < 0.5
    assert inference.compare_odds(model, X, y, "smoke")["estimate"].loc["no", "yes"] < 1


def test_a_categorical_that_lists_another_class_first():
    target = pd.Categorical.from_codes(y, ["control", "case"])
    with pytest.warns(UserWarning, match="set baseline='control'"):
        model = Logistic().fit(X[["lwt"]], target)
    assert_allclose(model.params_, -Logistic().fit(X[["lwt"]], y).params_)


def test_values_beyond_the_data():
    model = fit("age + smoke")
    for compare in (
        inference.compare_probabilities,
        lambda m, X, *a: inference.compare_odds(m, X, y, *a),
    ):
        with pytest.warns(UserWarning, match=re.escape("from 14 to 45 in X, so the result at 60")):
            compare(model, X, "age", [20, 60])
        compare(model, X, "age", [14, 45])
