"""The models, the methods and the kinds of fit, and the table of what each must refuse."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import skbr
from tests.link_reference import LinkKind, binary, cumulative
from tests.reference import BINARY, MULTINOMIAL, Kind

# Each takes the positions of the features that a partly parallel model keeps parallel.
MODELS = {
    "binary": lambda parallel: BINARY,
    "binary probit": lambda parallel: binary("probit"),
    "multinomial": lambda parallel: MULTINOMIAL,
    "adjacent": lambda parallel: Kind("adjacent", 3, True),
    "adjacent partly parallel": lambda parallel: Kind("adjacent", 3, parallel),
    "cumulative": lambda parallel: cumulative("logit", 3),
    "cumulative partly parallel": lambda parallel: cumulative("logit", 3, parallel),
}
METHODS = {
    "mean": {"bias_reduction": "mean"},
    "median": {"bias_reduction": "median"},
    "jeffreys": {"bias_reduction": "jeffreys", "jeffreys_power": 0.7},
    "maximum likelihood": {"bias_reduction": "none"},
    "flic": {"bias_reduction": "mean", "probability_correction": "flic"},
    "flac": {"bias_reduction": "mean", "probability_correction": "flac"},
}


@dataclass(frozen=True)
class KindOfFit:
    """`lacks` maps what a question may need to words that its refusal must hold."""

    make: Callable = lambda model, **settings: model.estimator(**settings)
    lacks: dict = field(default_factory=dict)
    is_pooled: bool = False
    is_robust: bool = False
    takes_groups: bool = False  # In its fit, and in each question that takes the training data.
    is_matched: bool = False
    has_random_intercept: bool = False


_LIKELIHOOD_NEEDS = ["likelihood", "adjusted score", "score test"]
_RIDGE_LACKS = dict.fromkeys(
    ["errors", *_LIKELIHOOD_NEEDS, "bias correction", "crude fits", "refits"], "a ridge"
)
_ROBUST_LACKS = dict.fromkeys([*_LIKELIHOOD_NEEDS, "refits"], "robust errors")
_POOLED_LACKS = dict.fromkeys(
    ["one data set", "score test", "bias correction"], "pools imputations|cannot be pooled"
)

_GROUPED_NEEDS = ["independent rows", "score test", "probability curves"]
_MATCHED_LACKS = dict.fromkeys([*_GROUPED_NEEDS, "probabilities"], "matched sets")
_RANDOM_LACKS = dict.fromkeys(
    [*_GROUPED_NEEDS, "adjusted score", "pooling", "bias correction"], "random intercept"
)
_MATCHED = KindOfFit(
    lambda model, **settings: skbr.ConditionalLogisticRegression(**settings),
    _MATCHED_LACKS,
    takes_groups=True,
    is_matched=True,
)

KINDS = {
    "plain": KindOfFit(),
    "ridge": KindOfFit(
        lambda model, **settings: model.estimator(alpha=2, **settings), _RIDGE_LACKS
    ),
    "additive": KindOfFit(
        lambda model, **settings: skbr.AdditiveOrdinalClassifier(interactions=False),
        {"coefficients": "additive model"},
    ),
    "robust": KindOfFit(lacks=_ROBUST_LACKS, is_robust=True),
    "pooled": KindOfFit(lacks=_POOLED_LACKS, is_pooled=True),
    "pooled and robust": KindOfFit(
        lacks=_POOLED_LACKS | _ROBUST_LACKS, is_pooled=True, is_robust=True
    ),
    "matched": _MATCHED,
    "pooled and matched": replace(
        _MATCHED,
        lacks=_POOLED_LACKS | _MATCHED_LACKS | {"score test": "is not available"},
        is_pooled=True,
    ),
    "random intercept": KindOfFit(
        lambda model, **settings: model.estimator(random_intercept=True, **settings),
        _RANDOM_LACKS,
        takes_groups=True,
        has_random_intercept=True,
    ),
}


def find_lacks(case):
    """Return what a case cannot give, with a pattern for the message that must say so."""
    model, method = case.family, case.scenario.method
    has_objective = method in {"jeffreys", "maximum likelihood"} or not (
        method == "median" or isinstance(model, LinkKind)
    )
    has_objective |= case.kind.has_random_intercept
    is_ordinal, crossed = model.parallel is not None, case.partners("treated")
    rules = [
        ("likelihood", not has_objective, "maximises no likelihood"),
        ("bias correction", method != "mean", "only removes the bias"),
        ("no probability correction", method in {"flic", "flac"}, "probability correction"),
        ("logit link", getattr(model, "link", "logit") != "logit", "link"),
        ("ordinal model", not is_ordinal, "ordinal fit"),
        ("ordered classes", not is_ordinal and model.k > 2, "ordered classes|ordinal fit"),
        ("free slopes", not isinstance(model.parallel, list), "none to compare"),
        ("one effect of treatment", bool(crossed), "depends on"),
        ("a straight line in age", case.steps.has_spline, "per names|one unit varies"),
        ("additive model", case.scenario.kind != "additive", "[aA]dditive"),
    ]
    lacks = dict(case.kind.lacks)
    for need, is_lacking, pattern in rules:
        if is_lacking:
            lacks[need] = "|".join(filter(None, [lacks.get(need), pattern]))
    return lacks
