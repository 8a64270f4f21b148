"""Write statsmodels.json, its plain sandwich errors: python -m tests.data.statsmodels_values."""

import json
from pathlib import Path

import numpy as np
import statsmodels
import statsmodels.api as sm

from tests.reference import BINARY, MULTINOMIAL

groups = np.arange(120) % 15
clustered = {"cov_type": "cluster", "cov_kwds": {"groups": groups, "use_correction": False}}
found = {"version": statsmodels.__version__}
for kind, model in [(BINARY, sm.Logit), (MULTINOMIAL, sm.MNLogit)]:
    X, y = kind.draw(0, n=120)
    for name, options in [("rows", {"cov_type": "HC0"}), ("clusters", clustered)]:
        fit = model(y, sm.add_constant(X)).fit(disp=0, tol=1e-12, **options)
        found[f"{kind} {name}"] = fit.bse.ravel().tolist()
Path(__file__).with_name("statsmodels.json").write_text(json.dumps(found) + "\n")
