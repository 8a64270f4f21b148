"""Label each parameter with only what was shown to be true, and arrange the labels in rows."""

from collections.abc import Iterable, Mapping
from enum import StrEnum
from typing import Any, NamedTuple

from skbr._core.arrays import Array
from skbr._kinds import Fit
from skbr._pipeline.probing.meanings import Meaning
from skbr._pipeline.tracing.terms import Term
from skbr._reporting.measure import Measure
from skbr._reporting.report import Row
from skbr._text import plural, remark

# What the user wants printed for some terms, columns, and pairs of a column and a level.
PrintedNames = Mapping[Any, str]
WHERE_INTERACTIONS_VANISH = ", where its interactions are 0"


class Mark(StrEnum):
    """A caution that is printed in brackets after a title."""

    RATIO_OF_RATIOS = "ratio of ratios"
    DIFFERENCE_OF_EFFECTS = "difference of effects"
    NO_REFERENCE = "no reference level"
    AS_CODED = "as coded"
    TRANSFORMED = "transformed"


class Label(NamedTuple):
    """What a table or a plot calls one parameter, and where it puts it.

    A data frame carries the fields up to `is_spline`, so that a plot can be drawn from it alone.
    """

    rank: int  # Of its section, which orders the sections.
    section: str  # The logit that it belongs to. It is empty if there is only one section.
    title: str  # What it shares with the other levels of its term, as printed.
    level: str = ""  # Empty if the title says it all.
    reference: str | None = None
    is_spline: bool = False  # If so, it shares one row with the rest of its term.
    # What the title was made of. The notes under a table are chosen by these.
    subject: str = ""
    is_conditional: bool = False
    mark: Mark | None = None

    @property
    def printed(self) -> tuple[Any, ...]:
        """The fields that a data frame carries."""
        return self[:6]


def _make_label(subject: str, where: str = "", mark: Mark | None = None, **fields: Any) -> Label:
    """Make a label that is not yet in a section, with a title such as "a, where b is 0 (mark)"."""
    title = remark(subject + where, mark)
    return Label(0, "", title, subject=subject, is_conditional=bool(where), mark=mark, **fields)


def describe_where(where: Iterable[tuple[Any, str]], names: PrintedNames) -> str:
    """Write the values at which some columns are held, as in ", where smoke is no"."""
    conditions = " and ".join(
        f"{names.get(column, column)} is {names.get((column, value), value)}"
        for column, value in where
    )
    return f", where {conditions}" if conditions else ""


def label_params(
    fit: Fit, params: Array, meanings: dict[int, Meaning], names: PrintedNames, measure: Measure
) -> list[Label]:
    """Label some parameters. Slopes that differ by logit get a section for each logit."""
    structure, logits = fit.structure, fit.spec["logit_names"]
    differs_by_logit = structure.widths[structure.column_of_param] > 1
    is_cumulative, shared_section = structure.sign < 0, ""
    if (differs_by_logit & structure.is_slope).any():
        shared_section = "All thresholds" if is_cumulative else "All logits"
    intercept = "Thresholds" if is_cumulative else plural("Intercept", len(logits))
    intercept = remark(intercept, measure.intercept_unit)
    slopes, labels = _label_slopes(fit, set(params.tolist()), meanings, names, measure), []
    for param, logit in zip(params, structure.logit_of_param[params].tolist(), strict=True):
        if not structure.is_slope[param]:
            level = logits[logit] if len(logits) > 1 or is_cumulative else ""
            labels.append(Label(len(logits) + 1, "", intercept, level))
        elif differs_by_logit[param]:
            labels.append(slopes[param]._replace(rank=logit + 1, section=logits[logit]))
        else:
            labels.append(slopes[param]._replace(section=shared_section))
    return labels


