"""
Separation in the endometrial study
===================================

Every one of the 13 patients with neovasculation (``NV``) has a high-grade tumour. That is strong
evidence of an effect, yet maximum likelihood cannot put a number on it.
"""

import warnings

import matplotlib.pyplot as plt
import pandas as pd

from skbr import BiasReducedLogisticRegression, inference
from skbr.datasets import load_endometrial
from skbr.exceptions import SeparationWarning
from skbr.plotting import ForestDisplay, ProbabilityDisplay, ProfileDisplay

X, y = load_endometrial(return_X_y=True, as_frame=True)
print(pd.crosstab(X["NV"], y))
print(inference.detect_separation(BiasReducedLogisticRegression(), X, y))

# %%
# Three fits
# ----------
# Both kinds of bias reduction give a finite estimate for ``NV``, and change the others little.

mean = BiasReducedLogisticRegression("mean").fit(X, y)
median = BiasReducedLogisticRegression("median").fit(X, y)
with warnings.catch_warnings(action="ignore", category=SeparationWarning):
    ml = BiasReducedLogisticRegression("none").fit(X, y)

ForestDisplay.from_estimator({"maximum likelihood": ml, "mean": mean, "median": median})
mean.summary()

# %%
# Report profile limits
# ---------------------
# The Wald limits of ``NV`` include 0. They assume that the likelihood is a parabola, and here it
# is far from one: it falls steeply towards 0 and slowly the other way.

ProfileDisplay.from_estimator(mean, X, y, "NV")
print(inference.likelihood_ratio_test(mean, X, y, "NV"))
print(inference.profile_intervals(mean, X, y).round(3))

# %%
# Predictions
# -----------
# The chance of a high grade along ``EH``, for a patient without neovasculation.

ProbabilityDisplay.from_estimator(mean, X, "EH")
plt.show()
