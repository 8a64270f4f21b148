"""Time scans of simulated variants beside a loop over firthmodels and beside plink2."""

import os
import shutil
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from firthmodels import FirthLogisticRegression
from numpy.testing import assert_allclose
from scipy.special import expit
from threadpoolctl import threadpool_limits

from skbr import BiasReducedLogisticRegression, inference
from tests.benchmarks.tools import duration, heading, least_times, row

N_ROWS, N_COVARIATES = 10_000, 10


def simulate(n_variants):
    """Draw variants of frequency 1%, covariates, and an outcome with 2% events."""
    rng = np.random.default_rng(0)
    covariates = rng.normal(size=(N_ROWS, N_COVARIATES))
    risks = expit(covariates @ np.full(N_COVARIATES, 0.2) - 4.08)
    y = (rng.random(N_ROWS) < risks).astype(int)
    variants = [rng.binomial(2, 0.01, N_ROWS).astype(np.int8) for _ in range(n_variants)]
    return np.array(variants).T, y, covariates


def scan(variants, y, covariates, tol=1e-8, **options):
    model = BiasReducedLogisticRegression(tol=tol)
    return inference.scan_features(model, variants, y, covariates=covariates, **options)


def loop(variants, y, covariates):
    rows = []
    for variant in variants.T:
        model = FirthLogisticRegression(backend="numba")
        model.fit(np.column_stack([variant, covariates]), y).lrt(0)
        rows.append((model.coef_[0], model.lrt_pvalues_[0]))
    return np.array(rows)


def write_for_plink(folder, variants, y, covariates):
    # Two bits for each sample, which count the second allele of the .bim file.
    codes = np.array([3, 2, 0], dtype=np.uint8)[variants.T].reshape(-1, 4)
    packed = codes @ np.array([1, 4, 16, 64], dtype=np.uint8)
    (folder / "data.bed").write_bytes(b"\x6c\x1b\x01" + packed.tobytes())
    bim = (f"1 v{index} 0 {index + 1} A G\n" for index in range(variants.shape[1]))
    (folder / "data.bim").write_text("".join(bim))
    fam = (f"0 s{index} 0 0 0 {event + 1}\n" for index, event in enumerate(y))
    (folder / "data.fam").write_text("".join(fam))
    table = pd.DataFrame(covariates, [f"s{index}" for index in range(len(y))]).add_prefix("c")
    table.to_csv(folder / "covariates.tsv", sep="\t", index_label="#IID")


def plink(folder, n_threads, mode="firth"):
    command = f"plink2 --bfile data --covar covariates.tsv --glm {mode} hide-covar --memory 2000"
    command += f" --threads {n_threads} --out result"
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return pd.read_csv(folder / "result.PHENO1.glm.firth", sep="\t")


def timed(function, *arguments, **options):
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def report(work, ours, name, theirs):
    row(work, duration(ours), name, duration(theirs), f"{theirs / ours:.1f}")


@threadpool_limits.wrap(1)
def ratio_tests(n_variants=60):
    """Run the scans and the loop in turn, and compare their CPU times."""
    data = simulate(n_variants)
    assert_allclose(scan(*data)[["estimate", "p_value"]], loop(*data), atol=1e-3)
    times = []
    for function in [loop, scan, partial(scan, tol=1e-4)] * 3:
        start = time.process_time()
        function(*data)
        times.append(time.process_time() - start)
    theirs, ours, rough = np.median(np.reshape(times, (-1, 3)), axis=0)
    work = f"{n_variants} variants, ratio tests, one thread"
    report(work, ours, "firthmodels, in a loop", theirs)
    report("The same with `tol=1e-4`", rough, "The same", theirs)


@threadpool_limits.wrap(1)
def screened(n_variants=2000):
    data, work = simulate(n_variants), f"{n_variants:,} variants, `screen=0.05`, one thread"
    (ours,) = least_times(partial(scan, *data, screen=0.05), rounds=3)
    report(work, ours, "firthmodels, in a loop", timed(loop, *data)[1])
    if shutil.which("plink2"):
        with tempfile.TemporaryDirectory() as name:
            write_for_plink(Path(name), *data)
            _, peer = timed(plink, Path(name), 1, "firth firth-residualize")
        report("The same", ours, "plink2 `--glm firth firth-residualize`", peer)
    exact, found = scan(*data), scan(*data, screen=0.05).dropna()
    assert_allclose(found["p_value"], exact["p_value"][found.index])
    small = exact.index[exact["p_value"] < 0.01]
    n_missed = len(small.difference(found.index))
    return f"The screen misses {n_missed} of {len(small)} exact p-values below 0.01."


def wald_tests(n_variants=5000):
    variants, *rest = simulate(n_variants)
    has_plink, seconds = shutil.which("plink2"), {}
    with tempfile.TemporaryDirectory() as name:
        write_for_plink(folder := Path(name), variants, *rest)
        for n_threads in sorted({1, os.cpu_count()}):
            with threadpool_limits(1):  # So that each job has one thread.
                ours, seconds[n_threads] = timed(
                    scan, variants, *rest, statistic="wald", n_jobs=n_threads
                )
            if has_plink:
                theirs, peer = timed(plink, folder, n_threads)
                assert_allclose(ours["estimate"], np.log(theirs["OR"]), atol=1e-3)
                assert_allclose(ours["p_value"], theirs["P"], atol=1e-3)
                threads = "one thread" if n_threads == 1 else f"{n_threads} threads"
                work = f"{n_variants:,} variants, Wald tests, {threads}"
                report(work, seconds[n_threads], "plink2 `--glm firth`", peer)
    if not has_plink:
        print("\nplink2 was not found, so it is left out.")
    with threadpool_limits(1):
        _, tenth = timed(scan, variants[:, : n_variants // 10], *rest, statistic="wald")
    print(f"\nTen times the variants take {seconds[1] / tenth:.1f} times as long.")


def main():
    heading("Scan", "skbr", "Peer", "Its time", "Speed-up")
    ratio_tests()
    misses = screened()
    wald_tests()
    print(misses)
