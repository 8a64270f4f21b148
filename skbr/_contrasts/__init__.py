"""Tests and confidence intervals of linear functions of the parameters, as plain numbers."""
