"""Check random-intercept fits: python -m tests.benchmarks.random_intercepts [part ...].

The parts are `random_sets`, `profiles`, `corpus` and `speed`. Times are CPU times.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from skbr._core.solver.steps import Stop
from tests.benchmarks.tools import duration, heading, row
from tests.link_reference import cumulative
from tests.random_intercept.corpus import HARDSHIPS, Case, hard_case, random_case
from tests.random_intercept.reference import Marginal
from tests.reference import BINARY, PARALLEL

# A fit of R's has failed if it stops or warns, or if a standard error is missing.
R_FITS = """
suppressMessages({library(lme4); library(ordinal)})
paths <- commandArgs(TRUE)
fit_one <- function(case) {
  data <- data.frame(y = factor(unlist(case$y)), g = factor(unlist(case$groups)))
  data$X <- do.call(rbind, lapply(case$X, unlist))
  warned <- FALSE
  start <- proc.time()
  result <- tryCatch(withCallingHandlers({
    fit <- if (nlevels(data$y) == 2) glmer(y ~ X + (1 | g), data, binomial(case$link), nAGQ = 10)
      else clmm(y ~ X + (1 | g), data = data, link = case$link, nAGQ = 10)
    params <- if (nlevels(data$y) == 2) fixef(fit) else coef(fit)
    errors <- sqrt(diag(as.matrix(vcov(fit))))[seq_along(params)]
    list(params = unname(params), failed = !all(is.finite(errors)))
  }, warning = function(w) {warned <<- TRUE; invokeRestart("muffleWarning")},
     message = function(m) invokeRestart("muffleMessage")), error = function(e) list(failed = TRUE))
  list(params = result$params, failed = result$failed || warned,
       seconds = sum((proc.time() - start)[1:2]))
}
results <- lapply(jsonlite::read_json(paths[1]), fit_one)
jsonlite::write_json(results, paths[2], digits = 10, auto_unbox = TRUE)
"""


def fit_in_r(cases):
    """Return the result of glmer or clmm with ten nodes on each case, or None without R."""
    if not shutil.which("Rscript"):
        return None
    data = [
        {"X": case.X.tolist(), "y": case.y.tolist(), "groups": case.groups.tolist()}
        | {"link": getattr(case.kind, "link", "logit")}
        for case in cases
    ]
    with tempfile.TemporaryDirectory() as folder:
        script, source, target = (Path(folder, name) for name in ["fit.R", "in.json", "out.json"])
        script.write_text(R_FITS)
        source.write_text(json.dumps(data))
        subprocess.run(["Rscript", script, source, target], check=True, capture_output=True)
        return json.loads(target.read_text())


def random_sets(n_sets=220):
    """Measure the distance to the literal objective's maximum."""
    steps, gaps, n_infinite, n_failed = [], [], 0, 0
    for case, power in map(random_case, range(n_sets)):
        fixed, random = case.fit(power)
        n_failed += fixed.stop is not Stop.CONVERGED
        if fixed.separation or random.is_unbounded:
            n_infinite += 1
            continue
        point, literal = (
            np.append(fixed.params, random.sd),
            Marginal(case, power).refined(random.sd),
        )
        steps.append(literal.step(point, random.covariance_factor))
        gaps.append(abs(literal.objective(point) - fixed.objective))
    heading("Sets", "Not converged", "Infinite", "Step to the maximum", "Objective")
    row(n_sets, n_failed, n_infinite, f"{max(steps):.1e} SE", f"{max(gaps):.1e}")


def profile_errors(seed):
    """Return the literal ratio statistic less skbr's, at a slope's limit, at 0, and at an sd's.

    A limit that is infinite, or an sd's limit of 0, gives NaN. So does an infinite fit.
    """
    case, power = random_case(seed)
    fixed, random = case.fit(power)
    if fixed.separation or random.is_unbounded:
        return [np.nan] * 3
    point, problem = np.append(fixed.params, random.sd), case.problem()
    rng = np.random.default_rng(seed)
    slope, side = len(point) - 2 - seed // 2 % 2, 1 - seed // 4 % 2 * 2
    unit, profiler = np.eye(len(point))[slope], problem.profiler(fixed.params, random.sd, power, 0)

    def error(index, value, expected):
        if not np.isfinite(value) or (index != slope and not value):
            return np.nan
        literal = Marginal(case, power).refined(random.sd if index == slope else value)
        found = literal.ratio(point, index, value)
        # SciPy can end on a lower maximum. It then starts again with other standard deviations.
        for sd in [2, 6, 20, 45] if index == slope else [value] * 4:
            if found > expected + 1e-3:
                start = np.append(point[:-1] * rng.uniform(0.3, 1) * sd / max(random.sd, 1), sd)
                found = min(found, literal.refined(sd).ratio(point, index, value, start))
        return found - expected

    sd_limit = problem.sd_interval(fixed.params, random.sd, power, False, 2)[side > 0]
    return [
        error(slope, side * profiler.upper_confidence_limit(side * unit, 2), 4),
        error(slope, 0, profiler.likelihood_ratio(unit[None], np.zeros(1))),
        error(len(point) - 1, sd_limit, 4),
    ]


