"""One view of a fit, whether it came bare, in a Pipeline or in a search."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skbr._core.arrays import Array
from skbr._data.settings import check_flag
from skbr._data.tables import with_column
from skbr._fit.fit import Fit
from skbr._fit.notes import NO_INTERCEPT
from skbr._fit.predictions import Predictions
from skbr._fit.specification import INTERCEPT, default_names, name_params
from skbr._pipeline.steps import names_out, unwrap
from skbr._pipeline.terms import Term, find_terms
from skbr._text import listing, squeeze, warn

# What the heading of a ridge fit's table says in place of the method of its confidence intervals.
SHRUNK = "shrunk by a ridge, no confidence intervals"


class Model(Fit):
    """A fit with the names and the transformers that surround it."""

    def __init__(self, model: Any) -> None:
        self.transformers, estimator = unwrap(model)
        super().__init__(estimator)
        known = getattr(estimator, "feature_names_in_", None)
        named = names_out(self.transformers, known, estimator.n_features_in_)
        self.features = named or default_names(estimator.n_features_in_)
        self.has_own_names = named is not None
        self.names = name_params(self.spec, self.features)
        self.is_shrunk = bool(self.spec["alpha"])
        if self.is_shrunk:
            # The covariance of shrunk estimates ignores their bias. Every standard error is
            # computed from this factor of it, so each is NaN, as are the intervals and p-values.
            self.root = np.full((1, len(self.params)), np.nan)

    @classmethod
    def for_inference(cls, model: Any) -> Model:
        """Refuse a fit that has no standard errors, and warn of one that did not converge."""
        view = cls(model)
        if view.is_shrunk:
            refuse_ridge(f"{view.spec['alpha']:g}")
        view._check_reliability()
        return view

    @classmethod
    def for_estimates(cls, model: Any) -> Model:
        """Check a fit as `for_inference` does, but accept a ridge, whose errors are all NaN."""
        view = cls(model)
        view._check_reliability()
        return view

    def _check_reliability(self) -> None:
        if (fault := self.record["root_fault"]) and not self.is_shrunk:
            text = f"This model was saved by skbr 0.1, and {fault}. Fit it again."
            if not self.has_errors:
                raise ValueError(text)
            warn(f"{text} Until then, errors that combine several parameters are unreliable.")
        if self.lacks_intercept:
            warn(NO_INTERCEPT)
        if not self.is_solved:
            warn("The fit did not converge, so this result is unreliable.", ConvergenceWarning)

    @property
    def lacks_intercept(self) -> bool:
        """Whether a factor leaves out its reference for an intercept that is not there."""
        if self.structure.has_intercept or self.record["has_offset"] or not self.transformers:
            return False
        factors = [
            t for t in self.terms if len(t.factors) == 1 and any(t.labels) and not t.is_basis
        ]
        return bool(factors) and all(term.reference is not None for term in factors)

    @property
    def has_errors(self) -> bool:
        return not np.isnan(self.root).any()

    @property
    def estimates(self) -> Array:
        """The parameters as they should be reported: infinite if they are, NaN if aliased."""
        directions = self.record["directions"]
        return np.where(self.aliased, np.nan, np.where(directions == 0, self.params, directions))

    @property
    def errors(self) -> Array:
        has_errors = np.isfinite(self.estimates) & self.has_errors
        return np.where(has_errors, np.linalg.norm(self.root, axis=0), np.nan)

    @property
    def wald(self) -> str:
        """What to call the Wald limits and tests of this fit, or their absence."""
        if self.is_shrunk:
            return SHRUNK
        if self.pooling:
            return "pooled Wald"
        return "robust Wald" if self.record["robust"] else "Wald"

    @cached_property
    def terms(self) -> list[Term]:
        return find_terms(self.transformers, self.features)

    @cached_property
    def feature_of_param(self) -> Array:
        """The position of each parameter's feature, or -1 for an intercept."""
        return self.structure.column_of_param - self.structure.has_intercept

    def params_of(self, features: Any) -> Array:
        """Return the indices of the parameters of the features at these positions."""
        # The parameters are sorted by feature, so a look-up need not read all of a wide model's.
        starts, wanted = self._first_params, sorted(set(np.ravel(features).tolist()))
        return np.array([at for f in wanted for at in range(starts[f + 1], starts[f + 2])], int)

    @cached_property
    def _first_params(self) -> list[int]:
        """Where the intercepts start, then each feature's parameters, and where the last end."""
        return list(self.feature_of_param.searchsorted(np.arange(-1, len(self.features) + 1)))

    @property
    def is_determined(self) -> Array:
        """Which parameters, each taken alone, are identified and have finite estimates."""
        is_identified = ~(self.aliased & self.record["null_space"].any(axis=1))
        return is_identified & ~self.record["infinite_span"].any(axis=1)

    @property
    def ranks(self) -> Array | None:
        """Those of the classes, if they have an order. Of two, the baseline is the lower."""
        order, pairs = self.spec["order"], self.spec["logit_pairs"]
        if order is None and len(pairs) > 1:
            return None
        return (pairs[0, ::-1] if order is None else order).argsort()

    def units(self, params: Array) -> Array:
        """Return the contrasts that are just these parameters."""
        return (params[:, None] == np.arange(len(self.params))).astype(float)

    def contrasts_of(self, difference: Array) -> Array:
        """Return, for each logit, the contrast that a difference of features makes in it."""
        contrasts = np.zeros((self.structure.n_logits, len(self.params)))
        slots = self.structure.slots[:, int(self.structure.has_intercept) :]
        np.put_along_axis(contrasts, slots, difference, axis=1)
        return contrasts

    @cached_property
    def is_transformed(self) -> Array:
        """Which slopes are in units that a step may have changed, with no name to say how."""
        if not self.transformers:
            return np.zeros(len(self.params), dtype=bool)
        features = [at for term in self.terms if term.is_transformed for at in term.features]
        return np.isin(self.feature_of_param, features)

    @cached_property
    def aliased_features(self) -> Array:
        return ~np.isin(np.arange(len(self.features)), self.feature_of_param[~self.aliased])

    @cached_property
    def _accidental_relations(self) -> Array:
        """The relations among the columns, less those of a full block of indicators.

        Such a block sums to the intercept by design, and only makes its last level the reference.
        """
        relations, is_slope = self.record["null_space"], self.structure.is_slope
        is_block = np.zeros(relations.shape[1], dtype=bool)
        for index, relation in enumerate(relations.T):
            own = np.flatnonzero(is_slope & (relation != 0))
            features = set(self.feature_of_param[own].tolist())
            terms = [term for term in self.terms if features.intersection(term.features)]
            is_whole = len(terms) == 1 and terms[0].reference is None
            is_block[index] = relation[~is_slope].any() and (
                is_whole if self.transformers else np.allclose(relation[own], 1)
            )
        return relations[:, ~is_block]

    @cached_property
    def confounded(self) -> Array:
        """Which estimated parameters include the effect of an aliased one."""
        return self._accidental_relations.any(axis=1) & ~self.aliased

    def warn_if_confounded(self, contrasts: Array) -> None:
        """Warn of contrasts that have a value only because aliased parameters are held at 0."""
        relations = self._accidental_relations
        is_open = self.identifies(contrasts) & ~self.is_orthogonal(contrasts, relations)
        if is_open.any():
            own = contrasts[is_open].any(axis=0) & self.confounded
            others = relations[:, relations[own].any(axis=0)].any(axis=1) & self.aliased
            warn(
                f"The data cannot tell the effect of {listing(self.names[own], 5)} from that of "
                f"{listing(self.names[others], 5)}, as when a cell is empty or a column repeats "
                "others. This result holds the latter at 0, so it depends on the coding. Use "
                "compare_odds or term_tests, or drop the redundant columns."
            )

    def wants_correction(self, correct: Any, name: str = "correct") -> bool:
        """Decide whether to correct a transformed estimate for its mean bias."""
        correction = self.record["correction"]
        is_mean = self.record["method"] == "mean" and not correction
        if self.is_shrunk:
            if not isinstance(correct, str) and correct:
                raise ValueError(
                    "The bias correction needs an unbiased estimate and its variance, and a ridge "
                    f"fit has neither. Use {name}='auto', or fit with alpha=0."
                )
            is_mean = False
        if self.pooling:
            # Its variance is mostly not the sampling variance that a correction needs.
            if not isinstance(correct, str) and correct:
                raise ValueError(f"A pooled fit has no bias correction. Use {name}='auto'.")
            is_mean = False
        if isinstance(correct, str) and correct == "auto":
            return is_mean
        check_flag(name, correct, "'auto', True or False")
        if correct and not is_mean:
            setting = "probability_correction" if correction else "bias_reduction"
            raise ValueError(
                "The correction removes the bias that a transformation adds to a mean bias-reduced "
                f"estimate, but this fit has {setting}={correction or self.record['method']!r}. "
                f"Fit with bias_reduction='mean' alone, or use {name}='auto'."
            )
        return bool(correct)

    def select(self, names: Any) -> Array:
        """Return the indices of the parameters that these parameters, features or terms name."""
        if isinstance(names, Mapping):
            raise ValueError(
                f"Give names alone here, not {names!r}. For the effect of several units, use "
                "regression_table's per, or compare_odds."
            )
        found: list[int] = []
        for name in [names] if isinstance(names, str) else names:
            found += self._find(name).tolist()
        if not found:
            raise ValueError("No parameter was named. Name at least one parameter or term.")
        return np.array(list(dict.fromkeys(found)))

    def select_each(self, names: Any) -> dict[str, Array]:
        """Return the parameters of each of some names, under that name."""
        self.select(names := [names] if isinstance(names, str) else list(names))
        return {name: self.select([name]) for name in names}

    def _find(self, name: Any) -> Array:
        if self._shadows_a_column(name):
            if features := [at for t in self.terms if t.column == name for at in t.features]:
                return self.params_of(features)
            raise ValueError(
                f"{name!r} is a column of X, but the Pipeline does not tell which features it "
                "makes. Give each step a get_feature_names_out, or use compare_odds."
            )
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
        terms = ""
        if any(term.name not in self.names for term in self.terms):
            terms = f"The terms are {listing((term.name for term in self.terms), 20)}. "
        raise ValueError(
            f"{listing([name])} is neither a parameter nor a feature or term. {terms}The "
            f"parameters are {listing(self.names, 20)}."
        )

    def _shadows_a_column(self, name: Any) -> bool:
        """Tell whether a name that was made up for a feature is also that of a raw column."""
        if self.has_own_names or not self.transformers or name not in self.features:
            return False
        raw = list(getattr(self.transformers[0], "feature_names_in_", []))
        is_traced = any(term.column == name for term in self.terms)
        return name in raw and (is_traced or raw != self.features)

    def expect_weights(self, sample_weight: Any) -> None:
        """Warn if rows are about to be pooled without weights, though the fit had some."""
        if sample_weight is None and self.record["has_weights"]:
            warn(
                "The model was fitted with sample_weight but none was given here, so every row "
                "counts once. Pass the rows' weights, or sample_weight=1 if that is what you mean."
            )

    def transform(self, X: Any) -> Any:
        for transformer in self.transformers:
            X = transformer.transform(X)
        return X

    def blocks(
        self, features: Any, offset: Any, has_loadings: bool = True
    ) -> Iterator[Predictions]:
        """Predict transformed rows, in blocks small enough to hold their derivatives."""
        n_classes = len(self.spec["classes"])
        width = n_classes**3 + has_loadings * 2 * n_classes * len(self.root)
        return self.predict(features, offset, width)

    def counterfactuals(
        self, X: Any, position: int, levels: list[Any], offset: Any
    ) -> Iterator[tuple[Predictions, ...]]:
        """Predict the same blocks of raw rows with a column set to each of some values."""
        copies = [self.transform(with_column(X, position, value)) for value in levels]
        return zip(*(self.blocks(copy, offset) for copy in copies), strict=True)


def refuse_ridge(alpha: str) -> NoReturn:
    raise ValueError(
        f"A fit with alpha={alpha} is for prediction: the ridge shrinks its estimates, so standard "
        "errors, confidence intervals and tests would mislead. Use alpha=0 for those. A ridge fit "
        "gets point estimates from regression_table, odds_ratios, compare_odds, "
        "compare_probabilities and marginal_effects."
    )


def warn_undetermined(what: str) -> None:
    warn(
        f"The data do not determine {what}, because of aliased parameters or infinite estimates, "
        "so the result is NaN. The model's summary names them. Drop aliased columns; for infinite "
        "estimates, use bias_reduction='mean'."
    )
