import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import ColumnTransformer, make_column_selector, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectKBest
from sklearn.frozen import FrozenEstimator
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.pipeline import FeatureUnion, Pipeline, make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    KBinsDiscretizer,
    Normalizer,
    OneHotEncoder,
    PolynomialFeatures,
    SplineTransformer,
    StandardScaler,
    TargetEncoder,
)

from skbr._pipeline.tracing.terms import Term, find_terms
from skbr.datasets import load_birth_weight
from skbr.preprocessing import FormulaTransformer

X, y = load_birth_weight(return_X_y=True, as_frame=True)
TIMES = " \N{MULTIPLICATION SIGN} "


def terms_of(data, *steps, target=None):
    pipeline = make_pipeline(*steps)
    width = pipeline.fit_transform(data, target).shape[1]
    try:
        names = pipeline.get_feature_names_out().tolist()
    except AttributeError:
        names = [f"x{position}" for position in range(width)]
    terms = find_terms([step for _, step in pipeline.steps], names)
    assert sorted(at for term in terms for at in term.features) == list(range(width))
    assert all(len(term.labels) == len(term.features) for term in terms)
    assert len({term.name for term in terms}) == len(terms)
    return {term.name: term for term in terms}


def one_hot(**options):
    return OneHotEncoder(**{"drop": "first", "sparse_output": False} | options)


def keep(*positions):
    scores = lambda X, y: np.isin(np.arange(X.shape[1]), positions).astype(float)  # noqa: E731
    return SelectKBest(scores, k=len(positions))


class Twice(TransformerMixin, BaseEstimator):
    """It tells neither what it takes nor what it gives."""

    def fit(self, X, y=None):
        self.is_fitted_ = True
        return self

    def transform(self, X):
        return np.hstack([X, X])


def test_bare_features():
    assert find_terms([], ["a"]) == [Term("a", (0,), frozenset("a"), ("",), None, {"a"}, "a")]
    assert [term.name for term in find_terms([], ["a", "a"])] == ["a", "a (2)"]


def test_a_formula():
    terms = terms_of(X, FormulaTransformer("bs(age, df=3) + lwt + race * smoke + lwt:ht"))
    assert [(t.name, t.features, t.labels, t.reference, t.column) for t in terms.values()] == [
        ("bs(age, df=3)", (0, 1, 2), ("1", "2", "3"), None, "age"),
        ("lwt", (3,), ("",), None, "lwt"),
        ("race", (4, 5), ("black", "other"), "white", "race"),
        ("smoke", (6,), ("yes",), "no", "smoke"),
        ("race:smoke", (7, 8), (f"black{TIMES}yes", f"other{TIMES}yes"), None, None),
        ("lwt:ht", (9,), ("yes",), None, None),
    ]
    assert terms["race:smoke"].factors == {"race", "smoke"}
    # R: drop.scope(~ bs(age, df=3) + lwt + race * smoke + lwt:ht)
    free = [name for name, term in terms.items() if not term.is_inside(terms.values())]
    assert free == ["bs(age, df=3)", "race:smoke", "lwt:ht"]


def test_an_interaction_alone_is_one_term_and_contrasts_have_no_reference():
    terms = terms_of(X, FormulaTransformer("ht:ui + C(race, contr.sum) + C(ftv)"))
    assert len(terms["ht:ui"].features) == 3
    assert terms["C(race, contr.sum)"].reference is None
    assert (terms["C(ftv)"].reference, terms["C(ftv)"].column) == ("0", "ftv")


def test_a_formula_among_other_steps():
    inner = make_pipeline(SimpleImputer(strategy="most_frequent"), FormulaTransformer())
    columns = make_column_transformer((inner, ["race", "age"]), ("passthrough", ["lwt"]))
    terms = terms_of(X.astype({"race": object}), columns, StandardScaler())
    assert list(terms) == ["race", "age", "passthrough__lwt"]
    assert (terms["race"].reference, terms["age"].column) == ("black", "age")