def _label_slopes(
    fit: Fit, shown: set[int], meanings: dict[int, Meaning], names: PrintedNames, measure: Measure
) -> dict[int, Label]:
    """Label every slope: by its meaning if that is known, and otherwise by its term or feature."""
    # Only a term that shares a factor can contain another, so a wide model need not try each pair.
    terms_with: dict[str, list[Term]] = {}
    for term in fit.terms:
        for factor in term.factors:
            terms_with.setdefault(factor, []).append(term)
    labels: dict[int, Label] = {}
    for term in fit.terms:
        params = fit.params_of(term.features).tolist()
        found = {at: meanings[at] for at in params if at in meanings}
        known = {
            at: _label_meaning(each, names, measure) for at, each in found.items() if each.changes
        }
        labels |= known
        if len(known) == len(params):
            continue
        conditions = {each.where for each in found.values()} if len(found) == len(params) else set()
        where = (
            describe_where(conditions.pop(), names) if len(conditions) == 1 and not known else ""
        )
        if not where and term.is_inside(terms_with[min(term.factors)]):
            where = WHERE_INTERACTIONS_VANISH
        # A spline gets one row, unless the user asked for only some of its basis functions.
        if term.is_basis and len(term.features) > 1 and not known and shown.issuperset(params):
            subject = names.get(term.name, names.get(term.column or "", term.title))
            labels |= dict.fromkeys(params, _make_label(subject, where, is_spline=True))
            continue
        as_coded = _label_as_coded(fit, term, names, where)
        # An aliased level has no number to mislabel, so it is listed with the term's other levels.
        sibling = next(iter(known.values()), as_coded)
        if known and len(term.factors) > 1 and sibling.mark is not Mark.RATIO_OF_RATIOS:
            sibling = _make_label(names.get(term.name, term.title))
        levels = dict(zip(term.features, term.labels, strict=True))
        for param in set(params) - set(known):
            level, name = (each[fit.feature_of_param[param]] for each in (levels, fit.features))
            if fit.aliased[param] and level:
                labels[param] = sibling._replace(level=names.get((term.column, level), level))
            else:
                unnamed = names.get(name, name) if len(term.features) > 1 else ""
                level = names.get((term.column, level), unnamed)
                labels[param] = as_coded._replace(level=level)
    return labels


def _label_meaning(meaning: Meaning, names: PrintedNames, measure: Measure) -> Label:
    """Label a slope by the raw values that it compares."""
    subject = ":".join(names.get(change.column, change.column) for change in meaning.changes)
    for change in meaning.changes:
        if change.per not in {None, 1} or change.is_doubling:
            subject += ", per doubling" if change.is_doubling else f", per {change.per:.5g}"
            if len(meaning.changes) > 1:
                subject += f" of {names.get(change.column, change.column)}"
    where = describe_where(meaning.where, names)
    factors = [
        (low and names.get((column, low), low), names.get((column, high), high))
        for column, low, high, per, _ in meaning.changes
        if per is None
    ]
    if len(meaning.changes) > 1:
        level = " \N{MULTIPLICATION SIGN} ".join(f"{high} vs {low}" for low, high in factors)
        mark = Mark.RATIO_OF_RATIOS if measure.ratio_of else Mark.DIFFERENCE_OF_EFFECTS
        return _make_label(subject, where, mark, level=level)
    if not factors:
        return _make_label(subject, where)
    low, high = factors[0]
    caution = Mark.NO_REFERENCE if low is None else None
    return _make_label(subject, where, caution, level=high, reference=low)


def _label_as_coded(fit: Fit, term: Term, names: PrintedNames, where: str) -> Label:
    """Label a term whose slopes were not shown to compare raw values, and mark it so."""
    subject, params = term.name, fit.params_of(term.features)
    if len(term.features) == 1:
        is_named = fit.has_own_names or term.column is None
        subject = fit.features[term.features[0]] if is_named else str(term.column)
    if subject in names or term.name in names:
        subject = names.get(subject, names.get(term.name, subject))
    elif term.column is not None and term.column in names:
        subject = f"{names[term.column]}: {subject}"
    if fit.aliased[params].all():
        return _make_label(subject)
    # Beside an empty cell, a slope takes in part of its interaction, so `where` would be untrue.
    where = "" if fit.confounded[params].any() else where
    return _make_label(subject, where, Mark.TRANSFORMED if term.is_transformed else Mark.AS_CODED)


def arrange_rows(labels: Iterable[tuple[Any, Label]]) -> list[Row]:
    """Turn labels, each with a key, into rows without cells. Add headings and reference levels."""
    groups: dict[Label, list[tuple[Any, str]]] = {}
    for key, label in sorted(labels, key=lambda item: item[1].rank):
        groups.setdefault(label._replace(level=""), []).append((key, label.level))
    rows, section = [], ""
    for group, members in groups.items():
        if group.section and group.section != section:
            rows.append(Row(section := group.section, [], 0, "section"))
        depth = int(bool(group.section))
        if group.is_spline:
            rows.append(Row(group.title, [], depth, "spline", [key for key, _ in members]))
        elif any(level for _, level in members) or group.reference is not None:
            rows.append(Row(group.title, [], depth, "section" if section and not depth else "term"))
            if group.reference is not None:
                rows.append(Row(group.reference, [], depth + 1, "reference"))
            others = [(key, level) for key, level in members if level != group.reference]
            rows += [Row(level, [], depth + 1, "estimate", key) for key, level in others]
        else:
            rows += [Row(group.title, [], depth, "estimate", key) for key, _ in members]
    return rows
