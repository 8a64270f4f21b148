"""Families: the distribution of a row's outcome, and everything that depends on a link."""
