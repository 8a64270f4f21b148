"""The warning that skbr adds to scikit-learn's."""

__all__ = ["SeparationWarning"]


class SeparationWarning(UserWarning):
    """Some maximum likelihood estimates are infinite, because the data are separated."""