def test_names_are_not_parsed():
    data = pd.DataFrame({"a": ["a", "b_c", "a"], "a_b": ["b", "b", "c"]})
    terms = terms_of(data, one_hot())
    assert [(t.name, t.labels, t.reference) for t in terms.values()] == [
        ("a", ("b_c",), "a"),
        ("a_b", ("c",), "b"),
    ]


@pytest.mark.parametrize(
    ("options", "labels", "reference"),
    [
        ({"drop": None}, "a b c d", None),
        ({"drop": "if_binary"}, "a b c d", None),
        ({"drop": ["c"]}, "a b d", "c"),
        ({"drop": None, "min_frequency": 2}, "b d infrequent", None),
        ({"min_frequency": 2}, "d infrequent", "b"),
        ({"drop": ["d"], "min_frequency": 2}, "b infrequent", "d"),
        ({"drop": "if_binary", "max_categories": 2}, "infrequent", "d"),
        ({"min_frequency": 1}, "b c d", "a"),
    ],
)
def test_one_hot_settings(options, labels, reference):
    data = pd.DataFrame({"g": list("abbcddd")})
    term = terms_of(data, encoder := one_hot(**options))["g"]
    assert (term.labels, term.reference) == (tuple(labels.split()), reference)
    for label, values in zip(term.labels, encoder.transform(data).T, strict=True):
        assert label == "infrequent" or np.array_equal(values, data["g"] == label)


def test_levels_that_are_floats_or_missing():
    term = terms_of(np.array([[1.0], [1.0], [2.5], [2.5], [np.nan]]), one_hot())["x0"]
    assert (term.labels, term.reference, term.column) == (("2.5", "missing"), "1", "x0")


def test_other_encoders():
    data = pd.DataFrame({"u": np.linspace(0, 30, 30), "v": np.arange(30.0), "g": ["p", "q"] * 15})
    columns = make_column_transformer(
        (KBinsDiscretizer(3, strategy="uniform", encode="onehot-dense"), ["u"]),
        (SplineTransformer(n_knots=3, include_bias=False), ["v"]),
        (TargetEncoder(), ["g"]),
    )
    terms = terms_of(data, columns, target=np.repeat(["r", "s", "t"], 10))
    assert {name: term.labels for name, term in terms.items()} == {
        "u": ("bin 1", "bin 2", "bin 3"),
        "v": ("spline 1", "spline 2", "spline 3", "spline 4"),
        "g": ("r", "s", "t"),
    }


@pytest.mark.parametrize(
    "selection",
    [
        ["race", "smoke"],
        [2, -5],
        slice(2, 4),
        slice("race", "smoke"),
        X.columns.isin(["race", "smoke"]),
        X.columns[2:4],
        make_column_selector("race|smoke"),
    ],
)
@pytest.mark.parametrize("output", ["default", "pandas"])
def test_column_transformer(selection, output):
    steps = [
        ("none", one_hot(), []),
        ("codes", one_hot(), selection),
        ("out", "drop", ["ht", "ui"]),
        ("scale", StandardScaler(), ["age"]),
    ]
    terms = terms_of(
        X, ColumnTransformer(steps, remainder="passthrough").set_output(transform=output)
    )
    assert [(term.name, term.title, term.column) for term in terms.values()] == [
        ("race", "race", "race"),
        ("smoke", "smoke", "smoke"),
        ("scale__age", "scale__age", "age"),
        *[(f"remainder__{name}", name, name) for name in ["lwt", "ptl", "ftv"]],
    ]


def test_products():
    columns = make_column_transformer((one_hot(), ["race", "smoke"]), remainder="passthrough")
    data = X[["race", "smoke", "age"]]
    terms = terms_of(data, columns, products := PolynomialFeatures(include_bias=False))
    both = terms["race:smoke"]
    assert both.labels == (f"other{TIMES}yes", f"white{TIMES}yes")
    assert_array_equal(
        products.transform(columns.transform(data))[:, both.features[1]],
        (X["race"] == "white") & (X["smoke"] == "yes"),
    )
    assert terms["race"].factors < both.factors
    assert terms["remainder__age"].factors < terms["race:age"].factors
    assert not terms["remainder__age"].factors < terms["age^2"].factors
    assert (terms["age^2"].column, terms["race:age"].column) == ("age", None)


