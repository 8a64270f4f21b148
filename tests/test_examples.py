"""The scripts run as a user runs them. The build of the manual runs the gallery."""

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
        ("studies/coefficient_bias.py --samples 20", ["Binary, 50 rows", "Three levels"]),
    ],
)
def test_script(command, expected, tmp_path):
    script, *arguments = command.split()
    run = subprocess.run(
        [sys.executable, EXAMPLES / script, *arguments],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    for text in expected:
        assert text in run.stdout
