"""Load the bundled tables, with a row for each subject."""

import inspect
from collections.abc import Callable
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skbr._docstrings import fill_docstring
from skbr.datasets._counts import from_counts

_LOADER_DOCS = {
    "parameters_and_returns": """
    Parameters
    ----------
    return_X_y : bool, default=False
        Whether to return ``(data, target)`` instead of a Bunch.
    as_frame : bool, default=False
        Whether to return pandas objects instead of arrays.

    Returns
    -------
    sklearn.utils.Bunch or tuple
        The Bunch has ``data``, ``target``, ``feature_names``, ``target_names`` (in the order of the
        target's values), ``DESCR``, and ``frame`` (data and target together, if `as_frame`).
    """
}


@fill_docstring(_LOADER_DOCS)
def load_wine_bitterness(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load 72 ratings of the bitterness of white wine (ordinal).

    The features are ``temperature`` at crushing (1 is warm, 0 is cold) and ``contact`` of the
    juice with the skins (1 is yes). The target ``rating`` runs from 1, the least bitter, to 5.
    Each of nine judges gave eight of the ratings, and the Bunch's ``judge`` says which.

    Source: Randall, J. H. (1989). The analysis of sensory data by generalized linear model.
    Biometrical Journal 31, 781-793.

    $parameters_and_returns
    """
    frame, names = _expand_counts(_read_csv("wine_bitterness"), 5, "rating")
    frame["rating"] += 1
    return _bundle(
        load_wine_bitterness, frame, names, return_X_y, as_frame, _read_csv("wine_judges")["judge"]
    )


@fill_docstring(_LOADER_DOCS)
def load_infertility(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load a matched case-control study of 248 women, on infertility after abortion (binary).

    Each of 83 women with secondary infertility was matched to two controls (in one set, to one) on
    ``education`` (0 is up to 5 years, 1 is 6 to 11, and 2 is more), ``age`` and ``parity``. The
    Bunch's ``stratum`` is each row's matched set. The exposures ``induced`` and ``spontaneous``
    count earlier abortions, with 2 for two or more. The target ``case`` is 1 for infertility.

    Source: Trichopoulos, D. et al. (1976). Induced abortion and secondary infertility. British
    Journal of Obstetrics and Gynaecology 83, 645-650.

    $parameters_and_returns
    """
    frame = _read_csv("infertility")
    frame["education"] = frame["education"].map({"0-5yrs": 0, "6-11yrs": 1, "12+ yrs": 2})
    stratum, frame["case"] = frame.pop("stratum"), frame.pop("case")
    return _bundle(load_infertility, frame, ["control", "case"], return_X_y, as_frame, stratum)


@fill_docstring(_LOADER_DOCS)
def load_endometrial(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the histology grades of 79 patients with endometrial cancer (binary, separated).

    The features are ``NV`` (1 if neovasculation is present), ``PI`` (the pulsatility index of
    the uterine artery) and ``EH`` (the height of the endometrium). The target ``HG`` is 1 for a
    high grade.

    Source: Heinze, G. and Schemper, M. (2002). A solution to the problem of separation in
    logistic regression. Statistics in Medicine 21, 2409-2419. The data were provided by
    Dr E. Asseryanis of the Medical University of Vienna.

    $parameters_and_returns
    """
    return _bundle(
        load_endometrial, _read_csv("endometrial"), ["low", "high"], return_X_y, as_frame
    )


@fill_docstring(_LOADER_DOCS)
def load_stem_cell(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load 829 opinions on whether to fund stem cell research (ordinal).

    The features are ``female`` and ``religion`` (1 is fundamentalist, 2 moderate, 3 liberal).
    The target ``research`` runs from 0, definitely fund, to 3, definitely do not.

    Source: the 2006 General Social Survey, as tabulated in Agresti, A. (2010). Analysis of
    Ordinal Categorical Data, 2nd edition, section 4.1.5. Wiley.

    $parameters_and_returns
    """
    return _bundle(
        load_stem_cell, *_expand_counts(_read_csv("stem_cell"), 4, "research"), return_X_y, as_frame
    )


@fill_docstring(_LOADER_DOCS)
def load_alligators(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the main food of 219 alligators from four Florida lakes (nominal).

    The features are ``large`` (longer than 2.3 m), ``female``, and indicators of the lakes
    ``oklawaha``, ``trafford`` and ``george``, against Lake Hancock. The target ``food`` is 0 to 4
    for fish, invertebrate, reptile, bird and other.

    Source: Agresti, A. (2002). Categorical Data Analysis, 2nd edition, section 7.1.2. Wiley.

    $parameters_and_returns
    """
    return _bundle(
        load_alligators, *_expand_counts(_read_csv("alligators"), 5, "food"), return_X_y, as_frame
    )


@fill_docstring(_LOADER_DOCS)
def load_birth_weight(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """Load the risk factors for low weight in 189 births (binary, with factors).

    The features describe the mother: ``age`` in years, ``lwt`` (her weight in pounds at the last
    menstrual period), ``race`` (white, black or other), ``smoke`` (during pregnancy), ``ptl``
    (the number of earlier premature labours), ``ht`` (a history of hypertension), ``ui`` (uterine
    irritability) and ``ftv`` (the number of visits to a physician in the first trimester). The
    target ``low`` is 1 for a birth weight under 2.5 kg.

    With `as_frame`, ``race`` is a Categorical, and so are ``smoke``, ``ht`` and ``ui``, with the
    levels no and yes. They need a :class:`~skbr.preprocessing.FormulaTransformer` or an encoder.
    Without it the data are numbers that an estimator takes as they are: 1 is yes, and ``race``
    becomes the indicators ``race_black`` and ``race_other``, against white.

    Source: Hosmer, D. W. and Lemeshow, S. (1989). Applied Logistic Regression. Wiley. The data
    were collected at Baystate Medical Center, Springfield, Massachusetts, in 1986. The rows are
    in the order of ``birthwt`` in the R package MASS.

    $parameters_and_returns
    """
    frame = _read_csv("birth_weight")
    race = frame["race"] = pd.Categorical(frame["race"], ["white", "black", "other"])
    for name in ["smoke", "ht", "ui"]:
        answers = pd.Categorical(frame[name], ["no", "yes"])
        frame[name] = answers if as_frame else answers.codes
    if not as_frame:
        # Race is nominal, so it needs indicators: a single slope for its codes would be
        # meaningless.
        for level in race.categories[1:]:
            frame.insert(frame.columns.get_loc("race"), f"race_{level}", race == level)
        del frame["race"]
    return _bundle(load_birth_weight, frame, ["normal", "low"], return_X_y, as_frame)


def _read_csv(name: str) -> pd.DataFrame:
    with (files("skbr.datasets") / f"{name}.csv").open() as file:
        return pd.read_csv(file)


def _expand_counts(
    table: pd.DataFrame, n_classes: int, target: str
) -> tuple[pd.DataFrame, list[str]]:
    """Expand a table whose last `n_classes` columns are counts to one row for each subject.

    Also return the names of those columns, which name the classes.
    """
    X, y, counts = from_counts(table.iloc[:, :-n_classes], table.iloc[:, -n_classes:].to_numpy())
    frame = X.assign(**{target: y}).loc[X.index.repeat(counts.astype(int))]
    return frame.reset_index(drop=True), table.columns[-n_classes:].to_list()


def _bundle(
    loader: Callable[..., Any],
    frame: pd.DataFrame,
    target_names: list[str],
    return_X_y: bool,
    as_frame: bool,
    groups: pd.Series | None = None,
) -> Any:
    """Build a loader's result from a frame whose last column is the target."""
    data, target = frame.iloc[:, :-1].copy(), frame.iloc[:, -1].copy()
    if not as_frame:
        data, target = np.array(data, dtype=float, order="C"), np.array(target)
    if return_X_y:
        return data, target
    extras = {} if groups is None else {str(groups.name): groups if as_frame else groups.to_numpy()}
    return Bunch(
        **extras,
        data=data,
        target=target,
        frame=frame if as_frame else None,
        feature_names=frame.columns[:-1].to_list(),
        target_names=np.array(target_names),
        DESCR=inspect.cleandoc(loader.__doc__ or "").partition("\n\nParameters\n")[0],
    )
