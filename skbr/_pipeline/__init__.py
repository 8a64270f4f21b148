"""Work out what a Pipeline does between the user's columns and the estimator's features.

There are two ways to find out. The tracer reads the fitted transformers, which tells which
features belong together in a term. The prober sends made-up rows through them, which tells what
each slope compares. Only the prober's findings let a label name a comparison.
"""
