"""A fit together with its Pipeline, which gives its parameters their names and their terms."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._data.alignment import check_index_order
from skbr._data.tables import with_column
from skbr._fit.bare_fit import BareFit
from skbr._fit.predictions import Predictions
from skbr._fit.specification import INTERCEPT, name_features, name_params
from skbr._notes import Names, warn
from skbr._pipeline.steps import find_feature_names, flatten, transform
from skbr._pipeline.tracing.terms import Term, find_terms
from skbr._text import listing, squeeze


class PipelineFit(BareFit):
    """A fitted estimator with the transformers that feed it, of which there may be none.

    Attributes
    ----------
    features : list of str
        The names of the estimator's features.
    has_own_names : bool
        False if those names had to be made up, as x0, x1 and so on.
    names : ndarray of str
        The names of the parameters.
    is_shrunk : bool
        Whether a ridge shrinks the slopes. Then none is aliased, and they can be very many.
    has_intercept_for_each_set : bool
        Whether the model has intercepts that are not among its parameters.
    """

    is_shrunk = has_intercept_for_each_set = False

    def __init__(self, steps: list[Any], estimator: Any, features: list[str] | None = None) -> None:
        super().__init__(estimator)
        self.transformers = [step for step in steps if hasattr(step, "transform")]
        features = features or find_feature_names(self.transformers, estimator)
        self.features = name_features(features, estimator.n_features_in_)
        self.has_own_names = features is not None
        if self.transformers and not self.has_own_names:
            self.features = self._rename_impostors(self.features)
        self.names = name_params(self.spec, self.features)

    def _rename_impostors(self, made_up: list[str]) -> list[str]:
        """Replace the made-up names, such as x0, if any is the name of another column of X."""
        raw = self._raw_names
        if set(raw).isdisjoint(made_up):
            return made_up
        names = list(made_up)
        terms = find_terms(self.transformers, made_up)
        for term in terms:
            for at, level in zip(term.features, term.labels, strict=True):
                if term.column is None:
                    names[at] = f"feature {at}"
                elif term.title == term.column or term.column == made_up[at]:
                    names[at] = f"{term.column}[{level}]" if level else term.column
                else:
                    names[at] = f"{term.column} (feature {at})"
        is_unique = len(set(names)) == len(names)
        return names if is_unique else [f"feature {at}" for at in range(len(names))]

    def warn_if_names_mislead(self, X: Any) -> None:
        """Warn if made-up names are those of X's columns, which only X itself can show."""
        if not self.transformers or self.has_own_names or self._raw_names:
            return
        if shared := [name for name in getattr(X, "columns", []) if name in self.features]:
            warn(
                f"The Pipeline does not name its features, so {listing(shared, 3)} in this result "
                "and in the summary are features by their positions, and need not be the columns "
                "of X with those names. Give each step a get_feature_names_out."
            )

    @property
    def _raw_names(self) -> list[str]:
        """The names of the columns of X, if a transformer has kept them."""
        firsts = flatten(self.transformers)[:1]
        return [name for first in firsts for name in getattr(first, "feature_names_in_", [])]

    @property
    def note_names(self) -> Names:
        """The names with which to put a note about this fit into words."""
        return Names(self.names, self.features)

    @cached_property
    def terms(self) -> list[Term]:
        return find_terms(self.transformers, self.features)

    def transform(self, X: Any, offset: Any = None) -> Any:
        """Turn raw rows into the estimator's features, and check the order of any offset."""
        features = transform(self.transformers, X)
        if not isinstance(features, pd.DataFrame):  # The estimator cannot see a dropped index.
            check_index_order(X=X, offset=offset)
        return features

    def counterfactuals(
        self, X: Any, position: int, values: list[Any], offset: Any
    ) -> Iterator[tuple[Predictions, ...]]:
        """Predict each block of raw rows once for each value, with one column set to that value."""
        copies = [self.transform(with_column(X, position, value), offset) for value in values]
        return zip(*(self.predict_with_loadings(copy, offset) for copy in copies), strict=True)

    @property
    def lacks_intercept(self) -> bool:
        """Whether every factor leaves out a reference level, though there is no intercept."""
        has_intercept = self.structure.has_intercept or self.has_intercept_for_each_set
        if has_intercept or self.record["has_offset"] or not self.transformers:
            return False
        factors = [term for term in self.terms if len(term.factors) == 1 and term.has_levels]
        return bool(factors) and all(term.reference is not None for term in factors)

    @cached_property
    def is_transformed(self) -> Array:
        """A mask of the slopes whose units a step may have changed, with no name to say how."""
        if not self.transformers:
            return np.zeros(len(self.params), dtype=bool)
        features = [at for term in self.terms if term.is_transformed for at in term.features]
        return np.isin(self.feature_of_param, features)

    @cached_property
    def _accidental_relations(self) -> Array:
        """The linear relations among the features, except those of a complete set of indicators.

        Indicators for every level of a factor sum to the intercept by design. That only makes the
        last level the reference, and confounds nothing.
        """
        relations, is_slope = self.record["null_space"], self.structure.is_slope
        is_by_design = np.zeros(relations.shape[1], dtype=bool)
        for index, relation in enumerate(relations.T):
            slopes = np.flatnonzero(is_slope & (relation != 0))
            features = set(self.feature_of_param[slopes].tolist())
            terms = [term for term in self.terms if features.intersection(term.features)]
            is_one_factor = len(terms) == 1 and terms[0].reference is None
            sums_to_intercept = relation[~is_slope].any() or self.has_intercept_for_each_set
            is_by_design[index] = sums_to_intercept and (
                is_one_factor if self.transformers else np.allclose(relation[slopes], 1)
            )
        return relations[:, ~is_by_design]

    @cached_property
    def confounded(self) -> Array:
        """A mask of the estimated parameters that include the effect of an aliased one."""
        return self._accidental_relations.any(axis=1) & ~self.aliased

    def warn_if_confounded(self, contrasts: Array) -> None:
        """Warn of contrasts that have a value only because aliased parameters are fixed at 0."""
        relations = self._accidental_relations
        is_arbitrary = ~self.is_orthogonal(contrasts, relations)
        if (is_arbitrary := is_arbitrary & self.is_estimable_as_coded(contrasts)).any():
            own = contrasts[is_arbitrary].any(axis=0) & self.confounded
            others = relations[:, relations[own].any(axis=0)].any(axis=1) & self.aliased
            warn(
                f"The data cannot tell the effect of {listing(self.names[own], 5)} from that of "
                f"{listing(self.names[others], 5)}, as when a cell is empty or a column repeats "
                "others. This result holds the latter at 0, so it depends on the coding. Use "
                "compare_odds or term_tests, or drop the redundant columns."
            )

    def warn_if_slopes_are_confounded(self) -> None:
        """Give that warning for a result that has a row for every slope."""
        if len(slopes := np.flatnonzero(self.confounded & self.structure.is_slope)):
            self.warn_if_confounded(self.unit_contrasts(slopes))

    @property
    def remark_on_slopes(self) -> str:
        """What the corner of a data frame says if some slopes are not for one raw unit."""
        return "transformed features" if self.is_transformed.any() else ""

    def expect_weights(self, sample_weight: Any) -> None:
        """Warn if rows are about to be averaged without weights, though the fit had some."""
        if sample_weight is None and self.record["has_weights"]:
            warn(
                "The model was fitted with sample_weight but none was given here, so every row "
                "counts once. Pass the rows' weights, or sample_weight=1 if that is what you mean."
            )

    def select(self, names: Any) -> Array:
        """Return the indices of the parameters that some parameters, features or terms name."""
        if isinstance(names, Mapping):
            raise ValueError(
                f"Give names alone here, not {names!r}. For the effect of several units, use "
                "regression_table's per, or compare_odds."
            )
        found: list[int] = []
        for name in [names] if isinstance(names, str) else names:
            found += self._find_params(name).tolist()
        if not found:
            raise ValueError("No parameter was named. Name at least one parameter or term.")
        return np.array(list(dict.fromkeys(found)))

    def select_each(self, names: Any) -> dict[str, Array]:
        """Like `select`, but keep the parameters of each name apart, under that name."""
        self.select(names := [names] if isinstance(names, str) else list(names))
        return {name: self.select([name]) for name in names}

    def _find_params(self, name: Any) -> Array:
        """Look a name up as a parameter, then as a feature, a term, and last a raw column."""
        if (matches := np.flatnonzero(self.names == name)).size:
            return matches
        columns = [INTERCEPT] * self.structure.has_intercept + self.features
        if name in columns:
            return self.params_of(columns.index(name) - self.structure.has_intercept)
        tests: list[Callable[[Term], bool]] = [
            lambda term: term.name == name,
            lambda term: term.title == name,
            lambda term: {*map(squeeze, term.factors)} == set(squeeze(name).split(":")),
            lambda term: term.column == name,
        ]
        for is_meant in tests:
            if features := [at for term in filter(is_meant, self.terms) for at in term.features]:
                return self.params_of(features)
        if name in self._raw_names and not self.has_own_names:
            raise ValueError(
                f"{name!r} is a column of X, but the Pipeline does not tell which features it "
                "makes. Give each step a get_feature_names_out, or use compare_odds."
            )
        terms = ""
        if any(term.name not in self.names for term in self.terms):
            terms = f"The terms are {listing((term.name for term in self.terms), 20)}. "
        raise ValueError(
            f"{listing([name])} is neither a parameter nor a feature or term. {terms}The "
            f"parameters are {listing(self.names, 20)}."
        )
