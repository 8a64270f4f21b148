"""Read the argument `outcome`, which says what a question about probabilities reports."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skbr._core.arrays import Array
from skbr._core.families.family import Outcomes
from skbr._data.settings import check_choice
from skbr._docstrings import QUESTION_DOCS
from skbr._fit.decisions import OrderedLevels
from skbr._kinds import Fit

OUTCOME_DOCS = QUESTION_DOCS | {
    "outcome": """
    outcome : {"class", "at_least", "mean"}, default="class"
        What to report: the probability of each class, the probability of each level but the lowest
        or a higher one, or the expected level that ``predict_mean`` gives. The last two need an
        ordinal fit, or a logistic one of two classes, whose baseline counts as the lower. The last
        level of the result's index is then named ``"at_least"`` or ``"outcome"``, not ``"class"``.
    """
}


class Reported(NamedTuple):
    """The quantities in a result. Each is ``origin + unit * q`` for one of the `outcomes` q."""

    outcomes: Outcomes
    labels: pd.Index
    singular: str  # What a heading calls one of the quantities.
    plural: str
    origin: float = 0.0
    unit: float = 1.0
    remark: str = ""  # What the corner of a data frame says of their scale.

    def index_within(self, outer: pd.Index | None) -> pd.Index:
        """Return an index with a row for each quantity, within each outer label if there is any."""
        if outer is None:
            return self.labels
        if outer.nlevels == 1:
            return pd.MultiIndex.from_product([outer, self.labels])
        repeated = outer.repeat(len(self.labels))
        keys = [repeated.get_level_values(depth) for depth in range(outer.nlevels)]
        return pd.MultiIndex.from_arrays(
            [*keys, self.labels[np.tile(range(len(self.labels)), len(outer))]]
        )


def read_outcome(
    fit: Fit, outcome: Any, sorts_by_level: bool = False, is_ratio: bool = False
) -> Reported:
    """Return the quantities that a user asks for.

    Classes are in the order of ``classes_``, unless `sorts_by_level`. With `is_ratio`, the origin
    is 0, so that the ratio of two quantities is that of their outcomes.
    """
    check_choice("outcome", outcome, ["class", "at_least", "mean"])
    classes, members, ranks = fit.spec["classes"], fit.spec["members"], fit.ranks
    # Class weights make these the probabilities of another population than that of the data.
    remark = "under class weights" if np.ptp(fit.spec["class_weights"][members]) else ""
    if outcome == "class":
        order = fit.spec["order"] if sorts_by_level else None
        order = np.arange(len(classes)) if order is None else order
        outcomes = Outcomes(1.0 * (members == order[:, None]))
        labels = pd.Index(classes[order], name="class")
        return Reported(outcomes, labels, "probability", "probabilities", remark=remark)
    if ranks is None:
        raise ValueError(
            f"outcome={outcome!r} needs ordered classes, and those of a multinomial fit have no "
            "order. Use outcome='class', or fit CumulativeLinkClassifier or "
            "AdjacentCategoriesClassifier."
        )
    order = ranks.argsort()
    if outcome == "at_least":
        outcomes = Outcomes(1.0 * (ranks[members] >= ranks[order[1:], None]))
        labels, what = pd.Index(classes[order[1:]], name="at_least"), "of at least each level"
        return Reported(
            outcomes, labels, f"probability {what}", f"probabilities {what}", remark=remark
        )
    levels = OrderedLevels(classes, order, None)
    mean = _report_mean(levels.scores[members], is_ratio)
    remarks = remark, "" if levels.are_numbers else "levels counted from 0"
    return mean._replace(remark=", ".join(filter(None, remarks)))


def _report_mean(scores: Array, is_ratio: bool) -> Reported:
    """Return the expected level, as a share of the range of the categories' scores."""
    if is_ratio and scores.min() < 0:
        raise ValueError(
            f"A ratio of means needs levels that are not negative, but one is {scores.min():g}. "
            "Use measure='difference'."
        )
    origin = 0.0 if is_ratio else scores.min()
    unit = scores.max() - origin
    outcomes, labels = Outcomes((scores[None] - origin) / unit), pd.Index(["mean"], name="outcome")
    return Reported(outcomes, labels, "mean level", "mean levels", origin, unit)
