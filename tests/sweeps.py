"""Judge profile limits and separation verdicts on many small random data sets.

Each sweep returns a list of faults. The tests run the first few seeds and show the faults, and the
benchmarks run a thousand and count them.
"""

import warnings
from itertools import product

import numpy as np
from scipy.special import log_softmax

from skbr import inference
from tests.faults import Fault
from tests.link_reference import LinkKind, LinkLikelihood, binary, cumulative
from tests.reference import BINARY, MULTINOMIAL, PARALLEL, Kind

FALL = 3.841458820694124 / 2
CANONICAL = [BINARY, MULTINOMIAL, BINARY, PARALLEL, BINARY, Kind("partial", 3, [0])]
OTHERS = [
    *map(binary, ["probit", "cloglog", "cauchit"]),
    cumulative("logit"),
    *(cumulative(link, 3) for link in ["logit", "probit", "loglog"]),
]


def small_data(seed, kinds):
    """Draw 8 to 40 rows with strong effects, and an indicator in every other set."""
    rng, kind = np.random.default_rng(seed), kinds[seed % len(kinds)]
    while True:
        n, p = rng.integers(8, 41), rng.integers(1, 4 if kind is not MULTINOMIAL else 3)
        X = rng.normal(size=(n, p)).round(1)
        if rng.random() < 0.5:
            X[:, 0] = rng.random(n) < rng.uniform(0.15, 0.6)
        signal = rng.choice([1, 2, 4])
        if isinstance(kind, LinkKind):
            latent = X @ rng.normal(size=p) * signal + rng.logistic(size=n)
            y = np.searchsorted(np.sort(rng.normal(size=kind.k - 1)) * 2, latent)
        else:
            z = kind.design(X)
            y = (z @ rng.normal(size=z.shape[2]) * signal + rng.gumbel(size=(n, kind.k))).argmax(1)
        if len(set(y)) == kind.k and np.linalg.matrix_rank(X - X[0]) == p:
            return kind, X, y


def evaluate(truth, thetas):
    """Return the Jeffreys-penalised likelihood, its gradient and the information at each row."""
    if isinstance(truth, LinkLikelihood):
        logs, first, second = truth.cells(thetas)
        g = first @ truth.z
    else:
        logs = log_softmax(np.tensordot(thetas, truth.z, (-1, -1)), axis=-1)
        g = truth.z - np.exp(logs)[:, :, None] @ truth.z
    p, flat = np.exp(logs), g.reshape(len(g), -1, g.shape[-1])
    information = flat.transpose(0, 2, 1) * p.reshape(len(p), 1, -1) @ flat
    sign, log_det = np.linalg.slogdet(information)
    heights = np.where(truth.counts > 0, logs, 0).sum(axis=(1, 2)) + log_det / 2
    is_valid = (sign > 0) & np.isfinite(heights + p.sum(axis=(1, 2)))
    information[~is_valid] = np.eye(thetas.shape[1])
    covariance = np.linalg.inv(information)
    is_valid &= np.einsum("bss,bss->b", covariance, information) < 1e11
    spread = (flat @ covariance).reshape(g.shape)
    leverages, extra = p * np.einsum("bncs,bncs->bnc", spread, g), 0
    if isinstance(truth, LinkLikelihood):
        bent = np.einsum("bnc,bncj,bncj->bnj", p, second, spread @ truth.z.transpose(0, 2, 1))
        leverages, extra = -leverages, np.tensordot(bent, truth.z, 2)
    gradients = np.einsum("bnc,bncs->bs", truth.counts + leverages / 2, g) + extra
    return np.where(is_valid, heights, -np.inf), gradients, information


