"""Whether a table reports coefficients, odds ratios or hazard ratios."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from skbr._core.arrays import Array
from skbr._data.settings import check_flag
from skbr._kinds import Fit
from skbr._reporting.headings import describe_model, describe_order
from skbr._reporting.scale import Scale


class Measure(NamedTuple):
    """What the estimates of a table are."""

    ratio_of: Literal["odds", "hazard", "cumulative hazard", ""]  # Empty for coefficients.
    effect: str  # What the heading calls them.
    direction: str  # What an axis calls the outcome that a higher value favours.
    intercept_unit: str = ""
    # A ratio is the exponential of the coefficient times this sign.
    slope_sign: int = 1
    intercept_sign: int = 1

    @property
    def remark(self) -> str:
        """What the corner of a data frame says of this. Odds ratios and coefficients are usual."""
        return "" if self.ratio_of in {"", "odds"} else f"{self.ratio_of} ratios"

    def convert(self, scale: Scale, effects: Array, is_slope: Any = True) -> tuple[Scale, Array]:
        """Turn coefficients into this measure. The last axis of `effects` is `EFFECT_COLUMNS`."""
        if not self.ratio_of:
            return scale, effects
        effects = multiply_effects(
            effects, np.where(is_slope, self.slope_sign, self.intercept_sign)
        )
        with np.errstate(over="ignore"):
            effects[..., :3] = np.exp(effects[..., :3])
        quantity = f"{self.ratio_of.capitalize()} ratio"
        return replace(scale.exponentiated(), quantity=quantity, direction=self.direction), effects


def multiply_effects(effects: Array, multipliers: Array) -> Array:
    """Multiply each row's estimate and limits, and keep the limits in order."""
    multipliers = multipliers[..., None]
    effects = np.where(multipliers < 0, effects[..., [0, 2, 1, 3]], effects)
    effects[..., :3] *= multipliers
    return effects


def choose_measure(fit: Fit, exponentiate: Any) -> Measure:
    """Read the argument `exponentiate`."""
    link, words = fit.spec["link"], describe_model(fit)
    if isinstance(exponentiate, str) and exponentiate == "auto":
        exponentiate = link == "logit"
    check_flag("exponentiate", exponentiate, "'auto', True or False")
    if link == "logit":
        if not exponentiate:
            return Measure("", f"logarithms of the {words.effect}", words.direction)
        # The odds of a threshold run the other way from those of the slopes.
        unit = "odds of lower" if fit.structure.sign < 0 else "odds"
        return Measure("odds", words.effect, words.direction, unit)
    if not exponentiate:
        return Measure("", words.effect, words.direction)
    if link not in {"cloglog", "loglog"}:
        raise ValueError(
            f"Under link={link!r}, the exponential of a coefficient is no ratio of odds or of "
            "hazards. Leave out exponentiate, or get a ratio of risks from compare_probabilities."
        )
    return _hazard_ratios(fit)


def _hazard_ratios(fit: Fit) -> Measure:
    """Describe the hazard that a cloglog or a loglog model makes proportional.

    Under cloglog, the predictor is the log of the cumulative hazard of the event, or of ending at
    or below a level. Under loglog it is minus that of the opposite outcome.
    """
    spec, sign = fit.spec, 1 if fit.spec["link"] == "cloglog" else -1
    slope_sign = sign * int(fit.structure.sign)
    formula = "exp(coefficient)" if slope_sign > 0 else "exp(-coefficient)"
    ratio_of: Literal["hazard", "cumulative hazard"] = "hazard"
    if (order := spec["order"]) is None:
        direction = effect = f"hazard of {spec['classes'][spec['logit_pairs'][0, int(sign < 0)]]}"
    else:
        way, side = ("up", "lower") if sign > 0 else ("down", "higher")
        effect = "hazard of ending at a level"
        if fit.structure.n_logits > 1 and not fit.structure.parallel.all():
            # Such a slope multiplies the hazard up to its threshold, and not that of one level.
            ratio_of, effect = "cumulative hazard", "cumulative hazard of ending before a threshold"
        direction = f"{ratio_of} of ending at a {side} level"
        effect += f", going {way} {describe_order(spec['classes'][order])}"
        formula += f", so that one above 1 favours {side} levels"
    within = f", {fit.within}" if fit.within else ""
    effect = f"ratios of the {effect}{within}; each is {formula}"
    return Measure(ratio_of, effect, direction + within, "cumulative hazard", slope_sign, sign)
