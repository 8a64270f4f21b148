"""Measure the coverage of pooled limits on small, sparse data with values missing at random."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from simulation import read_n_samples, simulate, with_errors
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from skbr import BiasReducedLogisticRegression, inference

SLOPES = np.array([1.5, 0.75])  # Of an exposure in a fifth of the rows, and of a Gaussian feature.


def one_sample(n_rows, seed):
    rng = np.random.default_rng([n_rows, seed])
    exposed = np.arange(n_rows) % 5 == 0
    X = np.column_stack([exposed, rng.normal(size=n_rows) + exposed / 2])
    y = rng.random(n_rows) < expit(X @ SLOPES - 2)
    # A third of the Gaussian feature is missing, and more of it among the events.
    X[rng.random(n_rows) < np.where(y, 0.45, 0.28), 1] = np.nan
    imputers = [
        IterativeImputer(sample_posterior=True, max_iter=2, random_state=rng.integers(2**31))
        for _ in range(10)
    ]
    data = np.column_stack([X, y])
    copies = [each.fit(rng.choice(data, n_rows)).transform(data)[:, :2] for each in imputers]
    with warnings.catch_warnings(action="ignore"):
        model = inference.pool_imputations(BiasReducedLogisticRegression(), copies, y)
        # The limits enclose just the values that their tests accept.
        hypotheses = list(zip(["x0", "x1"], SLOPES, strict=True))
        tests = [inference.wald_test(model, name, value) for name, value in hypotheses]
        tests += [
            inference.likelihood_ratio_test(model, copies, y, name, value=value)
            for name, value in hypotheses
        ]
    return [100 * (test.p_value > 0.05) for test in tests]


if __name__ == "__main__":
    n_samples = read_n_samples(__doc__, default=500)
    index = pd.MultiIndex.from_product([["Rubin", "combined profile"], ["exposure", "Gaussian"]])
    columns = {
        f"{n} rows": with_errors(simulate(f"{n} rows", partial(one_sample, n), n_samples), 1)
        for n in (40, 100)
    }
    print(pd.DataFrame(columns, index).to_string())
