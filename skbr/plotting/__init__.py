"""Pictures of fits, as scikit-learn Display classes. They need matplotlib: ``skbr[plot]``.

Make one with ``from_estimator``, which also draws it. It keeps its numbers in ``table`` and its
axes in ``ax_`` and ``figure_``, and ``plot`` draws it again.
"""

from skbr.plotting._calibration import OrdinalCalibrationDisplay
from skbr.plotting._effects import EffectsDisplay
from skbr.plotting._forest import ForestDisplay
from skbr.plotting._influence import InfluenceDisplay
from skbr.plotting._logits import AdjacentLogitsDisplay
from skbr.plotting._odds_curve import OddsCurveDisplay
from skbr.plotting._probability import ProbabilityDisplay
from skbr.plotting._profile import ProfileDisplay

__all__ = [
    "AdjacentLogitsDisplay",
    "EffectsDisplay",
    "ForestDisplay",
    "InfluenceDisplay",
    "OddsCurveDisplay",
    "OrdinalCalibrationDisplay",
    "ProbabilityDisplay",
    "ProfileDisplay",
]
