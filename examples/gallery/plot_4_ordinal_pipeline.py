"""
An ordinal pipeline with mixed columns
======================================

Should the government fund stem cell research? The survey has an ordered answer in words, a text
column, and a score for religious belief from 1 (fundamentalist) to 3 (liberal).
"""

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder

from skbr import AdjacentCategoriesClassifier, inference
from skbr.datasets import load_stem_cell
from skbr.metrics import ranked_probability_scorer
from skbr.plotting import ProbabilityDisplay

survey = load_stem_cell(as_frame=True)
levels = survey.target_names.tolist()
gender = survey.data["female"].map({0: "male", 1: "female"})
X = pd.DataFrame({"gender": gender, "religion": survey.data["religion"]})
y = survey.target_names[survey.target]
print(levels)

# %%
# Choose which slopes are parallel
# --------------------------------
# ``categories`` gives the words their order. Pandas output lets ``parallel`` name the encoded
# columns. The ranked probability score, unlike the log loss, counts a near miss as better than a
# far one.

encoder = make_column_transformer(
    (OneHotEncoder(drop="first", sparse_output=False), ["gender"]),
    remainder="passthrough",
    verbose_feature_names_out=False,
).set_output(transform="pandas")
search = GridSearchCV(
    Pipeline([("encode", encoder), ("model", AdjacentCategoriesClassifier(categories=levels))]),
    {"model__parallel": [True, ["gender_male"], ["religion"], False]},
    scoring=ranked_probability_scorer,
    cv=StratifiedKFold(10, shuffle=True, random_state=0),
).fit(X, y)
print(pd.DataFrame(search.cv_results_)[["param_model__parallel", "mean_test_score"]])

# %%
# The scores barely differ. Every inference function takes the search as it is.

inference.summary(search)

# %%
# Effects in the units of the raw columns
# ---------------------------------------
# Men and women answer alike: gamma is close to one half. Belief matters: a liberal is much less
# likely than a fundamentalist to give the answer that is more opposed.

print(inference.ordinal_superiority(search, X, "gender", average=True).round(3))
print(inference.ordinal_superiority(search, X, "religion", (1, 3), average=True).round(3))
ProbabilityDisplay.from_estimator(search, X, "religion")
plt.show()
