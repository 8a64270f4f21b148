"""Families: all that depends on a link, one row at a time."""
