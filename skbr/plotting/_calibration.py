"""Observed against predicted probabilities of reaching each level."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._contrasts.wald import normal_quantile
from skbr._core.arrays import Array
from skbr._data.alignment import check_index_order
from skbr._data.containers import check_in_memory
from skbr._data.frequencies import are_counts
from skbr._data.predictions import read_probabilities
from skbr._data.settings import check_integer
from skbr._data.validation import check_weights
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._fit.performance import label_ties, probabilities_of_reaching
from skbr._kinds import Need
from skbr._kinds.ordered import OrderedFit
from skbr._kinds.pooled.copies import is_copies
from skbr._reporting.frames import name_intervals
from skbr.plotting._display import Display, add_legend, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 6
_DOCS = QUESTION_DOCS | {
    "n_bins": """
    n_bins : int, default=5
        The number of bins for each level, which hold about equal weights of the rows. Rows with
        equal predictions share a bin, so there may be fewer.
    """,
}


class OrdinalCalibrationDisplay(Display):
    """Observed against predicted probabilities of reaching each level: a calibration plot.

    For each level but the lowest, the rows are put in bins by their probability of that level or a
    higher one. Calibrated predictions lie on the diagonal, and those that are too extreme make a
    flatter curve. Use new data: a model's own training data flatter it. Of more than six curves,
    six are drawn.

    Parameters
    ----------
    table : pandas.DataFrame
        Indexed by ``at_least``, which is the level, and ``bin``. It has the mean ``predicted``
        probability, the ``observed`` share with its ``lower`` and ``upper`` confidence limits, and
        the ``weight`` of the rows. The intervals are Wilson's, and assume independent rows.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    @classmethod
    @fill_docstring(_DOCS)
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: ArrayLike,
        *,
        n_bins: int = 5,
        level: float = 0.95,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Compare a model's predictions for some rows with their labels.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or search
            A fit of two classes or of ordered levels, which may have a ridge or be additive.
        X, y : array-like
            The data, which need not be those of the fit.
        $n_bins
        $level
        sample_weight : array-like of shape (n_rows,), default=None
            The weights of the rows. Whole numbers count observations.
        $offset
        $ax

        Returns
        -------
        OrdinalCalibrationDisplay
            The display, drawn.
        """
        check_in_memory(X)
        needs = [Need.ONE_DATA_SET] if is_copies(X) else []
        fit = OrderedFit(estimator, "OrdinalCalibrationDisplay", *needs)
        check_index_order(X=X, y=y, sample_weight=sample_weight)
        if fit.linear:
            fit.linear.expect_weights(sample_weight)
        probabilities = fit.predict(X, offset)
        weights = check_weights(sample_weight, len(probabilities))
        ranks = fit.read_ranks(y, weights)
        return cls(_tabulate(fit.levels, ranks, probabilities, weights, n_bins, level)).plot(ax)

    @classmethod
    @fill_docstring(_DOCS)
    def from_predictions(
        cls,
        y_true: ArrayLike,
        y_proba: ArrayLike,
        *,
        categories: Any = None,
        n_bins: int = 5,
        level: float = 0.95,
        sample_weight: ArrayLike | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Compare any probabilities, such as those of ``cross_val_predict``, with the labels.

        Parameters
        ----------
        y_true, y_proba, categories
            As in :func:`skbr.metrics.ranked_probability_score`. The columns of `y_proba` are in
            the order of the sorted labels, as ``predict_proba`` returns them.
        $n_bins
        $level
        sample_weight : array-like of shape (n_rows,), default=None
            The weights of the rows. Whole numbers count observations.
        $ax

        Returns
        -------
        OrdinalCalibrationDisplay
            The display, drawn.
        """
        check_index_order(y_true=y_true, y_proba=y_proba, sample_weight=sample_weight)
        levels, ranks, probabilities = read_probabilities(y_true, y_proba, categories)
        weights = check_weights(sample_weight, len(ranks))
        return cls(_tabulate(levels, ranks, probabilities, weights, n_bins, level)).plot(ax)

    def _figure_size(self) -> tuple[float, float]:
        return 6.4, 4.8

    def _draw(self, ax: Axes) -> None:
        codes, levels = pd.factorize(self.table.index.get_level_values(0))
        drawn = np.unique(np.linspace(0, len(levels) - 1, _MOST_CURVES).round()).astype(int)
        ax.plot([0, 1], [0, 1], color="0.6", linestyle="--", linewidth=1)
        handles = []
        for at, code in enumerate(drawn):
            rows = self.table[codes == code]
            x, y = rows["predicted"].to_numpy(), rows["observed"].to_numpy()
            ax.vlines(x, rows["lower"], rows["upper"], color=f"C{at}", alpha=0.4)
            handles += ax.plot(x, y, "o-", color=f"C{at}", markersize=4, clip_on=False)
        ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="Predicted probability")
        ax.set_ylabel(plain(f"Observed share ({self.table.columns.name} intervals)"))
        add_legend(ax, handles, levels[drawn], "At least")


def _tabulate(
    levels: Array, ranks: Array, probabilities: Array, weights: Array, n_bins: int, level: float
) -> pd.DataFrame:
    """Bin the rows once for each level but the lowest."""
    check_integer("n_bins", n_bins, least=1)
    z, is_used = normal_quantile(level), weights > 0
    if not is_used.any():
        raise ValueError("There is nothing to draw: no row has a weight above zero.")
    ranks, weights = ranks[is_used], weights[is_used]
    tables = [
        _compare_in_bins(predicted, ranks > threshold, weights, n_bins, z)
        for threshold, predicted in enumerate(probabilities_of_reaching(probabilities[is_used]).T)
    ]
    table = pd.concat(tables, keys=levels[1:].tolist(), names=["at_least", "bin"])
    table.columns.name = name_intervals(level, "Wilson")
    return table


def _compare_in_bins(
    predicted: Array, is_reached: Array, weights: Array, n_bins: int, z: float
) -> pd.DataFrame:
    """Return a row for each bin. Tied rows go to the bin that holds the middle of their weight."""
    ties = label_ties(predicted)
    sizes = np.bincount(ties, weights)
    # The small number keeps rounding errors from deciding where a middle on a boundary goes.
    places = np.floor(n_bins * (sizes.cumsum() - sizes / 2) / sizes.sum() - 1e-9).clip(0)
    bins = np.unique(places, return_inverse=True)[1][ties]
    totals = np.bincount(bins, weights)
    observed = np.bincount(bins, weights * is_reached) / totals
    # Weights that are not counts are worth Kish's effective number of observations.
    n = totals if are_counts(weights) else totals**2 / np.bincount(bins, weights**2)
    centre = (n * observed + z**2 / 2) / (n + z**2)
    margin = z * np.sqrt(n * observed * (1 - observed) + z**2 / 4) / (n + z**2)
    return pd.DataFrame(
        {
            "predicted": np.bincount(bins, weights * predicted) / totals,
            "observed": observed,
            "lower": (centre - margin).clip(0, observed),
            "upper": (centre + margin).clip(observed, 1),
            "weight": totals,
        }
    )
