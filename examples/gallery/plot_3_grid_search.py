"""
Does bias reduction predict better?
===================================

Bias reduction aims at the coefficients. This grid search asks what it does for the log loss on
held-out rows, on five data sets. A ridge (``alpha="auto"``) joins the same grid.
"""

import warnings

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skbr import AdjacentCategoriesClassifier, BiasReducedLogisticRegression, datasets
from skbr.exceptions import SeparationWarning

tasks = {
    "endometrial": (datasets.load_endometrial, BiasReducedLogisticRegression()),
    "wine": (datasets.load_wine_bitterness, AdjacentCategoriesClassifier(parallel=False)),
    "alligators": (datasets.load_alligators, BiasReducedLogisticRegression()),
    "breast cancer": (load_breast_cancer, BiasReducedLogisticRegression()),
    "stem cell": (datasets.load_stem_cell, AdjacentCategoriesClassifier()),
}

ridge = {"model__bias_reduction": ["none"], "model__alpha": ["auto"]}
losses = {}
for name, (load, model) in tasks.items():
    search = GridSearchCV(
        Pipeline([("scale", StandardScaler()), ("model", model)]),
        [{"model__bias_reduction": ["mean", "median", "none"]}, ridge],
        scoring="neg_log_loss",
        cv=StratifiedKFold(5, shuffle=True, random_state=0),
        refit=False,
    )
    with warnings.catch_warnings(action="ignore", category=SeparationWarning):
        losses[name] = -search.fit(*load(return_X_y=True)).cv_results_["mean_test_score"]

losses = pd.DataFrame(losses, ["mean", "median", "maximum likelihood", "ridge"]).T
print(losses.round(3))

# %%
# The result
# ----------
# Bias reduction beats maximum likelihood where the training folds are separated and the held-out
# rows contradict them: wine, alligators and breast cancer. It gains nothing on the stem cell data,
# which have many rows for each parameter, and little on the endometrial data, where the held-out
# rows obey the separation too.
#
# The ridge does as well or nearly so everywhere, and far better on the 30 correlated features
# of the breast cancer data. It pays with biased coefficients. If you need only predictions, shrink.

excess = 100 * (losses.div(losses.min(axis=1), axis=0) - 1)
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
excess.plot.barh(ax=ax, xlabel="Log loss above that of the best method (%)", width=0.8)
ax.set_xscale("symlog", linthresh=1)
ax.invert_yaxis()
plt.show()
