"""Build a design matrix from a data frame with an R-style formula."""

from skbr.preprocessing._transformer import FormulaTransformer

__all__ = ["FormulaTransformer"]
