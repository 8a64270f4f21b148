"""Specify and solve a model, record the result for saving, and predict from that record."""
