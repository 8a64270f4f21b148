"""Warn if rows that are not independent mislead the choice of a ridge."""

from skbr._core.design.observations import Data, count_groups
from skbr._core.procedures.ridge.near_copies import has_near_copies
from skbr._data.dataset import Dataset
from skbr._fit.specification import Specification, encode
from skbr._text import Note, listing

NEAR_COPIES = (
    "Many rows look like near copies of other rows of their class. Such rows predict each other, "
    "so the chosen penalty may be far too weak for new data. If they are repeated measurements, "
    "pass each row's subject to fit as groups=. If they come from oversampling, such as SMOTE, fit "
    'the original rows with class_weight="balanced" or sample_weight instead.'
)


def dependent_rows(spec: Specification, dataset: Dataset) -> list[Note]:
    """Warn of groups that are too few to hold out, or of rows that seem to need groups."""
    data = encode(spec, dataset)
    if dataset.group_labels is not None:
        return _too_few_groups(spec, data)
    return [Note(NEAR_COPIES)] if has_near_copies(data) else []


def _too_few_groups(spec: Specification, data: Data) -> list[Note]:
    if count_groups(data) == 1:
        return [
            Note(
                "All rows are in one group, so no group can be held out, and the ridge was chosen "
                "as if the rows were independent. Give each subject or cluster its own label in "
                "groups, or leave groups out."
            )
        ]
    confined, n_spread = [], 0
    for category, label in enumerate(spec["classes"][spec["members"]]):
        n_groups = count_groups(data, category)
        confined += [label] * (n_groups == 1)
        if (n_spread := n_spread + (n_groups > 1)) == 2:
            return []
    return [
        Note(
            "Fewer than two classes occur in more than one group (a single group has all rows of "
            f"{listing(confined)}), so held-out groups cannot tell which ridge is best. It was set "
            "from the scale of the features and the size of the groups alone. Add groups with "
            "those classes, or set alpha to a number."
        )
    ]
