"""Read users' hypotheses as contrasts, and reduce them to what the data can test."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from skbr._core.arrays import Array
from skbr._core.design.aliasing import ROUNDING, orthogonalise
from skbr._notes import warn
from skbr._pipeline.pipeline_fit import PipelineFit
from skbr._text import listing


def read_contrasts(fit: PipelineFit, hypothesis: Any) -> tuple[Array, Array | None]:
    """Return a contrast for each row, and the parameters' indices if they were simply named."""
    n_params = len(fit.params)
    if isinstance(hypothesis, Mapping | pd.Series | pd.DataFrame):
        hypothesis = _order_by_name(fit, hypothesis)
    elif isinstance(hypothesis, Set | Iterator):
        hypothesis = list(hypothesis)
    items = np.asarray(hypothesis, dtype=object).ravel()
    if all(isinstance(item, str) for item in items):
        chosen = fit.select(items)
        return fit.unit_contrasts(chosen), chosen
    try:
        contrasts = np.array(hypothesis, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        contrasts = np.empty((0, 0))
    if contrasts.shape[1:] != (n_params,) or not (np.isfinite(contrasts).all() and contrasts.any()):
        raise ValueError(
            "hypothesis must be names of parameters or terms, or a finite matrix that is not "
            f"all zero, with a column for each of the {n_params} parameters: "
            f"{listing(fit.names, 20)}."
        )
    return contrasts, None


def read_hypothesis(fit: PipelineFit, hypothesis: Any, value: Any) -> tuple[Array, Array]:
    """Return contrasts and the values that they are held to."""
    contrasts, chosen = read_contrasts(fit, hypothesis)
    values = read_values(value, len(contrasts))
    fit.warn_if_confounded(contrasts)
    if chosen is not None and not (is_aliased := fit.aliased[chosen]).all() and not values.any():
        if is_aliased.any():
            warn(f"{listing(fit.names[chosen[is_aliased]])} is aliased, so the test leaves it out.")
        return contrasts[~is_aliased], values[~is_aliased]
    return contrasts, values


def read_values(value: Any, n_rows: int) -> Array:
    """Check the argument `value`, and return one number for each row of the hypothesis."""
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape not in {(), (n_rows,)} or not np.isfinite(values).all():
        raise ValueError(f"value must be one finite number, or one for each of {n_rows} results.")
    return np.broadcast_to(values, n_rows)


def name_contrasts(fit: PipelineFit, hypothesis: Any, contrasts: Array) -> list[Any]:
    """Label contrasts by their data frame's index, or else as ``"a - 2*b"``."""
    if isinstance(hypothesis, pd.DataFrame) and not isinstance(hypothesis.index, pd.RangeIndex):
        return hypothesis.index.to_list()
    labels = []
    for weights in contrasts:
        parts = []
        for weight, name in zip(weights[weights != 0], fit.names[weights != 0], strict=True):
            factor = "" if abs(weight) == 1 else f"{abs(weight):.12g}*"
            parts.append(f"{'-' if weight < 0 else '+'} {factor}{name}")
        text = " ".join(parts) or "+ 0"
        labels.append(text[0].strip("+") + text[2:])
    return labels


def _order_by_name(fit: PipelineFit, hypothesis: Any) -> Any:
    """Put the weights of contrasts that are labelled with names in the order of the parameters."""
    table = hypothesis if isinstance(hypothesis, pd.DataFrame) else pd.DataFrame([hypothesis])
    if not any(isinstance(label, str) for label in table.columns):
        return hypothesis
    table = _without_references(fit, table)
    try:
        chosen = [fit.select([label]) for label in table.columns]
    except ValueError as error:
        raise ValueError(f"The contrast names {listing(table.columns)}, but {error}") from None
    for label, params in zip(table.columns, chosen, strict=True):
        if len(params) > 1:
            raise ValueError(
                f"The contrast names {label!r}, which has several parameters. Give each a weight "
                f"of its own: {listing(fit.names[params], 20)}."
            )
    table = table.set_axis(np.concatenate(chosen), axis=1)
    return table.reindex(columns=range(len(fit.params)), fill_value=0)


def _without_references(fit: PipelineFit, table: pd.DataFrame) -> pd.DataFrame:
    """Drop the weight of a reference level, which has no parameter and an effect of 0."""
    for term in fit.terms:
        if term.reference is None or term.is_transformed:
            continue
        names = [fit.features[feature] for feature in term.features]
        prefix, found, suffix = names[0].rpartition(term.labels[0])
        name = f"{prefix}{term.reference}{suffix}"
        if found and name in table and name not in fit.features:
            if not np.allclose(table[table.columns.intersection([name, *names])].sum(axis=1), 0):
                raise ValueError(
                    f"{name!r} is the reference level, which has no effect of its own. Compare "
                    "levels, by weights that sum to 0."
                )
            table = table.drop(columns=name)
    return table


def is_estimated(fit: PipelineFit, contrasts: Array) -> Array:
    """Tell which contrasts are estimable as coded, and involve a parameter that is not fixed."""
    return fit.is_estimable_as_coded(contrasts) & (contrasts * ~fit.aliased).any(axis=1)


def drop_redundant(fit: PipelineFit, contrasts: Array, values: Array) -> tuple[Array, Array]:
    """Drop the rows of a hypothesis that follow from those before them."""
    # The thresholds around an empty level are one parameter, and an aliased one is fixed at 0.
    owners = np.flatnonzero(~fit.structure.is_tied)
    free = np.add.reduceat(contrasts * ~fit.aliased, owners, axis=1)
    free = free[:, free.any(axis=0)]
    free /= np.abs(free).max(axis=0)
    kept, loadings = orthogonalise(free.T, ROUNDING * np.linalg.norm(free, axis=1))
    weights = np.linalg.solve(loadings[:, kept], loadings[:, ~kept])
    gaps = values[kept] @ weights - values[~kept]
    if kept.any() and (np.abs(gaps) > 1e-8 * np.abs(values).max()).any():
        raise ValueError(
            "The rows of the hypothesis contradict each other. Drop the redundant ones."
        )
    return contrasts[kept], values[kept]


def contrasts_to_drop(fit: PipelineFit, params: Array) -> Array:
    """Return the contrasts that are 0 in the model without the columns of these parameters.

    They are the estimable combinations of those parameters. Testing each parameter against 0 would
    ask too much if an aliased column elsewhere could take over part of their effect.
    """
    relations = fit.record["null_space"][params]
    is_free = ~relations.any(axis=1)
    own = np.eye(len(params))[is_free]
    if not is_free.all():
        # Rescale the rows and columns, so that the rank does not depend on the units of the
        # features.
        block = relations[~is_free][:, relations.any(axis=0)]
        block = block / np.abs(block).max(axis=0)
        sizes = np.abs(block).max(axis=1)
        basis = null_space(block.T / sizes, rcond=1e-8).T
        bound = np.zeros((len(basis), len(params)))
        bound[:, ~is_free] = np.where(np.abs(basis) > 1e-10, basis / sizes, 0)
        own = np.vstack([own, bound])
    contrasts = np.zeros((len(own), len(fit.params)))
    contrasts[:, params] = own
    return contrasts
