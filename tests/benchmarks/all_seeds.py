"""Run the tests with every seed and combination: python -m tests.benchmarks.all_seeds [paths]."""

import os
import subprocess
import sys
import time
from pathlib import Path

from tests.benchmarks.tools import heading, row
from tests.subsets import SWITCH


def main(arguments=("-n", "auto")):
    start = time.perf_counter()
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *arguments],
        cwd=Path(__file__).parents[2],
        env=os.environ | {SWITCH: "1"},
    )
    heading("The tests with all seeds", "Minutes")
    row("Failed" if run.returncode else "Passed", f"{(time.perf_counter() - start) / 60:.1f}")
    return run.returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]) if sys.argv[1:] else main())
