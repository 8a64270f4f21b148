"""Read a Pipeline or a search: its estimator, its features' names and its terms."""
