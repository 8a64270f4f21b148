"""Estimates of any smooth function of the parameters."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._contrasts.hypotheses import read_values
from skbr._contrasts.wald import normal_quantile, wald_columns
from skbr._core.arrays import Array
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._fit.bare_fit import warn_undetermined
from skbr._kinds import Fit, Need, read_fit
from skbr._notes import warn
from skbr._reporting.frames import result_frame
from skbr._text import abridge, listing

Function = Callable[[Array], Array]
# A greater `_measure_asymmetry` is warned of. exp(b) reaches it if b has a standard error of
# 0.37, when 95% intervals miss 7% on one side.
_MOST_ASYMMETRY = 0.35


class _Parameters(np.ndarray):
    """An array of parameters that their names can index, as well as their positions.

    Anything that is selected or computed from it is a plain array.
    """

    _positions: Mapping[str, int] = {}

    @classmethod
    def named(cls, values: Array, positions: Mapping[str, int]) -> "_Parameters":
        parameters = np.array(values).view(cls)
        parameters._positions = positions
        return parameters

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[self._locate(key)]

    def __setitem__(self, key: Any, value: Any) -> None:
        np.asarray(self)[self._locate(key)] = value

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def copy(self, order: Any = "C") -> Any:
        return self.named(self, self._positions)

    def _locate(self, key: Any) -> Any:
        """Replace a name, or a list of names, by positions."""
        is_list = isinstance(key, list | pd.Index | np.ndarray) and getattr(key, "ndim", 1) == 1
        if is_list and any(isinstance(each, str) for each in key):
            return [self._locate(each) for each in key]
        if not isinstance(key, str):
            return key
        if key not in self._positions:
            raise KeyError(
                f"func asked for {key!r}, which names no parameter, or more than one. Use a "
                f"position, or index its argument by one of {listing(self._positions, 20)}."
            )
        return self._positions[key]


@fill_docstring(QUESTION_DOCS)
def transformed_estimate(
    model: Any,
    func: Callable[[Any], Any],
    correct: bool | str = "auto",
    level: float = 0.95,
    *,
    value: ArrayLike = 0,
) -> pd.DataFrame:
    """Estimate a smooth function of the parameters, with delta-method errors.

    Parameters
    ----------
    $model
    func : callable
        Takes an array like ``params_``, and returns a number, an array, a dict or a Series. The
        array can also be indexed by the names in the model's summary, or by a list of them, as in
        ``lambda b: -b["(Intercept)"] / b["dose"]``. Index it before any arithmetic, which gives a
        plain array. After a scaler, the parameters are those of the scaled features.
    correct : bool or "auto", default="auto"
        Whether to subtract the mean bias ``trace(covariance_ @ hessian) / 2``. That needs a mean
        fit, and ``"auto"`` does it for one.
    $level
    value : float or array-like, default=0
        What ``z`` and ``p_value`` test each result against, such as 1 for a ratio.

    Returns
    -------
    pandas.DataFrame
        A row for each value of `func`, with a Wald test and Wald intervals.
    """
    fit = read_fit(model, "transformed_estimate", Need.STANDARD_ERRORS)
    is_corrected = fit.corrects_bias(correct)
    counts = Counter(fit.names)
    positions = {name: at for at, name in enumerate(fit.names) if counts[name] == 1}

    def evaluate(params: Array) -> pd.Series | Array:
        result = func(_Parameters.named(params, positions))
        if isinstance(result, Mapping | pd.Series):
            return pd.Series(result, dtype=float)
        return np.asarray(result, dtype=float).ravel()

    def function(change: Array) -> Array:
        return np.asarray(evaluate(fit.params + change))

    def near(change: Array) -> Array:
        try:
            return function(change)
        except (
            ArithmeticError,
            ValueError,
        ):  # The step has left the domain of the user's function.
            return np.full(len(centre), np.nan)

    with np.errstate(all="ignore"):
        values = pd.Series(evaluate(fit.params))
        centre = values.to_numpy()
        noise = _rounding_error(near, centre, fit.params)
        # Along these axes a unit is a standard error, whatever the units of the features.
        derivatives = [_differentiate(near, centre, noise, axis) for axis in fit.covariance_factor]
        slopes, curvatures = np.reshape(derivatives, (-1, 2, len(centre))).transpose(1, 0, 2)
        errors = np.linalg.norm(slopes, axis=0)
        estimates = centre - curvatures.sum(axis=0) / 2 if is_corrected else centre
        is_undetermined = _find_undetermined(fit, near, centre)
        asymmetry = _measure_asymmetry(
            near, centre, normal_quantile(level) * (slopes / errors).T @ fit.covariance_factor
        )
        gradients = np.zeros((len(centre), len(fit.params)))
        for param in np.flatnonzero(fit.confounded & np.isfinite(fit.errors)):
            axis = fit.errors[param] * (np.arange(len(fit.params)) == param)
            gradients[:, param] = _differentiate(near, centre, noise, axis)[0] / fit.errors[param]
    fit.warn_if_confounded(np.nan_to_num(gradients[~is_undetermined]))
    if is_undetermined.any():
        warn_undetermined(f"the values {listing(values.index[is_undetermined])} of func")
    if len(rough := values.index[~np.isfinite(estimates + errors) & ~is_undetermined]):
        warn(f"func is not finite around the estimate in the values {listing(rough)}.")
    is_bent = (np.abs(estimates - centre) > errors / 2 + 1e-8) | (asymmetry > _MOST_ASYMMETRY)
    if len(bent := values.index[is_bent & ~is_undetermined]):
        warn(
            "func is too far from linear within the confidence intervals of its rows "
            f"{listing(bent)}, so those and the p-values mislead, and so may a bias correction. "
            "Estimate it on a straighter scale, such as its logarithm. For odds ratios, use "
            "compare_odds."
        )
    estimates, errors = np.where(is_undetermined, np.nan, [estimates, errors])
    null = read_values(value, len(values))
    tested = abridge(list(dict.fromkeys(f"{each:g}" for each in null)), 10)
    columns = wald_columns(estimates, errors, level, null, fit.degrees_of_freedom(slopes.T))
    remarks = f"z against {tested}", fit.remark_on_slopes
    return result_frame(columns, values.index, level, fit.wald_name, *remarks)


def _measure_asymmetry(function: Function, centre: Array, steps: Array) -> Array:
    """Measure how far each value is from linear, between its step forward and the same step back.

    The result is the gap between the sizes of its two changes, as a share of their sum.
    """
    asymmetry = np.zeros(len(centre))
    for index, step in enumerate(steps):
        if np.isfinite(step).all():
            up, down = (function(side * step)[index] - centre[index] for side in (1, -1))
            asymmetry[index] = abs(up + down) / abs(up - down) if np.isfinite(up + down) else np.inf
    return asymmetry


def _rounding_error(function: Function, centre: Array, params: Array) -> Array:
    """Estimate a function's rounding error, by changing the last digits of the parameters."""
    patterns = np.cos(np.outer(np.arange(1, 7), np.arange(len(params)) + 0.5))
    changes = [np.abs(function(1e-13 * pattern * params) - centre) for pattern in patterns]
    return 1e-15 * np.abs(centre) + np.nan_to_num(np.max(changes, axis=0), posinf=0) / 1000


