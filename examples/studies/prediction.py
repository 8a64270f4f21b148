"""Cross-validate ML, mean bias reduction, a tuned ridge and both together on real data.

A sample is one shuffled cross-validation, so the Monte Carlo errors are those of the shuffling.
"""

import warnings

import numpy as np
import pandas as pd
from simulation import make_parser, simulate, with_errors
from sklearn import datasets as theirs
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, StratifiedKFold, StratifiedShuffleSplit
from sklearn.preprocessing import StandardScaler

from skbr import AdjacentCategoriesClassifier as Adjacent
from skbr import BiasReducedLogisticRegression as Logistic
from skbr import CumulativeLinkClassifier as Cumulative
from skbr import datasets
from skbr.metrics import ranked_probability_score
from skbr.preprocessing import FormulaTransformer

ALPHAS = np.logspace(-2, 2, 9)


def load_birth_weight(return_X_y):
    X, y = datasets.load_birth_weight(return_X_y=return_X_y, as_frame=True)
    return FormulaTransformer().fit_transform(X), y.to_numpy()


def load_diabetes(return_X_y):
    X, y = theirs.load_diabetes(return_X_y=return_X_y)
    return X, pd.qcut(y, 4, labels=False)


# The data, the model, and the number of training rows if it is not that of the other folds.
TASKS = {
    "endometrial": (datasets.load_endometrial, Logistic(), None),
    "birth weight": (load_birth_weight, Logistic(), None),
    "breast cancer": (theirs.load_breast_cancer, Logistic(), None),
    "breast cancer, 80 rows": (theirs.load_breast_cancer, Logistic(), 80),
    "breast cancer, 25 rows": (theirs.load_breast_cancer, Logistic(), 25),
    "alligators": (datasets.load_alligators, Logistic(), None),
    "wine": (datasets.load_wine_bitterness, Cumulative(), None),
    "wine, adjacent, not parallel": (datasets.load_wine_bitterness, Adjacent(parallel=False), None),
    "stem cell": (datasets.load_stem_cell, Cumulative(), None),
    "diabetes, 50 rows": (load_diabetes, Cumulative(), 50),
}


def contenders(model, n_folds):
    ml, mean = (clone(model).set_params(bias_reduction=name) for name in ["none", "mean"])
    # The rarest wine rating has four training rows, and each fold must hold one.
    folds = StratifiedKFold(min(n_folds, 4), shuffle=True, random_state=0)
    ridge, both = (
        GridSearchCV(each, {"alpha": ALPHAS}, scoring="neg_log_loss", cv=folds, error_score="raise")
        for each in (ml, mean)
    )
    return {
        "ML": ml,
        "mean": mean,
        "ridge": ridge,
        "both": both,
        "scikit-learn": LogisticRegression(),
    }


def study(title, n_samples, n_folds):
    load, model, n_rows = TASKS[title]
    (X, y), models = load(return_X_y=True), contenders(model, n_folds)
    scores = {"log loss": log_loss}
    if not isinstance(model, Logistic):
        scores["ranked probability score"] = ranked_probability_score

    def one_split(train, test):
        scaled = StandardScaler().fit(X[train]).transform(X)
        fits = [clone(each).fit(scaled[train], y[train]) for each in models.values()]
        predictions = [fit.predict_proba(scaled[test]) for fit in fits]
        return [[score(y[test], each) for each in predictions] for score in scores.values()]

    def one_sample(seed):
        # The table shows what these cost on the breast cancer data.
        warnings.filterwarnings("ignore", r"\d+ rows cannot identify|.* has several maxima")
        splitter = StratifiedKFold(n_folds, shuffle=True, random_state=seed)
        if n_rows:
            splitter = StratifiedShuffleSplit(n_folds, train_size=n_rows, random_state=seed)
        return np.mean([one_split(*split) for split in splitter.split(X, y)], axis=0)

    results = simulate(title, one_sample, n_samples).transpose(1, 0, 2)
    return {
        (name, f"{title} ({len(X)} x {X.shape[1]})"): pd.Series(with_errors(values, 3), models)
        for name, values in zip(scores, results, strict=True)
    }


if __name__ == "__main__":
    parser = make_parser(__doc__, n_samples=8)
    parser.add_argument("--folds", type=int, default=5)
    parser.add_argument("--data", nargs="+", choices=TASKS, default=TASKS)
    options, rows = parser.parse_args(), {}
    for title in options.data:
        rows |= study(title, options.samples, options.folds)
    print(pd.DataFrame(rows).T.sort_index(level=0, sort_remaining=False).to_string())
