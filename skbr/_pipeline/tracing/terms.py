"""Group an estimator's features into the terms that a paper reports and tests."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from skbr._pipeline.tracing.containers import trace_pipeline
from skbr._pipeline.tracing.features import Feature, TracedVariable


@dataclass(frozen=True)
class Term:
    """A formula's term, a column that an encoder expanded, a product of those, or a feature.

    Attributes
    ----------
    name : str
        Such as ``"race"``, ``"bs(age, df=3)"`` or ``"race:smoke"``, or a feature's own name. No
        two terms have the same name.
    features : tuple of int
        Positions among the estimator's features. Every feature is in exactly one term.
    factors : frozenset of str
        What it is a product of.
    labels : tuple of str
        What the transformers call each feature: a level, levels joined by a times sign, or the
        number of a basis function. It is empty for a plain number. No estimate is printed under
        these, since only the prober can tell what it compares.
    reference : str or None
        The one level of a factor's main effect that has no feature.
    columns : frozenset
        The raw columns that it is made from, with None for any that could not be traced.
    title : str
        What a paper prints for the term: the raw name of a column that came through in its own
        units, and else `name`.
    is_basis : bool
        Whether its features are basis functions, which mean nothing one by one.
    is_transformed : bool
        Whether a transformer may have changed its units, without a formula to say how.
    """

    name: str
    features: tuple[int, ...]
    factors: frozenset[str]
    labels: tuple[str, ...]
    reference: str | None
    columns: frozenset[str | None]
    title: str
    is_basis: bool = False
    is_transformed: bool = False

    @property
    def column(self) -> str | None:
        """The raw column, if the term is made from that one alone."""
        return next(iter(self.columns)) if len(self.columns) == 1 else None

    @property
    def has_levels(self) -> bool:
        """Whether its features are indicators of levels, or products with such indicators."""
        return any(self.labels) and not self.is_basis

    def is_inside(self, terms: list["Term"]) -> bool:
        """Tell whether it is contained in an interaction among these terms."""
        return any(self.factors < other.factors for other in terms)


def find_terms(transformers: list[Any], features: list[str]) -> list[Term]:
    """Return the terms of the features that fitted transformers make, in order of appearance.

    They are traced by the transformers' structure. Names are never parsed, since ``a_b_c`` could
    be the level ``b_c`` of a or the level c of ``a_b``.
    """
    traced = trace_pipeline(transformers, features)
    groups: dict[Any, list[int]] = {}
    for position, feature in enumerate(traced):
        key = position if feature.stands_alone else frozenset(_powers(feature).items())
        groups.setdefault(key, []).append(position)

    # A feature that stands alone has the first claim on its name.
    taken: set[str] = set()
    own = {
        at: _claim_name([each.name], taken) for at, each in enumerate(traced) if each.stands_alone
    }
    factors = _name_variables(traced, own, taken)
    terms = []
    for positions in groups.values():
        members = [traced[position] for position in positions]
        first = members[0]
        powers = _powers(first)
        if first.stands_alone:
            name = own[positions[0]]
        elif list(powers.values()) == [1]:
            name = factors[first.parts[0].variable]
        else:
            names = {part.variable: part.name or part.variable.name for part in first.parts}
            pieces = [_raised(names[variable], power) for variable, power in powers.items()]
            name = _claim_name([":".join(pieces)], taken)
        terms.append(
            Term(
                name=name,
                features=tuple(positions),
                factors=frozenset(_raised(factors[each], power) for each, power in powers.items()),
                labels=tuple(map(_label, members)),
                reference=_reference(members),
                columns=first.columns,
                title=first.title or name,
                is_basis=any(part.label and not part.variable.levels for part in first.parts),
                is_transformed=any(member.is_transformed for member in members),
            )
        )
    return terms


def _powers(feature: Feature) -> Counter[TracedVariable]:
    """Return the power of each variable in a feature. Features with the same make one term."""
    powers: Counter[TracedVariable] = Counter()
    for part in feature.parts:
        powers[part.variable] += part.power
    return powers


def _name_variables(
    features: list[Feature], own: dict[int, str], taken: set[str]
) -> dict[TracedVariable, str]:
    """Give each variable a name of its own, which is that of its main effect if it has one."""
    names: dict[TracedVariable, str] = {}
    for position, name in own.items():
        names.setdefault(features[position].parts[0].variable, name)
    # Main effects first, since users type their names.
    for feature in sorted(features, key=lambda each: _powers(each).total()):
        for variable in _powers(feature):
            if variable not in names:
                choices = [variable.name]
                for branch in variable.branches:
                    choices.append(f"{branch}__{choices[-1]}")
                names[variable] = _claim_name(choices, taken)
    return names


def _claim_name(choices: list[str], taken: set[str]) -> str:
    """Take the first choice of name that is free, or else number the last, as in "age (2)"."""
    name, copies = next((each for each in choices if each not in taken), choices[-1]), 1
    while name in taken:
        name = f"{choices[-1]} ({(copies := copies + 1)})"
    taken.add(name)
    return name


def _raised(text: str, power: int) -> str:
    return text if power == 1 else f"{text}^{power}"


def _label(feature: Feature) -> str:
    labels = [_raised(part.label, part.power) for part in feature.parts if part.label]
    return " \N{MULTIPLICATION SIGN} ".join(labels)


def _reference(members: list[Feature]) -> str | None:
    """Return the one level that has no feature, even if a selector is what removed it."""
    if _powers(members[0]).total() > 1:
        return None
    present = {member.parts[0].level for member in members}
    levels = members[0].parts[0].variable.levels
    absent = [label for position, label in enumerate(levels) if position not in present]
    return absent[0] if len(absent) == 1 and None not in present else None
