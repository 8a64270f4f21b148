"""
A study with missing values
===========================

Which weather comes with hot days? Ozone was not measured on 37 of these 153 days in New York in
1973, nor sunshine on 7. The data are those of the New York State Department of Conservation and the
National Weather Service, as Chambers et al. (1983) give them.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.pipeline import make_pipeline

from skbr import BiasReducedLogisticRegression, inference, plotting
from skbr.preprocessing import FormulaTransformer

days = pd.read_csv("air_quality.csv")
y = (days["temperature"] >= 85).rename("hot days")
X = days[["solar", "wind"]].assign(
    ozone=np.log2(days["ozone"]), summer=days["month"].str.match("Jul|Aug")
)

# %%
# Impute and pool
# ---------------
# Each copy is drawn from the posterior, by an imputer that learns from a bootstrap sample and has
# the outcome among its predictors.

data, copies = X.assign(y=y), []
for seed in range(10):
    imputer = IterativeImputer(sample_posterior=True, random_state=seed)
    imputer.set_output(transform="pandas").fit(data.sample(frac=1, replace=True, random_state=seed))
    copies.append(X.fillna(imputer.transform(data)))
model = make_pipeline(
    FormulaTransformer("ozone + solar + summer + ns(wind, df=2)"), BiasReducedLogisticRegression()
)
pooled = inference.pool_imputations(model, copies, y)

# %%
# The table
# ---------
# Its limits combine the profiles of all the copies. Wind has a curve, which is drawn below.

labels = {"ozone": "Ozone, per doubling", "solar": "Sunshine (langleys)"}
terms = ["ozone", "solar", "summer"]
table = inference.regression_table(
    pooled, copies, y, terms=terms, crude=True, counts=True, per={"solar": 50}, labels=labels
)
Path(tempfile.mkdtemp(), "table.tex").write_text(table.to_latex())
table  # noqa: B018

# %%
# The curve, and the days that matter most
# ----------------------------------------
# Influence has no pooling rule, so it is that of one copy.

plotting.OddsCurveDisplay.from_estimator(pooled, copies, y, "wind", intervals="wald")
plotting.InfluenceDisplay.from_estimator(model.fit(copies[0], y), copies[0], y)
plt.show()
