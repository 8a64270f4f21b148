"""One row of a scan's result, from a fit that is made just as a user would make it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from skbr._contrasts.chi_squared import log10_tail
from skbr._contrasts.likelihood import Likelihood, why_no_likelihood
from skbr._contrasts.wald import normal_quantile, wald, wald_limits
from skbr._core.arrays import Array
from skbr._data.classes import UNDECLARED_ORDER
from skbr._data.columns import read_column
from skbr._data.settings import check_choice
from skbr._fit.fit import Fit
from skbr._pipeline.model import Model
from skbr._reporting.frames import table
from skbr._text import collect_warnings, listing, warn


class ScanResult(NamedTuple):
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


@dataclass(frozen=True)
class Request:
    """The limits and the test that were asked for."""

    intervals: str
    statistic: str
    level: float

    def __post_init__(self) -> None:
        check_choice("intervals", self.intervals, ["wald", "profile"])
        check_choice("statistic", self.statistic, ["auto", "wald", "ratio"])
        normal_quantile(self.level)

    def check(self, view: Model) -> None:
        needs_likelihood = self.intervals == "profile" or self.statistic == "ratio"
        if needs_likelihood and (refusal := why_no_likelihood(view)):
            raise ValueError(f"{refusal} In a scan, use intervals='wald' and statistic='auto'.")

    def test_for(self, fit: Fit) -> str:
        return "ratio" if self.statistic != "wald" and fit.has_likelihood else "Wald"


def scan_columns(
    compute: Callable[[pd.Series, Array], ScanResult], columns: Any, weights: Array | None
) -> list[ScanResult]:
    """Compute a result from the values that each column has, and the positions of their rows."""
    read = (read_column(columns, position) for position in range(columns.shape[1]))
    return [_guarded(partial(compute, values, rows), weights, rows) for values, rows in read]


def _guarded(compute: Callable[[], ScanResult], weights: Array | None, rows: Array) -> ScanResult:
    """Count a result's observations, and turn its warnings and its failure into a note."""
    n_rows = len(rows) if weights is None else np.count_nonzero(weights[rows])
    with collect_warnings() as notes:
        try:
            row = (
                compute() if n_rows else ScanResult(note="Every value is missing or has no weight.")
            )
        except (ValueError, RuntimeError, ArithmeticError) as error:
            row = ScanResult(note=str(error))
    texts = dict.fromkeys([row.note, *(note.text for note in notes)])
    return row._replace(n_rows=int(n_rows), note=" ".join(filter(None, texts)))


def read_result(view: Model, params: Array, data: tuple[Any, ...], request: Request) -> ScanResult:
    """Report on some parameters of a fit, given its X, y, weights and offset."""
    request.check(view)
    if not (view.estimator.converged_ or view.is_separated):
        return ScanResult()  # The fit has warned of the reason.
    names, is_aliased = view.names[params], view.aliased[params]
    if is_aliased.all():
        return ScanResult(
            note=f"{listing(names)} is constant, or a combination of the columns before it, so "
            "its effect cannot be estimated."
        )
    if is_aliased.any():
        warn(f"{listing(names[is_aliased])} is aliased, so the test leaves it out.")
    contrasts = view.units(params[~is_aliased])
    zeros, kind = np.zeros(len(contrasts)), request.test_for(view)
    wants_profile = request.intervals == "profile" and len(params) == 1
    if kind == "ratio" or wants_profile:
        likelihood = Likelihood(view, *data)
    test = likelihood.test(contrasts, zeros) if kind == "ratio" else wald(view, contrasts, zeros)
    row = ScanResult(statistic=test.statistic, df=test.df, test=kind)
    if len(params) > 1:
        return row._replace(note=joint_note(test.df))
    estimate, error = view.estimates[params[0]], view.errors[params[0]]
    row = with_estimate(row, estimate, error, direction_of(view), request.level)
    if wants_profile:
        _, lower, upper = likelihood.intervals(contrasts, names, request.level)[0]
        row = row._replace(lower=lower, upper=upper)
    return row


def direction_of(view: Model) -> str:
    return view.spec["favours"].partition(" of ")[2]


def with_estimate(
    row: ScanResult, estimate: float, error: float, direction: str, level: float
) -> ScanResult:
    limits = wald_limits(estimate, error, level)
    return row._replace(estimate=estimate, std_error=error, direction=direction, **limits)


def joint_note(df: int) -> str:
    return f"There are several slopes, so no one estimate. They are tested together, on {df} df."


def tabulate(rows: list[ScanResult], index: pd.Index, request: Request) -> pd.DataFrame:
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
    if any(UNDECLARED_ORDER in note for note in notes):
        warn(f"{UNDECLARED_ORDER}, as the notes show. Set the order with categories=[...].")
    columns = {
        "n_rows": column("n_rows").astype(np.int64),
        **{name: column(name) for name in ["estimate", "std_error", "lower", "upper", "statistic"]},
        "p_value": chdtrc(column("df"), column("statistic")),
        "log10_p": np.array([log10_tail(row.statistic, row.df) for row in rows]),
        "note": notes,
    }
    if any(row.test == "score" for row in rows):
        test = f"score or {test}" if test else "score"
    limits = "profile" if request.intervals == "profile" else "Wald"
    heading = ", ".join(filter(None, [limits, test and f"{test} test", direction]))
    return table(columns, index, request.level, heading)


def _commonest(texts: Iterable[str]) -> str:
    counts = Counter(filter(None, texts))
    return max(counts, key=counts.__getitem__, default="")
