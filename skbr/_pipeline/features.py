"""What is known of a feature on its way through the transformers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple


@dataclass(eq=False)
class Origin:
    """A number, a factor or a basis. It is told from others by identity, since names can clash."""

    name: str
    # The raw columns that it is made from, with None for any that cannot be traced.
    columns: frozenset[str | None]
    # Whether its features make one term together, named after it. Otherwise each is on its own.
    is_term: bool = False
    # The labels of the levels, if its features are their indicators.
    levels: list[str] = field(default_factory=list)
    # The names of the branches that it came out of, innermost first, to settle a clash.
    branches: list[str] = field(default_factory=list)


class Share(NamedTuple):
    """A variable's part in a feature, which is a product of such parts."""

    variable: Origin
    label: str = ""
    # The position among the variable's levels, if this is a level's indicator.
    level: int | None = None
    power: int = 1
    # What a lone feature was called when it entered a product, which may tell of its units.
    name: str | None = None


@dataclass(frozen=True)
class Feature:
    name: str
    shares: tuple[Share, ...]
    # The name that it had on the way in, for as long as its values keep their meaning.
    title: str | None = None
    is_transformed: bool = False

    @classmethod
    def lone(cls, name: str, columns: frozenset[str | None], title: str | None = None) -> Feature:
        return cls(name, (Share(Origin(name, columns)),), title)

    @property
    def columns(self) -> frozenset[str | None]:
        return union_of(share.variable.columns for share in self.shares)

    @property
    def is_lone(self) -> bool:
        (first, *others) = self.shares
        return not (others or first.variable.is_term or first.power > 1)

    def rescaled(self) -> Feature:
        """Return it in other units, in which an interaction still contains it."""
        return replace(self, title=None, is_transformed=True)

    def reshaped(self) -> Feature:
        """Return it after any other function of it alone."""
        return (Feature.lone(self.name, self.columns) if self.is_lone else self).rescaled()

    def expand(self, labels: list[str], are_levels: bool) -> list[Feature]:
        """Return the features of a new term that is made from this feature."""
        levels = labels if are_levels else []
        variable = Origin(self.title or self.name, self.columns, is_term=True, levels=levels)
        return [
            Feature(f"{self.name}_{label}", (Share(variable, label, at if are_levels else None),))
            for at, label in enumerate(labels)
        ]


def columns_of(features: list[Feature]) -> frozenset[str | None]:
    return union_of(feature.columns for feature in features)


def union_of(sets: Iterable[frozenset[str | None]]) -> frozenset[str | None]:
    """Join sets of columns. Thousands of features can share one large set, which is not copied."""
    distinct = set(sets)
    return distinct.pop() if len(distinct) == 1 else frozenset().union(*distinct)
