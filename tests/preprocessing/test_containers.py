"""The same data give the same features however they are held, and whatever is held beside them."""

import json
import pickle
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from skbr import BiasReducedLogisticRegression, inference
from skbr.preprocessing import FormulaTransformer
from tests.reading.containers import ARRAYS, FRAMES, ZONE, draw

FORMULA = (
    "I(count ** 5) + C(dose) + I(dose > 0.1):flag + site + I(time.dt.hour) + I(time.dt.year ** 3)"
)


def literal(frame):
    hours, years = np.array([[time.hour, time.year] for time in frame["time"]], dtype=float).T
    doses = [frame["dose"] == dose for dose in (0.1, 0.2, 0.7)]
    sites = [frame["site"] == site for site in "bc"]
    return np.column_stack([frame["count"] ** 5.0, *doses, *sites, hours, years**3]).astype(float)


@pytest.mark.parametrize("name", FRAMES | ARRAYS)
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.thinned
def test_every_container(name, seed):
    frame, formula = draw(seed)[0], FORMULA
    data = (FRAMES | ARRAYS)[name](frame)
    expected = FormulaTransformer(formula).fit(frame)
    if name in ARRAYS:
        for position, column in enumerate(frame):
            formula = formula.replace(column, f"x{position}")
    else:
        assert_allclose(expected.transform(data), expected.transform(frame))
    found = FormulaTransformer(formula).fit(data)
    assert_allclose(found.transform(data), expected.transform(frame))
    assert_allclose(found.transform(data)[:, :8], literal(frame))
    assert re.findall(r"\[(0\.\d+)]", str(found.get_feature_names_out())) == ["0.1", "0.2", "0.7"]


@pytest.mark.parametrize(
    "formula",
    [
        "bs(time, df=3)",
        "scale(time)",
        "poly(time, 2)",
        "I(time.astype('int64'))",
        "I(time.dt.hour)",
    ],
)
@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_new_dates_in_another_unit(formula, unit):
    frame = draw(0)[0][["time"]].apply(lambda time: time.dt.tz_localize(None).dt.as_unit("us"))
    try:
        fitted = FormulaTransformer(formula).fit(frame)
    except ValueError as error:  # Some functions take no dates at all.
        refusal = str(error)
    else:
        assert_allclose(fitted.transform(frame.astype(f"M8[{unit}]")), fitted.transform(frame))
        return
    assert formula in refusal


def test_new_times_in_another_zone():
    frame = draw(0)[0][["time"]]
    fitted = FormulaTransformer("I(time.dt.hour)").fit(frame)
    moved = frame.assign(time=frame["time"].dt.tz_convert("Asia/Tokyo").dt.as_unit("ms"))
    for data in moved, pl.from_pandas(moved):
        assert_allclose(fitted.transform(data), literal(draw(0)[0])[:, [6]])
    with pytest.raises(ValueError, match=f"'time' held.*{ZONE}.*tz_localize"):
        fitted.transform(frame.assign(time=frame["time"].dt.tz_localize(None)))


def test_a_transformer_of_format_1_warns_of_a_unit_that_it_lacks():
    frame = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=9)})
    fitted = FormulaTransformer("bs(day, df=3) + I(day.dt.day)").fit(frame)
    expected, fitted._design["format"] = fitted.transform(frame), 1
    del fitted._design["columns"][0]["dtype"]
    with pytest.warns(UserWarning, match="'bs.*unit of 'day'") as caught:
        assert_allclose(pickle.loads(pickle.dumps(fitted)).transform(frame), expected)
    assert len(caught) == 1


def test_pythons_dates_and_odd_names():
    days = pd.Series(pd.date_range("2020-02-27", periods=4))
    frame = pd.DataFrame({"d": days.dt.date, "e": days[0].date(), "_skbr_1_": [5, 6, 7, 9]})
    fitted = FormulaTransformer("I((d - e).dt.days) + _skbr_1_ + Q('_skbr_1_')").fit(frame)
    for data in frame, frame.assign(d=days):
        assert fitted.transform(data).T.tolist() == [[0, 1, 2, 3], [5, 6, 7, 9], [5, 6, 7, 9]]
    with pytest.raises(ValueError, match=r"write I\(d.dt.year\)"):
        FormulaTransformer("d.dt.year").fit(frame)


