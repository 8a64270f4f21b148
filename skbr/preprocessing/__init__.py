"""Turn a data frame with factors into features, by a formula."""

from skbr.preprocessing._transformer import FormulaTransformer

__all__ = ["FormulaTransformer"]
