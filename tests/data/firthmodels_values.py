"""Write firthmodels.json. Run from the top of the repository, with the `benchmarks` extra."""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np

from skbr.datasets import load_endometrial


def main():
    from firthmodels import FirthLogisticRegression

    X, y = load_endometrial(return_X_y=True)
    values = {"version": version("firthmodels")}
    extras = {"sample_weight": 1.0 + np.arange(79) % 3, "offset": np.sin(X[:, 1])}
    for name, options in {"plain": {}, "weighted_with_offset": extras}.items():
        model = FirthLogisticRegression(max_iter=500, gtol=1e-7, xtol=1e-7).fit(X, y, **options)
        # firthmodels puts the intercept last.
        limits = model.conf_int(method="pl", max_iter=500, tol=1e-9)
        values[name] = {
            "limits": np.roll(limits, 1, axis=0).tolist(),
            "p_values": np.roll(model.lrt().lrt_pvalues_, 1).tolist(),
        }
    Path(__file__).with_name("firthmodels.json").write_text(json.dumps(values) + "\n")


if __name__ == "__main__":
    main()
