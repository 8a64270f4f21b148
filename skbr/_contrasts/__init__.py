"""Tests and limits of linear functions of the parameters, as plain numbers."""
