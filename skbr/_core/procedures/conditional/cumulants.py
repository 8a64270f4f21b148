"""The cumulants of the sum of the cases' features, given the number of cases in each set.

A set with one case is a multinomial draw. For any other, let the rows be independent binomial
counts, with the intercept at which the expected number of cases is the observed one. Conditioning
on that number is a discrete Fourier inversion. It makes the conditional distribution a mixture,
with complex weights, of distributions in which the rows are independent. So every cumulant is a sum
over the rows and about 30 frequencies at most, however many members the set has.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._core.procedures.conditional.stacks import Stack

# Probabilities and Fourier coefficients below exp(-45) are left out, as far below rounding error.
_NEGLIGIBLE_LOG = 45
_MOST_SADDLE_STEPS = 200


class Cumulants(NamedTuple):
    """The log-likelihood of a stack of sets, and its first three derivatives.

    Attributes
    ----------
    variances : ndarray of shape (n_sets, n_rows)
        Roughly the variance of each row's number of cases.
    third : callable
        Returns pairs of arrays r and g, each of shape (n_terms, n_params). The third cumulant is
        the real part of the sum of the outer products of r, r and g, made symmetric.
    """

    log_likelihood: float
    score: Array
    information: Array
    variances: Array
    third: Callable[[], list[tuple[Array, Array]]]

    def contractions(self, covariance: Array, directions: Array) -> tuple[Array, Array]:
        """Contract the third cumulant with `covariance`, and thrice with each column direction.

        The results have shapes (n_params,) and (n_directions,).
        """
        traces, cubes = np.zeros(len(covariance)), np.zeros(directions.shape[1])
        for r, g in self.third():
            images = r.dot(covariance)
            traces += np.einsum("is,is->i", images, r).dot(g).real / 3
            traces += np.einsum("is,is->i", images, g).dot(r).real * (2 / 3)
            along = r.dot(directions)
            cubes += np.einsum("it,it,it->t", along, along, g.dot(directions)).real
        return traces, cubes


def find_cumulants(stack: Stack, theta: Array) -> Cumulants:
    """Evaluate a stack at the coefficients `theta` of its features."""
    logits = _flat(stack.X).dot(theta).reshape(stack.offset.shape) + stack.offset
    return (_one_case if stack.n_cases[0, 0] == 1 else _many_cases)(stack, logits)


def centred_rows(X: Array, weights: Array) -> Array:
    """Subtract each set's weighted mean from X, of shape (n_sets, n_rows, n_features)."""
    totals = weights.sum(axis=1, keepdims=True)
    return X - (weights / np.where(totals > 0, totals, 1))[:, None] @ X


def _one_case(stack: Stack, logits: Array) -> Cumulants:
    """Evaluate sets with one case. Its features are 0, so no digits are lost if it is certain."""
    logits -= logits.max(axis=1, keepdims=True)
    probabilities = (stack.cases + stack.controls) * np.exp(logits)
    norms = probabilities.sum(axis=1, keepdims=True)
    probabilities /= norms
    rows = _flat(centred_rows(stack.X, probabilities))
    weighted = rows * probabilities.reshape(-1, 1)
    return Cumulants(
        float(np.vdot(stack.cases, logits) - np.log(norms).sum()),
        (stack.cases - probabilities).ravel().dot(_flat(stack.X)),
        rows.T.dot(weighted),
        probabilities,
        lambda: [(rows, weighted)],
    )


def _many_cases(stack: Stack, logits: Array) -> Cumulants:
    """Evaluate sets with any numbers of cases, by Fourier inversion.

    Each row counts its rarer outcome, so that no probability is close to 1 and loses its digits.
    Arrays with three axes have shape (n_sets, n_frequencies, n_rows or n_params).
    """
    weights = stack.cases + stack.controls
    logits = logits + _saddle_point(logits, weights, stack.n_cases)
    is_likely, odds = logits > 0, np.exp(-np.abs(logits))
    signs, observed = 1.0 - 2 * is_likely, np.where(is_likely, stack.controls, stack.cases)
    rare = odds / (1 + odds)
    variances = weights * rare * (1 - rare)
    angles, shares = _frequencies(variances, weights, stack.n_cases)

    # A row's characteristic function is 1 + rare * (exp(i * angle * sign) - 1). Its logarithm is
    # taken in real arithmetic, because a complex log1p is too inaccurate to multiply by a weight.
    rare, versines = rare[:, None], 2 * np.sin(angles / 2) ** 2
    imaginary = rare * signs[:, None] * np.sin(angles)
    losses = 2 * rare * (1 - rare) * versines
    surplus = np.rint((weights * is_likely).sum(axis=1, keepdims=True) - stack.n_cases)
    phases = np.arctan2(imaginary, 1 - rare * versines) @ weights[..., None]
    phases += surplus[..., None] * angles
    mixing = shares * np.exp(np.log1p(-losses) @ weights[..., None] / 2 + 1j * phases)
    chances = mixing.real.sum(axis=1, keepdims=True)  # Of the observed numbers of cases.
    mixing /= chances
    # The complex probability of each row's rarer outcome, at each frequency.
    tilted = rare - losses / 2 + 1j * (imaginary * (1 - rare))
    tilted /= 1 - losses

    def mixed(values: Array) -> Array:
        return (mixing.transpose(0, 2, 1) @ values)[:, 0].real

    # Centring makes the spread between the frequencies small, so that little cancels below.
    X, means = centred_rows(stack.X, variances) * signs[..., None], mixed(tilted)
    rows, spreads = _flat(X), tilted * (1 - tilted) * weights[:, None]
    shifts = ((tilted - means[:, None]) * weights[:, None]) @ X
    weighted_shifts = mixing * shifts
    information = rows.T.dot(rows * mixed(spreads).reshape(-1, 1))
    information += _flat(shifts).T.dot(_flat(weighted_shifts)).real

    def third() -> list[tuple[Array, Array]]:
        partners = X * mixed(spreads * (1 - 2 * tilted))[..., None]
        partners += 3 * (spreads.transpose(0, 2, 1) @ weighted_shifts).real
        return [(rows, _flat(partners)), (_flat(shifts), _flat(weighted_shifts))]

    independent = -(observed * np.abs(logits) + weights * np.log1p(odds)).sum()
    score = (observed - weights * means).ravel().dot(rows)
    return Cumulants(
        float(independent - np.log(chances).sum()), score, information, variances, third
    )


