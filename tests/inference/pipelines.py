"""Random Pipelines on random data with empty cells, and the odds that they predict."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    KBinsDiscretizer,
    MinMaxScaler,
    OneHotEncoder,
    OrdinalEncoder,
    PolynomialFeatures,
    SplineTransformer,
    StandardScaler,
)

from skbr.preprocessing import FormulaTransformer


class Unknown(TransformerMixin, BaseEstimator):
    """It names nothing, and reorders what it encodes."""

    def fit(self, X, y=None):
        self.is_fitted_ = True
        return self

    def transform(self, X):
        columns = [X["x"] / 4, X["g"] == "a", X["h"] == "no", X["g"] == "c", X["z"] ** 2]
        return np.column_stack([*columns, columns[0] * columns[2]]).astype(float)


def draw(seed, n=120, k=2):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "g": rng.choice(["a", "b", "c"], n),
            "h": rng.choice(["no", "yes"], n),
            "stage": rng.choice([1, 2, 4], n),
            "x": rng.integers(20, 60, n),
            "z": rng.uniform(1, 9, n).round(1),
            "unused": rng.normal(size=n),
        }
    )
    if seed % 3 == 0:
        X.loc[X["g"] == rng.choice(["a", "b", "c"]), "h"] = rng.choice(["no", "yes"])
    latent = (X["g"] == "b") + X["x"] / 20 - X["z"] / 4 - 1 + rng.logistic(size=n)
    return X, np.digitize(latent, np.linspace(-2, 2, k + 1)[1:-1])


def one_hot(rng):
    return OneHotEncoder(drop=rng.choice([None, "first"]), sparse_output=False)


def formula(rng):
    g = rng.choice(["g", "g", "g", *(f"C(g, contr.{c})" for c in ["sum", "helmert", "diff"])])
    x = rng.choice(["x", "x", "center(x)", "scale(x)", "log(x)", "bs(x, df=3)", "I(x > 40)"])
    z = rng.choice(["z", "I(z / 10)", "poly(z, 2)", "z + I(z ** 2)", "C(stage)", "stage"])
    terms = [g, "h", x]
    rng.shuffle(terms)
    joints = rng.choice([" + ", " + ", " * ", " / ", ":"], 2)
    text = f"{terms[0]}{joints[0]}{terms[1]}{joints[1]}{terms[2]} + {z}"
    return FormulaTransformer(text, reference={"h": "yes"} if rng.random() < 0.3 else None)


def encoders(rng):
    bins = KBinsDiscretizer(3, strategy="uniform", encode="onehot-dense")
    numbers = [
        "passthrough",
        StandardScaler(),
        SplineTransformer(3, 2, include_bias=False),
        make_pipeline(FunctionTransformer(np.log), bins),
        PolynomialFeatures(2, include_bias=False),
    ]
    factors = [
        one_hot(rng),
        make_pipeline(OrdinalEncoder(), one_hot(rng)),
        make_pipeline(OrdinalEncoder(), MinMaxScaler(), one_hot(rng)),
        make_pipeline(one_hot(rng), StandardScaler()),
        OrdinalEncoder(),
    ]
    steps = [(factors[rng.integers(5)], ["g", "stage"]), (one_hot(rng), ["h"])]
    if rng.random() < 0.15:
        return make_column_transformer(*steps, (PCA(2), ["x", "z"]))
    return make_column_transformer(*steps, *((numbers[rng.integers(5)], [c]) for c in "xz"))


def draw_steps(seed):
    rng = np.random.default_rng([seed, 1])
    first = Unknown() if seed % 10 == 0 else encoders(rng) if seed % 10 < 4 else formula(rng)
    return [first, MinMaxScaler()] if rng.random() < 0.15 else [first]


def log_odds(model, row, **values):
    """Return those of the second class, for one row with some of its values changed."""
    logs = model.predict_log_proba(row.assign(**values))[0]
    return logs[1] - logs[0]
