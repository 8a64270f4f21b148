"""The model that an estimator describes, in the plain values that are saved with it."""

from collections.abc import Iterable
from functools import lru_cache
from typing import TypedDict

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import Data
from skbr._core.design.structure import Structure
from skbr._core.families.family import family_named
from skbr._core.families.multinomial import Multinomial
from skbr._data.dataset import Dataset
from skbr._data.tables import default_names

INTERCEPT = "(Intercept)"


class Specification(TypedDict):
    """A linear model of some classes. Every index in it points into `classes`.

    `Structure` explains the fields from `coding` to `has_intercept`.
    """

    classes: Array  # Sorted.
    order: Array | None  # The classes from lowest to highest, if they have an order.
    members: Array  # The class of each of the family's categories. Any other has probability 0.
    class_weights: Array
    logit_pairs: Array  # For each logit, the classes in its numerator and its denominator.
    logit_names: list[str]
    family: str
    link: str
    coding: Array
    sign: int
    parallel: Array
    has_intercept: bool
    alpha: float  # The strength of the ridge.
    shrunk: Array | None  # The `ridge_mixing` of the structure.


def logit_spec(
    classes: Array, order: Array | None, pairs: Array, parallel: Array, has_intercept: bool
) -> Specification:
    """Specify the multinomial model whose logits are the log odds of these pairs of classes."""
    labels, listed = classes.tolist(), tuple(map(tuple, pairs.tolist()))
    return Specification(
        classes=classes,
        order=order,
        members=np.arange(len(classes)),
        class_weights=np.ones(len(classes)),
        logit_pairs=pairs,
        logit_names=[f"{labels[top]} vs {labels[bottom]}" for top, bottom in listed],
        family=Multinomial.name,
        link="logit",
        coding=_find_coding(listed).copy(),
        sign=1,
        parallel=parallel,
        has_intercept=has_intercept,
        alpha=0.0,
        shrunk=None,
    )


@lru_cache(maxsize=8)
def _find_coding(pairs: tuple[tuple[int, int], ...]) -> Array:
    """Return the matrix that turns the log odds of these pairs into those against class 0."""
    units, (tops, bottoms) = np.eye(len(pairs) + 1)[:, 1:], np.transpose(pairs)
    return np.linalg.inv(units[tops] - units[bottoms])


def structure_of(spec: Specification) -> Structure:
    """Return the part of a specification that the numerical core needs."""
    family = family_named(spec["family"], len(spec["members"]), spec["link"])
    shape = spec["coding"], spec["parallel"], spec["has_intercept"], spec["sign"]
    return Structure(family, *shape, ridge_mixing=spec["shrunk"]).with_ridge(spec["alpha"])


def encode(spec: Specification, dataset: Dataset) -> Data:
    """Turn labels into the codes of the family's categories, and apply the class weights."""
    categories = spec["classes"][spec["members"]]
    return dataset.encode(categories, category_weights(spec), len(spec["logit_pairs"]))


def category_weights(spec: Specification) -> Array:
    """Return the class weights in the order of the family's categories."""
    return spec["class_weights"][spec["members"]]


def total_weight(spec: Specification, dataset: Dataset) -> float:
    return float(dataset.tally.totals(spec["classes"]).dot(spec["class_weights"]))


def name_features(known: Iterable[str] | None, n_features: int) -> list[str]:
    """Return the known names, or else scikit-learn's defaults: x0, x1 and so on."""
    return default_names(n_features) if known is None else list(known)


def name_params(spec: Specification, features: Iterable[str]) -> Array:
    """Name the parameters: "age" if a feature has one slope, else "age[b vs a]" for each logit."""
    logits = spec["logit_names"]
    columns = list(zip(features, spec["parallel"].tolist(), strict=True))
    names: list[str] = []
    for column, is_parallel in [(INTERCEPT, False)] * spec["has_intercept"] + columns:
        if is_parallel or len(logits) == 1:
            names.append(column)
        else:
            names += [f"{column}[{logit}]" for logit in logits]
    return np.array(names, dtype=object)
