"""
The wine ratings with their judges
==================================

Nine judges each rated eight wines, so the 72 ratings are not independent. A random intercept lets
each judge rate all wines higher or lower than the others do.
"""

import matplotlib.pyplot as plt

from skbr import CumulativeLinkClassifier, inference
from skbr.datasets import load_wine_bitterness
from skbr.plotting import ForestDisplay

wine = load_wine_bitterness(as_frame=True)
X, y, judge = wine.data, wine.target, wine.judge
model = CumulativeLinkClassifier(random_intercept=True).fit(X, y, groups=judge)
within = inference.regression_table(model, X, y, groups=judge, terms=list(X))
print(within)

# %%
# Two different odds ratios
# -------------------------
# The model without judges compares two ratings by anybody. This one compares two ratings by the
# same judge, which takes out the judges' disagreement and so gives larger odds ratios.

overall = inference.regression_table(CumulativeLinkClassifier().fit(X, y), X, y, terms=list(X))
ForestDisplay({"judges ignored": overall, "by judge": within}).plot()

# %%
# The judges
# ----------
# Each estimate is shrunk towards 0, because eight ratings say only so much about a judge.

_, ax = plt.subplots(layout="constrained")
model.group_effects_.sort_values().plot.barh(ax=ax, xlabel="Shift in the log odds", ylabel="Judge")

# %%
# Effects on the probabilities
# ----------------------------
# These are averaged over all judges, including those who were not in the study.

print(inference.compare_probabilities(model, X, "contact").round(3))
plt.show()
