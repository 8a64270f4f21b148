"""
Rare events
===========

Mean bias reduction pulls probabilities towards one half, so it overstates a rare risk. FLIC and
FLAC (Puhr et al., 2017) undo that. Here the event is a progression score above 280 in
scikit-learn's diabetes data, and each model learns from only 150 patients.
"""

import warnings

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.datasets import load_diabetes
from sklearn.model_selection import StratifiedShuffleSplit, cross_validate

from skbr import BiasReducedLogisticRegression
from skbr.exceptions import SeparationWarning

X, progression = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
X, y = X[["age", "sex", "bmi", "bp", "s3", "s5"]], progression > 280
print(f"{y.sum()} events in {len(y)} patients: {y.mean():.1%}")

models = {
    "maximum likelihood": BiasReducedLogisticRegression("none"),
    "mean": BiasReducedLogisticRegression(),
    "mean with FLIC": BiasReducedLogisticRegression(probability_correction="flic"),
    "mean with FLAC": BiasReducedLogisticRegression(probability_correction="flac"),
}
scoring = {"risk": lambda m, X, y: m.predict_proba(X)[:, 1].mean(), "loss": "neg_log_loss"}
splits = StratifiedShuffleSplit(40, train_size=150, random_state=0)
with warnings.catch_warnings(action="ignore", category=SeparationWarning):
    results = {
        name: cross_validate(model, X, y, scoring=scoring, cv=splits)
        for name, model in models.items()
    }
risks = pd.DataFrame({name: result["test_risk"] for name, result in results.items()})
losses = pd.DataFrame({name: -result["test_loss"] for name, result in results.items()})
print(pd.DataFrame({"predicted risk": risks.mean(), "log loss": losses.mean()}).round(3))

# %%
# On held-out patients
# --------------------
# The mean fit overstates the risk by about a quarter. Both corrections bring it back to the event
# rate, and keep the mean fit's lead in log loss over maximum likelihood.

_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
risks.plot.box(ax=ax, ylabel="Mean predicted risk, in each of 40 splits")
ax.axhline(y.mean(), color="0.4", linestyle=":", label="Event rate")
ax.legend(frameon=False)
plt.show()