def profiles(seeds=range(300)):
    """List the seeds at which either optimiser misses a maximum that the other finds."""
    errors = np.array([profile_errors(seed) for seed in seeds])
    heading("Result", "Checked", "Seeds where skbr is lower", "Where SciPy is lower")
    for name, own in zip(["Slope's limit", "Test", "Limit of the sd"], errors.T, strict=True):
        lower, higher = (np.array(seeds)[side * own > 2e-3].tolist() for side in (-1, 1))
        row(name, np.count_nonzero(~np.isnan(own)), lower or 0, higher or 0)


def corpus(n_sets=26):
    """Count the failures on hard data. R has no adjacent categories, nor glmer a log-log link."""
    names = ["Penalised fails", "Its sd", "ML fails", "ML infinite", "ML sd 0", "R fails"]
    heading("Data", "Sets", *names)
    for hardship in HARDSHIPS:
        cases = [hard_case(hardship, seed) for seed in range(n_sets)]
        penalised, plain = ([case.fit(power) for case in cases] for power in (0.5, 0))
        sds = [random.sd for _, random in penalised]
        in_r = fit_in_r([c for c in cases if c.kind != PARALLEL and c.kind.name != "binary loglog"])
        row(
            hardship,
            n_sets,
            sum(fixed.stop is not Stop.CONVERGED for fixed, _ in penalised),
            f"{min(sds):.2f} to {max(sds):.1f}",
            sum(fixed.stop is not Stop.CONVERGED for fixed, _ in plain),
            sum(bool(fixed.separation or random.is_unbounded) for fixed, random in plain),
            sum(random.sd == 0 for _, random in plain),
            in_r and f"{sum(result['failed'] for result in in_r)} of {len(in_r)}",
        )


def large_case(kind, n_groups):
    rng, groups = np.random.default_rng(0), np.arange(n_groups).repeat(10)
    X = rng.normal(size=(len(groups), 5))
    latent = X @ np.linspace(-0.5, 1, 5) + rng.normal(size=n_groups)[groups]
    thresholds = np.linspace(-3, 3, kind.k + 1)[1:-1]
    return Case(kind, X, np.searchsorted(thresholds, latent + rng.logistic(size=len(X))), groups)


def speed(with_r=True):
    """Time 1,000 and 10,000 groups of ten, and measure the peak memory."""
    heading("Model", "Groups", "ML", "Penalised", "Memory", "R", "Ratio", "Gap to R")
    for kind in BINARY, cumulative("logit", 5):
        for n_groups in 1000, 10_000:
            case, seconds, peer = large_case(kind, n_groups), [], [""] * 3
            for power in 0.5, 0:
                start = time.process_time()
                fixed, _ = case.fit(power)
                seconds.insert(0, time.process_time() - start)
            tracemalloc.start()
            case.problem().equations(0)(
                np.append(case.problem().basis.from_params @ fixed.params, 1)
            )
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            if with_r and n_groups == 1000 and (in_r := fit_in_r([case])):
                errors = np.linalg.norm(fixed.covariance_factor, axis=0)
                gap = np.max(np.abs(in_r[0]["params"] - fixed.params) / errors)
                taken = in_r[0]["seconds"]
                peer = [duration(taken), f"{taken / seconds[0]:.0f}", f"{gap:.0e} SE"]
            row(kind, n_groups, *map(duration, seconds), f"{peak / 1e6:.0f} MB", *peer)


def main(parts=()):
    for part in random_sets, profiles, corpus, speed:
        if not parts or part.__name__ in parts:
            part()


if __name__ == "__main__":
    main(sys.argv[1:])
