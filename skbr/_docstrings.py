"""Documentation that several estimators or functions share, and the decorator that inserts it."""

import re
import textwrap
from collections.abc import Callable, Mapping
from typing import TypeVar

Documented = TypeVar("Documented")

_PLACEHOLDER = re.compile(r"^( *)\$(\w+)$", re.MULTILINE)


def fill_docstring(texts: Mapping[str, str]) -> Callable[[Documented], Documented]:
    """Return a decorator that inserts shared texts into the docstring of a class or function.

    Each line that holds only ``$name`` is replaced by ``texts[name]``, at that line's indentation.
    To add a sentence to a shared parameter's description, write it on the next line, indented as a
    description. An unknown name raises a KeyError when the module is imported.
    """

    def expand(placeholder: re.Match[str]) -> str:
        indentation, name = placeholder.groups()
        return textwrap.indent(textwrap.dedent(texts[name]).strip(), indentation)

    def decorate(documented: Documented) -> Documented:
        if documented.__doc__ is not None:  # `python -OO` removes docstrings.
            documented.__doc__ = _PLACEHOLDER.sub(expand, documented.__doc__)
        return documented

    return decorate


# The parameters and attributes that more than one estimator has.
ESTIMATOR_DOCS = {
    "bias_reduction": """
    bias_reduction : {"mean", "median", "jeffreys", "none"} or None, default="mean"
        The method of estimation: mean bias reduction (Firth's method), median bias reduction, the
        likelihood penalised by the Jeffreys prior (see `jeffreys_power`), or, with ``"none"`` or
        None, maximum likelihood.
    """,
    "link": """
    link : {"logit", "probit", "cloglog", "loglog", "cauchit"}, default="logit"
        The link function. With the logit, the slopes are log odds ratios.
    """,
    "parallel": """
    parallel : bool, names, indices, slice, boolean mask or callable, default=True
        The features whose slope is the same between all levels. True selects every feature
        (proportional odds), False selects none, and the other forms select some (partial
        proportional odds). A callable takes X and returns any of the other forms.
    """,
    "categories": """
    categories : "auto" or list, default="auto"
        The levels of y, lowest first. Every level in a list is kept, whether or not it is observed.
        ``"auto"`` takes the labels of y, in numeric order or in the order of an ordered Categorical
        or a polars Enum. Other text is sorted, with a warning.
    """,
    "decision_rule": """
    decision_rule : {"mode", "median", "mean", "kappa"}, default="mode"
        How `predict` chooses a level. ``"mode"`` takes the most probable level, which suits
        accuracy. ``"median"`` takes the median level, which suits absolute error. ``"mean"`` takes
        the level nearest to the expected level, which suits squared error. ``"kappa"`` first
        rescales the expected level to the mean and spread of the training labels, which suits
        quadratic weighted kappa.
    """,
    "random_intercept": """
    random_intercept : bool, default=False
        Whether each of the `groups` given to `fit` shifts its logits by a normally distributed
        intercept, which makes this a mixed model. The slopes then compare rows of the same group.
        ``bias_reduction="none"`` is maximum likelihood, as in R's ``glmer`` and ``clmm``.
        ``"mean"`` and ``"jeffreys"`` add a penalty that keeps the estimates finite and the standard
        deviation above 0. It needs two classes or ordered levels, and no ridge.
    """,
    "group_attributes": """
    group_sd_ : float
        The standard deviation of the random intercept. Only a fit that has one has this attribute.
    group_effects_ : pandas.Series
        Each group's expected intercept given its rows, by its label. It acts as an offset does.
    """,
    "alpha": """
    alpha : float or "auto", default=0.0
        The strength of ridge (L2) regularisation, which adds ``alpha / 2`` times the sum of the
        squared slopes to the loss. ``"auto"`` chooses it from the training data. The penalty
        depends on the units of the features, so scale them first. It is meant for prediction, and
        cannot be combined with median bias reduction, confidence intervals or tests.
    """,
    "jeffreys_power": """
    jeffreys_power : float, default=0.5
        With ``bias_reduction="jeffreys"``, the likelihood is multiplied by the determinant of the
        expected information to this power. A larger power shrinks the estimates more.
    """,
    "class_weight": """
    class_weight : dict or "balanced", default=None
        A weight for each class, which multiplies the sample weights of its rows. ``"balanced"``
        gives every observed class the same total weight.
    """,
    "tol": """
    tol : float, default=1e-8
        The convergence tolerance. The fit has converged when the next Fisher scoring step would
        change every parameter by less than `tol` standard errors.
    """,
    "max_iter": """
    max_iter : int, default=200
        The maximum number of iterations.
    """,
    "warm_start": """
    warm_start : bool, default=False
        Whether to start from the estimates of the previous fit. They are used only if that fit
        has the same parameters and they suit the new data.
    """,
    "verbose": """
    verbose : int, default=0
        If positive, print the progress of each iteration of a fit, and each confidence limit that
        is found by profile likelihood.
    """,
    "classes_": """
    classes_ : ndarray of shape (n_classes,)
        The class labels, sorted. This is the order of the columns of `predict_proba`.
    """,
    "categories_": """
    categories_ : ndarray of shape (n_classes,)
        The class labels, from the lowest level to the highest.
    """,
    "covariance_": """
    covariance_ : ndarray of shape (n_params, n_params)
        The estimated covariance matrix of `params_`: the inverse of the expected information. With
        ridge regularisation on wide data it is computed when it is first read, and is not
        available beyond 5,000 parameters.
    """,
    "alpha_": """
    alpha_ : float
        The strength of ridge regularisation that was used. Fitting with ``alpha=alpha_`` gives the
        same model.
    """,
    "aliased_": """
    aliased_ : bool ndarray of shape (n_params,)
        True for each parameter that cannot be estimated because it is collinear with earlier ones.
        Such a parameter is fixed at 0, and has NaN in `covariance_`.
    """,
    "log_likelihood_": """
    log_likelihood_ : float
        The log-likelihood at the estimates, without any penalty or multinomial coefficients.
    """,
    "penalized_log_likelihood_": """
    penalized_log_likelihood_ : float
        The objective that the fit maximises. It is NaN for a method whose estimating equations are
        not the gradient of any objective.
    """,
    "converged_": """
    converged_ : bool
        Whether the estimating equations were solved to within `tol`. It is False for maximum
        likelihood on separated data, where they have no finite solution.
    """,
    "n_iter_": """
    n_iter_ : int
        The number of iterations that were run.
    """,
    "n_features_in_": """
    n_features_in_ : int
        The number of columns of X in the fit.
    """,
    "feature_names_in_": """
    feature_names_in_ : ndarray of shape (n_features,)
        The names of the columns of X in the fit. Defined only if they are all strings.
    """,
}