def _saddle_point(logits: Array, weights: Array, n_cases: Array) -> Array:
    """Return intercepts, of shape (n_sets, 1), at which each set expects about its number of cases.

    The inversion is exact for any intercept, but near this one its terms do not cancel. Newton's
    method is applied to the log ratio of the expected gains and losses of cases, relative to the
    likeliest outcome of each row. That stays nearly linear if the set is separated.
    """

    def total(values: Array) -> Array:
        return np.einsum("si,si->s", values, weights)[:, None]

    sizes = weights.sum(axis=1, keepdims=True)
    even = np.log(n_cases / (sizes - n_cases))
    low, high = even - logits.max(axis=1, keepdims=True), even - logits.min(axis=1, keepdims=True)
    intercepts = even - total(logits) / sizes
    for n_steps in range(_MOST_SADDLE_STEPS):
        shifted = logits + intercepts
        is_likely, odds = shifted > 0, np.exp(-np.abs(shifted))
        rare, surplus = odds / (1 + odds), np.rint(total(is_likely) - n_cases)
        gains = total(rare * ~is_likely) + np.maximum(surplus, 0)
        losses = total(rare * is_likely) + np.maximum(-surplus, 0)
        variances = rare * (1 - rare)
        rising, falling = total(variances * ~is_likely), total(variances * is_likely)
        is_open = (
            np.abs(gains - losses) > np.minimum(rising + falling, np.sqrt(rising + falling)) / 2
        )
        if not is_open.any():
            break
        low, high = np.where(gains < losses, [intercepts, high], [low, intercepts])
        with np.errstate(all="ignore"):
            newton = intercepts - np.log(gains / losses) / (rising / gains + falling / losses)
        # If Newton's method is slow, every other step bisects, which is sure to converge.
        is_safe = (low < newton) & (newton < high) & (n_steps < 8 or n_steps % 2 == 1)
        intercepts = np.where(is_open, np.where(is_safe, newton, (low + high) / 2), intercepts)
    return intercepts


def _frequencies(variances: Array, weights: Array, n_cases: Array) -> tuple[Array, Array]:
    """Return the inversion's angles and their weights, each of shape (n_sets, n_frequencies, 1).

    A transform of some period confuses numbers of cases that differ by that period. So it must
    exceed either the largest possible deviation, or Bernstein's bound on any that matters. It is
    odd, which avoids the angle pi, where a row's characteristic function can be 0.
    """
    variance, n_controls = variances.sum(axis=1), np.rint(weights.sum(axis=1)) - n_cases[:, 0]
    third = _NEGLIGIBLE_LOG / 3
    bound = third + np.sqrt(third**2 + 2 * _NEGLIGIBLE_LOG * variance)
    periods = 2 * np.ceil(np.minimum(np.maximum(n_cases[:, 0], n_controls), bound) / 2) + 1
    # The modulus of a set's characteristic function is at most exp(-variance * (1 - cos(angle))).
    widest = 2 * np.arcsin(np.sqrt(_NEGLIGIBLE_LOG / np.maximum(2 * variance, _NEGLIGIBLE_LOG)))
    lasts = np.floor(widest * periods / (2 * np.pi))[:, None]
    steps = np.arange(int(np.nan_to_num(lasts).max()) + 1)
    # Negative angles give the complex conjugates, so each positive one counts twice.
    shares = np.where(steps > 0, 2, 1) * (steps <= lasts) / periods[:, None]
    return (2 * np.pi * np.minimum(steps, lasts) / periods[:, None])[..., None], shares[..., None]


def _flat(values: Array) -> Array:
    """Merge the first two of three axes."""
    return values.reshape(values.shape[0] * values.shape[1], values.shape[2])
