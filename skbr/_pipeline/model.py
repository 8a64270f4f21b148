"""One view of a fit, whether it came bare, in a Pipeline or in a search."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skbr._core.arrays import Array
from skbr._data.containers import check_in_memory
from skbr._data.settings import check_flag
from skbr._data.tables import with_column
from skbr._fit.fit import Fit
from skbr._fit.predictions import Predictions
from skbr._fit.specification import INTERCEPT, name_params
from skbr._pipeline.steps import names_out, unwrap
from skbr._pipeline.terms import Term, find_terms
from skbr._text import listing, warn


class Model(Fit):
    """A fit with the names and the transformers that surround it."""

    def __init__(self, model: Any) -> None:
        self.transformers, estimator = unwrap(model)
        super().__init__(estimator)
        known = getattr(estimator, "feature_names_in_", None)
        self.features = names_out(self.transformers, known, estimator.n_features_in_)
        self.names = name_params(self.spec, self.features)

    @classmethod
    def for_inference(cls, model: Any) -> Model:
        """Refuse a fit that has no standard errors, and warn of one that did not converge."""
        view = cls(model)
        if alpha := view.spec["alpha"]:
            raise ValueError(
                f"A fit with alpha={alpha:g} is for prediction: the ridge biases its estimates, so "
                "errors, limits and tests would mislead. For inference, fit with alpha=0."
            )
        if fault := view.record["root_fault"]:
            text = f"This model was saved by skbr 0.1, and {fault}. Fit it again."
            if not view.has_errors:
                raise ValueError(text)
            warn(f"{text} Until then, errors that combine several parameters are unreliable.")
        if not view.is_solved:
            warn("The fit did not converge, so this result is unreliable.", ConvergenceWarning)
        return view

    @property
    def has_errors(self) -> bool:
        return not (self.spec["alpha"] or np.isnan(self.root).any())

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
        """What to call the Wald limits and tests of this fit."""
        return "robust Wald" if self.record["robust"] else "Wald"

    @cached_property
    def terms(self) -> list[Term]:
        return find_terms(self.transformers, self.features)

    def params_of(self, features: Any) -> Array:
        """Return the indices of the parameters of the features at these positions."""
        owners = self.structure.column_of_param - self.structure.has_intercept
        return np.flatnonzero(np.isin(owners, features))

    def wants_correction(self, correct: Any, name: str = "correct") -> bool:
        """Decide whether to correct a transformed estimate for its mean bias."""
        correction = self.record["correction"]
        is_mean = self.record["method"] == "mean" and not correction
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
        found: list[int] = []
        for name in [names] if isinstance(names, str) else names:
            found += self._find(name).tolist()
        if not found:
            raise ValueError("No parameter was named. Name at least one parameter or term.")
        return np.array(list(dict.fromkeys(found)))

    def _find(self, name: Any) -> Array:
        if (matches := np.flatnonzero(self.names == name)).size:
            return matches
        columns = [INTERCEPT] * self.structure.has_intercept + self.features
        if name in columns:
            return self.params_of(columns.index(name) - self.structure.has_intercept)
        tests: list[Callable[[Term], bool]] = [
            lambda term: term.name == name,
            lambda term: term.title == name,
            lambda term: term.factors == set(str(name).split(":")),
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

    def blocks(self, X: Any, offset: Any, has_loadings: bool = True) -> Iterator[Predictions]:
        """Predict raw rows, in blocks small enough to hold their derivatives."""
        check_in_memory(X)
        return self.predict(self.transform(X), offset, self._width(has_loadings))

    def counterfactuals(
        self, X: Any, position: int, levels: list[Any], offset: Any
    ) -> Iterator[tuple[Predictions, ...]]:
        """Predict the same blocks of raw rows with a column set to each of some values."""
        copies = [self.transform(with_column(X, position, value)) for value in levels]
        width = self._width(has_loadings=True)
        return zip(*(self.predict(copy, offset, width) for copy in copies), strict=True)

    def _width(self, has_loadings: bool) -> int:
        n_classes = len(self.spec["classes"])
        return n_classes**3 + has_loadings * 2 * n_classes * len(self.root)


def warn_undetermined(what: str) -> None:
    warn(
        f"The data do not determine {what}, because of aliased parameters or infinite estimates, "
        "so the result is NaN. The model's summary names them. Drop aliased columns; for infinite "
        "estimates, use bias_reduction='mean'."
    )
