"""Check and time the conditional likelihood: python -m tests.benchmarks.conditional."""

import shutil
import subprocess
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from tests.conditional import test_equations as checks
from tests.conditional.reference import draw

CLOGIT = """
library(survival)
data <- as.matrix(read.csv(commandArgs(TRUE), header = FALSE))
y <- data[, 1]; groups <- data[, 2]; X <- data[, -(1:2)]
cat(min(replicate(3, sum(system.time(clogit(y ~ X + strata(groups), method = "exact"))[1:2]))))
"""


def check_random_sets(n_fits=300):
    print("| Method | Data sets | Failures | Longest remaining step |\n|---|--:|--:|--:|")
    for name in checks.POWERS:
        steps, failed = [], []
        for seed in range(n_fits):
            try:
                steps.append(checks.check_fit(draw(seed), name))
            except AssertionError:
                failed.append(seed)
        print(f"| {name} | {n_fits} | {failed or 0} | {max(steps):.0e} |", flush=True)
    samples = [checks.matched(*draw(seed)) for seed in range(n_fits)]
    n_separated = sum(checks.fit(sets, "none").separation is not None for sets in samples)
    n_aliased = sum(sets.is_aliased.any() for sets in samples)
    print(f"\n{n_separated} are separated, and {n_aliased} have an aliased feature.\n")


def check_profiles(n_sets=300):
    """A maximum that skbr misses makes an error negative, and one that SciPy misses, positive."""
    print("| Method | Limits and tests | Data sets where skbr is lower | Where SciPy is lower |")
    print("|---|--:|--:|--:|")
    for name, n_starts in (("none", 0), ("mean", 2)):
        found = [np.array(checks.check_profile(draw(s), name, n_starts)) for s in range(n_sets)]
        missed = [seed for seed, gaps in enumerate(found) if not (gaps > -2e-3).all()]
        higher = [seed for seed, gaps in enumerate(found) if (gaps > 2e-3).any()]
        print(f"| {name} | {sum(map(len, found))} | {missed or 0} | {higher or 0} |", flush=True)


def check_large_strata():
    tables = [checks.table_errors(t, slope) for t in checks.TABLES for slope in (-3, 0.9, 22)]
    strata = [checks.stratum_errors(4000, slope) for slope in (0.5, 40)]
    print(
        f"\nLargest relative error: {np.max(tables):.0e} for counts, {np.max(strata):.0e} for rows"
    )


def cpu_seconds(data, name):
    least = np.inf
    for _ in range(3):
        start = time.process_time()
        checks.fit(checks.matched(*data), name)
        least = min(least, time.process_time() - start)
    return least


def clogit_seconds(X, y, groups):
    if not shutil.which("Rscript"):
        return np.nan
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "sets.csv"), Path(folder, "clogit.R")
        np.savetxt(table, np.column_stack([y, groups, X]), "%.8g", ",")
        script.write_text(CLOGIT)
        return float(subprocess.check_output(["Rscript", script, table]))


def time_fits():
    print("\n| Sets, rows, features, cases | ML, s | Mean, s | clogit, s | Mean's peak, MB |")
    print("|---|--:|--:|--:|--:|")
    compared = [(20_000, 5, 10, 1), (20_000, 5, 10, 2), (1, 300, 10, 150)]
    for shape in [*compared, (200_000, 5, 10, 1), (1, 10_000, 10, 5000), (1, 30, 100, 15)]:
        data = checks.ordinary(*shape)
        seconds = [cpu_seconds(data, name) for name in ("none", "mean")]
        seconds.append(clogit_seconds(*data) if shape in compared else np.nan)
        tracemalloc.start()
        checks.fit(checks.matched(*data), "mean")
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"| {shape} |", *(f"{each:.3f} |" for each in seconds), f"{peak:.1f} |", flush=True)


def main():
    time_fits()
    check_large_strata()
    check_random_sets()
    check_profiles()


if __name__ == "__main__":
    main()
