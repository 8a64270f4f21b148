"""Decide which terms enter the model, since each kind has a budget of parameters.

Most terms enter because their columns matter, whatever the data say about the terms themselves, and
are then shrunk. The remaining ones are *candidates*, which enter only on strong evidence of their
own. Taking the best of many without that hurdle would make noise look like an effect.

A term's *size* is its Wald-like statistic from `Stage.term_sizes`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import combinations, groupby
from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import Block, Rows
from skbr._core.procedures.additive.bases import Role
from skbr._core.procedures.additive.score_tests import product_statistics
from skbr._core.procedures.additive.terms import (
    AdditiveDesign,
    AdditiveTerm,
    Kind,
    TermSpace,
)

# The most parameters of each kind that enter because their columns matter.
_BUDGET = {
    Kind.BEND: 210,
    Kind.WIGGLE: 50,
    Kind.LINE_DEPARTURE: 150,
    Kind.BEND_DEPARTURE: 144,
    Kind.PRODUCT: 240,
}
# The most parameters of each kind that are tried as candidates.
_CANDIDATE_BUDGET = {
    Kind.BEND: 350,
    Kind.WIGGLE: 60,
    Kind.LINE_DEPARTURE: 150,
    Kind.BEND_DEPARTURE: 48,
    Kind.PRODUCT: 40,
    Kind.SURFACE: 200,
    Kind.PRODUCT_DEPARTURE: 90,
}
_BUDGET_FOR_ADMITTED = 200
_STRONG_BEND = 40  # A curve whose bends have this size gets finer ones as well.
# If the linear terms have many parameters, and there are few rows for each, little else can be
# learnt. The budgets then shrink in proportion, down to a least share, which saves much time.
_FEW_LINES, _ROWS_PER_LINE, _LEAST_SHARE = 50, 6, 0.35
_MOST_PAIRED_COLUMNS, _MOST_SCANNED_FUNCTIONS = 30, 300
# A candidate must raise the logarithm of the marginal likelihood by this much.
_LEAST_GAIN = 6.0


class Allowed(NamedTuple):
    """What the user lets the model have."""

    departures: bool
    pairs: list[tuple[int, int]] | None  # None lets the model choose its pairs.


class Selector:
    """Proposes the terms of each stage of a fit."""

    def __init__(self, space: TermSpace, allowed: Allowed, rows_per_line: float) -> None:
        self._space, self._allowed = space, allowed
        self._columns: list[tuple[int, ...]] = [(column,) for column in range(len(space.bases))]
        few_lines = _FEW_LINES / max(sum(map(space.n_params, space.lines)), 1)
        self._share = min(max(rows_per_line / _ROWS_PER_LINE, few_lines, _LEAST_SHARE), 1)

    def first_terms(self) -> list[AdditiveTerm]:
        """Return the required terms, with all bends and departures of lines if budgets allow."""
        equal = dict.fromkeys(self._columns, 1.0)
        terms = self.required_terms()
        for kind in Kind.BEND, Kind.LINE_DEPARTURE:
            terms += self._best(kind, equal, _BUDGET[kind], [])
        return terms

    def inherited_terms(self, sizes: Mapping[AdditiveTerm, float]) -> list[AdditiveTerm]:
        """Return further terms of the columns that matter most, given the sizes of those so far."""
        columns, present = self._column_priorities(sizes), list(sizes)
        terms = []
        for kind in Kind.BEND, Kind.LINE_DEPARTURE, Kind.BEND_DEPARTURE:
            terms += self._best(kind, columns, _BUDGET[kind], present)
        bends = {key: size for key, size in _bend_sizes(sizes).items() if size > _STRONG_BEND}
        terms += self._best(Kind.WIGGLE, bends, _BUDGET[Kind.WIGGLE], present)
        if self._allowed.pairs is None:
            pairs = self._pair_priorities(columns)
            terms += self._best(Kind.PRODUCT, pairs, _BUDGET[Kind.PRODUCT], present)
        return terms

    def required_terms(self) -> list[AdditiveTerm]:
        """Return the terms that stay whatever the data say: the lines, and the listed pairs."""
        terms = self._space.lines
        for pair in self._allowed.pairs or []:  # A factor with many levels has no simple product.
            terms += self._possible(Kind.PRODUCT, [pair]) or self._possible(Kind.SURFACE, [pair])
        return terms

    def candidates(
        self, sizes: Mapping[AdditiveTerm, float], scanned: Mapping[AdditiveTerm, float]
    ) -> list[AdditiveTerm]:
        """Return the terms that are worth testing, given also the result of `scan_products`."""
        columns = self._column_priorities(sizes)
        pairs = self._pair_priorities(columns)
        for term, size in sizes.items():
            if len(term.columns) == 2:  # A pair that shows an interaction may well have more.
                pairs[term.columns] = pairs.get(term.columns, 0) + 10 * size
        priorities = dict.fromkeys(_CANDIDATE_BUDGET, columns)
        priorities[Kind.WIGGLE] = _bend_sizes(sizes)
        priorities[Kind.PRODUCT] = {term.columns: size for term, size in scanned.items()}
        priorities[Kind.SURFACE] = priorities[Kind.PRODUCT_DEPARTURE] = pairs
        return [
            term
            for kind, budget in _CANDIDATE_BUDGET.items()
            for term in self._best(kind, priorities[kind], budget, sizes)
        ]

    def admitted(self, gains: Mapping[AdditiveTerm, float]) -> list[AdditiveTerm]:
        """Return the best candidates that raise the log marginal likelihood by enough."""
        passed = {term: gain for term, gain in gains.items() if gain > _LEAST_GAIN}
        return self._fill(passed, _BUDGET_FOR_ADMITTED)

    def scan_products(
        self,
        design: AdditiveDesign,
        theta: Array,
        rows: Rows[Block],
        sizes: Mapping[AdditiveTerm, float],
    ) -> dict[AdditiveTerm, float]:
        """Return a rough score statistic for each product that is not in the model and stands out.

        This finds the interactions of columns that have no effect alone.
        """
        space, priorities = self._space, self._column_priorities(sizes)
        if self._allowed.pairs is not None:
            return {}
        sides = {AdditiveTerm(Kind.PRODUCT, key): value for key, value in priorities.items()}
        sides = {side: value for side, value in sides.items() if space.n_params(side)}
        chosen = sorted(self._fill(sides, _MOST_SCANNED_FUNCTIONS), key=lambda side: side.columns)
        n_present = sum(term.kind is Kind.PRODUCT for term in design.terms)
        if len(chosen) * (len(chosen) - 1) // 2 <= n_present:
            return {}
        factors = [space.factors(side) for side in chosen]
        statistics = product_statistics(design, theta, rows, np.concatenate(factors))
        starts = np.cumsum([0, *map(len, factors[:-1])])
        largest = np.maximum.reduceat(np.maximum.reduceat(statistics, starts, 0), starts, 1)
        return {
            AdditiveTerm(Kind.PRODUCT, chosen[first].columns + chosen[second].columns): largest[
                first, second
            ]
            for first, second in np.argwhere(np.triu(largest, 1) > _LEAST_GAIN)
        }

    def _column_priorities(
        self, sizes: Mapping[AdditiveTerm, float]
    ) -> dict[tuple[int, ...], float]:
        """Return each column's total size, sharing that of a pair's term between its columns."""
        # Starting above 0 makes a tie of columns whose sizes are only rounding errors.
        priorities: dict[tuple[int, ...], float] = dict.fromkeys(self._columns, 1e-6)
        for term, size in sizes.items():
            for column in term.columns:
                priorities[column,] += size / len(term.columns)
        return priorities

    def _pair_priorities(
        self, columns: Mapping[tuple[int, ...], float]
    ) -> dict[tuple[int, ...], float]:
        """Return the geometric mean of the columns' priorities, for each pair that may interact."""
        pairs: Iterable[tuple[int, ...]] | None = self._allowed.pairs
        if pairs is None:
            bases = self._space.bases
            usable = {key: columns[key] for key in columns if len(bases[key[0]].rows[Role.SURFACE])}
            ranked = sorted(usable.values(), reverse=True)
            least = ranked[_MOST_PAIRED_COLUMNS] if len(ranked) > _MOST_PAIRED_COLUMNS else 0
            pairs = combinations([key[0] for key in usable if usable[key] > least * (1 + 1e-6)], 2)
        return {(a, b): (columns[a,] * columns[b,]) ** 0.5 for a, b in pairs}

    def _possible(self, kind: Kind, keys: Iterable[tuple[int, ...]]) -> list[AdditiveTerm]:
        """Return the terms of a kind that are allowed, and that these columns can form."""
        if kind.is_departure and not self._allowed.departures:
            return []
        return [term for key in keys if self._space.n_params(term := AdditiveTerm(kind, key))]

    def _best(
        self,
        kind: Kind,
        priorities: Mapping[tuple[int, ...], float],
        budget: int,
        present: Iterable[AdditiveTerm],
    ) -> list[AdditiveTerm]:
        """Return the new terms of a kind that have the highest priorities and fit in the budget."""
        known = set(present)
        wanted = [term for term in self._possible(kind, priorities) if term not in known]
        return self._fill({term: priorities[term.columns] for term in wanted}, budget * self._share)

    def _fill(self, priorities: Mapping[AdditiveTerm, float], budget: float) -> list[AdditiveTerm]:
        """Take terms in order of priority, skipping those that would exceed the budget.

        Tied terms are all taken or all left, so that neither rounding errors nor the order of the
        columns can decide between them.
        """
        ranked = sorted(priorities, key=lambda term: -priorities[term])
        values = np.array([priorities[term] for term in ranked])
        ranks = np.cumsum(values < np.roll(values, 1) * (1 - 1e-6))
        chosen = []
        for _, tie in groupby(zip(ranks, ranked, strict=True), key=lambda each: each[0]):
            terms = [term for _, term in tie]
            if (size := sum(map(self._space.n_params, terms))) <= budget:
                chosen += terms
                budget -= size
        return chosen


def _bend_sizes(sizes: Mapping[AdditiveTerm, float]) -> dict[tuple[int, ...], float]:
    """Return the size of each column's bends, for the columns that have them in the model."""
    return {term.columns: size + 1e-6 for term, size in sizes.items() if term.kind is Kind.BEND}
