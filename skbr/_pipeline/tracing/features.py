"""What the tracer knows of a feature on its way through the transformers.

A feature is a product of parts, and each part belongs to a variable. In ``race[black]:age``, one
part is the indicator of a level of the variable race, and the other is the variable age itself.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple


@dataclass(eq=False)
class TracedVariable:
    """A number, a factor or a spline basis. Variables are compared by identity, as names clash."""

    name: str
    # The raw columns that it is made from, with None for any that cannot be traced.
    columns: frozenset[str | None]
    # Whether its features make one term together, named after it. Otherwise each is on its own.
    is_term: bool = False
    # The labels of the levels, if its features are their indicators.
    levels: list[str] = field(default_factory=list)
    # The containers' branches that it came out of, innermost first. They tell equal names apart.
    branches: list[str] = field(default_factory=list)


class Part(NamedTuple):
    """One factor of the product that a feature is."""

    variable: TracedVariable
    label: str = ""
    # The position among the variable's levels, if this is a level's indicator.
    level: int | None = None
    power: int = 1
    # What a feature that stood alone was called when it entered a product, which may tell of its
    # units.
    name: str | None = None


@dataclass(frozen=True)
class Feature:
    """One column between two steps of a Pipeline."""

    name: str
    parts: tuple[Part, ...]
    # The raw column's name, for as long as no step has changed its values.
    title: str | None = None
    is_transformed: bool = False

    @classmethod
    def standing_alone(
        cls, name: str, columns: frozenset[str | None], title: str | None = None
    ) -> Feature:
        """Make a feature that is a variable of its own, and in no term with others."""
        return cls(name, (Part(TracedVariable(name, columns)),), title)

    @property
    def columns(self) -> frozenset[str | None]:
        return union_of(part.variable.columns for part in self.parts)

    @property
    def stands_alone(self) -> bool:
        (first, *others) = self.parts
        return not (others or first.variable.is_term or first.power > 1)

    def rescaled(self) -> Feature:
        """Return the feature after a linear change of units, which leaves it the same variable."""
        return replace(self, title=None, is_transformed=True)

    def reshaped(self) -> Feature:
        """Return the feature after a nonlinear function of it, which makes it a new variable."""
        return (
            Feature.standing_alone(self.name, self.columns) if self.stands_alone else self
        ).rescaled()

    def expand(self, labels: list[str], are_levels: bool) -> list[Feature]:
        """Return the features of a new term that is made from this feature."""
        levels = labels if are_levels else []
        variable = TracedVariable(
            self.title or self.name, self.columns, is_term=True, levels=levels
        )
        return [
            Feature(f"{self.name}_{label}", (Part(variable, label, at if are_levels else None),))
            for at, label in enumerate(labels)
        ]


def columns_of(features: list[Feature]) -> frozenset[str | None]:
    return union_of(feature.columns for feature in features)


def union_of(sets: Iterable[frozenset[str | None]]) -> frozenset[str | None]:
    """Join sets of columns. Thousands of features can share one large set, which is not copied."""
    distinct = set(sets)
    return distinct.pop() if len(distinct) == 1 else frozenset().union(*distinct)
