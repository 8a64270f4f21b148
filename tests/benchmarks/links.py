"""How many of the hard cases are solved under each link, on five seeds, by an independent check."""

import numpy as np
from joblib import Parallel, delayed

from tests.benchmarks.tools import heading, row
from tests.hard_cases import count_solved
from tests.link_reference import LINK_KINDS


def main():
    heading("Solved, of 480", "mean", "median", "False claims of convergence")
    for kind in LINK_KINDS:
        mean, median = (
            np.sum(Parallel(-1)(delayed(count_solved)(kind, method, s) for s in range(5)), axis=0)
            for method in ("mean", "median")
        )
        row(kind, mean[0], median[0], mean[1] + median[1])