# The parameters that several functions of skbr.inference and skbr.plotting have.
QUESTION_DOCS = {
    "model": """
    model : fitted estimator, Pipeline or search
        A fitted skbr estimator, a Pipeline that ends in one, or a search over one.
    """,
    "estimator": """
    estimator : fitted estimator, Pipeline or search
        A fitted skbr estimator, a Pipeline that ends in one, or a search over one.
    """,
    "training_data": """
    X, y : array-like
        The data that the model was fitted to. Other data are refused.
    """,
    "level": """
    level : float, default=0.95
        The confidence level of the intervals.
    """,
    "training_weights": """
    sample_weight, offset : array-like, default=None
        The weights and the offset that the model was fitted with, if any.
    """,
    "training_groups": """
    groups : array-like of shape (n_rows,), default=None
        The groups that the model was fitted with, if it has matched sets or a random intercept.
    """,
    "offset": """
    offset : array-like, default=None
        Known terms of the rows' linear predictors, as in ``predict_proba``.
    """,
    "column": """
    column : str or int
        The name or position of a column of X.
    """,
    "ax": """
    ax : matplotlib Axes, default=None
        Where to draw. None makes a new figure.
    """,
    "hypothesis": """
    hypothesis : str, list of str, dict, or array-like of shape (n_contrasts, n_params)
        Names of parameters, features or terms, or a contrast matrix over ``params_``. A dict,
        Series or data frame gives weights by name, and 0 to the other parameters.
    """,
    "value": """
    value : float or array-like of shape (n_contrasts,), default=0
        What the contrasts equal under the hypothesis.
    """,
    "likelihood_model": """
    model : fitted estimator, Pipeline or search
        A Jeffreys or maximum likelihood fit, or a mean fit of a logistic or adjacent-categories
        logit model.
    """,
}
