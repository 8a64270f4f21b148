"""A fitted additive model as plain tables, from which it predicts and explains itself.

An *effect* is the sum of all the terms of one column, or of one pair of columns. It has a value for
each *pattern*: first the part that is the same in every logit, and then one for each contrast among
the logits.
"""

from __future__ import annotations

from collections import defaultdict
from itertools import pairwise, starmap
from typing import NamedTuple, TypedDict

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.rows import Block, Rows
from skbr._core.procedures.additive.fitting import Stage
from skbr._core.procedures.additive.terms import (
    CONSTANT,
    AdditiveTerm,
    Kind,
    Products,
    adjacent_categories,
    first_functions,
)

# An effect counts as present if its size exceeds its effective degrees of freedom by this much,
# which noise alone does a few times in a hundred.
_EXCESS_OF_EFFECT = 3.0
# To call it curved or not parallel takes a larger excess, unless the bend is plainly visible.
_EXCESS_OF_SHAPE, _EXCESS_IF_VISIBLE, _VISIBLE_SHARE = 5.0, 1.5, 0.05
_CURVED = {Kind.BEND, Kind.WIGGLE, Kind.SURFACE, Kind.BEND_DEPARTURE}


class EffectTables(TypedDict):
    """The effects as products of tabulated functions. Saved models hold this."""

    columns: list[tuple[int, ...]]  # The raw columns of each effect.
    tables: list[Array]  # The functions of each raw column, on its grid.
    factors: Array  # The two functions of each product, as in `Products`.
    starts: Array  # The first product of each effect, followed by the number of products.
    coefficients: Array  # Of shape (n_patterns, n_products).
    means: Array  # Of shape (n_patterns, n_effects). They are subtracted from the effects.
    channels: Array  # The patterns, as columns of shape (n_logits, n_patterns).
    intercepts: Array  # Of the logits, each of which sets a level against the one below.


class EffectFacts(TypedDict):
    """What a summary or a plot tells of an effect. This is saved too."""

    spread: float  # The root mean square over the training rows and the logits.
    degrees_of_freedom: float
    is_present: bool
    is_curved: bool
    is_parallel: bool
    # For an effect of one column, the standard error of its parallel part in each slot of the grid.
    errors: Array | None


class Effects:
    """Evaluates the effects at rows of positions."""

    def __init__(self, saved: EffectTables) -> None:
        self._saved, self._products = saved, Products(saved["tables"], saved["factors"])

    def log_probabilities(self, positions: Array) -> Array:
        """Return the log-probabilities of the levels, lowest first, of shape (n_levels, n_rows)."""
        saved = self._saved
        sums = saved["coefficients"].dot(self._products(positions))
        sums -= saved["means"].sum(axis=1, keepdims=True)
        logits = saved["channels"].dot(sums) + saved["intercepts"][:, None]
        family, coding = adjacent_categories(len(logits) + 1)
        return family.log_probabilities(coding.dot(logits))

    def values(self, positions: Array, n_patterns: int | None = None) -> Array:
        """Return each effect in the first patterns, with shape (n_patterns, n_effects, n_rows)."""
        saved, products = self._saved, self._products(positions)
        coefficients = saved["coefficients"][:n_patterns]
        values = np.empty((len(coefficients), len(saved["columns"]), len(positions)))
        for effect, own in enumerate(starmap(slice, pairwise(saved["starts"]))):
            values[:, effect] = coefficients[:, own].dot(products[own])
        values -= saved["means"][:n_patterns, :, None]
        return values


class Described(NamedTuple):
    """The effects of a fit, with the facts that are reported about each."""

    tables: EffectTables
    facts: list[EffectFacts]
    spread: float  # The root mean square of the sum of all the effects.


def describe_effects(stage: Stage, rows: Rows[Block]) -> Described:
    """Sum the terms of a fit into effects, and centre those on the training rows."""
    terms_of: dict[tuple[int, ...], list[AdditiveTerm]] = defaultdict(list)
    for term in sorted(stage.design.terms, key=lambda term: (len(term.columns), term.columns)):
        terms_of[term.columns].append(term)
    saved = _tabulate(stage, terms_of)
    effects = Effects(saved)

    def moments(block: Block) -> tuple[float, Array, Array]:
        values = effects.values(block.features)
        values = np.concatenate([values, values.sum(axis=1, keepdims=True)], axis=1)
        return block.totals.sum(), values @ block.totals, np.square(values) @ block.totals

    total, sums, squares = rows.reduce(moments)
    means, patterns = sums / total, saved["channels"]
    saved["means"] = means[:, :-1]
    saved["intercepts"] = saved["intercepts"] + patterns @ means[:, -1]
    # The patterns are orthogonal, so their variances add up.
    variances = np.square(patterns).mean(axis=0) @ (squares / total - means**2).clip(0)
    spreads = np.sqrt(variances)
    return Described(saved, _find_facts(stage, terms_of, spreads[:-1]), float(spreads[-1]))


