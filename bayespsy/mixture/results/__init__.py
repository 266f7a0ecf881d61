"""The public fit and posterior: labels, tables and plots."""
