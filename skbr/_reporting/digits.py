"""Round numbers as a paper prints them."""

import numpy as np

from skbr._core.arrays import Array


def format_estimate(values: Array, is_ratio: bool) -> list[str]:
    """Round an estimate and its two limits, keeping the digits that tell them apart.

    Ratios have three significant digits, and more if their interval is narrow. Coefficients share
    the decimal place that gives the width of their interval three.
    """
    finite = values[np.isfinite(values)]
    width = np.ptp(finite) if finite.size else 0.0
    if is_ratio:
        least = _decimals(width, 2) if width else 0
        decimals = [max(_decimals(value, 3), least) for value in values]
    else:
        decimals = [_decimals(width or np.abs(finite).max(initial=0), 3)] * 3
    # Readers judge significance by the limits, so avoid rounding one to the null value.
    for side in 1, 2:
        decimals[side] = _keep_apart(values[side], decimals[side], float(is_ratio))
    return list(map(_format, values, decimals))


def format_p_value(p_value: float, level: float) -> str:
    if np.isnan(p_value):
        return ""
    if not 0.001 <= p_value <= 0.999:
        return "<0.001" if p_value < 0.5 else ">0.999"
    return f"{p_value:.{_keep_apart(p_value, 3, round(1 - level, 12))}f}"


def _decimals(value: float, digits: int) -> int:
    """Return the decimal place of a value's last significant digit, after rounding."""
    if not (value and np.isfinite(value)):
        return 0
    return digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2])


def _keep_apart(value: float, decimals: int, mark: float) -> int:
    """Add up to two decimals, if a value would otherwise round to the mark."""
    enough = (d for d in range(decimals, decimals + 3) if round(float(value), d) != mark)
    return next(enough, decimals)


def _format(value: float, decimals: int) -> str:
    if not (value and np.isfinite(value)):
        return f"{value + 0.0:g}"
    if abs(value) >= 1e5 or (abs(value) < 1e-4 and decimals > 6):
        return f"{value:.{max(2, decimals - _decimals(value, 1)) if decimals > 0 else 2}e}"
    return f"{value:z,.{max(decimals, 0)}f}"


def format_effect(values: Array, is_ratio: bool) -> tuple[str, str]:
    """Return an estimate and its interval as text."""
    estimate, *limits = format_estimate(values, is_ratio)
    interval = "" if np.isnan(values[1:]).all() else " to ".join(limits).replace("nan", "?")
    return estimate.replace("nan", "not determined"), interval
