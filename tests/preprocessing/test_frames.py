"""Frames as people have them give the clean frame's result, or a message."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skbr.preprocessing import FormulaTransformer

CLEAN = pd.DataFrame({"n": [100, 20, 3], "g": ["b", "a", "c"], "t": [True, False, True]})
FORMULA = "I(n ** 2) + g + t + I(g == 'b')"
EXPECTED = [[10000, 1, 0, 1, 1], [400, 0, 0, 0, 0], [9, 0, 1, 1, 0]]
DICTIONARY = pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))
FORMS = {
    "clean": lambda X: X,
    "objects": lambda X: X.astype(object),
    "small": lambda X: X.astype({"n": "int8"}),
    "nullable": lambda X: X.convert_dtypes(),
    "arrow": lambda X: X.convert_dtypes(dtype_backend="pyarrow"),
    "dictionary": lambda X: X.astype({"g": "category"}).astype({"g": DICTIONARY}),
    "categorical": lambda X: X.astype({"g": "category", "t": "category"}),
    "sparse": lambda X: X.astype({"n": "Sparse[float]"}),
    "index": lambda X: X.set_axis([5, 5, 1]),
    "extra": lambda X: X.assign(note=None, day=pd.Timestamp("2020-01-01")).iloc[:, ::-1],
    "polars": lambda X: pl.from_pandas(X),
    "polars categorical": lambda X: FORMS["polars"](X).cast({"g": pl.Categorical}),
    "polars enum": lambda X: FORMS["polars"](X).cast({"g": pl.Enum(["a", "b", "c"])}),
    "polars decimal": lambda X: FORMS["polars"](X).cast({"n": pl.Decimal(10, 2)}),
}


@pytest.mark.parametrize("form", FORMS)
def test_storage_does_not_matter(form):
    other = FORMS[form](CLEAN)
    for train, test in [(other, other), (CLEAN, other), (other, CLEAN)]:
        assert_array_equal(FormulaTransformer(FORMULA).fit(train).transform(test), EXPECTED)


@pytest.mark.parametrize("form", ["clean", "objects", "nullable", "arrow", "categorical", "polars"])
@pytest.mark.parametrize("column", CLEAN.columns)
def test_missing_values(form, column):
    holed = FORMS[form](pd.DataFrame(CLEAN.to_dict("list") | {column: [*CLEAN[column][:2], None]}))
    for call in [FormulaTransformer().fit, FormulaTransformer().fit(CLEAN).transform]:
        with pytest.raises(ValueError, match=f"'{column}' has missing.*position 2.*impute"):
            call(holed)


@pytest.mark.parametrize("make", [lambda X: X.to_numpy(), lambda X: X.to_numpy().tolist()])
def test_arrays_and_lists_of_mixed_rows(make):
    fitted = FormulaTransformer().fit(make(CLEAN))
    assert fitted.get_feature_names_out().tolist() == ["x0", "x1[b]", "x1[c]", "x2[True]"]
    assert fitted.get_feature_names_out(list("ngt")).tolist() == ["n", "g[b]", "g[c]", "t[True]"]
    assert_array_equal(fitted.transform(make(CLEAN))[0], [100, 1, 0, 1])


def test_without_a_formula_names_and_levels_are_only_text():
    names = ["`", 'a"b', "{1/0}", "y ~ x - 1", "C(x)", "", "_skbr_9_", "1", "a\nb"]
    made = FormulaTransformer().set_output(transform="pandas")
    made = made.fit_transform(pd.DataFrame(dict.fromkeys(names, ("'`", "{0}]"))))
    assert made.columns.to_list() == [f"{name}[{{0}}]]" for name in names]
    assert_array_equal(made, [[0] * len(names), [1] * len(names)])


def test_clashing_feature_names_are_told_apart():
    fitted = FormulaTransformer().fit(pd.DataFrame({"g": ["a", "b"], "g[b]": [3, 4]}))
    assert fitted.get_feature_names_out().tolist() == ["g[b]", "g[b] (2)"]


def test_accents_stored_apart_from_their_letters():
    data = pd.DataFrame({"re\u0301gion": ["e\u0301", "\xe9", "f"]})
    made = FormulaTransformer("r\xe9gion + I(r\xe9gion == '\xe9')").fit_transform(data)
    assert_array_equal(made, [[1, 1], [1, 1], [0, 0]])


def test_a_file_read_with_the_wrong_separator():
    with pytest.raises(ValueError, match="check the sep of read_csv"):
        FormulaTransformer("age").fit(pd.DataFrame({"age;race": ["19;black"]}))


def test_counterfactual_frames():
    data = CLEAN.astype({"g": "category"}).assign(k=[0, 1, 2])
    fitted = FormulaTransformer("center(n) + g + t + C(k)").fit(data)
    for frame in [data, data[:1]]:
        changed = frame.assign(n=41.5, g="c", t=0, k=2.0)
        assert_allclose(fitted.transform(changed), [[0.5, 0, 1, 0, 0, 1]] * len(frame))


def test_declared_levels_count_as_seen_and_the_first_that_occurs_is_the_reference():
    data = pd.DataFrame({"g": pd.Categorical(["a", "b"], ["z", "b", "a"])})
    fitted = FormulaTransformer().fit(data)
    assert fitted.get_feature_names_out().tolist() == ["g[z]", "g[a]"]
    assert_array_equal(fitted.transform(pd.DataFrame({"g": ["z", "b"]})), [[1, 0], [0, 0]])
    with pytest.warns(UserWarning, match="'g' has no row at its reference level 'z'.*'b'"):
        FormulaTransformer(reference={"g": "z"}).fit(data)


def test_intervals_as_levels():
    data = pd.DataFrame({"band": pd.cut([1, 12, 3], [0, 2, 10, 20])})
    fitted = FormulaTransformer().fit(data)
    assert fitted.get_feature_names_out().tolist() == ["band[(2, 10]]", "band[(10, 20]]"]
    assert_array_equal(fitted.transform(data.assign(band=pd.Interval(2, 10))), [[1, 0]] * 3)


def test_dates_need_a_unit():
    data = pd.DataFrame({"a": pd.to_datetime(["2020-01-01", "2021-01-01"])})
    data["b"] = pd.Timestamp("2021-01-03")
    for frame in [data, data.apply(lambda column: column.dt.date), pl.from_pandas(data)]:
        with pytest.raises(ValueError, match=r"'a' holds dates.*dt\.days"):
            FormulaTransformer().fit(frame)
    made = FormulaTransformer("I((b - a).dt.days) + I(a.dt.year)").fit_transform(data)
    assert_array_equal(made, [[368, 2020], [2, 2021]])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1,5", " 12", "3"], "looks like numbers, such as ' 12', '1,5'.*to_numeric"),
        (["1", "2", "?"], r"looks like numbers.*but also '\?'"),
        (["5 %", "$1,200.50", "\u22123"], "looks like numbers"),
        (["2020-01-31", "01.02.2020", "3/4/21"], "looks like dates"),
        (["Yes", "yes ", "no"], "only in case, spaces or a last full stop: 'Yes', 'yes '"),
        (["a", "a\u200b", "no"], "only in case"),
        (["yes", "yes.", "no"], "full stop: 'yes', 'yes.'"),
        ([f"{n / 2} kg" for n in range(12)] * 3, "numbers with a unit, such as '0.0 kg'"),
        (["a", "b", " "], "look like missing values: ' '"),
        (["a", "a", "a"], "the one level 'a'"),
        ([f"id{number}" for number in range(30)], "differs in most rows"),
    ],
)
def test_suspect_text(values, message):
    with pytest.warns(UserWarning, match=f"Column 'g' .*{message}"):
        made = FormulaTransformer().fit_transform(pd.DataFrame({"g": values, "n": 1}))
    assert made.shape[1] == len(set(values))


def test_a_few_doses_are_a_factor():
    doses = pd.DataFrame({"dose": ["5 mg", "10 mg", "20 mg"]})
    assert FormulaTransformer().fit_transform(doses).shape == (3, 2)


@pytest.mark.parametrize(
    ("text", "formula", "message"),
    [
        ("a,b,\n1,2,\n3,4,\n", None, "'Unnamed: 2' is empty.*leave it out"),
        ("a\n1\n2\n3\n4\n#DIV/0!\n", "log(a)", "'a' holds text, such as '#DIV/0!'. "),
    ],
)
def test_what_spreadsheets_leave_in_a_file(text, formula, message):
    with pytest.raises(ValueError, match=message):
        FormulaTransformer(formula).fit(pd.read_csv(io.StringIO(text)))


def test_a_factor_that_is_asked_for_gets_no_warning():
    data = pd.DataFrame({"g": ["1", "2"], "sign": ["+", "-"]})
    assert_array_equal(FormulaTransformer("C(g) + sign").fit_transform(data), [[0, 0], [1, 1]])
    assert_array_equal(FormulaTransformer("g").fit_transform(data.astype("category")), [[0], [1]])


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (CLEAN.assign(g="d"), r"'g' has levels that the fit did not see: 'd'.*astype\('category"),
        (CLEAN.assign(t=2), "'t' has levels that the fit did not see: 2"),
        (CLEAN.assign(n="1,5"), "'n' held numbers.*'1,5'.*to_numeric"),
        (CLEAN.assign(n=np.inf), "'n' has infinity in 3 rows"),
        (CLEAN.assign(n=[1, "2", 3]), "'n' holds values such as 3, '2'"),
        (CLEAN.drop(columns="g"), "lacks columns that the fit used: 'g'"),
        (CLEAN[["n", "n"]], "more than one column named 'n'"),
        (CLEAN.to_dict(), "X is a dict"),
        (CLEAN[:0], "at least one row"),
        (pl.from_pandas(CLEAN).lazy(), "collect"),
    ],
)
def test_bad_new_rows(frame, message):
    with pytest.raises((ValueError, TypeError), match=message):
        FormulaTransformer().fit(CLEAN).transform(frame)
