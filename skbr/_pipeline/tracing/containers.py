"""Follow features through Pipelines and the other containers of transformers."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import FeatureUnion

from skbr._data.tables import default_names
from skbr._pipeline.steps import flatten, names_after
from skbr._pipeline.tracing.encoders import trace_encoder
from skbr._pipeline.tracing.features import Feature, columns_of


def trace_pipeline(transformers: list[Any], names: list[str]) -> list[Feature]:
    """Return what is known of each feature that leaves the transformers under these names."""
    steps = flatten(transformers)
    raw = _names_in(steps[0]) if steps else names
    inputs = (
        None
        if raw is None
        else [Feature.standing_alone(name, frozenset([name]), name) for name in raw]
    )
    features = _trace_chain(steps, inputs, len(names)) or _make_untraced(names, None)
    return _rename(features, names)


def _trace_chain(
    steps: list[Any], features: list[Feature] | None, width: int | None
) -> list[Feature] | None:
    """Follow steps in a row. None stands for features of which not even the number is known."""
    for position, step in enumerate(steps):
        names = _names_in(step)
        if features is None and names is not None:
            features = [Feature.standing_alone(name, frozenset([None]), name) for name in names]
        elif features is not None and names is not None and hasattr(step, "feature_names_in_"):
            features = _rename(features, names) if len(names) == len(features) else None
        is_last = position == len(steps) - 1
        wanted = width if is_last else getattr(steps[position + 1], "n_features_in_", None)
        features = _trace_step(step, features, wanted)
    return features


def _trace_step(step: Any, inputs: list[Feature] | None, width: int | None) -> list[Feature] | None:
    """Trace one step, whose output should have `width` features if that is known."""
    names = names_after(step, inputs and [each.name for each in inputs])
    if names is not None and width not in {None, len(names)}:
        names = None
    width = width if names is None else len(names)
    if inputs is None:
        features = None
    elif isinstance(step, ColumnTransformer):
        is_intact = step.n_features_in_ == len(inputs)
        features = _trace_column_transformer(step, inputs) if is_intact else None
    elif isinstance(step, FeatureUnion):
        features = _trace_union(step, inputs)
    else:
        features = trace_encoder(step, inputs)
    if features is not None and width in {None, len(features)}:
        return features if names is None else _rename(features, names)
    return None if width is None else _make_untraced(names or default_names(width), inputs)


def _trace_column_transformer(container: Any, inputs: list[Feature]) -> list[Feature]:
    features: list[Feature] = []
    is_left = np.ones(len(inputs), dtype=bool)
    for name, step, selection in container.transformers_:
        # Reading the remainder's own list warns in scikit-learn 1.6.
        is_rest = name == "remainder"
        positions = np.flatnonzero(is_left) if is_rest else _select_positions(container, selection)
        is_left[positions] = False
        span = container.output_indices_[name]
        if width := span.stop - span.start:
            made = _trace_branch(container, name, step, [inputs[at] for at in positions], width)
            features += made or []
    return features


def _select_positions(container: Any, selection: Any) -> Any:
    """Return the positions of the columns that one branch of a ColumnTransformer selects."""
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


def _trace_union(container: Any, inputs: list[Feature]) -> list[Feature] | None:
    branches = [
        _trace_branch(container, name, step, inputs, None)
        for name, step in container.transformer_list
        if not (isinstance(step, str) and step == "drop")
    ]
    return None if None in branches else [each for branch in branches for each in branch or []]


def _trace_branch(
    container: Any, name: str, step: Any, inputs: list[Feature], width: int | None
) -> list[Feature] | None:
    """Trace one branch of a container, and note its name on the variables that it creates."""
    features = _trace_chain(flatten([step]), inputs, width)
    if features is None:
        return None
    entered = {part.variable for feature in inputs for part in feature.parts}
    for variable in {part.variable for feature in features for part in feature.parts} - entered:
        variable.branches.append(name)
    is_weighted = (container.transformer_weights or {}).get(name, 1) != 1
    return [feature.rescaled() for feature in features] if is_weighted else features


def _make_untraced(names: list[str], inputs: list[Feature] | None) -> list[Feature]:
    """Make features of which it is known only that they come from some of the inputs."""
    columns = frozenset([None]) if inputs is None else columns_of(inputs)
    return [Feature.standing_alone(name, columns).rescaled() for name in names]


def _rename(features: list[Feature], names: list[str]) -> list[Feature]:
    return [replace(feature, name=name) for feature, name in zip(features, names, strict=True)]


def _names_in(step: Any) -> list[str] | None:
    """Return the names of the features that enter a fitted step, if it knows their number."""
    if isinstance(step, FeatureUnion):
        # Its own attributes ask only the first branch, which may not know.
        firsts = [first for _, branch in step.transformer_list for first in flatten([branch])[:1]]
        return next(filter(None, map(_names_in, firsts)), None)
    if (names := getattr(step, "feature_names_in_", None)) is not None:
        return [str(name) for name in names]
    width = getattr(step, "n_features_in_", None)
    return None if width is None else default_names(width)
