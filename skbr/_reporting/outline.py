"""Set parameters out under their terms and logits, for a printed table or a plot."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from skbr._core.arrays import Array
from skbr._pipeline.meanings import Meaning
from skbr._pipeline.model import Model
from skbr._reporting.labels import label_slopes
from skbr._text import plural


class Place(NamedTuple):
    """Where a parameter belongs."""

    rank: int  # Of its section.
    section: str  # The logit, or empty if there is only one section.
    title: str
    label: str = ""  # Empty if the title says it all.
    reference: str | None = None
    is_basis: bool = False  # If so, it shares one line with the rest of its term.


class Line(NamedTuple):
    label: str
    depth: int
    kind: str  # "section", "term", "reference", "estimate" or "basis"
    key: Any = None  # The parameter of an estimate, or the list of those of a basis.


def find_places(
    view: Model, params: Array, meanings: dict[int, Meaning], names: Mapping[str, str]
) -> list[Place]:
    """Return the places of some parameters. Slopes that differ by logit get a section for each.

    `names` has what to print for some terms and columns.
    """
    structure, logits = view.structure, view.spec["logit_names"]
    is_split = structure.widths[structure.column_of_param] > 1
    is_cumulative = structure.sign < 0
    shared = "All thresholds" if is_cumulative else "All logits"
    if not (is_split & structure.is_slope).any():
        shared = ""
    labels = label_slopes(view, params, meanings, names)

    intercept = "Thresholds" if is_cumulative else plural("Intercept", len(logits))
    if view.spec["link"] == "logit":
        # A threshold's odds run the other way from the slopes'.
        intercept += " (odds of lower)" if is_cumulative else " (odds)"
    is_labelled = len(logits) > 1 or is_cumulative
    places = []
    for param, logit in zip(params, structure.logit_of_param[params].tolist(), strict=True):
        if not structure.is_slope[param]:
            places.append(
                Place(len(logits) + 1, "", intercept, logits[logit] if is_labelled else "")
            )
        elif is_split[param]:
            places.append(Place(logit + 1, logits[logit], *labels[param]))
        else:
            places.append(Place(0, shared, *labels[param]))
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
        if group.is_basis:
            lines.append(Line(group.title, depth, "basis", [key for key, _ in members]))
        elif any(label for _, label in members) or group.reference is not None:
            lines.append(Line(group.title, depth, "section" if section and not depth else "term"))
            if group.reference is not None:
                lines.append(Line(group.reference, depth + 1, "reference"))
            lines += [
                Line(label, depth + 1, "estimate", key)
                for key, label in members
                if label != group.reference
            ]
        else:
            lines += [Line(group.title, depth, "estimate", key) for key, _ in members]
    return lines
