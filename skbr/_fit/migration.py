"""Open the models that earlier releases saved, by upgrading their state one format at a time."""

import re
import zlib
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skbr._core.arrays import Array
from skbr._core.design.observations import Observations
from skbr._core.procedures.estimation import Method
from skbr._data.tables import default_names
from skbr._fit.information import defer_information
from skbr._fit.record import FORMAT
from skbr._fit.specification import Specification, logit_spec
from skbr._notes import Names, NoteKind, SavedNote
from skbr.exceptions import SeparationWarning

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
    record = state["_record"] | added | {"matching": None, "random_intercept": None}
    record["covariance_factor"] = record.pop("root")
    record["covariance_fault"] = record.pop("root_fault")
    record["spec"] = {key: record["spec"][key] for key in Specification.__annotations__}
    record["information"] = None
    if rows := record.pop("rows"):
        settings = record["method"], record["power"], state["tol"], state["max_iter"]
        method, rows = Method(*settings, record["correction"]), _unpack_rows(rows)
        record["information"] = defer_information(record["spec"], state["params_"], method, rows)
    if pooling := record["pooling"]:
        record["pooling"] = pooling = dict(pooling)
        pooling["covariance_factors"] = pooling.pop("roots")
    features = [] if "feature_names_in_" in state else default_names(state["n_features_in_"])
    names = Names(list(state["param_names_"]) if features else [], features)
    record["notes"] = [_read_old_note(text, names) for text in record["notes"]]
    return state | {"_record": record}


def _unpack_rows(packed: dict[str, Any]) -> Observations:
    """Read the training rows that format 3 saved in place of a wide ridge fit's covariance."""

    def expand(compressed: bytes, dtype: str, shape: tuple[int, ...]) -> Array:
        planes = np.frombuffer(zlib.decompress(compressed), np.uint8)
        return planes.reshape(np.dtype(dtype).itemsize, -1).T.copy().view(dtype).reshape(shape)

    arrays = {name: expand(*parts) for name, parts in packed["arrays"].items()}
    X = arrays["X"]
    if "indices" in arrays:
        X = sparse.csr_array((X, arrays["indices"], arrays["indptr"]), packed["shape"])
    return Observations(X, arrays["codes"], arrays["weights"], arrays.get("offset"))


def _read_old_note(text: str, made_up_names: Names) -> SavedNote:
    """Split a note that was saved as text into its finding and its advice.

    Made-up names such as 'x0' are replaced by indices, so that a Pipeline can supply real ones.
    """
    if text.startswith("With no intercept"):
        return "no_intercept", {}
    kind = next((kind for start, kind in _OLD_NOTES.items() if text.startswith(start)), None)
    finding, *advice = re.split(r"(?<=\.) (?=[A-Z]|skbr\.)", text, maxsplit=1)
    if finding.startswith("The fit did not converge: it reached"):
        finding, advice = "The fit did not converge.", ["It" + text.partition(": it")[2]]
    is_about_labels = text.startswith(("y ", "The labels", "The levels", "No row", "The data con"))

    def index_names(sentence: str) -> list[Any]:
        pieces: list[Any] = re.split(r"('x\d+(?:\[.*?\])?')", sentence)
        for at, piece in enumerate([] if is_about_labels else pieces):
            for field, names in made_up_names._asdict().items():
                if at % 2 and piece[1:-1] in names:
                    pieces[at] = field, names.index(piece[1:-1])
        return pieces

    kind = kind or (_OLD_FINDING if _OLD_FINDINGS.search(text) else _OLD_ADVICE)
    return kind.name, {"finding": index_names(finding), "advice": index_names("".join(advice))}


def _define_old_note(name: str, **settings: Any) -> NoteKind:
    """Define a kind of note whose facts are pieces of text, with indices in place of names."""

    def join(names: Names, pieces: list[Any]) -> str:
        return "".join(
            piece if isinstance(piece, str) else repr(getattr(names, piece[0])[piece[1]])
            for piece in pieces
        )

    return NoteKind(
        name,
        lambda names, finding, advice: join(names, finding),
        lambda names, finding, advice: join(names, advice),
        **settings,
    )


_OLD_ADVICE = _define_old_note("old_advice")
_OLD_FINDING = _define_old_note("old_finding", is_for_readers=True)
_OLD_FAILURE = _define_old_note("old_failure", is_for_readers=True, category=ConvergenceWarning)
_OLD_NOTES = {
    "The fit did not converge": _OLD_FAILURE,
    "The maximum likelihood fit did not converge": _OLD_FAILURE,
    "The data are separated": _define_old_note(
        "old_separation", is_for_readers=True, category=SeparationWarning
    ),
}
# How the other notes begin that the reader of a paper needs.
_OLD_FINDINGS = re.compile(
    r"^(No row has|\d+ rows cannot|The weights sum|The median|The penalised|With \d+ levels"
    r"|Robust errors|The effect of)"
)


def _from_format_2(state: dict[str, Any]) -> dict[str, Any]:
    record = state["_record"] | {"format": 3, "rows": None, "pooling": None}
    record["spec"] = record.pop("design") | {"class_weights": record.pop("class_weights")}
    return state | {"_record": record, "alpha_": record["spec"]["alpha"]}


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 held the covariance itself, and no objective. Work out its factor and that."""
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
    """Return a factor of a covariance, and the eigenvalues of its correlation matrix."""
    scales = np.sqrt(covariance.diagonal())
    eigenvalues, vectors = np.linalg.eigh(covariance / scales / scales[:, None])
    return (vectors * np.sqrt(np.abs(eigenvalues))).T * scales, eigenvalues
