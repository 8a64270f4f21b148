"""The sandwich estimator of the covariance, for clustered rows and for sampling weights."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtr

from skbr._contrasts.fitted_data import FittedData
from skbr._core.arrays import Array
from skbr._data.groups import read_groups
from skbr._notes import Note, NoteKind

_FEWEST_GROUPS = 10  # The coverage of the intervals was measured down to this many.
_HIGHEST_ERROR_RATE = 0.09  # A 5% test that is expected to reject more often is warned of.

_FRACTIONAL_WEIGHTS = NoteKind(
    "fractional_weights",
    "Without groups, the weights count as frequencies, but they are not whole numbers.",
    "If they are sampling or propensity weights, pass groups=range(len(y)).",
)
_FEW_GROUPS = NoteKind(
    "few_groups",
    "Robust errors from {n_groups:g} groups are unreliable.",
    f"With fewer than {_FEWEST_GROUPS}, put the group in the model as a factor if you can, and "
    "take that model's own errors.",
    is_for_readers=True,
)
_FEW_EFFECTIVE_GROUPS = NoteKind(
    "few_effective_groups",
    "The effect of {params:params} rests on few of the {n_groups:,.0f} groups (in effect "
    "{n_effective:.1f}), as when few are treated. Its robust error is unreliable: a 5% test "
    "rejects a true hypothesis about {error_rate:.0%} of the time.",
    "Use a permutation test of the groups, or merge rare levels.",
    is_for_readers=True,
)


class Sandwich(NamedTuple):
    covariance_factor: Array
    description: str
    notes: list[Note]


def estimate_sandwich(data: FittedData, groups: Any, small_sample: bool) -> Sandwich:
    """Estimate a fit's covariance from the spread of its groups' scores.

    Without `groups`, each unit of weight is a group of its own.
    """
    fit, weights, own_factor = data.fit, data.weights, data.solved.covariance_factor
    class_weights = fit.spec["class_weights"][data.codes] * (weights > 0)
    n_rows, n_units, n_params = (
        np.count_nonzero(class_weights),
        weights[class_weights > 0].sum(),
        len(own_factor),
    )
    notes, codes, n_groups = [], None, n_units
    if groups is not None:
        codes = read_groups(groups, len(weights)).codes_with_weight(weights * class_weights)
        n_groups = codes.max() + 1
        # The weight of a row that is its own group is no frequency: it only scales the score.
        n_units = n_groups if n_groups == n_rows else max(n_units, n_rows)
    elif (weights % 1).any():
        notes.append(_FRACTIONAL_WEIGHTS())
    if n_groups < 2 or (small_sample and n_units <= n_params):
        raise ValueError(
            f"{n_groups:g} groups and {n_units:g} rows are too few for robust errors of "
            f"{n_params} parameters. Use at least two groups, and more rows than parameters."
        )

    meat, n_effective, n_effective_units = _sum_over_groups(data, class_weights, codes, n_groups)
    if n_groups < _FEWEST_GROUPS:
        notes.append(_FEW_GROUPS(n_groups=n_groups))
    else:
        added = _share_of_own_covariance(n_params, n_groups) if small_sample else None
        rates = _approximate_error_rates(n_groups, n_effective, n_effective_units, added)
        rates[fit.aliased | ~fit.structure.is_slope] = 0
        if len(few := np.flatnonzero(rates > _HIGHEST_ERROR_RATE)):
            worst = {"n_effective": n_effective[rates.argmax()], "error_rate": rates.max()}
            notes.append(_FEW_EFFECTIVE_GROUPS(params=few, n_groups=n_groups, **worst))
    if small_sample:
        meat = _correct_for_small_samples(meat, float(n_units), float(n_groups))

    values, vectors = np.linalg.eigh(meat)
    factor = np.sqrt(np.where(values > 1e-13 * values[-1], values, 0))[:, None] * vectors.T
    units = f"{n_groups:,.10g} groups"
    if codes is None:
        units = f"independent rows of total weight {n_groups:,.7g}"
    description = f"{'small-sample' if small_sample else 'plain'} sandwich, {units}"
    return Sandwich(factor @ own_factor, description, notes)


def _sum_over_groups(
    data: FittedData, class_weights: Array, codes: Array | None, n_groups: Any
) -> tuple[Array, Array, Array]:
    """Return the sum of squares and products of the groups' scores, about their mean.

    It is in coordinates in which the model's own covariance is the identity, so it is also the
    sandwich. Return as well each parameter's effective number of groups, which is small if a few
    groups supply most of its variance (Carter, Schnepel and Steigerwald, 2017), and likewise its
    effective number of observations.
    """
    fit, weights, factor = data.fit, data.weights, data.solved.covariance_factor
    meat, total = np.zeros((len(factor),) * 2), np.zeros(len(factor))
    group_scores = np.zeros((0 if codes is None else n_groups, len(factor)))
    group_variances = np.zeros((len(group_scores), len(fit.params)))
    variance_moments = np.zeros((2, len(fit.params)))
    for block in fit.predict_with_loadings(data.features, data.offset):
        rows, loadings = block.rows, block.loadings(factor)
        gradients = block.gradients[np.arange(len(loadings)), data.codes[rows]]
        scores = np.einsum("nj,njr->nr", gradients, loadings) * class_weights[rows, None]
        # What one unit of each row's weight adds to the model's own variance of each parameter.
        changes = block.gradients @ (loadings @ factor)
        expected = block.probabilities * class_weights[rows, None]
        variances = np.einsum("nc,ncp->np", expected, changes**2)
        weighted = scores * weights[rows, None]
        total += weighted.sum(axis=0)
        variance_moments += [weights[rows] @ variances, weights[rows] @ variances**2]
        if codes is None:
            meat += weighted.T @ scores
        else:
            np.add.at(group_scores, codes[rows], weighted)
            np.add.at(group_variances, codes[rows], variances * weights[rows, None])
    meat += group_scores.T @ group_scores - np.outer(total, total) / n_groups
    sums, squares = variance_moments + 1e-150  # An aliased parameter has no variance at all.
    group_squares = squares if codes is None else np.square(group_variances).sum(axis=0) + 1e-150
    return meat, sums**2 / group_squares, sums**2 / squares


def _approximate_error_rates(
    n_groups: float, n_effective: Array, n_effective_units: Array, added_share: float | None
) -> Array:
    """Approximate how often each parameter's robust test at the 5% level rejects a true value.

    The sandwich is too small on average, by the leverage of the groups, and varies about as a
    chi-squared with one degree of freedom for each effective group but one. So the z statistic is
    close to a scaled t. The two constants below were set from simulations of binary outcomes.
    """
    mean = np.maximum(1 - 1 / np.maximum(n_effective, 1) - 1 / n_groups, 0.01)
    df = np.maximum(n_effective - 1, 0.5)
    if added_share is not None:  # The small-sample correction adds a part that hardly varies.
        varying = mean * n_groups / (n_groups - 1)
        mean = varying + 0.7 * added_share
        df *= (mean / varying) ** 2
    excess = 2 * stdtr(df, -1.96 * np.sqrt(mean)) - 0.05
    # The score of a group of two or three rows is bounded, so its square varies far less than
    # that of a normal one, and the test holds its level. From 30 rows on it is as good as normal.
    size = np.maximum(n_effective_units, 1) / np.maximum(n_effective, 1)
    return 0.05 + excess * np.clip(np.log(size / 2) / np.log(15), 0, 1)


def _share_of_own_covariance(n_params: int, n_groups: float) -> float:
    """Return how much of the model's own covariance the small-sample correction adds."""
    return n_params / max(n_groups - n_params, 2 * n_params)


def _correct_for_small_samples(meat: Array, n_units: float, n_groups: float) -> Array:
    """Inflate the sandwich, and add some of the model's own covariance (Morel et al., 2003)."""
    n_params = len(meat)
    meat = meat * ((n_units - 1) / (n_units - n_params) * n_groups / (n_groups - 1))
    share = _share_of_own_covariance(n_params, n_groups)
    return meat + share * max(1, meat.trace() / n_params) * np.eye(n_params)
