"""The additive model beside its peers: python -m tests.benchmarks.additive [folder].

The optional folder holds more data sets, as CSV files with a header and the label last.
"""

import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.model_selection import KFold, StratifiedShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from threadpoolctl import threadpool_limits

from skbr import AdditiveOrdinalClassifier, CumulativeLinkClassifier
from tests.benchmarks.raw_tables import MIXED, UNSEEN, load_tables
from tests.benchmarks.tools import duration, heading, row

N_SPLITS, FEW_ROWS = 5, 60


class TunedLightGBM:
    """Trees of six leaves, as many as three-fold cross-validation chooses."""

    def __init__(self, n_threads=1):
        self.n_threads = n_threads

    def fit(self, X, y):
        self.classes_, y = np.unique(y, return_inverse=True)
        options = {"objective": "multiclass", "num_class": len(self.classes_), "num_leaves": 6}
        options |= {"min_data_in_leaf": min(20, len(y) // 12 + 1), "verbose": -1}
        options |= {"num_threads": self.n_threads}
        stop = lightgbm.early_stopping(20, verbose=False)
        folds = KFold(3, shuffle=True, random_state=0)
        found = lightgbm.cv(options, lightgbm.Dataset(X, y), 1000, folds.split(y), callbacks=[stop])
        n_rounds = len(found["valid multi_logloss-mean"])
        self.booster_ = lightgbm.train(options, lightgbm.Dataset(X, y), n_rounds)
        return self

    def predict_proba(self, X):
        return self.booster_.predict(X)


def encoded(estimator):
    numbers = make_pipeline(SimpleImputer(add_indicator=True), StandardScaler())
    levels = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    steps = (levels, make_column_selector(dtype_include="category"))
    return make_pipeline(make_column_transformer(steps, remainder=numbers), estimator)


MODELS = {
    "Additive": AdditiveOrdinalClassifier,
    "LightGBM": TunedLightGBM,
    "Forest": lambda: encoded(RandomForestClassifier(200, min_samples_leaf=3, random_state=0)),
    "Linear": lambda: encoded(CumulativeLinkClassifier("none", alpha="auto")),
}


def loss_and_time(model, X, y, new_X, new_y):
    """Return the held-out log loss, with probabilities clipped at 1e-4, and the fit's time."""
    start = time.perf_counter()
    model.fit(X, y)
    seconds = time.perf_counter() - start
    found = (model.predict_proba(new_X) * (new_y[:, None] == model.classes_)).sum(axis=1)
    return -np.log(found.clip(1e-4)).mean(), seconds


def judge(X, y, train_size):
    """Return each model's mean loss and time over stratified splits."""
    X = X.set_axis([f"x{index}" for index in range(X.shape[1])], axis=1)
    X = X.astype({name: "category" if X[name].dtype.kind not in "biuf" else float for name in X})
    # A split needs two rows of each level, so a lone one always trains.
    is_lone = np.bincount(y)[y] == 1
    lone, others = np.flatnonzero(is_lone), np.flatnonzero(~is_lone)
    splitter, results = StratifiedShuffleSplit(N_SPLITS, train_size=train_size, random_state=0), []
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        for train, test in splitter.split(others, y[others]):
            train, test = np.r_[others[train], lone], others[test]
            data = X.iloc[train], y[train], X.iloc[test], y[test]
            results.append([loss_and_time(make(), *data) for make in MODELS.values()])
    return np.mean(results, axis=0).T


def report(title, tables, train_size):
    heading(title, *MODELS, "Time over the forest's")
    results = Parallel(-1)(delayed(judge)(X, y, train_size) for _, X, y in tables)
    for (name, X, _), (losses, times) in zip(tables, results, strict=True):
        cells = [f"{loss:.3f}" for loss in losses]
        row(f"{name} ({len(X):,} x {X.shape[1]})", *cells, f"{times[0] / times[2]:.1f}")
    losses, times = np.transpose(results, (1, 0, 2))
    ratio = times[:, 0].sum() / times[:, 2].sum()
    row(f"Mean of {len(tables)}", *(f"{loss:.3f}" for loss in losses.mean(axis=0)), f"{ratio:.2f}")
    row("Sets on which the additive model is better", *(losses[:, :1] < losses).sum(axis=0), "")
    row("Its largest deficit", *(f"{gap:.3f}" for gap in (losses[:, :1] - losses).max(axis=0)), "")
    row("Mean time", *map(duration, times.mean(axis=0)), "")


def draw_large(n_rows, seed):
    """Draw 20 features, of which 12 act through curves, a step, a product, lines and the spread."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 20))
    latent = np.sin(2 * X[:, 0]) + X[:, 1] ** 2 / 2 + X[:, 2] * X[:, 3] + (X[:, 10] > 0.5)
    latent += X[:, 4:10] @ np.linspace(0.2, 0.7, 6) + rng.logistic(size=n_rows) * np.exp(
        X[:, 11] / 5
    )
    return X, np.digitize(latent, [-1.5, 0, 1.5, 3])


def large():
    heading("Rows x 20", "Additive", "Its time", "Its peak memory", "LightGBM", "Its time")
    new = draw_large(20_000, 1)
    for n_rows in 10_000, 100_000:
        X, y = draw_large(n_rows, 0)
        models = AdditiveOrdinalClassifier(), TunedLightGBM(n_threads=0)
        ours, theirs = (loss_and_time(model, X, y, *new) for model in models)
        tracemalloc.start()
        AdditiveOrdinalClassifier().fit(X, y)
        memory = f"{tracemalloc.get_traced_memory()[1] / X.nbytes:.1f} times X"
        tracemalloc.stop()
        cells = f"{ours[0]:.3f}", duration(ours[1]), memory, f"{theirs[0]:.3f}", duration(theirs[1])
        row(f"{n_rows:,}", *cells)


def read_folder(folder):
    for path in sorted(Path(folder).glob("*.csv")):
        table = pd.read_csv(path)
        yield path.stem, table.iloc[:, :-1], pd.factorize(table.iloc[:, -1], sort=True)[0]


def main(folder=None):
    collections = {"Folder": read_folder(folder)} if folder else {}
    collections |= {"Mixed": load_tables(MIXED), "Unseen": load_tables(UNSEEN)}
    for title, tables in collections.items():
        report(f"{title}, 75% to train", tables := list(tables), 0.75)
        enough = [table for table in tables if len(table[2]) > 1.3 * FEW_ROWS]
        report(f"{title}, {FEW_ROWS} rows to train", enough, FEW_ROWS)
    large()


if __name__ == "__main__":
    main(*sys.argv[1:])
