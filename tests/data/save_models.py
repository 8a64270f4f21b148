"""Pickle models in the current format, with their results: python -m tests.data.save_models.

The results are those of the release that saved the models, which later releases must repeat.
"""

import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from skbr import (
    AdditiveOrdinalClassifier,
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    ConditionalLogisticRegression,
    CumulativeLinkClassifier,
    datasets,
    inference,
)
from skbr._fit.record import FORMAT
from skbr.preprocessing import FormulaTransformer

FOLDER = Path(__file__).parent / "models"


def fit_models():
    """Yield a name, a model and some rows, covering every part of the saved state."""
    X, y = datasets.load_endometrial(return_X_y=True, as_frame=True)
    yield "binary", BiasReducedLogisticRegression().fit(X, y), X
    yield "flac", BiasReducedLogisticRegression(probability_correction="flac").fit(X, y), X
    yield "separated", BiasReducedLogisticRegression("none").fit(X, y), X
    yield "probit", BiasReducedLogisticRegression(link="probit", baseline=1).fit(X, y), X

    data = datasets.load_alligators(as_frame=True)
    X, y = data.data.assign(male=1 - data.data["female"]), data.target_names[data.target]
    model = BiasReducedLogisticRegression("jeffreys", baseline="fish", class_weight={"bird": 2})
    yield "multinomial_aliased", model.fit(X, y), X
    yield "ridge", BiasReducedLogisticRegression(alpha=2.0).fit(X, y), X

    X, y = datasets.load_wine_bitterness(return_X_y=True, as_frame=True)
    yield "ordinal", AdjacentCategoriesClassifier().fit(X, y), X
    levels = ["none", "slight", "clear", "strong", "intense"]
    options = {"categories": levels, "odds_of": "higher", "decision_rule": "median"}
    model = AdjacentCategoriesClassifier("median", parallel=["contact"], **options)
    yield "ordinal_partial", model.fit(X, np.array(levels)[y - 1]), X
    yield "cumulative", (model := CumulativeLinkClassifier().fit(X, y)), X
    yield "robust", inference.with_robust_errors(model, X, y, np.arange(len(y)) % 12), X
    model = CumulativeLinkClassifier("median", link="cloglog", parallel=["temperature"])
    yield "cumulative_partial", model.fit(X, y), X

    yield "chosen_ridge", CumulativeLinkClassifier("none", alpha="auto").fit(X, y), X
    wide = pd.DataFrame(np.random.default_rng(0).integers(3, size=(12, 210))).add_prefix("x")
    yield "wide_ridge", CumulativeLinkClassifier(alpha=3.0).fit(wide, y[::6].to_numpy() // 2), wide

    copies = [X.assign(contact=X["contact"].mask(X.index % 9 == at, 1)) for at in range(3)]
    yield "pooled", inference.pool_imputations(CumulativeLinkClassifier(), copies, y), X

    judges = datasets.load_wine_bitterness().judge
    model = CumulativeLinkClassifier(random_intercept=True)
    yield "random_intercept", model.fit(X, y, groups=judges), X

    study = datasets.load_infertility(as_frame=True)
    X = study.data[["spontaneous", "induced", "age"]]
    yield (
        "conditional",
        ConditionalLogisticRegression().fit(X, study.target, groups=study.stratum),
        X,
    )

    X, y = datasets.load_birth_weight(return_X_y=True, as_frame=True)
    formula = FormulaTransformer("bs(age, df=3) + lwt + race * smoke", reference={"race": "white"})
    yield "formula", make_pipeline(formula, BiasReducedLogisticRegression()).fit(X, y), X

    X = X.astype({"race": object, "smoke": object}).assign(lwt=X["lwt"].mask(X.index % 31 == 0))
    levels, severity = ["low", "middle", "high"], y + (X["age"] < 22)
    model = AdditiveOrdinalClassifier(categories=levels, decision_rule="kappa")
    yield "additive", model.fit(X, np.array(levels)[severity], groups=X.index // 2), X


def results(model, X):
    return {
        "labels": model.predict(X).tolist(),
        "probabilities": model.predict_proba(X).tolist(),
        "summary": inference.summary(model).table.to_dict("split"),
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
