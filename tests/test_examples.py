"""The scripts run as a user runs them. The build of the manual runs the gallery."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("quickstart.py", ["-inf", "mean bias reduction", "Best: {'bias_reduction'"]),
        ("dask_cluster.py", ["400,000 rows", "Fit:    converged", "Best: {'jeffreys_power'"]),
        ("studies/paper.py --samples 20", ["1.067", "0.572", "Gamma in 20 samples"]),
        ("studies/coefficient_bias.py --samples 5", ["Three levels", "probit", "Cumulative"]),
        ("studies/intervals.py --samples 2", ["FLAC, slope", "superiority", "50 clusters"]),
        ("studies/imputation.py --samples 2", ["combined profile"]),
        ("studies/warnings_of_reach.py --samples 2", ["rejects, of all", "covers, of the quiet"]),
    ],
)
def test_script(command, expected, tmp_path):
    script, *arguments = command.split()
    run = subprocess.run(
        [sys.executable, EXAMPLES / script, *arguments],
        cwd=tmp_path,
        # Workers would take longer to start than to finish.
        env=os.environ | {"LOKY_MAX_CPU_COUNT": "1"},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    for text in expected:
        assert text in run.stdout
