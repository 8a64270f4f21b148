"""No answer depends on what should not matter, and limits agree with their tests."""

import inspect
from functools import cache

import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from skbr import inference
from tests.inference.cases import MODELS, Case, retell
from tests.inference.questions import LIMITS, QUESTIONS
from tests.link_reference import cumulative
from tests.reference import BINARY, PARALLEL

# They warn of wide corrections and the like, which have their own tests.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DRAWS = [
    *(Case.draw(*model, seed) for seed, model in enumerate(MODELS)),
    *(
        Case.draw(BINARY, "mean", 20).but(options={"probability_correction": name})
        for name in ("flic", "flac")
    ),
]
SEEDS = range(len(DRAWS))


def describe(seed):
    return "-".join([DRAWS[seed].kind.name, DRAWS[seed].method, *DRAWS[seed].options.values()])


every_model = pytest.mark.parametrize("seed", SEEDS, ids=describe)


@cache
def analyse(seed):
    case = DRAWS[seed]
    answers = {name: ask(case) for name, ask in QUESTIONS.items() if ask.applies(case)}
    assert case.model.converged_ or answers["separation"]["separated"].all()
    return case, answers


def test_every_function_is_asked():
    public = {getattr(inference, name) for name in inference.__all__}
    asked = {QUESTIONS[name].function for seed in SEEDS for name in analyse(seed)[1]}
    assert asked == set(filter(inspect.isfunction, public))


def check_same(name, retold, expected):
    if retold.form == "dask" and not QUESTIONS[name].takes_dask:
        with pytest.raises(TypeError, match=r"needs .* in memory"):
            QUESTIONS[name](retold)
    else:
        assert_allclose(QUESTIONS[name](retold), expected, rtol=2e-5, atol=2e-5, err_msg=name)


def check_retelling(seed, changes):
    case, answers = analyse(seed)
    retold = retell(case, changes.split())
    with dask.config.set(scheduler="synchronous"):
        for name, expected in answers.items():
            check_same(name, retold, expected)


@pytest.mark.parametrize(
    "changes", ["origins rows", "units columns sparse", "labels repeats pandas"]
)
@every_model
@pytest.mark.thinned
def test_a_retelling_changes_no_answer(seed, changes):
    check_retelling(seed, changes)


def test_nor_does_dask():
    check_retelling(1, "labels dask")


@pytest.mark.parametrize("kind", [BINARY, PARALLEL, cumulative("probit")], ids=str)
def test_a_cubic_in_raw_years_has_the_errors_of_a_centred_one(kind):
    noise, y = kind.draw(0, n=240, p=1, signal=2)
    years = 2012.0 + np.arange(240) // 20

    def answers(t):
        X = np.column_stack([t, t**2, t**3, noise > 0])
        model, predictor = kind.estimator().fit(X, y), kind.design(X)[100, 1]
        tests = [inference.wald_test(model, each) for each in (["x0", "x1", "x2"], predictor)]
        return [
            [test.statistic for test in tests],
            inference.probability_intervals(model, X),
            inference.ordinal_superiority(model, X, 3),
            inference.compare_probabilities(model, X, 3),
            inference.transformed_estimate(model, lambda p: expit(predictor @ p)),
        ]

    for raw, centred in zip(answers(years), answers(years - 2017), strict=True):
        assert_allclose(raw, centred, rtol=1e-5, atol=1e-6)


def check_range(name, table):
    least, most = QUESTIONS[name].bounds
    if "lower" in table:
        estimate, lower, upper = table[LIMITS].dropna().to_numpy().T
        assert ((least <= lower) & (lower <= estimate)).all(), name
        assert ((estimate <= upper) & (upper <= most) & (lower < upper)).all(), name
    if "p_value" in table:
        assert table["p_value"].dropna().between(0, 1).all(), name


@every_model
def test_limits_lie_around_their_estimate_and_within_its_range(seed):
    case, answers = analyse(seed)
    for name, table in answers.items():
        # A scan gives no estimate for a feature with several slopes.
        is_finite = np.isfinite(table["p_value"] if "scan" in name else table).all(axis=None)
        assert is_finite or not case.model.converged_, name
        check_range(name, table)


def check_touch(name, case, table):
    """At the level of one minus the p-value, a limit is the null value."""
    if not {"lower", "p_value"} <= set(table):
        return
    question, p_values = QUESTIONS[name], table["p_value"].to_numpy()
    for row in np.flatnonzero(table["lower"].notna() & (p_values > 1e-6) & (p_values < 1))[:1]:
        estimate, lower, upper = question(case.but(level=1 - p_values[row]))[LIMITS].iloc[row]
        limit = lower if estimate > question.null else upper
        assert limit == pytest.approx(question.null, abs=1e-5), name


def check_limits(case, answers):
    """The test of a limit has the p-value of one minus the level."""
    data, first = (case.model, case.X, case.y), case.contrasts[case.kind.k - 1]
    for limit in answers["summary"].iloc[0][["lower", "upper"]].dropna():
        assert inference.wald_test(case.model, first, limit).p_value == pytest.approx(0.1)
    if case.has_likelihood:
        limits = answers["profile"][["lower", "upper"]].to_numpy()
        for row, side in np.argwhere(np.isfinite(limits)):
            contrast, value = case.contrasts[[0, -1]][row], limits[row, side]
            test = inference.likelihood_ratio_test(*data, contrast, value=value, **case.extras)
            assert test.p_value == pytest.approx(0.1, abs=1e-5)


@every_model
def test_a_limit_and_its_test_agree(seed):
    case, answers = analyse(seed)
    check_limits(case, answers)
    for name, table in answers.items():
        check_touch(name, case, table)


@every_model
def test_what_does_not_apply_is_refused_with_an_alternative(seed):
    case, answers = analyse(seed)
    for name in QUESTIONS.keys() - answers.keys():
        with pytest.raises(ValueError, match=QUESTIONS[name].cure):
            QUESTIONS[name](case)
