"""Held-out log loss beside tuned peers: python -m tests.benchmarks.prediction [folder].

The folder holds CSV files of numbers, with a header and the label last. Files with two classes are
judged as binary data, and the others as ordinal. Without one, packaged data are used.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from mord import LogisticAT
from sklearn import datasets as theirs
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV
from sklearn.model_selection import GridSearchCV, StratifiedKFold, StratifiedShuffleSplit
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from skbr import BiasReducedLogisticRegression, CumulativeLinkClassifier, datasets
from skbr.preprocessing import FormulaTransformer
from tests.benchmarks.tools import duration, heading, row

BINARY_ROWS = [30, 60, 120, 400]


def log_likelihood(model, X, y):
    """Average it over the rows. A level that the fit lacked has a probability of 1e-15."""
    return np.log((model.predict_proba(X) * (y[:, None] == model.classes_)).sum(1) + 1e-15).mean()


class Mord(LogisticAT):
    """mord needs consecutive labels, which a fold that lacks a rare level does not have."""

    def fit(self, X, y):
        levels, codes = np.unique(y, return_inverse=True)
        super().fit(X, codes).classes_ = levels
        return self


def contenders(make, peers):
    ridges = {f'"{name}", auto': make(name, alpha="auto") for name in ["none", "mean"]}
    return {"Frequencies": DummyClassifier(), "Default": make(), **ridges, **peers}


SEARCH = GridSearchCV(
    Mord(), {"alpha": np.logspace(-3, 3, 7)}, scoring=log_likelihood, cv=StratifiedKFold(3)
)
ORDINAL = contenders(CumulativeLinkClassifier, {"mord, tuned": SEARCH})
BINARY = contenders(
    BiasReducedLogisticRegression,
    {
        "`LogisticRegression`": LogisticRegression(),
        "`LogisticRegressionCV`": LogisticRegressionCV(scoring="neg_log_loss"),
    },
)


def packaged():
    for name in "wine_bitterness", "stem_cell", "endometrial", "birth_weight":
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True, as_frame=True)
        yield name, FormulaTransformer().fit_transform(X), y
    X, y = theirs.load_diabetes(return_X_y=True)
    yield "diabetes quartiles", X, pd.qcut(y, 4, labels=False)
    yield "breast cancer", *theirs.load_breast_cancer(return_X_y=True)
    X, y = theirs.load_digits(return_X_y=True)
    yield "odd digits", X, y % 2


def read_folder(folder):
    for path in sorted(Path(folder).glob("*.csv")):
        table = pd.read_csv(path).to_numpy(dtype=float)
        yield path.stem, table[:, :-1], table[:, -1]


def judge(models, X, y, train_size):
    """Return each model's mean loss over ten stratified splits, and its total time."""
    results = np.zeros((2, len(models)))
    # A split needs two rows of each level, so a lone one always trains.
    is_lone = np.bincount(y)[y] == 1
    lone, others = np.flatnonzero(is_lone), np.flatnonzero(~is_lone)
    splitter = StratifiedShuffleSplit(10, train_size=train_size, random_state=0)
    for train, test in splitter.split(others, y[others]):
        train, test = np.r_[others[train], lone], others[test]
        scaled = StandardScaler().fit(X[train]).transform(X)
        for index, model in enumerate(models.values()):
            start = time.perf_counter()
            model = clone(model).fit(scaled[train], y[train])
            results[1, index] += time.perf_counter() - start
            results[0, index] -= log_likelihood(model, scaled[test], y[test]) / 10
    return results


def report(title, models, tasks):
    if not tasks:
        return
    heading(title, *models)
    results = []
    for name, X, y, train_size in tasks:
        results.append(judge(models, X, y, train_size))
        row(f"{name} ({len(X):,} x {X.shape[1]})", *(f"{loss:.3f}" for loss in results[-1][0]))
    losses, times = np.transpose(results, (1, 0, 2))
    row(f"Mean of {len(tasks)}", *(f"{loss:.3f}" for loss in losses.mean(axis=0)))
    row("Worse than the frequencies", *(losses > losses[:, :1]).sum(axis=0))
    row("Time", *map(duration, times.sum(axis=0)))


@threadpool_limits.wrap(1)  # More threads only slow the peers.
def main(folder=None):
    sets = [
        (name, X, np.unique(y, return_inverse=True)[1])
        for name, X, y in (read_folder(folder) if folder else packaged())
    ]
    with warnings.catch_warnings(action="ignore"):
        report("Ordinal", ORDINAL, [(*each, 0.75) for each in sets if each[2].max() > 1])
        for n in BINARY_ROWS:
            tasks = [(*each, n) for each in sets if each[2].max() == 1 and len(each[2]) > 1.3 * n]
            report(f"Binary, {n} training rows", BINARY, tasks)


if __name__ == "__main__":
    main(*sys.argv[1:])
