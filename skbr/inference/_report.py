"""The module in which a table that release 0.2 pickled looks for the class of its rows."""

from skbr._reporting.report import Row

__all__ = ["Row"]
