"""Link functions, each given by the log odds of its distribution function F, with density f.

Log odds are accurate in both tails, where F itself would round to 0 or 1. They also let every link
share the arithmetic of the logit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from skbr._core.arrays import Array

# Beyond this, the log odds of the complementary log-log link are continued as a straight line, so
# that the cube of their derivative stays finite. The tail probability there is exp(-1e43).
_LARGEST_EXPONENT = 100.0


class Link(NamedTuple):
    """Three element-wise functions that define a link."""

    # Returns log(F / (1 - F)) and its derivative, f / (F * (1 - F)).
    log_odds: Callable[[Array], tuple[Array, Array | float]]
    log_density_slope: Callable[[Array], Array]  # The derivative of log(f).
    quantile: Callable[[Array], Array]  # The inverse of F.


def _probit(x: Array) -> tuple[Array, Array]:
    """Return the log odds of the normal distribution function, and their derivative."""
    half_square = x * x / 2
    # The smaller tail times exp(x**2 / 2), which does not underflow.
    scaled = special.erfcx(np.abs(x) * np.sqrt(0.5)) / 2
    bulk = 1 - scaled * np.exp(-half_square)
    log_odds = np.copysign(np.log(bulk / scaled) + half_square, x)
    return log_odds, 1 / (np.sqrt(2 * np.pi) * scaled * bulk)


def _hazard(x: Array) -> Array:
    return np.exp(np.clip(x, -600, _LARGEST_EXPONENT))


def _cloglog(x: Array) -> tuple[Array, Array]:
    hazard = _hazard(x)
    slope = hazard / -np.expm1(-hazard)
    return hazard + x - np.log(slope) + slope * np.maximum(x - _LARGEST_EXPONENT, 0), slope


def _loglog(x: Array) -> tuple[Array, Array]:
    log_odds, slope = _cloglog(-x)
    return -log_odds, slope


def _cauchit(x: Array) -> tuple[Array, Array]:
    below, above = np.arctan2(1, -x), np.arctan2(1, x)
    return np.log(below / above), np.pi / ((1 + x * x) * below * above)


LINKS = {
    "logit": Link(lambda x: (x, 1.0), lambda x: -np.tanh(x / 2), special.logit),
    "probit": Link(_probit, np.negative, special.ndtri),
    "cloglog": Link(_cloglog, lambda x: 1 - _hazard(x), lambda p: np.log(-np.log1p(-p))),
    "loglog": Link(_loglog, lambda x: _hazard(-x) - 1, lambda p: -np.log(-np.log(p))),
    "cauchit": Link(_cauchit, lambda x: -2 * x / (1 + x * x), lambda p: np.tan(np.pi * (p - 0.5))),
}
