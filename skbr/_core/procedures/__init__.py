"""Procedures that join a family, a design and the solver: fits, profiles and separation."""
