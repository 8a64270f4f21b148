"""Run benchmarks and print Markdown tables: python -m tests.benchmarks [name ...]."""

import argparse
import os
import platform
from importlib import import_module
from importlib.metadata import version

NAMES = ["speed", "prediction", "wide", "scans", "scale", "corpus", "links", "sweeps", "cluster"]
NAMES += [
    "groups",
    "additive",
    "additive_studies",
    "combinations",
    "conditional",
    "random_intercepts",
    "goodness_of_fit",
    "validation",
    "outcomes",
    "score",
    "all_seeds",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {NAMES}; by default all")
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"no benchmark is called {unknown.pop()}")
    packages = ["numpy", "scipy", "scikit-learn", "firthmodels", "dask"]
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print(", ".join(f"{name} {version(name)}" for name in packages))
    for name in names:
        import_module(f"tests.benchmarks.{name}").main()
