"""How close the figures of `validate` come to those on new data.

python -m tests.benchmarks.validation [n_data_sets [design ...]]
"""

import sys
import time
import warnings

import numpy as np
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import skbr
from skbr.inference import validate
from tests.benchmarks.tools import duration, heading, row
from tests.checking_reference import performance

# Few resamples of many data sets measure a bias best.
N_RESAMPLES, N_NEW = 6, 1500
BINARY, ORDINAL = [0.5], [-1, 0, 1.5]
Logistic, Cumulative = skbr.BiasReducedLogisticRegression, skbr.CumulativeLinkClassifier
_SEARCH = GridSearchCV(Logistic("none"), {"alpha": [1, 10, 100]}, scoring="neg_log_loss", cv=3)
_SELECTION = make_pipeline(SelectKBest(k=5), Logistic())
# The model, the rows, the features, the thresholds, the strength of the signal, and a group's size.
DESIGNS = {
    "Maximum likelihood": (Logistic("none"), 200, 10, BINARY, 1, 1),
    "Mean bias reduction": (Logistic(), 80, 10, BINARY, 1, 1),
    "Cumulative, 4 levels": (Cumulative(), 120, 10, ORDINAL, 1, 1),
    "Adjacent, 4 levels": (skbr.AdjacentCategoriesClassifier(), 120, 10, ORDINAL, 1, 1),
    "Best 5 features": (_SELECTION, 200, 50, BINARY, 1, 1),
    "Best 5 features of noise": (_SELECTION, 200, 50, BINARY, 0, 1),
    'alpha="auto"': (Logistic("none", alpha="auto"), 150, 30, BINARY, 1, 1),
    "Search for alpha": (_SEARCH, 150, 30, BINARY, 1, 1),
    "Additive, 4 levels": (skbr.AdditiveOrdinalClassifier(), 150, 6, ORDINAL, 1, 1),
    "Groups of 4": (Logistic(), 240, 10, BINARY, 1, 4),
}
SHOWN = {"concordance": 0, "calibration_slope": 1, "ranked_probability_score": 3, "log_loss": 4}


def draw(rng, n, p, thresholds, signal, size=1):
    """Three features matter. The rows of a group share most of their features and their noise."""
    groups = np.arange(n) // size
    X = rng.normal(size=(n, p))[groups] + (size > 1) * 0.3 * rng.normal(size=(n, p))
    latent = signal * X[:, :3] @ [1, 0.7, 0.4] + rng.logistic(size=n)[groups]
    return X, np.digitize(latent, thresholds), groups if size > 1 else None


def simulate(seed, model, n, *design):
    """Return the apparent, the corrected and the true performance of one fit."""
    rng = np.random.default_rng(seed)
    X, y, groups = draw(rng, n, *design)
    options = {"n_resamples": N_RESAMPLES, "groups": groups, "random_state": seed}
    table = validate(model.fit(X, y), X, y, **options)
    X, y, _ = draw(rng, N_NEW, *design)
    return table["apparent"], table["corrected"], performance(y, model.predict_proba(X))


def main(n_data_sets=30, names=DESIGNS):
    warnings.simplefilter("ignore", UserWarning)
    print("Each cell has the apparent, corrected and new figures: means, or for slopes, medians.")
    heading("Model", "Rows x features", *SHOWN, "Standard error of the concordance's gap")
    for name in names:
        design = DESIGNS[name]
        found = np.array([simulate(seed, *design) for seed in range(n_data_sets)])
        means = found.mean(axis=0)
        means[:, 1] = np.nanmedian(found[..., 1], axis=0)
        cells = [" / ".join(f"{mean:.3f}" for mean in means[:, at]) for at in SHOWN.values()]
        error = np.std(found[:, 1, 0] - found[:, 2, 0], ddof=1) / np.sqrt(n_data_sets)
        row(name, f"{design[1]} x {design[2]}", *cells, f"{error:.3f}")

    heading("200 resamples of 200 x 10", "Time")
    for model, thresholds in (Logistic(), BINARY), (Cumulative(), ORDINAL):
        X, y, _ = draw(np.random.default_rng(0), 200, 10, thresholds, 1)
        start = time.process_time()
        validate(model.fit(X, y), X, y, random_state=0)
        row(type(model).__name__, duration(time.process_time() - start))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), names=sys.argv[2:] or DESIGNS)
