"""Check and time score intervals: python -m tests.benchmarks.score [part ...].

The parts are `random_sets`, `corpus` and `speed`. Times are CPU times.
"""

import sys
import time
import warnings

import numpy as np

from skbr import BiasReducedLogisticRegression, CumulativeLinkClassifier, inference
from tests.benchmarks.tools import draw, duration, heading, row
from tests.hard_cases import cases
from tests.link_reference import cumulative
from tests.reference import BINARY
from tests.score.reference import errors_of_case


def random_sets(n_sets=448):
    """Compare limits and tests with the roots of the definition."""
    found = [errors_of_case(seed) for seed in range(n_sets)]
    heading("Result", "Checked", "Largest error in the root", "Seeds with an error over 1e-4")
    for name in found[0]:
        errors = np.abs([each[name] for each in found])
        wrong = np.flatnonzero(errors > 1e-4).tolist()
        row(name, np.count_nonzero(~np.isnan(errors)), f"{np.nanmax(errors):.0e}", wrong or 0)


def corpus(each=3):
    """Count, on hard data, the limits that are lost, contradict the test or depend on the order."""
    heading("Model", "Method", "Intervals", "NaN", "Contradict the test", "Move in a shuffle")
    for kind in BINARY, cumulative("logit"):
        for method in "mean", "median", "none":
            counts = np.zeros(4, dtype=int)
            for _, X, y in cases(0, each, kind.k):
                rows = np.random.default_rng(0).permutation(len(y))
                (lower, upper, p_value), shuffled = (
                    last_slope(kind.estimator(method), *data)
                    for data in [(X, y), (X[rows], y[rows])]
                )
                is_lost = np.isnan([lower, upper, p_value]).any()
                moves = not np.allclose([lower, upper], shuffled[:2], 1e-3, 0, equal_nan=True)
                counts += 1, is_lost, (lower > 0 or upper < 0) != (p_value < 0.05), moves
            row(kind, method, *counts)


def last_slope(model, X, y):
    with warnings.catch_warnings(action="ignore"):
        options = {"terms": model.fit(X, y).param_names_[-1], "exponentiate": False}
        table = inference.regression_table(model, X, y, intervals="score", **options).table
    return table[["lower", "upper", "p_value"]].to_numpy()[0]


def speed():
    """Time whole tables. A fit without a likelihood is set against the profiles of Jeffreys's."""
    heading("Model", "Rows", "Features", "Profile", "Score, mean", "Score, median")
    for estimator, k in (BiasReducedLogisticRegression, 2), (CumulativeLinkClassifier, 4):
        for n_rows, n_features in (40, 3), (200, 10), (10_000, 10):
            X, y = draw(n_rows, n_features, k, ordinal=True)
            jobs = ("jeffreys", "profile"), ("mean", "score"), ("median", "score")
            least = np.full(len(jobs), np.inf)
            for at, (method, intervals) in [*enumerate(jobs)] * 3:
                model, start = estimator(method).fit(X, y), time.process_time()
                inference.regression_table(model, X, y, intervals=intervals)
                least[at] = min(least[at], time.process_time() - start)
            row(estimator.__name__, n_rows, n_features, *map(duration, least))


def main(parts=()):
    for part in random_sets, corpus, speed:
        if not parts or part.__name__ in parts:
            part()


if __name__ == "__main__":
    main(sys.argv[1:])
