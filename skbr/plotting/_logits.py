"""Empirical adjacent logits against fitted ones."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from skbr._data.alignment import check_index_order
from skbr._data.containers import check_in_memory, from_arrow
from skbr._data.tables import default_names
from skbr._data.validation import check_weights
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._kinds import Need, read_fit
from skbr.plotting._display import Display, add_legend, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_GROUPS = 10


class AdjacentLogitsDisplay(Display):
    """The data's adjacent logits (points) and the model's (lines), for each group of rows.

    An empirical logit adds one half to both of its counts. Lines that would have to cross to
    follow the points speak against parallel slopes. A cumulative link model's lines are the
    adjacent logits of its probabilities, without any empty middle level.

    Parameters
    ----------
    table : pandas.DataFrame
        ``empirical`` and ``fitted``, indexed by group and logit.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    @fill_docstring(QUESTION_DOCS)
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: ArrayLike,
        *,
        groups: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Compare the observed counts of each group with those that the fit expects.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or search
            An ordinal or binary fit, with any link.
        X, y : array-like
            The data.
        groups : array-like of shape (n_rows,), default=None
            Each row's group, of at most 10. None groups the rows that are equal, so a continuous
            feature needs bins here, such as ``pandas.qcut(X["age"], 4)``.
        sample_weight, offset : array-like, default=None
            As for ``fit``.
        $ax

        Returns
        -------
        AdjacentLogitsDisplay
            The display, drawn.
        """
        fit = read_fit(
            estimator, "AdjacentLogitsDisplay", Need.PROBABILITIES, Need.ONE_DATA_SET, warns=False
        )
        pairs, order = fit.spec["logit_pairs"], fit.spec["order"]
        if order is None and len(pairs) > 1:
            raise ValueError(
                "Adjacent logits need two classes or an ordinal fit. Use "
                "AdjacentCategoriesClassifier or CumulativeLinkClassifier."
            )
        if len(possible := fit.spec["members"]) <= len(pairs):
            # A level of probability 0 has no logits, so its neighbours are set against each other.
            pairs = np.column_stack([possible[:-1], possible[1:]])
        check_in_memory(X)
        check_index_order(X=X, y=y, groups=groups, sample_weight=sample_weight)
        expected = fit.estimator.predict_proba(fit.transform(X, offset), offset)
        codes = fit.codes_of(y)
        observed = codes[:, None] == np.arange(expected.shape[1])
        fit.expect_weights(sample_weight)
        weights = check_weights(sample_weight, len(expected))
        members, names = _group(from_arrow(X), groups)
        if not len(members) == len(codes) == len(expected) or (codes[weights > 0] < 0).any():
            raise ValueError("Give each row of X one group, and one label that the model knows.")

        totals = (members == np.arange(len(names))[:, None]) * weights
        top, bottom = pairs.T
        columns = {"empirical": totals @ observed + 0.5, "fitted": totals @ expected}
        with np.errstate(divide="ignore", invalid="ignore"):
            logits = {name: np.log(c[:, top] / c[:, bottom]).ravel() for name, c in columns.items()}
        labels = fit.spec["classes"].tolist()
        logit_names = [f"{labels[a]} vs {labels[b]}" for a, b in zip(top, bottom, strict=True)]
        index = pd.MultiIndex.from_product([names, logit_names], names=["group", "logit"])
        return cls(pd.DataFrame(logits, index)).plot(ax)

    def _figure_size(self) -> tuple[float, float]:
        return 8.0, 4.0

    def _draw(self, ax: Axes) -> None:
        codes, groups = pd.factorize(self.table.index.get_level_values(0))
        marker = "_" if len(codes) == len(groups) else ""  # One logit makes no line.
        handles = []
        for code in range(len(groups)):
            rows = self.table[codes == code]
            ax.plot(rows["empirical"].to_numpy(), "o", color=f"C{code}")
            handles += ax.plot(rows["fitted"].to_numpy(), color=f"C{code}", marker=marker, ms=20)
        logits = self.table.index.get_level_values(1)[codes == 0]
        ax.set_xticks(range(len(logits)), [plain(logit) for logit in logits])
        ax.set(xlabel="Adjacent levels", ylabel="Log odds: empirical (points), fitted (lines)")
        add_legend(ax, handles, groups)


def _group(X: Any, groups: Any) -> tuple[Any, list[str]]:
    """Return each row's group, and the groups' names."""
    if groups is None:
        frame = pd.DataFrame(X.toarray() if sparse.issparse(X) else np.asarray(X, dtype=object))
        frame.columns = list(getattr(X, "columns", default_names(frame.shape[1])))
        members, rows = pd.MultiIndex.from_frame(frame).factorize(sort=True)
        names = [
            ", ".join(map("{}={}".format, frame.columns, row)) for row in rows[: _MOST_GROUPS + 1]
        ]
    else:
        members, values = pd.factorize(pd.Series(groups), sort=True)
        names = [str(value) for value in values]
    if len(names) > _MOST_GROUPS:
        raise ValueError(
            f"There are {members.max() + 1} groups of rows, and at most {_MOST_GROUPS} can be told "
            "apart. Pass coarser ones, such as groups=pandas.qcut(a_feature, 4)."
        )
    return members, names
