"""A study as one scenario tells it to skbr."""

import pickle
from dataclasses import replace
from functools import cached_property

import numpy as np

from skbr import inference
from tests.combinations import guards
from tests.combinations.containers import CONTAINERS, WORDINGS
from tests.combinations.kinds import KINDS, METHODS, MODELS, find_lacks
from tests.combinations.pipelines import STEPS, WRAPPERS
from tests.combinations.reference import CLASS_WEIGHTS, Reference
from tests.combinations.study import COLUMN_ORDERS, N_LEVELS, OWN, ROW_ORDERS, draw_copies


class Case:
    def __init__(self, scenario):
        self.scenario = scenario
        self.kind, self.steps = KINDS[scenario.kind], STEPS[scenario.steps]
        self.wrapper, self.container = WRAPPERS[scenario.wrapper], CONTAINERS[scenario.container]
        self.wording, self.columns = WORDINGS[scenario.wording], COLUMN_ORDERS[scenario.columns]
        self.is_sparse = scenario.container == "sparse"
        self.features = self.steps.features(self)
        free = self.features_of("treated")
        self.family = MODELS[scenario.model](sorted(set(range(len(self.features))) - set(free)))
        copies = draw_copies(scenario, self.family.k, self.steps.has_gaps)
        self.copies = copies if self.kind.is_pooled else copies[:1]
        self.rows = ROW_ORDERS[scenario.rows](copies[0])
        if scenario.weights == "repeated rows":
            self.rows = self.rows.repeat(copies[0].weights[self.rows])
        self.passed = [copy.take(self.rows) for copy in self.copies]
        self.lacks = find_lacks(self)

    def but(self, **levels):
        return Case(replace(self.scenario, **levels))

    @cached_property
    def reference(self):
        return Reference(self)

    @cached_property
    def plainly(self):
        """The same analysis, with everything that should not matter made as simple as it can be."""
        container = "pandas object" if self.container.has_names else "numpy"
        wrapper = self.scenario.wrapper if self.wrapper.learns_from_first_copy else "none"
        return self.but(
            container="sparse" if self.is_sparse and self.scenario.steps == "scaler" else container,
            wrapper=wrapper,
            wording="plain",
            rows="as drawn",
            handling="direct",
        )

    # The design.

    def features_of(self, *columns):
        """Return the positions of the features that are made from just these columns."""
        return [at for at, feature in enumerate(self.features) if feature.columns == columns]

    def partners(self, column):
        crossed = [feature.columns for feature in self.features if column in feature.columns]
        return sorted({other for columns in crossed for other in columns} - {column})

    # The words.

    def key(self, column):
        """Return what picks a column out of X."""
        return self.name(column) if self.container.has_names else self.columns.index(column)

    def name(self, column):
        if self.container.has_names:
            return self.wording.names[column]
        return f"x{self.columns.index(column)}"

    def holds_text(self, column):
        return column in N_LEVELS and self.steps.encodes and self.container.holds_text

    def levels(self, column):
        """Return a factor's values, in the order of their codes."""
        if not self.holds_text(column):
            return list(range(N_LEVELS[column]))
        return self.wording.levels[column][:: -1 if self.container.declares_levels else 1]

    @property
    def classes(self):
        """Ordered classes are named against alphabetical order."""
        labels = self.wording.levels["y"][: self.family.k]
        return labels if self.family.parallel is None else [*labels[1:], labels[0]]

    # The arguments.

    def as_column(self, values, levels=None):
        values = np.array(levels)[values.astype(int)] if levels else values
        return self.container.column(values, levels, self.index)

    @cached_property
    def index(self):
        return np.random.default_rng(1).permutation(len(self.rows)) + 10

    def as_table(self, table):
        columns = {
            self.name(column): self.as_column(
                table[column], self.levels(column) if self.holds_text(column) else None
            )
            for column in self.columns
        }
        return self.container.table(columns, self.index)

    @cached_property
    def tables(self):
        return [self.as_table(copy.table) for copy in self.passed]

    @property
    def X(self):
        return self.tables if self.kind.is_pooled else self.tables[0]

    def _for_each_row(self, name, levels=None):
        each = [self.as_column(getattr(copy, name), levels) for copy in self.passed]
        return each if self.kind.is_pooled and name in OWN[self.scenario.copies] else each[0]

    @cached_property
    def y(self):
        return self._for_each_row("y", self.classes)

    @cached_property
    def groups(self):
        return self._for_each_row("groups")

    @cached_property
    def weights(self):
        is_weighted = self.scenario.weights in {"counts", "fractions"}
        return {"sample_weight": self._for_each_row("weights")} if is_weighted else {}

    @cached_property
    def offset(self):
        return {"offset": self._for_each_row("offset")} if self.scenario.offset == "given" else {}

    @property
    def averaging(self):
        """The keyword arguments of a question that averages over rows."""
        return self.weights | self.offset

    @property
    def training(self):
        """The keyword arguments of a fit, and of a question that takes its data again."""
        return self.averaging | ({"groups": self.groups} if self.kind.takes_groups else {})

    @cached_property
    def first(self):
        """The case of the first copy alone, for a question that takes one table."""
        return (
            self.but(kind="matched" if self.kind.is_matched else "plain")
            if self.kind.is_pooled
            else self
        )

    # The fit.

    @property
    def small_sample(self):
        return self.scenario.seed % 2 == 0

    def make_estimator(self, family=None):
        """Return the estimator for codes of the classes, without any class weights."""
        return self.kind.make(family or self.family, **METHODS[self.scenario.method])

    def make_told_estimator(self, family=None):
        estimator = self.make_estimator(family)
        if self.family.parallel is not None:
            estimator.set_params(categories=self.classes)
        if self.scenario.class_weight == "given":
            estimator.set_params(class_weight=dict(zip(self.classes, CLASS_WEIGHTS, strict=False)))
        elif self.scenario.class_weight == "balanced":
            estimator.set_params(class_weight="balanced")
        return estimator

    @cached_property
    def model(self):
        if self.kind.is_pooled:
            model = inference.pool_imputations(self.first.model, self.X, self.y, **self.training)
        else:
            model, prefix = self.wrapper.wrap(
                self, self.steps.make(self), self.make_told_estimator()
            )
            arguments = {prefix + name: value for name, value in self.training.items()}
            model = model.fit(self.X, self.y, **arguments)
        model = self.wrapper.after_fit(model)
        if self.kind.is_robust:
            options = self.training | {"groups": self.groups, "small_sample": self.small_sample}
            model = inference.with_robust_errors(model, self.X, self.y, **options)
        return pickle.loads(pickle.dumps(model)) if self.scenario.handling == "pickled" else model

    def ask(self, function, *arguments, **options):
        """Call a public function on the model, and check what every call must leave alone."""
        return guards.call(self.scenario.handling, function, self.model, *arguments, **options)

    def ask_of_data(self, function, *arguments, **options):
        """The same for a function that takes the data of the fit."""
        return self.ask(function, self.X, self.y, *arguments, **self.training | options)
