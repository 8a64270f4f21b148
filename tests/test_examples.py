"""The scripts run to the end. The build of the manual runs the gallery."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from joblib import parallel_config

from tests.subsets import quick_or_all

EXAMPLES = Path(__file__).parents[1] / "examples"
QUICKSTART = "quickstart.py", ["-inf", "mean bias reduction", "Best: {'bias_reduction'"]
CLUSTER = "dask_cluster.py", ["400,000 rows", "Fit:    converged", "Best: {'jeffreys_power'"]


@pytest.mark.parametrize(
    ("script", "expected"),
    quick_or_all([QUICKSTART], [QUICKSTART, CLUSTER]),
)
def test_script(script, expected, tmp_path):
    """A new interpreter runs these, as a user's would."""
    run = subprocess.run(
        [sys.executable, EXAMPLES / script],
        cwd=tmp_path,
        # The script must import this copy of skbr, even if another is installed.
        env=os.environ | {"PYTHONPATH": str(EXAMPLES.parent)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr
    for text in expected:
        assert text in run.stdout


@pytest.mark.usefixtures("quick_workers")
def test_the_cluster_script_in_this_process(tmp_path, monkeypatch, capsys):
    script, expected = CLUSTER
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    printed = capsys.readouterr().out
    for text in expected:
        assert text in printed


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("studies/paper.py --samples 5", ["1.067", "0.572", "Gamma in 5 samples"]),
        ("studies/coefficient_bias.py --samples 5", ["Three levels", "probit", "Cumulative"]),
        ("studies/intervals.py --samples 2", ["FLAC, slope", "superiority", "50 clusters"]),
        ("studies/score_intervals.py --samples 1", ["4 levels, 16 rows", "finds the effect"]),
        ("studies/random_intercepts.py --samples 1", ["10 levels, 20 x 3", "without a warning"]),
        ("studies/imputation.py --samples 2", ["combined profile"]),
        ("studies/warnings_of_reach.py --samples 2", ["rejects, of all", "covers, of the quiet"]),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_study(command, expected, tmp_path, monkeypatch, capsys):
    """These run in this process, since a new one would take longer to start than to finish."""
    script, *arguments = command.split()
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    monkeypatch.syspath_prepend((EXAMPLES / script).parent)
    monkeypatch.chdir(tmp_path)
    with parallel_config(backend="sequential"):
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
    printed = capsys.readouterr().out
    for text in expected:
        assert text in printed
