"""Fits with ridge (L2) regularisation: choosing its strength, and fitting very many features."""
