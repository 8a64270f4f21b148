"""How the features that leave one transformer come from those that enter it."""

from typing import Any

import numpy as np
from sklearn import preprocessing
from sklearn.base import OneToOneFeatureMixin
from sklearn.impute import MissingIndicator

from skbr._pipeline.features import Feature, Origin, Share, columns_of
from skbr._pipeline.steps import is_formula

_SCALERS = (
    preprocessing.MaxAbsScaler,
    preprocessing.MinMaxScaler,
    preprocessing.RobustScaler,
    preprocessing.StandardScaler,
)


def trace(step: Any, inputs: list[Feature]) -> list[Feature] | None:
    """Return the features that a transformer makes, or None if it is of no known kind."""
    if is_formula(step):
        return _formula(step, inputs)
    if isinstance(step, preprocessing.OneHotEncoder):
        return [made for at, feature in enumerate(inputs) for made in _one_hot(step, at, feature)]
    if isinstance(step, preprocessing.KBinsDiscretizer):
        return _bins(step, inputs)
    if isinstance(step, preprocessing.SplineTransformer):
        numbers = [f"spline {at + 1}" for at in range(step.n_features_out_ // len(inputs))]
        return [made for feature in inputs for made in feature.expand(numbers, are_levels=False)]
    if isinstance(step, preprocessing.TargetEncoder) and step.target_type_ == "multiclass":
        classes = [_label(label) for label in step.classes_]
        return [made for feature in inputs for made in feature.expand(classes, are_levels=False)]
    if isinstance(step, preprocessing.PolynomialFeatures):
        return [_product(inputs, powers) for powers in step.powers_]
    if hasattr(step, "get_support"):
        return [inputs[position] for position in step.get_support(indices=True)]
    if isinstance(step, MissingIndicator):
        return [Feature.lone(inputs[at].name, inputs[at].columns) for at in step.features_]
    if hasattr(step, "add_indicator") and hasattr(step, "indicator_"):
        return _imputed(step, inputs)
    return _one_to_one(step, inputs)


def _one_to_one(step: Any, inputs: list[Feature]) -> list[Feature] | None:
    if isinstance(step, _SCALERS):
        return [feature.rescaled() for feature in inputs]
    if isinstance(step, preprocessing.FunctionTransformer):
        if step.func is None:
            return inputs
        is_one_to_one = step.feature_names_out == "one-to-one"
    else:
        # A Normalizer keeps the names, but mixes every column into each.
        is_mixer = isinstance(step, preprocessing.Normalizer)
        is_one_to_one = isinstance(step, OneToOneFeatureMixin) and not is_mixer
    return [feature.reshaped() for feature in inputs] if is_one_to_one else None


def _formula(step: Any, inputs: list[Feature]) -> list[Feature]:
    described, features = step._describe()
    variables, transformed = [], set()
    for index, variable in enumerate(described):
        sources = [inputs[position] for position in variable["columns"]]
        name = variable["name"] if variable["code"] else sources[0].title or sources[0].name
        levels = variable["labels"] if variable["levels"] else []
        variables.append(Origin(name, columns_of(sources), is_term=True, levels=levels))
        if not levels and any(source.is_transformed for source in sources):
            transformed.add(index)
    made = []
    for term, cells in features:
        shares = tuple(Share(variables[index], *cells.get(index, ())) for index in term)
        made.append(Feature("", shares, None, not transformed.isdisjoint(term)))
    return made


def _one_hot(encoder: Any, position: int, feature: Feature) -> list[Feature]:
    categories = encoder.categories_[position]
    rare = getattr(encoder, "infrequent_categories_", [None] * (position + 1))[position]
    # By repr, since NaN is a category too and equals nothing.
    pooled = set() if rare is None else set(map(repr, rare))
    frequent = [at for at, category in enumerate(categories) if repr(category) not in pooled]
    labels = [_label(categories[at]) for at in frequent]
    if pooled:
        labels.append("infrequent")
    made = feature.expand(labels, are_levels=True)
    if encoder.drop_idx_ is not None and (dropped := encoder.drop_idx_[position]) is not None:
        del made[frequent.index(dropped) if dropped in frequent else -1]
    return made


def _bins(encoder: Any, inputs: list[Feature]) -> list[Feature]:
    if encoder.encode == "ordinal":
        return [feature.reshaped() for feature in inputs]
    return [
        made
        for feature, n_bins in zip(inputs, encoder.n_bins_, strict=True)
        for made in feature.expand([f"bin {at + 1}" for at in range(n_bins)], are_levels=True)
    ]


def _product(inputs: list[Feature], powers: Any) -> Feature:
    positions = np.flatnonzero(powers)
    if powers.sum() == 1:
        return inputs[positions[0]]
    if not positions.size:
        return Feature.lone("1", frozenset())
    shares = []
    for position in positions:
        feature = inputs[position]
        for share in feature.shares:
            name = (feature.title or feature.name) if feature.is_lone else share.name
            shares.append(share._replace(power=share.power * int(powers[position]), name=name))
    return Feature("", tuple(shares), None, any(inputs[at].is_transformed for at in positions))


def _imputed(imputer: Any, inputs: list[Feature]) -> list[Feature]:
    flags = [] if imputer.indicator_ is None else trace(imputer.indicator_, inputs) or []
    # It drops the columns that were empty, and names the others as they came.
    names = getattr(imputer, "feature_names_in_", [f"x{at}" for at in range(len(inputs))])
    by_name = dict(zip(names, inputs, strict=True))
    kept = imputer.get_feature_names_out()
    return [by_name[name] for name in kept[: len(kept) - len(flags)]] + flags


def _label(value: Any) -> str:
    is_float = isinstance(value, float | np.floating)
    if value is None or (is_float and np.isnan(value)):
        return "missing"
    return str(int(value) if is_float and float(value).is_integer() else value)
