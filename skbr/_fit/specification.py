"""The model that an estimator describes, in the plain values that are saved with it."""

from collections.abc import Iterable
from typing import TypedDict

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.observations import Data
from skbr._core.design.structure import Structure
from skbr._core.families.family import family_named
from skbr._core.families.multinomial import Multinomial
from skbr._data.dataset import Dataset

INTERCEPT = "(Intercept)"


class Specification(TypedDict):
    """Its indices point into `classes`. `Structure` explains the fields that it shares."""

    classes: Array
    order: Array | None  # The classes from lowest to highest, if they have an order.
    members: Array  # The class of each of the family's categories. Any other has probability 0.
    class_weights: Array
    logit_pairs: Array  # For each logit, the classes that it sets against each other.
    family: str
    link: str
    coding: Array
    sign: int
    parallel: Array
    has_intercept: bool
    alpha: float
    shrunk: Array | None  # The `ridge_mixing` of the structure.
    logit_names: list[str]
    definition: str  # Of the logits, as a summary prints it.
    favours: str  # What a positive slope raises, such as "odds of higher vs lower".
    title: str  # Such as "Logistic regression".
    effect: str  # What the rows of a regression table are.


def logit_spec(
    classes: Array, order: Array | None, pairs: Array, parallel: Array, has_intercept: bool
) -> Specification:
    """Describe the multinomial model whose logits are the log odds of these pairs of classes."""
    labels, units = classes.tolist(), np.eye(len(classes))[:, 1:]
    named = [(labels[top], labels[bottom]) for top, bottom in pairs.tolist()]
    definition = abridge([f"log(P({top}) / P({bottom}))" for top, bottom in named])
    logit_names = [f"{top} vs {bottom}" for top, bottom in named]
    title = "Logistic" if len(pairs) == 1 else "Multinomial logistic"
    favours, scope = f"each class vs {named[0][1]}", ""
    if order is not None:
        is_lower = pairs[0, 0] == order[0]
        definition += f"; a positive slope favours {'lower' if is_lower else 'higher'} levels"
        favours = "lower vs higher" if is_lower else "higher vs lower"
        title = "Adjacent-categories logit"
        scope = f", between adjacent levels of {ladder(classes[order])}"
    favours = f"odds of {logit_names[0] if len(pairs) == 1 else favours}"
    return Specification(
        classes=classes,
        order=order,
        members=np.arange(len(classes)),
        class_weights=np.ones(len(classes)),
        logit_pairs=pairs,
        family=Multinomial.name,
        link="logit",
        coding=np.linalg.inv(units[pairs[:, 0]] - units[pairs[:, 1]]),
        sign=1,
        parallel=parallel,
        has_intercept=has_intercept,
        alpha=0.0,
        shrunk=None,
        logit_names=logit_names,
        definition=definition,
        favours=favours,
        title=f"{title} regression",
        effect=f"ratios of the {favours}{scope}",
    )


def ladder(levels: Array) -> str:
    return abridge(list(map(str, levels)), 12, " < ")


def abridge(items: list[str], most: int = 4, joint: str = ", ") -> str:
    return joint.join(items if len(items) <= most else [*items[:2], "...", items[-1]])


def structure_of(spec: Specification) -> Structure:
    family = family_named(spec["family"], len(spec["members"]), spec["link"])
    shape = spec["coding"], spec["parallel"], spec["has_intercept"], spec["sign"]
    return Structure(family, *shape, ridge_mixing=spec["shrunk"]).with_ridge(spec["alpha"])


def encode(spec: Specification, dataset: Dataset) -> Data:
    """Turn labels into the codes of the family's categories, and apply the class weights."""
    categories = spec["classes"][spec["members"]]
    return dataset.encode(categories, category_weights(spec), len(spec["logit_pairs"]))


def category_weights(spec: Specification) -> Array:
    return spec["class_weights"][spec["members"]]


def total_weight(spec: Specification, dataset: Dataset) -> float:
    return float(dataset.tally.totals(spec["classes"]).dot(spec["class_weights"]))


def default_names(n_features: int) -> list[str]:
    return [f"x{index}" for index in range(n_features)]


def name_features(known: Array | None, n_features: int) -> Array:
    return np.array(default_names(n_features), dtype=object) if known is None else known


def name_params(spec: Specification, features: Iterable[str] | None) -> Array:
    """Name a column's only parameter after the column, and any others after their logits too."""
    logits = spec["logit_names"]
    if features is None:
        features = default_names(len(spec["parallel"]))
    columns = list(zip(features, spec["parallel"].tolist(), strict=True))
    names: list[str] = []
    for column, is_parallel in [(INTERCEPT, False)] * spec["has_intercept"] + columns:
        if is_parallel or len(logits) == 1:
            names.append(column)
        else:
            names += [f"{column}[{logit}]" for logit in logits]
    return np.array(names, dtype=object)
