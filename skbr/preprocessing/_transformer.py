"""FormulaTransformer, which ties the parsing, learning and building of a formula together."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from skbr._core.arrays import Array
from skbr._data.alignment import check_index_order
from skbr._data.settings import check_flag
from skbr._data.tables import default_names
from skbr._text import listing
from skbr.preprocessing._independence import check_row_by_row
from skbr.preprocessing._levels import warn_of_unmatched_text
from skbr.preprocessing._matrix import Cell, build_matrix, list_features, plan_terms
from skbr.preprocessing._parsing import parse, unknown_column
from skbr.preprocessing._size import check_width
from skbr.preprocessing._state import FORMAT, FormulaState, Source, Variable
from skbr.preprocessing._types import (
    convert_to_fitted_type,
    describe_column,
    read_complete_column,
    read_table,
)
from skbr.preprocessing._variables import evaluate, learn_variable, warn_of_unknown_unit


class FormulaTransformer(TransformerMixin, BaseEstimator):
    """Build features from a table by a formula, such as ``"bs(age, df=3) + race * smoke"``.

    Text, categorical and boolean columns are factors. The intercept is the estimator's, so each
    factor leaves out its reference level. Rows are never dropped: a missing value, or a level that
    the fit did not see, is an error. :mod:`skbr.inference` learns from this transformer which
    features make each term.

    Parameters
    ----------
    formula : str, default=None
        The right side of a formula, in formulaic's grammar, which needs ``skbr[formula]``. **A
        formula is Python code, and is run**, so never take one from someone you do not trust.
        None takes every column as a main effect, and runs nothing. The columns of an array are
        named ``x0``, ``x1``, ...
    reference : dict, default=None
        A mapping from column names to reference levels. For other factors, the reference is the
        first observed level of a Categorical, or else the level that sorts first.
    sparse_output : bool, default=False
        Whether to return a CSR matrix, which suits factors with many levels.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns of X, if it had any.

    Notes
    -----
    A Categorical's declared levels count as seen. One that has no training rows gets a feature
    of zeros, which the estimators report as aliased.

    Beyond the training range, ``bs``, ``ns`` and ``cr`` splines are extrapolated linearly.

    Examples
    --------
    >>> from skbr.datasets import load_birth_weight
    >>> from skbr.preprocessing import FormulaTransformer
    >>> X, y = load_birth_weight(return_X_y=True, as_frame=True)
    >>> formula = FormulaTransformer("log(lwt) + race", reference={"race": "other"}).fit(X)
    >>> formula.get_feature_names_out().tolist()
    ['log(lwt)', 'race[white]', 'race[black]']
    >>> formula.transform(X[:2]).round(2)
    array([[5.2 , 0.  , 1.  ],
           [5.04, 0.  , 0.  ]])
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        reference: Mapping[str, Any] | None = None,
        sparse_output: bool = False,
    ) -> None:
        self.formula = formula
        self.reference = reference
        self.sparse_output = sparse_output

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the levels of the factors, and the knots and centres of the expressions.

        Parameters
        ----------
        X : {data frame, array-like} of shape (n_samples, n_columns)
            The table. Columns that the formula does not use can hold anything.
        y : array-like, default=None
            Not learned from. If its index holds the labels of X in another order, there is a
            warning, since the next step of a Pipeline may no longer see the index of X.

        Returns
        -------
        self
            The fitted transformer.
        """
        self._check_parameters()
        check_index_order(X=X, y=y)
        table, given = read_table(X)
        names = given or default_names(table.shape[1])
        state = _learn_state(table, names, self.formula, self.reference or {}, self.sparse_output)
        # Nothing is stored until here, so that a failure leaves an earlier fit as it was.
        self._design, self.n_features_in_ = state, len(names)
        if given:
            self.feature_names_in_ = np.array(given, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def transform(self, X: Any) -> Any:
        """Build the features of any rows, each independently of the others.

        Parameters
        ----------
        X : {data frame, array-like} of shape (n_samples, n_columns)
            A data frame needs only the columns that the formula uses, in any order.

        Returns
        -------
        {ndarray, sparse matrix} of shape (n_samples, n_features)
            The features, as floats.
        """
        check_is_fitted(self)
        state = self._design
        table, given = read_table(X)
        if given is None or not hasattr(self, "feature_names_in_"):
            validate_data(self, table, reset=False, skip_check_array=True)
            given = state["names"]
        positions = {name: position for position, name in enumerate(given)}
        used = {position: state["names"][position] for position in state["columns"]}
        if absent := [name for name in used.values() if name not in positions]:
            raise ValueError(
                f"X lacks columns that the fit used: {listing(absent)}. Add them, or rename some "
                f"of {listing(given, 20)}."
            )
        columns, in_expressions = {}, _columns_in_expressions(state["variables"])
        for position, name in used.items():
            values = read_complete_column(table, positions[name], name)
            columns[position] = convert_to_fitted_type(
                values, state["columns"][position], name, position in in_expressions
            ).rename(name)
        for variable in state["variables"]:
            warn_of_unknown_unit(variable, columns, state["columns"])
        variables = [evaluate(variable, columns) for variable in state["variables"]]
        return build_matrix(state, variables, self.sparse_output)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the features, as in ``age``, ``bs(age, df=3)[1]`` and ``race[black]:smoke[yes]``.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The names of the columns of X. They must equal `feature_names_in_` if that exists.

        Returns
        -------
        ndarray of str
            A different name for each feature.
        """
        variables, features = self._describe(input_features)
        names: dict[str, None] = {}
        for _, cells in features:
            pieces = [_name_cell(variables[index], cell) for index, cell in cells.items()]
            name = stem = ":".join(pieces)
            # Number any duplicates, which arise if a column is named like another column's feature.
            copies = 1
            while name in names:
                name = f"{stem} ({(copies := copies + 1)})"
            names[name] = None
        return np.array(list(names), dtype=object)

    def _describe(
        self, input_features: Any = None
    ) -> tuple[list[Variable], list[tuple[list[int], dict[int, Cell]]]]:
        """Return the variables, and a description of each feature, for skbr.inference.

        A feature is described by the indices of its term's variables, and by the cell (the level,
        contrast or basis function) that each variable contributes to it.
        """
        check_is_fitted(self)
        names = self._design["names"]
        if input_features is not None:
            given = [str(name) for name in input_features]
            if hasattr(self, "feature_names_in_") and given != names:
                raise ValueError("input_features is not equal to feature_names_in_. Leave it out.")
            if len(given) != len(names):
                raise ValueError(
                    "input_features should have length equal to number of features "
                    f"({len(names)}), got {len(given)}."
                )
            names = given
        variables = [variable.copy() for variable in self._design["variables"]]
        for variable in variables:
            if variable["code"] is None:
                variable["name"] = names[variable["columns"][0]]
        features = [(term["variables"], cells) for term, cells in list_features(self._design)]
        return variables, features

    def _check_parameters(self) -> None:
        if not isinstance(self.formula, str | None):
            raise ValueError(
                f"formula={self.formula!r} is not valid. Use text such as 'age + race', or None."
            )
        if not isinstance(self.reference, Mapping | None):
            raise ValueError(
                f"reference={self.reference!r} is not valid. Use a dict from columns to levels, "
                "such as {'race': 'white'}."
            )
        check_flag("sparse_output", self.sparse_output)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_design")

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (found := state.get("_design", {}).get("format", FORMAT)) > FORMAT:
            raise ValueError(
                f"This transformer was saved in format {found}, and this version of skbr reads "
                f"formats up to {FORMAT}. Upgrade skbr."
            )
        if found == 1:
            old = state["_design"]
            columns = {at: column | {"dtype": None} for at, column in old["columns"].items()}
            state = state | {"_design": old | {"format": 2, "columns": columns}}
        super().__setstate__(state)


