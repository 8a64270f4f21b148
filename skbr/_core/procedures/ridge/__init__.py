"""Ridge fits: choosing the penalty, and fitting any number of features."""
