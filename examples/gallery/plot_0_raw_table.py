"""
Ordered levels from a raw table
===============================

How warm is a day, given its month, wind, sunshine and ozone? The CSV file has a text column and 44
gaps. The additive model takes it as it is, predicts better than tuned boosted trees, and shows why.
The data are those of the New York State Department of Conservation and the National Weather
Service for 1973, as Chambers et al. (1983) give them.
"""

import matplotlib.pyplot as plt
import pandas as pd
from lightgbm import LGBMClassifier
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score

from skbr import AdditiveOrdinalClassifier
from skbr.plotting import EffectsDisplay

X = pd.read_csv("air_quality.csv")
# The levels are 0 for a cool day, up to 3 for a hot one.
y = pd.cut(X.pop("temperature"), [0, 70, 80, 87, 100], labels=False)

# %%
# Fit, predict and draw
# ---------------------
# A positive effect favours warmer days. Ozone rises with the heat and then levels off. A day on
# which it was not measured has an effect of its own, which is drawn at the right edge.

model = AdditiveOrdinalClassifier().fit(X, y)
print(model.predict_proba(X.head(3)).round(2))
EffectsDisplay.from_estimator(model, X)
plt.show()

# %%
# The summary says in words what each effect came out as.

model.summary()

# %%
# Beside tuned LightGBM
# ---------------------
# Both models are scored on days that they have not seen. LightGBM's number and size of trees are
# chosen by a search within each training set. A lower log loss means better probabilities.

trees = GridSearchCV(
    LGBMClassifier(learning_rate=0.05, min_child_samples=10, n_jobs=1, verbose=-1),
    {"n_estimators": [20, 40, 80], "num_leaves": [2, 4, 8]},
    scoring="neg_log_loss",
    cv=StratifiedKFold(3, shuffle=True, random_state=0),
)
folds, table = StratifiedKFold(5, shuffle=True, random_state=0), X.astype({"month": "category"})
for name, estimator in {"Additive model": model, "Tuned LightGBM": trees}.items():
    loss = -cross_val_score(estimator, table, y, scoring="neg_log_loss", cv=folds).mean()
    print(f"{name}: log loss {loss:.3f}")
