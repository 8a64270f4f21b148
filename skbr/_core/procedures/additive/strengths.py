"""Choose the strength of each term's penalty by the marginal likelihood.

The penalty is a normal prior on the parameters. Integrating them out by Laplace's approximation
leaves the likelihood of the strengths, which is multiplied by a prior of their own and maximised.
"""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np
from scipy import sparse

from skbr._core.arrays import Array
from skbr._core.design.penalty import UNPENALISED
from skbr._core.procedures.additive.terms import AdditiveDesign, AdditiveTerm, Kind
from skbr._core.solver.point import Point

# The logarithm of a term's strength is its kind's prior mean plus some *shifts*: one that all terms
# share, one for its kind, one for each of its columns, and one of its own. They are independent and
# normal, with these standard deviations. So a term with little evidence follows the others.
_SD_OF_ALL, _SD_OF_KIND, _SD_OF_COLUMN, _SD_OF_TERM = 1.5, 1.5, 1.5, 0.5
_SHARE_IN_PAIR = 1 / 3  # A pair of columns takes this share of the shift of each.
# The marginal likelihood can have two maxima if only a small difference between correlated columns
# matters. The one that uses it is reached from weak penalties, so lines start this much lower.
# With few rows for each parameter of the lines, that start would lead to overfitting instead.
_WEAKER_START, _ROWS_FOR_WEAKER_START = 4.0, 9.99
_TYPICAL_COLUMNS = 25
_LONGEST_STEP = 1.0  # The most that a step changes any shift, in its standard deviations.

# Each shift, in standard deviations. Its key is "all", a kind, a column's index or a term.
Shifts = dict[Hashable, float]


def starting_shifts(rows_per_line: float) -> Shifts:
    """Return the first shifts, given the number of observations for each linear parameter."""
    if rows_per_line < _ROWS_FOR_WEAKER_START:
        return {}
    return dict.fromkeys([Kind.LINE, Kind.LINE_DEPARTURE], -_WEAKER_START / _SD_OF_KIND)


def typical_strengths(design: AdditiveDesign) -> Array:
    """Return the strengths at the centre of their prior.

    With many levels, an effect of ordinary size changes each single logit less. And the more
    columns there are, the less each is likely to matter.
    """
    space = design.space
    crowding = max(len(space.bases) / _TYPICAL_COLUMNS, 1)
    return (
        np.exp([term.kind.prior_mean for term in design.terms])
        * space.structure.n_logits
        * crowding
    )


def _loadings(term: AdditiveTerm) -> dict[Hashable, float]:
    """Return the shifts that enter a term's log strength, each with its standard deviation."""
    loadings: dict[Hashable, float] = {"all": _SD_OF_ALL, term.kind: _SD_OF_KIND}
    if len(term.columns) == 2:
        return loadings | dict.fromkeys(term.columns, _SHARE_IN_PAIR * _SD_OF_COLUMN)
    return loadings | {term.columns[0]: _SD_OF_COLUMN, term: _SD_OF_TERM}


class StrengthSearch:
    """The strengths of a design's terms, which `step` moves towards their best values.

    If rows are not independent, a term's score varies more than its information says, by its
    *design effect*. The best linear estimate then takes a penalty that many times stronger than
    the precision of its prior.
    """

    def __init__(self, design: AdditiveDesign, shifts: Shifts, design_effects: Array) -> None:
        self._design, self._design_effects = design, design_effects
        self._positions: dict[Hashable, int] = {}
        entries = [
            (row, self._positions.setdefault(key, len(self._positions)), deviation)
            for row, term in enumerate(design.terms)
            for key, deviation in _loadings(term).items()
        ]
        rows, columns, deviations = np.array(entries).reshape(-1, 3).T
        shape = len(design.terms), len(self._positions)
        self._loadings = sparse.csr_array(
            (deviations, (rows.astype(int), columns.astype(int))), shape
        )
        self._is_penalised = design.term_of_param != UNPENALISED
        self._term_of_slope = design.term_of_param[self._is_penalised]
        self._slope_loadings = self._loadings[self._term_of_slope].T.tocsr()
        self._values = np.array([shifts.get(key, 0.0) for key in self._positions])
        self._rate, self._last_step, self._last_gain = 1.0, np.zeros(len(self._values)), 0.0
        self._typical = typical_strengths(design)

    @property
    def shifts(self) -> Shifts:
        return dict(zip(self._positions, self._values.tolist(), strict=True))

    @property
    def strengths(self) -> Array:
        return self._design_effects * self._typical * np.exp(self._loadings @ self._values)

    def step(self, point: Point) -> float:
        """Take a scoring step, and return its size in standard errors of the shifts.

        `point` is at the present strengths. The likelihood is taken to be quadratic about it, so
        the step needs no pass over the rows. Its fixed point is that of Fellner and Schall's
        updates (Wood and Fasiolo, 2017), which take many more steps to reach it.
        """
        if not len(self._values):
            return 0.0
        sqrt_strengths = np.sqrt(self.strengths[self._term_of_slope])
        factor = point.covariance_factor[:, self._is_penalised] * sqrt_strengths
        # The diagonal of this matrix holds each parameter's effective degrees of freedom.
        influence = np.eye(len(sqrt_strengths)) - factor.T.dot(factor)
        scaled = sqrt_strengths * (point.theta + point.step)[self._is_penalised]
        scaled /= np.sqrt(self._design_effects[self._term_of_slope])
        loadings = self._slope_loadings
        gradient = loadings @ (influence.diagonal() - scaled**2) / 2 - self._values
        # Average the expected information with one that grows with the estimates. The first alone
        # overshoots for a large effect, and the second for an absent one.
        influence *= influence + np.outer(scaled, scaled)
        information = loadings @ (loadings @ influence).T / 4 + np.eye(len(gradient))
        step = np.linalg.solve(information, gradient)
        # If the last step overshot by far, the steps would swing to and fro without damping.
        if self._last_step.dot(gradient) < -self._last_gain / 2:
            self._rate /= 2
        self._last_step = self._rate * step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        self._last_gain = self._last_step.dot(gradient)
        self._values += self._last_step
        return math.sqrt(max(step.dot(gradient), 0))
