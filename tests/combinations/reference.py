"""What a case should give, worked out from the bare estimator on a design matrix built by hand.

It sees the rows as they were drawn, numbers for labels, and class weights as sample weights.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special, stats

from skbr import inference
from tests.combinations.study import COLUMNS, Copy
from tests.link_reference import LinkKind
from tests.reference import differentiate

LEVEL = 0.9  # Not the default, so that a question which ignores it fails.
CLASS_WEIGHTS = [1.5, 0.75, 2.0]
# A function to the scale of the limits, and its inverse.
IDENTITY, LOG = (np.asarray, np.asarray), (np.log, np.exp)
LOGIT, FISHER = (special.logit, special.expit), (np.arctanh, np.tanh)


@dataclass
class CopyFit:
    data: Copy
    X: np.ndarray
    training: dict
    estimator: object
    covariance: np.ndarray = None

    @property
    def params(self):
        return self.estimator.params_


class Reference:
    def __init__(self, case, features=None):
        """With `features`, fit only those of the case's features."""
        self.case, self.family = case, case.family
        kept = range(len(case.features)) if features is None else features
        self.features = [case.features[at] for at in kept]
        if isinstance(parallel := self.family.parallel, list):
            parallel = [new for new, old in enumerate(kept) if old in parallel]
            self.family = replace(self.family, parallel=parallel or False)
        seen = case.passed[:1] if case.wrapper.learns_from_first_copy else case.passed
        self.learnt = {c: np.concatenate([copy.table[c] for copy in seen]) for c in COLUMNS}
        self.fits = list(map(self._fit, case.copies))
        self.first = self.fits[0]

    def design(self, table, **values):
        """Return the features, with any of the columns set to one value in every row."""
        table = table | {name: np.full(len(table[name]), 1.0 * v) for name, v in values.items()}
        return np.column_stack([feature.compute(table, self.learnt) for feature in self.features])

    def _class_weights(self, data):
        if self.case.scenario.class_weight == "balanced":
            return data.weights.sum() / self.family.k / np.bincount(data.y, data.weights)
        is_given = self.case.scenario.class_weight == "given"
        return np.array(CLASS_WEIGHTS if is_given else [1, 1, 1])

    def _fit(self, data):
        X, class_weights = self.design(data.table), self._class_weights(data)
        estimator = self.case.make_estimator(self.family)
        training = {"sample_weight": data.weights * class_weights[data.y]}
        if "coefficients" in self.case.lacks:
            # The additive model tells whole weights from fractions, so it must see them apart.
            estimator.set_params(class_weight=dict(enumerate(class_weights)))
            training["sample_weight"] = data.weights
        if self.case.offset:
            training["offset"] = data.offset
        if self.case.kind.takes_groups:
            training["groups"] = data.groups
        fit = CopyFit(data, X, training, estimator.fit(X, data.y, **training))
        if self.case.kind.is_robust:
            fit.covariance = self._sandwich(fit)
        elif "coefficients" not in self.case.lacks:
            fit.covariance = estimator.covariance_ * (np.nan if "errors" in self.case.lacks else 1)
        return fit

    def _sandwich(self, fit):
        """Liang and Zeger's, about the mean score, and perhaps with Morel's correction."""
        data, size = fit.data, len(fit.params)
        likelihood = self.family.likelihood(
            fit.X, data.y, fit.training["sample_weight"], data.offset
        )
        gradients, _, counts = likelihood.parts(fit.params)
        scores = (gradients * counts[:, None]).reshape(len(data.y), -1, size).sum(axis=1)
        groups = np.unique(data.groups[data.weights > 0])
        sums = (data.groups == groups[:, None]) @ scores
        sums -= sums.mean(axis=0)
        bread, meat = likelihood.covariance(fit.params), sums.T @ sums
        if not self.case.small_sample:
            return bread @ meat @ bread
        n, n_groups = max(data.weights.sum(), np.count_nonzero(data.weights)), len(groups)
        meat *= (n - 1) / (n - size) * n_groups / (n_groups - 1)
        share = min(0.5, size / (n_groups - size)) * max(1, np.trace(bread @ meat) / size)
        return bread @ meat @ bread + share * bread

    @cached_property
    def params(self):
        return np.mean([fit.params for fit in self.fits], axis=0)

    @cached_property
    def variances(self):
        """The covariance of the parameters within the copies, and what imputation adds."""
        within, m = np.mean([fit.covariance for fit in self.fits], axis=0), len(self.fits)
        between = np.cov([fit.params for fit in self.fits], rowvar=False) if m > 1 else 0 * within
        return within, (1 + 1 / m) * np.atleast_2d(between)

    # Contrasts.

    @cached_property
    def slots(self):
        """The position in the parameters of each feature's slope in each logit."""
        n_logits, parallel = self.family.k - 1, self.family.parallel
        slots, first = [], 0 if self.case.kind.is_matched else n_logits
        for at in range(len(self.features)):
            is_parallel = parallel is True or bool(parallel and at in parallel)
            slots.append(first + np.arange(n_logits) * (not is_parallel))
            first = slots[-1][-1] + 1
        return np.array(slots)

    def positions(self, features):
        return np.unique(self.slots[features])

    def units(self, features=None):
        """Return the contrasts that pick out some features' slopes, or else every parameter."""
        identity = np.eye(len(self.params))
        return identity if features is None else identity[self.positions(features)]

    def change(self, column, value, versus, **held):
        """Return how each feature changes between two values of a column, in a complete row."""
        row = {name: np.ones(1) for name in COLUMNS} | {"age": np.array([40.0])}
        return np.diff(
            [self.design(row, **held, **{column: v})[0] for v in (versus, value)], axis=0
        )[0]

    def contrasts(self, change):
        """Return the effect of a change in the features on each logit, or on all alike."""
        rows = np.einsum("f,flp->lp", change, self.units()[self.slots])
        return rows[:1] if (rows == rows[0]).all() else rows

    # Wald inference.

    def estimate(self, make_function, scale=IDENTITY):
        """Apply the delta method to each copy, and then Rubin's rules.

        `make_function` takes one copy's fit, and returns a function of the parameters.
        """
        centres, variances = [], []
        for fit in self.fits:
            function = make_function(fit)

            def on_scale(params, function=function):
                return scale[0](function(params)).ravel()

            gradients = differentiate(on_scale, fit.params, 1e-6)
            centres.append(on_scale(fit.params))
            variances.append(np.einsum("as,st,at->a", gradients, fit.covariance, gradients))
        m = len(self.fits)
        between = (1 + 1 / m) * np.var(centres, axis=0, ddof=1) if m > 1 else 0
        return self._wald(np.mean(centres, axis=0), np.mean(variances, axis=0), between, scale[1])

    def linear(self, contrasts, centres=None, transform=np.asarray):
        variances = [np.einsum("as,st,at->a", contrasts, v, contrasts) for v in self.variances]
        centres = contrasts @ self.params if centres is None else centres
        return self._wald(centres, *variances, transform)

    def _wald(self, centres, within, between, transform):
        errors, distribution, m = np.sqrt(within + between), stats.norm, len(self.fits)
        arguments = ()
        if m > 1:  # Barnard and Rubin's degrees of freedom.
            total = np.mean([fit.training["sample_weight"].sum() for fit in self.fits])
            if self.case.kind.is_matched:  # Each set has an intercept.
                total -= len(np.unique(self.first.data.groups[self.first.data.weights > 0]))
            complete, share = total - len(self.params), between / errors**2
            observed = (complete + 1) / (complete + 3) * complete * (1 - share)
            distribution, arguments = stats.t, (1 / (share**2 / (m - 1) + 1 / observed),)
        reach = distribution.ppf(0.5 + LEVEL / 2, *arguments) * errors
        columns = {"estimate": centres, "lower": centres - reach, "upper": centres + reach}
        table = pd.DataFrame({name: transform(values) for name, values in columns.items()})
        return table.assign(p_value=2 * distribution.sf(np.abs(centres) / errors, *arguments))

    def wald_statistic(self, contrasts, value=0):
        """Return the chi-squared, or for a pooled fit the D1 test's F, and the df."""
        within, between = (contrasts @ each @ contrasts.T for each in self.variances)
        gaps, df = contrasts @ self.params - value, len(contrasts)
        statistic = gaps @ np.linalg.solve(within, gaps)
        if len(self.fits) > 1:
            statistic /= df + np.trace(np.linalg.solve(within, between))
        return [statistic, df]

    # Likelihood inference, from the simplest call that gives it.

    @cached_property
    def _bare(self):
        if len(self.fits) == 1:
            return (self.first.estimator, self.first.X, self.first.data.y), self.first.training
        data = [fit.X for fit in self.fits], [fit.data.y for fit in self.fits]
        training = {name: [fit.training[name] for fit in self.fits] for name in self.first.training}
        return (
            inference.pool_imputations(self.first.estimator, *data, **training),
            *data,
        ), training

    def ask_bare(self, function, *arguments, **options):
        data, training = self._bare
        return function(*data, *arguments, **training, **options)

    def ratio_statistic(self, contrasts, value=0):
        test = self.ask_bare(inference.likelihood_ratio_test, contrasts, value=value)
        return [test.statistic, test.df]

    def profile(self, contrasts, transform=np.asarray):
        table = self.ask_bare(inference.profile_intervals, contrasts, LEVEL).apply(transform)
        tests = [self.ask_bare(inference.likelihood_ratio_test, row) for row in contrasts]
        return table.assign(p_value=[test.p_value for test in tests])

    def effects(self, contrasts, intervals):
        """Return odds ratios, or coefficients under another link, as a table would have them."""
        transform = np.asarray if "logit link" in self.case.lacks else np.exp
        if intervals == "wald" or "likelihood" in self.case.lacks:
            return self.linear(contrasts, transform=transform)
        return self.profile(contrasts, transform)

    # Probabilities.

    def probabilities(self, X, offset):
        """Return the function that takes parameters to each row's probability of each class."""
        family, likelihood = (
            self.family,
            self.family.likelihood(X, np.zeros(len(X), int), 1, offset),
        )

        def compute(params):
            predictors = likelihood.z @ params + likelihood.offset
            if not isinstance(family, LinkKind):
                return special.softmax(predictors, axis=1)
            below = {"logit": special.expit, "probit": special.ndtr}[family.link](predictors)
            cells = np.diff(below, axis=1, prepend=0, append=1)
            return cells[:, ::-1] if family.parallel is None else cells

        return compute

    @property
    def reaching(self):
        """The matrix that turns the classes' probabilities into those of reaching each level."""
        return np.tri(self.family.k)[:, 1:]

    @property
    def scores(self):
        """The number that stands for each class in a mean."""
        classes = np.array(self.case.classes)
        return classes if classes.dtype.kind in "iuf" else np.arange(self.family.k)

    def with_and_without(self, fit, column, values=(0, 1)):
        """Return `probabilities` for every row at each of two values of a column."""
        tables = [self.design(fit.data.table, **{column: value}) for value in values]
        return [self.probabilities(X, fit.data.offset) for X in tables]