def _columns_in_expressions(sources: Sequence[Source]) -> set[int]:
    """Return the positions of the columns that are used inside an expression."""
    return {position for source in sources if source["code"] for position in source["columns"]}


def _name_cell(variable: Variable, cell: Cell) -> str:
    """Return one variable's part of a feature's name, such as "age" or "race[black]"."""
    has_label = cell.label or variable["levels"] is not None
    return f"{variable['name']}[{cell.label}]" if has_label else variable["name"]


def _learn_state(
    table: Any, names: list[str], formula: str | None, reference: Mapping[str, Any], is_sparse: bool
) -> FormulaState:
    """Parse the formula, learn its columns and variables from the table, and plan its terms."""
    sources, terms = parse(formula, names)
    types, columns, in_expressions = {}, {}, _columns_in_expressions(sources)
    for position in sorted({position for source in sources for position in source["columns"]}):
        name = names[position]
        values = read_complete_column(table, position, name)
        types[position] = describe_column(values, name)
        columns[position] = convert_to_fitted_type(
            values, types[position], name, position in in_expressions
        ).rename(name)
    keys = [_reference_key(source, names, reference) for source in sources]
    variables = [
        learn_variable(source, columns, reference.get(key))
        for source, key in zip(sources, keys, strict=True)
    ]
    for variable in variables:
        check_row_by_row(variable, columns)
        warn_of_unmatched_text(variable, columns)
    for key in reference:
        users = [variable for variable, own in zip(variables, keys, strict=True) if own == key]
        # A column of X that the formula does not use is allowed, because a grid search may try
        # several formulas with the same `reference`.
        if not users and key not in names:
            raise unknown_column(str(key), names, "reference")
        if users and all(variable["levels"] is None for variable in users):
            raise ValueError(
                f"reference names {key!r}, which holds numbers. Make it a factor, with C(...) in "
                "the formula or with astype('category')."
            )
    check_width(terms, variables, table.shape[0], is_sparse)
    state = FormulaState(
        format=FORMAT,
        names=names,
        columns=types,
        variables=variables,
        terms=plan_terms(terms, variables),
    )
    if next(list_features(state), None) is None:
        raise ValueError("The formula gives no features. Name a column that varies.")
    return state


def _reference_key(source: Source, names: list[str], reference: Mapping[str, Any]) -> str:
    """Return the key under which `reference` would hold this variable's reference level."""
    # C(column) has the same levels as the column, so the column's name can stand for it.
    is_column = (source["code"] or "").startswith(
        tuple(f"C(_columns[{source['columns'][0]}]{end}" for end in ",)")
    )
    is_column = is_column and source["name"] not in reference
    return names[source["columns"][0]] if is_column else source["name"]
