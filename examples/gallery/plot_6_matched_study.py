"""
A matched case-control study with a rare exposure
=================================================

Each of 83 women with infertility was matched to two controls. The conditional likelihood compares
each case only with her own controls, so nothing that they were matched on can confound the result.
"""

import warnings

import matplotlib.pyplot as plt

from skbr import ConditionalLogisticRegression, inference
from skbr.datasets import load_infertility
from skbr.exceptions import SeparationWarning
from skbr.plotting import ForestDisplay

study = load_infertility(as_frame=True)
X, y, sets = study.data[["spontaneous", "induced"]], study.target, study.stratum
model = ConditionalLogisticRegression().fit(X, y, groups=sets)
inference.regression_table(model, X, y, groups=sets, crude=True)

# %%
# A rare exposure
# ---------------
# Among the women under 30, only four had both repeated spontaneous abortions and an induced one,
# and all four are cases. So maximum likelihood has no finite estimate. The bias-reduced fit is
# finite, and so is its confidence interval.

is_young = study.data["age"] < 30
rare = ((X["spontaneous"] == 2) & (X["induced"] > 0)).astype(int).rename("both").to_frame()
data, sets = (rare[is_young], y[is_young]), sets[is_young]
print(data[1].groupby(data[0]["both"]).agg(["sum", "size"]))

tables = {}
for name, method in {"maximum likelihood": "none", "bias-reduced": "mean"}.items():
    with warnings.catch_warnings(action="ignore", category=SeparationWarning):
        fit = ConditionalLogisticRegression(method).fit(*data, groups=sets)
    tables[name] = inference.regression_table(fit, *data, groups=sets)
ForestDisplay(tables).plot(show_values=True)
plt.show()
