"""Pickle models in the current format, with their results: python -m tests.data.save_models.

The results are those of the release that saved the models, which later releases must repeat.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression, datasets
from skbr._fit.record import FORMAT

FOLDER = Path(__file__).parent / "models"


def fit_models():
    """Yield a name, a model and some rows, covering every part of the saved state."""
    X, y = datasets.load_endometrial(return_X_y=True, as_frame=True)
    yield "binary", BiasReducedLogisticRegression().fit(X, y), X
    yield "flac", BiasReducedLogisticRegression(probability_correction="flac").fit(X, y), X
    yield "separated", BiasReducedLogisticRegression("none").fit(X, y), X

    data = datasets.load_alligators(as_frame=True)
    X, y = data.data.assign(male=1 - data.data["female"]), data.target_names[data.target]
    model = BiasReducedLogisticRegression("jeffreys", baseline="fish", class_weight={"bird": 2})
    yield "multinomial_aliased", model.fit(X, y), X

    X, y = datasets.load_wine_bitterness(return_X_y=True, as_frame=True)
    yield "ordinal", AdjacentCategoriesClassifier().fit(X, y), X
    levels = ["none", "slight", "clear", "strong", "intense"]
    options = {"categories": levels, "odds_of": "higher", "decision_rule": "median"}
    model = AdjacentCategoriesClassifier("median", parallel=["contact"], **options)
    yield "ordinal_partial", model.fit(X, np.array(levels)[y - 1]), X


def results(model, X):
    return {
        "labels": model.predict(X).tolist(),
        "probabilities": model.predict_proba(X).tolist(),
        "summary": model.summary().table.to_dict("split"),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder = FOLDER / f"format_{FORMAT}"
    folder.mkdir(parents=True)  # Fails rather than replace the models of a release.
    for name, model, X in fit_models():
        rows = X.iloc[:: len(X) // 6]
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(model, protocol=4))
        saved = {"X": rows.to_dict("list"), **results(model, rows)}
        (folder / f"{name}.json").write_text(json.dumps(saved) + "\n")
