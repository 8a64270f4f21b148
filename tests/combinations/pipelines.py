"""Pipelines, each beside the features that it should make, and the objects that can wrap them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import comb
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skbr.preprocessing import FormulaTransformer
from tests.combinations.study import COLUMNS, N_LEVELS


@dataclass(frozen=True)
class Feature:
    """`compute` takes a table, and the table from which the transformers learnt their constants."""

    columns: tuple
    compute: Callable

    def __mul__(self, other):
        return Feature(
            self.columns + other.columns,
            lambda *tables: self.compute(*tables) * other.compute(*tables),
        )


def number(column):
    return Feature((column,), lambda table, learnt: table[column])


def indicator(column, code=1):
    return Feature((column,), lambda table, learnt: 1.0 * (table[column] == code))


def standardised(feature, is_centred=True):
    def compute(table, learnt):
        seen = feature.compute(learnt, learnt)
        return (feature.compute(table, learnt) - seen.mean() * is_centred) / seen.std()

    return Feature(feature.columns, compute)


def cubic(column, power):
    """A cubic B-spline without inner knots is a Bernstein polynomial."""

    def compute(table, learnt):
        share = (table[column] - learnt[column].min()) / np.ptp(learnt[column])
        return comb(3, power) * share**power * (1 - share) ** (3 - power)

    return Feature((column,), compute)


def filled_by_mean(column):
    def compute(table, learnt):
        return np.where(np.isnan(table[column]), np.nanmean(learnt[column]), table[column])

    return Feature((column,), compute)


def filled_by_neighbour(column):
    def compute(table, learnt):
        values, donors = table[column].copy(), ~np.isnan(learnt[column])
        if (gaps := np.isnan(values)).any():
            others = [other for other in COLUMNS if other != column]
            distances = sum((table[c][gaps, None] - learnt[c][donors]) ** 2 for c in others)
            values[gaps] = learnt[column][donors][distances.argmin(axis=1)]
        return values

    return Feature((column,), compute)


TREATED, SEX, AGE, DOSE = indicator("treated"), indicator("sex"), number("age"), number("dose")
SITES = [indicator("site", 1), indicator("site", 2)]


class Nameless(TransformerMixin, BaseEstimator):
    """It names nothing. Each feature is the indicator of a column's level, or else its value."""

    def __init__(self, sources):
        self.sources = sources

    def fit(self, X, y=None):
        self.is_fitted_ = True
        return self

    def transform(self, X):
        cells = X.toarray() if sparse.issparse(X) else np.asarray(X, dtype=object)
        features = [
            cells[:, at] if level is None else cells[:, at] == level for at, level in self.sources
        ]
        return np.column_stack(features).astype(float)


@dataclass(frozen=True)
class Steps:
    """`make` returns a case's transformers, and `features` what they should give, in order."""

    make: Callable
    features: Callable
    encodes: bool = True  # If not, factors are passed as their codes, and are taken as numbers.
    takes_sparse: bool = False
    gives_sparse: bool = False
    has_names: bool = True
    has_gaps: bool = False
    has_spline: bool = False
    can_be_pooled: bool = True  # Whether it is certain what the steps learn from several copies.


def _formula(text, features, gives_sparse=False, then=(), **facts):
    def make(case):
        names = {column: f"`{case.name(column)}`" for column in COLUMNS}
        if not case.container.holds_text:
            names |= {column: f"C({case.name(column)})" for column in N_LEVELS}
        formula = FormulaTransformer(text.format(**names), sparse_output=gives_sparse)
        return [formula, *map(clone, then)]

    return Steps(make, lambda case: features, gives_sparse=gives_sparse, **facts)


def _column_by_column(make, feature, **facts):
    return Steps(make, lambda case: list(map(feature, case.columns)), encodes=False, **facts)


def _column_transformer(case):
    factors = ["site", "treated"]
    encoder = OneHotEncoder(
        categories=list(map(case.levels, factors)), drop="first", sparse_output=False
    )
    return [
        make_column_transformer(
            (StandardScaler(), [case.key("age")]),
            (encoder, list(map(case.key, factors))),
            ("passthrough", [case.key("dose")]),
        )
    ]


def _nameless(case):
    sources = [("dose", None), ("site", 2), ("treated", 1), ("age", None), ("site", 1)]
    return [
        Nameless(
            [
                (case.columns.index(column), code and case.levels(column)[code])
                for column, code in sources
            ]
        )
    ]


