"""Models in which a normal random intercept shifts all the logits of each group of rows."""
