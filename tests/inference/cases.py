"""Small random analyses, and retellings of them that should change no answer."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import dask.array as da
import numpy as np
import pandas as pd
from scipy import sparse

from tests.link_reference import LinkKind, binary, cumulative
from tests.reference import BINARY, MULTINOMIAL, NON_PARALLEL, PARALLEL, PARTIAL, Kind

MODELS = [
    (BINARY, "mean"),
    (cumulative("logit"), "mean"),
    (MULTINOMIAL, "mean"),
    (binary("cloglog"), "jeffreys"),
    (PARALLEL, "median"),
    (cumulative("probit", 3), "none"),
    (PARTIAL, "mean"),
    (binary("probit"), "mean"),
    (NON_PARALLEL, "none"),
    (cumulative("loglog", 3, [1, 2]), "median"),
    (BINARY, "median"),
    (cumulative("cauchit", 3), "mean"),
]
N_FEATURES = 3
NAMES = ["größe [cm]", "b*c", "x0"]


@dataclass(frozen=True)
class Case:
    """Data, of which the first feature is an indicator, and the way that skbr is told of them."""

    kind: Kind
    method: str
    values: np.ndarray
    codes: np.ndarray
    counts: np.ndarray
    shifts: np.ndarray
    rows: np.ndarray  # Those that are passed, in their order.
    columns: tuple = (0, 1, 2)
    origins: np.ndarray = field(default_factory=lambda: np.zeros(N_FEATURES))
    units: np.ndarray = field(default_factory=lambda: np.ones(N_FEATURES))
    labels: tuple = (0, 1, 2, 3)
    is_weighted: bool = True
    form: str = "dense"
    level: float = 0.9
    options: dict = field(default_factory=dict)  # Of the estimator.

    @classmethod
    def draw(cls, kind, method, seed, n=40):
        rng = np.random.default_rng([seed, 1])
        values, codes = kind.draw(seed, n, N_FEATURES)
        values = np.round(values * 64) / 64  # So that a far origin takes none of their digits.
        values[:, 0], values[:, 2] = values[:, 0] > 0.3, np.maximum(values[:, 2], 0)
        counts = rng.integers(4, size=n)
        counts[: kind.k] = 1
        return cls(kind, method, values, codes, counts, rng.normal(size=n) / 4, np.arange(n))

    def but(self, **changes):
        changed = replace(self, **changes)
        if changes.keys() == {"level"}:
            vars(changed)["model"] = self.model
        return changed

    def recode(self, values, feature):
        return (np.asarray(values) + self.origins[feature]) * self.units[feature]

    def table(self, features):
        """Return some features in this case's form."""
        X = self.recode(self.values[np.ix_(self.rows, features)], list(features))
        if self.form == "pandas":
            return pd.DataFrame(X, 100 - self.rows, [self.name(feature) for feature in features])
        if self.form == "dask":
            return da.from_array(X, (-(-len(X) // 2), -1))
        return sparse.csr_array(X) if self.form == "sparse" else X

    def name(self, feature):
        return NAMES[feature] if self.form == "pandas" else f"x{self.at(feature)}"

    def at(self, feature):
        return self.columns.index(feature)

    def _column(self, values):
        values = values[self.rows]
        return pd.Series(values, 100 - self.rows) if self.form == "pandas" else values

    @cached_property
    def X(self):
        return self.table(self.columns)

    @property
    def y(self):
        return self._column(np.array(self.labels)[self.codes])

    @property
    def groups(self):
        return self._column(np.arange(len(self.codes)) % (len(self.codes) // 3))

    @property
    def weights(self):
        return self._column(self.counts) if self.is_weighted else None

    @property
    def offset(self):
        return self._column(self.shifts)

    @property
    def extras(self):
        return {"sample_weight": self.weights, "offset": self.offset}

    @property
    def classes(self):
        return list(self.labels[: self.kind.k])

    @property
    def is_ordinal(self):
        return self.kind.parallel is not None

    @property
    def link(self):
        return getattr(self.kind, "link", "logit")

    @property
    def has_likelihood(self):
        is_canonical = not isinstance(self.kind, LinkKind)
        return self.method in {"none", "jeffreys"} or (self.method == "mean" and is_canonical)

    def is_parallel(self, feature):
        chosen = self.kind.parallel
        return feature in chosen if isinstance(chosen, list) else bool(chosen)

    def estimator(self, columns=None):
        estimator = self.kind.estimator(self.method, **self.options)
        if not self.is_ordinal:
            return estimator.set_params(baseline=self.labels[0])
        parallel = [self.is_parallel(feature) for feature in columns or self.columns]
        return estimator.set_params(categories=self.classes, parallel=parallel)

    @cached_property
    def model(self):
        return self.estimator().fit(self.X, self.y, **self.extras)

    def slots(self, feature):
        """Return the positions of a feature's slopes, or for None of the intercepts, by logit."""
        n_logits = self.kind.k - 1
        logits = (
            np.arange(n_logits) if self.is_ordinal else np.argsort(np.argsort(self.classes[1:]))
        )
        if feature is None:
            return logits
        earlier = self.columns[: self.at(feature)]
        first = n_logits + sum(1 if self.is_parallel(each) else n_logits for each in earlier)
        return np.array([first]) if self.is_parallel(feature) else first + logits

    @cached_property
    def contrasts(self):
        """The matrix that takes these parameters to those of the data as they were drawn."""
        identity = np.eye(len(self.model.params_))
        slopes = [identity[self.slots(each)] * self.units[each] for each in range(N_FEATURES)]
        sign = -1 if isinstance(self.kind, LinkKind) and self.is_ordinal else 1
        moves = sum(own * origin for own, origin in zip(slopes, self.origins, strict=True))
        return np.vstack([identity[self.slots(None)] + sign * moves, *slopes])

    @property
    def places(self):
        """A position among the rows passed for each row with some weight."""
        return [self.rows.tolist().index(row) for row in np.flatnonzero(self.counts)]


CHANGES = {
    "origins": lambda case: case.but(origins=np.array([2017, 20240101, -300])),
    "units": lambda case: case.but(units=np.array([-3, 1e5, 1e-7])),
    "rows": lambda case: case.but(rows=np.random.default_rng(0).permutation(case.rows)),
    "columns": lambda case: case.but(columns=(2, 0, 1)),
    "labels": lambda case: case.but(labels=("none", "mild", "bad", "dire")),
    "repeats": lambda case: case.but(
        rows=case.rows.repeat(case.counts[case.rows]), is_weighted=False
    ),
    "sparse": lambda case: case.but(form="sparse"),
    "pandas": lambda case: case.but(form="pandas"),
    "dask": lambda case: case.but(form="dask"),
}


def retell(case, changes):
    for name in changes:
        # A median fit depends on the origins, which say what intercept it is unbiased for.
        if not (name == "origins" and case.method == "median"):
            case = CHANGES[name](case)
    return case
