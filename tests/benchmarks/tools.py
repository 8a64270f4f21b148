import json
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.special import expit


def run_r(peer, data, repeats=1):
    """Return an R peer's estimates and least time on each `(X, y)`, or None without R."""
    if not shutil.which("Rscript"):
        print(f"Rscript was not found, so {peer} is left out.")
        return None
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "in.json"), Path(folder, "out.json")
        source.write_text(json.dumps([{"X": X.tolist(), "y": y.tolist()} for X, y in data]))
        script = Path(__file__).with_name("peers.R")
        subprocess.run(["Rscript", script, peer, str(repeats), source, target], check=True)
        results = json.loads(target.read_text())
    return [(np.array(result["params"], dtype=float), result["seconds"]) for result in results]


def least_times(*functions, rounds=15, patience=10):
    """Time functions in turn, so that a busy spell of the machine slows them all.

    After two rounds, none starts once `patience` seconds have passed.
    """
    least, deadline = np.full(len(functions), np.inf), time.perf_counter() + patience
    for n_done in range(rounds):
        if n_done >= 2 and time.perf_counter() > deadline:
            break
        for index, function in enumerate(functions):
            time.sleep(0.2)  # Let the threads of the last function's BLAS go to sleep.
            until = time.perf_counter() + 0.2
            while (start := time.perf_counter()) < until:
                function()
                least[index] = min(least[index], time.perf_counter() - start)
    return least


def draw(n, p, k, ordinal=False):
    """Draw Gaussian features, and labels from a model whose logits have a spread of about 1."""
    rng = np.random.default_rng([n, p, k])
    X = rng.normal(size=(n, p))
    slopes = rng.normal(size=(p, k)) / np.sqrt(2 * p)
    scores = X @ (slopes[:, :1] * np.arange(k) if ordinal else slopes)
    return X, (scores + rng.gumbel(size=(n, k))).argmax(axis=1)


def draw_factors(n, levels=(400, 80, 20)):
    """Draw one-hot factors without their first levels, and labels with about 7% events."""
    rng = np.random.default_rng([n, *levels])
    factors = [sparse.eye(k, format="csr")[rng.integers(k, size=n)][:, 1:] for k in levels]
    X = sparse.hstack(factors, format="csr")
    logits = X @ rng.normal(scale=0.3, size=X.shape[1]) - 2.7
    return X, 1 * (rng.random(n) < expit(logits))


def duration(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def heading(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)
