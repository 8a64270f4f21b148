"""The profile likelihood of one parameter."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skbr._contrasts.likelihood import ProfileLikelihood
from skbr._contrasts.wald import normal_quantile
from skbr._docstrings import QUESTION_DOCS, fill_docstring
from skbr._kinds import Need, read_fit
from skbr._text import listing
from skbr.plotting._display import Display, add_legend, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ProfileDisplay(Display):
    """A parameter's profile (penalised) log-likelihood, beside the parabola behind Wald intervals.

    Parameters
    ----------
    table : pandas.DataFrame
        ``profile`` and ``wald``, each less its maximum, indexed by the parameter's value.
    level : float, default=0.95
        The confidence level at whose limits the curves cross a dotted line.
    """

    def __init__(self, table: pd.DataFrame, *, level: float = 0.95) -> None:
        self.table, self.level = table, level

    @classmethod
    @fill_docstring(QUESTION_DOCS)
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: ArrayLike,
        param: str,
        *,
        level: float = 0.95,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        ax: Axes | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Profile a parameter to a little beyond its limits.

        Parameters
        ----------
        estimator : fitted estimator, Pipeline or search
            A mean, Jeffreys or maximum likelihood fit.
        X, y : array-like
            The data of the fit.
        param : str
            The parameter's name.
        $level
        $training_weights
        $ax
        $training_groups

        Returns
        -------
        ProfileDisplay
            The display, drawn.
        """
        fit = read_fit(
            estimator, "ProfileDisplay", Need.LIKELIHOOD, Need.ONE_DATA_SET, groups=groups
        )
        index, *others = fit.select(param)
        if others:
            raise ValueError(f"Name one parameter, such as one of {listing(fit.names[others])}.")
        contrast = fit.unit_contrasts(np.array([index]))
        fit.warn_if_confounded(contrast)
        likelihood = ProfileLikelihood(fit.read_data(X, y, sample_weight, offset, groups))
        estimate, lower, upper = likelihood.intervals(contrast, [param], level)[0]
        if not np.isfinite([lower, upper]).any():
            raise ValueError(f"{param!r} has no finite limit, so its profile has nothing to show.")
        # An unbounded side runs as far as the finite substitute for the estimate.
        lower, upper = np.where(np.isfinite([lower, upper]), [lower, upper], fit.params[index])
        values = np.linspace(lower - 0.15 * (upper - lower), upper + 0.15 * (upper - lower), 61)
        curves = {
            "profile": likelihood.curve(index, values),
            "wald": -(((values - estimate) / fit.errors[index]) ** 2) / 2,
        }
        return cls(pd.DataFrame(curves, pd.Index(values, name=param)), level=level).plot(ax)

    def _draw(self, ax: Axes) -> None:
        cut = -(normal_quantile(self.level) ** 2) / 2
        values, profile, wald = self.table.index, self.table["profile"], self.table["wald"]
        lines = {"Profile": ax.plot(values, profile.to_numpy(), color="C0")[0]}
        if wald.notna().any():
            lines["Wald"] = ax.plot(values, wald.to_numpy(), "--", color="C1")[0]
        lines[f"{100 * self.level:g}% interval"] = ax.axhline(cut, color="0.4", linestyle=":")
        ax.set(xlabel=plain(values.name), ylabel="Log-likelihood, less its maximum")
        ax.set_ylim(2.2 * cut, -0.1 * cut)
        add_legend(ax, list(lines.values()), lines)
