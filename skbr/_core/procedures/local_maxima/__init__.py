"""The search for a higher maximum, where a penalised likelihood has several."""
