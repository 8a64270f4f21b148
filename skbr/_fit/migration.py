"""Open the models that earlier releases saved."""

from typing import Any

import numpy as np

from skbr._core.arrays import Array
from skbr._fit.record import FORMAT
from skbr._fit.specification import logit_spec

# Below this eigenvalue of the correlations, a covariance has too few digits left to be factored.
_LEAST_EIGENVALUE = 1e-12


def refuse_newer_format(state: dict[str, Any]) -> int:
    """Return the format of an estimator's state, if this version can read it."""
    found = state.get("_record", {}).get("format", FORMAT)
    if found > FORMAT:
        raise ValueError(
            f"This model was saved in format {found}, and this version of skbr reads formats "
            f"up to {FORMAT}. Upgrade skbr."
        )
    return int(found)


def migrate(state: dict[str, Any]) -> dict[str, Any]:
    """Return a linear estimator's state in the current format."""
    found = refuse_newer_format(state)
    for step in [_from_format_1, _from_format_2, _from_format_3][found - 1 :]:
        state = step(state)
    return state


def _from_format_3(state: dict[str, Any]) -> dict[str, Any]:
    added = {"format": 4, "has_groups": False, "n_held_out_groups": 0, "stretch": None}
    return state | {"_record": state["_record"] | added}


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    record = state["_record"] | {"format": 3, "rows": None, "pooling": None}
    record["spec"] = record.pop("design") | {"class_weights": record.pop("class_weights")}
    return state | {"_record": record, "alpha_": record["spec"]["alpha"]}


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    old, is_kept = state["_record"], ~state["aliased_"]
    fields = "classes", "order", "logit_pairs", "parallel", "has_intercept"
    spec = logit_spec(*(old["design"][field] for field in fields))
    factor, eigenvalues = _factor(state["covariance_"][np.ix_(is_kept, is_kept)])
    root = np.zeros((len(factor), len(is_kept)))
    root[:, is_kept] = factor
    fault, objective = None, np.nan
    if eigenvalues[0] < _LEAST_EIGENVALUE:
        fault = "its covariance has lost its digits to uncentred or collinear features"
    if old["correction"]:
        root[:], fault = np.nan, "it has no errors for its probability correction"
    elif not old["power"]:
        objective = state["log_likelihood_"]
    elif old["method"] != "median" and not fault:
        objective = state["log_likelihood_"] - 2 * old["power"] * np.linalg.slogdet(factor)[1]
    added = {"root": root, "root_fault": fault, "robust": None, "centre": None, "undecided": None}
    record = old | added | {"format": 2, "design": spec}
    return state | {"_record": record, "penalized_log_likelihood_": float(objective)}


def _factor(covariance: Array) -> tuple[Array, Array]:
    scales = np.sqrt(covariance.diagonal())
    eigenvalues, vectors = np.linalg.eigh(covariance / scales / scales[:, None])
    return (vectors * np.sqrt(np.abs(eigenvalues))).T * scales, eigenvalues