PARTS = ["x", "w", "2", "center(x)", "np.abs(x)", "x.clip(0, 5)", "np.ones(len(x))"]
POOLED = [
    "x.median()",
    "x.max()",
    "np.mean(w)",
    "x.rank()",
    "x.cumsum()",
    "x.iloc[0]",
    "np.sort(w)",
]
FORMS = ["I(x + {})", "np.where(x == -99, {}, x)", "np.maximum(w, {} - 1000)", "I(w > {} + 99)"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("part", PARTS + POOLED)
@pytest.mark.thinned
def test_a_row_never_depends_on_the_others(form, part):
    rng = np.random.default_rng(0)
    frame, transformer = (
        pd.DataFrame(rng.normal(size=(30, 2)), columns=["x", "w"]),
        FormulaTransformer(form.format(part)),
    )
    if part in POOLED:
        with pytest.raises(ValueError, match="depends on the other rows"):
            transformer.fit(frame)
        return
    new = pd.DataFrame({"x": [10, -99, 20, 3], "w": [-2000, 1, 500, 2]})
    together = transformer.fit(frame).transform(new)
    assert_allclose(
        np.vstack([transformer.transform(new[at : at + 1]) for at in range(4)]), together
    )


def test_settings_that_the_fit_remembers_may_use_all_the_rows():
    frame = pd.DataFrame({"x": np.arange(20.0)})
    fitted = FormulaTransformer("bs(x, knots=np.quantile(x, [0.3]), lower_bound=x.min())").fit(
        frame
    )
    assert_allclose(fitted.transform(frame[5:6]), fitted.transform(frame)[5:6])


SLIPS = pd.DataFrame(
    {"id": range(4), "age": [40, 60, 70, -1], "IL": 1.0, "IL-6": 2.0, "s": [True, False] * 2}
)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (". - ID", "'ID', which is not a column.*'id'"),
        ("age + IL-6", "takes away '6'.*back-ticks"),
        ("age - id", "takes away 'id'"),
        ("- id + age", "takes away 'id'"),
        ("(age - id) * s + id", "takes away 'id'"),
        ("I(age > 50 & s)", "in brackets"),
        ("I(s | age > 50)", "in brackets"),
        ("I(age > 50 & id < 2)", "in brackets"),
        ("I(40 < age < 60)", "Join conditions"),
        ("factor(id)", r"Use C\(x\)"),
        ("I(log(age) > 0)", "NaN or infinite.*'age' is -1"),
        ("np.where(age ** 0.5 > 7, 1, 0)", "NaN or infinite"),
    ],
)
def test_slips(formula, message):
    with pytest.raises(ValueError, match=message):
        FormulaTransformer(formula).fit(SLIPS)


def test_their_honest_neighbours():
    formula = "age * id - id - age:id + I((age > 50) & s) + I((age > 0) & (log(age) < 4))"
    assert FormulaTransformer(formula).fit_transform(SLIPS)[:, 1:].T.tolist() == [
        [0, 0, 1, 0],
        [1, 0, 0, 0],
    ]


@pytest.mark.parametrize("seed", range(60))
def test_every_name_has_an_effect_or_the_formula_is_refused(seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(5, 4)), columns=list("abcd"))
    names = rng.choice([*"abcdabcd", "typo"], 4)
    signs = rng.choice([" + ", " - ", " - ", ":", " * "], 3)

    def features(names):
        formula = names[0] + "".join(
            sign + name for sign, name in zip(signs, names[1:], strict=True)
        )
        try:
            return FormulaTransformer(formula).fit(frame).get_feature_names_out().tolist()
        except ValueError:
            return None

    if (found := features(names)) is not None:
        assert "typo" not in names
        # A name is in the model, or was there to be taken away.
        for name in set(names) - set(":".join(found).split(":")):
            assert list(names).count(name) > 1


