"""Fit the wine ratings by three methods, print a summary, and choose by cross-validation."""

import warnings

import pandas as pd
from sklearn.model_selection import GridSearchCV, StratifiedKFold

from skbr import AdjacentCategoriesClassifier
from skbr.datasets import load_wine_bitterness
from skbr.exceptions import SeparationWarning

# Maximum likelihood breaks on these data. The tables below show it, so the warning can go.
warnings.simplefilter("ignore", SeparationWarning)

X, y = load_wine_bitterness(return_X_y=True, as_frame=True)
methods = ["mean", "median", "none"]
fits = {name: AdjacentCategoriesClassifier(name, parallel=False).fit(X, y) for name in methods}

print("Estimates for each bias_reduction ('none' is maximum likelihood):")
print(pd.DataFrame({name: fit.summary().table["estimate"] for name, fit in fits.items()}).round(3))
print()
print(fits["mean"].summary())

search = GridSearchCV(
    AdjacentCategoriesClassifier(),
    {"bias_reduction": methods, "parallel": [True, False]},
    scoring="neg_log_loss",
    cv=StratifiedKFold(5, shuffle=True, random_state=0),
).fit(X, y)
scores = pd.DataFrame(search.cv_results_["params"])
scores["log_loss"] = -search.cv_results_["mean_test_score"]
print("\nCross-validated log loss:")
print(scores.pivot(index="parallel", columns="bias_reduction", values="log_loss").round(3))
print("\nBest:", search.best_params_)
