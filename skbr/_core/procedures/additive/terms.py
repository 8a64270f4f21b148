"""The terms of an additive model, and the design matrix that a list of them makes.

A *term* is a set of basis functions that share one strength of penalty, such as the bends of a
curve or the product of two columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._core.design.features import Features
from skbr._core.design.layout import Layout, Sharing
from skbr._core.design.penalty import UNPENALISED, Penalty
from skbr._core.design.rows import Block, Rows
from skbr._core.design.structure import Structure
from skbr._core.families.family import Family, family_named
from skbr._core.procedures.additive.bases import ColumnBasis, Role
from skbr._core.procedures.additive.grids import TabulatedFunctions

_MOST_CONTRASTS = 3
CONSTANT = -1  # In place of the index of a function, this stands for the function 1.


class Kind(Enum):
    """The kinds of term. A *departure* lets an effect be non-parallel across the logits.

    Each kind has the role of the functions that it takes from its columns, whether it is a
    departure, and the prior mean of the logarithm of its penalty's strength.
    """

    LINE = Role.LINE, False, 2.0
    BEND = Role.BEND, False, 3.5
    WIGGLE = Role.WIGGLE, False, 5.0
    PRODUCT = Role.PRODUCT, False, 5.0
    SURFACE = Role.SURFACE, False, 3.0
    LINE_DEPARTURE = Role.LINE, True, 3.5
    BEND_DEPARTURE = Role.CHIEF_BEND, True, 5.0
    PRODUCT_DEPARTURE = Role.PRODUCT, True, 3.0

    def __init__(self, role: Role, is_departure: bool, prior_mean: float) -> None:
        self.role, self.is_departure, self.prior_mean = role, is_departure, prior_mean


class AdditiveTerm(NamedTuple):
    """A kind of term, applied to one raw column or to a pair."""

    kind: Kind
    columns: tuple[int, ...]  # One raw column, or two in increasing order.


def adjacent_categories(n_levels: int) -> tuple[Family, Array]:
    """Return the family, and the coding of logits that set each level against the one below."""
    return family_named("multinomial", n_levels, "logit"), np.tri(n_levels - 1)


def smooth_contrasts(n_logits: int) -> Array:
    """Return the smoothest ways in which an effect can differ between the logits, as columns.

    They are eigenvectors of the penalty on the differences of neighbouring logits, divided by the
    square roots of their eigenvalues. Each sums to 0, and together they have a mean square of 1.
    """
    angles = np.pi * np.arange(1, min(_MOST_CONTRASTS, n_logits - 1) + 1) / n_logits
    contrasts = np.cos((np.arange(n_logits)[:, None] + 0.5) * angles) / np.sin(angles / 2)
    return contrasts / np.sqrt(np.square(contrasts).sum() / n_logits or 1)


class Products:
    """Evaluates products of two tabulated functions.

    `factors` has shape (n_products, 2), and holds the indices of the two functions of each product.
    The functions are numbered consecutively through all the columns' `tables`.
    """

    def __init__(self, tables: Sequence[Array], factors: Array) -> None:
        needed, places = np.unique(np.append(factors, CONSTANT), return_inverse=True)
        self._left, self._right = places[:-1].reshape(-1, 2).T
        self._n_needed, self._lookups = len(needed), []
        starts = first_functions(tables)
        bounds = needed.searchsorted(starts)
        for column in np.flatnonzero(np.diff(bounds)).tolist():
            span = slice(bounds[column], bounds[column + 1])
            table = tables[column][needed[span] - starts[column]]
            self._lookups.append((column, span, TabulatedFunctions(table)))
        # Most second factors are the constant 1. Multiply only the runs of products where it is
        # not.
        edges = np.flatnonzero(np.diff(np.r_[False, self._right > 0, False]))
        self._runs = [slice(*run) for run in edges.reshape(-1, 2)]

    def __call__(self, positions: Array) -> Array:
        """Return the products, of shape (n_products, n_rows), at some rows' positions."""
        values = np.empty((self._n_needed, len(positions)))
        values[0] = 1
        for column, span, functions in self._lookups:
            values[span] = functions(positions[:, column])
        products = values.take(self._left, axis=0)
        for run in self._runs:
            products[run] *= values.take(self._right[run], axis=0)
        return products


def first_functions(tables: Sequence[Array]) -> Array:
    """Return the index of each column's first function, followed by the number of functions."""
    return np.cumsum([0, *map(len, tables)])


