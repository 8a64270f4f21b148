"""Check the fits to matched sets and with a random intercept."""

from collections.abc import Iterator

from sklearn.exceptions import ConvergenceWarning

from skbr._fit.solving import FinishedFit
from skbr._notes import Note, NoteKind

ONE_SET = NoteKind(
    "one_set",
    "No groups were given, so all the rows were taken as one matched set.",
    "Pass each row's set to fit as groups=. In a Pipeline that is conditionallogisticregression__"
    "groups, and cross-validation needs scikit-learn's metadata routing.",
    is_for_readers=True,
)
NOTHING_VARIES = NoteKind(
    "nothing_varies_within_sets",
    "No feature varies within any set that has both a case and a control, so nothing was "
    "estimated.",
    "Check that groups holds the matched sets, and X the exposures.",
    is_for_readers=True,
)
SD_IS_ZERO = NoteKind(
    "sd_is_zero",
    "The standard deviation of the random intercept is estimated as 0, so the fit is that of "
    "independent rows, and its standard errors may be too small.",
    "Use bias_reduction='mean', whose penalty keeps it above 0.",
    is_for_readers=True,
)
SD_IS_UNBOUNDED = NoteKind(
    "sd_is_unbounded",
    "The fit did not converge: the standard deviation of the random intercept grows without limit, "
    "because the outcome hardly varies within groups.",
    "{advice}",
    is_for_readers=True,
    category=ConvergenceWarning,
)


def check_groups(fit: FinishedFit) -> Iterator[Note]:
    """Check that the matched sets, or the random intercepts, tell what they were meant to."""
    if fit.matching:
        if fit.dataset.group_labels is None:
            yield ONE_SET()
        if fit.aliasing.is_aliased.all():
            yield NOTHING_VARIES()
    if fit.grouped:
        _, groups = fit.grouped
        if groups.is_unbounded:
            advice = (
                "Take one row for each group, or use with_robust_errors without a random intercept."
            )
            yield SD_IS_UNBOUNDED(
                advice=advice if fit.method.power else "Use bias_reduction='mean'."
            )
        elif groups.sd == 0:
            yield SD_IS_ZERO()
