"""
Risk factors for low birth weight
=================================

Hosmer and Lemeshow's 189 births, from a data frame with factors to the tables and plots of a paper.
Only 12 mothers had hypertension, and such small groups are where bias reduction matters.
"""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

from skbr import BiasReducedLogisticRegression
from skbr.datasets import load_birth_weight
from skbr.inference import compare_probabilities, regression_table, term_tests
from skbr.plotting import ForestDisplay, ProbabilityDisplay
from skbr.preprocessing import FormulaTransformer

X, y = load_birth_weight(return_X_y=True, as_frame=True)


def fit(formula):
    features = FormulaTransformer(formula, reference={"race": "white"})
    return make_pipeline(features, BiasReducedLogisticRegression()).fit(X, y)


# %%
# Which terms matter?
# -------------------
# Each term is tested given all the others. There is little sign that the effect of smoking differs
# by race.

print(term_tests(fit("bs(age, df=3) + lwt + race * smoke + ht + ui"), X, y).round(3))

# %%
# The table
# ---------
# Without that interaction, each odds ratio holds for every mother.

model = fit("bs(age, df=3) + lwt + race + smoke + ht + ui")
result = regression_table(model, X, y)
ForestDisplay(result).plot()
result  # noqa: B018

# %%
# Risks, not odds
# ---------------
# Nearly a third of these babies were light, so an odds ratio is well above the risk ratio. These
# compare the average risk if every mother smoked with that if none did.

for measure in "difference", "ratio":
    print(compare_probabilities(model, X, "smoke", measure=measure).loc[[1]].round(3), end="\n\n")

# %%
# A spline is best read as a curve. Only one mother is over 36, so its right end means little.

ProbabilityDisplay.from_estimator(model, X, "age")
plt.show()
