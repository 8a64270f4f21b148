"""Check the fits to matched sets and with a random intercept."""

from collections.abc import Iterator

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skbr._core.procedures.random_intercept.estimation import GroupEstimate
from skbr._core.procedures.random_intercept.problem import GroupedProblem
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
    "Take one row for each group, or use with_robust_errors and no random intercept. If the "
    "outcome does vary in a few groups, bias_reduction='mean' may be enough.",
    is_for_readers=True,
    category=ConvergenceWarning,
)
FEW_GROUPS = NoteKind(
    "few_groups_for_slope",
    "{params:params} varies only between groups, and there are only {n_groups} of them, so its 95% "
    "confidence interval may cover the truth as little as 90% of the time.",
    "Take a p-value near 0.05 with care, or use a permutation test of the groups.",
    is_for_readers=True,
)
PENALTY_SHRINKS = NoteKind(
    "penalty_shrinks_slopes",
    "The penalty shrinks the slopes noticeably, because {cause}. Their 95% confidence intervals "
    "may cover the truth less than 90% of the time.",
    "Compare the fit with bias_reduction='none', and report that if its estimates are finite.",
    is_for_readers=True,
)

# Beyond these, intervals covered less than 93% in examples/studies/random_intercepts.py.
_FEWEST_GROUPS, _LARGE_SD, _MANY_GROUPS, _ROWS_FOR_EACH_PARAM = 20, 1.5, 50, 10


def check_groups(fit: FinishedFit) -> Iterator[Note]:
    """Check that the matched sets, or the random intercepts, tell what they were meant to."""
    if fit.matching:
        if fit.dataset.group_labels is None:
            yield ONE_SET()
        if fit.aliasing.is_aliased.all():
            yield NOTHING_VARIES()
    if fit.grouped:
        yield from _check_random_intercept(fit, *fit.grouped)


def _check_random_intercept(
    fit: FinishedFit, problem: GroupedProblem, groups: GroupEstimate
) -> Iterator[Note]:
    is_penalised, is_estimated = bool(fit.method.power), ~fit.aliasing.is_aliased
    if groups.is_unbounded:
        yield SD_IS_UNBOUNDED()
    elif groups.sd == 0:
        yield SD_IS_ZERO()
    elif is_penalised and groups.sd > _LARGE_SD and problem.n_groups < _MANY_GROUPS:
        yield PENALTY_SHRINKS(cause=f"the {problem.n_groups} groups differ widely")
    elif is_penalised and problem.total < _ROWS_FOR_EACH_PARAM * is_estimated.sum():
        cause = f"there are {problem.total:.0f} observations for {is_estimated.sum()} parameters"
        yield PENALTY_SHRINKS(cause=cause)
    if (
        problem.n_groups < _FEWEST_GROUPS
        and (is_between := problem.is_between & is_estimated).any()
    ):
        yield FEW_GROUPS(params=np.flatnonzero(is_between), n_groups=problem.n_groups)
