"""Run seeded samples on every core, and show the progress."""

import argparse
import sys
import warnings

import numpy as np
from joblib import Parallel, delayed

from skbr.exceptions import SeparationWarning


def make_parser(description, n_samples):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--samples", type=int, default=n_samples, help="how many to simulate")
    return parser


def read_n_samples(description, default=10_000):
    return make_parser(description, default).parse_args().samples


def simulate(title, one_sample, n_samples):
    """Return the results of `one_sample(seed)` for each seed, stacked."""

    def run(seed):
        with warnings.catch_warnings(action="ignore", category=SeparationWarning):
            return one_sample(seed)

    results = []
    for result in Parallel(n_jobs=-1, return_as="generator")(map(delayed(run), range(n_samples))):
        results.append(result)
        if len(results) % max(n_samples // 20, 1) == 0:
            print(f"\r{title}: {len(results):,} of {n_samples:,}", end="", file=sys.stderr)
    print(file=sys.stderr)
    return np.array(results)


def with_errors(values, digits):
    """Write each column's mean with its Monte Carlo standard error."""
    errors = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    means = values.mean(axis=0)
    return [f"{m:.{digits}f} ({e:.{digits}f})" for m, e in zip(means, errors, strict=True)]
