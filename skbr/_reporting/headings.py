"""Describe a fit in words: its method, its data and its warnings."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from skbr._data.dataset import Dataset
from skbr._fit.notes import NO_INTERCEPT
from skbr._fit.specification import abridge
from skbr._pipeline.model import Model
from skbr._text import listing, remark


def describe_method(view: Model) -> str:
    record = view.record
    method = {
        "mean": "mean bias reduction",
        "median": "median bias reduction",
        "none": "maximum likelihood",
        "jeffreys": f"Jeffreys penalty to the power {record['power']:g}",
    }[record["method"]]
    if record["correction"]:
        method += f" with {record['correction'].upper()}"
    if alpha := view.spec["alpha"]:
        method += f", with a ridge of alpha={alpha:g}"
    return method


def fit_notes(view: Model) -> list[str]:
    record, estimator = view.record, view.estimator
    # The fit's own warnings know the parameters only by the names that the estimator saw.
    notes = [rename_params(note, estimator.param_names_, view.names) for note in record["notes"]]
    if view.lacks_intercept and NO_INTERCEPT not in notes:
        notes.append(NO_INTERCEPT)
    if view.aliased.any():
        notes.append(
            "Aliased with earlier parameters, so not estimated and fixed at 0: "
            f"{listing(view.names[view.aliased], 50)}."
        )
        if (absorbs := record["null_space"].any(axis=1) & ~view.aliased).any():
            notes[-1] += (
                f" The data cannot tell their effects from those of {listing(view.names[absorbs])}"
                ", whose estimates include them."
            )
            if any(
                len(term.factors) > 1 and view.aliased_features[list(term.features)].any()
                for term in view.terms
            ):
                notes[-1] += " An empty cell anywhere in an interaction does this to its last one."
    if view.is_shrunk:
        notes.append(
            "The estimates are shrunk by a ridge, so they have no confidence intervals, standard "
            "errors or p-values."
        )
    elif record["root_fault"]:
        notes.append(f"This model was saved by skbr 0.1, and {record['root_fault']}. Fit it again.")
    return notes


def rename_params(note: str, old: Any, new: Any) -> str:
    names = dict(zip(map(repr, old), map(repr, new), strict=True))
    return re.sub(r"'x\d+(\[.*?\])?'", lambda found: names.get(found[0], found[0]), note)


def describe_title(view: Model, y: Any, names: Mapping[str, str]) -> str:
    name = getattr(y, "name", None)
    has_name = isinstance(name, str) and name and not hasattr(y, "chunks")  # Dask's is a token.
    return (
        f"{view.spec['title']} of {names.get(str(name), name)}" if has_name else view.spec["title"]
    )


def describe_data(view: Model, dataset: Dataset) -> str:
    order = view.spec["order"]
    classes = view.spec["classes"][slice(None) if order is None else order]
    totals = dataset.tally.totals(classes)
    is_count = np.allclose(totals, totals.round(), rtol=1e-12, atol=0)
    total, *sizes = (
        f"{size:,.0f}" if is_count or size >= 1e5 else f"{size:,.6g}"
        for size in (totals.sum(), *totals)
    )
    text = f"{total} observations: "
    if view.record["has_weights"]:
        text = f"{view.record['n_rows']:,} rows of total weight {total}: "
    text += abridge([f"{size} in class {c}" for size, c in zip(sizes, classes, strict=True)], 12)
    if view.pooling:
        text += f", in {len(view.pooling['params'])} imputed copies"
    extras = []
    if (view.spec["class_weights"] != 1).any():
        extras.append("class weights")
    if view.record["has_offset"]:
        extras.append("an offset")
    return f"{text}; fitted with {' and '.join(extras)}" if extras else text


def describe_inference(view: Model, is_profile: bool, has_intercept: bool) -> str:
    record = view.record
    if view.is_shrunk:
        return describe_method(view)
    if not is_profile:
        return remark(f"{describe_method(view)}; {view.wald} limits and tests", record["robust"])
    text = "profile limits and likelihood-ratio tests"
    if view.pooling:
        text = "combined profile limits and tests"
    if record["correction"] == "flac":
        text += " on the augmented data"
    elif record["power"]:
        text += ", both penalised"
    if record["correction"] == "flic" and has_intercept:
        text += " (Wald's for the intercept)"
    if view.pooling and any(term.is_basis for term in view.terms):
        text += "; the pooled Wald test (D1) for a spline"
    return f"{describe_method(view)}; {text}"