def test_a_product_contains_a_scaled_column_but_not_its_logarithm():
    steps = [
        ("scale", StandardScaler(), ["age"]),
        ("log", FunctionTransformer(np.log, feature_names_out="one-to-one"), ["lwt"]),
        ("both", make_pipeline(PolynomialFeatures(), keep(4)), ["age", "lwt"]),
    ]
    terms = terms_of(X, ColumnTransformer(steps), target=y)
    assert terms["scale__age"].factors < terms["age:lwt"].factors
    assert not terms["log__lwt"].factors < terms["age:lwt"].factors


def test_unions_nesting_and_freezing():
    data = X[["ftv"]]
    nested = Pipeline([("skip", "passthrough"), ("codes", FrozenEstimator(one_hot().fit(data)))])
    steps = [("a", nested), ("b", SplineTransformer()), ("c", "drop"), ("d", "passthrough")]
    terms = terms_of(data, FeatureUnion(steps))
    assert list(terms) == ["ftv", "b__ftv", "d__ftv"]
    assert {term.column for term in terms.values()} == {"ftv"}
    assert terms["ftv"].labels == ("1", "2", "3", "4", "6")


@pytest.mark.parametrize(
    ("drop", "kept", "labels", "reference"),
    [
        ("first", (0, 1), ("other", "white"), "black"),
        ("first", (1,), ("white",), None),
        (None, (0, 1), ("black", "other"), "white"),
    ],
)
def test_the_reference_after_a_selector(drop, kept, labels, reference):
    (term,) = terms_of(X[["race", "ht"]], one_hot(drop=drop), keep(*kept), target=y).values()
    assert (term.name, term.labels, term.reference) == ("race", labels, reference)


@pytest.mark.filterwarnings("ignore:Skipping features")
@pytest.mark.parametrize("imputer", [SimpleImputer, KNNImputer])
def test_an_imputer_that_drops_and_adds_columns(imputer):
    data = pd.DataFrame({"empty": np.nan, "a": [1, np.nan, 3], "b": [1.0, 2, 3]})
    terms = terms_of(data, imputer(add_indicator=True))
    assert [term.column for term in terms.values()] == ["a", "b", "empty", "a"]
    assert terms["missingindicator_a"].title == "missingindicator_a"


@pytest.mark.parametrize("unknown", [PCA(2), Normalizer(), Twice(), FunctionTransformer(np.cos)])
def test_an_unknown_transformer_gives_a_term_for_each_feature(unknown):
    terms = terms_of(X[["race", "smoke"]], one_hot(), unknown)
    assert {(t.labels, t.reference, t.column) for t in terms.values()} == {(("",), None, None)}


def test_an_unknown_transformer_spoils_only_what_cannot_be_told_from_its_features():
    columns = make_column_transformer((Twice(), ["age"]), (one_hot(), ["race"]))
    terms = terms_of(X, columns)
    assert (terms["race"].features, terms["x1"].column) == ((2, 3), "age")
    union = FeatureUnion([("twice", Twice()), ("codes", one_hot())])
    assert [term.column for term in terms_of(X[["ptl"]], union).values()] == ["ptl"] * 5
    later = terms_of(X[["ptl"]], Twice(), one_hot())
    assert [(term.features, term.column) for term in later.values()] == [
        ((0, 1, 2), None),
        ((3, 4, 5), None),
    ]


def test_a_subclass_that_behaves_otherwise():
    class Shorter(OneHotEncoder):
        def transform(self, X):
            return super().transform(X)[:, 1:]

    terms = find_terms([Shorter().fit(X[["race"]])], ["p", "q"])
    assert [term.name for term in terms] == ["p", "q"]
