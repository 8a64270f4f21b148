"""The solver, which sees only a function from parameters to a point."""
