"""How the features that leave one transformer come from those that enter it."""

import sys
from typing import Any

import numpy as np
from sklearn import preprocessing
from sklearn.base import OneToOneFeatureMixin

from skbr._data.tables import default_names
from skbr._pipeline.steps import names_after
from skbr._pipeline.tracing.features import Feature, Part, TracedVariable, columns_of
from skbr.preprocessing import FormulaTransformer

_SCALERS = (
    preprocessing.MaxAbsScaler,
    preprocessing.MinMaxScaler,
    preprocessing.RobustScaler,
    preprocessing.StandardScaler,
)


def trace_encoder(step: Any, inputs: list[Feature]) -> list[Feature] | None:
    """Return the features that a transformer makes, or None if it is of no known kind."""
    # A subclass that fits in its own way, or to other columns, lacks the attributes read below.
    if getattr(step, "n_features_in_", None) != len(inputs):
        return _one_to_one(step, inputs)
    if isinstance(step, FormulaTransformer):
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
        return _selected(step, inputs)
    # That module is slow to import, and whoever has such a step has imported it already.
    if (impute := sys.modules.get("sklearn.impute")) and isinstance(step, impute.MissingIndicator):
        return [
            Feature.standing_alone(inputs[at].name, inputs[at].columns) for at in step.features_
        ]
    if hasattr(step, "add_indicator") and hasattr(step, "indicator_"):
        return _imputed(step, inputs)
    return _one_to_one(step, inputs)


def _one_to_one(step: Any, inputs: list[Feature]) -> list[Feature] | None:
    """Trace a step that makes one feature from each that enters it, if this is such a step."""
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


def _selected(selector: Any, inputs: list[Feature]) -> list[Feature] | None:
    try:
        positions = selector.get_support(indices=True)
    except Exception:  # This is the user's code, which need not follow scikit-learn's selectors.
        return None
    return [inputs[position] for position in positions]


def _formula(step: Any, inputs: list[Feature]) -> list[Feature]:
    """Trace a FormulaTransformer, which can describe its own variables and terms."""
    described, features = step._describe()
    variables, transformed = [], set()
    for index, variable in enumerate(described):
        sources = [inputs[position] for position in variable["columns"]]
        name = variable["name"] if variable["code"] else sources[0].title or sources[0].name
        levels = variable["labels"] if variable["levels"] else []
        variables.append(TracedVariable(name, columns_of(sources), is_term=True, levels=levels))
        if not levels and any(source.is_transformed for source in sources):
            transformed.add(index)
    made = []
    for term, cells in features:
        parts = tuple(Part(variables[index], *cells.get(index, ())) for index in term)
        made.append(Feature("", parts, None, not transformed.isdisjoint(term)))
    return made


def _one_hot(encoder: Any, position: int, feature: Feature) -> list[Feature]:
    """Return the indicators that a OneHotEncoder makes of the feature at `position`."""
    categories = encoder.categories_[position]
    rare = getattr(encoder, "infrequent_categories_", [None] * (position + 1))[position]
    # Categories are compared by their repr, because NaN is one and is not equal to itself.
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
    """Return the product of the inputs to these powers, as PolynomialFeatures makes it."""
    positions = np.flatnonzero(powers)
    if powers.sum() == 1:
        return inputs[positions[0]]
    if not positions.size:
        return Feature.standing_alone("1", frozenset())
    parts = []
    for position in positions:
        feature = inputs[position]
        for part in feature.parts:
            name = (feature.title or feature.name) if feature.stands_alone else part.name
            parts.append(part._replace(power=part.power * int(powers[position]), name=name))
    return Feature("", tuple(parts), None, any(inputs[at].is_transformed for at in positions))


def _imputed(imputer: Any, inputs: list[Feature]) -> list[Feature] | None:
    """An imputer drops the columns that were empty, keeps the others, and may add indicators."""
    flags = [] if imputer.indicator_ is None else trace_encoder(imputer.indicator_, inputs) or []
    names = getattr(imputer, "feature_names_in_", default_names(len(inputs)))
    by_name, names_out = dict(zip(names, inputs, strict=True)), names_after(imputer, None) or []
    kept = names_out[: len(names_out) - len(flags)]
    return [by_name[name] for name in kept] + flags if by_name.keys() >= {*kept} else None


def _label(value: Any) -> str:
    """Write a category as the label of a level."""
    is_float = isinstance(value, float | np.floating)
    if value is None or (is_float and np.isnan(value)):
        return "missing"
    return str(int(value) if is_float and float(value).is_integer() else value)