STEPS = {
    "none": _column_by_column(lambda case: [], number, takes_sparse=True),
    "formula": _formula("{treated} + {sex} + {site} + {age}", [TREATED, SEX, *SITES, AGE]),
    "formula with two factors crossed": _formula(
        "{treated} * {sex} + {site} + {age}", [TREATED, SEX, *SITES, AGE, TREATED * SEX]
    ),
    "formula with a factor and a number crossed": _formula(
        "{site} + {treated} * {age}", [*SITES, TREATED, AGE, TREATED * AGE], gives_sparse=True
    ),
    "formula with a spline": _formula(
        "{treated} + bs({age}, df=3) + {site}",
        [TREATED, *(cubic("age", power) for power in (1, 2, 3)), *SITES],
        has_spline=True,
    ),
    "formula and a scaler": _formula(
        "{age} + {treated} + {site}",
        list(map(standardised, [AGE, TREATED, *SITES])),
        then=[StandardScaler()],
    ),
    "column transformer": Steps(
        _column_transformer, lambda case: [standardised(AGE), *SITES, TREATED, DOSE]
    ),
    "scaler": Steps(
        lambda case: [StandardScaler(with_mean=not case.is_sparse)],
        lambda case: [standardised(number(column), not case.is_sparse) for column in case.columns],
        encodes=False,
        takes_sparse=True,
    ),
    "mean imputer": _column_by_column(
        lambda case: [SimpleImputer()], filled_by_mean, takes_sparse=True, has_gaps=True
    ),
    "neighbour imputer": _column_by_column(
        lambda case: [KNNImputer(n_neighbors=1)],
        filled_by_neighbour,
        has_gaps=True,
        can_be_pooled=False,
    ),
    "nameless": Steps(
        _nameless,
        lambda case: [DOSE, SITES[1], TREATED, AGE, SITES[0]],
        takes_sparse=True,
        has_names=False,
    ),
}


# Each wrapper takes a case, its transformers and its estimator. It returns a model to fit, and what
# to put before the names of the estimator's arguments.


def _flat(case, steps, estimator):
    if not steps:
        return estimator, ""
    return Pipeline([*make_pipeline(*steps).steps, ("model", estimator)]), "model__"


def _nested(case, steps, estimator):
    before = make_pipeline(*steps) if steps else "passthrough"
    inner = Pipeline([("nothing", "passthrough"), ("model", estimator)])
    return Pipeline([("prepare", before), ("inner", inner)]), "inner__model__"


def _with_frozen_steps(case, steps, estimator):
    if steps:
        make_pipeline(*steps).fit(case.tables[0])
    return _flat(case, list(map(FrozenEstimator, steps)), estimator)


def _with_frames_between(case, steps, estimator):
    """Each step that can do so hands on a data frame, so the estimator sees names."""
    for step in steps:
        if hasattr(step, "set_output") and not (case.is_sparse or case.steps.gives_sparse):
            step.set_output(transform="pandas")
    return _flat(case, steps, estimator)


def _score_nothing(model, X, y, sample_weight=None):
    return 0.0


def _search(case, steps, estimator):
    """The search must replace a setting with which no fit would converge."""
    # Without metadata routing, a search keeps `groups` for its splitter, unless they name a step.
    steps = steps or ["passthrough"] * case.kind.takes_groups
    model, prefix = _flat(case, steps, clone(estimator).set_params(max_iter=1))
    rows, grid = np.arange(len(case.rows)), {f"{prefix}max_iter": [estimator.max_iter]}
    search = GridSearchCV(
        model, grid, scoring=_score_nothing, cv=[(rows, rows)], error_score="raise"
    )
    return search, prefix


@dataclass(frozen=True)
class Wrapper:
    wrap: Callable
    after_fit: Callable = lambda model: model
    learns_from_first_copy: bool = False


WRAPPERS = {
    "none": Wrapper(_flat),
    "nested": Wrapper(_nested),
    "frozen steps": Wrapper(_with_frozen_steps, learns_from_first_copy=True),
    "frames between steps": Wrapper(_with_frames_between),
    "frozen": Wrapper(_flat, FrozenEstimator),
    "search": Wrapper(_search),
}
