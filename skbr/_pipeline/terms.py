"""Group an estimator's features into the terms that a paper reports and tests."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

from skbr._pipeline.features import Feature, Origin
from skbr._pipeline.tracing import follow


@dataclass(frozen=True)
class Term:
    """A formula's term, a column that an encoder expanded, a product of those, or a feature.

    Attributes
    ----------
    name : str
        Such as ``"race"``, ``"bs(age, df=3)"`` or ``"race:smoke"``, or a feature's own name. No
        two terms share one.
    features : tuple of int
        Positions among the estimator's features. Every feature is in exactly one term.
    factors : frozenset of str
        What it is a product of.
    labels : tuple of str
        What the transformers call each feature: a level, levels joined by a times sign, or the
        number of a basis function. It is empty for a plain number. No estimate is printed under
        these, since only `meanings.py` can tell what it compares.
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

    def is_inside(self, terms: list["Term"]) -> bool:
        """Tell whether it is contained in an interaction among these terms."""
        return any(self.factors < other.factors for other in terms)


def find_terms(transformers: list[Any], features: list[str]) -> list[Term]:
    """Return the terms of the features that fitted transformers make, in order of appearance.

    They are traced by the transformers' structure. Names are never parsed, since ``a_b_c`` could
    be the level ``b_c`` of a or the level c of ``a_b``.
    """
    traced = follow(transformers, features)
    groups: dict[Any, list[int]] = {}
    for position, feature in enumerate(traced):
        key = position if feature.is_lone else frozenset(_powers(feature).items())
        groups.setdefault(key, []).append(position)

    # A lone feature has the first claim on its name.
    taken: set[str] = set()
    own = {at: _claim([each.name], taken) for at, each in enumerate(traced) if each.is_lone}
    factors = _name_variables(traced, own, taken)
    terms = []
    for positions in groups.values():
        members = [traced[position] for position in positions]
        first = members[0]
        powers = _powers(first)
        if first.is_lone:
            name = own[positions[0]]
        elif list(powers.values()) == [1]:
            name = factors[first.shares[0].variable]
        else:
            names = {share.variable: share.name or share.variable.name for share in first.shares}
            pieces = [_raised(names[variable], power) for variable, power in powers.items()]
            name = _claim([":".join(pieces)], taken)
        terms.append(
            Term(
                name=name,
                features=tuple(positions),
                factors=frozenset(_raised(factors[each], power) for each, power in powers.items()),
                labels=tuple(map(_label, members)),
                reference=_reference(members),
                columns=first.columns,
                title=first.title or name,
                is_basis=any(share.label and not share.variable.levels for share in first.shares),
                is_transformed=any(member.is_transformed for member in members),
            )
        )
    return terms


def _powers(feature: Feature) -> Counter[Origin]:
    powers: Counter[Origin] = Counter()
    for share in feature.shares:
        powers[share.variable] += share.power
    return powers


def _name_variables(
    features: list[Feature], own: dict[int, str], taken: set[str]
) -> dict[Origin, str]:
    """Give each variable a name of its own, which is that of its main effect if it has one."""
    names: dict[Origin, str] = {}
    for position, name in own.items():
        names.setdefault(features[position].shares[0].variable, name)
    # Main effects first, since users type their names.
    for feature in sorted(features, key=lambda each: _powers(each).total()):
        for variable in _powers(feature):
            if variable not in names:
                choices = [variable.name]
                for branch in variable.branches:
                    choices.append(f"{branch}__{choices[-1]}")
                names[variable] = _claim(choices, taken)
    return names


def _claim(choices: list[str], taken: set[str]) -> str:
    name, copies = next((each for each in choices if each not in taken), choices[-1]), 1
    while name in taken:
        name = f"{choices[-1]} ({(copies := copies + 1)})"
    taken.add(name)
    return name


def _raised(text: str, power: int) -> str:
    return text if power == 1 else f"{text}^{power}"


def _label(feature: Feature) -> str:
    labels = [_raised(share.label, share.power) for share in feature.shares if share.label]
    return " \N{MULTIPLICATION SIGN} ".join(labels)


def _reference(members: list[Feature]) -> str | None:
    # Read from what is left, so that it stays true when a selector removes a level.
    if _powers(members[0]).total() > 1:
        return None
    present = {member.shares[0].level for member in members}
    levels = members[0].shares[0].variable.levels
    absent = [label for position, label in enumerate(levels) if position not in present]
    return absent[0] if len(absent) == 1 and None not in present else None
