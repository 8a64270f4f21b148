"""The functions that a formula can call: formulaic's, adapted to predict from new rows."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from skbr.preprocessing._state import Array

# These learn from the training rows, and keep what they learnt in the dict given as `_state`.
STATEFUL = ("bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize")
_BORROWED = (
    *STATEFUL,
    *("I", "contr", "exp", "exp2", "log", "log2", "log10", "np"),
    *("Diff", "Helmert", "Poly", "Sum", "Treatment"),
)


class Factor(NamedTuple):
    """The result of ``C(...)``."""

    data: Any
    contrasts: Any = None
    levels: Any = None


class Spline(NamedTuple):
    """The columns of a spline."""

    values: Array
    sums_to_one: bool

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(self.values, dtype=dtype)


def import_formulaic() -> Any:
    try:
        import formulaic
        import formulaic.errors
        import formulaic.parser
        import formulaic.transforms
    except ImportError as error:
        raise ImportError("A formula needs formulaic: pip install formulaic.") from error
    return formulaic


def namespace() -> dict[str, Any]:
    theirs = import_formulaic().transforms.TRANSFORMS
    return {name: theirs[name] for name in _BORROWED} | {
        "C": Factor,
        "bs": partial(_b_spline, theirs["bs"]),
        "poly": partial(_polynomial, theirs["poly"]),
        **{name: partial(_cubic_spline, theirs[name]) for name in ["cc", "cr", "cs"]},
        "_countable": _countable,
    }


def _b_spline(
    spline: Callable[..., Any],
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    *,
    extrapolation: str = "linear",
    _state: dict[str, Any],
    **bounds: float,
) -> Spline:
    """Evaluate B-splines, which by default go on along their tangents beyond the bounds.

    formulaic's default is an error, which would stop most cross-validation, and its continued
    cubics soon give absurd probabilities.
    """
    x = np.asarray(x, dtype=float)
    rule = "clip" if extrapolation == "linear" else extrapolation
    knots = None if knots is None else sorted(knots)
    columns = spline(
        x, df, knots, degree, include_intercept, extrapolation=rule, _state=_state, **bounds
    )
    values, knots = _stack(columns), np.array(_state["knots"], dtype=float)
    if knots[0] == knots[-1] or (np.diff(knots) < 0).any():
        raise ValueError("its knots must lie inside a range of values that is not empty")
    if extrapolation == "linear" and degree:
        basis = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
        # From just inside, since tied data can put inner knots on the upper bound.
        ends = [knots[0], np.nextafter(knots[-1], -np.inf)]
        below, above = basis(ends, nu=1)[:, 0 if include_intercept else 1 :]
        values += np.outer(np.minimum(x - knots[0], 0), below)
        values += np.outer(np.maximum(x - knots[-1], 0), above)
    return Spline(values, include_intercept)


def _cubic_spline(spline: Callable[..., Any], x: Any, *args: Any, **kwargs: Any) -> Spline:
    values = _stack(spline(np.asarray(x, dtype=float), *args, **kwargs))
    return Spline(values, kwargs["_state"]["constraints"] is None)


def _polynomial(
    poly: Callable[..., Any], x: Any, degree: int = 1, raw: bool = False, *, _state: dict[str, Any]
) -> Array:
    x = np.asarray(x, dtype=float)
    # The last column would be rounding errors, scaled up to look like data.
    if not (raw or _state) and len(np.unique(x)) <= degree:
        raise ValueError(f"its degree must be below the {len(np.unique(x))} distinct values")
    return np.array(poly(x, degree, raw, _state=_state))


def _stack(columns: Any) -> Array:
    return np.column_stack(list(columns.values()))


def _countable(values: Any) -> Any:
    """Make a sum of truth values count them, where NumPy would take their logical or."""
    return values.astype(float) if getattr(values, "dtype", None) == np.dtype(bool) else values
