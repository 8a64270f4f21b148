"""A quadratic (L2) penalty on groups of parameters, each group with a strength of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skbr._core.arrays import Array

UNPENALISED = -1


@dataclass(frozen=True, eq=False)
class Penalty:
    """The log-likelihood loses half of each strength, times the sum of its group's squares.

    A ridge has a single group, which holds every slope. The additive model has a group for each
    line, curve and interaction.

    Attributes
    ----------
    groups : int ndarray of shape (n_params,)
        The group of each parameter, or `UNPENALISED`.
    strengths : ndarray of shape (n_groups,)
        The strength of each group.
    mixing : ndarray of shape (size, size) or None
        Multiplies each set of parameters in `mixed` before they are squared. A multinomial ridge
        uses it to measure a feature's slopes from their mean instead of from the baseline's.
    mixed : int ndarray of shape (size, n_sets) or None
        Each column holds the indices of a set, whose parameters are all in the same group.
    """

    groups: Array
    strengths: Array
    mixing: Array | None = None
    mixed: Array | None = None

    @cached_property
    def strength_of_param(self) -> Array:
        return np.append(self.strengths, 0.0)[self.groups]  # `UNPENALISED` picks the last.

    def with_unpenalised_param(self) -> Penalty:
        """Return the same penalty for a model that has one more parameter at its end."""
        return replace(self, groups=np.append(self.groups, UNPENALISED))

    def with_others(self, strength: float) -> Penalty:
        """Return a penalty that also applies this strength to the unpenalised parameters."""
        groups = np.where(self.groups == UNPENALISED, len(self.strengths), self.groups)
        return replace(self, groups=groups, strengths=np.append(self.strengths, strength))

    def gradient(self, params: Array) -> Array:
        """Return the gradient of the penalty, which is subtracted from the score."""
        gradient = self.strength_of_param * params
        if self.mixing is not None:
            gradient[self.mixed] = self.mixing.T.dot(self.mixing).dot(gradient[self.mixed])
        return gradient

    def hessian(self, to_params: Array | None = None) -> Array:
        """Return the penalty's Hessian in the parameters, or in theta if `to_params` is given."""
        if to_params is None and self.mixing is None:
            return np.diag(self.strength_of_param)
        rows = np.eye(len(self.groups)) if to_params is None else to_params
        rows = rows * np.sqrt(self.strength_of_param)[:, None]
        if self.mixing is not None:
            rows[self.mixed] = np.tensordot(self.mixing, rows[self.mixed], 1)
        return rows.T.dot(rows)
