"""Count the wrong limits, tests, labels, separation verdicts and warnings on random data sets."""

import warnings

from joblib import Parallel, delayed

from tests.benchmarks.tools import heading, row
from tests.hard_cases import cases, unusable_limits
from tests.inference import test_compare_odds as odds
from tests.inference.test_labels import check_labels
from tests.reference import CORPUS_KINDS
from tests.study_sweeps import CHECKS, wrong_results
from tests.sweeps import CANONICAL, OTHERS, changed_verdicts, false_alarms, small_data, wrong_limits

N_SETS = 1000
N_CODINGS = 20


def quietly(function, *arguments):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments)


def failures(test, *arguments):
    """Return the assertion that fails in a test, if one does, as a list of faults."""
    try:
        quietly(test, *arguments)
    except AssertionError as error:
        return [error]
    return []


def count(name, faults):
    """Print how many data sets have a fault, from a list of the faults of each."""
    seeds = [seed for seed, found in enumerate(faults) if found]
    row(name, len(faults), len(seeds), seeds)


def main():
    run, seeds = Parallel(n_jobs=-1), range(N_SETS)
    heading("Sweep", "Data sets", "Wrong", "Their seeds")
    verdicts, faults = zip(*run(map(delayed(changed_verdicts), seeds)), strict=True)
    count(f"Separation ({sum(verdicts)} are separated)", faults)
    count("Warnings about prediction", run(map(delayed(false_alarms), range(5 * N_SETS))))
    for name, kinds in {"logistic and adjacent": CANONICAL, "other links": OTHERS}.items():
        faults = run(delayed(wrong_limits)(*small_data(seed, kinds)) for seed in seeds)
        count(f"Profile limits, {name}", faults)
    for kind in CORPUS_KINDS:
        corpus = cases(0, 12, kind.k)
        faults = run(delayed(quietly)(unusable_limits, kind, *case) for case in corpus)
        count(f"Finite profile limits in the hard corpus, {kind}", faults)
    for name, test in {
        "Labels": check_labels,
        "Odds ratios": odds.test_each_ratio_is_predicted_and_nan_is_what_the_design_leaves_open,
    }.items():
        count(f"{name} of random Pipelines", run(delayed(failures)(test, seed) for seed in seeds))
    for estimator in odds.ESTIMATORS:
        test = odds.test_every_coding_gives_the_same_estimates_and_limits
        faults = run(delayed(failures)(test, seed, estimator) for seed in range(N_CODINGS))
        count(f"Codings, {estimator}", faults)
    for check in CHECKS:
        faults = run(delayed(wrong_results)(check, seed) for seed in seeds)
        count(f"A study's {check.__name__}", faults)