def climb(truth, thetas, is_free):
    """Run BFGS from all the starts at once, and return the heights and places reached."""
    heights, gradients, information = evaluate(truth, thetas)
    mask, identity = is_free[:, :, None] & is_free[:, None], np.eye(thetas.shape[1])
    inverses = np.linalg.inv(np.where(mask, information, identity) + 1e-2 * identity) * mask
    lengths, active = np.ones(len(thetas)), np.flatnonzero(np.isfinite(heights))
    for _ in range(300):
        steps = (inverses[active] @ gradients[active, :, None])[..., 0]
        is_open = (np.sum(steps * gradients[active], axis=1) > 1e-7) & (lengths[active] > 1e-8)
        active, steps = active[is_open], steps[is_open]
        if not len(active):
            break
        reach = 3 + np.abs(thetas[active]).max(axis=1) / 3
        steps *= (lengths[active] / np.maximum(np.abs(steps).max(axis=1) / reach, 1))[:, None]
        new_heights, new_gradients, _ = evaluate(truth, thetas[active] + steps)
        rises = new_heights > heights[active]
        lengths[active] = np.where(rises, np.minimum(2 * lengths[active], 1), lengths[active] / 4)
        moved, s = active[rises], steps[rises]
        change = (gradients[moved] - new_gradients[rises]) * is_free[moved]
        thetas[moved] += s
        heights[moved], gradients[moved] = new_heights[rises], new_gradients[rises]
        curvature = np.sum(s * change, axis=1)[:, None, None]
        left = identity - s[:, :, None] * change[:, None] / curvature
        updated = left @ inverses[moved] @ left.transpose(0, 2, 1)
        updated += s[:, :, None] * s[:, None] / curvature
        inverses[moved] = np.where(curvature > 0, updated, 2 * inverses[moved])
    return heights, thetas


def scatter(kind, params, index, value, n_starts, rng):
    """Draw starts around 0, the fit and its multiple, with one parameter at a value."""
    stretch = 1 if index is None else np.clip(value / (params[index] or 1), -5, 5)
    # A thorough search also looks much further out.
    stretches = [0, 1, 2, stretch, *([5, 10, 20] if n_starts > 1000 else [])]
    size = 1 + max(np.abs(params).max(), abs(value))
    starts = params * rng.choice(stretches, (n_starts, 1))
    starts += rng.normal(size=starts.shape) * size * rng.choice([0.1, 0.3, 0.7], (n_starts, 1))
    if isinstance(kind, LinkKind):  # The thresholds must be in order.
        starts[:, : kind.k - 1].sort(axis=1)
        if index is not None and index < kind.k - 1:
            starts[:, : kind.k - 1] += value - starts[:, [index]]
    if index is not None:
        starts[:, index] = value
    return starts


def wrong_limits(kind, X, y, n_starts=40, indices=slice(None)):
    """Return a fault for each limit at or beyond which the highest maximum is off the threshold.

    A limit is also wrong if the ratio test of that value disagrees with it. The parameters at
    `indices` are judged.
    """
    with warnings.catch_warnings(action="ignore"):
        model = kind.estimator("jeffreys").fit(X, y)
        judged, indices = model.param_names_[indices], np.arange(len(model.params_))[indices]
        limits = inference.profile_intervals(model, X, y, judged)[["lower", "upper"]].to_numpy()
    names = [f"{side} limit of {name}" for name in judged for side in ("lower", "upper")]
    if not np.isfinite(limits).all():
        return [
            Fault(name, limit, "a finite number")
            for name, limit in zip(names, limits.flat, strict=True)
            if not np.isfinite(limit)
        ]
    truth, params, rng = kind.likelihood(X, y), model.params_, np.random.default_rng(0)
    threshold, wrong = truth.penalised(params) - FALL, []

    def search(places, n_starts):
        starts = [scatter(kind, params, index, value, n_starts, rng) for index, value in places]
        is_free = np.array([np.arange(len(params)) != index for index, _ in places])
        with np.errstate(all="ignore"):
            heights, thetas = climb(truth, np.vstack(starts), is_free.repeat(n_starts, axis=0))
        return heights.reshape(len(places), -1) - threshold, thetas

    # The highest point beyond a limit lies on its slice, or is a maximum with no constraint.
    (heights,), thetas = search([(None, 0)], 3 * n_starts)
    peaks = thetas[heights > 1e-3]
    places = [(index, value) for index, pair in zip(indices, limits, strict=True) for value in pair]
    for name, place, (index, side), heights in zip(
        names, places, product(indices, range(2)), search(places, n_starts)[0], strict=True
    ):
        excess = heights.max()
        if excess < -1e-3:  # The limit may rest on a maximum that these starts missed.
            excess = search([place], 50 * n_starts)[0].max()
        with warnings.catch_warnings(action="ignore"):
            unit = np.eye(len(params))[[index]]
            test = inference.likelihood_ratio_test(model, X, y, unit, value=place[1])
        outermost = (np.max if side else np.min)(np.r_[peaks[:, index], place[1]])
        if outermost != place[1]:
            wrong.append(Fault(name, place[1], f"beyond the local maximum at {outermost}"))
        where = f"{name}, {place[1]:.6g}"
        if not abs(excess) < 1e-3:
            wrong.append(Fault(f"{where}: the fall of the profile there", FALL - excess, FALL))
        if not abs(test.statistic / 2 - FALL) < 1e-3:
            wrong.append(Fault(f"{where}: the ratio test there", test.statistic, 2 * FALL))
    return wrong


