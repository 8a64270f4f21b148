"""Statistical checks of a finished fit. What they find is warned of, and kept for its summary.

Each module holds some checks together with the wording of their notes.
"""

from skbr._diagnostics.convergence import check_convergence
from skbr._diagnostics.data import check_data
from skbr._diagnostics.dependent_rows import check_dependent_rows
from skbr._diagnostics.groups import check_groups
from skbr._diagnostics.level_order import check_level_order
from skbr._diagnostics.overfitting import check_chosen_ridge, check_overfitting, check_scales
from skbr._fit.solving import FinishedFit
from skbr._notes import Note


def diagnose(fit: FinishedFit) -> list[Note]:
    """Run every check that applies to a linear model."""
    checks = [check_data, check_convergence, check_groups, check_overfitting, check_scales]
    if fit.has_chosen_ridge:
        checks += [check_chosen_ridge, check_dependent_rows]
    return [note for check in [*checks, check_level_order] for note in check(fit)]