def _tabulate(stage: Stage, terms_of: dict[tuple[int, ...], list[AdditiveTerm]]) -> EffectTables:
    """Return the fit's effects as tables, before they are centred.

    A single column's terms are summed into one function for each pattern. Of the basis functions,
    only those that interactions use are kept.
    """
    design, space, theta = stage.design, stage.design.space, stage.point.theta
    layout, n_logits = design.layout, space.structure.n_logits
    patterns = space.patterns
    n_patterns, old_starts = patterns.shape[1], first_functions(space.tables)
    # Append each column's effect to its functions, and write every effect as products of those.
    tables = [np.vstack([table, np.zeros((n_patterns, table.shape[1]))]) for table in space.tables]
    new_starts = first_functions(tables)
    factors: list[Array] = [np.empty((0, 2), dtype=int)]
    coefficients = [np.empty((n_patterns, 0))]
    for columns, terms in terms_of.items():
        params = np.concatenate([design.params_of[term] for term in terms])
        weights = np.eye(n_patterns)[:, layout.pattern[params] - n_logits] * theta[params]
        own = design.factors[layout.column[params], : len(columns)] - old_starts[list(columns)]
        if len(columns) == 2:
            factors.append(own + new_starts[list(columns)])
            coefficients.append(weights)
        else:
            tables[columns[0]][-n_patterns:] = weights.dot(tables[columns[0]][own[:, 0]])
            functions = new_starts[columns[0] + 1] - n_patterns + np.arange(n_patterns)
            factors.append(np.column_stack([functions, np.full(n_patterns, CONSTANT)]))
            coefficients.append(np.eye(n_patterns))
    # Drop the functions that no product uses.
    all_factors = np.vstack(factors)
    is_used = np.isin(np.arange(new_starts[-1]), all_factors)
    masks = np.split(is_used, new_starts[1:-1])
    return EffectTables(
        columns=list(terms_of),
        tables=[table[mask] for table, mask in zip(tables, masks, strict=True)],
        factors=np.where(all_factors == CONSTANT, CONSTANT, (is_used.cumsum() - 1)[all_factors]),
        starts=np.cumsum(list(map(len, factors))),
        coefficients=np.hstack(coefficients),
        means=np.zeros((n_patterns, len(terms_of))),
        channels=patterns,
        intercepts=layout.logits_of_patterns[:, :n_logits].dot(theta[:n_logits]),
    )


def _find_facts(
    stage: Stage, terms_of: dict[tuple[int, ...], list[AdditiveTerm]], spreads: Array
) -> list[EffectFacts]:
    """Return each effect's standard errors, and whether it is present, curved and parallel."""
    design, sizes = stage.design, stage.term_sizes()
    covariance_factor = stage.point.covariance_factor
    freedom_of = stage.degrees_of_freedom()
    starts, facts = first_functions(design.space.tables), []

    def excess(terms: list[AdditiveTerm]) -> float:
        return float(sum(sizes[term] - freedom_of[term] for term in terms))

    for (columns, terms), spread in zip(terms_of.items(), spreads, strict=True):
        errors = None
        if len(columns) == 1:
            params = np.concatenate([design.params_of[t] for t in terms if not t.kind.is_departure])
            own = design.factors[design.layout.column[params], 0] - starts[columns[0]]
            # Groups widen each term's standard errors by the square root of its design effect.
            factor = covariance_factor[:, params] * np.sqrt(
                stage.design_effects[design.term_of_param[params]]
            )
            errors = np.linalg.norm(factor.dot(design.space.tables[columns[0]][own]), axis=0)
        # Test the simple terms alone too, so that bends and departures with no effect cannot hide
        # them.
        simple = [term for term in terms if term.kind in {Kind.LINE, Kind.PRODUCT}]
        is_present = max(excess(terms), excess(simple)) > _EXCESS_OF_EFFECT
        threshold = _EXCESS_OF_SHAPE
        if is_present:
            threshold = min(max(_VISIBLE_SHARE * excess(terms), _EXCESS_IF_VISIBLE), threshold)
        is_curved = excess([term for term in terms if term.kind in _CURVED]) > threshold
        departs = excess([term for term in terms if term.kind.is_departure]) > _EXCESS_OF_SHAPE
        facts.append(
            EffectFacts(
                spread=float(spread),
                degrees_of_freedom=float(sum(freedom_of[term] for term in terms)),
                is_present=is_present or is_curved or departs,
                is_curved=is_curved,
                is_parallel=not departs,
                errors=errors,
            )
        )
    return facts
