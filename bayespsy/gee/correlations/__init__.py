"""Working correlations: one file for each, and a line in `registry`."""
