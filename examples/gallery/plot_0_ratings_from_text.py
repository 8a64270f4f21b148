"""
Star ratings from text
======================

An ordinal model has one slope for each word, where a multinomial one has five, so it learns from
fewer reviews. These reviews are simulated: each mixes neutral words with some that suit its rating.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.metrics import ConfusionMatrixDisplay, log_loss, mean_absolute_error
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

from skbr import BiasReducedLogisticRegression, CumulativeLinkClassifier

rng = np.random.default_rng(0)
moods = ["awful", "broken", "poor", "flimsy", "slow", "fair", "decent", "good", "great", "superb"]
stars = rng.integers(1, 6, size=3000)


def write_review(rating):
    positions = rng.normal(1.5 * rating, 2.5, size=rng.integers(2, 6)).astype(int).clip(0, 9)
    neutral = [f"word{number}" for number in rng.zipf(1.2, size=15) % 20_000]
    return " ".join([moods[position] for position in positions] + neutral)


reviews = [write_review(rating) for rating in stars]
train, test, y_train, y_test = train_test_split(reviews, stars, random_state=0)

# %%
# Fit and compare
# ---------------
# The features stay sparse, and the ridge chooses its own strength. The median level is the
# prediction with the least absolute error.

estimators = {
    "ordinal": CumulativeLinkClassifier("none", alpha="auto", decision_rule="median"),
    "multinomial": BiasReducedLogisticRegression("none", alpha="auto"),
}
models = {
    name: make_pipeline(TfidfVectorizer(ngram_range=(1, 2)), estimator).fit(train, y_train)
    for name, estimator in estimators.items()
}
for name, model in models.items():
    loss = log_loss(y_test, model.predict_proba(test))
    error = mean_absolute_error(y_test, model.predict(test))
    print(f"{name}: log loss {loss:.3f}, mean error {error:.2f} stars")

# %%
# The words that matter
# ---------------------
# A positive slope favours more stars.

vectorizer, ordinal = models["ordinal"]
slopes = pd.Series(ordinal.coef_[0], vectorizer.get_feature_names_out()).sort_values()
print(f"{len(slopes):,} features, alpha = {ordinal.alpha_:.2g}")
print(pd.concat([slopes.head(3), slopes.tail(3)]).round(1).to_string())

ConfusionMatrixDisplay.from_estimator(models["ordinal"], test, y_test, colorbar=False, cmap="Blues")
plt.show()
