"""What both scans share: an ordinary fit, the result that is read from it, and the final table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc
from sklearn.base import clone

from skbr._contrasts.chi_squared import log10_tail
from skbr._contrasts.wald import normal_quantile, wald_limits
from skbr._core.arrays import Array
from skbr._data.classes import UNDECLARED_ORDER
from skbr._data.columns import read_column
from skbr._data.settings import check_choice
from skbr._kinds import Fit, Need
from skbr._notes import collect_warnings, warn
from skbr._pipeline.steps import fit_clones
from skbr._reporting.frames import result_frame
from skbr._reporting.headings import describe_model
from skbr._text import listing


class ScanResult(NamedTuple):
    """The result for one candidate or one outcome."""

    n_rows: int = 0
    estimate: float = np.nan
    std_error: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    statistic: float = np.nan
    df: int = 1
    test: str = ""  # "Wald", "ratio", or a screen's "score"
    note: str = ""
    direction: str = ""  # What a positive estimate favours, such as "1 vs 0".
    has_guessed_order: bool = False  # Whether the levels were text, and were sorted.


@dataclass(frozen=True)
class Request:
    """The kind of confidence interval and of test that a scan was asked for."""

    intervals: str
    statistic: str
    level: float

    def __post_init__(self) -> None:
        check_choice("intervals", self.intervals, ["wald", "profile"])
        check_choice("statistic", self.statistic, ["auto", "wald", "ratio"])
        normal_quantile(self.level)

    def choose_test(self, fit: Fit) -> str:
        """Return "ratio" or "Wald", or raise an error if this fit cannot meet the request."""
        if self.intervals == "profile":
            fit.require("intervals='profile'", Need.LIKELIHOOD)
        return "ratio" if fit.choose_tests("statistic", self.statistic, "ratio") else "Wald"


def fit_steps(steps: list[Any], X: Any, y: Any, weights: Any, offset: Any) -> Fit:
    """Fit copies of the steps. A Pipeline would need the weights and offset routed to the last."""
    transformers, X = fit_clones(steps[:-1], X, y, weights)
    return Fit.of(transformers, clone(steps[-1]).fit(X, y, weights, offset))


def scan_columns(
    compute: Callable[[pd.Series, Array], ScanResult], columns: Any, weights: Array | None
) -> list[ScanResult]:
    """Compute a result from the values that each column has, and the positions of their rows."""
    read = (read_column(columns, position) for position in range(columns.shape[1]))
    return [
        _compute_with_notes(partial(compute, values, rows), weights, rows) for values, rows in read
    ]


def _compute_with_notes(
    compute: Callable[[], ScanResult], weights: Array | None, rows: Array
) -> ScanResult:
    """Compute one column's result. Its warnings, and its error if it fails, become its note."""
    n_rows = len(rows) if weights is None else np.count_nonzero(weights[rows])
    with collect_warnings() as collected:
        try:
            row = (
                compute() if n_rows else ScanResult(note="Every value is missing or has no weight.")
            )
        except (ValueError, RuntimeError, ArithmeticError) as error:
            row = ScanResult(note=str(error))
    text = " ".join(filter(None, dict.fromkeys([row.note, *(each.text for each in collected)])))
    has_guessed_order = any(each.note and each.note.kind is UNDECLARED_ORDER for each in collected)
    return row._replace(n_rows=int(n_rows), note=text, has_guessed_order=has_guessed_order)


def read_result(fit: Fit, params: Array, data: tuple[Any, ...], request: Request) -> ScanResult:
    """Report on some parameters of a fit, given its X, y, weights and offset."""
    kind = request.choose_test(fit)
    if not (fit.estimator.converged_ or fit.is_separated):
        return ScanResult()  # The fit has warned of the reason.
    names, is_aliased = fit.names[params], fit.aliased[params]
    if is_aliased.all():
        return ScanResult(
            note=f"{listing(names)} is constant, or a combination of the columns before it, so "
            "its effect cannot be estimated."
        )
    if is_aliased.any():
        warn(f"{listing(names[is_aliased])} is aliased, so the test leaves it out.")
    contrasts = fit.unit_contrasts(params[~is_aliased])
    zeros = np.zeros(len(contrasts))
    wants_profile = request.intervals == "profile" and len(params) == 1
    if kind == "ratio" or wants_profile:
        likelihood = fit.likelihood(fit.read_data(*data))
    test = likelihood.test(contrasts, zeros) if kind == "ratio" else fit.wald_test(contrasts, zeros)
    row = ScanResult(statistic=test.statistic, df=test.df, test=kind)
    if len(params) > 1:
        return row._replace(note=joint_note(test.df))
    estimate, error = fit.estimates[params[0]], fit.errors[params[0]]
    row = with_estimate(row, estimate, error, describe_model(fit).comparison, request.level)
    if wants_profile:
        _, lower, upper = likelihood.intervals(contrasts, names, request.level)[0]
        row = row._replace(lower=lower, upper=upper)
    return row


def with_estimate(
    row: ScanResult, estimate: float, error: float, direction: str, level: float
) -> ScanResult:
    """Add an estimate and its Wald interval to a result."""
    limits = wald_limits(estimate, error, level)
    return row._replace(estimate=estimate, std_error=error, direction=direction, **limits)


def joint_note(df: int) -> str:
    return f"There are several slopes, so no one estimate. They are tested together, on {df} df."


def tabulate(
    rows: list[ScanResult], index: pd.Index, request: Request, subject: str = ""
) -> pd.DataFrame:
    """Make a scan's data frame. A row whose test or direction is not the usual one says so."""

    def column(name: str) -> Array:
        return np.array([getattr(row, name) for row in rows], dtype=float)

    # A cumulative mean fit has a likelihood only where it has two levels, so tests can differ.
    test = _commonest(row.test for row in rows if row.test != "score")
    direction = _commonest(row.direction for row in rows)
    notes = []
    for row in rows:
        note = row.note
        if row.test not in {"", "score", test}:
            note += f" This is a {row.test} test."
        if row.direction not in {"", direction}:
            note += f" The estimate is of {row.direction}."
        notes.append(note.lstrip())
    if any(row.has_guessed_order for row in rows):
        warn(
            "The levels of y are text with no declared order, so they were sorted, as the notes "
            "show. Set the order with categories=[...]."
        )
    columns = {
        "n_rows": column("n_rows").astype(np.int64),
        **{name: column(name) for name in ["estimate", "std_error", "lower", "upper", "statistic"]},
        "p_value": chdtrc(column("df"), column("statistic")),
        "log10_p": np.array([log10_tail(row.statistic, row.df) for row in rows]),
        "note": notes,
    }
    if any(row.test == "score" for row in rows):
        test = f"score or {test}" if test else "score"
    intervals = "profile" if request.intervals == "profile" else "Wald"
    return result_frame(
        columns, index, request.level, intervals, test and f"{test} test", direction, subject
    )


def _commonest(texts: Iterable[str]) -> str:
    counts = Counter(filter(None, texts))
    return max(counts, key=counts.__getitem__, default="")
