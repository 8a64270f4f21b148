"""Follow features through Pipelines and the other containers of transformers."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion

from skbr._pipeline.encoders import trace
from skbr._pipeline.features import Feature, columns_of
from skbr._pipeline.steps import flatten, names_after


def follow(transformers: list[Any], names: list[str]) -> list[Feature]:
    """Return what is known of each feature that leaves the transformers under these names."""
    steps = flatten(transformers)
    raw = _names_in(steps[0]) if steps else names
    inputs = None if raw is None else [Feature.lone(name, frozenset([name]), name) for name in raw]
    features = _chain(steps, inputs, len(names)) or _untraced(names, None)
    return _rename(features, names)


def _chain(
    steps: list[Any], features: list[Feature] | None, width: int | None
) -> list[Feature] | None:
    """Follow steps in a row. None stands for features of which not even the number is known."""
    for position, step in enumerate(steps):
        names = _names_in(step)
        if features is None and names is not None:
            features = [Feature.lone(name, frozenset([None]), name) for name in names]
        elif features is not None and names is not None and hasattr(step, "feature_names_in_"):
            features = _rename(features, names) if len(names) == len(features) else None
        is_last = position == len(steps) - 1
        wanted = width if is_last else getattr(steps[position + 1], "n_features_in_", None)
        features = _step(step, features, wanted)
    return features


def _step(step: Any, inputs: list[Feature] | None, width: int | None) -> list[Feature] | None:
    names = names_after(step, inputs and [each.name for each in inputs])
    if names is not None and width not in {None, len(names)}:
        names = None
    width = width if names is None else len(names)
    try:
        if inputs is None:
            features = None
        elif isinstance(step, ColumnTransformer):
            features = _columns(step, inputs)
        elif isinstance(step, FeatureUnion):
            features = _union(step, inputs)
        else:
            features = trace(step, inputs)
    except Exception:  # A subclass or a lookalike can differ in any way from what it resembles.
        features = None
    if features is not None and width in {None, len(features)}:
        return features if names is None else _rename(features, names)
    return None if width is None else _untraced(names or _numbered(width), inputs)


def _columns(container: Any, inputs: list[Feature]) -> list[Feature]:
    features: list[Feature] = []
    is_left = np.ones(len(inputs), dtype=bool)
    for name, step, selection in container.transformers_:
        # Reading the remainder's own list warns in scikit-learn 1.6.
        is_rest = name == "remainder"
        positions = np.flatnonzero(is_left) if is_rest else _positions(container, selection)
        is_left[positions] = False
        span = container.output_indices_[name]
        if width := span.stop - span.start:
            made = _branch(container, name, step, [inputs[at] for at in positions], width)
            features += made or []
    return features


def _positions(container: Any, selection: Any) -> Any:
    everything = np.arange(container.n_features_in_)
    by_name = {name: at for at, name in enumerate(getattr(container, "feature_names_in_", []))}
    if isinstance(selection, slice):
        if isinstance(selection.start, str) or isinstance(selection.stop, str):
            # A slice of names includes its end.
            stop = None if selection.stop is None else by_name[selection.stop] + 1
            selection = slice(by_name.get(selection.start), stop)
        return everything[selection]
    keys = [selection] if np.ndim(selection) == 0 else list(selection)
    return everything[[by_name[key] if isinstance(key, str) else key for key in keys]]


def _union(container: Any, inputs: list[Feature]) -> list[Feature] | None:
    branches = [
        _branch(container, name, step, inputs, None)
        for name, step in container.transformer_list
        if not (isinstance(step, str) and step == "drop")
    ]
    return None if None in branches else [each for branch in branches for each in branch or []]


def _branch(
    container: Any, name: str, step: Any, inputs: list[Feature], width: int | None
) -> list[Feature] | None:
    features = _chain(flatten([step]), inputs, width)
    if features is None:
        return None
    entered = {share.variable for feature in inputs for share in feature.shares}
    for variable in {share.variable for feature in features for share in feature.shares} - entered:
        variable.branches.append(name)
    is_weighted = (container.transformer_weights or {}).get(name, 1) != 1
    return [feature.rescaled() for feature in features] if is_weighted else features


def _untraced(names: list[str], inputs: list[Feature] | None) -> list[Feature]:
    columns = frozenset([None]) if inputs is None else columns_of(inputs)
    return [Feature.lone(name, columns).rescaled() for name in names]


def _rename(features: list[Feature], names: list[str]) -> list[Feature]:
    return [replace(feature, name=name) for feature, name in zip(features, names, strict=True)]


def _numbered(width: int) -> list[str]:
    return [f"x{position}" for position in range(width)]


def _names_in(step: Any) -> list[str] | None:
    if isinstance(step, FeatureUnion):
        # Its own attributes ask only the first branch, which may not know.
        firsts = [first for _, branch in step.transformer_list for first in flatten([branch])[:1]]
        return next(filter(None, map(_names_in, firsts)), None)
    if (names := getattr(step, "feature_names_in_", None)) is not None:
        return [str(name) for name in names]
    width = getattr(step, "n_features_in_", None)
    return None if width is None else _numbered(width)
