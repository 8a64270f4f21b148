"""Ordered outcomes and the influence of groups: many seeds, and the cost of 200 levels."""

import time
import tracemalloc
import warnings
from functools import partial

import numpy as np

from skbr import AdjacentCategoriesClassifier, CumulativeLinkClassifier, inference
from tests.benchmarks.tools import duration, heading, row
from tests.inference.outcome_reference import check_influence, check_outcomes


def seeds(n_seeds=330):
    heading("Check", "Data sets", "Seeds that fail")
    for check in check_outcomes, check_influence:
        n_checked, failures = 0, []
        for seed in range(n_seeds):
            try:
                n_checked += check(seed)
            except AssertionError:
                failures.append(seed)
        row(check.__name__, n_checked + len(failures), failures or "None")


def _seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


def _megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def many_levels(
    n=2000, n_levels=200, models=(CumulativeLinkClassifier, AdjacentCategoriesClassifier)
):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random(n) < 0.5, rng.normal(size=(n, 4))])
    y = (X @ [1, 0.5, 0.2, 0, -0.5] + rng.logistic(size=n)).argsort().argsort() * n_levels // n
    questions = [partial(inference.compare_probabilities, column=0)]
    questions += [inference.probability_intervals, inference.marginal_effects]
    heading("Model", "Fit", "Outcome", "Comparison", "Intervals", "Marginal effects")
    for make in models:
        fit = _seconds(partial((model := make()).fit, X, y))
        for outcome in "class", "at_least", "mean":
            calls = [partial(ask, model, X, outcome=outcome) for ask in questions]
            with warnings.catch_warnings(action="ignore"):
                costs = [f"{_seconds(f) / fit:.2f} fits, {_megabytes(f):.0f} MB" for f in calls]
            row(make.__name__, duration(fit), outcome, *costs)


def main():
    seeds()
    many_levels()


if __name__ == "__main__":
    main()
