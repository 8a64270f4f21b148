"""The design matrix: how features and parameters make predictors, and the sums over the rows."""
