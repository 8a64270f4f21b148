"""A fit at a glance, as text and as HTML."""

import re
import textwrap
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from skbr._text import listing
from skbr.inference._model import Model
from skbr.inference._tables import wald_table

_WIDTH = 88


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """What :func:`summary` returns. Print it, or display it in a notebook.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each parameter, with ``estimate``, ``std_error``, ``z``, ``p_value``, and the
        Wald limits ``lower`` and ``upper``.
    """

    table: pd.DataFrame
    _title: str
    _facts: dict[str, str]
    _notes: list[str]

    def __repr__(self) -> str:
        lines = [self._title]
        for name, fact in self._facts.items():
            lines += _wrap(fact, f"{name + ':':<8}")
        rows = self._cells()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines.append("")
        for name, *cells in rows:
            numbers = map(str.rjust, cells, widths[1:])
            lines.append("  ".join([name.ljust(widths[0]), *numbers]).rstrip())
        for note in self._notes:
            lines += ["", *_wrap(note, "Note: ")]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def row(tag: str, cells: list[str]) -> str:
            name, *numbers = map(escape, cells)
            rest = "".join(f'<{tag} style="text-align:right">{cell}</{tag}>' for cell in numbers)
            return f'<tr><th style="text-align:left">{name}</th>{rest}</tr>'

        head, *body = self._cells()
        facts = "".join(f"<br>{name}: {escape(fact)}" for name, fact in self._facts.items())
        # The classes keep a notebook from reading dollar signs in names as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{escape(self._title)}</strong>{facts}</p>"
            '<table class="dataframe" cellpadding="4">'
            f"<thead>{row('th', head)}</thead>"
            f"<tbody>{''.join(row('td', cells) for cells in body)}</tbody></table>"
            + "".join(f"<p><strong>Note:</strong> {escape(note)}</p>" for note in self._notes)
            + "</div>"
        )

    def _cells(self) -> list[list[str]]:
        rows = [["", *self.table.columns]]
        for name, values in zip(self.table.index, self.table.to_numpy(), strict=True):
            estimate, error, z, p_value, lower, upper = values
            if np.isnan(error):
                rows.append([name, "-" if np.isnan(estimate) else _number(estimate), *[""] * 5])
            else:
                tests = f"{z:.2f}", f"{p_value:.4f}" if p_value >= 1e-4 else "<0.0001"
                rows.append(
                    [name, *map(_number, (estimate, error)), *tests, *map(_number, (lower, upper))]
                )
        return rows


def summary(model: Any, level: float = 0.95) -> Summary:
    """Describe a fit: its logits, its estimates with Wald tests and limits, and its warnings.

    Parameters
    ----------
    model : fitted estimator, Pipeline or search
        The fit.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    Summary
        In its table, an infinite estimate is ``inf`` or ``-inf``. An aliased one, or an infinite
        one of open sign, is NaN.
    """
    view = Model(model)
    record, estimator = view.record, view.estimator
    table = wald_table(view.estimates, view.errors, view.names, level, view.wald)
    method = {
        "mean": "mean bias reduction",
        "median": "median bias reduction",
        "none": "maximum likelihood",
        "jeffreys": f"Jeffreys penalty to the power {record['power']:g}",
    }[record["method"]]
    size = f"{record['n_rows']:,} rows"
    if record["total_weight"] != record["n_rows"]:
        size += f" of total weight {record['total_weight']:,.10g}"
    if (record["class_weights"] != 1).any():
        size += ", with class weights"
    outcome = "converged" if estimator.converged_ else "NOT CONVERGED"
    facts = {
        "Logit" if view.design["link"] == "logit" else "Link": view.design["definition"]
        + ", with an offset" * record["has_offset"],
        "Data": size,
        "Fit": f"{outcome} after {estimator.n_iter_} step{'s' * (estimator.n_iter_ > 1)}, "
        f"log-likelihood {estimator.log_likelihood_:.3f}",
    }
    # The fit's own warnings know the parameters only by the names that the estimator saw.
    notes = [_rename(note, estimator.param_names_, view.names) for note in record["notes"]]
    if view.aliased.any():
        notes.append(
            "Aliased with earlier parameters, so not estimated and fixed at 0: "
            f"{listing(view.names[view.aliased], 50)}."
        )
        if (absorbs := record["null_space"].any(axis=1) & ~view.aliased).any():
            notes[-1] += (
                f" The data cannot tell their effects from those of {listing(view.names[absorbs])}"
                ", whose estimates include them."
            )
    if record["correction"]:
        method += f" with {record['correction'].upper()}"
    if alpha := view.design["alpha"]:
        method += f", with a ridge of alpha={alpha:g}"
        notes.append("A ridge biases the estimates, so they have no errors, tests or limits.")
    if record["root_fault"]:
        notes.append(f"This model was saved by skbr 0.1, and {record['root_fault']}. Fit it again.")
    if view.has_errors:
        facts["Limits"] = table.columns.name + f" ({record['robust']})" * bool(record["robust"])
    return Summary(table, f"{type(estimator).__name__}, {method}", facts, notes)


def _rename(note: str, old: Any, new: Any) -> str:
    names = dict(zip(map(repr, old), map(repr, new), strict=True))
    return re.sub(r"'x\d+(\[.*?\])?'", lambda found: names.get(found[0], found[0]), note)


def _number(value: float) -> str:
    return f"{value:.4f}" if 1e-2 <= abs(value) < 1e5 or abs(value) < 1e-300 else f"{value:.3e}"


def _wrap(text: str, label: str) -> list[str]:
    indent = " " * len(label)
    return textwrap.wrap(
        text, _WIDTH, initial_indent=label, subsequent_indent=indent, break_on_hyphens=False
    )
