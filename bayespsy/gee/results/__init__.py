"""A GEE's fit and posterior: labels, tables and plots."""
