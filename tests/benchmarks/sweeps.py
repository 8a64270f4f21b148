"""Count the wrong limits, tests, separation verdicts and warnings on random data sets."""

import numpy as np
from joblib import Parallel, delayed

from tests.benchmarks.tools import heading, row
from tests.study_sweeps import CHECKS, is_wrong
from tests.sweeps import CANONICAL, OTHERS, changed_verdicts, false_alarms, small_data, wrong_limits

N_SETS = 1000


def main():
    run = Parallel(n_jobs=-1)
    heading("Sweep", "Data sets", "Wrong", "Their seeds")
    verdicts = run(delayed(changed_verdicts)(seed) for seed in range(N_SETS))
    seeds = [seed for seed, (_, changes) in enumerate(verdicts) if changes]
    n_separated = sum(is_separated for is_separated, _ in verdicts)
    row(f"Separation ({n_separated} are separated)", N_SETS, len(seeds), seeds)
    alarms = run(delayed(false_alarms)(seed) for seed in range(5 * N_SETS))
    seeds = [seed for seed, found in enumerate(alarms) if found]
    row("Warnings about prediction", 5 * N_SETS, len(seeds), seeds)
    for name, kinds in {"logistic and adjacent": CANONICAL, "other links": OTHERS}.items():
        faults = run(delayed(wrong_limits)(*small_data(seed, kinds)) for seed in range(N_SETS))
        seeds = [seed for seed, wrong in enumerate(faults) if wrong]
        row(f"Profile limits, {name}", N_SETS, len(seeds), seeds)
    for check in CHECKS:
        faults = run(delayed(is_wrong)(check, seed) for seed in range(N_SETS))
        row(f"A study's {check.__name__}", N_SETS, sum(faults), np.flatnonzero(faults).tolist())
