"""Scores and observed information: exact, or in factors for many parameters."""
