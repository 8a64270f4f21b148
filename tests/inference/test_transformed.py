"""Functions of the parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skbr import inference
from skbr.datasets import from_counts
from skbr.exceptions import SeparationWarning
from tests.reference import BINARY


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize("weight", [1, 1e6])
@pytest.mark.filterwarnings("ignore:func is too far from linear")
def test_transformed_estimate_against_closed_forms(unit, weight):
    X, y = BINARY.draw(0, signal=2)
    model = BINARY.estimator().fit(X * [unit, 1], y, weight)
    scales = np.array([unit, 1])
    (a, b), V = model.params_[1:] * scales, model.covariance_[1:, 1:] * np.outer(scales, scales)
    table = inference.transformed_estimate(
        model, lambda p: {"odds": np.exp(p[1] * unit), "ratio": p[1] * unit / p[2], "line": p[2]}
    )
    gradient = np.array([1 / b, -a / b**2])
    estimates = [np.exp(a) * (1 - V[0, 0] / 2), a / b + V[0, 1] / b**2 - a * V[1, 1] / b**3, b]
    errors = [np.exp(a) * V[0, 0] ** 0.5, (gradient @ V @ gradient) ** 0.5, V[1, 1] ** 0.5]
    assert table.index.to_list() == ["odds", "ratio", "line"]
    assert_allclose(table["estimate"], estimates, rtol=1e-8)
    assert_allclose(table["std_error"], errors, rtol=1e-7)


def test_transformed_estimate_near_the_edge_of_a_domain():
    model = BINARY.estimator().fit(*BINARY.draw(0))
    edge, variance = model.params_[1] - 1e-3, model.covariance_[1, 1]
    with pytest.warns(UserWarning, match="too far from linear"):
        table = inference.transformed_estimate(model, lambda p: np.log(p[1] - edge))
    assert_allclose(
        table.iloc[0, :2], [np.log(1e-3) + variance / 2e-6, variance**0.5 / 1e-3], rtol=1e-6
    )
    with pytest.warns(UserWarning, match="not finite"):
        inference.transformed_estimate(model, lambda p: np.log(edge - p[1]))


def test_the_heading_says_what_is_tested(endometrial):
    model = BINARY.estimator().fit(*endometrial)
    ratio, error = np.exp(model.params_[2]), model.covariance_[2, 2] ** 0.5
    for null, options in (0, {}), (1, {"value": 1}):
        table = inference.transformed_estimate(model, lambda p: np.exp(p[2]), False, **options)
        assert f"z against {null}" in str(table)
        assert_allclose(table["z"], (ratio - null) / (ratio * error))


def test_a_ratio_of_infinite_estimates_has_no_limits():
    events = np.array([0, 0, 0, 5, 10, 10, 10])
    data = from_counts(np.arange(0, 301, 50)[:, None], np.column_stack([10 - events, events]))
    with pytest.warns(SeparationWarning):
        model = BINARY.estimator("none").fit(*data)
    with pytest.warns(UserWarning, match="do not determine"):
        table = inference.transformed_estimate(model, lambda p: -p[0] / p[1])
    assert table.isna().all(axis=None)


def test_parameters_by_name(endometrial):
    model = BINARY.estimator().fit(*endometrial)
    names, (_, _, a, b) = model.param_names_, model.params_
    table = inference.transformed_estimate(
        model, lambda p: [p[names[2]] - p[3], p[names[2:]].sum(), p.copy()[[names[3]]][0]], False
    )
    assert_allclose(table["estimate"], [a - b, a + b, b])
    assert_allclose(table["std_error"][2], model.covariance_[3, 3] ** 0.5)
    with pytest.raises(KeyError, match=r"'age', which names no parameter.*\(Intercept\)"):
        inference.transformed_estimate(model, lambda p: p["age"])


def test_the_parameters_are_still_an_array(endometrial):
    def use_as_an_array(p):
        assert isinstance(p, np.ndarray)
        assert {type(each) for each in (p[1:], p[[0, 1]], p[p > 0], 2 * p, np.exp(p))} == {
            np.ndarray
        }
        assert {type(each) for each in (p[-1], p.sum(), p.max(), p.mean(), p @ p)} == {np.float64}
        first, *_ = p
        p[0] = 0
        p *= 2
        return {
            "first": first,
            "sum": np.sum(p),
            "last": p.reshape(2, 2)[1, 1],
            "dot": np.dot(p, [0, 1, 0, 0]),
        }

    model = BINARY.estimator().fit(*endometrial)
    params = model.params_.copy()
    table = inference.transformed_estimate(model, use_as_an_array)
    assert_allclose(table["estimate"], [params[0], 2 * params[1:].sum(), *2 * params[[3, 1]]])
    assert_allclose(model.params_, params)
