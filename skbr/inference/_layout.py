"""Set parameters out under their terms and logits, for a printed table or a plot."""

from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

from skbr.inference._model import Model


class Place(NamedTuple):
    """Where a parameter belongs."""

    rank: int  # Of its section.
    section: str  # The logit, or empty if there is only one section.
    title: str
    label: str = ""  # Empty if the title says it all.
    reference: str | None = None
    is_basis: bool = False


class Line(NamedTuple):
    label: str
    depth: int
    kind: str  # "section", "term", "reference" or "estimate"
    key: Any = None  # The parameter, if it is an estimate.


def find_places(view: Model) -> list[Place]:
    """Return each parameter's place. Slopes that differ by logit get a section for each."""
    structure, logits = view.structure, view.design["logit_names"]
    is_split = structure.widths[structure.column_of_param] > 1
    shared = "All logits" * bool((is_split & structure.is_slope).any())
    titles = Counter(term.title for term in view.terms)
    by_feature = {}
    for term in view.terms:
        title = term.title if titles[term.title] == 1 else term.name
        # The slope of a scaled indicator does not compare its level with the reference.
        reference = None if term.is_transformed else term.reference
        title += " (transformed)" * term.is_transformed
        for feature, label in zip(term.features, term.labels, strict=True):
            is_named = label or len(term.features) == 1
            text = label if is_named else view.features[feature]
            by_feature[feature] = title, text, reference, term.is_basis

    intercept = "Thresholds" if structure.sign < 0 else "Intercept" + "s" * (len(logits) > 1)
    intercept += " (odds)" * (view.design["link"] == "logit")
    is_labelled = len(logits) > 1 or structure.sign < 0
    places = []
    for param, logit in enumerate(structure.logit_of_param.tolist()):
        feature = structure.column_of_param[param] - structure.has_intercept
        if feature < 0:
            places.append(Place(len(logits) + 1, "", intercept, logits[logit] * is_labelled))
        elif is_split[param]:
            places.append(Place(logit + 1, logits[logit], *by_feature[feature]))
        else:
            places.append(Place(0, shared, *by_feature[feature]))
    return places


def arrange(places: Iterable[tuple[Any, Place]]) -> list[Line]:
    """Return the lines of some parameters, with headings and reference levels among them."""
    groups: dict[Place, list[tuple[Any, str]]] = {}
    for key, place in sorted(places, key=lambda item: item[1].rank):
        groups.setdefault(place._replace(label=""), []).append((key, place.label))
    lines, section = [], ""
    for group, members in groups.items():
        if group.section and group.section != section:
            lines.append(Line(section := group.section, 0, "section"))
        depth = int(bool(group.section))
        if any(label for _, label in members) or group.reference is not None:
            lines.append(Line(group.title, depth, "section" if section and not depth else "term"))
            if group.reference is not None:
                lines.append(Line(group.reference, depth + 1, "reference"))
            lines += [Line(label, depth + 1, "estimate", key) for key, label in members]
        else:
            lines += [Line(group.title, depth, "estimate", key) for key, _ in members]
    return lines
