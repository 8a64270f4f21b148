"""The description of a fit, which the estimators write and inference reads."""