def _differentiate(function: Function, centre: Array, noise: Array, axis: Array) -> Array:
    """Return the first and second derivatives along an axis, by Richardson's extrapolation.

    The step shrinks until two extrapolations agree, and the pair that agrees best is kept.
    """
    best, least = np.full((2, len(centre)), np.nan), np.full((2, len(centre)), np.inf)
    coarse = previous = best
    for step in 0.4 / 4.0 ** np.arange(11):
        ahead, behind = function(step * axis), function(-step * axis)
        fine = np.array([(ahead - behind) / (2 * step), (ahead - 2 * centre + behind) / step**2])
        extrapolated = fine + (fine - coarse) / 15
        rounding = noise / np.array([[step], [step**2]])
        error = np.abs(extrapolated - previous) + rounding
        # If rounding explains their difference, the longer step has more digits.
        better = np.where(error < 10 * rounding, previous, extrapolated)
        best, least = np.where(error < least, better, best), np.fmin(error, least)
        if (least <= 1e-9 * np.abs(best).sum(axis=0) + 10 * rounding).all():
            break
        coarse, previous = fine, extrapolated
    return best


def _find_undetermined(fit: Fit, function: Function, centre: Array) -> Array:
    """Find the values that depend on an aliased parameter, or on an infinite estimate."""
    is_undetermined = np.zeros(len(centre), dtype=bool)
    generic, other = (1 + np.cos(np.arange(n) + 1.0) / 2 for n in fit.covariance_factor.T.shape)
    if fit.aliased.any():
        is_undetermined |= function(fit.aliased * generic) != centre
    # A ratio of two infinite estimates can be constant along the ray to infinity, and still have an
    # arbitrary standard error. Such a ratio does vary along a parallel ray, so try one of those
    # too.
    aside = 0.01 * other @ fit.covariance_factor
    for direction in fit.record["infinite_span"].T:
        for start in 0 * aside, aside:
            there = function(start)
            for length in (-10, -1, 1, 10):
                moved = function(start + length * direction)
                is_undetermined |= np.isfinite(there) & ~np.isclose(
                    moved, there, rtol=1e-8, atol=1e-11
                )
    return is_undetermined
