"""The design: how rows and parameters make predictors, and the sums over rows."""
