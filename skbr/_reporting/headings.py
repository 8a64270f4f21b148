"""Describe a model and its data in words, for the headings of tables and the axes of plots."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from skbr._contrasts.likelihood import Likelihood
from skbr._core.arrays import Array
from skbr._data.dataset import Dataset
from skbr._kinds import Fit
from skbr._text import abridge, remark


class ModelWords(NamedTuple):
    title: str  # Such as "Logistic regression".
    definition: str  # The formula of the linear predictors.
    comparison: str  # The outcomes that a positive slope favours, such as "higher vs lower".
    direction: str  # The same with its scale, such as "odds of higher vs lower".
    effect: str  # What the numbers of a regression table are.


def describe_model(fit: Fit) -> ModelWords:
    """Put a fit's specification into words."""
    spec = fit.spec
    link, order, labels = spec["link"], spec["order"], spec["classes"].tolist()
    pairs = [(labels[top], labels[bottom]) for top, bottom in spec["logit_pairs"].tolist()]
    levels = "" if order is None else describe_order(spec["classes"][order])
    comparison = spec["logit_names"][0]
    if spec["sign"] < 0:
        title, comparison = f"Cumulative {link}", "higher vs lower"
        definition = abridge([f"{link}(P(y <= {lower}))" for lower, _ in pairs])
        definition += " = intercept - X @ slopes; a positive slope favours higher levels"
        effect = f"ratios of the odds of higher vs lower, across each threshold of {levels}"
        if link != "logit":
            effect = (
                f"coefficients b in {link}(P(y <= level)) = threshold - X b, so that a positive "
                f"one favours the higher of {levels}"
            )
    elif link != "logit":
        title, definition = f"Binary {link}", f"{link}(P({pairs[0][0]}))"
        effect = f"coefficients of {definition}"
    else:
        title, of_many = "Multinomial logistic", f"each class vs {pairs[0][1]}"
        definition = abridge([f"log(P({top}) / P({bottom}))" for top, bottom in pairs])
        if order is not None:
            is_lower = spec["logit_pairs"][0, 0] == order[0]
            top, bottom = ("lower", "higher") if is_lower else ("higher", "lower")
            title, of_many = "Adjacent-categories logit", f"{top} vs {bottom}"
            definition += f"; a positive slope favours {top} levels"
        elif len(pairs) == 1:
            title = "Logistic"
        comparison = comparison if len(pairs) == 1 else of_many
        effect = f"ratios of the odds of {comparison}"
        effect += f", between adjacent levels of {levels}" if levels else ""
    direction = f"{'odds' if link == 'logit' else link} of {comparison}"
    if fit.within:
        title = fit.title_prefix + title.lower()
        definition, direction, effect = (
            f"{text}, {fit.within}" for text in (definition, direction, effect)
        )
    return ModelWords(f"{title} regression", definition, comparison, direction, effect)


def describe_order(levels: Array) -> str:
    """Write levels from lowest to highest, as in "low < middle < high"."""
    return abridge(list(map(str, levels)), 12, " < ")


def describe_title(fit: Fit, y: Any, printed_names: Mapping[str, str]) -> str:
    """Name the model, and its outcome if y has a name."""
    title, name = describe_model(fit).title, getattr(y, "name", None)
    # The name of a Dask array is a random token.
    has_name = isinstance(name, str) and name and not hasattr(y, "chunks")
    return f"{title} of {printed_names.get(str(name), name)}" if has_name else title


def describe_data(fit: Fit, dataset: Dataset) -> str:
    """Count the observations in each class, and mention any class weights or offset."""
    order = fit.spec["order"]
    classes = fit.spec["classes"][slice(None) if order is None else order]
    totals = dataset.tally.totals(classes)
    is_count = np.allclose(totals, totals.round(), rtol=1e-12, atol=0)
    total, *sizes = (
        f"{size:,.0f}" if is_count or size >= 1e5 else f"{size:,.6g}"
        for size in (totals.sum(), *totals)
    )
    text = f"{total} observations: "
    if fit.record["has_weights"]:
        text = f"{fit.record['n_rows']:,} rows of total weight {total}: "
    text += abridge([f"{size} in class {c}" for size, c in zip(sizes, classes, strict=True)], 12)
    text += fit.describe_sample()
    extras = []
    if (fit.spec["class_weights"] != 1).any():
        extras.append("class weights")
    if fit.record["has_offset"]:
        extras.append("an offset")
    return f"{text}; fitted with {' and '.join(extras)}" if extras else text


def describe_inference(fit: Fit, likelihood: Likelihood | None, has_intercept: bool) -> str:
    """Name the method of estimation, and that of the intervals and tests."""
    method = fit.describe_method()
    if likelihood:
        return f"{method}; {likelihood.describe(has_intercept)}"
    if fit.has_errors:
        return remark(f"{method}; {fit.wald_name} intervals and tests", fit.describe_errors())
    return method
