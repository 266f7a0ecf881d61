"""How score probabilities become an equating function."""
