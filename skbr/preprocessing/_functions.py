"""The functions that a formula can call. Most are formulaic's, adapted to work on new rows."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import BSpline

from skbr._core.arrays import Array

# These functions learn from the training rows (a mean, or knots), and store what they learn in the
# dict that is passed as `_state`.
STATEFUL = ("bs", "cc", "center", "cr", "cs", "ns", "poly", "scale", "standardize")
_FROM_FORMULAIC = (
    *(name for name in STATEFUL if name != "ns"),
    *("I", "contr", "exp", "exp2", "log", "log2", "log10", "np"),
    *("Diff", "Helmert", "Poly", "Sum", "Treatment"),
)


class Factor(NamedTuple):
    """The result of ``C(...)``: values to treat as categorical, with any contrasts and levels."""

    data: Any
    contrasts: Any = None
    levels: Any = None


class Spline(NamedTuple):
    """A spline basis evaluated at each row.

    If its columns sum to one, they are collinear with the intercept, and one must be dropped.
    """

    values: Array
    sums_to_one: bool

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(self.values, dtype=dtype)


def import_formulaic() -> Any:
    """Import formulaic, which is an optional dependency."""
    try:
        import formulaic
        import formulaic.errors
        import formulaic.parser
        import formulaic.transforms
    except ImportError as error:
        raise ImportError("A formula needs formulaic: pip install formulaic.") from error
    return formulaic


def namespace() -> dict[str, Any]:
    """Return the names that an expression in a formula can use.

    Saved transformers hold code that uses these names, so they must keep their meanings.
    """
    transforms = import_formulaic().transforms.TRANSFORMS
    return {name: transforms[name] for name in _FROM_FORMULAIC} | {
        "C": Factor,
        "bs": partial(_b_spline, transforms["bs"]),
        "poly": partial(_polynomial, transforms["poly"]),
        **{name: partial(_cubic_spline, transforms[name]) for name in ["cc", "cr", "cs"]},
        "ns": _natural_spline,
        "_countable": _booleans_as_floats,
        "_wide": _widen_integers,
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
    """Evaluate ``bs``: a B-spline basis, by default extrapolated linearly beyond its bounds.

    formulaic's default is to raise an error there, which would stop most cross-validation, and its
    cubic extrapolation soon gives extreme probabilities.
    """
    x = np.asarray(x, dtype=float)
    rule = "clip" if extrapolation == "linear" else extrapolation
    knots = None if knots is None else sorted(knots)
    columns = spline(
        x, df, knots, degree, include_intercept, extrapolation=rule, _state=_state, **bounds
    )
    values, knots = _stack_columns(columns), np.array(_state["knots"], dtype=float)
    if knots[0] == knots[-1] or (np.diff(knots) < 0).any():
        raise ValueError("its knots must lie inside a range of values that is not empty")
    if extrapolation == "linear" and degree:
        basis = BSpline(knots, np.eye(len(knots) - degree - 1), degree)
        # Take the upper slope just inside the bound, because ties can put inner knots on it.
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
    """Evaluate ``ns``: a natural cubic spline basis, with the same knots as R's ``ns``."""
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
    all_knots = np.array(_state["knots"])
    basis, ends = BSpline(all_knots, np.eye(len(all_knots) - 4)[:, 1:], 3), all_knots[[0, -1]]
    # Keep the combinations of B-splines whose second derivative is zero at both bounds.
    natural = np.linalg.qr(basis(ends, nu=2).T, mode="complete")[0][:, 2:]
    inside = x.clip(*ends)
    return Spline((basis(inside) + (x - inside)[:, None] * basis(inside, nu=1)) @ natural, False)


def _cubic_spline(spline: Callable[..., Any], x: Any, *args: Any, **kwargs: Any) -> Spline:
    """Evaluate formulaic's ``cc``, ``cr`` or ``cs``, whose basis sums to one unless constrained."""
    values = _stack_columns(spline(np.asarray(x, dtype=float), *args, **kwargs))
    return Spline(values, kwargs["_state"]["constraints"] is None)


def _polynomial(
    poly: Callable[..., Any], x: Any, degree: int = 1, raw: bool = False, *, _state: dict[str, Any]
) -> Array:
    """Evaluate ``poly``: orthogonal polynomials, or plain powers if `raw`."""
    x = np.asarray(x, dtype=float)
    # With too few distinct values, the last column would be rounding error scaled to unit length.
    if not (raw or _state) and len(np.unique(x)) <= degree:
        raise ValueError(f"its degree must be below the {len(np.unique(x))} distinct values")
    return np.array(poly(x, degree, raw, _state=_state))


def _stack_columns(columns: Any) -> Array:
    return np.column_stack(list(columns.values()))


def _booleans_as_floats(values: Any) -> Any:
    """Convert booleans to floats, so that ``a + b`` counts them instead of being a logical or."""
    return values.astype(float) if getattr(values, "dtype", None) == np.dtype(bool) else values


def _widen_integers(values: Any, may_grow: bool = False) -> Any:
    """Convert integers to int64, or to float64 if `may_grow`, so that they do not overflow."""
    if getattr(getattr(values, "dtype", None), "kind", "") not in {"i", "u"}:
        return values
    return values.astype(np.float64 if may_grow else np.int64)
