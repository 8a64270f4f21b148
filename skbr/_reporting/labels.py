"""The label of each row of a table, which says only what was shown to be true."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from skbr._core.arrays import Array
from skbr._pipeline.meanings import Meaning
from skbr._pipeline.model import Model
from skbr._pipeline.terms import Term
from skbr._text import remark

TIMES = " \N{MULTIPLICATION SIGN} "
RATIO, WHERE, CODED, TRANSFORMED = "ratio of ratios", ", where ", "as coded", "transformed"
NO_REFERENCE = "no reference level"
ELSEWHERE = f"{WHERE}its interactions are 0"


class Label(NamedTuple):
    title: str
    label: str = ""  # Empty if the title says it all.
    reference: str | None = None
    is_basis: bool = False  # If so, it shares one line with the rest of its term.


def label_slopes(
    view: Model, params: Array, meanings: dict[int, Meaning], names: Mapping[str, str]
) -> dict[int, Label]:
    labels, shown = {}, set(params.tolist())
    # Only a term that shares a factor can contain another, so a wide model need not try each pair.
    terms_with: dict[str, list[Term]] = {}
    for term in view.terms:
        for factor in term.factors:
            terms_with.setdefault(factor, []).append(term)
    for term in view.terms:
        own = view.params_of(term.features).tolist()
        found = {at: meanings[at] for at in own if at in meanings}
        known = {at: _of_meaning(view, each, names) for at, each in found.items() if each.changes}
        # Whoever asks for some functions of a basis wants to see them.
        is_basis = term.is_basis and len(term.features) > 1 and not known and shown.issuperset(own)
        places = {each.where for each in found.values()} if len(found) == len(own) else set()
        where = describe_where(places.pop(), names) if len(places) == 1 and not known else ""
        if not where and term.is_inside(terms_with[min(term.factors)]):
            where = ELSEWHERE
        coded_title = _title(view, term, names, where) if len(known) < len(own) else ""
        indices = {feature: index for index, feature in enumerate(term.features)}
        for param in own:
            index = indices[view.feature_of_param[param]]
            if param in known:
                labels[param] = known[param]
            elif is_basis:
                title = names.get(term.name, names.get(term.column or "", term.title))
                labels[param] = Label(title + where, is_basis=True)
            elif view.aliased[param] and term.labels[index]:  # It has no number to mislabel.
                sibling = next(iter(known.values()), Label(coded_title))
                if known and len(term.factors) > 1 and RATIO not in sibling.title:
                    sibling = Label(names.get(term.name, term.title))
                labels[param] = sibling._replace(label=term.labels[index])
            else:
                feature = view.features[term.features[index]]
                label = names.get(feature, feature) if len(term.features) > 1 else ""
                labels[param] = Label(coded_title, label)
    return labels


def describe_where(where: Iterable[tuple[Any, str]], names: Mapping[str, str]) -> str:
    conditions = " and ".join(f"{names.get(column, column)} is {value}" for column, value in where)
    return WHERE + conditions if conditions else ""


def _of_meaning(view: Model, meaning: Meaning, names: Mapping[str, str]) -> Label:
    title = ":".join(names.get(change.column, change.column) for change in meaning.changes)
    for change in meaning.changes:
        if change.per not in {None, 1}:
            title += f", per {change.per:.5g}"
            if len(meaning.changes) > 1:
                title += f" of {names.get(change.column, change.column)}"
    title += describe_where(meaning.where, names)
    factors = [change for change in meaning.changes if change.per is None]
    if len(meaning.changes) > 1:
        kind = RATIO if view.spec["link"] == "logit" else "difference of effects"
        return Label(remark(title, kind), TIMES.join(f"{c.high} vs {c.low}" for c in factors))
    if factors and factors[0].low is None:
        title = remark(title, NO_REFERENCE)
    return Label(title, factors[0].high, factors[0].low) if factors else Label(title)


def _title(view: Model, term: Term, names: Mapping[str, str], where: str) -> str:
    """Name a term whose slopes compare no raw values, and mark it so."""
    title = term.name
    if len(term.features) == 1:
        is_named = view.has_own_names or term.column is None
        title = view.features[term.features[0]] if is_named else str(term.column)
    if title in names or term.name in names:
        title = names.get(title, names.get(term.name, title))
    elif term.column is not None and term.column in names:
        title = f"{names[term.column]}: {title}"
    if view.aliased[view.params_of(term.features)].all():
        return title
    # Beside an empty cell, a slope also takes in part of its interaction.
    title += "" if view.confounded[view.params_of(term.features)].any() else where
    return remark(title, TRANSFORMED if term.is_transformed else CODED)
