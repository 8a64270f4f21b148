"""The crude (unadjusted) effects of a regression table."""

import numpy as np

from skbr._contrasts.fitted_data import FittedData
from skbr._core.arrays import Array
from skbr._data.validation import check_features
from skbr._kinds import Fit, Need
from skbr._notes import collect_warnings, warn, warn_of
from skbr._pipeline.probing.meanings import Meaning
from skbr._pipeline.probing.probe import Probe
from skbr._text import listing
from skbr.inference._effects import TableNumbers, estimate_effects, test_dropping


def estimate_crude(
    fit: Fit,
    data: FittedData,
    probe: Probe | None,
    meanings: dict[int, Meaning],
    params: Array,
    splines: list[Array],
    level: float,
    need: Need | None,
    warned: set[str],
) -> TableNumbers:
    """Estimate each of these parameters from a fit to its own raw column alone.

    An intercept or an interaction has no such estimate, and gets NaN. The warnings in `warned`
    have been issued for the full fit, and are not repeated for each crude one.
    """
    matrix, crude = (
        check_features(data.features),
        TableNumbers(np.full((len(params), 4), np.nan), {}),
    )
    for features in _features_by_column(fit, probe):
        own = fit.params_of(features)
        if not (is_shown := np.isin(params, own)).any() or not abs(matrix[:, features]).sum():
            continue
        with collect_warnings():  # They are repeated below, with the features' real names.
            alone, own_data = fit.refit(data, features)
        if alone.aliased[alone.structure.is_slope].all():
            continue
        # The indices that parameters of the full fit have in the crude one.
        renumbered = np.zeros(len(fit.params), dtype=int)
        renumbered[own] = np.flatnonzero(alone.structure.is_slope)
        contrasts = alone.unit_contrasts(renumbered[params[is_shown]])
        if not np.array_equal(alone.aliased[renumbered[own]], fit.aliased[own]):
            # The two fits then give a parameter different meanings, so go by what its label says.
            for contrast, param in zip(contrasts, params[is_shown].tolist(), strict=True):
                moves = dict(meanings[param].moves if param in meanings else ())
                difference = np.array([moves.get(feature, 0.0) for feature in features.tolist()])
                contrast[:] = alone.contrasts_of(difference)[fit.structure.logit_of_param[param]]
        with collect_warnings() as collected:
            warn_of([n for n in alone.saved_notes if n not in fit.saved_notes], alone.note_names)
            likelihood = alone.likelihood(own_data, need) if need else None
            crude.effects[is_shown] = estimate_effects(
                alone, own_data, likelihood, contrasts, fit.names[params[is_shown]], level
            )
            for spline in splines:
                if np.isin(spline, own).all():
                    test = test_dropping(alone, likelihood, renumbered[spline])
                    crude.spline_tests[spline.min()] = test
        for text, category, _ in collected:
            if text not in warned:
                warn(f"In the crude fit of {listing(fit.names[own], 3)}: {text}", category)
    return crude


def _features_by_column(fit: Fit, probe: Probe | None) -> list[Array]:
    """Return, for each raw column, the features that are made from that column alone."""
    if probe and fit.transformers:
        depends = probe.depends & (probe.depends.sum(axis=1, keepdims=True) == 1)
        return [np.flatnonzero(own) for own in depends.T if own.any()]
    groups: dict[str, list[int]] = {}
    for term in fit.terms:
        if term.column is not None:
            groups.setdefault(term.column, []).extend(term.features)
    return [np.sort(features) for features in groups.values()]
