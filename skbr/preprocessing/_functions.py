"""The functions that a formula can call: formulaic's, adapted to predict from new rows."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from skbr._core.arrays import Array

# These learn from the training rows, and keep what they learnt in the dict given as `_state`.
STATEFUL = ("bs", "cc", "center", "cr", "cs", "ns", "poly", "scale", "standardize")
_BORROWED = (
    *(name for name in STATEFUL if name != "ns"),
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
        "ns": _natural_spline,
        "_countable": _countable,
        "_wide": _wide,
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


def _natural_spline(
    x: Any,
    df: int = 3,
    knots: Any = None,
    *,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    _state: dict[str, Any],
) -> Spline:
    """Evaluate cubic splines that are straight beyond their bounds, with the knots of R's ns."""
    x = np.asarray(x, dtype=float)
    if not _state:
        if not (isinstance(df, int) and df >= 1):
            raise ValueError("its df must be a positive integer")
        lower = x.min() if lower_bound is None else lower_bound
        upper = x.max() if upper_bound is None else upper_bound
        if knots is None:
            knots = np.quantile(x[(lower <= x) & (x <= upper)], np.arange(1, df) / df)
        inner = sorted(map(float, np.atleast_1d(knots)))
        if not (lower < upper and all(lower < knot < upper for knot in inner)):
            raise ValueError(
                "its knots must lie strictly inside its range, which ties can prevent. Lower df, "
                "or give knots=[...]"
            )
        _state["knots"] = [float(lower)] * 4 + inner + [float(upper)] * 4
    every = np.array(_state["knots"])
    basis, ends = BSpline(every, np.eye(len(every) - 4)[:, 1:], 3), every[[0, -1]]
    straight = np.linalg.qr(basis(ends, nu=2).T, mode="complete")[0][:, 2:]
    inside = x.clip(*ends)
    return Spline((basis(inside) + (x - inside)[:, None] * basis(inside, nu=1)) @ straight, False)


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


def _wide(values: Any, may_grow: bool = False) -> Any:
    """Give integers the room that keeps them from wrapping round."""
    if getattr(getattr(values, "dtype", None), "kind", "") not in {"i", "u"}:
        return values
    return values.astype(np.float64 if may_grow else np.int64)
