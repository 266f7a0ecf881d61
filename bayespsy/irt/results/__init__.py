"""The fit and the posterior: labels, tables and plots."""
