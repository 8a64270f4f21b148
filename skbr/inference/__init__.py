"""Tests, intervals and summaries.

In every function, `model` is a fitted skbr estimator, a Pipeline that ends in one, or a fitted
search such as GridSearchCV, and `X` is what that object takes. No call changes the model. A
result that rests on an aliased parameter or an infinite estimate is NaN.
"""

from skbr._contrasts.chi_squared import HypothesisTest
from skbr.inference._comparison import compare_probabilities
from skbr.inference._goodness_of_fit import goodness_of_fit
from skbr.inference._hypothesis import likelihood_ratio_test, profile_intervals, wald_test
from skbr.inference._influence import influence
from skbr.inference._odds import odds_ratios
from skbr.inference._odds_comparison import compare_odds
from skbr.inference._pooling import pool_imputations
from skbr.inference._probabilities import marginal_effects, probability_intervals
from skbr.inference._proportional_odds import proportional_odds_test
from skbr.inference._regression import RegressionTable, regression_table
from skbr.inference._robust import with_robust_errors
from skbr.inference._scan import scan_features, scan_outcomes
from skbr.inference._separation import SeparationResult, detect_separation
from skbr.inference._summary import Summary, summary
from skbr.inference._superiority import ordinal_superiority
from skbr.inference._term_tests import term_tests
from skbr.inference._transformed import transformed_estimate
from skbr.inference._validation import validate

__all__ = [
    "HypothesisTest",
    "RegressionTable",
    "SeparationResult",
    "Summary",
    "compare_odds",
    "compare_probabilities",
    "detect_separation",
    "goodness_of_fit",
    "influence",
    "likelihood_ratio_test",
    "marginal_effects",
    "odds_ratios",
    "ordinal_superiority",
    "pool_imputations",
    "probability_intervals",
    "profile_intervals",
    "proportional_odds_test",
    "regression_table",
    "scan_features",
    "scan_outcomes",
    "summary",
    "term_tests",
    "transformed_estimate",
    "validate",
    "wald_test",
    "with_robust_errors",
]
