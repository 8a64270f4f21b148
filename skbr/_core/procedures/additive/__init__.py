"""The additive model: its basis functions, its terms, and the choice of their penalties."""
