"""The solver, which knows no model: it sees only a function from parameters to a `Point`."""