@dataclass(frozen=True, eq=False)
class TermSpace:
    """What the terms are made from: the logits of the model, and the functions of each column."""

    structure: Structure
    bases: list[ColumnBasis]

    @cached_property
    def contrasts(self) -> Array:
        return smooth_contrasts(self.structure.n_logits)

    @cached_property
    def patterns(self) -> Array:
        """What a parallel term and then each contrast add to the logits: (n_logits, n_patterns)."""
        return np.column_stack([np.ones(self.structure.n_logits), self.contrasts])

    @cached_property
    def tables(self) -> list[Array]:
        return [basis.table for basis in self.bases]

    @cached_property
    def _starts(self) -> Array:
        return first_functions(self.tables)

    @property
    def lines(self) -> list[AdditiveTerm]:
        """The linear term of each column that has one. For a factor, that is its indicators."""
        lines = [AdditiveTerm(Kind.LINE, (column,)) for column in range(len(self.bases))]
        return [line for line in lines if self.n_params(line)]

    def n_params(self, term: AdditiveTerm) -> int:
        """Return the number of parameters of a term, which is 0 if its columns cannot form it."""
        size = self.contrasts.shape[1] if term.kind.is_departure else 1
        for column in term.columns:
            size *= len(self.bases[column].rows[term.kind.role])
        return size

    def factors(self, term: AdditiveTerm) -> list[tuple[int, int]]:
        """Return the two functions whose product is each of a term's columns of the design."""
        sides = [
            (self._starts[column] + self.bases[column].rows[term.kind.role]).tolist()
            for column in term.columns
        ]
        left, right = sides if len(sides) == 2 else (sides[0], [CONSTANT])
        return [(first, second) for first in left for second in right]


class AdditiveDesign:
    """The design matrix of some terms: the intercept, the parallel terms and the departures.

    Attributes
    ----------
    factors : int ndarray of shape (n_columns, 2)
        The functions whose product is each column.
    term_of_param : int ndarray of shape (n_params,)
        The index of each parameter's term, or `UNPENALISED` for an intercept.
    params_of : dict
        The indices of each term's parameters, pattern by pattern.
    """

    def __init__(self, space: TermSpace, terms: Sequence[AdditiveTerm]) -> None:
        self.space, structure = space, space.structure
        self.terms = sorted(terms, key=lambda term: (term.kind.is_departure, len(term.columns)))
        factors = [[(CONSTANT, CONSTANT)], *map(space.factors, self.terms)]
        sizes = list(map(len, factors))
        self.factors = np.array([pair for own in factors for pair in own])
        n_parallel = sum(space.n_params(term) for term in terms if not term.kind.is_departure)
        groups = [
            (1, Sharing.FREE),
            (n_parallel, Sharing.PARALLEL),
            (len(self.factors) - 1 - n_parallel, Sharing.CONTRASTED),
        ]
        used = tuple(group for group in groups if group[0])
        self.layout = Layout(structure.family, structure.coding, used, contrasts=space.contrasts)
        term_of_column = np.repeat([UNPENALISED, *range(len(self.terms))], sizes)
        self.term_of_param = term_of_column[self.layout.column]
        ends = np.bincount(self.term_of_param - UNPENALISED).cumsum()
        own_params = np.split(self.term_of_param.argsort(kind="stable"), ends[:-1])
        self.params_of = dict(zip(self.terms, own_params[1:], strict=True))
        self.products = Products(space.tables, self.factors)

    def blocks(self, rows: Rows[Block]) -> Rows[Block]:
        """Turn blocks of positions into blocks of the design matrix."""
        products = self.products
        return rows.map(lambda block: block._replace(features=Features(products(block.features))))

    def penalty(self, strengths: Array) -> Penalty:
        """Return the penalty that gives each term its strength."""
        return Penalty(self.term_of_param, strengths)

    def intercepts_alone(self, totals: Array) -> Array:
        """Return the theta of the bias-reduced fit without any terms, given the levels' weights."""
        theta, counts = np.zeros(self.layout.n_params), totals + 0.5
        theta[: len(counts) - 1] = self.layout.family.predictors_for(counts / counts.sum())
        return theta

    def carry_over(self, source: AdditiveDesign, theta: Array) -> Array:
        """Convert the theta of another design to this one. Terms that the other lacks get 0."""
        restated, n_intercepts = np.zeros(self.layout.n_params), self.space.structure.n_logits
        restated[:n_intercepts] = theta[:n_intercepts]
        for term in self.params_of.keys() & source.params_of.keys():
            restated[self.params_of[term]] = theta[source.params_of[term]]
        return restated
