"""Bias-reduced logistic, multinomial and ordinal regression for scikit-learn."""

from skbr import datasets, exceptions, inference, metrics, plotting, preprocessing
from skbr.additive import AdditiveOrdinalClassifier
from skbr.conditional import ConditionalLogisticRegression
from skbr.logistic import BiasReducedLogisticRegression
from skbr.ordinal import AdjacentCategoriesClassifier, CumulativeLinkClassifier

__version__ = "0.4.0"

__all__ = [
    "AdditiveOrdinalClassifier",
    "AdjacentCategoriesClassifier",
    "BiasReducedLogisticRegression",
    "ConditionalLogisticRegression",
    "CumulativeLinkClassifier",
    "datasets",
    "exceptions",
    "inference",
    "metrics",
    "plotting",
    "preprocessing",
]