def test_a_factor_without_an_intercept():
    frame, y = draw(0)
    model = make_pipeline(
        FormulaTransformer("site"), BiasReducedLogisticRegression(fit_intercept=False)
    )
    with pytest.warns(UserWarning, match="held at even odds"):
        model.fit(frame, y)
    model.set_params(formulatransformer__formula="site + count").fit(frame, y)
    with pytest.warns(UserWarning, match="held at even odds"):
        inference.wald_test(model, "site")


R_SPLINES = json.loads((Path(__file__).parents[1] / "data" / "splines.json").read_text())


@pytest.mark.parametrize("formula", R_SPLINES["values"])
def test_natural_splines_are_rs(formula):
    old, new = (pd.DataFrame({"x": R_SPLINES[key]}) for key in ("x", "new"))
    found = FormulaTransformer(formula).fit(old).transform(new)
    assert_allclose(found, R_SPLINES["values"][formula], atol=1e-9)


def factors(n_rows, n_levels, n_columns):
    levels = pd.Categorical(np.arange(n_rows) % n_levels)
    return pd.DataFrame({f"v{at}": levels for at in range(n_columns)})


@pytest.mark.parametrize(
    ("formula", "shape", "is_sparse", "message"),
    [
        ("v0", (50_000, 50_000, 1), False, "'v0'.*sparse_output=True"),
        ("C(v0, contr.sum)", (50_000, 50_000, 1), True, "v0.*Leave out the contrasts"),
        ("v0 * v1 * v2", (1000, 1000, 3), True, "'v0:v1:v2'.*cross fewer"),
        ("*".join(f"v{at}" for at in range(20)), (10, 2, 20), False, "too many products"),
        (":".join(f"v{at}" for at in range(20)), (10, 2, 20), True, "cross fewer"),
        ("(.)**2", (10, 2, 300), False, "too many products"),
        ("(v0 + v1 + v2)**40", (10, 2, 3), False, "too many products"),
    ],
)
def test_oversized_formulas_are_refused_before_they_are_built(formula, shape, is_sparse, message):
    frame = factors(*shape)
    tracemalloc.start()
    with pytest.raises(ValueError, match=message):
        FormulaTransformer(formula, sparse_output=is_sparse).fit(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


@pytest.mark.parametrize(
    "formula", ["I(site == 'A')", "I(site.isin(['a', 'A']))", "I('A' != count)"]
)
def test_text_that_a_column_does_not_hold(formula):
    with pytest.warns(UserWarning, match="looks for 'A', but"):
        FormulaTransformer(formula).fit(draw(0)[0])
    FormulaTransformer(formula.replace("'A'", "'b'").replace("count", "site")).fit(draw(0)[0])


@pytest.mark.parametrize(
    ("formula", "reference"),
    [
        ("C(dose, levels=[0.2, 0.1])", None),
        ("C(dose, levels=np.float32([0.2, 0.1]))", None),
        ("C(dose.astype('float32'), levels=[0.2, 0.1])", None),
        ("C(dose)", {"dose": 0.2}),
        ("C(dose)", {"dose": np.float32(0.2)}),
    ],
)
def test_float32_levels_can_be_typed_in_either_precision(formula, reference):
    data = pd.DataFrame({"dose": np.float32([0.1, 0.2, 0.1])})
    made = FormulaTransformer(formula, reference=reference).fit_transform(data)
    assert made.tolist() == [[1], [0], [1]]


def test_a_dense_matrix_that_is_too_large_names_its_factor(monkeypatch):
    def refuse(*args):
        raise MemoryError

    data, message = (
        factors(200, 50, 1).assign(x=1.5),
        "50 features.*49 are from 'v0'.*sparse_output",
    )
    monkeypatch.setattr("skbr.preprocessing._matrix._LARGE_MATRIX_BYTES", 1000)
    with pytest.warns(UserWarning, match=message):
        FormulaTransformer().fit_transform(data)
    FormulaTransformer(sparse_output=True).fit_transform(data)
    monkeypatch.setattr("skbr.preprocessing._matrix._assemble", refuse)
    with pytest.raises(MemoryError, match=message):
        FormulaTransformer().fit_transform(data)