def changed_verdicts(seed):
    """Return whether small integer data are separated, and a fault for each changed answer."""
    kinds = [BINARY, BINARY, MULTINOMIAL, PARALLEL, binary("probit"), cumulative("logit", 3)]
    rng, kind = np.random.default_rng(seed), kinds[seed % len(kinds)]
    while True:
        n, p = rng.integers(6, 25), rng.integers(1, 4)
        X = rng.integers(0, rng.integers(2, 7, p), (n, p)).astype(float)
        latent = X @ rng.normal(size=p) * 2 + rng.logistic(size=n)
        y = np.searchsorted(np.quantile(latent, np.sort(rng.random(kind.k - 1))), latent)
        if len(set(y)) == kind.k and np.linalg.matrix_rank(X - X[0]) == p:
            break
    expected, column = kind.likelihood(X, y).directions(), np.arange(p) == rng.integers(p)
    changes = {
        "none": (1, 0),
        "date": (1, 20240101 * column),
        "timestamp": (1, rng.choice([1.7e9, 2e9, -2e9]) * column),
        "all shifted": (1, rng.integers(-2e9, 2e9, p)),
        "rescaled": (10.0 ** rng.integers(-9, 10, p), 0),
        "both": (np.where(column, 86400, 1e-3), 1.7e9 * column),
    }
    changed = []
    for name, (scale, shift) in changes.items():
        result = inference.detect_separation(kind.estimator(), X * scale + shift, y)
        first = (kind.k - 1) * bool(np.any(shift))  # An intercept does depend on the origin.
        found = result.directions.iloc[first:]
        if not np.array_equal(found, expected[first:], equal_nan=True):
            changed.append(Fault(f"directions, with the change {name!r}", found, expected[first:]))
        if result.separated != expected.any():
            changed.append(
                Fault(f"separated, with the change {name!r}", result.separated, expected.any())
            )
    return bool(expected.any()), changed


def false_alarms(seed):
    """Return a fault for each warning about prediction from a fit to ordinary data, or its use.

    The levels are cut from a latent variable whose errors and effects are not quite the model's.
    """
    rng = np.random.default_rng(seed)
    n, k = int(np.exp(rng.uniform(np.log(20), np.log(3000)))), rng.integers(2, 8)
    p = rng.integers(1, max(5, min(n // 12 - 2, 40)))
    X = rng.normal(size=(n + 50, p)) + rng.uniform(0, 1) * rng.normal(size=(n + 50, 1))
    X[:, ::3] = np.exp(X[:, ::3] / 2)
    X = np.column_stack([X, np.eye(3)[np.arange(n + 50) % 3]])  # A full block is aliased.
    latent = X @ rng.normal(size=p + 3) * rng.choice([0, 0.3, 1, 3]) / np.sqrt(p)
    latent += rng.choice([rng.logistic, rng.normal, rng.gumbel])(size=n + 50)
    shares = rng.dirichlet(np.full(k, 3)).cumsum()[:-1]
    y = np.searchsorted(np.quantile(latent[:n], shares), latent)
    X = X * 10 ** rng.uniform(-2, 3, p + 3)
    kind = [cumulative("logit"), PARALLEL, cumulative("probit")][seed % 3] if k > 2 else BINARY
    model = kind.estimator("none", alpha="auto") if seed % 4 == 0 else kind.estimator()
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(X[:n], y[:n]).predict(X[n:])
    alarms = "There are too few rows", "The data contradict", "The predictions for"
    return [
        Fault(f"warning of {model} on {n} rows and {p + 3} columns", str(each.message), None)
        for each in caught
        if str(each.message).startswith(alarms)
    ]
