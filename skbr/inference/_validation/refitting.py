"""Fit a whole Pipeline or search again, so that copies of a row cannot mislead its tuning.

A held-out row whose copy stays in the training fold is predicted too well, which favours the most
complex model. So every splitter within the model is made to keep copies together, and the estimator
gets each row's origin as its group. Only clones of the model are changed.
"""

import copy
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.utils.metadata_routing import MetadataRouter, get_routing_for_object

from skbr._core.arrays import Array
from skbr._data.tables import take_rows
from skbr.inference._validation.folds import CopiesTogether


class Refitter:
    """An unfitted copy of a model, which is quiet and repeatable, and can be fitted to any rows.

    Attributes
    ----------
    is_random : bool
        Whether some step or splitter had no seed, and was given one here.
    unprotected : list of str
        The steps that split the rows, and cannot be made to keep copies together.
    """

    def __init__(self, model: Any, levels: Array | None, seed: int) -> None:
        """Any `levels` are declared to an ordinal estimator."""
        while isinstance(model, FrozenEstimator):
            model = model.estimator
        self._model, self._seeds = clone(model), np.random.default_rng(seed)
        self.is_random = False
        self.unprotected: list[str] = []
        for part in _find_parts(self._model):
            self._prepare(part)
        estimator, self._prefix, self._is_searched = _find_estimator(self._model)
        if isinstance(estimator, FrozenEstimator):
            raise ValueError(
                "The model's last step is frozen, so it cannot be fitted to the resamples. Put the "
                "estimator itself in the Pipeline, without FrozenEstimator."
            )
        # A grid may fill in the last step, which is then only a placeholder such as "passthrough".
        self._takes_groups = not isinstance(estimator, BaseEstimator) or bool(
            get_routing_for_object(estimator).consumes("fit", ["groups"])
        )
        if levels is not None and hasattr(estimator, "categories"):
            estimator.categories = levels

    def fit(
        self, X: Any, y: Any, rows: Array, split_groups: Array | None, arguments: dict[str, Any]
    ) -> Any:
        """Return a new fit to these rows of X and y.

        The splitters' groups and the estimator's `arguments` are given for those rows alone.
        """
        # Unlike a clone, this copies frozen steps too, on which a Pipeline sets attributes.
        model, has_copies = copy.deepcopy(self._model), len(np.unique(rows)) < len(rows)
        for part in filter(_takes_splitter, _find_parts(model)):
            if has_copies or part.cv is not None:  # None can stand for a shortcut, as in RidgeCV.
                is_stratified = is_classifier(getattr(part, "estimator", None) or part)
                part.cv = CopiesTogether(part.cv, is_stratified, rows, split_groups)
        arguments = {name: value for name, value in arguments.items() if value is not None}
        if not self._takes_groups:
            arguments.pop("groups", None)
        # A search keeps `groups` for its splitter unless they are routed. The other arguments can
        # be routed only if the user has set the steps' requests.
        is_routed = get_config()["enable_metadata_routing"] or (
            self._is_searched and arguments.keys() == {"groups"}
        )
        prefix = "" if is_routed else self._prefix
        arguments = {prefix + name: value for name, value in arguments.items()}
        with config_context(enable_metadata_routing=is_routed):  # This holds for one thread only.
            return model.fit(take_rows(X, rows), take_rows(y, rows), **arguments)

    def _prepare(self, part: Any) -> None:
        settings = part.get_params(deep=False)
        if settings.get("verbose"):
            part.verbose = type(part.verbose)(0)
        if "random_state" in settings:
            part.random_state = self._seeded(part.random_state)
        if isinstance(part, TargetEncoder) and not _takes_splitter(part):
            self.unprotected.append(type(part).__name__)
        elif isinstance(part, TargetEncoder) and isinstance(part.cv, Integral) and part.shuffle:
            # Unlike other steps, it takes a number for so many shuffled folds.
            seed = None if isinstance(part.random_state, str) else part.random_state
            part.cv = StratifiedKFold(part.cv, shuffle=True, random_state=seed)
        cv: Any = getattr(part, "cv", None)
        if hasattr(cv, "random_state") and getattr(cv, "shuffle", True):
            cv.random_state = self._seeded(cv.random_state)

    def _seeded(self, random_state: Any) -> Any:
        """Replace None, which would draw from NumPy's global generator, by a seed."""
        if random_state is not None:
            return random_state
        self.is_random = True
        return int(self._seeds.integers(2**31))


def _find_parts(value: Any) -> Iterator[Any]:
    """Yield each estimator within a model or its grids, but for frozen ones, which clones share."""
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _find_parts(item)
    elif isinstance(value, BaseEstimator) and not isinstance(value, FrozenEstimator):
        yield from _find_parts(value.get_params(deep=False))
        yield value


def _find_estimator(model: Any) -> tuple[Any, str, bool]:
    """Return the last step, the prefix of its arguments, and whether a search wraps it directly."""
    prefix, is_searched = "", False
    while isinstance(model, Pipeline) or "refit" in getattr(model, "__dict__", ()):
        if is_searched := not isinstance(model, Pipeline):
            model = model.estimator
        else:
            name, model = model.steps[-1]
            prefix += f"{name}__"
    return model, prefix, is_searched


def _takes_splitter(part: Any) -> bool:
    """Tell whether a step has a `cv` that may be a splitter."""
    if isinstance(part, TargetEncoder):  # It became a router when it began to take splitters.
        return isinstance(get_routing_for_object(part), MetadataRouter)
    return not isinstance(getattr(part, "cv", "absent"), str)
