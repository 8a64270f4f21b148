"""Find rows that are not independent, and so mislead the automatic choice of a penalty."""

from collections.abc import Iterator

from skbr._core.design.observations import count_groups
from skbr._core.procedures.ridge.near_copies import has_near_copies
from skbr._fit.solving import FinishedFit
from skbr._fit.specification import encode
from skbr._notes import Note, NoteKind

NEAR_COPIES = NoteKind(
    "near_copies",
    "Many rows look like near copies of other rows of their class. Such rows predict each other, "
    "so the chosen penalty may be far too weak for new data.",
    "If they are repeated measurements, pass each row's subject to fit as groups=. If they come "
    'from oversampling, such as SMOTE, fit the original rows with class_weight="balanced" or '
    "sample_weight instead. A scaler after one-hot columns has the same effect, so scale only the "
    "numeric columns.",
)
ONE_GROUP = NoteKind(
    "one_group",
    "All rows are in one group, so no group can be held out, and the penalty was chosen as if the "
    "rows were independent.",
    "Give each subject or cluster its own label in groups, or leave groups out.",
)
CLASSES_IN_ONE_GROUP = NoteKind(
    "classes_in_one_group",
    "Fewer than two classes occur in more than one group (a single group has all rows of "
    "{classes:list}), so held-out groups cannot tell which ridge is best. It was set from the "
    "scale of the features and the size of the groups alone.",
    "Add groups with those classes, or set alpha to a number.",
)


def check_dependent_rows(fit: FinishedFit) -> Iterator[Note]:
    """Check that given groups can be held out, or that rows without groups do not need them."""
    data = encode(fit.spec, fit.dataset)
    if fit.dataset.group_labels is None:
        if has_near_copies(data):
            yield NEAR_COPIES()
    elif count_groups(data) == 1:
        yield ONE_GROUP()
    else:
        in_one_group, n_in_several = [], 0
        for category, label in enumerate(fit.spec["classes"][fit.spec["members"]].tolist()):
            n_groups = count_groups(data, category)
            in_one_group += [label] * (n_groups == 1)
            if (n_in_several := n_in_several + (n_groups > 1)) == 2:
                return
        yield CLASSES_IN_ONE_GROUP(classes=in_one_group)
