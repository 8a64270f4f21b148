"""
The bitterness of wine
======================

Nine judges rated eight bottles from 1 to 5. Do the temperature at crushing and contact with the
skins make wine bitter? This is the analysis of Kosmidis's paper.
"""

import warnings

import matplotlib.pyplot as plt

from skbr import AdjacentCategoriesClassifier, inference
from skbr.datasets import load_wine_bitterness
from skbr.exceptions import SeparationWarning
from skbr.plotting import AdjacentLogitsDisplay, ForestDisplay

X, y = load_wine_bitterness(return_X_y=True, as_frame=True)

# %%
# Are the odds proportional?
# --------------------------
# To ask, give each logit its own slopes. No warm wine was rated 1 and no cold one 5, so maximum
# likelihood is infinite and has no Wald test. The mean fit has one, and it finds no evidence
# against common slopes.

free = AdjacentCategoriesClassifier(parallel=False).fit(X, y)
with warnings.catch_warnings(action="ignore", category=SeparationWarning):
    ml = AdjacentCategoriesClassifier("none", parallel=False).fit(X, y)

ForestDisplay.from_estimator({"maximum likelihood": ml, "mean bias reduction": free})
print(inference.proportional_odds_test(free).round(3))

# %%
# The proportional odds model
# ---------------------------
# Its parallel lines follow the empirical logits, except where both counts are near 0.

model = AdjacentCategoriesClassifier().fit(X, y)
AdjacentLogitsDisplay.from_estimator(model, X, y)
plt.show()
model.summary()

# %%
# How large are the effects?
# --------------------------
# With ``odds_of="higher"``, an odds ratio above 1 means more bitter. Each is the factor by which
# a feature multiplies the odds of a rating against the one below it.

higher = AdjacentCategoriesClassifier(odds_of="higher").fit(X, y)
print(inference.odds_ratios(higher).round(3))

# %%
# Ordinal superiority is easier to explain: the chance that a wine with contact is rated above
# one without, at the same temperature, with ties counted as half.

print(inference.ordinal_superiority(model, X, "contact", average=True).round(3))
