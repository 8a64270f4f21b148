"""Measure how often Wald, score and profile intervals miss the truth, and find a real effect.

The features are a treatment of half the rows, and a Gaussian one with a slope of 0.75.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from simulation import read_n_samples, simulate

from skbr import BiasReducedLogisticRegression, CumulativeLinkClassifier, inference

# The thresholds of a latent logistic variable, the number of rows, and the treatment's slope.
BINARY, FOUR_LEVELS = (1.0,), (-0.75, 0.75, 2.25)
DESIGNS = [(BINARY, 24, 0), (BINARY, 24, 2.5), (BINARY, 60, 1.5)]
DESIGNS += [(FOUR_LEVELS, 16, slope) for slope in (0, 2, 4)] + [(FOUR_LEVELS, 40, 1.5)]
INTERVALS = [(method, kind) for method in ("mean", "median") for kind in ("wald", "score")]
INTERVALS += [("jeffreys", "profile")]


def one_sample(thresholds, n_rows, slope, seed):
    """Return the lower and the upper limit of each kind of interval."""
    warnings.filterwarnings("ignore", category=UserWarning)  # Such as that of an empty level.
    rng = np.random.default_rng([2, seed])
    X = np.column_stack([np.arange(n_rows) % 2, rng.normal(size=n_rows)])
    y = np.searchsorted(thresholds, X @ [slope, 0.75] + rng.logistic(size=n_rows))
    if len(set(y)) < 2:
        return np.full((len(INTERVALS), 2), np.nan)
    make = BiasReducedLogisticRegression if thresholds == BINARY else CumulativeLinkClassifier
    models = {method: make(method).fit(X, y) for method in dict(INTERVALS)}
    tabulate = partial(inference.regression_table, X=X, y=y, terms="x0", exponentiate=False)
    tables = [tabulate(models[method], intervals=kind).table for method, kind in INTERVALS]
    return [table[["lower", "upper"]].to_numpy()[0] for table in tables]


if __name__ == "__main__":
    n_samples, rows = read_n_samples(__doc__, default=500), {}
    for thresholds, n_rows, slope in DESIGNS:
        title = f"{len(thresholds) + 1} levels, {n_rows} rows, slope {slope}"
        lower, upper = simulate(title, partial(one_sample, thresholds, n_rows, slope), n_samples).T
        rows[title, "lies above"] = 100 * np.mean(lower > slope, axis=1)
        rows[title, "lies below"] = 100 * np.mean(upper < slope, axis=1)
        rows[title, "finds the effect"] = 100 * np.mean(lower > 0, axis=1)
        rows[title, "is missing"] = 100 * np.mean(np.isnan(lower + upper), axis=1)
    print(pd.DataFrame(rows, pd.MultiIndex.from_tuples(INTERVALS)).T.round(1).to_string())
