"""`detect_separation` agrees with a Pipeline's own fit, or refuses it."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler, TargetEncoder

from skbr import (
    AdjacentCategoriesClassifier,
    BiasReducedLogisticRegression,
    CumulativeLinkClassifier,
)
from skbr.inference import detect_separation

# Only the square of x separates the classes.
X, y = pd.DataFrame({"x": [-3.0, -2, -1, 0, 1, 2, 3]}), np.array([1, 1, 0, 0, 0, 1, 1])


class Square:
    """A transformer that inherits nothing."""

    def fit(self, X, y=None):
        self.centre_ = np.mean(np.asarray(X))
        return self

    def transform(self, X):
        return np.square(np.asarray(X) - self.centre_)


class Resampler(BaseEstimator):
    def fit_resample(self, X, y):
        return X[3:], y[3:]


@pytest.mark.parametrize(
    "make", [BiasReducedLogisticRegression, AdjacentCategoriesClassifier, CumulativeLinkClassifier]
)
@pytest.mark.parametrize("is_nested", [False, True])
def test_a_transformer_without_tags(make, is_nested):
    square = Square()
    pipeline = make_pipeline(make_pipeline(square) if is_nested else square, make())
    assert not detect_separation(make(), X, y)
    assert detect_separation(pipeline, X, y)
    assert not vars(square)
    # Fitted elsewhere, it keeps that centre, from which the classes overlap.
    square.fit(X + 10)
    assert not detect_separation(pipeline, X, y)


@pytest.mark.parametrize(
    "step",
    [
        TargetEncoder(),
        make_column_transformer((TargetEncoder(), ["x"])),
        make_union(StandardScaler(), make_pipeline(TargetEncoder(), StandardScaler())),
    ],
)
def test_a_target_encoder_is_refused(step):
    with pytest.raises(ValueError, match=r"TargetEncoder.*bias_reduction='none'"):
        detect_separation(make_pipeline(step, BiasReducedLogisticRegression()), X, y)


def test_a_frozen_target_encoder_treats_all_rows_alike():
    frozen = FrozenEstimator(TargetEncoder().fit(X, y))
    assert detect_separation(make_pipeline(frozen, BiasReducedLogisticRegression()), X, y)


def test_a_resampler_is_refused():
    pipeline = make_pipeline(Resampler(), StandardScaler(), BiasReducedLogisticRegression())
    with pytest.raises(ValueError, match="the resampler Resampler"):
        detect_separation(pipeline, X, y)
