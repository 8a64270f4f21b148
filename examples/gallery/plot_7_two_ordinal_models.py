"""
Two ordinal models side by side
===============================

The cumulative model compares all the ratings above a cut with all those below it. The
adjacent-categories model compares each rating with the next. On the wine data they tell one story
in different units.
"""

import matplotlib.pyplot as plt
import pandas as pd

from skbr import AdjacentCategoriesClassifier, CumulativeLinkClassifier, inference
from skbr.datasets import load_wine_bitterness
from skbr.plotting import ForestDisplay

X, y = load_wine_bitterness(return_X_y=True, as_frame=True)
models = {
    "cumulative": CumulativeLinkClassifier().fit(X, y),
    # By default its odds are those of the lower level. This turns them the same way round.
    "adjacent categories": AdjacentCategoriesClassifier(odds_of="higher").fit(X, y),
}

# %%
# The odds ratios differ
# ----------------------
# A step to the next rating is shorter than one across a cut, so its odds ratio is nearer to 1.

tables = {
    name: inference.regression_table(model, X, y, intervals="wald")
    for name, model in models.items()
}
ForestDisplay(tables).plot()

# %%
# The probabilities agree
# -----------------------

shares = pd.crosstab([X["temperature"], X["contact"]], y, normalize="index")
wines = shares.index.to_frame(index=False)
_, axes = plt.subplots(1, 4, figsize=(9, 3), sharey=True, layout="constrained")
for row, ax in enumerate(axes):
    ax.bar(shares.columns, shares.iloc[row], color="0.85", label="observed")
    for (name, model), style in zip(models.items(), ["o-", "x--"], strict=True):
        ax.plot(model.classes_, model.predict_proba(wines)[row], style, label=name)
    is_warm, has_contact = wines.iloc[row]
    title = ("warm" if is_warm else "cold") + (", contact" if has_contact else ", no contact")
    ax.set(title=title, xlabel="Rating", xticks=shares.columns)
axes[0].set_ylabel("Probability")
axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
plt.show()

# %%
# So does anything made from them, such as the chance that a wine with contact is rated above one
# without.

superiority = {
    name: inference.ordinal_superiority(model, X, "contact", average=True).iloc[0]
    for name, model in models.items()
}
print(pd.DataFrame(superiority).T.round(3))
