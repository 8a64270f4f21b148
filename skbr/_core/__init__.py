"""The numerical core, which knows arrays but no labels, names or estimators."""
