"""How many of the hard cases each package solves at its defaults, by an independent check."""

import warnings

import numpy as np
from firthmodels import FirthLogisticRegression
from scipy.optimize import root

from tests.benchmarks.tools import heading, row, run_r
from tests.hard_cases import cases, is_solved
from tests.reference import BINARY, CORPUS_KINDS


def firthmodels(X, y):
    try:
        model = FirthLogisticRegression().fit(X, y)
    except (ValueError, np.linalg.LinAlgError):
        return None
    return np.r_[model.intercept_, model.coef_]


def find_roots(kind, X, y, n_starts=100):
    """Return the log-likelihood at each median root that SciPy finds from scattered starts."""
    truth, rng = kind.likelihood(X, y), np.random.default_rng(0)
    mean = kind.estimator().fit(X, y).params_
    axes = np.linalg.inv(truth.triangle(mean))
    found = set()
    for _ in range(n_starts):
        centre = mean * rng.uniform(0, 1.5)

        def step(u, centre=centre):
            theta = centre + axes @ u
            errors = np.sqrt(truth.covariance(theta).diagonal())
            return np.linalg.solve(axes, truth.step(theta, "median") * errors)

        try:
            theta = centre + axes @ root(step, rng.normal(size=len(mean)) * 2, tol=1e-12).x
        except (ValueError, np.linalg.LinAlgError):
            continue
        if is_solved(kind, X, y, theta, "median", 1e-6):
            found.add(round(float(truth.log_likelihood(theta)), 1))
    return sorted(found, reverse=True), truth.log_likelihood(mean)


def main():
    warnings.simplefilter("ignore")
    data = [(X, y) for _, X, y in cases(0, 12, 2)]
    heading("Binary cases solved, of 96", "skbr", "brglm2", "firthmodels")
    for method in ("mean", "median"):
        packages = [
            [BINARY.estimator(method).fit(X, y).params_ for X, y in data],
            [params for params, _ in run_r(method, data) or []],
            [firthmodels(X, y) for X, y in data if method == "mean"],
        ]
        solved = [
            sum(is_solved(BINARY, *d, p, method, 1e-3) for d, p in zip(data, fits, strict=True))
            if fits
            else "-"
            for fits in packages
        ]
        row(method, *solved)

    heading("skbr, of 384", "mean", "median")
    unsolved = []
    for seed in range(5):
        solved = {"mean": 0, "median": 0}
        for kind in CORPUS_KINDS:
            for name, X, y in cases(seed, 12, kind.k):
                for method in solved:
                    model = kind.estimator(method).fit(X, y)
                    is_root = is_solved(kind, X, y, model.params_, method, 1e-6)
                    assert is_root or not model.converged_
                    solved[method] += model.converged_
                    if not model.converged_:
                        unsolved.append((seed, name, kind, X, y))
        row(f"seed {seed}", *solved.values())

    heading("Unsolved", "Log-likelihood of the mean fit", "Of median roots from 100 other starts")
    for seed, name, kind, X, y in unsolved:
        roots, mean = find_roots(kind, X, y)
        row(f"seed {seed}, {name}, {kind}", f"{mean:.1f}", ", ".join(map(str, roots)) or "none")
