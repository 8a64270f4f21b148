"""The exact conditional logistic likelihood of matched sets and strata."""
