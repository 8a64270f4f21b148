"""Models that earlier releases saved still open whole. `data/save_models.py` made them."""

import io
import json
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from skbr import AdjacentCategoriesClassifier
from skbr._fit.record import FORMAT
from tests.data import format_1_inference
from tests.data.save_models import FOLDER, fit_models, results

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.InconsistentVersionWarning",
    "ignore::skbr.exceptions.SeparationWarning",
    "ignore:A conditional fit knows no absolute risks",
)


def final(model):
    return model[-1] if isinstance(model, Pipeline) else model


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*/*.pickle")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_old_models_repeat_their_results(path):
    model = pickle.loads(path.read_bytes())
    saved = json.loads(path.with_suffix(".json").read_text())
    found = results(model, pd.DataFrame(saved["X"]))
    assert found["labels"] == saved["labels"]
    assert_allclose(found["probabilities"], saved["probabilities"], rtol=1e-10)
    assert found["summary"]["index"] == saved["summary"]["index"]
    # Older versions of SciPy have fewer digits in the quantiles of t.
    rtol = 1e-7 if path.stem == "pooled" else 1e-10
    tables = (pd.DataFrame(each["summary"]["data"]) for each in (found, saved))
    pd.testing.assert_frame_equal(*tables, rtol=rtol, atol=0)
    assert repr(clone(model)) == repr(model)
    assert clone(final(model)).get_params() == final(model).get_params()


FORMAT_1 = json.loads(format_1_inference.ANSWERS.read_text())


def open_format_1(name):
    model = pickle.loads((FOLDER / "format_1" / f"{name}.pickle").read_bytes())
    return model, *format_1_inference.data_of(name)


@pytest.mark.parametrize("name", FORMAT_1)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_format_1_gives_the_inference_that_it_gave(name):
    for function, call in format_1_inference.calls(*open_format_1(name)).items():
        if (expected := FORMAT_1[name][function]) == "refused":
            with pytest.raises(ValueError, match=r"[Ff]it "):
                call()
        else:
            assert_allclose(call(), expected, rtol=1e-6, atol=1e-8, err_msg=function)


@pytest.mark.parametrize("name", FORMAT_1)
def test_format_1_prints_clones_and_refits_with_the_new_settings_at_their_defaults(name):
    model, X, y = open_format_1(name)
    settings, params = model.get_params(), model.params_
    assert (settings["alpha"], settings.get("link", "logit")) == (0, "logit")
    assert "alpha" not in repr(model)
    for text in str(model.summary()), model.summary()._repr_html_(), model._repr_html_():
        assert type(model).__name__ in text
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict_proba(X), model.predict_proba(X))
    is_finite = np.isfinite(model.summary().table["estimate"])
    objective = model.penalized_log_likelihood_
    for each in clone(model), model:
        assert_allclose(each.fit(X, y).params_[is_finite], params[is_finite], atol=1e-6)
    if name != "flac":  # Its objective cannot be found without the data.
        assert_allclose(model.penalized_log_likelihood_, objective)


def test_the_state_has_not_changed_without_a_new_format():
    for name, model, _ in fit_models():
        saved = pickle.loads((FOLDER / f"format_{FORMAT}" / f"{name}.pickle").read_bytes())
        saved, model = final(saved), final(model)
        assert vars(saved).keys() == vars(model).keys()
        assert saved._record.keys() == model._record.keys()
        for name, part in model._record.items():
            old = saved._record[name]
            if isinstance(part, list) and part:
                part, old = part[0], old[0]
            assert not isinstance(part, dict) or part.keys() == old.keys()


def test_a_pickle_needs_only_numpy_and_its_own_class():
    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if not module.startswith("numpy"):
                needed.add(f"{module}.{name}")
            return super().find_class(module, name)

    for model in [final(model) for _, model, _ in fit_models()]:
        needed = set()
        Recorder(io.BytesIO(pickle.dumps(model))).load()
        assert needed == {f"{type(model).__module__}.{type(model).__name__}"}


def test_the_rows_are_not_saved(wine):
    X, y = wine
    small = AdjacentCategoriesClassifier().fit(X, y)
    large = AdjacentCategoriesClassifier().fit(pd.concat([X] * 100), np.tile(y, 100))
    assert len(pickle.dumps(large)) < len(pickle.dumps(small)) + 20


def test_joblib_with_read_only_memory_maps(wine, tmp_path):
    model = AdjacentCategoriesClassifier().fit(*wine)
    joblib.dump(model, tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    assert_array_equal(loaded.predict_proba(wine[0]), model.predict_proba(wine[0]))
    assert str(loaded.summary()) == str(model.summary())


def test_a_newer_format_is_refused(wine):
    model = AdjacentCategoriesClassifier().fit(*wine)
    model._record["format"] += 1
    with pytest.raises(ValueError, match="Upgrade skbr"):
        pickle.loads(pickle.dumps(model))
