"""Notes are data until they are printed, and each knows whom it is for."""

import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from string import Formatter

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skbr import BiasReducedLogisticRegression as Logistic
from skbr import datasets, inference
from skbr._fit.migration import _read_old_note
from skbr._notes import KINDS_OF_NOTE, Names, Note
from skbr._pipeline.probing.probe import Probe
from skbr.exceptions import SeparationWarning
from skbr.preprocessing import FormulaTransformer
from tests.data.save_models import FOLDER

X, y = datasets.load_birth_weight(return_X_y=True, as_frame=True)


def fit(formula, X=X, y=y):
    return make_pipeline(FormulaTransformer(formula), Logistic()).fit(X, y)


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(
    "label",
    [
        "Weight, where measured",
        "Weight (as coded)",
        "W (ratio of ratios)",
        "W (no reference level)",
        "{0}",
    ],
)
def test_a_label_brings_no_note(label):
    result = inference.regression_table(
        fit("lwt + smoke"), X, y, labels={"lwt": label}, intervals="wald"
    )
    assert label in str(result)
    assert "Note" not in str(result)


def test_classes_that_are_named_like_features_keep_their_names():
    labels = pd.Categorical(np.where(y, "x0", "x1"), ["x1", "x0"])
    with pytest.warns(UserWarning, match="baseline='x1'"):
        model = fit("lwt + smoke", y=labels)
    assert "set baseline='x1'" in words(inference.summary(model))


@pytest.mark.parametrize("export", ["to_latex", "to_markdown", "to_html"])
def test_an_export_has_only_the_notes_for_its_readers(export):
    strata = X.assign(stratum=np.arange(189) % 70)
    with pytest.warns(UserWarning, match="too few rows"):
        model = fit("race * smoke + C(stratum)", strata)
    result = inference.regression_table(model, strata, y, intervals="wald")
    exported = getattr(result, export)()
    for advice in "alpha=", "compare":
        assert advice in str(result)
        assert advice not in exported
    assert "some effects hold only where their rows say" in exported


def test_no_finding_for_readers_mentions_code():
    for kind in KINDS_OF_NOTE.values():
        if kind.is_for_readers and isinstance(kind.finding, str):
            text = "".join(literal for literal, *_ in Formatter().parse(kind.finding))
            assert not re.search(r"[_=`]|skbr|Classifier", text), kind.name


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_saved_notes_keep_their_words_and_learn_their_readers(version):
    model = pickle.loads((FOLDER / f"format_{version}" / "separated.pickle").read_bytes())
    result = inference.regression_table(
        model, *datasets.load_endometrial(return_X_y=True, as_frame=True), intervals="wald"
    )
    for text in words(result), result.to_markdown():
        assert "the maximum likelihood estimate is +inf for 'NV'." in text
    assert "for finite estimates" in words(result)
    assert "for finite estimates" not in result.to_markdown()


@pytest.mark.parametrize(
    ("saved", "printed", "category"),
    [
        (
            "The data are separated, so it is +inf for 'x1'. Use {}.",
            "+inf for 'b'. Use {}.",
            SeparationWarning,
        ),
        ("y puts 'x1' first, but the baseline is 'x0'.", "y puts 'x1' first", UserWarning),
        (
            "The fit did not converge: it reached max_iter=1. Raise it.",
            "It reached max_iter=1. Raise",
            Warning,
        ),
    ],
)
def test_saved_notes_get_a_pipelines_names_but_labels_stay(saved, printed, category):
    note = Note(*_read_old_note(saved, Names(["(Intercept)", "x0", "x1"], ["x0", "x1"])))
    assert printed in note.text(Names(["(Intercept)", "a", "b"], ["a", "b"]))
    assert issubclass(note.kind.category, category)


class SeesFilters(TransformerMixin, BaseEstimator):
    """It records the warning filters that are in force whenever it runs."""

    def fit(self, X, y=None):
        self.seen_ = []
        return self

    def transform(self, X):
        self.seen_.append(list(warnings.filters))
        return np.column_stack([X["age"], np.log(X["lwt"]) * X["age"]])


def test_probing_leaves_the_warning_filters_alone():
    model = make_pipeline(SeesFilters(), Logistic()).fit(X, y)
    with ThreadPoolExecutor(4) as pool:
        tables = list(
            pool.map(lambda _: inference.regression_table(model, X, y, intervals="wald"), range(8))
        )
    assert len(set(map(str, tables))) == 1
    assert len(model[0].seen_) > 16
    silence = ("ignore", None, Warning, None, 0)
    assert not any(silence in filters for filters in [*model[0].seen_, warnings.filters])


def test_only_the_errors_of_the_users_own_steps_are_caught(monkeypatch):
    def refuses_other_sizes(table):
        if len(table) != len(X):
            raise KeyError("made up")
        return table[["age"]]

    model = make_pipeline(FunctionTransformer(refuses_other_sizes), Logistic()).fit(X, y)
    assert "(transformed)" in str(inference.regression_table(model, X, y, intervals="wald"))
    monkeypatch.setattr(Probe, "_find_shape", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        inference.regression_table(fit("age"), X, y, intervals="wald")
